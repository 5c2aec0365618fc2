"""Runs ranked by how well they predict the same counts: posteriors by PSIS-LOO, and fits by AIC."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from epijax._errors import InputError
from epijax.runs.results import Results
from epijax.runs.summary import ModelSummary

_SAME_COUNT = ["data", "from", "date", "observed"]
_WHICH = "runs of `epijax sample`, or of `epijax fit --method likelihood`"


def compare(runs: Mapping[str, Results]) -> pd.DataFrame:
    """Return a table with a row for each run, the best first."""
    if len(runs) < 2:
        raise InputError(f"Give two or more different {_WHICH}, to compare.")
    summaries = {}
    for name, run in runs.items():
        if "predictive" not in run.tables and run.summary.unchecked and run.summary.command == "sample":
            raise InputError(f"{name} lacks its checks, and so its scores. Repeat its command without --no-checks.")
        if "predictive" not in run.tables or not isinstance(run.summary, ModelSummary):
            raise InputError(f"{name} has neither an AIC nor leave-one-out scores. Compare {_WHICH}.")
        summaries[name] = run.summary
    if len({summary.command for summary in summaries.values()}) > 1:
        raise InputError(
            "A fit's AIC cannot be set against a posterior's leave-one-out score. Compare runs of one kind."
        )
    tables = {name: run.tables["predictive"].set_index(_SAME_COUNT) for name, run in runs.items()}
    ranked = _by_aic(summaries, tables) if next(iter(summaries.values())).command == "fit" else _by_loo(tables)
    about = pd.DataFrame({name: {"model": each.model, "status": each.status} for name, each in summaries.items()}).T
    return about.reindex(ranked.index).join(ranked).rename_axis("run")


def _by_loo(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Rank the runs by PSIS-LOO, on the counts that they all observed."""
    for name, table in tables.items():
        if "elpd" not in table:
            raise InputError(f"{name} is stochastic, so no count can be left out alone. Compare fits, by their AIC.")
        if table["elpd"].isna().any():
            raise InputError(f"{name} has no leave-one-out scores, which take 100 draws. Sample it with more --draws.")
    elpd = pd.concat({name: table["elpd"] for name, table in tables.items()}, axis=1, join="inner")
    if len(elpd) < 3:
        raise InputError("These runs share too few counts. Sample them on the same data, dates and `every`.")
    behind = elpd.sub(elpd[elpd.sum().idxmax()], axis=0)
    columns = {
        "elpd_loo": elpd.sum(),
        "difference": behind.sum(),
        "standard_error": behind.std() * np.sqrt(len(elpd)),
        "counts_shared": len(elpd),
        "counts_used": {name: len(table) for name, table in tables.items()},
        "unreliable": {name: int((table["pareto_k"][elpd.index] > 0.7).sum()) for name, table in tables.items()},
    }
    return pd.DataFrame(columns).sort_values("elpd_loo", ascending=False)


def _by_aic(summaries: Mapping[str, ModelSummary], tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    if len({frozenset(table.index) for table in tables.values()}) > 1:
        raise InputError(
            "AIC compares fits to the very same counts, and these differ. Use the same data, dates and `every`."
        )
    if without := [name for name, summary in summaries.items() if summary.aic is None]:
        raise InputError(
            f"{without[0]} has no AIC, as a parameter drifts or a filter collapsed. Compare runs of `epijax sample`."
        )
    table = pd.DataFrame({name: {"log_likelihood": s.log_likelihood, "aic": s.aic} for name, s in summaries.items()}).T
    behind = table["aic"] - table["aic"].min()
    return table.assign(
        parameters=(table["aic"] / 2 + table["log_likelihood"]).round().astype(int),
        difference=behind,
        weight=np.exp(-behind / 2) / np.exp(-behind / 2).sum(),
        counts_used=len(next(iter(tables.values()))),
    ).sort_values("aic")
