"""Time that is numbered, as in "week 12", and has no calendar.

The engine counts days between dates. So each unit's numbers are carried as dates in a span of their own, thousands
of years ahead, which no file may use. Whatever shows or stores a date turns those back into numbers here.
"""

import re
from datetime import date, timedelta
from typing import NamedTuple, TypeAlias

import numpy as np

Moment: TypeAlias = date | np.datetime64
UNIT_DAYS = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
DAY, MONTH, NO_DATE = np.timedelta64(1, "D"), np.timedelta64(1, "M"), np.datetime64("NaT", "D")
FIRST_RESERVED_YEAR = 7000
_YEARS_A_UNIT, _YEARS_BELOW_ZERO = 500, 50
_SAID = re.compile(rf"({'|'.join(UNIT_DAYS)}) (-?\d{{1,6}}(?:\.\d+)?)")


class Numbered(NamedTuple):
    """A moment of numbered time: the last day of the day, week, month or year of that number."""

    unit: str
    number: float

    def __str__(self) -> str:
        return f"{self.unit} {self.number:.10g}"

    def carried(self) -> date:
        """Return the date that carries this number. It raises a ValueError if the number is too large."""
        years = self.number * UNIT_DAYS[self.unit] / UNIT_DAYS["year"]
        if not 1 - _YEARS_BELOW_ZERO < years < _YEARS_A_UNIT - 2 * _YEARS_BELOW_ZERO:
            raise ValueError(f"{self} is centuries from the start")
        return _zero(self.unit) + timedelta(round(self.number * UNIT_DAYS[self.unit]))


def _zero(unit: str) -> date:
    return date(FIRST_RESERVED_YEAR + _YEARS_A_UNIT * list(UNIT_DAYS).index(unit) + _YEARS_BELOW_ZERO, 1, 1)


def plain(moment: Moment) -> date:
    day = moment.astype("datetime64[D]").item() if isinstance(moment, np.datetime64) else moment
    return date(day.year, day.month, day.day)


def unit_of(moment: Moment) -> str | None:
    """Return the unit of a moment of numbered time, or None for a day of the calendar."""
    span = (plain(moment).year - FIRST_RESERVED_YEAR) // _YEARS_A_UNIT
    return list(UNIT_DAYS)[span] if 0 <= span < len(UNIT_DAYS) else None


def numbered(moment: Moment) -> Numbered | None:
    if (unit := unit_of(moment)) is None:
        return None
    days, length = (plain(moment) - _zero(unit)).days, UNIT_DAYS[unit]
    whole = round(days / length)
    return Numbered(unit, whole if round(whole * length) == days else round(days / length, 3))


def stamp(moment: Moment) -> str:
    """Write a moment as 2026-03-01, or as week 12."""
    return str(numbered(moment) or plain(moment))


def from_stamp(text: str) -> date:
    """Return the date that `stamp` wrote as this text. It raises a ValueError for any other text."""
    match = _SAID.fullmatch(text)
    return Numbered(match[1], float(match[2])).carried() if match else date.fromisoformat(text)
