"""Which column of a grid plays which role."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

from epijax._errors import InputError, suggest
from epijax.data.columns import vocabulary
from epijax.data.columns.headers import REGION_HEADERS, find_header, first_of, found_headers, quantity_of, words
from epijax.data.columns.measures import WHOLE_FILE, Measure, is_about, measures_of
from epijax.data.reading import Reading
from epijax.data.schema import Grid
from epijax.data.series import PERIOD, QUANTITIES, ROLE_KEYS, TIME_KEYS, TIME_UNIT, named_by
from epijax.data.time.periods import dated_headers, heads_a_period
from epijax.data.time.time_columns import TimeColumns, time_columns
from epijax.data.vintages.column import is_of_reports, vintage_column

_TAKEN_BY_TABLES = ("date", "start", "end", "region", "series", "kind", "value", "as_of", TIME_UNIT)


@dataclass(frozen=True)
class Roles:
    """Column positions by role."""

    time: TimeColumns | None
    as_of: int | None
    levels: tuple[int, ...]  # the region columns, from the top down
    measures: tuple[Measure, ...]
    by: tuple[int, ...] = ()

    @cached_property
    def taken(self) -> set[int]:
        times = self.time.positions.values() if self.time else ()
        measured = (column for measure in self.measures for column in (*measure.columns, measure.periods))
        return {at for at in (*times, self.as_of, *self.levels, *self.by, *measured) if at is not None}


def check_headers(reading: Reading, grids: list[Grid], parts: list[Grid]) -> None:
    """Refuse a header that an option names and no file has. `parts` are the grids once reshaped."""
    known = [header for grid in grids for header in grid.headers if header and not heads_a_period(header)]
    for flag, headers in {
        "--bands": reading.bands,
        "--where": reading.where,
        "--by": reading.by,
        "--sum": reading.sum,
    }.items():
        for header in headers:
            if all(find_header(grid, header) is None for grid in grids):
                raise InputError(f"No data file has the header {header!r} for {flag}. {suggest(header, known)}")
    for key, header in reading.columns.items():
        is_found = any(find_header(g, header) is not None or is_about(g, key, header) for g in (*grids, *parts))
        if header != WHOLE_FILE and not is_found:
            known += [part.subject for part in parts if part.subject]
            raise InputError(f"No data file has the header {header!r} for {key}. {suggest(header, known)}")


def recognise(grid: Grid, wanted: Collection[str] = ()) -> Roles:
    """Return each column's role. What is not found is left empty. `wanted` are the names that a study reads."""
    given, dated = given_columns(grid), dated_headers(grid.headers)
    spoken_for = {found[0] for key in given if (found := named_by(key))}
    for position, header in enumerate(grid.headers):  # `total_cases` is a study's own `cases`, if it has such a name
        if (found := named_by(header)) and found[0] in set(wanted) - {*QUANTITIES, *spoken_for} and quantity_of(header):
            given[header] = position
    free = free_columns(grid, {*given.values(), *dated})
    levels = region_columns(grid, given, free)
    as_of = vintage_column(grid, given, free, levels)
    free = {position: header for position, header in free.items() if position != as_of}
    time = time_columns(grid, {key: at for key, at in given.items() if key in TIME_KEYS}, free)
    if time and len(dated) > 1 and not given.keys() & set(TIME_KEYS) and not _is_plainly_named(grid, time):
        time = None  # a wide table may say when each row was updated
    taken = {as_of, *levels, *(time.positions.values() if time else ())}
    free = {position: header for position, header in free.items() if position not in taken}
    series = {key: at for key, at in given.items() if key not in ROLE_KEYS}
    is_by_report = as_of is not None and is_of_reports(grid, as_of)
    measures = measures_of(grid, series, free, time, dated, wanted, is_by_report=is_by_report)
    return Roles(time, as_of, levels, measures, group_columns(grid))


def _is_plainly_named(grid: Grid, time: TimeColumns) -> bool:
    return time.date is not None and words(grid.headers[time.date]) in vocabulary.DATE


def given_columns(grid: Grid) -> dict[str, int]:
    return {key: at for key, header in grid.reading.columns.items() if (at := find_header(grid, header)) is not None}


def free_columns(grid: Grid, taken: Collection[int]) -> dict[int, str]:
    """Return the headers, as words, of the columns that are not `taken` and have no other use."""
    taken = {*taken, *group_columns(grid), *found_headers(grid, grid.reading.sum)}
    free = {at: words(header) for at, header in enumerate(grid.headers) if at not in taken}
    return {at: header for at, header in free.items() if not grid.headers[at].startswith((PERIOD, TIME_UNIT))}


def group_columns(grid: Grid) -> tuple[int, ...]:
    """Return the columns of --by, but for that of the regions, which are kept apart anyway."""
    found = [at for at in dict.fromkeys(found_headers(grid, grid.reading.by)) if grid.headers[at] != "region"]
    for header in (grid.headers[position] for position in found):
        if header in _TAKEN_BY_TABLES or named_by(header) or header.startswith(PERIOD):
            raise InputError(f"--by {header!r} is the name of a column of the clean table. Rename it in the file.")
    return tuple(found)


def region_columns(grid: Grid, given: Mapping[str, int], free: Mapping[int, str]) -> tuple[int, ...]:
    if "region" in given:
        return (given["region"],)
    levels: list[int] = []
    for names in vocabulary.LEVELS.values():  # a departamento holds provincias, and lies in a región
        at = first_of({at: header for at, header in free.items() if at not in levels}, names)
        levels += [] if at is None else [at]
    if not levels and any(words(header) in REGION_HEADERS for header in grid.reading.sum):
        return ()
    if levels:
        return tuple(levels)
    if (code := first_of(free, vocabulary.REGION_CODES)) is not None:
        return (code,)
    small = first_of(free, vocabulary.SMALL_PLACES)
    return (small,) if small is not None and len(grid.coded(small).texts) > 1 else ()
