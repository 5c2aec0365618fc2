"""The verb that reads data. It starts without JAX."""

from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path

import pandas as pd

from epijax.data import Reading, load
from epijax.data.dates import as_date


def read(
    data: str | Path | pd.DataFrame | Sequence[str | Path | pd.DataFrame],
    *,
    region: str | Sequence[str] | None = None,
    population: float | None = None,
    start: date | str | None = None,
    until: date | str | None = None,
    columns: Mapping[str, str] | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    level: str | None = None,
) -> pd.DataFrame:
    """Read files, named sources or DataFrames into the clean table, joined on region and date.

    `table.attrs["notes"]` says what was read, assumed and repaired.

    Args:
        data: One source or several. For each region and quantity, the first that has it is used.
        region: One region or several. By default, all.
        population: The population of the one region.
        start: The first day to keep.
        until: The last day to keep.
        columns: The header that holds a column of the clean table, as `{"confirmed": "Cases"}`.
        dates: "day-first" or "month-first", where the file leaves it open.
        decimal: "." or ",", where the file leaves it open.
        encoding: The code page of a file that is not Unicode.
        sheet: The sheet of a workbook that has several tables.
        level: "country", "state" or "county". By default, the level of most of the file's rows.
    """
    dataset = load(
        data,  # type: ignore[arg-type]
        regions=region or (),
        reading=Reading(columns or {}, dates, decimal, encoding, sheet, level),
        population=population,
        start=as_date(start, "--start"),
        until=as_date(until, "--until"),
    )
    dataset.table.attrs["notes"] = list(dataset.notes)
    return dataset.table
