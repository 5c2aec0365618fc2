"""Tables of serosurveys."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from epijax._errors import InputError
from epijax.data.columns.headers import words
from epijax.data.formats.grid import grid_of
from epijax.data.formats.numbers import parse_numbers
from epijax.data.reading import reading_of
from epijax.data.time.dates import parse_dates

COLUMNS = ("date", "tested", "positive", "sensitivity", "specificity")


def read_serosurveys(origin: str | Path | pd.DataFrame, how: Mapping[str, object]) -> list[dict[str, object]]:
    reading = reading_of({"columns": {"date": "date", "tests": "tested", "confirmed": "positive"}, **how})
    grid = grid_of(origin, "The serosurveys", reading)
    headers = [words(header) for header in grid.headers]
    if missing := [name for name in COLUMNS if name not in headers]:
        raise InputError(f"{grid.name} lacks {', '.join(missing)}. A serosurvey has the columns {', '.join(COLUMNS)}.")
    dates = parse_dates(grid.cells.iloc[:, headers.index("date")], grid.name, grid)[0]
    table = {
        name: parse_numbers(grid.cells.iloc[:, [headers.index(name)]], f"{grid.name} (column {name!r})", grid)[0][:, 0]
        for name in COLUMNS[1:3]
    }
    for name in COLUMNS[3:]:  # shares, so a comma or a point can only be the decimal mark
        cells = grid.cells.iloc[:, headers.index(name)].astype(str).str.strip().str.replace(",", ".")
        table[name] = (
            pd.to_numeric(cells.str.rstrip("% "), errors="coerce") / (1 + 99 * cells.str.endswith("%"))
        ).to_numpy(float)
    rows = pd.DataFrame({"date": dates, **table}).dropna(how="all")
    if rows.empty or rows.isna().any(axis=None):
        raise InputError(f"{grid.name} needs a value for each of {', '.join(COLUMNS)} in every row. Fill them in.")
    return rows.assign(date=rows["date"].dt.date).to_dict("records")


def is_serosurvey(origin: object) -> bool:
    """Return whether something given as data is a table of serosurveys."""
    if isinstance(origin, pd.DataFrame):
        return {"sensitivity", "specificity"} <= {words(str(header)) for header in origin.columns}
    try:
        with Path(str(origin)).open("rb") as file:
            head = file.read(2000).replace(b"\0", b"").lower()
    except (OSError, ValueError):
        return False
    return b"sensitivity" in head and b"specificity" in head and b"tested" in head
