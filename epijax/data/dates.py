"""Cells to dates. A whole column decides between day-first and month-first."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import date, timedelta
from functools import lru_cache

import numpy as np
import pandas as pd

from epijax._errors import InputError

# A time stamp belongs to the calendar day that it shows, whatever its zone.
_TIME = r"(?:,?[T ] ?(?:at )?\d{1,2}:\d\d.*)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})[-/.年] ?(\d\d?)[-/.月] ?(\d\d?)[日.Z]?{_TIME}")
_COMPACT = re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)(?:\.0|T\d+Z?)?")
_YEAR_LAST = re.compile(rf"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{{4}}|\d\d){_TIME}")
_WEEKDAY, _DAY, _MONTH = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?",
    r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?",
    r"(?P<month>[a-z]{3,9})\.?",
)
_NAMED = [
    re.compile(rf"{_WEEKDAY}{first}[-/ ]?{second}[-/, ]*(?P<year>\d{{4}}|(?<!\d)\d\d){_TIME}", re.IGNORECASE)
    for first, second in ((_DAY, _MONTH), (_MONTH, _DAY + r"\b"))
]
_ISO_WEEK = re.compile(r"(\d{4})-?W(\d\d?)", re.IGNORECASE)
_SERIAL = re.compile(r"([2-6]\d{4})(?:[.,]\d+)?")
_EXCEL_DAY_ZERO = date(1899, 12, 30)
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
ORDERS = ("day-first", "month-first")


@lru_cache(maxsize=8192)
def looks_like_date(text: str) -> bool:
    return any(map(str.isdigit, text)) and bool(_read(text, day_first=True) or _read(text, day_first=False))


def parse_dates(cells: pd.Series | Sequence[str], where: str, order: str | None = None) -> tuple[np.ndarray, list[str]]:
    """The cells as datetime64[D], NaT where empty, and notes on what was assumed."""
    codes, distinct = pd.factorize(pd.Series(cells))
    texts = [unicodedata.normalize("NFKC", str(cell)).strip().lstrip("'").replace("–", "-") for cell in distinct]
    readings = {
        name: [_read(text, day_first=name == ORDERS[0]) for text in texts] for name in ORDERS if order in (None, name)
    }
    unread = {
        name: [text for text, day in zip(texts, days, strict=True) if text and day is None]
        for name, days in readings.items()
    }
    possible = [name for name in readings if not unread[name]]
    if not possible:
        example = min(unread.values(), key=len)[0]
        raise InputError(
            f"{where}: cannot read {example[:40]!r} as a date like the others. "
            "Write dates as YYYY-MM-DD, or name the date column with --column date=HEADER."
        )
    days, notes = readings[possible[0]], []
    differing = [text for text, a, b in zip(texts, days, readings[possible[-1]], strict=True) if a != b]
    if differing and not all(text[:7].count(".") == 2 for text in differing):  # nobody writes month.day.year
        raise InputError(
            f"{where}: dates such as {differing[0]!r} could be day-first or month-first. "
            "Say which with --dates day-first or --dates month-first."
        )
    for pattern, assumed in (
        (_YEAR_LAST, f"dates were read {possible[0]}"),
        (_SERIAL, "numbers were read as Excel's serial dates"),
        (_ISO_WEEK, "each week was dated by its Sunday"),
    ):
        if any(map(pattern.fullmatch, texts)):
            notes.append(f"{where}: {assumed}.")
    return np.array([*days, None], "datetime64[D]")[codes], notes  # a missing cell has code -1


def _read(text: str, *, day_first: bool) -> date | None:
    try:
        if match := _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text):
            return date(*map(int, match.groups()))
        if match := _YEAR_LAST.fullmatch(text):
            day, month = (match[1], match[3]) if day_first else (match[3], match[1])
            return date(_year(match[4]), int(month), int(day))
        if match := _SERIAL.fullmatch(text):
            return _EXCEL_DAY_ZERO + timedelta(int(match[1]))
        if match := _ISO_WEEK.fullmatch(text):
            return date.fromisocalendar(int(match[1]), int(match[2]), 7)
        if match := _NAMED[0].fullmatch(text) or _NAMED[1].fullmatch(text):
            [number] = [i for i, name in enumerate(_MONTHS, 1) if name.startswith(match["month"].lower())]
            return date(_year(match["year"]), number, int(match["day"]))
    except ValueError:
        pass
    return None


def _year(digits: str) -> int:
    return int(digits) if len(digits) == 4 else int(digits) + (2000 if int(digits) < 69 else 1900)  # as POSIX does


def as_date(given: date | str | None, option: str) -> date | None:
    """A date that a user typed, which must start with its year."""
    if given is None or isinstance(given, date):
        return given and date(given.year, given.month, given.day)
    text = str(given).strip()
    if (_YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text)) and (day := _read(text, day_first=True)):
        return day
    raise InputError(f"{option} {given!r} is not a date. Write the year, month and day, as in 2020-06-15.")
