"""The synthetic example of two strains: its fit on a first run, and how near that comes to the truth from SciPy."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import epijax
from benchmarks.by_hand import TwoStrains
from benchmarks.measure import Row, duration
from benchmarks.startup import import_time, over_import


def rows() -> Iterator[Row]:
    import_time()
    example = TwoStrains()
    with tempfile.TemporaryDirectory() as cache:
        seconds, unit = over_import("fit", str(example.study), "--out", "run", cache=Path(cache))
        run = epijax.load(Path(cache) / "run")
        covered, admitted, exact = example.recovery(run.parameters, run.trajectory)
    against = f"`import jax, pandas`, {duration(unit)}"
    yield Row("`epijax fit`, cold, with intervals and the report", duration(seconds), against, seconds / unit, None, 40)
    yield Row("True values within their 95% intervals", str(covered.sum()), f"of {len(covered)}", covered.mean(), 0.9)
    yield Row("Admissions in the third year", f"{admitted:,.0f}", f"SciPy, {exact:,.0f}", admitted / exact, 0.9, 1.1)
