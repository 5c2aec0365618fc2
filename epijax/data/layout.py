"""A long or wide grid to panels: one matrix of places by dates for each quantity and vintage."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from epijax._errors import InputError
from epijax.data import limits
from epijax.data.dates import parse_dates
from epijax.data.headers import Measure, Roles
from epijax.data.numbers import parse_numbers
from epijax.data.places import Placement, rows_with_content
from epijax.data.schema import Grid, Note, Panel

# Beyond this share, repeated rows are strata or regions that went unrecognised, not corrections.
_MOST_CONFLICTS = 0.2
_UNDATED = np.array(["NaT"], "datetime64[D]")


def to_panels(grid: Grid, roles: Roles, placement: Placement) -> Iterator[Panel]:
    shared = [*map(Note, grid.notes), *placement.notes]
    row_dates = _date_column(grid, roles.date, shared)
    vintages = _date_column(grid, roles.as_of, shared)
    usable = placement.codes >= 0
    undated = np.zeros(len(usable), bool)
    for column in (row_dates, vintages):
        if column is not None:
            undated |= np.isnat(column)
    if lost := rows_with_content(grid, usable & undated):
        shared.append(Note(f"{grid.name}: {lost:,} rows without a date were left out."))
    usable &= ~undated

    for measure in roles.measures:
        origin = grid.name if measure.wide else f"{grid.name} (column {grid.headers[measure.columns[0]]!r})"
        cells = grid.cells.iloc[:, list(measure.columns)]
        values, assumed = parse_numbers(cells, origin, grid)
        notes = [*shared, *map(Note, assumed)]
        dates, columns = _date_axis(grid, measure, row_dates, usable, notes)
        limits.check(f"{grid.name}, as regions by dates,", cells=len(dates) * len(placement.places))
        if measure.quantity == "population":
            values = np.where(values > 0, values, np.nan)  # publishers write 0 for "not a place"
            if row_dates is not None:
                values = _latest_only(values, placement.codes, row_dates)
        for as_of, rows in _split_vintages(vintages, usable):
            matrix, repeats = _scatter(
                placement.codes[rows],
                columns if len(columns) == 1 else columns[rows],
                values[rows],
                dates,
                placement,
                origin,
                measure.counting == "daily",
            )
            yield Panel(
                measure.quantity,
                grid.name,
                origin,
                placement.places,
                dates,
                matrix,
                placement.labels,
                measure.counting,
                as_of,
                notes=(*notes, *(() if measure.quantity == "population" else repeats)),
            )


def _date_column(grid: Grid, column: int | None, notes: list[Note]) -> np.ndarray | None:
    if column is None:
        return None
    where = f"{grid.name} (column {grid.headers[column]!r})"
    dates, assumed = parse_dates(grid.cells.iloc[:, column], where, grid.reading.dates)
    notes += map(Note, assumed)
    return dates


def _date_axis(
    grid: Grid, measure: Measure, row_dates: np.ndarray | None, usable: np.ndarray, notes: list[Note]
) -> tuple[np.ndarray, np.ndarray]:
    """The distinct dates, and the index into them of each cell of the measure, ready to broadcast."""
    if measure.wide:
        headed, assumed = parse_dates([grid.headers[i] for i in measure.columns], grid.name, grid.reading.dates)
        notes += map(Note, assumed)
        dates, columns = np.unique(headed, return_inverse=True)
        return dates, columns[None, :]
    if row_dates is None or measure.quantity == "population":
        return _UNDATED, np.zeros((1, 1), int)
    dates = np.sort(pd.unique(row_dates[usable].view(np.int64))).view("datetime64[D]")
    return dates, np.searchsorted(dates, row_dates)[:, None]


def _latest_only(values: np.ndarray, codes: np.ndarray, dates: np.ndarray) -> np.ndarray:
    """Give every row of a place the value on its latest date that has one."""
    order = np.argsort(dates, kind="stable")
    latest = np.empty_like(values)
    latest[order, 0] = pd.Series(values[order, 0]).groupby(codes[order]).transform("last")
    return latest


def _split_vintages(
    vintages: np.ndarray | None, usable: np.ndarray
) -> Iterator[tuple[np.datetime64 | None, np.ndarray]]:
    rows = np.flatnonzero(usable)
    if vintages is None:
        yield None, rows
    else:
        for day, members in pd.Series(rows).groupby(vintages[rows].view(np.int64)):
            yield np.datetime64(int(day), "D"), members.to_numpy()


def _scatter(
    codes: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    dates: np.ndarray,
    placement: Placement,
    origin: str,
    daily: bool,
) -> tuple[np.ndarray, list[Note]]:
    """Put each value in its slot of the flattened matrix. Of repeated reports, the last in the file stays.

    New counts that differ may be a correction or a second batch, so none of them may conflict.
    """
    if np.array_equal(codes, np.arange(len(placement.places))) and np.array_equal(columns, [np.arange(len(dates))]):
        return values, []  # a wide table that is already in order
    slots, reported = codes[:, None] * len(dates) + columns, ~np.isnan(values)
    slots, values = slots[reported], values[reported]
    matrix = np.full(len(placement.places) * len(dates), np.nan)
    matrix[slots] = values
    notes = []
    filled = np.count_nonzero(~np.isnan(matrix))
    if filled < len(slots):
        last = ~pd.Series(slots).duplicated(keep="last").to_numpy()
        matrix[slots[last]] = values[last]
        conflicts = np.unique(slots[matrix[slots] != values])
        text = f"{origin}: {len(slots) - filled:,} repeated reports were dropped"
        if len(conflicts):
            row, column = divmod(int(conflicts[0]), len(dates))
            example = placement.labels.get(placement.places[row], "the region")
            example += "" if np.isnat(dates[column]) else f" on {dates[column]}"
            if daily or len(conflicts) > max(1, _MOST_CONFLICTS * filled):
                raise InputError(
                    f"{origin} has several different values for {example}, and likewise in "
                    f"{len(conflicts) - 1:,} more cases. If the rows are regions, name their column with "
                    "--column region=HEADER; if they are groups such as ages, add them up first."
                )
            text += f"; where they differ, as for {example}, the last in the file was kept"
        notes.append(Note(f"{text}."))
    return matrix.reshape(len(placement.places), len(dates)), notes
