"""The values that the stages of reading hand to each other."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from epijax._time import DAY
from epijax.data.formats.cells import Coded, coded, combined
from epijax.data.formats.lines import Lines
from epijax.data.ledger.entries import Account, Entry
from epijax.data.reading import Reading
from epijax.data.series import Counting, Kind, kind_of

Place = tuple[str, ...]  # a region's comparable names from the top down, as ("us", "ohio"). Empty if a file names none
Group = tuple[tuple[str, str], ...]  # each header of --by, with its value


@dataclass(frozen=True)
class Note:
    """A sentence for the user. With a place or a date, it is shown only if that is in the result."""

    text: str
    place: Place | None = None
    date: np.datetime64 | None = None
    is_warning: bool = False  # it tells of a guess that could change the answer, so every verb shows it


def warning(text: str, place: Place | None = None) -> Note:
    return Note(text, place, is_warning=True)


@dataclass(frozen=True)
class Grid:
    """A table's cells, not yet interpreted."""

    name: str
    headers: tuple[str, ...]
    cells: pd.DataFrame  # columns are addressed by position, because headers may repeat
    delimiter: str = ","
    notes: tuple[Note, ...] = ()
    reading: Reading = field(default_factory=Reading)
    subject: str = ""  # what its counts are, where the headers do not say and the file's name is not to
    whole: pd.DataFrame | None = None  # before rows were chosen. The index of `cells` counts its rows
    serials: str | None = None  # which of Excel's two calendars a workbook has
    lines: Lines = field(default_factory=Lines)
    account: Account = field(default_factory=Account)
    _coded: dict[int, Coded] = field(default_factory=dict, init=False, repr=False, compare=False)

    def coded(self, position: int) -> Coded:
        if position not in self._coded:
            self._coded[position] = coded(self.column(position))
        return self._coded[position]

    def coded_together(self, positions: Iterable[int]) -> np.ndarray:
        """Return one code for each distinct combination of cells in these columns."""
        return combined(*(self.coded(position).codes for position in positions))

    def column(self, position: int) -> pd.Series:
        return self.cells.iloc[:, position]

    def naming(self, position: int) -> str:
        return f"{self.name} (column {self.headers[position]!r})"

    def noting(self, *notes: Note) -> "Grid":
        return self._with_same_cells(replace(self, notes=(*self.notes, *notes)))

    def using(self, position: int, use: str) -> "Grid":
        """Record what a column is used as."""
        return self._with_same_cells(replace(self, account=self.account.using(position, use)))

    def claiming(self, rows: np.ndarray, entry: Entry) -> "Grid":
        """Record what becomes of some of the grid's rows, given as a mask or by their positions."""
        if not (rows.any() if rows.dtype == bool else len(rows)):
            return self
        return self._with_same_cells(replace(self, account=self.account.claiming(entry, self.in_file(rows))))

    def _with_same_cells(self, changed: "Grid") -> "Grid":
        changed._coded.update(self._coded)
        return changed

    def in_file(self, rows: np.ndarray) -> np.ndarray:
        """Return the positions of some rows in the file as it was opened. They are given as a mask or as positions."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        rows = rows if self.whole is None else self.cells.index.to_numpy()[rows]
        return rows if self.lines.left is None else self.lines.left[rows]

    @property
    def file(self) -> "Grid":
        """The grid of every row, chosen or not."""
        return self._every_row or self

    @cached_property
    def _every_row(self) -> "Grid | None":
        return None if self.whole is None else replace(self, cells=self.whole, whole=None)

    @property
    def chosen(self) -> np.ndarray:
        """A mask of the file's rows that are the grid's."""
        if self.whole is None:
            return np.ones(len(self.cells), bool)
        return np.bincount(self.cells.index.to_numpy(), minlength=len(self.whole)) > 0

    def without(self, rows: np.ndarray, entry: Entry) -> "Grid":
        """Return the grid as if the file did not have those of its rows."""
        if not rows.any():
            return self
        account = self.claiming(rows[self.chosen], entry).account
        rest = replace(self.file, cells=self.file.cells[~rows], lines=self.lines.without(rows), account=account)
        return rest if self.whole is None else rest.keeping(self.chosen[~rows])

    def keeping(self, rows: np.ndarray, others: Entry | None = None) -> "Grid":
        """Return the grid with those rows alone.

        The `others` still tell how dates are written, and how far the file runs.
        """
        grid = self if others is None else self.claiming(~rows, others)
        if self.whole is not None:
            return replace(grid, cells=self.cells[rows])
        whole = self.cells.reset_index(drop=True)
        return replace(grid, cells=whole[rows], whole=whole)


@dataclass(frozen=True)
class Times:
    """The time of each row. Where the file gives periods, `dates` are their last days."""

    dates: np.ndarray  # datetime64[D], NaT where a row has none
    days: np.ndarray | None = None  # each period's length
    edge: str | None = None  # which day of its period a bare date is, if the header says
    is_weekly: bool = False  # the header speaks of weeks
    notes: tuple[Note, ...] = ()
    obeyed: frozenset[str] = frozenset()  # the options that had a say

    def at(self, rows: np.ndarray) -> "Times":
        return replace(self, dates=self.dates[rows], days=None if self.days is None else self.days[rows])

    @cached_property
    def distinct(self) -> np.ndarray:
        """The dates, in order."""
        days = pd.unique(self.dates.view(np.int64)).view("datetime64[D]")
        return np.sort(days[~np.isnat(days)])

    @property
    def starts(self) -> np.ndarray:
        return self.dates if self.days is None else self.dates - DAY * (self.days - 1)


@dataclass(frozen=True)
class Events:
    """One series of a line list, once its dates are checked."""

    times: Times  # for each row of the grid
    whole: Times  # the dates that show how long its periods are, and how far it runs
    counts: np.ndarray | None = None  # 1 or 0 for each row, unless all are 1. A 0 keeps the row's region in the series
    notes: Sequence[Note] = ()

    def at(self, rows: np.ndarray) -> "Events":
        return replace(self, times=self.times.at(rows), counts=None if self.counts is None else self.counts[rows])


@dataclass(frozen=True, eq=False)
class RowTrace:
    """The rows and columns of a file that one series was made from."""

    name: str
    account: Account
    columns: tuple[int, ...]  # like `rows`, positions in the file
    rows: np.ndarray
    series: np.ndarray  # for each row, an index into `places`
    places: Sequence[Place]
    dates: np.ndarray | None  # for each row, unless the table has a column for each date
    fates: Sequence[tuple[Entry, np.ndarray]] = ()  # of rows that were not simply used. A later pair overrules


@dataclass(frozen=True)
class Panel:
    """One series from one file, as a matrix of places by dates with NaN for missing."""

    name: str
    file: str
    origin: str  # the file and column, in words
    places: Sequence[Place]
    dates: np.ndarray  # ascending datetime64[D], each a period's last day; a population has one column, dated NaT
    values: np.ndarray
    labels: Mapping[Place, str]  # the file's spelling of the last name of each place and parent
    counting: Counting = "total"
    as_of: np.datetime64 | None = None
    group: Group = ()
    # Each value's period, in days. Where it is NaN, a total has risen since the last report and a level is of its day.
    days: np.ndarray | None = None
    blank: np.ndarray | None = None  # where a row is there and has no value
    is_sure: bool = False  # as for a Measure
    is_extra: bool = False
    are_apart: bool = False  # as in a line list: a parent's own row holds only those with no smaller region
    has_parents: bool = False  # its parts need no summing
    summed: Mapping[Place, tuple[Place, ...]] = field(default_factory=dict)  # parent -> rows added up
    subtotals: frozenset[Place] = frozenset()  # left out of those sums, as their own parts are in them
    were_new: bool = False  # its totals are sums of new counts, so they say nothing of the days before the first
    is_sparse: bool = False  # new counts of which none is 0, so a period with no row may have had none
    is_width: bool = False  # it holds how much more than the series' own value a suppressed count may be
    aliases: Mapping[str, Place] = field(default_factory=dict)  # regions that were asked for by a code
    traces: tuple[RowTrace, ...] = ()
    lost: np.ndarray | None = None  # by the traces' series and by date: values whose sum over groups is missing
    notes: tuple[Note, ...] = ()

    @property
    def kind(self) -> Kind:
        return kind_of(self.counting)

    def noting(self, notes: Iterable[Note]) -> "Panel":
        return replace(self, notes=(*self.notes, *notes))

    def between(self, first: np.datetime64 | None, last: np.datetime64 | None) -> "Panel":
        keep = np.ones(len(self.dates), bool)
        if first is not None:
            keep &= ~(self.dates < first)  # negated, so that an undated column stays
        if last is not None:
            keep &= ~(self.dates > last)
        if keep.all():
            return self
        days = None if self.days is None else self.days[:, keep]
        return replace(self, dates=self.dates[keep], values=self.values[:, keep], days=days)
