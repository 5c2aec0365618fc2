"""The synthetic example of two strains: its fit on a first run, and how near that comes to the truth from SciPy."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import epijax
from benchmarks.by_hand import EXAMPLES, TwoStrains
from benchmarks.measure import Row, duration
from benchmarks.startup import import_time, over_import

STUDY = EXAMPLES.resolve() / "two-strains" / "study.toml"


class Recovery(NamedTuple):
    covered: np.ndarray  # for each free parameter, whether its interval holds the truth
    admitted: float  # in the third year, as projected
    truly_admitted: float


def recovery(run: epijax.Run) -> Recovery:
    example = TwoStrains()
    truth = {name: value for name, value in example.truth.items() if name != "severity"}
    truth |= {f"severity[{age}]": value for age, value in zip(example.ages, example.truth["severity"], strict=True)}
    found, values = run.parameters.loc[list(truth)], np.array(list(truth.values()))
    covered = (found["lower"].to_numpy(float) <= values) & (values <= found["upper"].to_numpy(float))
    exact = example.admissions(example.solve(example.days + example.ahead, **example.truth)).sum(axis=1)
    ours = run.trajectory[[f"admissions_{age}" for age in example.ages]].to_numpy().sum(axis=1)
    return Recovery(covered, ours[-1] - ours[example.days], exact[-1] - exact[example.days])


def rows() -> Iterator[Row]:
    import_time()
    with tempfile.TemporaryDirectory() as cache:
        seconds, unit = over_import("fit", str(STUDY), "--out", "run", cache=Path(cache))
        covered, admitted, exact = recovery(epijax.load(Path(cache) / "run"))
    against = f"`import jax, pandas`, {duration(unit)}"
    yield Row("`epijax fit`, cold, with intervals and the report", duration(seconds), against, seconds / unit, None, 40)
    yield Row("True values within their 95% intervals", str(covered.sum()), f"of {len(covered)}", covered.mean(), 0.9)
    yield Row("Admissions in the third year", f"{admitted:,.0f}", f"SciPy, {exact:,.0f}", admitted / exact, 0.9, 1.1)
