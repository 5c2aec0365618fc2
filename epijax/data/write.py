"""Any table to CSV text that reads back exactly and is safe to open in a spreadsheet."""

import math
import re
from datetime import date, datetime

import numpy as np
import pandas as pd

from epijax._time import numbered

# Apostrophes that are already there get one more, so that escaping can be undone.
_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[-=+@])")


def write_csv(table: pd.DataFrame) -> str:
    """CSV text with ISO dates, empty cells for missing values and no index.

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
    cells = map(_number, distinct.to_numpy().tolist()) if column.dtype == float else map(_cell, distinct)
    return np.array([*cells, ""], object)[codes].tolist()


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
