"""The rows of a grid that have a place, a period and, where there are any, a vintage."""

from dataclasses import dataclass, replace

import numpy as np

from epijax._errors import InputError
from epijax._time import stamp, unit_of
from epijax._wording import counted, listed
from epijax.data.columns.roles import Roles
from epijax.data.ledger import checks
from epijax.data.ledger.entries import AFTER_AS_OF, NO_DATE
from epijax.data.panels.values import Values
from epijax.data.places.placement import UNNAMED_ROW, UNPLACED, Placement
from epijax.data.reading import quoted
from epijax.data.schema import Events, Grid, Note, Times, warning
from epijax.data.series import KNOWN, Kind, kind_of
from epijax.data.time.dates import parse_dates
from epijax.data.time.moments import day_on_the_clock
from epijax.data.time.time_columns import TimeColumns
from epijax.data.time.times import read_times
from epijax.data.time.years import series_codes


@dataclass(frozen=True)
class Rows:
    """The rows of a grid that are read."""

    at: np.ndarray
    series: np.ndarray  # each one's row in a panel
    times: Times | None
    vintages: np.ndarray | None

    def only(self, kept: np.ndarray) -> "Rows":
        if kept.all():
            return self
        vintages = None if self.vintages is None else self.vintages[kept]
        return Rows(self.at[kept], self.series[kept], self.times and self.times.at(kept), vintages)

    @property
    def periods(self) -> list[np.ndarray]:
        return [part for part in (self.times.dates, self.times.days) if part is not None] if self.times else []

    @property
    def when(self) -> list[np.ndarray]:
        return self.periods if self.vintages is None else [*self.periods, self.vintages]

    @property
    def are_versions_numbered(self) -> bool:
        """Whether the vintages tell only which is later, and not when each was known."""
        if self.vintages is None or not len(self.at):
            return False
        return unit_of(self.vintages[0]) != (unit_of(self.times.dates[0]) if self.times else None)


def usable_rows(
    grid: Grid, roles: Roles, placement: Placement, values: list[Values], events: Events | None
) -> tuple[Grid, Rows, Times | None]:
    """Return the grid with notes and claims for its other rows, those rows, and the times of the whole file."""
    times = whole = vintages = None
    is_undated = np.zeros(len(grid.cells), bool)
    if events:
        times, whole, grid = events.times, events.whole, grid.noting(*events.notes)
    elif roles.time:
        times, whole = read_times(grid, roles.time, lambda each: series_codes(each, (*roles.levels, *roles.by)))
        checks.check_numbered_time(grid, roles, times)
    if times:
        is_undated |= np.isnat(times.dates)
    if roles.as_of is not None:
        vintages, notes = _vintages(grid, roles.as_of)
        grid, is_undated = grid.noting(*notes), is_undated | np.isnat(vintages)
    is_placed = placement.codes >= 0
    for code, entry in UNPLACED.items() if not is_placed.all() else ():
        grid = grid.claiming(placement.codes == code, entry)
    grid = grid.claiming(is_placed & is_undated, NO_DATE)
    untold = is_undated if events is None else is_undated & ~np.isnat(events.times.dates)  # its notes tell of the rest
    if (lost := is_placed & untold).any():
        checks.check_dated(grid, roles, int(lost.sum()), int(is_placed.sum()))
        grid = grid.noting(_about_undated(grid, roles, values, lost))
    if times and roles.levels and "region" not in grid.reading.columns and not events:
        named = quoted(f"region={grid.headers[roles.levels[0]]}")
        remedy = f"Give each its region, as after merged cells, or leave them out with --column {named}."
        checks.check_dates_kept(grid, times.dates, placement.codes != UNNAMED_ROW, "name no region", remedy)
    at = np.flatnonzero(is_placed & ~is_undated)
    if len(at) < len(grid.cells):
        times, vintages = times and times.at(at), None if vintages is None else vintages[at]
    rows = Rows(at, at, times, vintages)
    if (
        roles.as_of is not None
        and rows.times
        and rows.vintages is not None
        and not (events or rows.are_versions_numbered)
    ):
        checks.check_known_after(grid, roles.as_of, rows.times, rows.vintages)
    return (*_known_by_then(grid, rows), whole)


def _vintages(grid: Grid, position: int) -> tuple[np.ndarray, list[Note]]:
    """Return each row's vintage, and notes. One that is a week or a month is dated by its last day."""
    if grid.reading.line_list:
        return parse_dates(grid.column(position), grid.naming(position), grid)
    alone = replace(grid, reading=replace(grid.reading, year=None))
    times = read_times(alone, TimeColumns({"date": position}))[0]
    is_numbered = len(times.distinct) > 0 and unit_of(times.distinct[0]) is not None
    return times.dates, [] if is_numbered else list(times.notes)


def _about_undated(grid: Grid, roles: Roles, values: list[Values], lost: np.ndarray) -> Note:
    amounts = [
        f"{total:,.12g} {KNOWN[measure.name].words if measure.name in KNOWN else measure.name}"
        for measure, found in zip(roles.measures, values, strict=True)
        if measure.columns and measure.counting != "total" and kind_of(measure.counting) == Kind.EVENTS
        if (total := np.nansum(found.least[lost]))
    ]
    count = len(np.unique(grid.in_file(lost)))
    text = f"{grid.name}: {counted(count, 'row')} without a date {'was' if count == 1 else 'were'} left out"
    return warning(f"{text}, with {listed(amounts)}. Give each a date." if amounts else f"{text}. Give each a date.")


def _known_by_then(grid: Grid, rows: Rows) -> tuple[Grid, Rows]:
    if grid.reading.as_of is None or rows.vintages is None or not len(rows.at):
        return grid, rows
    if rows.are_versions_numbered:
        raise InputError(f"{grid.name} numbers its versions, and does not say when each was known. Leave out --as-of.")
    is_known = rows.vintages <= day_on_the_clock(grid.reading.as_of, rows.vintages[0])
    if not is_known.any():
        raise InputError(f"The earliest vintage is of {stamp(rows.vintages.min())}. Give that day or a later one.")
    return grid.claiming(rows.at[~is_known], AFTER_AS_OF), rows.only(is_known)
