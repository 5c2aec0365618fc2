"""Our forecasts, the baseline's and other teams', scored on the same tasks."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from epijax._errors import InputError
from epijax.forecasting.hubs.pairing import teams_on
from epijax.forecasting.run import Done, ForecastRound
from epijax.forecasting.scores import baseline, on_both_scales, scores
from epijax.forecasting.tables import TASK, wide_table
from epijax.forecasting.targets import target_of
from epijax.forecasting.task import Forecast
from epijax.forecasting.weeks import WEEK, weekly_counts
from epijax.runs.results import Results
from epijax.runs.summary import ForecastSummary

OURS, BASELINE = "epijax", "baseline"
_MEANS = ["wis", "median_error", "coverage_50", "coverage_95"]
_SCALES = ("wis", "wis_log")


def with_scores(
    results: Results[ForecastSummary],
    rounds: Sequence[ForecastRound],
    hubs: pd.DataFrame | None,
    codes: Mapping[str, str],
) -> Results[ForecastSummary]:
    """Return the results with every model's scores against the results' own table `weekly`."""
    done, summary = [pair for made in rounds for pair in made.done], results.summary
    base = _baselines(done)
    teams = {} if hubs is None else teams_on(base.index, hubs, codes, rounds, summary.warnings)
    scored = _score_table(wide_table(done), base, teams, results.tables["weekly"])
    tables = _summaries(scored, summary.parents or ())
    ours = tables["scores_by_model"].query("model == @OURS").set_index("target")
    summary.metrics = ours[[*_MEANS, "relative_wis", "wis_log", "relative_wis_log", "tasks"]].to_dict("index")
    return replace(results, tables=results.tables | tables)


def _baselines(done: Done) -> pd.DataFrame:
    """Return the baseline's quantiles for the tasks that we forecast, laid out as by `wide_table`."""
    found = []
    for task, row in done:
        if isinstance(row, Forecast):
            quantiles = {
                target: baseline(past.to_numpy(), len(row.quantiles[target]))
                for name in task.series
                if (target := target_of(name)) in row.quantiles
                and len(past := weekly_counts(task.table, name, task.reference.day_of_week))
            }
            found.append((task, row.changed(quantiles=quantiles)))
    return wide_table(found)


def _score_table(
    ours: pd.DataFrame, base: pd.DataFrame, teams: Mapping[str, pd.DataFrame], truth: pd.DataFrame
) -> pd.DataFrame:
    """Return a row for each model and task with a truth, beside the baseline's WIS and ours on its quantiles."""
    models = {OURS: ours.reindex(base.index), BASELINE: base}
    models |= {f"{name} (hub)" if name in models else name: wide for name, wide in teams.items()}
    reported, frames = truth.set_index(["region", "target", "date"])["reported"], {}
    for name, wide in models.items():
        keys = wide.index.to_frame(index=False)
        ends = keys["reference_date"] + keys["horizon"] * WEEK
        actual = reported.reindex(pd.MultiIndex.from_arrays([keys["region"], keys["target"], ends])).to_numpy(float)
        wide, actual = wide[np.isfinite(actual)], actual[np.isfinite(actual)]
        found = {"reported": actual, **scores(wide.to_numpy(), actual), "quantiles": wide.count(axis=1)}
        for other in (BASELINE, OURS):
            beside = on_both_scales(models[other].reindex(wide.index).where(wide.notna()).to_numpy(), actual)
            found |= {f"{other}_{scale}": values for scale, values in beside.items()}
        frames[name] = pd.DataFrame(found, wide.index)
    if frames[OURS].empty:
        raise InputError("No forecast has a later week of data to be scored against. Give an earlier --first.")
    return pd.concat({name: frame for name, frame in frames.items() if len(frame)}, names=["model"]).reset_index()


def _summarised(table: pd.DataFrame, by: Sequence[str] = ()) -> pd.DataFrame:
    groups = table.groupby(["target", "model", *by], sort=False)
    found = groups[_MEANS].mean()
    for scale in _SCALES:
        own, ours, base = (groups[prefix + scale].mean() for prefix in ("", f"{OURS}_", f"{BASELINE}_"))
        base = base.where(base > 0)
        found[scale], found[f"relative_{scale}"], found[f"{OURS}_relative_{scale}"] = own, own / base, ours / base
    return found.assign(tasks=groups.size()).reset_index()


def _summaries(scored: pd.DataFrame, parents: Collection[str]) -> dict[str, pd.DataFrame]:
    """Return the tables of scores. A parent would count its parts twice, so it is only in the means by region."""
    parts = scored[~scored["region"].isin(parents)]
    teams = _summarised(parts)
    for scale in _SCALES:
        skill = pd.concat({target: _pairwise(rows, scale) for target, rows in parts.groupby("target")})
        teams[f"pairwise_{scale}"] = skill.reindex(pd.MultiIndex.from_frame(teams[["target", "model"]])).to_numpy()
    by = {"horizon": parts, "region": scored, "reference_date": parts}
    return {"scores": scored, "scores_by_model": teams} | {
        f"scores_by_{key}": _summarised(rows, [key]) for key, rows in by.items()
    }


def _pairwise(scored: pd.DataFrame, scale: str) -> pd.Series:
    """Return the geometric mean of a model's WIS over each other's on the tasks that they share, over the baseline's.

    It is how the CDC ranks teams that made different forecasts (Cramer et al. 2022, PNAS 119:e2113561119).
    """
    # A score on fewer quantiles is put on the scale of all 23, by what they do to the baseline's.
    base = scored[scored["model"] == BASELINE].set_index(TASK)[scale].reindex(pd.MultiIndex.from_frame(scored[TASK]))
    sums = scored.assign(full=base.to_numpy()).groupby("model")[["full", f"{BASELINE}_{scale}"]].transform("sum")
    scaled = scored[scale] * (sums["full"] / sums[f"{BASELINE}_{scale}"]).fillna(1)
    wide = scored.assign(scaled=scaled).pivot(index=TASK, columns="model", values="scaled")
    shared = wide.fillna(0).T @ wide.notna().astype(float)
    logs = np.log(shared.where(shared > 0))
    skill = (logs - logs.T).mean(axis=1)
    return np.exp(skill - skill[BASELINE])
