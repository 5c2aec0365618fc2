"""Three scenarios on batches of 20 and of 200 synthetic regions, each with 199 draws, from folder to report."""

import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import epijax
from benchmarks.measure import Row, duration, fastest
from benchmarks.small_regions import regions, study
from benchmarks.startup import command_time

_SIZES = (20, 200)
_SCALES = [0.6, 0.8, 1.2]


def rows() -> Iterator[Row]:
    first, compiled = {}, {}
    for count in _SIZES:
        with tempfile.TemporaryDirectory() as folder:
            own = study(None) | {"ahead": 365, "data": {"start": "confirmed >= 1", "synthetic": True}}
            own["observe"] = {"confirmed": {"noise": "poisson"}}
            batch = epijax.batch(own, data=regions(count, seed=0)[0], intervals=True, out=Path(folder) / "batch").folder
            copy, flag = shutil.copytree(batch, Path(folder) / "copy"), f"transmission={','.join(map(str, _SCALES))}"
            first[count] = command_time("scenarios", str(copy), "--scale", flag, cache=Path(folder))
            compiled[count] = fastest(lambda b=batch: epijax.scenarios(b, scale={"transmission": _SCALES}, out=b), 2)
    few, many = _SIZES
    for what, seconds in {"a first command": first, "in Python, once compiled": compiled}.items():
        against = f"{few} regions, {duration(seconds[few])}"
        yield Row(f"{many} regions, {what}", duration(seconds[many]), against, seconds[many] / seconds[few], at_most=12)
