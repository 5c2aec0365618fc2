"""Regions that were asked for by a name which the region columns do not have: a code, or a name in another column."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from epijax.data.columns.contents import holds_numbers, is_about_place, why_no_counts
from epijax.data.columns.roles import Roles, free_columns
from epijax.data.formats.cells import combined, count_of
from epijax.data.places import names
from epijax.data.schema import Grid, Place


def _rows_naming(grid: Grid, position: int, region: str) -> np.ndarray:
    """A code is the same with or without its leading zeros. Other numbers are codes only under such a header."""
    if holds_numbers(grid, position):
        is_of_codes = why_no_counts(grid.headers[position]) == "a code" or is_about_place(grid, position)
        if not (is_of_codes and region.isdecimal()):
            return np.zeros(len(grid.cells), bool)
    cells, wanted = grid.coded(position), names.key(region).lstrip("0")
    return cells.rows_with(bool(text) and names.key(text).lstrip("0") == wanted for text in cells.texts)


def column_naming(grid: Grid, roles: Roles, regions: Sequence[str]) -> int | None:
    """In a table with no region column, the column that has a region which was asked for.

    It must be about places, unless dates repeat: a column of notes may name a country now and then.
    """
    for position in free_columns(grid, roles.taken) if regions else ():
        if any(_rows_naming(grid, position, region).any() for region in regions):
            times = [grid.coded(at).codes for at in roles.time.positions.values()] if roles.time else []
            if not times or count_of(combined(*times)) < len(grid.cells) or is_about_place(grid, position):
                return position
    return None


def places_by_code(
    grid: Grid, free: Collection[int], codes: np.ndarray, places: Sequence[Place], regions: Sequence[str]
) -> Mapping[str, tuple[Place, int]]:
    """Each region's place, and the column that tells it. All the rows of that place, and no others, have the code."""
    found = {}
    for region, position in ((region, position) for region in regions for position in free):
        if region in found or not (rows := _rows_naming(grid, position, region) & (codes >= 0)).any():
            continue
        own = {places[code] for code in np.unique(codes[rows]).tolist()}
        place = min(own)
        while any(each[: len(place)] != place for each in own):
            place = place[:-1]
        if place and (len(own) == 1 or own >= {each for each in places if each[: len(place)] == place} - {place}):
            found[region] = place, position
    return found
