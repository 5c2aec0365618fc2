"""What a hub's file is to hold. All that can be wrong with a request is found here, before any forecast is made."""

import re
from calendar import day_name
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import pandas as pd

from epijax._errors import InputError, suggest
from epijax._wording import listed
from epijax.forecasting.hubs.codes import regions_by_code
from epijax.forecasting.hubs.files import ENDS, OUTPUT
from epijax.forecasting.hubs.rules import CALENDAR, NA, HubRound, HubTarget, ModelTask, Rules, Value, dates_in
from epijax.forecasting.targets import may_be, named_in
from epijax.forecasting.vintages import Targets, Vintage
from epijax.forecasting.weeks import WEEK, last_week_end

Kind = Literal["weeks", "peak_height", "peak_week"]
OUTPUTS: dict[Kind, tuple[str, ...]] = {
    "weeks": ("quantile", "sample", "median", "mean"),
    "peak_height": ("quantile", "median", "mean"),
    "peak_week": ("pmf",),
}
_EARLIEST = 13 * WEEK  # before a hub's season, that a round may be one of it


class HubRequest(NamedTuple):
    rules: Rules
    targets: Sequence[str]
    model_id: str
    date: pd.Timestamp | None  # of the round, if the user chose one


class SubmittedTarget(NamedTuple):
    """One target of the file."""

    task: ModelTask
    kind: Kind
    series: str
    fixed: dict[str, Value]  # the columns that are the same in all its rows
    locations: dict[str, Value]  # by region
    weeks: dict[int, pd.Timestamp]  # the end of each horizon
    season: pd.DatetimeIndex | None  # the weeks in which the hub looks for a peak


@dataclass(frozen=True)
class SubmissionPlan:
    rules: HubRound
    date: pd.Timestamp
    reference: pd.Timestamp  # the end of the last week of data
    model_id: str
    entries: list[SubmittedTarget]

    @property
    def path(self) -> str:
        return f"{OUTPUT}/{self.model_id}/{self.date.date()}-{self.model_id}.csv"


def checked(request: HubRequest) -> HubRequest:
    """Refuse a faulty model id or target, and return the request, with the hub's only target if it names none."""
    if not re.fullmatch(r"[A-Za-z0-9_+]{1,16}-[A-Za-z0-9_+]{1,16}", request.model_id):
        raise InputError(
            "--hub-config needs --model-id TEAM-MODEL: two names of up to 16 letters, digits or _, with one hyphen."
        )
    offered = list(dict.fromkeys(target.target_id for each in request.rules.rounds for _, target in each.targets()))
    if not request.targets and len(offered) != 1:
        raise InputError(f"Name the hub's target with --target. {suggest('', map(repr, offered))}")
    for name in (name for name in request.targets if name not in offered):
        raise InputError(f"The hub has no target {name!r}. {suggest(name, offered)}")
    return request._replace(targets=list(dict.fromkeys(request.targets)) or offered)


def _reference(request: HubRequest, vintage: Vintage, own: int | None) -> pd.Timestamp:
    """Return the end of the last of the hub's weeks that the data have."""
    tasks = [task for each in request.rules.rounds for task in each.model_tasks]
    days = {day.day_of_week for task in tasks for name in ENDS for day in dates_in(task.allowed(name), name)}
    if len(days) != 1:
        return vintage.reference
    if own is not None and own not in days:
        raise InputError(
            f"The data's weeks end on {day_name[own]} and the hub's on {day_name[min(days)]}, and weeks are not "
            "interpolated. Give daily counts or the hub's own weeks. If the dates were misread, see --dated."
        )
    return last_week_end(vintage.last_day, min(days))


def planned(
    request: HubRequest,
    asked: Targets,
    vintage: Vintage,
    weekday: int | None,
    codes: Mapping[str, str],
    warnings: list[str],
) -> SubmissionPlan:
    """Return what the hub's file is to hold.

    The data's own weeks end on `weekday`, if they have any. `codes` are from a locations file.
    """
    reference = _reference(request, vintage, weekday)
    rules, date, zero = _round(request, reference)
    if zero != date and request.rules.week_zero is None:
        warnings.append(
            f"The hub's rules do not say which week is which horizon, so its horizon 0 was taken to end on "
            f"{zero.date()}, the last such day before the round. If the hub has a {CALENDAR}, put it beside them."
        )
    entries = []
    for task, target in (pair for pair in rules.targets() if pair[1].target_id in request.targets):
        kind = _kind_of(task, target)
        fixed: dict[str, Value] = {**_only_values(task, target, rules), rules.round_id: str(date.date())}
        weeks = _weeks(task, zero, reference, asked.horizon, warnings) if kind == "weeks" else {}
        if kind == "weeks" and not weeks:
            raise InputError(
                f"The round of {date.date()} has no week within {asked.horizon} after the data, which end on "
                f"{reference.date()}. Give a longer --horizon, or another --reference-date."
            )
        season = None if kind == "weeks" else _season(rules, target, kind, date, reference)
        locations = _locations(task, list(vintage.tables), codes, warnings)
        entries.append(
            SubmittedTarget(task, kind, _series(target, asked.series, warnings), fixed, locations, weeks, season)
        )
    return SubmissionPlan(rules, date, reference, request.model_id, entries)


def _round(request: HubRequest, reference: pd.Timestamp) -> tuple[HubRound, pd.Timestamp, pd.Timestamp]:
    """Return the round's rules, its date and the end of its horizon 0.

    By default it is the first round that lacks the next week's data. That week is horizon 0 where a round is dated by
    its end, as at the CDC, and horizon 1 elsewhere.
    """
    found = {}
    for rules in (rules for rules in request.rules.rounds if rules.round_id_from_variable):
        tasks = {target.target_id: task for task, target in rules.targets()}
        if tasks.keys() >= set(request.targets):
            has_zero = any(0 in task.allowed("horizon") for task in rules.model_tasks)
            for date in dates_in(tasks[request.targets[0]].allowed(rules.round_id), rules.round_id):
                days = request.rules.week_zero
                zero = last_week_end(date, reference.day_of_week) if days is None else date + pd.Timedelta(days=days)
                found[date] = rules, date, zero, zero - WEEK if zero == date and has_zero else zero
    if not found:
        raise InputError(
            f"No round of the hub is known by a date and has {listed(request.targets)}. Give other targets."
        )
    fitting = [
        date for date, (*_, had) in found.items() if (date == request.date if request.date else had == reference)
    ]
    if not fitting:
        nearest = min(found, key=lambda date: abs(date - request.date if request.date else found[date][-1] - reference))
        what = f"of {request.date.date()}" if request.date else f"for data that end on {reference.date()}"
        raise InputError(
            f"The hub has no round {what}. The nearest is of {nearest.date()}, for data to "
            f"{found[nearest][-1].date()}. Choose the data with --as-of, or a later round with --reference-date."
        )
    rules, date, zero, had = found[fitting[0]]
    if date <= reference and had < reference:
        raise InputError(f"The data run past the round of {date.date()}. Add --until {had.date()}.")
    return rules, date, zero


def _kind_of(task: ModelTask, target: HubTarget) -> Kind:
    words = f"{target.target_id} {target.target_name} {target.target_units}".casefold()
    kind: Kind | None = None
    if target.is_step_ahead:
        is_count = not re.search(r"\bcum|\brate\b|proportion|percent|\bper\b|100,?000", words)
        kind = "weeks" if is_count and target.time_unit == "week" and task.allowed("horizon") else None
    elif "peak" in words:
        kind = "peak_week" if target.target_type == "date" else "peak_height"
    needed = {name for name, output in task.output_type.items() if output.is_required}
    if kind is None or not (task.output_type.keys() & OUTPUTS[kind] and needed <= set(OUTPUTS[kind])):
        raise InputError(
            f"{target.target_id!r} cannot be forecast: it is of {target.target_units or 'unknown units'}, as "
            f"{' or '.join(task.output_type)}. Choose a target of new counts by week, or of their peak."
        )
    return kind


def _only_values(task: ModelTask, target: HubTarget, rules: HubRound) -> dict[str, Value]:
    found: dict[str, Value] = dict(target.target_keys or {})
    for column, choices in task.task_ids.items():
        if choices.all and column not in (*found, rules.round_id, "horizon", "location", *ENDS):
            if len(only := choices.required or choices.all) > 1:
                raise InputError(
                    f"The hub asks for forecasts by {column}, and ours are of a region's totals. "
                    "Run each with --where and no --hub-config, and join their forecasts.csv."
                )
            found[column] = only[0]
    return found


def _weeks(
    task: ModelTask, zero: pd.Timestamp, reference: pd.Timestamp, most: int, warnings: list[str]
) -> dict[int, pd.Timestamp]:
    """Return the end of each horizon to be sent. Weeks that the data have are sent only if they are required."""
    ends = [day for name in ENDS for day in dates_in(task.allowed(name), name)]
    required, weeks = task.task_ids["horizon"].required, {}
    for horizon in sorted(map(int, task.allowed("horizon"))):
        end = zero + horizon * WEEK
        if horizon in required or (end > reference and (end in ends or not ends)):
            weeks[horizon] = end
    if beyond := [horizon for horizon, end in weeks.items() if end > reference + most * WEEK]:
        which, remedy = listed(map(str, beyond)), f"Add --horizon {(max(weeks.values()) - reference) // WEEK}"
        if set(beyond) & set(required):
            raise InputError(f"The hub's horizons {which} are beyond the forecast, and it requires some. {remedy}.")
        warnings.append(f"The hub's file lacks the optional horizons {which}. {remedy} to have them.")
    return {horizon: end for horizon, end in weeks.items() if horizon not in beyond}


def _season(
    rules: HubRound, target: HubTarget, kind: Kind, date: pd.Timestamp, last: pd.Timestamp
) -> pd.DatetimeIndex | None:
    """Return the weeks of the round's target for the peak's date, if they are of this round's season."""
    for task, each in rules.targets():
        if each.target_type == "date" and "pmf" in task.output_type and (kind != "peak_week" or each == target):
            ends = pd.DatetimeIndex(dates_in(task.output_type["pmf"].ids.all, each.target_id))
            if (
                len(ends)
                and ends[0] - _EARLIEST <= date <= ends[-1] + WEEK
                and set(ends.day_of_week) == {last.day_of_week}
            ):
                return ends
    if kind == "peak_week":
        raise InputError(
            f"The weeks that the hub allows for {target.target_id!r} are not those of the season of {date.date()}. "
            "Give that season's rules, or leave this target out."
        )
    return None


def _locations(task: ModelTask, regions: list[str], codes: Mapping[str, str], warnings: list[str]) -> dict[str, Value]:
    if not (allowed := {str(code): code for code in task.allowed("location")}):
        if len(regions) > 1:
            raise InputError("The hub is of one place, and the data have several. Choose one with --region.")
        return dict.fromkeys(regions, NA)
    found = {region: allowed[code] for code, region in regions_by_code(allowed, regions, codes).items()}
    remedy = "Give the hub's table of location and location_name with --locations."
    if not found:
        raise InputError(
            f"None of the regions ({listed(regions)}) is a location of the hub ({listed(allowed)}). {remedy}"
        )
    if lacking := [str(code) for code in task.task_ids["location"].required if code not in found.values()]:
        raise InputError(f"The hub requires {listed(lacking)}, which the data lack or call otherwise. {remedy}")
    if others := [region for region in regions if region not in found]:
        warnings.append(f"The hub has no location for {listed(others)}, so its file leaves them out.")
    return found


def _series(target: HubTarget, series: Sequence[str], warnings: list[str]) -> str:
    if name := named_in(target.target_id, series) or named_in(target.target_name, series):
        return name
    if len(series) > 1 or not may_be(target.target_id, series[0]):
        raise InputError(
            f"It is not clear which series is {target.target_id!r}: the data have {listed(series)}. "
            "Choose one of several with --series, or name it for what it counts, as in --column new_admissions=HEADER."
        )
    warnings.append(f"The data's {series[0]} is sent as {target.target_id!r}. Check that it counts the same thing.")
    return series[0]
