"""A line list's columns of dates, without the dates that cannot be right, and a warning that names each such row."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epijax._time import NO_DATE, stamp
from epijax._wording import counted, listed
from epijax.data.cases import slips
from epijax.data.cases.line_list import naming_rows
from epijax.data.reading import quoted
from epijax.data.schema import Grid, Note, Times, warning
from epijax.data.time.periods import form_of

_LIKE_A_DATE = re.compile(r"(?=.*[1-9])\d+[-/.]\w+[-/.]\d+")
_LEAST_WEEKS = 5


@dataclass(frozen=True)
class Column:
    """One kind of date, for each of the file's rows."""

    header: str  # in quotes
    times: Times
    position: int

    def without(self, rows: np.ndarray) -> "Column":
        if not rows.any():
            return self
        return replace(self, times=replace(self.times, dates=np.where(rows, NO_DATE, self.times.dates)))

    @cached_property
    def is_dated(self) -> np.ndarray:
        return ~np.isnat(self.times.dates)

    @cached_property
    def days(self) -> np.ndarray:
        days = self.times.dates.view(np.int64).astype(np.float32)  # exact for any year, and quick for millions
        days[~self.is_dated] = np.nan
        return days

    @cached_property
    def is_weekly(self) -> bool:
        """Whether bare dates stand for weeks: nearly all fall on one day of the week."""
        weekdays = np.bincount(self.times.distinct.view(np.int64) % 7, minlength=7)
        is_usual = weekdays.max() >= max(_LEAST_WEEKS, 2 * weekdays.sum() / 3)
        return self.times.days is None and (self.times.is_weekly or bool(is_usual))

    def delays_from(self, onset: "Column") -> np.ndarray:
        """Return each row's delay from onset: the longest that it can be, where a date stands for a week or a month."""
        delays = self.days - onset.days
        if onset.times.days is not None:
            return delays + (onset.times.days - 1)
        return delays + 6 if self.is_weekly or onset.is_weekly else delays


class Checker:
    """The checks of a line list's dates, and their warnings. Rows that were not chosen are checked, but not told of."""

    def __init__(self, grid: Grid, vouched: Collection[float]) -> None:
        self.grid, self.vouched, self.chosen = grid, vouched, grid.chosen
        self.notes: list[Note] = []

    def warn(self, rows: np.ndarray, column: Column, fault: str) -> None:
        if (rows := rows & self.chosen).any():
            dates = column.times.dates if column.is_dated[rows].all() else None
            self.notes.append(warning(f"{self.grid.name}, {naming_rows(self.grid, rows, dates)}: {fault}"))

    def no_such_day(self, column: Column) -> np.ndarray:
        """Return the rows with a date such as 30 February, and warn of them."""
        cells = self.grid.file.coded(column.position)
        rows = cells.rows_with(not form_of(text) and bool(_LIKE_A_DATE.fullmatch(text)) for text in cells.texts)
        self.warn(rows, column, f"{column.header} is no day of the calendar, and was left out. Correct it.")
        return rows

    def in_order(
        self, onset: Column, later: Sequence[Column], other_dates: Callable[[], list[Column]]
    ) -> tuple[np.ndarray, list[Column]]:
        """Return the rows whose onset is to be left out, and the `later` columns without their own wrong dates."""
        orders = [slips.order_of(column.delays_from(onset)) for column in later]
        disagrees, agrees = np.zeros((2, len(onset.days)), bool)
        for order in orders:
            disagrees |= order.is_before | order.is_long_after
            agrees |= order.agrees
        is_out, kept = np.zeros(len(agrees), bool), list(later)
        if disagrees.any():
            others = np.where(disagrees, np.nan, onset.days)
            sound = slips.span_of(others[~slips.lone_dates(others, agrees, self.vouched).is_stray])
            for at, order in enumerate(orders):
                is_out, kept[at] = self._settled(onset, later[at], order, sound, other_dates, is_out)
        for column, order in zip(later, orders, strict=True):
            if order.is_habit:
                self._about_habit(onset, column, order)
        return is_out | self.lone(onset.without(is_out), agrees), kept

    def _settled(
        self,
        onset: Column,
        column: Column,
        order: slips.Order,
        sound: slips.Span,
        other_dates: Callable[[], list[Column]],
        is_out: np.ndarray,
    ) -> tuple[np.ndarray, Column]:
        is_onset, is_later = slips.wrong_dates(onset.days, column.days, order, sound)
        is_open = order.is_before & ~is_onset & ~is_later
        for other in other_dates() if is_open.any() else ():
            if other.position != column.position:
                is_later |= is_open & slips.corroborates(onset.days, other.days)
        is_open &= ~is_later
        fault = f"{onset.header} is after the row's own {column.header}, and either may be mistyped"
        self.warn(is_open & ~is_out, onset, f"{fault}, so the row was left out. Correct it.")
        for rows, how in ((order.is_before, "after"), (order.is_long_after, "far too long before")):
            fault = f"{onset.header} is {how} the row's own {column.header}, so the row was left out."
            self.warn(rows & is_onset & ~is_out, onset, f"{fault} Correct that date.")
        for rows, how in ((order.is_before, "before"), (order.is_long_after, "far too long after")):
            fault = f"{column.header} is {how} the row's own {onset.header}, so that date alone was left out."
            self.warn(rows & is_later & ~is_out, column, f"{fault} Correct it.")
        return is_out | is_onset | is_open, column.without(is_later)

    def lone(self, cases: Column, is_corroborated: np.ndarray) -> np.ndarray:
        """Return the rows to leave out for lying far from all the others."""
        if not slips.has_pause(cases.times.distinct):
            return np.zeros(len(is_corroborated), bool)
        lone = slips.lone_dates(cases.days, is_corroborated, self.vouched)
        self._about_lone(cases, lone, "the row")
        return lone.is_stray

    def after(self, onset: Column, column: Column) -> Column:
        """Return the column without its dates that precede onset, where cases are not counted by onset."""
        order = slips.order_of(column.delays_from(onset))
        sound = slips.span_of(onset.days[~order.is_before])
        rows = order.is_before & ~slips.wrong_dates(onset.days, column.days, order, sound)[0]
        fault = f"{column.header} is before the row's own {onset.header}, so that date alone was left out."
        self.warn(rows, column, f"{fault} Correct one of them.")
        return column.without(rows)

    def near(self, cases: Column, column: Column) -> Column:
        """Return the column without any date that is far from all the cases, its own case and its other dates."""
        if not slips.has_pause(np.union1d(cases.times.distinct, column.times.distinct)):
            return column
        reach, is_near = slips.span_of(cases.days), slips.is_near(column.days, cases.days)
        pooled = np.concatenate([column.days, cases.days])
        lone = slips.lone_dates(pooled, np.zeros(len(pooled), bool), [*self.vouched, *reach])
        is_stray = lone.is_stray[: len(is_near)] & ~is_near
        self._about_lone(column, slips.Lone(is_stray, np.zeros_like(is_stray)), "that date alone")
        return column.without(is_stray)

    def reported_in_time(self, onset: Column, report: Column) -> Column:
        if not slips.has_pause(report.times.distinct):
            return report
        rows = slips.late_reports(onset.days, report.days)
        fault = f"{report.header} is weeks after all the others, so that date alone was left out."
        self.warn(rows, report, f"{fault} Correct it if it is mistyped.")
        return report.without(rows)

    def _about_lone(self, column: Column, lone: slips.Lone, what: str) -> None:
        if (is_stray := lone.is_stray & self.chosen).any():
            dates, rest = column.times.dates[is_stray], slips.span_of(column.days[~lone.is_stray])
            flags = []
            if column.days[is_stray].min() < rest.first:
                flags.append(f"--start {quoted(stamp(dates.min()))}")
            if column.days[is_stray].max() > rest.first:
                flags.append(f"--until {quoted(stamp(dates.max()))}")
            fault = f"{column.header} is far from all the other dates and seems mistyped, so {what} was left out."
            self.warn(is_stray, column, f"{fault} Correct it, or keep it with {listed(flags)}.")
        fault = f"{column.header} is two months or more after the other dates, and was kept."
        self.warn(lone.is_late, column, f"{fault} If it is mistyped, correct it or give an earlier --until.")

    def _about_habit(self, onset: Column, column: Column, order: slips.Order) -> None:
        rows = (column.delays_from(onset) < 0) & order.agrees
        fault = f"{onset.header} is after {column.header} in {counted(int((rows & self.chosen).sum()), 'row')}."
        self.warn(rows, onset, f"{fault} That is too many for slips, so they were kept. Check what the columns mean.")
