"""Our forecasts, the baseline's and other teams', scored on the same tasks."""

from collections.abc import Sequence

import pandas as pd

from epijax._errors import InputError
from epijax.forecasting.hub import TARGETS, place_key
from epijax.forecasting.run import Done, wide_table
from epijax.forecasting.scores import baseline, scores
from epijax.forecasting.task import Forecast
from epijax.forecasting.weeks import LEVELS, WEEK, weekly_counts

OURS, BASELINE = "epijax", "baseline"
_TASK = ["region", "reference_date", "target", "horizon"]
_MEANS = ["wis", "median_error", "coverage_50", "coverage_95"]


def _baselines(done: Done) -> pd.DataFrame:
    found = []
    for task, row in done:
        if isinstance(row, Forecast):
            weekly = {target: weekly_counts(task.table, TARGETS[target]).to_numpy() for target in row.quantiles}
            quantiles = {name: baseline(past, len(row.quantiles[name])) for name, past in weekly.items() if len(past)}
            found.append((task, row.changed(quantiles=quantiles)))
    return wide_table(found)


def _teams(hubs: pd.DataFrame, tasks: pd.Index, notes: list[str]) -> dict[str, pd.DataFrame]:
    regions = {place_key(region): region for region in tasks.unique("region")}
    teams = {}
    for name, rows in hubs.groupby("model"):
        rows = rows[~rows["cumulative"]].assign(region=lambda rows: rows["place"].map(regions))
        wide = rows.pivot_table("value", _TASK, "level", aggfunc="last").reindex(columns=LEVELS).dropna()
        if len(wide := wide[wide.index.isin(tasks)]):
            teams[name + " (hub)" * (name in (OURS, BASELINE))] = wide
        else:
            notes.append(
                f"{name} was not scored: it has no weekly new counts, at all 23 quantiles, for these regions and dates."
            )
    return teams


def score_table(done: Done, truth: pd.DataFrame, hubs: pd.DataFrame | None, notes: list[str]) -> pd.DataFrame:
    """A row for each model and task that has a truth, with the baseline's and our WIS on that task."""
    base = _baselines(done)
    models = {OURS: wide_table(done).reindex(base.index), BASELINE: base} | (
        {} if hubs is None else _teams(hubs, base.index, notes)
    )
    reported, frames = truth.set_index(["region", "target", "date"])["reported"], {}
    for name, wide in models.items():
        keys = wide.index.to_frame(index=False)
        ends = keys["reference_date"] + keys["horizon"] * WEEK
        actual = reported.reindex(pd.MultiIndex.from_arrays([keys["region"], keys["target"], ends])).to_numpy()
        frames[name] = pd.DataFrame({"reported": actual, **scores(wide.to_numpy(), actual)}, wide.index).dropna()
    if frames[OURS].empty:
        raise InputError("No forecast has a later week of data to be scored against. Give an earlier --first.")
    beside = {"baseline_wis": frames[BASELINE]["wis"], "epijax_wis": frames[OURS]["wis"]}
    return pd.concat({name: frame.assign(**beside) for name, frame in frames.items()}, names=["model"]).reset_index()


def summarised(table: pd.DataFrame, by: Sequence[str] = ()) -> pd.DataFrame:
    groups = table.groupby(["target", "model", *by], sort=False)
    means = groups[[*_MEANS, "baseline_wis", "epijax_wis"]].mean()
    relative = means[["wis", "epijax_wis"]].div(means["baseline_wis"].where(means["baseline_wis"] > 0), axis=0)
    found = {"relative_wis": relative["wis"], "epijax_relative_wis": relative["epijax_wis"], "tasks": groups.size()}
    return means[_MEANS].assign(**found).reset_index()


def metrics_of_scores(table: pd.DataFrame) -> dict[str, dict[str, int | float | None]]:
    overall = summarised(table)
    return (
        overall[overall["model"] == OURS]
        .set_index("target")
        .drop(columns=["model", "epijax_relative_wis"])
        .to_dict("index")
    )
