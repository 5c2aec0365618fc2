"""One table's cells to its panels, each with a row for each place and a running total or a level by date."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np

from epijax._errors import InputError
from epijax._time import DAY
from epijax._wording import listed
from epijax.data.cases import line_list
from epijax.data.cases.screening import Screened, screened
from epijax.data.columns.contents import why_no_counts
from epijax.data.columns.data_rows import data_rows, without_filler
from epijax.data.columns.headers import TIME_WORDS, has_word, quantity_of
from epijax.data.columns.measures import seeming
from epijax.data.columns.reshape import reshaped
from epijax.data.columns.roles import Roles, free_columns, recognise
from epijax.data.groups.bands import banded, rank_of
from epijax.data.groups.strata import filtered
from epijax.data.groups.sums import by_group
from epijax.data.ledger import checks
from epijax.data.ledger.entries import OTHER_REGION
from epijax.data.panels.counting import across_years, added_up, with_counting
from epijax.data.panels.layout import LaidOut, lay_out
from epijax.data.panels.suppressed import with_widths
from epijax.data.places.asked import column_naming
from epijax.data.places.placement import Placement, place_rows
from epijax.data.places.selection import rows_within
from epijax.data.reading import Unsettled
from epijax.data.request import Request
from epijax.data.schema import Events, Grid, Note, Panel, warning
from epijax.data.series import CASES, KNOWN, POPULATION, Counting, named_by
from epijax.data.time.absent import with_zeros
from epijax.data.time.cadence import with_periods


class Read(NamedTuple):
    panels: list[Panel]
    obeyed: frozenset[str]  # the options of time that had a say
    counting: dict[str, Counting]  # how each series was found to count: "unknown" if that is in doubt


class UnrecognisedError(InputError):
    """The error for a table among whose columns no time or no series was found."""


def parts_of(grid: Grid, request: Request) -> list[Grid]:
    """Return the rows asked for, in tables that each have a column for each series."""
    grid = without_filler(grid)
    if grid.cells.empty:
        raise InputError(f"{grid.name} has no rows. Give a table with a header row and data.")
    if not grid.reading.line_list and line_list.seems_one(grid) and not _names_counts(grid, request):
        grid = line_list.as_one(grid)
    if grid.reading.line_list and _has_population_alone(grid):
        grid = replace(grid, reading=replace(grid.reading, line_list=False))
    grid = banded(grid)
    if grid.reading.line_list:
        line_list.check_options(grid)
    return reshaped(filtered(grid), request)


def _names_counts(grid: Grid, request: Request) -> bool:
    """Return whether a user, a study or a header names a series that is no mere mark on a case."""
    measures = recognise(replace(grid, cells=grid.cells.iloc[:200]), request.wanted).measures
    return any(
        m.name != POPULATION and (m.is_sure or m.counting in ("new", "total") or m.name not in KNOWN) for m in measures
    ) or any(map(named_by, grid.reading.columns))


def _has_series(roles: Roles) -> bool:
    return any(measure.name != POPULATION for measure in roles.measures)


def _has_population_alone(grid: Grid) -> bool:
    """Return whether a table has populations and no time or series. Such a table may go with a line list."""
    if POPULATION not in (*map(quantity_of, grid.headers), *grid.reading.columns):
        return False
    roles = recognise(replace(grid, cells=grid.cells.iloc[:200]))
    return roles.time is None and [measure.name for measure in roles.measures] == [POPULATION]


def read_parts(parts: Sequence[Grid], request: Request) -> Read:
    found, faults = [], []
    for grid in parts:
        if grid.reading.line_list:
            found += _read_line_list(screened_list(grid, request), request)
            continue
        roles, notes = _roles(grid, request)
        roles = replace(roles, measures=tuple(m for m in roles.measures if m.name in (request.only or [m.name])))
        try:
            found += [_within_regions(data_rows(grid.noting(*notes), roles), roles, request)] if roles.measures else []
        except InputError as error:
            is_extra = all(measure.is_extra or measure.name == POPULATION for measure in roles.measures)
            is_shown = grid.reading.chooses_rows and not isinstance(error, Unsettled)
            if len(parts) == 1 or not is_extra or is_shown:
                raise
            faults.append(error)  # a series that nobody asked for refuses no other
    if faults and not found:
        raise faults[0]
    unread = [warning(f"A series was not read. {error}") for error in faults]
    panels = [panel.noting(unread) for each in found for panel in each.panels]
    counting = {name: how for each in found for name, how in each.counting.items()}
    return Read(panels, frozenset[str]().union(*(each.obeyed for each in found)), counting)


def screened_list(grid: Grid, request: Request) -> Screened:
    """Return a line list's rows and dates that count. A fault in a region that was not asked for refuses nothing."""
    wants_parts, window = bool(request.regions or grid.reading.level), (request.start, request.until)
    try:
        return screened(grid, wants_parts, window)
    except InputError:
        placement = place_rows(grid, line_list.roles_of(grid, wants_parts)[0][0].levels, request)
        if (rows := _rows_asked_for(placement, request)) is None:
            raise
        return screened(grid.keeping(rows, OTHER_REGION).noting(_elsewhere(grid)), wants_parts, window)


def _read_line_list(cases: Screened, request: Request) -> list[Read]:
    """Read a line list's series, the cases first. On a day that they cover, any other has a count too, if only 0."""
    found, known = list[Read](), list[np.datetime64]()
    for roles, events in cases.series:
        found.append(_within_regions(cases.grid, roles, request, events, known))
        if len(found) == 1 and (panels := [p for p in found[0].panels if len(p.dates)]):
            first = min(panel.dates[0] - DAY * int(_longest_first_period(panel) - 1) for panel in panels)
            known = [first, max(panel.dates[-1] for panel in panels)]
    return [each._replace(panels=[p for p in each.panels if p.name in (request.only or [p.name])]) for each in found]


def _longest_first_period(panel: Panel) -> float:
    return 1 if panel.days is None else np.fmax.reduce(panel.days[:, 0], initial=1)


def _roles(grid: Grid, request: Request) -> tuple[Roles, list[Note]]:
    roles = recognise(grid, request.wanted)
    is_timed = roles.time is not None or any(measure.wide for measure in roles.measures)
    if not roles.measures or is_timed != _has_series(roles):
        raise UnrecognisedError(f"{grid.name}: its dates and counts were not both recognised.")
    if not roles.levels and (position := column_naming(grid, roles, request.regions)) is not None:
        roles = replace(roles, levels=(position,))
    notes = checks.check_one_place(grid, roles, request.regions)
    unread = [
        repr(header)
        for at, header in enumerate(grid.headers)
        if at not in roles.taken and seeming(header) and not (has_word(header, TIME_WORDS) or why_no_counts(header))
    ]
    if unread and not (grid.subject or request.only):
        notes.append(Note(f"{grid.name}: {listed(unread)} may be series too, for --column to name."))
    return roles, notes


def _within_regions(
    grid: Grid, roles: Roles, request: Request, events: Events | None = None, known: Sequence[np.datetime64] = ()
) -> Read:
    """Read the whole table, as all its rows show how it is written, or if that fails, the regions asked for alone."""
    free = [at for at in free_columns(grid, roles.taken) if not line_list.is_personal(grid.headers[at]) or not events]
    placement = place_rows(grid, roles.levels, request, free)
    for position in placement.code_columns:
        grid = grid.using(position, "codes of regions")
    try:
        return _read(grid, roles, lay_out(grid, roles, placement, events), request.until, known)
    except InputError as error:
        if (rows := _rows_asked_for(placement, request)) is None:
            raise
        grid = grid.keeping(rows, OTHER_REGION).noting(_elsewhere(grid, "" if grid.reading.line_list else f" {error}"))
        laid = lay_out(grid, roles, replace(placement, codes=placement.codes[rows]), events and events.at(rows))
        return _read(grid, roles, laid, request.until, known)


def _rows_asked_for(placement: Placement, request: Request) -> np.ndarray | None:
    """Mark the rows of the regions asked for. It returns None unless they are some of the rows, and not all."""
    with suppress(InputError):
        rows = rows_within(placement, request.regions)
        if rows.any() and not rows.all():
            return rows
    return None


def _elsewhere(grid: Grid, cause: str = "") -> Note:
    return Note(f"{grid.name} has a fault in a region that was not asked for.{cause}")


def _read(grid: Grid, roles: Roles, laid: LaidOut, until: date | int | None, known: Sequence[np.datetime64]) -> Read:
    """Return the panels that were laid out as running totals or levels, with one for each group.

    `known` are days to which the table is known to reach, though it may have no row for them.
    """
    reading = grid.reading
    if laid.lists_reports_only and reading.absent is None:
        reading = replace(reading, absent="zero")
    headers = {
        measure.name: grid.subject
        or (grid.name if measure.wide or not measure.columns else grid.headers[measure.columns[0]])
        for measure in roles.measures
    }
    panels = with_periods(with_widths(with_counting(laid.panels, headers), laid.widths), laid.times, reading)
    # A running total has risen since its last report, however long ago, unless a clean table says otherwise.
    stated = [measure.name for measure in roles.measures if measure.periods is not None]
    panels = [
        across_years(replace(panel, days=None)) if panel.counting == "total" and panel.name not in stated else panel
        for panel in panels
    ]
    if reading.absent == "zero" or (reading.absent is None and reading.line_list):
        quiet, doubts = line_list.quiet_end(grid, laid.times.distinct, until)
        panels = [
            with_zeros(panel, laid.times, [*known, *quiet]).noting(doubts if panel.name == CASES else [])
            for panel in panels
        ]
    counting: dict[str, Counting] = {panel.name: panel.counting if panel.is_sure else "unknown" for panel in panels}
    sparse = set() if reading.absent or reading.line_list else _without_zeros(panels)
    grouped = [part for panel in panels for part in by_group(panel, laid.groups, reading.absent)]
    if reading.bands:
        grouped.sort(key=lambda panel: rank_of(panel.group, grid))
    totals = [replace(added_up(p), are_apart=reading.line_list, is_sparse=p.name in sparse) for p in grouped]
    is_by_vintage = roles.as_of is not None and not reading.line_list
    return Read(totals, laid.times.obeyed | ({"reports"} if is_by_vintage else set()), counting)


def _without_zeros(panels: Sequence[Panel]) -> set[str]:
    """Return the names of the series of new counts that list only the periods with events."""
    series = [panel for panel in panels if panel.counting == "new" and not panel.is_width]
    listing_all = (p for p in series if (p.values == 0).any() or (p.blank is not None and p.blank.any()))
    return {panel.name for panel in series} - {panel.name for panel in listing_all}
