"""Observed counts against what a posterior, or a fit by likelihood, predicts."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from epijax._errors import optional
from epijax._wording import number, percent
from epijax.data.time.moments import stamps
from epijax.infer.checks.importance import psis_loo
from epijax.infer.estimate import ENDS
from epijax.infer.fitting.search import Fit
from epijax.infer.problem import Problem
from epijax.observe.counts import Counts
from epijax.observe.likelihood import Likelihood
from epijax.outcomes.names import OUTPUTS
from epijax.runs.storage.netcdf import Spans
from epijax.runs.summary import Predictive
from epijax.study.setup import Setup

_REPLICAS = 2000  # for the range of each count around a fit
_BOUNDS = ("lower", "upper")  # of a suppressed count, in a table that has any


def tables_of_a_fit(
    setup: Setup, likelihood: Likelihood, expected: Float[np.ndarray, "series count"], noise: np.ndarray
) -> dict[str, pd.DataFrame]:
    random = np.random.default_rng(setup.spec.seed)
    replicas = np.hstack(likelihood.replicas(np.tile(expected, (_REPLICAS, 1, 1)), noise, random))
    table = table_of(setup, likelihood, replicas, predicted=np.hstack(likelihood.split(expected)))
    names = {"date": "date", "series": "term", "observed": "data", "predicted": "model"}
    names |= {f"observed_{end}": f"data_{end}" for end in _BOUNDS if f"observed_{end}" in table}
    return {"predictive": table, "comparison": table[list(names)].rename(columns=names)}


def scores(problem: Problem[Likelihood], fit: Fit) -> tuple[float, float | None]:
    """Return the counts' log likelihood, and AIC. A relation is an assumption, so its part is left out."""
    likelihood, total = problem.observations, -fit.cost / 2
    for counts, ratio in zip(likelihood.counts, likelihood.split(fit.predicted), strict=True):
        if counts.over is not None and counts.within is not None:
            total += float(np.sum((np.log(ratio) / counts.within) ** 2 + np.log(2 * np.pi * counts.within**2))) / 2
    return total, None if problem.search_prior else 2 * problem.space.axes - 2 * total


def of_a_posterior(
    setup: Setup,
    likelihood: Likelihood,
    replicas: Float[np.ndarray, "draw count"],
    log_likelihood: np.ndarray,
    warnings: list[str],
) -> pd.DataFrame:
    elpd, k = np.full((2, replicas.shape[1]), np.nan)
    with optional("Leave-one-out cross-validation", warnings):
        elpd, k = psis_loo(log_likelihood)
    return table_of(setup, likelihood, replicas, predicted=np.median(replicas, axis=0), elpd=elpd, pareto_k=k)


def checks(table: pd.DataFrame) -> Predictive:
    unreliable = int((table["pareto_k"] > 0.7).sum())
    return Predictive(
        coverage=_inside(table).to_dict(), elpd_loo=table["elpd"].sum(skipna=False), unreliable=unreliable
    )


def spans_of(setup: Setup, likelihood: Likelihood) -> Spans:
    return {each.name: (setup.dates[each.first_day], setup.dates[each.last_day]) for each in likelihood.counts}


def _ranges(table: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    least, most = (table.get(f"observed_{end}", table["observed"]).fillna(table["observed"]) for end in _BOUNDS)
    return least, most


def are_inside(table: pd.DataFrame) -> pd.Series:
    """Say of each count whether it is, or may be, in the range that is predicted for it."""
    least, most = _ranges(table)
    return (most >= table["predicted_lower"]) & (least <= table["predicted_upper"])


def _inside(table: pd.DataFrame) -> pd.Series:
    return are_inside(table).groupby(table["series"]).mean()


def misfits(table: pd.DataFrame) -> list[str]:
    warnings = [
        f"Only {percent(share)} of the counts of {OUTPUTS.get(name, name)} lie in the model's 95% range for them: "
        "it misfits that series."
        for name, share in _inside(table).items()
        if share < 0.8
    ]
    nearest = table["predicted"].fillna(table["observed"]).clip(*_ranges(table))
    totals = table.assign(observed=nearest).groupby("series")[["predicted", "observed"]].sum()
    warnings += [
        f"The model gives {number(ratio, 2)} times the observed {OUTPUTS.get(name, name)}: it cannot follow them, "
        "and takes the gap for noise."
        for name, ratio in (totals["predicted"] / totals["observed"])[totals["observed"] >= 100].items()
        if not 0.7 < ratio < 1.4
    ]
    return warnings


def table_of(
    setup: Setup,
    likelihood: Likelihood,
    replicas: np.ndarray,
    predicted: np.ndarray,
    **columns: Sequence[float] | np.ndarray,
) -> pd.DataFrame:
    frames = [
        pd.DataFrame(
            {"date": setup.dates[counts.last_day], "from": stamps(setup.dates[counts.first_day])}
            | {
                "series": counts.name + counts.labels,
                "data": setup.source_of(counts.name) + counts.labels,
                "observed": counts.observed,
            }
            | _bounds_of(counts)
            | {"is_count": counts.over is None}
        )
        for counts in likelihood.counts
    ]
    lower, upper = np.quantile(replicas, ENDS, axis=0)
    table = pd.concat(frames, ignore_index=True)
    table = table.assign(predicted=predicted, predicted_lower=lower, predicted_upper=upper, **columns)
    return table[table["is_count"]].drop(columns="is_count").reset_index(drop=True)


def _bounds_of(counts: Counts) -> dict[str, np.ndarray]:
    ends = zip(_BOUNDS, np.where(counts.is_hidden, counts.ranges, np.nan), strict=True)
    return {f"observed_{end}": values for end, values in ends} if counts.censored else {}
