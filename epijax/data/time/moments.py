"""Numbered time where it meets the user: a number that was typed, and tables that are shown or read back."""

from datetime import date

import numpy as np
import pandas as pd

from epijax._errors import InputError
from epijax._time import Moment, Numbered, numbered, stamp, unit_of


def on_the_clock(given: date | int, example: Moment) -> date:
    """Return a date or a number as a date in the kind of time that the data have. `example` is one of their dates."""
    unit = unit_of(example)
    if isinstance(given, date) and unit_of(given) == unit:
        return given
    if isinstance(given, date) or unit is None:
        remedy = f"Give a {unit}'s number" if unit else "Write the year, month and day, as in 2020-06-15"
        shown = stamp(given) if isinstance(given, date) else given
        raise InputError(f"{shown} is not a time like the data's, such as {stamp(example)}. {remedy}.")
    try:
        return Numbered(unit, given).carried()
    except ValueError as error:
        raise InputError(f"{error}. Give a {unit} near the data's, such as {stamp(example)}.") from None


def day_on_the_clock(given: date | int, example: Moment) -> np.datetime64:
    """Return what `on_the_clock` gives, as a day to compare with an array of dates."""
    return np.datetime64(on_the_clock(given, example), "D")


def unit_in(column: pd.Series) -> str | None:
    """Return the unit that a column of dates counts, if they stand for numbers."""
    is_dated = pd.api.types.is_datetime64_any_dtype(column) and column.notna().any()
    return unit_of(column.dropna().iloc[0]) if is_dated else None


def as_numbers(column: pd.Series) -> pd.Series:
    """Return the column as a user is to see it, with numbered time as numbers."""
    first = next(iter(column.dropna().head(1)), None)
    if not isinstance(first, date) or not unit_of(first):
        return column
    codes, days = pd.factorize(column)
    numbers = [found.number if (found := numbered(day)) else np.nan for day in days]
    return pd.Series(
        np.array([*numbers, np.nan] if (codes < 0).any() else numbers)[codes], column.index, name=column.name
    )


def shown(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with numbered time as numbers, or the table itself if its time has a calendar."""
    columns = [column for _, column in table.items()]
    turned = [as_numbers(column) if column.dtype.kind in "MO" else column for column in columns]
    return table if all(a is b for a, b in zip(columns, turned, strict=True)) else pd.concat(turned, axis=1)


def as_dates(numbers: pd.Series, unit: str) -> pd.Series:
    days = {number: Numbered(unit, number).carried() for number in numbers.unique().tolist()}
    return pd.Series(np.array([days[number] for number in numbers.tolist()], "datetime64[us]"), numbers.index)


def days_from(first: date, count: int) -> pd.DatetimeIndex:
    """Return `count` days from `first` on.

    Before version 3, pandas counts nanoseconds unless it is told not to, and those span only 1678 to 2262.
    """
    return pd.date_range(first, periods=count, unit=None if 1678 <= first.year < 2200 else "us")


def stamps(days: pd.DatetimeIndex) -> list[str]:
    return list(map(stamp, days)) if len(days) and unit_of(days[0]) else list(days.strftime("%Y-%m-%d"))
