"""Any table to CSV text that reads back exactly and is safe to open in a spreadsheet."""

import math
import re
from datetime import date, datetime

import numpy as np
import pandas as pd
from pydantic_core import to_json

from epijax._time import FIRST_RESERVED_YEAR, numbered

# Apostrophes that are already there get one more, so that escaping can be undone.
_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[-=+@])")
_FIRST_RESERVED_DAY = np.datetime64(date(FIRST_RESERVED_YEAR, 1, 1))


def write_csv(table: pd.DataFrame) -> str:
    """Return a table as CSV text with ISO dates, empty cells for missing values and no index.

    Whole numbers have no ".0" and other floats round-trip. Text that a spreadsheet would run as a
    formula gets a leading apostrophe.
    """
    columns = [[_cell(str(header)), *_column(column)] for header, column in table.items()]
    return "".join((",".join(row) or '""') + "\n" for row in zip(*columns, strict=True))


def unescape(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def _column(column: pd.Series) -> list[str]:
    if column.dtype == object:  # may mix True with 1, which factorize takes for the same
        return [_cell(value) for value in column]
    codes, distinct = pd.factorize(column)
    return np.append(_cells(distinct), "")[codes].tolist()


def _cells(distinct: pd.Index) -> np.ndarray:
    """Return the texts that `_cell` gives, but sooner for floats and dates, which fill long tables. None is missing."""
    values = distinct.to_numpy()
    if distinct.dtype == float:
        # JSON has the same digits as `repr`, several times sooner, wherever neither writes an exponent.
        cells, is_plain = np.empty(len(values), object), (np.abs(values) > 1e-4) & (values != np.trunc(values))
        cells[is_plain] = to_json(values[is_plain].tolist())[1:-1].decode().split(",")
        cells[~is_plain] = [*map(_number, values[~is_plain].tolist())]
        return cells
    if values.dtype.kind == "M" and len(values):
        days = values.astype("datetime64[D]")
        if (days == values).all() and np.datetime64(date.min) <= days.min() and days.max() < _FIRST_RESERVED_DAY:
            return np.datetime_as_string(days).astype(object)
    return np.array([*map(_cell, distinct)], object)


def _number(number: float) -> str:
    if number.is_integer() and abs(number) < 1e16:
        return str(int(number))
    return "" if math.isnan(number) else repr(number)


def _cell(value: object) -> str:
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, float | np.floating):
        return _number(float(value))
    if isinstance(value, int | np.integer):
        return str(value)
    if isinstance(value, date) and (moment := numbered(value)):
        return f"{moment.number:.10g}"
    if isinstance(value, datetime):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, date):
        return value.isoformat()
    text = str(value)
    if _FORMULA.match(text):
        text = f"'{text}"
    # Semicolons and tabs are quoted too, because some spreadsheets split cells on them.
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text
