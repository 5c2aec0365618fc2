"""What can become of a file's row, and the account that the stages of reading keep of it."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

RowFate = Literal["used", "added", "replaced", "left out"]


class Entry(NamedTuple):
    """A fate, and the reason for it. It never quotes a cell, since the file may be a line list."""

    fate: RowFate
    why: str = ""


USED = Entry("used")
EMPTY = Entry("left out", "empty")
NOTES_OR_SUMS = Entry("left out", "notes or sums")
NO_DATE = Entry("left out", "no date")
NO_REGION = Entry("left out", "no region")
NO_VALUE = Entry("left out", "no value")
OTHER_REGION = Entry("left out", "a region that was not asked for")
OTHER_SERIES = Entry("left out", "a series that was not read")
AFTER_AS_OF = Entry("left out", "reported after --as-of")


class ClaimedRows(NamedTuple):
    entry: Entry
    rows: np.ndarray  # positions in the file


@dataclass(frozen=True)
class Account:
    """The rows that were set aside so far, and the columns that were put to use. All positions are the file's."""

    claims: tuple[ClaimedRows, ...] = ()
    uses: tuple[tuple[int, str], ...] = ()
    sources: tuple[tuple[int, ...], ...] | None = None  # for each column of a reshaped table, those it was made from
    places: tuple[tuple[int, str], ...] = ()  # the columns that are each of one place, with its name

    def columns_behind(self, position: int) -> tuple[int, ...]:
        return (position,) if self.sources is None else self.sources[position]

    def claiming(self, entry: Entry, rows: np.ndarray) -> "Account":
        return replace(self, claims=(*self.claims, ClaimedRows(entry, rows))) if len(rows) else self

    def using(self, position: int, use: str) -> "Account":
        return replace(self, uses=(*self.uses, *((column, use) for column in self.columns_behind(position))))
