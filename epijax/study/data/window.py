"""The days that a study covers, with the data's faults treated."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd

from epijax._errors import InputError, TooLittleDataError
from epijax._time import UNIT_DAYS, Numbered, stamp, unit_of
from epijax._wording import amount, counted, percent
from epijax.data.artefacts.faults import STALLED_DAYS
from epijax.data.artefacts.treatment import treated
from epijax.data.daily.observed import Later, Observed, last_reports, observed_from
from epijax.data.reading import quoted
from epijax.data.series import KNOWN
from epijax.data.time.moments import on_the_clock
from epijax.data.vintages.completeness import shortfall
from epijax.model.units import days_in
from epijax.study.data.wanted import series_use
from epijax.study.files.file import Study
from epijax.study.files.schema import MOST_DAYS, StudySpec

CUT_SHORT = "looks cut short"
AT_YEAR_END = "The counts end at the turn of the year"
_HOLIDAYS_FROM, _HOLIDAYS_TO = (12, 24), (1, 6)
_UNDATED_START = date(2020, 1, 1)


def window(study: Study, table: pd.DataFrame | None, notes: list[str], *, is_simulated: bool = False) -> Observed:
    """Return the data up to the last count, with the covariates that run past it beside them."""
    spec, start = study.spec, study.spec.data.start
    unit = getattr(study.model or spec.model, "rates_per", None)
    if table is None:
        if isinstance(start, int):
            start = on_the_clock(start, Numbered(unit or "day", 0).carried())
        if not isinstance(start, date):
            notes.append(f"With no data and no date to start on, day 0 is dated {_UNDATED_START}.")
        return Observed(start if isinstance(start, date) else _UNDATED_START, {}, unit_days=days_in(unit))

    use, last_days = series_use(study), last_reports(table)
    end = _last_day(study, last_days, use.counts_among(last_days))

    # Those under [with] are among the run's own parameters when it is opened again, and must be treated alike.
    entries = [
        *spec.parameters.values(),
        *(e for part in (spec.with_ or {}).values() for e in part.parameters.values()),
    ]

    def prepared(observed: Observed, group: str) -> Observed:
        observed = observed.ending(end) if end and end < observed.last else observed
        # A day of heavy rain or of many doses is no backlog.
        drivers = {name for entry in entries if entry.data for name in _read_by(entry.data, observed)}
        done: list[str] = []
        unreported = {name for name, values in observed.series.items() if np.isnan(values).all()}
        observed = treated(observed, done, drivers - KNOWN.keys() | unreported, **spec.faults.model_dump())
        notes.extend(f"{group}: {note}" if group else note for note in done)
        return replace(observed, unit_days=days_in(unit))

    observed = observed_from(table, prepared)
    if isinstance(start, str):
        with study.at("data", "start"):
            rule, applies = start, set(observed.read_by(start)) <= set(observed.series)
            start = _first_day_of(rule, observed) if applies else observed.first
        why = f"on which {rule}" if applies and start != observed.first else "of the data"
        notes.append(f"The study starts on {stamp(start)}, the first day {why}.")
    first = observed.first if start is None else on_the_clock(start, observed.first)
    last = observed.last
    if not 0 < (last - first).days <= MOST_DAYS:
        raise TooLittleDataError(
            f"The study starts on {stamp(first)} and the data end on {stamp(last)}. Change --start or --until, "
            f"to cover from 1 to {MOST_DAYS:,} days."
        )
    observed = observed.starting(first)
    if end is None and is_simulated:  # covariates alone have no past
        observed = observed.ending(first)
    free_to_run = use.covariates if use.planned is None or end is None else use.planned
    if ahead := {name: day for name, day in last_days.items() if name in free_to_run and day > observed.last}:
        return replace(observed, later=Later(observed_from(table).starting(first), ahead))
    return observed


def _last_day(study: Study, last_days: Mapping[str, date], counts: Sequence[str]) -> date | None:
    """Return the last day of data, if counts or the study tell it."""
    stated, newest = study.spec.data.until, max(last_days.values(), default=None)
    until = None if stated is None or newest is None else on_the_clock(stated, newest)
    # A run's own study states its last day. Up to release 0.2.0, that was the last of any series.
    if until and newest and (until == newest or not counts):
        return min(until, newest)
    return max((last_days[name] for name in counts), default=None)


def _read_by(text: str, observed: Observed) -> list[str]:
    try:
        return observed.read_by(text)
    except InputError:  # it is told with its line when the parameter is resolved
        return []


def _first_day_of(rule: str, observed: Observed) -> date:
    if not observed.read_by(rule):
        raise InputError(f'{rule!r} is neither a date, as in 2020-03-01, nor a rule, as in "confirmed >= 100".')
    # Suppressed reports may all be 0, so the rule is first tried on what is certain.
    met = np.flatnonzero(observed.least.daily(rule, {}) > 0)
    met = met if met.size else np.flatnonzero(observed.daily(rule, {}) > 0)
    if not met.size:
        name = observed.read_by(rule)[0]
        most = np.nan_to_num(observed.daily(name, {})).max(initial=0)
        raise TooLittleDataError(
            f"There are too few cases for the study to start on any day: {name} never rises above {amount(most)}. "
            "Give more data, or a first day with --start.",
            rule,
        )
    return observed.first + timedelta(int(met[0]))


def days_ahead(spec: StudySpec, observed: Observed) -> int:
    """Return the days to project. Where time is numbered, a projection ends with a whole week or year."""
    length = UNIT_DAYS[unit_of(observed.start) or "day"]
    return round(round(spec.ahead / length) * length) or spec.ahead


def about_gaps(observed: Observed, is_least_squares: bool) -> list[str]:
    effect = "That is in the totals shown"
    if is_least_squares:
        effect += ", and in those that least squares fits; --method likelihood leaves those days out of the fit"
    return [
        f"The running total of {name} rises over the {counted(days, 'day')} with no count as it does on either side. "
        f"{effect}."
        for name in observed.gaps
        if (days := int(observed.uncovered(name).sum()))
    ]


def quiet_days(observed: Observed, name: str) -> int:
    """Count the days for which a running total has stood still at its end."""
    total = observed.most.daily(name, {})
    known = np.flatnonzero(np.isfinite(total))
    return int(known[-1] - known[np.argmax(total[known] == total[known[-1]])])


def about_silence(observed: Observed, name: str) -> list[str]:
    if (days := quiet_days(observed, name)) < STALLED_DAYS:
        return []
    return [
        f"There has been nothing new in {name} for {counted(days, 'day')}. The model cannot die out, so Rt in those "
        "days and the upper end of any projection come from its prior, and are no sign of a return. "
        "For the chance that it is over, add --stochastic."
    ]


def about_the_end(observed: Observed, fitted: list[str], corrected: list[str]) -> list[str]:
    """Warn of the series that look cut short, and were not corrected."""
    warnings = []
    for name in (name for name in fitted if name not in corrected):
        ends = (observed.least, observed.most) if name in observed.slack else ()
        if (short := shortfall(total := observed.daily(name, {}))) and all(shortfall(e.daily(name, {})) for e in ends):
            days, share = short
            until = observed.start + timedelta(int(np.flatnonzero(np.isfinite(total))[-1]) - days)
            warnings.append(
                f"The end of {name} {CUT_SHORT}: in the last {counted(days, 'day')} it has {percent(share)} of "
                "what its trend would give. If reports are still to come, the outbreak is not falling as it seems to. "
                f"Leave those days out with --until {quoted(stamp(until))}. Forecasts and `outbreak` can correct them "
                "instead, given earlier versions of the counts (a column as_of), or a line list with dates of onset "
                "and report."
            )
    return warnings


def about_the_year_end(last: date) -> list[str]:
    """Warn of the one dip that no count can tell from a real fall, but the calendar can."""
    if unit_of(last) or _HOLIDAYS_TO < (last.month, last.day) < _HOLIDAYS_FROM:
        return []
    eve = date(last.year - (last.month == 1), *_HOLIDAYS_FROM) - timedelta(1)
    return [
        f"{AT_YEAR_END}, when in many countries fewer people seek care and reports are late. That looks like a "
        f"fall, and then like a rise. For the trend before the holidays, add --until {eve}."
    ]
