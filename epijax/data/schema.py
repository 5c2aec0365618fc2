"""The clean table's columns, and the values that the stages of reading hand to each other."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd

CUMULATIVE = ("confirmed", "deaths", "recovered", "tests")
ON_THE_DAY = ("active", "hospitalized", "icu")
QUANTITIES: tuple[str, ...] = (*CUMULATIVE, *ON_THE_DAY, "population")

Place = tuple[str, ...]
"""A region's comparable names from the top down, as ("us", "ohio"). Empty if a file names none."""

Counting = Literal["daily", "total", "unknown"]


@dataclass(frozen=True)
class Reading:
    """What a user says to settle what a file leaves open."""

    columns: Mapping[str, str] = field(default_factory=dict)
    dates: str | None = None  # "day-first" or "month-first"
    decimal: str | None = None  # "." or ","
    encoding: str | None = None
    sheet: str | None = None
    level: str | None = None  # "country", "state" or "county"


@dataclass(frozen=True)
class Grid:
    """A table's cells, not yet interpreted."""

    name: str
    headers: tuple[str, ...]
    cells: pd.DataFrame  # columns are addressed by position, because headers may repeat
    delimiter: str = ","
    notes: tuple[str, ...] = ()
    reading: Reading = field(default_factory=Reading)
    subject: str = ""  # what its counts are, where the headers do not say and the file's name is not to


@dataclass(frozen=True)
class Note:
    """A sentence for the user. With a place or a date, it is shown only if that is in the result."""

    text: str
    place: Place | None = None
    date: np.datetime64 | None = None


@dataclass(frozen=True)
class Panel:
    """One quantity from one file, as a matrix of places by dates with NaN for missing."""

    quantity: str
    file: str
    origin: str  # the file and column, in words
    places: Sequence[Place]
    dates: np.ndarray  # ascending datetime64[D]; a population has one column, dated NaT
    values: np.ndarray
    labels: Mapping[Place, str]  # the file's spelling of the last name of each place and parent
    counting: Counting = "total"
    as_of: np.datetime64 | None = None
    summed: Mapping[Place, tuple[Place, ...]] = field(default_factory=dict)  # parent -> rows added up
    notes: tuple[Note, ...] = ()

    def noting(self, notes: Iterable[Note]) -> "Panel":
        return replace(self, notes=(*self.notes, *notes))

    def between(self, first: np.datetime64 | None, last: np.datetime64 | None) -> "Panel":
        keep = np.ones(len(self.dates), bool)
        if first is not None:
            keep &= ~(self.dates < first)  # negated, so that an undated column stays
        if last is not None:
            keep &= ~(self.dates > last)
        return self if keep.all() else replace(self, dates=self.dates[keep], values=self.values[:, keep])
