"""Faults in a series. A total that resets to 0 is made missing; the others are reported and kept."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from epijax._time import DAY, stamp
from epijax._wording import counted
from epijax.data.panels.matrices import previous_value, some_rows, steps_of
from epijax.data.schema import Note, Panel, warning
from epijax.data.series import KNOWN, Kind

_RESET_FROM = 20  # a smaller total may really be corrected to 0
_BACKLOG_FACTOR = 5  # times the mean of the reports around it
_BACKLOG_LEAST = 100
_LEADING_UP = 0.25  # of a report: if both of its neighbours reach this, it is part of a peak
_BACKLOG_NEIGHBOURS = 7  # days on each side
STALLED_DAYS = 28


def blank_resets(panel: Panel) -> Panel:
    """Return the panel with the zeros after a total's fall to 0 made missing: publishers write 0 once they stop."""
    if panel.kind != Kind.EVENTS:
        return panel
    before, after = steps_of(panel.values)
    values, notes = panel.values, []
    for row in np.flatnonzero(((after == 0) & (before != 0)).any(axis=1)).tolist():
        reset = (values[row] == 0) & np.logical_or.accumulate(values[row] >= _RESET_FROM)
        if reset.any():
            values = values.copy() if values is panel.values else values
            values[row, reset], place, first = np.nan, panel.places[row], panel.dates[reset.argmax()]
            text = (
                f"{panel.labels.get(place, panel.file)}: {panel.name} falls to 0 on {stamp(first)}; "
                f"the zeros ({reset.sum():,}) were made missing."
            )
            notes.append(Note(text, place or None, first))
    return replace(panel, values=values).noting(notes)


def describe(quantity: str, kind: Kind, values: np.ndarray, dates: np.ndarray, regions: Sequence[str]) -> Iterator[str]:
    """Yield one sentence for each kind of fault in a matrix of regions by dates."""
    # Most regions report on every date, and share one row of days since the last report.
    missing = np.isnan(values)
    gapped = np.flatnonzero(missing.any(axis=1))
    days = np.vstack([dates.astype(float), np.where(missing[gapped], np.nan, dates.astype(float))])
    gaps, own = days - previous_value(days), np.zeros(len(values), int)
    own[gapped] = np.arange(1, len(days))
    yield from _sparse(quantity, gaps, own, regions)
    last = dates[-1 - missing[:, ::-1].argmin(axis=1)]
    if (stopped := (dates[-1] - last).astype(int) >= STALLED_DAYS).any():
        where = some_rows(stopped, lambda row: f"{regions[row]} on {stamp(last[row])}")
        yield f"{quantity} stops early: {where}."
    if kind == Kind.LEVEL:
        if quantity in KNOWN and (values < 0).any():
            yield f"{quantity} is negative, and was kept: {_largest(values < 0, values, dates, regions)}."
        return
    before, after = steps_of(values)
    change = np.empty(values.shape)
    change[:, :1] = np.nan
    np.subtract(after, before, out=change[:, 1:])
    if (falls := change < 0).any():
        yield f"{quantity} has negative days: {_largest(falls, change, dates, regions)}."
    large = np.flatnonzero(np.fmax.reduce(change, axis=1) >= _BACKLOG_LEAST)
    backlog = np.zeros(values.shape, bool)
    backlog[large] = backlogs(change[large] / gaps[own[large]])
    if backlog.any():
        yield f"{quantity} has likely backlogs: {_largest(backlog, change, dates, regions)}."
    yield from _stalled(quantity, values, change, dates, regions)


def about_gaps(
    name: str, totals: np.ndarray, days: np.ndarray, dates: np.ndarray, regions: Sequence[str], *, is_settled: bool
) -> list[Note]:
    """Return a note on the stretches between two counts that neither covers, if there are any."""
    reported = np.where(np.isnan(totals), np.nan, dates.astype(float))
    uncovered = reported - previous_value(reported) - days
    rows, columns = np.nonzero(uncovered > 0)
    if not len(rows):
        return []
    last = dates[columns[0]] - DAY * int(days[rows[0], columns[0]])
    where = f" for {regions[rows[0]]}" if len(regions) > 1 else ""
    text = f"{name} has {counted(len(rows), 'gap')} with no count, such as one{where} that ends on {stamp(last)}."
    if is_settled:
        return [Note(f"{text} They are missing, not 0.")]
    meaning = "They were taken as missing, not 0. If a period with no row had no events, add --absent zero"
    if (days[rows, columns] == 1).all():
        meaning = "A fit shares the next count among those days. If they had no events, add --absent zero"
    return [warning(f"{text} {meaning}, and if their counts are unknown, --absent missing.")]


def _largest(found: np.ndarray, sizes: np.ndarray, dates: np.ndarray, regions: Sequence[str]) -> str:
    rows, columns = np.divmod(np.flatnonzero(found), found.shape[1])
    order = np.argsort(-np.abs(sizes[found]), kind="stable")[:5]
    cases = [f"{regions[rows[i]]} {sizes[rows[i], columns[i]]:+,.0f} on {stamp(dates[columns[i]])}" for i in order]
    return "; ".join(cases) + (f"; and {len(rows) - len(order):,} smaller" if len(rows) > len(order) else "")


def _sparse(quantity: str, gaps: np.ndarray, own: np.ndarray, regions: Sequence[str]) -> Iterator[str]:
    """Yield a sentence for the regions that are weekly, monthly or skip days. `own` is each region's row of `gaps`."""
    steps = np.count_nonzero(gaps > 0, axis=1)
    weekly = 2 * np.count_nonzero(gaps == 7, axis=1) > steps
    monthly = (2 * np.count_nonzero((gaps >= 28) & (gaps <= 31), axis=1) > steps) & ~weekly
    other = (gaps > 1).any(axis=1) & ~weekly & ~monthly
    for kind, found in (("is weekly", weekly), ("is monthly", monthly), ("skips some days", other)):
        if found[own].any():
            where = some_rows(found[own], regions.__getitem__)
            yield f"{quantity} {kind} for {where}."


def backlogs(rate: np.ndarray) -> np.ndarray:
    """Mark the days far above their neighbours. Zeros are no neighbours: some places report once a week."""
    found = rate >= _BACKLOG_LEAST
    rows = found.any(axis=1)
    reported, width = np.where(rate[rows] > 0, rate[rows], 0), 2 * _BACKLOG_NEIGHBOURS + 1

    def around(values: np.ndarray) -> np.ndarray:
        running = np.pad(values, ((0, 0), (_BACKLOG_NEIGHBOURS + 1, _BACKLOG_NEIGHBOURS))).cumsum(axis=1)
        return running[:, width:] - running[:, :-width] - values

    neighbours = around((reported > 0) * 1.0)  # with none, the sum around is 0 only to within rounding
    found[rows] &= (neighbours > 0) & (reported * neighbours > _BACKLOG_FACTOR * around(reported))
    beside = np.pad(reported, ((0, 0), (1, 1)))
    found[rows] &= np.minimum(beside[:, :-2], beside[:, 2:]) < _LEADING_UP * reported
    return found


def _stalled(
    quantity: str, values: np.ndarray, change: np.ndarray, dates: np.ndarray, regions: Sequence[str]
) -> Iterator[str]:
    reported = ~np.isnan(values)
    moved = (change > 0) | (change < 0)
    last_report = dates[-1 - reported[:, ::-1].argmax(axis=1)]
    last_move = np.where(moved.any(axis=1), dates[-1 - moved[:, ::-1].argmax(axis=1)], dates[reported.argmax(axis=1)])
    stalled = reported.any(axis=1) & ((last_report - last_move).astype(int) >= STALLED_DAYS)
    if stalled.any():
        where = some_rows(stalled, lambda row: f"{regions[row]} after {stamp(last_move[row])}")
        yield f"{quantity} no longer changes, so it may not be reported: {where}."
