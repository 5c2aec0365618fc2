"""Pooling on small synthetic regions: its error beside each region's own fit, its intervals, and its time."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import epijax
from benchmarks.measure import Row, duration, timed
from benchmarks.small_regions import regions, study

_REGIONS = 40
_FIRST_SEED = 100  # docs/benchmarks.md says which seeds the methods were chosen on
_SETS = {"likelihood": 70, "sample": 20}  # the regions of a set err together, so it takes many to tell coverage


def _beside_truth(across: str | None, method: str) -> pd.DataFrame:
    found = []
    for data, truth in map(partial(regions, _REGIONS), range(_FIRST_SEED, _FIRST_SEED + _SETS[method])):
        table = epijax.batch(study(across), data=data, method=method, intervals=bool(across)).metrics
        found.append(table.assign(truth=truth, error=table["beta"] - truth))
    return pd.concat(found, ignore_index=True)


def _seconds(count: int, method: str) -> float:
    return timed(
        partial(epijax.batch, study("pooled"), data=regions(count, _FIRST_SEED)[0], method=method, intervals=True)
    )[0]


def _accuracy() -> Iterator[Row]:
    alone = _beside_truth(None, "likelihood")["error"].dropna()
    for method in ("likelihood", "sample"):
        found = _beside_truth("pooled", method)
        for name, size in (
            ("root-mean-square", lambda e: np.sqrt(np.mean(e**2))),
            ("median", lambda e: e.abs().median()),
        ):
            both = alone.index.intersection(found.index)
            ours, theirs = size(found["error"][both]), size(alone[both])
            yield Row(
                f"`{method}`: {name} error in the rate",
                f"{ours:.4f}",
                f"alone, {theirs:.4f}",
                ours / theirs,
                at_most=0.7,
            )
        by_set = (
            found["truth"].between(found["beta_lower"], found["beta_upper"]).groupby(found.index // _REGIONS).mean()
        )
        what, said = f"`{method}`: intervals that hold the truth", f"{by_set.mean():.1%} ± {by_set.sem():.1%}"
        yield Row(what, said, "95%", by_set.mean() / 0.95, at_least=0.95, at_most=1.04)


def _growth(method: str, count: int) -> Row:
    few, many = (min(_seconds(size, method) for _ in range(2)) for size in (count, 10 * count))  # the first compiles
    what = f"`{method}`: {10 * count} regions, once compiled"
    return Row(what, duration(many), f"{count}, {duration(few)}", many / few, at_most=12)


def rows() -> Iterator[Row]:
    yield from _accuracy()
    yield _growth("likelihood", 40)
    yield _growth("sample", 20)
