"""Observed counts against what the posterior predicts, and runs compared by that."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from epijax._errors import InputError, optional
from epijax.infer.bayes.diagnostics import left_out
from epijax.infer.bayes.posterior import Posterior
from epijax.study.results import Results
from epijax.study.setup import Setup

_SAME_COUNT = ["data", "from", "date", "observed"]


def by_series(posterior: Posterior, array: np.ndarray) -> dict[str, np.ndarray]:
    edges = np.cumsum([len(counts.observed) for counts in posterior.counts])[:-1]
    return dict(zip((counts.name for counts in posterior.counts), np.split(array, edges, axis=-1), strict=True))


def predictive_table(
    setup: Setup, posterior: Posterior, replicas: np.ndarray, log_likelihood: np.ndarray, warnings: list[str]
) -> pd.DataFrame:
    def source(name: str) -> str:
        entry = setup.spec.observe.get(name) or setup.spec.objective.get(name)
        return (entry and entry.data) or name

    frames = [
        pd.DataFrame(
            {"date": setup.dates[counts.last_day], "from": setup.dates[counts.first_day].strftime("%Y-%m-%d")}
            | {"series": counts.name, "data": source(counts.name), "observed": counts.observed}
            | {"is_count": counts.over is None}
        )
        for counts in posterior.counts
    ]
    lower, median, upper = np.quantile(replicas, (0.025, 0.5, 0.975), axis=0)
    elpd, k = np.full((2, replicas.shape[1]), np.nan)
    with optional("Leave-one-out cross-validation", warnings):
        elpd, k = left_out(log_likelihood)
    table = pd.concat(frames, ignore_index=True)
    table = table.assign(predicted=median, predicted_lower=lower, predicted_upper=upper, elpd=elpd, pareto_k=k)
    return table[table["is_count"]].drop(columns="is_count").reset_index(drop=True)


def checks(table: pd.DataFrame) -> tuple[dict[str, Any], list[str]]:
    inside = (
        table["observed"].between(table["predicted_lower"], table["predicted_upper"]).groupby(table["series"]).mean()
    )
    warnings = [
        f"Only {share:.0%} of the counts of {name} lie in the model's 95% range for them: it misfits that series."
        for name, share in inside.items()
        if share < 0.8
    ]
    totals = table.groupby("series")[["predicted", "observed"]].sum()
    warnings += [
        f"The model gives {ratio:.2g} times the observed {name}: it cannot follow them, and takes the gap for noise."
        for name, ratio in (totals["predicted"] / totals["observed"])[totals["observed"] >= 100].items()
        if not 0.7 < ratio < 1.4
    ]
    return {
        "coverage": inside.to_dict(),
        "elpd_loo": table["elpd"].sum(skipna=False),
        "unreliable": int((table["pareto_k"] > 0.7).sum()),
    }, warnings


def compare(runs: Mapping[str, Results]) -> pd.DataFrame:
    """Leave-one-out predictive density on the counts that all the runs observed, the best first."""
    if len(runs) < 2:
        raise InputError("Give two or more different runs of `epijax sample` to compare.")
    for name, run in runs.items():
        if "predictive" not in run.tables:
            raise InputError(f"{name} has no posterior with a predictive check. Compare runs of `epijax sample`.")
        if run.tables["predictive"]["elpd"].isna().any():
            raise InputError(f"{name} has no leave-one-out scores, which take 100 draws. Sample it with more --draws.")
    tables = {name: run.tables["predictive"].set_index(_SAME_COUNT) for name, run in runs.items()}
    elpd = pd.concat({name: table["elpd"] for name, table in tables.items()}, axis=1, join="inner")
    if len(elpd) < 3:
        raise InputError("These runs share too few counts. Sample them on the same data, dates and `every`.")
    behind = elpd.sub(elpd[elpd.sum().idxmax()], axis=0)
    columns = {
        "model": {name: run.summary["model"] for name, run in runs.items()},
        "status": {name: run.summary["status"] for name, run in runs.items()},
        "elpd_loo": elpd.sum(),
        "difference": behind.sum(),
        "standard_error": behind.std() * np.sqrt(len(elpd)),
        "counts_shared": len(elpd),
        "counts_used": {name: len(table) for name, table in tables.items()},
        "unreliable": {name: int((table["pareto_k"][elpd.index] > 0.7).sum()) for name, table in tables.items()},
    }
    return pd.DataFrame(columns).rename_axis("run").sort_values("elpd_loo", ascending=False)
