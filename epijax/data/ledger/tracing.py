"""The rows and columns that each series is made from, recorded as a table is laid out."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from epijax.data.columns.measures import Measure
from epijax.data.columns.roles import Roles
from epijax.data.formats.cells import combined
from epijax.data.ledger.entries import NO_DATE, NO_VALUE, Entry
from epijax.data.panels.rows import Rows
from epijax.data.panels.values import Values
from epijax.data.schema import Grid, Place, RowTrace
from epijax.data.series import CASES, POPULATION, TIME_UNIT
from epijax.data.vintages.column import is_of_reports

_IN_A_SUM = Entry("added", "groups of one region and period")
_INCREMENT = Entry("added", "reports of one period")
_REPEATED = Entry("replaced", "repeated later in the file")
_REVISED = Entry("replaced", "revised in a later vintage")
Fates = list[tuple[Entry, np.ndarray]]


def with_roles(grid: Grid, roles: Roles, values: Sequence[Values]) -> Grid:
    """Record the use of each column that is no series."""
    name = roles.measures[0].name
    suffix = f" of {name}" if grid.reading.line_list and name != CASES else ""
    uses = [(at, key + suffix) for key, at in roles.time.positions.items()] if roles.time else []
    uses += [(at, "region") for at in roles.levels] + [(at, "groups") for at in roles.by]
    uses += [(measure.periods, "periods") for measure in roles.measures if measure.periods is not None]
    uses += [(found.flags, "flags") for found in values if found.flags is not None]
    if TIME_UNIT in grid.headers:
        uses.append((grid.headers.index(TIME_UNIT), "the unit of time"))
    if roles.as_of is not None:
        uses.append((roles.as_of, "date of report" if is_of_reports(grid, roles.as_of) else "vintage"))
    for position, use in uses:
        grid = grid.using(position, use)
    return grid


def fates_of(
    measure: Measure,
    values: Values,
    rows: Rows,
    is_added: np.ndarray | None,
    repeats: np.ndarray | None,
    are_increments: bool,
) -> Fates:
    """Return the fates of a series' rows that were not simply used. `repeats` number their slots, if some share one."""
    if not measure.columns:
        return [] if measure.name == CASES else _of_a_further_series(measure, values)
    is_empty = np.isnan(values.least).all(axis=1)
    fates: Fates = [] if is_added is None else [(_IN_A_SUM, is_added)]
    if rows.vintages is not None and measure.name != POPULATION:
        slots = combined(rows.series, *rows.periods)
        if are_increments:
            fates.append((_INCREMENT, np.bincount(slots)[slots] > 1))
        else:
            days = rows.vintages.view(np.int64)
            fates.append((_REVISED, days < pd.Series(days).groupby(slots).transform("max").to_numpy()))
    if repeats is not None:
        fates.append((_REPEATED, pd.Series(np.where(is_empty, -1, repeats)).duplicated(keep="last").to_numpy()))
    return [*fates, (NO_VALUE, is_empty)] if is_empty.any() else fates


def _of_a_further_series(measure: Measure, values: Values) -> Fates:
    """Return the fates of a line list's rows in a series other than its cases.

    A row that also counts as a case is used, which is the better fate.
    """
    is_counted = values.least[:, 0] > 0
    return [(Entry("added", f"to {measure.name} alone"), is_counted), (NO_DATE, ~is_counted)]


def trace_of(grid: Grid, measure: Measure, rows: Rows, places: Sequence[Place], fates: Fates) -> RowTrace:
    columns = tuple(column for at in measure.columns for column in grid.account.columns_behind(at))
    dates = None if rows.times is None else rows.times.dates
    return RowTrace(measure.name, grid.account, columns, grid.in_file(rows.at), rows.series, places, dates, fates)
