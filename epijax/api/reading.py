"""The verb that reads data. It starts without JAX."""

from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path

import pandas as pd

from epijax.data import load
from epijax.data.panels.long import without_periods
from epijax.data.reading import reading_of
from epijax.data.time.dates import as_moment
from epijax.data.time.moments import shown


def read(
    data: str | Path | pd.DataFrame | Sequence[str | Path | pd.DataFrame],
    *,
    region: str | Sequence[str] | None = None,
    population: float | None = None,
    start: date | str | int | None = None,
    until: date | str | int | None = None,
    columns: Mapping[str, str] | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    level: str | None = None,
    where: Mapping[str, str | Sequence[str]] | None = None,
    by: str | Sequence[str] | None = None,
    sum: str | Sequence[str] | None = None,
    line_list: bool = False,
    weeks: str | None = None,
    dated: str | None = None,
    year: int | None = None,
    absent: str | None = None,
    reports: str | None = None,
    as_of: date | str | int | None = None,
    bands: Mapping[str, Sequence[float]] | None = None,
    long: bool = False,
) -> pd.DataFrame:
    """Read files, addresses, named sources or DataFrames into the clean table, joined on region and date.

    `table.attrs["notes"]` says what was read, assumed and repaired. `table.attrs["warnings"]` has those of
    the notes that tell of a guess which could change the answer. `table.attrs["ledger"]` says, for each
    file, what became of its rows and what each column was used as.

    Args:
        data: One source or several. For each region and series, the first that has it is used.
        region: One region or several. By default, all.
        population: The population of the one region.
        start: The first day to keep, or its number where time is numbered.
        until: The last. No period that ends later is kept.
        columns: The header that holds a column of the clean table, as `{"confirmed": "Cases"}`, or a series of
            your own as `new_NAME`, `total_NAME` or `level_NAME`.
        dates: "day-first" or "month-first", where the file leaves it open; "excel-1904" for those serial dates.
        decimal: "." or ",", where the file leaves it open.
        encoding: The code page of a file that is not Unicode.
        sheet: The sheet of a workbook or the file of a zip that has several tables.
        level: "country", "state" or "county". By default, the level of most of the file's rows.
        where: The rows to keep, as `{"pathogen": "Influenza"}`.
        by: Columns to keep as groups.
        sum: Columns whose groups are to be added up.
        line_list: Each row is one case.
        weeks: "iso" or "mmwr", for week numbers.
        dated: "start" or "end": which day of its period a row's date is.
        year: The year of the first date, if dates have none.
        absent: "zero" or "missing": what a period with no row means.
        reports: "increments" or "running": what a row holds, in counts by date and date of report.
        as_of: Read what was known on this day: that vintage, or the cases of a line list that were reported by then.
        bands: Where each band of a column of numbers starts, as `{"age": [0, 5, 15, 65]}`. They are kept as groups.
        long: Return a row for each value, with its period: `start, end, region, series, kind, value`.
    """
    layout = {"columns": columns, "dates": dates, "decimal": decimal, "encoding": encoding, "sheet": sheet}
    rows = {"level": level, "where": where, "by": by, "sum": sum, "line_list": line_list, "bands": bands}
    time: dict[str, object] = {"weeks": weeks, "dated": dated, "year": year, "absent": absent, "reports": reports}
    time |= {"as_of": as_moment(as_of, "--as-of")}
    dataset = load(
        [data] if isinstance(data, str | Path | pd.DataFrame) else data,
        regions=region or (),
        reading=reading_of(layout | rows | time),
        population=population,
        start=as_moment(start, "--start"),
        until=as_moment(until, "--until"),
        long=long,
        hashed=False,  # only a run keeps them
    )
    table = shown(dataset.table if long else without_periods(dataset.table))
    if as_of is not None and "as_of" in table:
        table = table[table["as_of"] == table["as_of"].max()].reset_index(drop=True)
    ledger = [each.document() for each in dataset.ledgers]
    table.attrs.update(notes=list(dataset.notes), warnings=list(dataset.warnings), ledger=ledger)
    return table
