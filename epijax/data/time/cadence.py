"""The period of each value whose row has only a date, from how far apart the dates are."""

from dataclasses import replace

import numpy as np

from epijax._time import DAY, MONTH, unit_of
from epijax.data.formats import limits
from epijax.data.formats.cells import distinct_days
from epijax.data.reading import Reading
from epijax.data.schema import Note, Panel, Times, warning

_USUAL = 0.5  # a spacing that has this share of the steps is the cadence
_STRETCHED = 1.5  # times the cadence: up to this a report is late, and beyond it one is missing
_SATURDAY = 2  # as days since 1970-01-01, a Thursday, modulo 7
_WEEKS_TO_SHOW = 3  # that a day of the week never has a report


def with_periods(panels: list[Panel], times: Times, reading: Reading) -> list[Panel]:
    """Return one table's panels with each value dated by the last day of its period."""
    dates = times.distinct
    if times.days is not None or not len(dates):
        return panels
    has_new = any(panel.counting == "new" for panel in panels)
    edge, notes = reading.dated or times.edge, list[Note]()
    if edge is None and has_new and not reading.line_list:
        edge, notes = _guessed_edge(dates, times, panels[0].file)
    has_periods = reading.dated is not None or edge == "start" or (edge == "end" and times.is_weekly)
    return [
        _timed(panel, dates, times, reading, forward=edge == "start").noting(notes)
        if panel.days is None and not np.isnat(panel.dates).any() and (panel.counting == "new" or has_periods)
        else panel
        for panel in panels
    ]


def months_apart(dates: np.ndarray) -> int:
    """Return the cadence in months, or 0 if the dates are not all the same day of a month."""
    months, gaps = dates.astype("datetime64[M]"), np.diff(dates).astype(int)
    is_aligned = np.ptp(dates - months).astype(int) == 0 or bool(((dates + DAY).astype("datetime64[M]") > months).all())
    is_monthly = len(gaps) > 0 and is_aligned and gaps.min() >= 28 and (gaps % 7).any()
    return int(np.gcd.reduce(np.diff(months).astype(int))) if is_monthly else 0


def _guessed_edge(dates: np.ndarray, times: Times, file: str) -> tuple[str, list[Note]]:
    remedy = "If it is the {0} day, add --dated {1}."
    if months_apart(dates):
        is_first = (dates[0] - dates[0].astype("datetime64[M]")).astype(int) == 0
        is_last = (dates[0] + DAY).astype("datetime64[M]") > dates[0].astype("datetime64[M]")
        if is_first:
            return "start", [
                warning(f"{file}: each date was taken to start its period. {remedy.format('last', 'end')}")
            ]
        if is_last:
            return "end", []
    elif _cadence(dates, times.is_weekly) < 7 or (dates.astype(int) % 7 == _SATURDAY).all() or unit_of(dates[0]):
        return "end", []  # no custom starts a week on a Saturday
    return "end", [warning(f"{file}: each date was taken to end its period. {remedy.format('first', 'start')}")]


def _cadence(dates: np.ndarray, is_weekly: bool) -> int:
    """Return the usual days between reports, or 0 if there is none."""
    gaps = np.diff(dates).astype(int)
    if not len(gaps):
        return 7 if is_weekly else 1
    counts = np.bincount(gaps)
    if not (gaps % 7).any():
        is_longer = counts.max() >= max(3, 0.75 * len(gaps)) and counts.argmax() == gaps.min()
        return int(gaps.min()) if is_longer and not is_weekly else 7
    if is_weekly and np.median(gaps) > 1:
        return 7
    return int(counts.argmax()) if counts.max() >= _USUAL * len(gaps) else 0


def _lengths(dates: np.ndarray, cadence: int, *, forward: bool, is_dense: bool) -> np.ndarray:
    """Return the days that each of a whole file's dates covers. With no cadence, those are the days since the last."""
    if months := months_apart(dates):
        edges = dates if forward else dates + DAY
        first = edges.astype("datetime64[M]")
        return np.abs(((first + MONTH * (months if forward else -months)).astype("datetime64[D]") - first).astype(int))
    steps = np.diff(dates).astype(int)
    usual = cadence or int(np.median(steps))
    gaps = np.append(steps, usual) if forward else np.insert(steps, 0, usual)
    if not cadence:
        return gaps
    days = dates.astype(int)
    # As from Friday to Monday, where no weekend has a report.
    is_open = np.bincount(days % 7, minlength=7) > 0
    is_habit = not is_dense and cadence < 7 and np.bincount(days % 7)[days % 7].min() >= _WEEKS_TO_SHOW
    to_open = (
        [next(n for n in range(1, 8) if is_open[(day + (n if forward else -n)) % 7]) for day in range(7)]
        if is_habit
        else [0] * 7
    )
    return np.where(gaps <= np.maximum(_STRETCHED * cadence, np.array(to_open)[days % 7]), gaps, cadence)


def _timed(panel: Panel, dates: np.ndarray, times: Times, reading: Reading, *, forward: bool) -> Panel:
    cadence = _cadence(dates, times.is_weekly)
    is_dense = reading.line_list or reading.absent is not None  # the user has said what the days between mean
    if reading.line_list and not (times.is_weekly or reading.dated):
        cadence = cadence if cadence == 7 and len(dates) > 4 and not (np.diff(dates).astype(int) % 7).any() else 1
    elif not cadence and is_dense and (reading.absent == "zero" or np.diff(dates).astype(int).min() == 1):
        cadence = 1
    is_daily = reading.line_list and cadence == 1 and not reading.dated
    lengths = np.ones(len(dates)) if is_daily else _lengths(dates, cadence, forward=forward, is_dense=is_dense)
    days = np.tile(lengths[np.searchsorted(dates, panel.dates)] * 1.0, (len(panel.places), 1))
    rows, columns = np.nonzero(~np.isnan(panel.values))
    if cadence < 7 and not reading.line_list and not months_apart(dates):
        weekly = _weekly(rows, panel.dates[columns].astype(int), forward=forward, by_runs=reading.absent != "zero")
        days[rows[weekly], columns[weekly]] = 7
        if not cadence and not weekly.all() and panel.counting == "new":
            text = f"{panel.file}: its dates are irregular, so each count was taken to cover the days between reports."
            panel = panel.noting([warning(f"{text} If it is one day's, and other days had none, add --absent zero.")])
    if not forward:
        return replace(panel, days=days)
    ends = panel.dates + DAY * (days.astype(int) - 1)
    blank = np.zeros(days.shape, bool) if panel.blank is None else panel.blank
    rows, columns = np.nonzero(~np.isnan(panel.values) | blank)
    return from_cells(panel, rows, ends[rows, columns], days[rows, columns], panel.values[rows, columns])


def _weekly(rows: np.ndarray, days: np.ndarray, *, forward: bool, by_runs: bool) -> np.ndarray:
    """Mark the reports that are a week's in a file that is not weekly: all those of a region, or three in a row."""
    if not len(rows):
        return np.zeros(0, bool)
    steps = np.where(np.diff(rows) == 0, np.diff(days), 0)
    gaps = np.append(steps, 0) if forward else np.insert(steps, 0, 0)
    is_week = gaps == 7
    weeks, reports = np.bincount(rows, is_week), np.bincount(rows, gaps > 0)
    is_weekly = ((weeks >= 2) & (weeks >= 0.75 * reports))[rows] & ((gaps == 0) | (gaps >= 7))
    padded = np.pad(is_week, 2)
    threes = padded[:-2] & padded[1:-1] & padded[2:]
    return is_weekly | (by_runs & (threes[:-2] | threes[1:-1] | threes[2:]))


def from_cells(panel: Panel, rows: np.ndarray, ends: np.ndarray, days: np.ndarray, values: np.ndarray) -> Panel:
    """Return the panel with these cells alone."""
    dates, columns = distinct_days(ends)
    limits.check(f"{panel.file}, as regions by dates,", cells=len(dates) * len(panel.places))
    matrix, lengths = np.full((2, len(panel.places), len(dates)), np.nan)
    matrix[rows, columns], lengths[rows, columns] = values, days
    return replace(panel, dates=dates, values=matrix, days=lengths, blank=np.isnan(matrix) & ~np.isnan(lengths))
