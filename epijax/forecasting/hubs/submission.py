"""A hub's own file, from a forecast."""

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from epijax._errors import InputError
from epijax._wording import listed
from epijax.data import write_csv
from epijax.forecasting.hubs.check import faults_in
from epijax.forecasting.hubs.codes import WITH_CODES, codes_table
from epijax.forecasting.hubs.files import ENDS
from epijax.forecasting.hubs.plan import OUTPUTS, HubRequest, SubmissionPlan, SubmittedTarget
from epijax.forecasting.hubs.rules import NA, Output, Value
from epijax.forecasting.paths import DRAWS, Paths, between_quantiles
from epijax.forecasting.peaks import peak_in, season_of
from epijax.forecasting.run import ForecastRound
from epijax.forecasting.targets import target_of
from epijax.forecasting.task import Forecast
from epijax.forecasting.weeks import LEVELS, WEEK
from epijax.runs.results import Results
from epijax.runs.summary import ForecastSummary

_SAMPLES = 100  # where the hub leaves it open
_LEAST_CHANCE = 0.001  # of a week that is still to come: a log score has no mercy on 0


def with_submission(
    results: Results[ForecastSummary], request: HubRequest, plan: SubmissionPlan, made: ForecastRound
) -> Results[ForecastSummary]:
    """Return the results with the hub's file, and the rules and codes that repeat it."""
    summary, warnings = results.summary, list[str]()
    table = _table(plan, made, warnings)
    codes = {region: str(code) for entry in plan.entries for region, code in entry.locations.items()}
    flags = [f"--target {shlex.quote(name)}" for name in request.targets]
    flags += [f"--model-id {plan.model_id}", f"--reference-date {plan.date.date()}"]
    if WITH_CODES not in summary.repeat:
        flags.append(WITH_CODES)
    summary = summary.changed(
        submission=plan.path,
        notes=[*summary.notes, f"The hub's file forecasts {listed(entry.series for entry in plan.entries)}."],
        warnings=list(dict.fromkeys(summary.warnings + warnings)),
        repeat=" ".join([summary.repeat, "--hub-config .", *flags]),
    )
    locations = codes_table(summary.locations | codes)
    files = request.rules.files | {plan.path: write_csv(table).encode()}
    return replace(
        results, summary=summary, tables=results.tables | {"locations": locations}, files=results.files | files
    )


def _table(plan: SubmissionPlan, made: ForecastRound, warnings: list[str]) -> pd.DataFrame:
    """Return the table of the hub's file, or refuse it if it breaks the hub's rules."""
    columns = list(dict.fromkeys(column for task in plan.rules.model_tasks for column in task.task_ids))
    frames = [frame for entry in plan.entries for frame in _frames(entry, made, warnings)]
    table = pd.concat(frames or [pd.DataFrame()], ignore_index=True)
    table = table.reindex(columns=[*columns, "output_type", "output_type_id", "value"]).astype(object)
    table = table.where(table.notna(), NA)  # `fillna` recasts the columns in pandas 2, with a warning.
    for fault in faults_in(table, plan.rules) if frames else ["none of its locations could be forecast"]:
        raise InputError(
            f"The hub's file was not written, as {fault}. Check --target, and the reasons in the run's tasks.csv."
        )
    return table


def _frames(entry: SubmittedTarget, made: ForecastRound, warnings: list[str]) -> Iterator[pd.DataFrame]:
    rows, lacking = {task.region: row for task, row in made.done}, []
    paths, offered = made.paths.get(entry.series), entry.task.output_type
    kinds = [kind for kind in OUTPUTS[entry.kind] if kind in offered]
    kinds = [kind for kind in kinds if offered[kind].is_required or kind not in ("median", "mean") or kind == kinds[0]]
    for place, (region, code) in enumerate(entry.locations.items()):
        row = rows.get(region)
        if not (paths and isinstance(row, Forecast) and region in paths.quantiles):
            lacking.append(region)
            continue
        found = (
            _of_weeks(entry, kinds, paths, region, np.array(row.quantiles[target_of(entry.series)]), made, place)
            if entry.kind == "weeks"
            else _of_the_peak(entry, kinds, paths, region, made.vintage.reference)
        )
        for kind, ids, values, when in found:
            values = np.round(values) if offered[kind].value.type == "integer" else values
            columns = entry.fixed | when | {"location": code, "output_type": kind}
            yield pd.DataFrame(
                columns | {"output_type_id": pd.Series(ids, dtype=object), "value": values}, dtype=object
            )
    if lacking:
        warnings.append(f"The hub's file lacks {listed(lacking)}, for which there is no forecast.")


_Rows = Iterator[tuple[str, Sequence[Value], np.ndarray, dict[str, Value]]]


def _of_weeks(
    entry: SubmittedTarget,
    kinds: list[str],
    paths: Paths,
    region: str,
    quantiles: np.ndarray,
    made: ForecastRound,
    place: int,
) -> _Rows:
    leads = {horizon: (end - made.vintage.reference) // WEEK for horizon, end in entry.weeks.items()}
    behind = max(0, 1 - min(leads.values()))
    draws = np.hstack([paths.behind(region, behind), paths.ahead(region, len(quantiles))])
    for order, (horizon, lead) in enumerate(leads.items()):
        when: dict[str, Value] = {"horizon": horizon} | dict.fromkeys(ENDS, str(entry.weeks[horizon].date()))
        week = draws[:, behind + lead - 1]
        for kind in kinds:
            output = entry.task.output_type[kind]
            if kind == "sample":
                yield kind, *_samples(output, week, place, order, len(leads)), when
            else:
                yield kind, *_summary(kind, output, week, quantiles[lead - 1] if lead > 0 else None), when


def _samples(output: Output, draws: np.ndarray, place: int, week: int, weeks: int) -> tuple[list[Value], np.ndarray]:
    """Return the samples' ids and values. Ids start afresh for each value of the columns that the hub keeps apart."""
    rules = output.samples
    count = min(max(_SAMPLES, rules.min_samples_per_task), rules.max_samples_per_task or DRAWS, DRAWS)
    apart = set(rules.compound_taskid_set or ("location", "horizon"))
    group = place if "location" in apart else 0
    group = group * weeks + week if apart & {"horizon", *ENDS} else group
    return list(range(group * count + 1, (group + 1) * count + 1)), draws[:count]


def _summary(kind: str, output: Output, draws: np.ndarray, known: np.ndarray | None) -> tuple[list[Value], np.ndarray]:
    """Return the ids and values of a mean, a median or quantiles.

    The last two are from those `known` at `LEVELS`, if any.
    """
    from scipy.special import ndtri

    if kind == "mean":
        return [NA], np.array([draws.mean().round(2)])
    ids: list[Value] = [NA] if kind == "median" else [*sorted(map(float, output.ids.all))]
    levels = np.array([0.5] if kind == "median" else ids)
    known = np.quantile(draws, LEVELS) if known is None else known
    return ids, between_quantiles(known[None], ndtri(levels.clip(1e-9, 1 - 1e-9))[:, None])[:, 0].round(2)


def _of_the_peak(entry: SubmittedTarget, kinds: list[str], paths: Paths, region: str, reference: pd.Timestamp) -> _Rows:
    reach = paths.weeks_of(region)
    if not (paths.history and paths.history.has_seasons and paths.reaches_a_peak(region)):
        raise InputError(
            f"The hub's file was not written: the peak of {region}'s season needs the default forecast, and an "
            "earlier season in the data. Add that, or leave out the peak's targets."
        )
    ends = season_of(paths.history, region, reach) if entry.season is None else entry.season
    peak = peak_in(ends[ends <= reference + reach * WEEK], paths, region, reference)
    for kind in kinds:
        if kind != "pmf":
            yield kind, *_summary(kind, entry.task.output_type[kind], peak.heights, None), {}
            continue
        chances = pd.Series(peak.chances, peak.ends).reindex(ends, fill_value=0).to_numpy()
        chances = np.where(ends > reference, np.maximum(chances, _LEAST_CHANCE), chances)
        millionths = np.diff(np.round(1e6 * np.cumsum(chances) / chances.sum()), prepend=0)  # so that they add up
        yield kind, [str(end.date()) for end in ends], millionths / 1e6, {}
