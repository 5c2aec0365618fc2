"""Layouts that are neither long nor wide by date, put right before cells are read."""

from epijax.data.columns.melting import with_months_in_rows, with_regions_from_headers
from epijax.data.columns.place_columns import with_places_in_rows
from epijax.data.columns.variables import split_by_variable
from epijax.data.request import Request
from epijax.data.schema import Grid


def reshaped(grid: Grid, request: Request) -> list[Grid]:
    """Return the grid, or one for each series where a column names the series of each row."""
    if grid.reading.line_list:
        return [grid]
    grid = with_months_in_rows(grid)
    return split_by_variable(grid) or [
        with_regions_from_headers(grid, bool(request.regions)) or with_places_in_rows(grid, request)
    ]
