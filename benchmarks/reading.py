"""JHU's two county files to the clean table, on one core."""

import tempfile
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

import epijax
from benchmarks.measure import Row, duration, fastest, on_cores
from epijax.data import named


def peak_memory(files: list[Path]) -> int:
    tracemalloc.start()
    epijax.read(files)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def tenfold(file: Path, folder: str) -> Path:
    table = pd.read_csv(file, dtype=str, keep_default_na=False)
    copies = [table.assign(Province_State=table["Province_State"] + f" {copy}") for copy in range(10)]
    pd.concat(copies).to_csv(path := Path(folder) / file.name, index=False)
    return path


def rows() -> Iterator[Row]:
    files = [named.locate(file) for file in named.SOURCES["jhu-us"] if "time_series" in file.path]
    with tempfile.TemporaryDirectory() as folder, on_cores(1):
        larger = [tenfold(file, folder) for file in files]
        ours, plain = fastest(lambda: epijax.read(files)), fastest(lambda: [pd.read_csv(file) for file in files])
        yield Row("Loading", duration(ours), f"`pandas.read_csv`, {duration(plain)}", ours / plain, at_most=5)
        longer = fastest(lambda: epijax.read(larger), 2)
        yield Row("10 times the rows", duration(longer), "the files as they are", longer / ours, at_most=12)
        small, large = peak_memory(files), peak_memory(larger)
        yield Row("Their peak memory", f"{large / 1e6:.0f} MB", f"{small / 1e6:.0f} MB", large / small, at_most=12)
