"""Forecasts as a run's results, with what they assume and what went wrong."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from epijax._errors import optional
from epijax._wording import alike_but_for_numbers, counted, listed, number, percent
from epijax.data import Dataset
from epijax.forecasting.ensemble import Pooled
from epijax.forecasting.history import WeeklyCounts
from epijax.forecasting.hubs.codes import WITH_CODES, codes_table
from epijax.forecasting.paths import Paths
from epijax.forecasting.run import Done, ForecastRound
from epijax.forecasting.tables import hub_table, peak_tables, samples_table, weekly_table, wide_table
from epijax.forecasting.targets import noun_of, target_of
from epijax.forecasting.task import Forecast
from epijax.forecasting.vintages import Targets
from epijax.forecasting.weeks import SATURDAY
from epijax.runs.provenance import begun
from epijax.runs.results import Results
from epijax.runs.summary import ForecastSummary
from epijax.study.data.suppressed import about_middles
from epijax.study.files.file import Study
from epijax.study.files.writing import portable_toml

_USE_OF_MIDDLES = (
    "in any regression, in the weeks so far, and as a backtest's baseline and truth. Only a model fits the ranges, so "
    "do not rely on the rest where counts are so small."
)
_FADING = (
    "In the regression, growth is assumed to fade, and sooner where counts are already far above the usual. It also "
    "follows any earlier seasons in the data. It knows of no intervention or new variant."
)
_CAUSES = {
    "trend": "the trend",
    "season": "earlier seasons",
    "holidays": "holidays",
    "susceptibles": "susceptibles running out or coming back",
}


def forecast_results(
    command: str,
    studies: Sequence[Study],
    dataset: Dataset,
    rounds: Sequence[ForecastRound],
    codes: Mapping[str, str],
    flags: str,
) -> Results[ForecastSummary]:
    done = [pair for made in rounds for pair in made.done]
    counts, wide, warnings = Counter[str](row.status for _, row in done), wide_table(done), []
    for status, words in (
        ("not_converged", "did not converge"),
        ("failed", "failed"),
        ("skipped", "had to be skipped"),
    ):
        for task, row in [pair for pair in done if pair[1].status == status][:1]:
            warnings.append(f"{counted(counts[status], 'forecast')} {words}, such as {task.key}: {row.reason}")
    warnings += [*dataset.warnings, *dict.fromkeys(_of_regressions(rounds)), *_cautions(done)]
    regions, targets = wide.index.unique("region"), wide.index.unique("target")
    if lacking := [name for name in done[0][0].series if target_of(name) not in targets]:
        warnings.append(
            f"There is no forecast of {listed(lacking)}: the study has no such output, or the data too few counts."
        )
    warnings += about_middles(dataset.table, done[0][0].series, _USE_OF_MIDDLES)
    files = {f"study-{number}.toml": portable_toml(study).encode() for number, study in enumerate(studies[1:], 2)}
    title = f"{command.capitalize()}: {' and '.join(study.spec.title or study.name for study in studies)}"
    flags = "".join(f"--study {name} " for name in ("study.toml", *files)) + flags
    if codes:
        flags += f" {WITH_CODES}"
    summary = begun(command, title, dataset, studies[0].spec.seed, flags).extended(
        ForecastSummary,
        status="not_converged" if counts["not_converged"] + counts["failed"] else "converged",
        region=regions[0] if len(regions) == 1 else None,
        synthetic=any(study.spec.data.synthetic for study in studies),
        warnings=warnings,
        locations={region: codes.get(region, region) for region in regions},
    )
    if parents := list(dict.fromkeys(name for made in rounds for each in made.paths.values() for name in each.parts)):
        summary.parents = parents
        summary.notes.append(f"{listed(parents)}: forecast as the sum of the parts.")
    if any(study.spec.by_chance for study in studies):
        summary.title += ", in stochastic runs"
    if (reference := rounds[-1].vintage.reference).day_of_week != SATURDAY:
        summary.notes.append(f"Weeks end on {reference.day_name()}.")
    rows = [(task.region, str(task.as_of.date()), row.status, row.reason) for task, row in done]
    tasks = pd.DataFrame(rows, columns=["region", "as_of", "status", "reason"])
    tables = {"data": dataset.table, "forecasts": hub_table(wide, summary.locations), "tasks": tasks}
    tables |= {"locations": codes_table(codes)} if codes else {}
    return Results(summary, tables, portable_toml(studies[0]), files)


def with_trajectories(
    results: Results[ForecastSummary], made: ForecastRound, asked: Targets
) -> Results[ForecastSummary]:
    """Return the results with trajectories, their peaks, the weeks so far, and what is assumed."""
    summary, tables = results.summary, results.tables | {"weekly": weekly_table(results.tables["data"], asked)}
    with optional("Drawing trajectories", summary.warnings):
        tables["samples"] = samples_table(made, asked.horizon, summary.locations)
    with optional("Finding the peaks", summary.warnings):
        tables |= peak_tables(made)
    with optional("Saying what is assumed", summary.warnings):
        summary.assumptions = list(_assumptions(made, asked.horizon))
    return replace(results, tables=tables)


def _cautions(done: Done) -> Iterator[str]:
    """Yield the forecasts' cautions. Those that differ only in their numbers are said once."""
    made = {task.key: row.cautions for task, row in done if isinstance(row, Forecast)}
    for texts in alike_but_for_numbers(made):
        key, text = next(iter(texts.items()))
        is_of_all = len(texts) == len(made) and len(set(texts.values())) == 1
        yield text if is_of_all else f"For {len(texts):,} of {counted(len(made), 'forecast')}, such as {key}: {text}"


def _of_regressions(rounds: Sequence[ForecastRound]) -> Iterator[str]:
    for name, pooled in ((name, each.pooled) for made in rounds for name, each in made.paths.items() if each.pooled):
        if pooled.share:
            yield _FADING
        if pooled.history.is_unprecedented:
            yield (
                f"This wave of {noun_of(target_of(name))} is far higher than any before it in the data, "
                "so earlier years were not used."
            )


def _assumptions(made: ForecastRound, horizon: int) -> Iterator[str]:
    for name, paths in made.paths.items():
        if paths.history:
            yield from _about_growth(noun_of(target_of(name)), paths, paths.history, horizon)
        if paths.pooled and paths.pooled.share:
            yield _reasons(paths.pooled, horizon)


def _about_growth(noun: str, paths: Paths, history: WeeklyCounts, horizon: int) -> Iterator[str]:
    """Yield sentences on the growth that the medians imply, in all regions together."""
    rows = {region: row for row, region in enumerate(history.regions) if np.isfinite(history.counts[row, -3:]).all()}
    rows = {region: row for region, row in rows.items() if region in paths.quantiles and region not in paths.parts}
    if not rows:
        return
    past = history.counts[list(rows.values()), -3:].sum(axis=0)
    is_open = history.nowcast_variance[list(rows.values()), -1].any()
    course = [*past, *np.sum([np.median(paths.quantiles[region], axis=1) for region in rows], axis=0)]
    if not all(course[:-1]):
        return
    late = f", and by {_signed(course[-1] / course[-2])} in week {horizon}" if horizon > 1 else ""
    yield (
        f"Weekly {noun} changed by {_signed(math.sqrt(course[2] / course[0]))} a week over the last two. "
        f"The medians assume that they change by {_signed(course[3] / course[2])} in the next{late}."
    )
    is_corrected = is_open and (paths.pooled is None or paths.pooled.is_corrected)
    if is_corrected and (reported := history.reported[list(rows.values()), -1].sum()) > 0:
        revision = _signed(past[-1] / reported)
        yield f"From how earlier counts grew, the newest week is expected to be revised by {revision}."


def _reasons(pooled: Pooled, horizon: int) -> str:
    effects = pooled.prediction.weeks[horizon - 1].effects
    parts = [f"{number(math.exp(size), 2)} for {_CAUSES[cause]}" for cause, size in effects.items() if size]
    who = (
        "The regression alone is used"
        if pooled.share == 1
        else f"The regression has {percent(pooled.share)} of the say"
    )
    return f"{who}. By week {horizon} it multiplies a typical region's count by {listed(parts or ['1'])}."


def _signed(factor: float) -> str:
    return f"{round(100 * (factor - 1)):+d}%".replace("-", "−")
