"""Readings that need evidence or a flag, since they would merge, drop or mislabel rows without a trace.

`places.subtotals` guards the sums of areas, and `columns.place_columns` the names of places in headers.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from epijax._errors import InputError
from epijax._time import DAY
from epijax._wording import counted, listed
from epijax.data.columns import vocabulary
from epijax.data.columns.contents import holds_dates, is_about_place, is_about_time, names_places
from epijax.data.columns.headers import found_headers, has_word
from epijax.data.columns.roles import Roles, given_columns
from epijax.data.formats.cells import count_of, is_missing, sample, varies_within
from epijax.data.formats.numbers import are_numbers
from epijax.data.places import names
from epijax.data.reading import Choice, Reading, Unsettled, quoted
from epijax.data.schema import Grid, Note, Times, warning
from epijax.data.series import TIME_KEYS
from epijax.data.time.dates import parse_dates
from epijax.data.time.periods import form_of
from epijax.data.time.time_columns import unit_named


def _ignored(grid: Grid, roles: Roles) -> Iterator[int]:
    """Yield the columns that have no role, and that the user has said nothing of."""
    spoken_for = {*roles.taken, *found_headers(grid, (*grid.reading.sum, *grid.reading.where))}
    return (position for position in range(len(grid.headers)) if position not in spoken_for)


def check_repeats(grid: Grid, roles: Roles, rows: np.ndarray, slots: np.ndarray) -> None:
    """Refuse rows of one slot that differ in a date or a place, since they are about to be taken for one."""
    for position in _ignored(grid, roles):
        is_time = is_about_time(grid, position)
        if not (is_time or is_about_place(grid, position)):
            continue
        if not varies_within(slots, grid.coded(position).codes[rows]):
            continue
        if not is_time:
            raise of_other_places(grid, position, "has different places in rows of one region and period")
        if not _is_updated_in_order(grid, position, rows, slots):
            raise of_other_times(grid, position)


def _is_updated_in_order(grid: Grid, position: int, rows: np.ndarray, slots: np.ndarray) -> bool:
    """Return whether the column says when a row was updated, and the row that is kept is always the latest."""
    if has_word(grid.headers[position], vocabulary.NOT_A_ROWS_TIME):
        with suppress(InputError):
            days = pd.Series(parse_dates(grid.column(position).iloc[rows], "", grid)[0].view(np.int64)).groupby(slots)
            return bool((days.last() == days.max()).all())
    return False


def of_other_times(grid: Grid, position: int) -> Unsettled:
    header = grid.headers[position]
    cause = f"{grid.naming(position)} has different times in rows of one region and period."
    if not holds_dates(grid, position):
        return Unsettled(f"{cause} Name the parts of the date with --column day=HEADER, month=HEADER and year=HEADER.")
    as_vintage, as_time = Reading({"as_of": header}), Reading({"date": header})
    choices = [Choice(as_vintage, f"{header!r} says when each row became known")]
    if not has_word(header, vocabulary.OF_A_VERSION):
        choices.append(Choice(as_time, f"{header!r} is the date to count by"))
    remedy = f"If it says when each row became known, add {as_vintage.flags()}. To count by it, add {as_time.flags()}."
    return Unsettled(f"{cause} {remedy}", *choices)


def of_other_places(grid: Grid, position: int, fault: str) -> Unsettled:
    header = grid.headers[position]
    return Unsettled(
        f"{grid.naming(position)} {fault}. If they are the regions, add --column {quoted(f'region={header}')}. "
        f"If they are parts of one, --sum {quoted(header)} adds them up.",
        Choice(Reading({"region": header}), f"{header!r} names the regions"),
    )


def check_one_place(grid: Grid, roles: Roles, regions: Sequence[str]) -> list[Note]:
    """Check that a table with no region column is of one place, and of the one asked for, as it is taken to be."""
    notes = []
    for position in () if roles.levels else _ignored(grid, roles):
        if not is_about_place(grid, position):
            continue
        places = [text for text in grid.coded(position).texts if not is_missing(text)]
        if len(places) > 1 and len(regions) < 2 and _are_in_turn(grid, roles, position):
            doubt = of_other_places(grid, position, f"has {listed(map(repr, places))}, whose rows make one series")
            if names_places(grid.headers[position]):
                raise doubt
            notes.append(warning(str(doubt)))  # it may be about each row, as `worst_hit_state` is
        if (
            len(places) == 1
            and not are_numbers(places)
            and (others := [r for r in regions if not names.readings(r) & names.readings(places[0])])
        ):
            text = f"{grid.naming(position)} says {places[0]!r}, but the file was taken to be of {others[0]!r}."
            notes.append(warning(f"{text} If that is another place, leave out --region."))
    return notes


def _are_in_turn(grid: Grid, roles: Roles, position: int) -> bool:
    """Return whether no two places share a date. If some do, the check on groups has the better message."""
    if roles.time is None:
        return False
    return not varies_within(grid.coded_together(roles.time.positions.values()), grid.coded(position).codes)


def check_numbered_time(grid: Grid, roles: Roles, times: Times) -> None:
    """Refuse a day or a week that is read as a bare number and runs against an ignored year or month."""
    if roles.time is None or len(roles.time.positions) != 1:
        return
    [(key, column)] = roles.time.positions.items()
    if key == "year" or given_columns(grid).keys() & set(TIME_KEYS) or grid.reading.year:
        return
    if not all(form_of(text) == "number" for text in sample(grid.column(column))):
        return
    for position in _ignored(grid, roles):
        unit = unit_named(grid.headers[position])
        is_larger = unit in ("year", "month") or (unit is None and is_about_time(grid, position))
        if not is_larger or len(sample(grid.column(position))) < 2:
            continue
        # If the number counts on through the calendar, each year's or month's rows lie together.
        codes = grid.coded(position).codes[np.argsort(times.dates, kind="stable")]
        if np.count_nonzero(np.diff(codes)) > max(count_of(codes), np.ptp(times.distinct).astype(int) / 27 + 1):
            raise Unsettled(
                f"{grid.naming(column)} would be read as a count of days or weeks, against "
                f"{grid.headers[position]!r}. Name the parts of the date with --column day=HEADER, month=HEADER and "
                "year=HEADER, or name this one alone to read it as a count."
            )


def check_dated(grid: Grid, roles: Roles, undated: int, rows: int) -> None:
    """Refuse a table in which most rows have no date, unless the user chose the column."""
    if roles.time and 2 * undated > rows > undated and not given_columns(grid).keys() & set(TIME_KEYS):
        key, position = next(iter(roles.time.positions.items()))
        raise InputError(
            f"{grid.naming(position)}: {undated:,} of {counted(rows, 'row')} have no date. Give each its own, as "
            f"after merged cells, or leave them out with --column {quoted(f'{key}={grid.headers[position]}')}."
        )


def check_dates_kept(grid: Grid, dates: np.ndarray, is_kept: np.ndarray, why: str, remedy: str) -> None:
    """Refuse the reader's own choice of rows if it loses most of the dates. `why` says what the other rows are."""
    if is_kept.all() or grid.reading.chooses_rows:
        return
    every, kept = (len(pd.unique(each[~np.isnat(each)].view(np.int64))) for each in (dates, dates[is_kept]))
    if 2 * kept < every:
        cause = f"only {kept:,} of its {counted(every, 'date')} would be read, as the other rows {why}"
        raise InputError(f"{grid.name}: {cause}. {remedy}")


def check_known_after(grid: Grid, position: int, times: Times, vintages: np.ndarray) -> None:
    """Refuse vintages that are earlier than the dates of most rows, since each is cut at its own date."""
    step = np.diff(times.distinct).min() if len(times.distinct) > 1 else DAY
    begun = times.starts if times.days is not None else times.dates - step + DAY  # a running week may be reported
    if 2 * np.count_nonzero(vintages < begun) > len(vintages):
        raise InputError(
            f"{grid.naming(position)} is earlier than the dates of most rows, so it cannot say when they became known. "
            "Name the two with --column date=HEADER and --column as_of=HEADER, or choose rows with --where."
        )
