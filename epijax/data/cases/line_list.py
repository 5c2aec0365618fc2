"""A table with a row for each case: the dates to count by, and what must never leave it.

No note on it quotes a cell that could tell who a case is. A row is named by its line.
"""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pyarrow

from epijax._errors import InputError
from epijax._time import stamp
from epijax._wording import counted, listed
from epijax.data.columns import vocabulary
from epijax.data.columns.headers import TIME_WORDS, first_of, found_headers, has_word, quantity_of, words
from epijax.data.columns.measures import Measure
from epijax.data.columns.roles import Roles, free_columns, given_columns, group_columns, region_columns
from epijax.data.formats.cells import coded, is_missing, sample, spread_rows
from epijax.data.reading import Reading, Unsettled
from epijax.data.schema import Grid, Note, warning
from epijax.data.series import CASES, KNOWN, REPORT_DATE, ROLE_KEYS, TIME_KEYS, named_by
from epijax.data.time.moments import day_on_the_clock
from epijax.data.time.time_columns import TimeColumns, forms_in, time_columns, usual_form

_OF_DATES = ("date", "no year")
_ROWS_JUDGED, _MOST_NAMED = 2000, 5
_MOSTLY_UNIQUE = 0.6  # of the rows: such a column tells people apart, and not groups
_NEARLY_ALL = 0.95
_OF_A_PERSON = vocabulary.PERSONAL_WORDS - {"name", "id", "nombre", "nome", "nom"}
_OF_A_GROUP = (
    vocabulary.PATHOGEN_WORDS
    | {word for names in vocabulary.LEVELS.values() for name in names for word in name.split()}
    | {"hospital", "facility", "school", "site", "zone", "group", "ward", "city"}
) - {"name", "nome"}


def is_personal(header: str) -> bool:
    """Return whether a header is of something that tells who a person is. `district_name` is not."""
    is_named = has_word(header, vocabulary.PERSONAL_WORDS) and not has_word(header, _OF_A_GROUP)
    return has_word(header, _OF_A_PERSON) or is_named or words(header) in vocabulary.ID


def _tells_people_apart(grid: Grid, position: int, least: int) -> bool:
    cells = (grid.cells if grid.whole is None else grid.whole).iloc[:_ROWS_JUDGED, position]
    return len(cells) >= least and cells.nunique() > _MOSTLY_UNIQUE * len(cells)


def seems_one(grid: Grid) -> bool:
    """Return whether the rows seem to be people: they have dates, their own identifier or name, and no counts."""
    free = free_columns(grid, ())
    has_people = any(is_personal(grid.headers[at]) and _tells_people_apart(grid, at, 1) for at in free)
    about = [header for header in free.values() if has_word(header, vocabulary.PARTS_OF_PEOPLE | {"outcome"})]
    has_counts = any(
        header in (*filter(None, vocabulary.VALUE), "counts", "total") and _has_counts(grid, at, 0)
        for at, header in free.items()
    ) or any(_has_counts(grid, at, 1) for at, header in free.items() if quantity_of(header) in KNOWN)
    has_onsets = any(has_word(header, vocabulary.ONSET_WORDS) for header in free.values())
    is_plain = first_of(free, vocabulary.ID[:1]) is not None or bool(about) or has_onsets
    return not has_counts and ((has_people and is_plain) or (has_onsets and bool(about)))


def _has_counts(grid: Grid, position: int, above: int) -> bool:
    """Return whether a column has a number over `above`. A line list may have a 0 or 1 under `died`, or a date."""
    numbers = [text for text in sample(grid.column(position)) if re.fullmatch(r"[\d.,]+", text)]
    return not has_word(grid.headers[position], TIME_WORDS) and any(
        int(re.sub(r"\D", "", text) or 0) > above for text in numbers
    )


def check_options(grid: Grid) -> None:
    reading = grid.reading
    for position in found_headers(grid, (*reading.where, *reading.by, *reading.columns.values())):
        header, is_time = grid.headers[position], usual_form(sample(grid.column(position))) in _OF_DATES
        if is_personal(header) or (not is_time and _tells_people_apart(grid, position, 20)):
            raise InputError(
                f"{grid.naming(position)} seems to identify people, and would be written to the results. "
                "Choose a coarser column, such as a district or an age group."
            )


def roles_of(grid: Grid, wants_parts: bool) -> tuple[list[Roles], list[Note]]:
    """Return the roles for each series, and notes. `wants_parts` keeps the smaller regions that some rows lack."""
    given = given_columns(grid)
    free = {
        at: header for at, header in free_columns(grid, given.values()).items() if not is_personal(grid.headers[at])
    }
    vague = [
        at for at, header in free.items() if header in vocabulary.VAGUE_PLACES and _tells_people_apart(grid, at, 2)
    ]
    levels = region_columns(grid, given, {at: header for at, header in free.items() if at not in vague})
    if not wants_parts:
        whole = [not any(map(is_missing, grid.coded(at).texts)) for at in levels[1:]]
        levels = levels[: 1 + [*whole, False].index(False)]
    dates = {_series_of(key): TimeColumns({"date": at}) for key, at in given.items() if key not in ROLE_KEYS}
    stated, notes = {key: at for key, at in given.items() if key in TIME_KEYS}, list[Note]()
    if CASES not in dates:
        time, notes = (time_columns(grid, stated, free), []) if stated else _usual_time(grid, free)
        dates = ({CASES: time} if time else {}) | dates
    if not dates:
        raise Unsettled(f"{grid.name}: no date column was recognised. Name it with --column date=HEADER.")
    common = Roles(None, given.get("as_of"), levels, (), group_columns(grid))
    measures = {name: (Measure(name, (), "new", is_sure=True),) for name in dates}
    return [replace(common, time=time, measures=measures[name]) for name, time in dates.items()], notes


def report_column(grid: Grid, roles: Roles) -> int | None:
    """Return the column of the date on which each case became known, if cases are counted by an earlier one."""
    if REPORT_DATE in (given := given_columns(grid)):
        return given[REPORT_DATE]
    dated, kinds = _dates_beside_onset(grid, roles), (vocabulary.REPORT_WORDS, vocabulary.FOUND_WORDS)
    return next((at for kind in kinds for at, header in dated.items() if has_word(header, kind)), None)


def admission_or_sample_column(grid: Grid, roles: Roles) -> int | None:
    """Return the date of admission or of a sample, if nearly every row has one: then no case is listed before it."""
    onsets = roles.time.positions.values() if roles.time else ()
    for at, header in _dates_beside_onset(grid, roles).items():
        if has_word(header, vocabulary.SOON_AFTER_ONSET):
            filled = [_filled(grid, each) for each in (at, *onsets)]
            if filled[0] >= _NEARLY_ALL * max(filled):
                return at
    return None


def _dates_beside_onset(grid: Grid, roles: Roles) -> dict[int, str]:
    """Return the headers of the unused dates that are of no outcome, or none unless cases are counted by onset."""
    counted_by = roles.time.positions.values() if roles.time else ()
    if not any(has_word(grid.headers[at], vocabulary.ONSET_WORDS) for at in counted_by):
        return {}
    free = free_columns(grid, {*given_columns(grid).values(), *counted_by})
    return {
        at: free[at]
        for at, form in forms_in(grid, free).items()
        if form == "date" and not has_word(free[at], vocabulary.OUTCOME_WORDS)
    }


def _series_of(key: str) -> str:
    name, counting = named_by(key) or (key, "level")
    if counting not in ("new", "unknown"):
        raise InputError(
            f"A line list gives counts of events, and --column {key} is not one. "
            "Name a column of dates to count by, as in --column deaths=date_of_death."
        )
    return name


def _usual_time(grid: Grid, free: dict[int, str]) -> tuple[TimeColumns | None, list[Note]]:
    """Choose the one date that counts all rows: onset, unless most lack it, or else the first date of being found."""
    dated = [at for at, form in forms_in(grid, free).items() if form in _OF_DATES]
    dated = [at for at in dated if has_word(free[at], TIME_WORDS | vocabulary.ONSET_WORDS)] or dated
    if not dated or grid.reading.weeks:
        return time_columns(grid, {}, free), []
    filled = {at: _filled(grid, at) for at in dated}

    def rank(at: int) -> tuple[bool, ...]:
        is_late = has_word(free[at], vocabulary.OUTCOME_WORDS)
        return is_late, 2 * filled[at] < max(filled.values()), not has_word(free[at], vocabulary.ONSET_WORDS)

    first, *others = sorted(dated, key=rank)
    doubt = warning(
        f"{grid.name}: cases were counted by {grid.headers[first]!r}. It also has the dates "
        f"{listed([repr(grid.headers[at]) for at in others] or [''])}: choose with --column date=HEADER."
    )
    return TimeColumns({"date": first}), [doubt] if others else []


def _filled(grid: Grid, position: int) -> int:
    cells = coded(spread_rows(grid.column(position)))
    return int(cells.rows_with(not is_missing(text) for text in cells.texts).sum())


def about_repeats(grid: Grid) -> list[Note]:
    position = first_of(free_columns(grid, ()), vocabulary.ID)
    if position is None or not (repeats := _repeats(grid.column(position))):
        return []
    text = f"{grid.name}: {counted(repeats, 'row')} repeat an earlier row's identifier, and were counted too."
    return [warning(f"{text} If they are the same cases, remove them from the file.")]


def naming_rows(grid: Grid, rows: np.ndarray, dates: np.ndarray | None = None) -> str:
    """Name some of the file's rows by their numbers, and with their `dates`, as in "lines 4 and 9"."""
    first = np.flatnonzero(rows)[:_MOST_NAMED]
    names = list(map(str, grid.lines.numbers(first)))
    if dates is not None:
        names = [f"{name} ({stamp(day)})" for name, day in zip(names, dates[first], strict=True)]
    if more := int(rows.sum()) - len(first):
        names.append(f"{more:,} more")
    return f"{grid.lines.noun}{'s' if len(names) > 1 else ''} {listed(names)}"


def _repeats(identifiers: pd.Series) -> int:
    is_given = identifiers.notna() & (identifiers != "")
    given = identifiers if is_given.all() else identifiers[is_given]
    if isinstance(given.dtype, pd.ArrowDtype):
        with suppress(pyarrow.ArrowInvalid):  # numbers sort far quicker than texts are hashed
            numbers = np.sort(pyarrow.array(given).cast("int64").to_numpy(), kind="stable")
            return int(np.count_nonzero(numbers[1:] == numbers[:-1]))
    return len(given) - given.nunique()


def as_one(grid: Grid) -> Grid:
    """Return a table that was not said to be a line list, set to be read as one, with a warning that says so."""
    text = f"{grid.name} has no column of counts, so each row was counted as one case. Confirm that with --line-list."
    return replace(grid, reading=grid.reading.joined(Reading(line_list=True))).noting(warning(text))


def about_dates(grid: Grid, name: str, by: str, dates: np.ndarray, lacking: int) -> list[Note]:
    """Return notes on rows with no date, and on a long pause. `dates` are the distinct ones under `by`, in order."""
    notes = []
    if lacking:
        text = f"{grid.name}: {lacking:,} of {counted(len(grid.cells), 'row')} have no date under {by}"
        notes.append(Note(f"{text}, and are left out of {name}.", is_warning=name == CASES))
    pauses = np.diff(dates).astype(int)
    if name == CASES and len(dates) > 2 and pauses.max() > max(120, 2 * (pauses.sum() - pauses.max())):
        pause = f"{pauses.max():,} days after {stamp(dates[pauses.argmax()])}"
        text = f"{grid.name}: the dates under {by} have a pause of {pause}"
        notes.append(warning(f"{text}, so some may be mistyped. Correct them, or give --start and --until."))
    return notes


def quiet_end(grid: Grid, dates: np.ndarray, until: date | int | None) -> tuple[list[np.datetime64], list[Note]]:
    """Return `until` as a day with no case if --absent zero says so, or else a warning that the data end earlier.

    A list has no row for the days since its last case, so only its user can say that they had none.
    """
    if not grid.reading.line_list or until is None or not len(dates):
        return [], []
    if (last := day_on_the_clock(until, dates[0])) <= dates[-1]:
        return [], []
    if grid.reading.absent == "zero":
        return [last], []
    text = f"{grid.name}: the data end with the last case, on {stamp(dates[-1])}."
    return [], [warning(f"{text} If there was no case from then to {stamp(last)}, add --absent zero.")]
