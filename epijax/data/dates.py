"""Cells to dates. A whole column decides between day-first and month-first."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd

from epijax._errors import InputError

# A time stamp belongs to the calendar day that it shows, whatever its zone.
_TIME = r"(?:[T ]\d{1,2}:\d\d.*)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})[-/.](\d\d?)[-/.](\d\d?){_TIME}")
_COMPACT = re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)")
_YEAR_LAST = re.compile(rf"(\d\d?)([-/.])(\d\d?)\2(\d{{4}}|\d\d){_TIME}")


def looks_like_date(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in (_YEAR_FIRST, _COMPACT, _YEAR_LAST))


def parse_dates(cells: pd.Series | Sequence[str], where: str) -> tuple[np.ndarray, list[str]]:
    """The cells as datetime64[D], NaT where empty, and notes on what was assumed."""
    codes, distinct = pd.factorize(pd.Series(cells))
    texts = [str(cell).strip() for cell in distinct]
    day_first = [_read(text, day_first=True) for text in texts]
    month_first = [_read(text, day_first=False) for text in texts]
    unread_day, unread_month = (
        [text for text, day in zip(texts, days, strict=True) if text and day is None]
        for days in (day_first, month_first)
    )
    if unread_day and unread_month:
        example = min(unread_day, unread_month, key=len)[0]
        raise InputError(
            f"{where}: cannot read {example[:40]!r} as a date like the others. "
            "Write dates as YYYY-MM-DD, or name the date column with --column date=HEADER."
        )
    notes = []
    days = month_first if unread_day else day_first
    if day_first != month_first:
        differing = [text for text, a, b in zip(texts, day_first, month_first, strict=True) if a != b]
        dotted = all(text[:6].count(".") == 2 for text in differing)  # nobody writes month.day.year
        if not (unread_day or unread_month or dotted):
            raise InputError(
                f"{where}: dates such as {differing[0]!r} could be day-first or month-first. Write them as YYYY-MM-DD."
            )
        notes.append(f"{where}: dates were read {'month' if unread_day else 'day'}-first.")
    return np.array([*days, None], "datetime64[D]")[codes], notes  # a missing cell has code -1


def _read(text: str, *, day_first: bool) -> date | None:
    if match := _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text):
        year, month, day = map(int, match.groups())
    elif match := _YEAR_LAST.fullmatch(text):
        first, second, year = int(match[1]), int(match[3]), int(match[4])
        day, month = (first, second) if day_first else (second, first)
        if year < 100:
            year += 2000 if year < 69 else 1900  # the POSIX pivot
    else:
        return None
    try:
        return date(year, month, day)
    except ValueError:
        return None
