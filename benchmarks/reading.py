"""JHU's two county files, and a synthetic line list, to the clean table on one core."""

import tempfile
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import epijax
from benchmarks.measure import Row, duration, fastest, on_cores
from epijax.data.sources import named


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


def _counties() -> Iterator[Row]:
    files = [named.locate(file) for file in named.SOURCES["jhu-us"] if "time_series" in file.path]
    with tempfile.TemporaryDirectory() as folder, on_cores(1):
        larger = [tenfold(file, folder) for file in files]
        ours, plain = fastest(lambda: epijax.read(files)), fastest(lambda: [pd.read_csv(file) for file in files])
        yield Row("Loading", duration(ours), f"`pandas.read_csv`, {duration(plain)}", ours / plain, at_most=5)
        longer = fastest(lambda: epijax.read(larger), 2)
        yield Row("10 times the rows", duration(longer), "the files as they are", longer / ours, at_most=12)
        small, large = peak_memory(files), peak_memory(larger)
        yield Row("Their peak memory", f"{large / 1e6:.0f} MB", f"{small / 1e6:.0f} MB", large / small, at_most=12)


def line_list(size: int, path: Path) -> Path:
    """Synthetic cases, of which a tenth lack their onset."""
    random = np.random.default_rng(0)
    days = pd.date_range("2024-01-01", periods=730).strftime("%Y-%m-%d").to_numpy(object)
    onset = random.integers(0, 700, size)
    columns = {
        "case_id": np.arange(size),
        "date_onset": np.where(random.random(size) < 0.9, days[onset], ""),
        "date_report": days[onset + random.integers(0, 20, size)],
        "district": np.array([f"District {number}" for number in range(200)], object)[random.integers(0, 200, size)],
        "age": random.integers(0, 90, size),
        "sex": random.choice(["f", "m"], size),
    }
    pd.DataFrame(columns).to_csv(path, index=False)
    return path


def _line_lists() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder, on_cores(1):
        file, larger = (line_list(size, Path(folder) / f"{size}.csv") for size in (10**6, 10**7 - 1))
        ours, plain = fastest(lambda: epijax.read(file, line_list=True)), fastest(lambda: pd.read_csv(file))
        yield Row("A million cases", duration(ours), f"`pandas.read_csv`, {duration(plain)}", ours / plain, at_most=3)
        longer = fastest(lambda: epijax.read(larger, line_list=True), 2)
        yield Row("10 times the cases", duration(longer), "a million", longer / ours, at_most=12)


def rows() -> Iterator[Row]:
    yield from _counties()
    yield from _line_lists()
