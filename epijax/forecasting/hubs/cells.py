"""The columns of a hub's tables, as tidy text."""

import pandas as pd

from epijax._errors import InputError
from epijax.data.schema import Grid


def header_key(header: str) -> str:
    return header.strip().casefold().replace(" ", "_")


def header_among(grid: Grid, *names: str) -> int | None:
    """Return the position of the first of these headers that the table has."""
    headers = list(map(header_key, grid.headers))
    return next((headers.index(name) for name in names if name in headers), None)


def texts(grid: Grid, *names: str) -> pd.Series:
    if (at := header_among(grid, *names)) is None:
        raise InputError(f"{grid.name} has no column {names[0]!r}. Give a file in a forecast hub's layout.")
    rows, distinct = pd.factorize(grid.cells.iloc[:, at])
    tidy = [" ".join(str(cell).split()).removesuffix(".0") for cell in distinct]
    return pd.Series(pd.Categorical([*tidy, ""])[rows])
