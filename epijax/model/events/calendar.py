"""A pulse as a user declares it, and its dates as days from day 0."""

import math
import re
from calendar import monthrange
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from numbers import Real
from typing import TypeAlias

import numpy as np

from epijax._errors import InputError, suggest
from epijax._time import UNIT_DAYS, from_stamp, plain, stamp, unit_of
from epijax.model.expressions.formula import FormulaLike
from epijax.model.expressions.syntax import ExpressionError

FlowLike: TypeAlias = str | tuple[str | None, str | None, FormulaLike]
PulseLike: TypeAlias = Mapping[str, object]
When: TypeAlias = date | float | str

_KEYS = ("move", "on", "every")
_MONTHS_IN = {"month": 1, "year": 12}
_LEAP_MONTHS, _LEAP_DAYS = 48, 1461.0  # after which the calendar repeats
_LIKE_A_DATE = re.compile(r"\d+([-/.])\d+\1\d+|\d+ [^\W\d]+ \d+|[^\W\d]+ \d+,? \d+")
_EXAMPLE = '{ move = "S -> V: 0.6 * S", on = 30 }'


def day_name_of(pulse: str) -> str:
    """Name the parameter that holds the days from day 0 to a pulse's first date, so a new start compiles nothing."""
    return f"{pulse}_day"


@dataclass(frozen=True)
class DeclaredPulse:
    name: str
    moves: tuple[FlowLike, ...]
    on: tuple[When, ...]
    every: float | str | None

    @property
    def dates(self) -> list[date]:
        return sorted(when for when in self.on if isinstance(when, date))

    @property
    def day_name(self) -> str:
        return day_name_of(self.name)

    @property
    def _months(self) -> int | None:
        """The calendar months between repeats, if it repeats by the calendar."""
        is_dated = len(self.dates) == len(self.on) and not unit_of(self.dates[0])
        return _MONTHS_IN.get(str(self.every)) if is_dated else None

    @property
    def cycle(self) -> float | None:
        """The days after which all its times come again."""
        if self._months:
            return _LEAP_DAYS
        return UNIT_DAYS[self.every] if isinstance(self.every, str) else self.every

    def times(self, unit_days: float) -> dict[str, tuple[float, ...]]:
        """Return its times in one cycle, as formulas for a day and the days after each. Text is in the unit of `t`."""
        formulas = (f"{unit_days} * ({when})" for when in self.on if isinstance(when, str))
        found: dict[str, tuple[float, ...]] = dict.fromkeys(formulas, (0.0,))
        if days := [when for when in self.on if isinstance(when, float)]:
            found["0"] = tuple(days)
        if dates := self.dates:
            if self._months:
                dates = [_later(day, months) for day in dates for months in range(0, _LEAP_MONTHS, self._months)]
            found[self.day_name] = tuple(float((day - dates[0]).days) for day in dates)
        return found

    @property
    def in_words(self) -> str:
        """Its times, as in "on 2020-09-01, every year"."""
        times = (
            stamp(when) if isinstance(when, date) else f"day {when:g}" if isinstance(when, float) else when
            for when in self.on
        )
        every = f"{self.every:g} days" if isinstance(self.every, float) else self.every
        return f"on {', '.join(times)}" + (f", every {every}" if every else "")

    def days_from(self, start: date) -> int:
        """Return the days from `start` to its first date."""
        if other := [day for day in self.dates if unit_of(day) != unit_of(start)]:
            raise InputError(
                f"The pulse {self.name} is on {stamp(other[0])}, and the study starts on {stamp(start)}. "
                "Give both in the same way, or give the pulse a number of days from the start."
            )
        return (self.dates[0] - plain(start)).days


def _later(day: date, months: int) -> date:
    year, month = divmod(12 * day.year + day.month - 1 + months, 12)
    return date(year, month + 1, min(day.day, monthrange(year, month + 1)[1]))


def declared_pulse(name: str, given: PulseLike) -> DeclaredPulse:
    if not isinstance(given, Mapping):
        raise ExpressionError(f"The pulse {name} must be a table, such as {_EXAMPLE}.", name)
    for key in (key for key in given if key not in _KEYS):
        raise ExpressionError(f"The pulse {name} has no key {key!r}. {suggest(key, _KEYS)}", name)
    move, on = given.get("move", []), given.get("on", [])
    moves = [move] if _is_a_move(move) else move
    times = (
        list(on) if isinstance(on, Iterable) and not isinstance(on, str) and getattr(on, "shape", None) != () else [on]
    )
    if not (isinstance(moves, list | tuple) and moves and all(map(_is_a_move, moves)) and times):
        raise ExpressionError(f"The pulse {name} needs a `move` and a time to be `on`, as in {_EXAMPLE}.", name)
    whens = tuple(dict.fromkeys(_when(name, each) for each in times))
    return DeclaredPulse(name, tuple(moves), whens, _every(name, given.get("every")))


def _is_a_move(given: object) -> bool:
    if isinstance(given, tuple):
        return len(given) == 3 and ":" not in str(given[0])
    return isinstance(given, str)


def _when(name: str, given: object) -> When:
    if isinstance(given, date | np.datetime64):
        return plain(given)
    if isinstance(given, str):
        with suppress(ValueError):
            return from_stamp(given)
        if re.fullmatch(r"\s*-?\d+\.?\d*\s*", given):
            return float(given)
        if _LIKE_A_DATE.fullmatch(given.strip()):  # it would be read as arithmetic
            raise ExpressionError(f"The pulse {name} is on {given!r}, which is no date. Write one as 2021-03-01.", name)
        return given
    if isinstance(given, Real) and math.isfinite(given):
        return float(given)
    raise ExpressionError(f"The pulse {name} cannot be on {given!r}. Give a date, a day or a parameter's name.", name)


def _every(name: str, given: object) -> float | str | None:
    if given is None or (isinstance(given, str) and given in UNIT_DAYS):
        return given
    if isinstance(given, Real) and 1 <= float(given) < math.inf:
        return float(given)
    raise ExpressionError(
        f'The pulse {name} cannot come every {given!r}. Give a number of days from 1 up, "week", "month" or "year".',
        name,
    )
