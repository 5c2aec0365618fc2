"""Regions that were asked for by a name which the region columns do not have: a code, or a name in another column."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from epijax._errors import InputError
from epijax.data.columns.contents import holds_numbers, is_about_place, why_no_counts
from epijax.data.columns.roles import Roles, free_columns
from epijax.data.formats.cells import combined, count_of
from epijax.data.places import names
from epijax.data.reading import quoted
from epijax.data.schema import Grid, Place

_FILLED = 0.9  # of the pairs of date and code


def _rows_naming(grid: Grid, position: int, region: str) -> np.ndarray:
    """Mark the rows whose cell in a column names the region. A code is the same with or without its leading zeros."""
    if holds_numbers(grid, position) and not any(map(str.isdigit, region)):
        return np.zeros(len(grid.cells), bool)
    cells, wanted = grid.coded(position), names.key(region).lstrip("0")
    return cells.rows_with(bool(text) and names.key(text).lstrip("0") == wanted for text in cells.texts)


def _is_named_as_codes(grid: Grid, position: int) -> bool:
    return why_no_counts(grid.headers[position]) == "a code" or is_about_place(grid, position)


def column_naming(grid: Grid, roles: Roles, regions: Sequence[str]) -> int | None:
    """Return the column that has a region which was asked for, in a table with no region column.

    Its header must speak of places, or its values recur from date to date: a note or a count may match by chance.
    """
    for position in (*roles.by, *free_columns(grid, roles.taken)) if regions else ():
        if not any(_rows_naming(grid, position, region).any() for region in regions):
            continue
        if position in roles.by:
            header = quoted(f"region={grid.headers[position]}")
            raise InputError(f"{grid.naming(position)} has the region. Give --column {header} in place of --by.")
        codes = grid.coded(position).codes
        times = grid.coded_together(roles.time.positions.values()) if roles.time else codes * 0
        pairs = count_of(combined(times, codes))
        if holds_numbers(grid, position):
            does_recur = pairs > count_of(times) > 1 and pairs >= _FILLED * count_of(times) * count_of(codes)
        else:
            does_recur = count_of(times) < len(codes)
        if does_recur or _is_named_as_codes(grid, position):
            return position
    return None


def places_by_code(
    grid: Grid, free: Collection[int], codes: np.ndarray, places: Sequence[Place], regions: Sequence[str]
) -> Mapping[str, tuple[Place, int]]:
    """Return each region's place, and the column that tells it. All that place's rows, and no others, have the code."""
    found = {}
    for region, position in ((region, position) for region in regions for position in free):
        if region in found or not (rows := _rows_naming(grid, position, region) & (codes >= 0)).any():
            continue
        is_constant = not (np.isin(codes, codes[rows]) & ~rows).any() and rows.sum() > 1
        if holds_numbers(grid, position) and not (is_constant or _is_named_as_codes(grid, position)):
            continue
        own = {places[code] for code in np.unique(codes[rows]).tolist()}
        place = min(own)
        while any(each[: len(place)] != place for each in own):
            place = place[:-1]
        if place and (len(own) == 1 or own >= {each for each in places if each[: len(place)] == place} - {place}):
            found[region] = place, position
    return found
