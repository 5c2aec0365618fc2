"""A line list to the rows that are cases, and to each series' dates that can be right."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from functools import cache
from typing import NamedTuple

import numpy as np

from epijax._errors import InputError
from epijax._time import NO_DATE, unit_of
from epijax._wording import counted
from epijax.data.cases import case_outcomes, line_list
from epijax.data.cases.case_outcomes import FATES, CaseOutcomes, Fate
from epijax.data.cases.checked_dates import Checker, Column
from epijax.data.cases.known_then import is_later, known_then
from epijax.data.cases.ruled_out import Marks, marks_in
from epijax.data.cases.slips import span_of
from epijax.data.columns import vocabulary
from epijax.data.columns.data_rows import data_rows
from epijax.data.columns.headers import TIME_WORDS, has_word
from epijax.data.columns.roles import Roles, given_columns
from epijax.data.formats.cells import is_missing, sample
from epijax.data.ledger.entries import OTHER_REGION, Entry
from epijax.data.reading import quoted
from epijax.data.schema import Events, Grid, Note, warning
from epijax.data.series import CASES, DEATHS, OUTCOME, REPORT_DATE
from epijax.data.time.moments import on_the_clock
from epijax.data.time.time_columns import TimeColumns, usual_form
from epijax.data.time.times import read_times
from epijax.data.time.years import series_codes

_OF_CORROBORATING_DATES = vocabulary.REPORT_WORDS | vocabulary.FOUND_WORDS | vocabulary.SOON_AFTER_ONSET
_NOT_A_CASE = Entry("left out", "marked as not a case")
_WRONG_DATE = Entry("left out", "a date that cannot be right")


class Screened(NamedTuple):
    grid: Grid
    series: list[tuple[Roles, Events]]  # the cases come first
    reported: np.ndarray | None  # each row's date of report


def screened(listed: Grid, wants_parts: bool, window: Sequence[date | int | None]) -> Screened:
    """Return a line list's cases, and each series' dates that can be right.

    The whole file is judged, so that a row that --where passes over cannot stretch the series either. A lone date is
    believed if it is the --start or --until of the `window`.
    """
    marks = list(marks_in(listed))
    grid = _cases_alone(listed, marks)
    every, notes = line_list.roles_of(grid, wants_parts)
    roles = {each.measures[0].name: each for each in sorted(every, key=lambda each: each.measures[0].name != CASES)}
    if OUTCOME in given_columns(grid) and not roles.keys() & FATES.keys():
        raise InputError(f"--column {OUTCOME} says whose dates are deaths. Name the dates with --column deaths=HEADER.")
    notes += [*line_list.about_repeats(grid), *_about_marks(listed, marks, every[0])]
    grid = known_then(data_rows(grid, every[0]), every[0])
    try:
        read = {name: _column(grid, each) for name, each in roles.items()}
    except InputError:
        if grid.whole is None:
            raise
        grid = grid.without(~grid.chosen, OTHER_REGION)  # a fault in a row that was not asked for refuses nothing
        read = {name: _column(grid, each) for name, each in roles.items()}
    _check_dated(grid, read)
    (first, cases), *_ = read.items()
    columns, outcomes = dict(read), dict[str, CaseOutcomes | None]()
    for name in (name for name in read if name in FATES):
        outcomes[name] = case_outcomes.outcomes_of(grid, name, read[name])
        columns[name], said = case_outcomes.of_that_fate(grid, name, read[name], outcomes[name])
        notes += said
        if found := outcomes[name]:
            grid = grid.using(found.position, "outcome")
            outcomes[name] = found._replace(fates=np.where(is_later(grid, read[name].times), Fate.OPEN, found.fates))
    columns |= {name: columns[name].without(is_later(grid, read[name].times)) for name in read if name != first}

    checker = Checker(grid, _days_of(window, cases))
    is_out, columns = _checked(checker, roles[first], columns)
    notes += checker.notes
    if first == CASES and DEATHS in columns:
        columns[DEATHS], said = _with_every_death(grid, columns, outcomes[DEATHS], is_out)
        notes += said

    series, chosen = [], grid.chosen
    grid = grid.claiming(is_out[chosen], _WRONG_DATE)
    if REPORT_DATE in columns:
        grid = grid.using(columns[REPORT_DATE].position, "date of report")
    for name, each in roles.items():
        column = columns[name]
        events = Events(column.times, column.times) if name == first else _beside(columns[first], column)
        if grid.whole is not None:
            events = events.at(chosen)
        lacking = int(np.count_nonzero(~read[name].is_dated & ~column.is_dated & ~is_out & chosen))
        said = line_list.about_dates(grid, name, column.header, events.times.distinct, lacking)
        series.append((each, replace(events, notes=said)))
    reported = columns[REPORT_DATE].times.dates[chosen] if REPORT_DATE in columns else None
    return Screened(grid.noting(*notes), series, reported)


def _days_of(window: Sequence[date | int | None], cases: Column) -> list[float]:
    moments = [on_the_clock(day, like) for day in window if day is not None for like in cases.times.distinct[:1]]
    return np.array(moments, "datetime64[D]").astype(float).tolist()


def _cases_alone(grid: Grid, marks: Sequence[Marks]) -> Grid:
    if not (plain := [each for each in marks if each.is_plain]):
        return grid
    rest = grid.without(np.any([each.rows for each in plain], axis=0), _NOT_A_CASE)
    for each in plain:
        rest = rest.using(each.position, "marks of rows that are no case")
    if rest.cells.empty:
        header = grid.headers[plain[0].position]
        raise InputError(
            f"{grid.naming(plain[0].position)} marks every row as not a case. To keep them, add --sum {quoted(header)}."
        )
    return rest


def _about_marks(grid: Grid, marks: Sequence[Marks], roles: Roles) -> Iterator[Note]:
    is_left = grid.chosen
    for position, marked, is_plain in sorted(marks, key=lambda each: not each.is_plain):
        if not (rows := marked & is_left).any():
            continue
        header, some = quoted(grid.headers[position]), counted(int(rows.sum()), "row")
        dates = grid.file.coded(next(iter(roles.time.positions.values() if roles.time else [position])))
        is_dated = bool(np.any(rows & ~dates.rows_with(map(is_missing, dates.texts))))  # or else they change nothing
        if is_plain:
            is_left = is_left & ~marked
            text = f"{grid.naming(position)}: left out {some} marked as not a case."
            yield Note(f"{text} To keep every row add --sum {header}, or choose with --where.", is_warning=is_dated)
        elif is_dated:
            text = f"{grid.naming(position)} may rule out {some}, which were counted."
            yield warning(f"{text} Name the values to keep with --where, or keep them all with --sum {header}.")


def _column(grid: Grid, roles: Roles) -> Column:
    time = roles.time or TimeColumns({})
    times = read_times(grid.file, time, lambda each: series_codes(each, (*roles.levels, *roles.by)))[0]
    positions = list(time.positions.values())
    return Column(" and ".join(repr(grid.headers[at]) for at in positions), times, positions[0])


def _check_dated(grid: Grid, columns: Mapping[str, Column]) -> None:
    """Refuse a further series that has no dates like those of the cases.

    An empty column means that nobody has died yet. One of words, or of 0 and 1, was named by mistake.
    """
    (_, cases), *others = columns.items()
    for name, column in others:
        has_words = not column.is_dated.any() and sample(grid.file.column(column.position))
        if has_words or not _are_comparable(cases, column):
            raise InputError(
                f"{grid.naming(column.position)} has no dates like those of {cases.header} to count {name} by. "
                "Name a column of dates. One that says who died is named with --column outcome=HEADER."
            )


def _other_columns(grid: Grid, roles: Roles, positions: Sequence[int]) -> list[Column]:
    """Return the columns of dates that no series is counted by. One that cannot be read is passed over."""
    found = []
    for position in positions:
        with suppress(InputError):
            if usual_form(sample(grid.file.column(position))) == "date":
                found.append(_column(grid, replace(roles, time=TimeColumns({"date": position}))))
    return found


def _checked(checker: Checker, roles: Roles, series: Mapping[str, Column]) -> tuple[np.ndarray, dict[str, Column]]:
    """Return the rows to leave out, and each series and the report dates without those rows or their wrong dates."""
    grid, (first, cases) = checker.grid, next(iter(series.items()))
    columns = dict(series)
    taken = {column.position for column in series.values()}
    free = {at: h for at, h in enumerate(grid.headers) if at not in taken and not line_list.is_personal(h)}
    unasked = {REPORT_DATE: line_list.report_column(grid, roles)}
    if DEATHS not in series:
        dated = (
            at for at, header in free.items() if has_word(header, TIME_WORDS) and case_outcomes.is_of_death(header)
        )
        unasked[DEATHS] = next(dated, None)
    for name, position in unasked.items():
        for column in _other_columns(grid, roles, [] if position is None else [position]):
            if _are_comparable(cases, column):
                columns[name] = column

    @cache
    def other_dates() -> list[Column]:
        reports = [columns[REPORT_DATE]] if REPORT_DATE in columns else []
        positions = [at for at, header in free.items() if has_word(header, _OF_CORROBORATING_DATES)]
        return reports + _other_columns(grid, roles, positions)

    is_out = checker.no_such_day(cases)
    for column in list(columns.values())[1:]:
        checker.no_such_day(column)
    later = [name for name in columns if name != first and name in (REPORT_DATE, *FATES)]
    if has_word(cases.header, vocabulary.ONSET_WORDS) or REPORT_DATE in columns:
        is_wrong, kept = checker.in_order(cases, [columns[name] for name in later], other_dates)
        columns |= dict(zip(later, kept, strict=True))
    else:
        is_wrong = checker.lone(cases, np.zeros(len(is_out), bool))
        onsets = _other_columns(grid, roles, [at for at, h in free.items() if has_word(h, vocabulary.ONSET_WORDS)][:1])
        for onset in onsets:
            columns |= {name: checker.after(onset, columns[name].without(is_wrong)) for name in later if name in series}
    columns = {name: column.without(is_wrong) for name, column in columns.items()}
    for name in (name for name in list(columns)[1:] if name in (*series, REPORT_DATE)):
        columns[name] = checker.near(columns[first], columns[name])
    if REPORT_DATE in columns:
        columns[REPORT_DATE] = checker.reported_in_time(columns[first], columns[REPORT_DATE])
    return is_out | is_wrong, {name: columns[name] for name in (*series, REPORT_DATE) if name in columns}


def _are_comparable(cases: Column, column: Column) -> bool:
    """Return whether two columns keep time in one way. Numbered days and dates do not."""
    return len({unit_of(day) for each in (cases, column) for day in each.times.distinct[:1]}) < 2


def _with_every_death(
    grid: Grid, columns: Mapping[str, Column], outcomes: CaseOutcomes | None, is_out: np.ndarray
) -> tuple[Column, list[Note]]:
    cases, deaths, notes = columns[CASES], columns[DEATHS], list[Note]()
    end = span_of(*(column.days for column in columns.values())).last
    if outcomes is not None:
        deaths, notes = case_outcomes.with_undated(grid, cases, deaths, (outcomes.fates == Fate.DIED) & ~is_out, end)
    return deaths, notes + case_outcomes.about_ratio(grid, cases, deaths, outcomes, end)


def _beside(cases: Column, column: Column) -> Events:
    """Return a further series' events, with a 0 for each case not in it, so that it has every region and group."""
    counts, whole = column.is_dated.astype(float), column.times
    if not column.is_dated.any():
        return Events(cases.times, cases.times, counts)
    rows = np.where(column.is_dated, np.arange(len(counts)), np.nanargmin(column.days))
    times = column.times.at(rows)
    times.dates[~column.is_dated & ~cases.is_dated] = NO_DATE
    if whole.days is None and cases.times.days is None and not column.is_weekly:  # a few dates do not show a rhythm
        whole = replace(whole, dates=np.union1d(whole.distinct, cases.times.distinct))
    return Events(times, whole, counts)
