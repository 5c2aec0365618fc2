"""Cells to days of the calendar. A whole column decides between day-first and month-first."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import date, timedelta
from functools import lru_cache
from itertools import pairwise

import numpy as np
import pandas as pd

from epijax._errors import InputError
from epijax._time import FIRST_RESERVED_YEAR, from_stamp
from epijax.data.columns import vocabulary
from epijax.data.columns.headers import folded
from epijax.data.formats.cells import coded, is_missing
from epijax.data.reading import EXCEL_1900, EXCEL_1904, ORDERS, Choice, Reading, Unsettled
from epijax.data.schema import Grid, Note, warning

# A time stamp belongs to the calendar day that it shows, whatever its zone.
_TIME = r"(?:,?[T ] ?(?:at )?\d{1,2}:\d\d.*)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})[-/.年] ?(\d\d?)[-/.月] ?(\d\d?)[日.Z]?{_TIME}")
_COMPACT = re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)(?:\.0|T\d+Z?)?")
_YEAR_LAST = re.compile(rf"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{{4}}|\d\d){_TIME}")
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|er|\.)?"
_MONTH = r"(?:de )?(?P<month>[a-z]{3,10})\.?"
_NAMED = [
    re.compile(rf"{_WEEKDAY}{first}[-/ ]?{second}[-/, ]*(?:de )?(?P<year>\d{{4}}|(?<!\d)\d\d){_TIME}", re.IGNORECASE)
    for first, second in ((_DAY, _MONTH), (_MONTH, _DAY + r"\b"))
]
_SERIAL = re.compile(r"([2-6]\d{4})(?:[.,]\d+)?")
_LAST_SHORT_YEAR = 40
_DAY_ZERO = {EXCEL_1900: date(1899, 12, 30), EXCEL_1904: date(1904, 1, 1)}


def tidied(text: str) -> str:
    text = text if text.isascii() else folded(unicodedata.normalize("NFKC", text)).replace("–", "-")
    if re.fullmatch(r"\d+[.,]0|\d(\.\d+)?E\+0?\d", text, re.IGNORECASE):  # a whole number, as a spreadsheet may show it
        text = f"{float(text.replace(',', '.')):.12g}"
    return "" if is_missing(text) else text.strip().lstrip("'")


@lru_cache(maxsize=8192)
def looks_like_date(text: str) -> bool:
    return any(map(str.isdigit, text)) and any(_read(tidied(text), order) for order in ORDERS)


@lru_cache(maxsize=256)
def month_number(name: str) -> int | None:
    """Return a month's number from its name, or from its first three letters or more."""
    name = name.lower().rstrip(".")
    if len(name) < 3 or not name.isalpha():
        return None
    found = [i for i, names in enumerate(vocabulary.MONTHS, 1) if any(n.startswith(name) for n in names.split())]
    return found[0] if len(found) == 1 else None


def parse_dates(cells: pd.Series | Sequence[str], where: str, grid: Grid) -> tuple[np.ndarray, list[Note]]:
    """Return the cells as datetime64[D], NaT where empty, and notes on what was assumed."""
    codes, texts = coded(pd.Series(cells))
    days, notes = read_dates([tidied(text) for text in texts], where, grid)
    return days[codes], notes


def read_dates(texts: Sequence[str], where: str, grid: Grid) -> tuple[np.ndarray, list[Note]]:
    stated = grid.reading.dates
    serials = stated if stated in _DAY_ZERO else grid.serials
    readings = {
        order: [_read(text, order, serials or EXCEL_1900) for text in texts]
        for order in ([stated] if stated in ORDERS else ORDERS)
    }
    unread = {
        order: [text for text, day in zip(texts, days, strict=True) if text and day is None]
        for order, days in readings.items()
    }
    possible = [order for order in readings if not unread[order]]
    if not possible:
        raise unreadable(where, min(unread.values(), key=len)[0])
    days = readings[possible[0]]
    differing = [text for text, a, b in zip(texts, days, readings[possible[-1]], strict=True) if a != b]
    if differing and not all(text[:7].count(".") == 2 for text in differing):  # nobody writes month.day.year
        raise Unsettled(
            f"{where}: dates such as {differing[0]!r} could be day-first or month-first. "
            "Say which with --dates day-first or --dates month-first.",
            *(Choice(Reading(dates=order), f"dates are {order}") for order in _in_sequence(readings)),
        )
    notes = [Note(f"{where}: dates were read {possible[0]}.")] if any(map(_YEAR_LAST.fullmatch, texts)) else []
    if any(map(_SERIAL.fullmatch, texts)):
        text = f"{where}: numbers were read as Excel's serial dates"
        doubt = f"{text}, from {min(filter(None, days))}. If that is four years too early, add --dates {EXCEL_1904}."
        notes.append(Note(f"{text}.") if serials else warning(doubt))
    elif stated in _DAY_ZERO and not grid.serials:
        raise InputError(f"{where} has none of Excel's serial dates. Leave out --dates {stated}.")
    return np.array(days, "datetime64[D]"), notes


def unreadable(where: str, text: str) -> InputError:
    return InputError(
        f"{where}: cannot read {text[:40]!r} as a date like the others. "
        "Write dates as YYYY-MM-DD, or name the date column with --column date=HEADER."
    )


def _in_sequence(readings: dict[str, list[date | None]]) -> list[str]:
    """Return the one order of day and month in which the dates are days or weeks apart, or else every order.

    Twelve days may as well be the months of a year.
    """
    fitting = []
    for order, days in readings.items():
        known = sorted(set(filter(None, days)))
        steps = {(later - earlier).days for earlier, later in pairwise(known)}
        is_monthly = len({day.day for day in known}) == 1 == known[0].day
        if len(known) > 2 and (max(steps) <= 7 or is_monthly):
            fitting.append(order)
    return fitting if len(fitting) == 1 else list(readings)


def _read(text: str, order: str, serials: str = EXCEL_1900) -> date | None:
    try:
        if match := _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text):
            return date(full_year(match[1]), int(match[2]), int(match[3]))
        if match := _YEAR_LAST.fullmatch(text):
            day, month = (match[1], match[3]) if order == ORDERS[0] else (match[3], match[1])
            return date(full_year(match[4]), int(month), int(day))
        if match := _SERIAL.fullmatch(text):
            return _DAY_ZERO[serials] + timedelta(int(match[1]))
        if match := _NAMED[0].fullmatch(text) or _NAMED[1].fullmatch(text):
            return date(full_year(match["year"]), month_number(match["month"]) or 0, int(match["day"]))
    except ValueError:
        pass
    return None


def full_year(digits: str) -> int:
    """Return a year in full. Two digits are from 1941 to 2040, since series run far back and never far ahead."""
    if len(digits) <= 2:
        return int(digits) + (2000 if int(digits) <= _LAST_SHORT_YEAR else 1900)
    return int(digits) if int(digits) < FIRST_RESERVED_YEAR else 0


def as_date(given: date | str | int | None, option: str) -> date | None:
    """Read a date that a user typed, which must start with its year. Numbered time is typed as "week 12"."""
    if given is None or isinstance(given, date):
        return given and date(given.year, given.month, given.day)
    text = str(given).strip()
    try:
        if match := _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text):
            return date(*map(int, match.groups()))
        if text[:1].isalpha():
            return from_stamp(text.lower())
    except ValueError:
        pass
    raise InputError(f"{option} {given!r} is not a date. Write the year, month and day, as in 2020-06-15.")


def as_moment(given: date | str | int | None, option: str) -> date | int | None:
    """Read a date, or the number of a day or week where the data's time is numbered."""
    if not isinstance(given, date) and re.fullmatch(r"-?\d{1,5}", str(given).strip()):
        return int(str(given))
    return as_date(given, option)
