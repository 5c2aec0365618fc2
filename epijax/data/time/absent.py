"""Periods that have no row, filled with no events."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epijax.data.formats import limits
from epijax.data.panels.matrices import previous_value
from epijax.data.schema import Panel, Times
from epijax.data.time.cadence import from_cells


def with_zeros(panel: Panel, times: Times, known: Sequence[np.datetime64] = ()) -> Panel:
    """Return the panel with no events in each period that has no row. An empty cell stays missing.

    It runs from the whole file's first period to its last, and out to any `known` days.
    """
    blank = np.zeros(panel.values.shape, bool) if panel.blank is None else panel.blank
    if panel.counting == "total":  # it stands still
        return replace(
            panel, values=np.where(np.isnan(panel.values) & ~blank, previous_value(panel.values), panel.values)
        )
    rows, columns = np.nonzero(~np.isnan(panel.values) | blank)
    if panel.counting != "new" or panel.days is None or not len(rows):
        return panel
    ends, days = panel.dates[columns].astype(int), panel.days[rows, columns].astype(int)
    first, last = (ends - days + 1).min(), ends.max()
    if panel.as_of is None:  # rows that were not kept show that the file runs on
        earliest = times.distinct[0] if times.days is None else np.nanmin(times.starts)
        first, last = min(first, earliest.astype(int)), max(last, times.distinct[-1].astype(int))
    for day in known:
        first, last = min(first, day.astype(int)), max(last, day.astype(int))
    limits.check(
        f"{panel.file}, as regions by dates,", cells=(last - first) // int(np.median(days)) * len(panel.places)
    )
    # Before each period, and after a row's last, lies a stretch that is empty or needs periods of the same length.
    is_first, is_last = np.diff(rows, prepend=-1) != 0, np.diff(rows, append=-1) != 0
    since = np.concatenate([np.where(is_first, first, np.roll(ends, 1) + 1), ends[is_last] + 1])
    until = np.concatenate([ends - days, np.full(is_last.sum(), last)])
    is_open = since <= until
    owners, lengths = np.concatenate([rows, rows[is_last]])[is_open], np.concatenate([days, days[is_last]])[is_open]
    is_outer = np.concatenate([is_first, np.ones(is_last.sum(), bool)])[is_open]
    stretch, starts, stops = _cut(since[is_open], until[is_open], lengths, is_outer, is_leading=since[is_open] == first)
    return from_cells(
        panel,
        np.concatenate([rows, owners[stretch]]),
        np.concatenate([ends, stops]).astype("datetime64[D]"),
        np.concatenate([days, stops - starts + 1]),
        np.concatenate([panel.values[rows, columns], np.zeros(len(stops))]),
    )


def _cut(
    since: np.ndarray, until: np.ndarray, lengths: np.ndarray, is_outer: np.ndarray, *, is_leading: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut stretches of days into periods, and return each one's stretch, first day and last day.

    Before and after a series, the periods keep to its own rhythm.
    """
    months = np.where(lengths >= 28, np.round(lengths / 30.4), 0).astype(int)
    edge = np.where(is_leading, until + 1, since)  # the side that touches a reported period
    is_monthly = (months > 0) & (_month_start(_month_of(edge)) == edge)
    whole = np.where(
        is_monthly, (_month_of(until) - _month_of(since)) // months.clip(1) + 1, -((since - until - 1) // lengths)
    )
    stretch = np.repeat(np.arange(len(since)), whole)
    step = np.arange(len(stretch)) - np.repeat(np.cumsum(whole) - whole, whole)
    step = np.where(is_leading[stretch], -1 - step, step)
    starts, following = (
        np.where(
            is_monthly[stretch],
            _month_start(_month_of(edge)[stretch] + at * months[stretch]),
            edge[stretch] + at * lengths[stretch],
        )
        for at in (step, step + 1)
    )
    is_inner = ~is_outer[stretch]
    return stretch, starts, np.where(is_inner, np.minimum(following - 1, until[stretch]), following - 1)


def _month_of(days: np.ndarray) -> np.ndarray:
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(int)


def _month_start(months: np.ndarray) -> np.ndarray:
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(int)
