"""Which of a line list's dates cannot be right. Dates are days as floats here, with NaN for none.

docs/data.md has the rules.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

_YEAR = 365.25
_APART = 60  # days: a pause that parts one cluster of dates from the next
_SEASON, _NEARLY_A_YEAR, _DECADE = 120, 300, 3650
_NEAR = 14  # days beyond the sound dates, within which a date is not suspect for where it lies
_SOON = 30
_FEW = 3  # rows: more than these together are a cluster
_ONE_CHAIN = 21  # days
_HABIT, _LEAST_HABIT = 0.1, 5  # with more than this share and number of rows out of order, they are no slips


class Span(NamedTuple):
    first: float
    last: float

    def beyond(self, days: np.ndarray) -> np.ndarray:
        """Return how far outside the span each day lies."""
        return np.maximum(np.maximum(self.first - days, days - self.last), 0)


def has_pause(distinct: np.ndarray) -> bool:
    """Return whether distinct dates have a long pause. Without one, none is lone or late, and the rows need no look."""
    return bool(np.any(np.diff(distinct).astype(int) >= _NEAR))


def span_of(*columns: np.ndarray) -> Span:
    first = min(np.fmin.reduce(days, initial=np.inf) for days in columns)
    last = max(np.fmax.reduce(days, initial=-np.inf) for days in columns)
    return Span(first, last) if first <= last else Span(-np.inf, np.inf)


class Order(NamedTuple):
    """How a column that should follow onset stands to it, in each row."""

    is_before: np.ndarray
    is_long_after: np.ndarray
    agrees: np.ndarray
    is_habit: bool  # so many are before that the columns mean something else, or cases are found before they fall ill


def order_of(delays: np.ndarray) -> Order:
    is_before, is_long_after, pairs = delays < 0, delays >= _NEARLY_A_YEAR, np.count_nonzero(~np.isnan(delays))
    if is_long_after.sum() > _FEW and 4 * np.count_nonzero((delays > _SEASON) & ~is_long_after) > is_long_after.sum():
        is_long_after[:] = False  # a slow disease, whose delays run on to a year with no break
    is_habit = is_before.sum() > max(_LEAST_HABIT, _HABIT * pairs)
    is_wrong = delays < -_SEASON if is_habit else is_before
    return Order(is_wrong, is_long_after, ~np.isnan(delays) & ~is_wrong & ~is_long_after, bool(is_habit))


def is_near(days: np.ndarray, cases: np.ndarray) -> np.ndarray:
    """Return whether each date is within reach of its own case's."""
    return (days - cases > -_SEASON) & (days - cases < _NEARLY_A_YEAR)


def corroborates(onsets: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return whether a date of report, admission or sampling bears an onset out."""
    return (others >= onsets) & (others <= onsets + _SOON)


def wrong_dates(onsets: np.ndarray, later: np.ndarray, order: Order, sound: Span) -> tuple[np.ndarray, np.ndarray]:
    """Mark the wrong onsets and the wrong later dates: of two that disagree, the one further from the sound ones."""
    disagrees = order.is_before | order.is_long_after
    own, other = np.zeros((2, len(onsets)))
    own[disagrees] = sound.beyond(onsets[disagrees])
    other[disagrees] = span_of(np.array(sound), later[order.agrees]).beyond(later[disagrees])
    return own > other + _NEAR, other > own + _NEAR


class Lone(NamedTuple):
    is_stray: np.ndarray  # too far off to be right
    is_late: np.ndarray  # it may be right, but the series would end with it


class _DateCluster(NamedTuple):
    span: Span
    size: int


def lone_dates(days: np.ndarray, is_corroborated: np.ndarray, vouched: Collection[float] = ()) -> Lone:
    """Mark the few dates that lie far before or after all the others.

    A date `is_corroborated` by another in its row. The user has `vouched` for some days.
    """
    known = days[~np.isnan(days)]
    none = Lone(*np.zeros((2, len(days)), bool))
    if not len(known):
        return none
    distinct, counts = np.unique(known, return_counts=True)
    parts = np.split(np.arange(len(distinct)), np.flatnonzero(np.diff(distinct) >= _APART) + 1)
    clusters = [_DateCluster(Span(*distinct[part[[0, -1]]]), counts[part].sum()) for part in parts]
    largest = max(clusters, key=lambda cluster: cluster.size)
    firm = [
        cluster.span
        for cluster in clusters
        if cluster is largest or _stands(cluster, largest, days, is_corroborated, vouched)
    ]
    body = span_of(np.array(firm).ravel())
    kept = _grown(body, [cluster.span for cluster in clusters], distinct)
    is_stray = kept.beyond(days) > 0
    is_sporadic = np.count_nonzero(kept.beyond(distinct)) > max(_FEW, _HABIT * len(known))
    if is_sporadic or 3 * is_stray.sum() > len(known):  # the rest are too few to judge by
        return none
    return Lone(is_stray, (days > body.last) & ~is_stray)


def _stands(
    cluster: _DateCluster,
    largest: _DateCluster,
    days: np.ndarray,
    is_corroborated: np.ndarray,
    vouched: Collection[float],
) -> bool:
    first, last = cluster.span
    if any(first <= day <= last for day in vouched):
        return True
    if first == last and largest.span.beyond(np.array(first)) > _DECADE:  # such as 1900-01-01, for "not known"
        return False
    if cluster.size > _FEW:
        return True
    is_one_chain = cluster.size > 1 and last - first <= _ONE_CHAIN
    return is_one_chain and bool(is_corroborated[(days >= first) & (days <= last)].all())


def _grown(kept: Span, clusters: Sequence[Span], distinct: np.ndarray) -> Span:
    """Return the span of the firm clusters, widened to take in each other cluster within reach, the nearest first."""
    for cluster in sorted(clusters, key=lambda each: kept.beyond(np.array(each)).min()):
        ends = np.array(cluster)
        pause, pauses = kept.beyond(ends).min(), np.sort(np.diff(distinct[kept.beyond(distinct) == 0]))
        usual = pauses[-2] if len(pauses) > 1 else 0  # the longest may be that before a second cluster
        is_a_year_off = any((kept.beyond(ends + years * _YEAR) <= _NEAR).all() for years in (-1, 1))
        if pause < (_SEASON if is_a_year_off else _NEARLY_A_YEAR) or pause <= 2 * usual:
            kept = span_of(np.array(kept), ends)
    return kept


def late_reports(onsets: np.ndarray, reports: np.ndarray) -> np.ndarray:
    """Mark a few reports, weeks after all others and later for their onset than any. A nowcast would end there."""
    is_recent = reports > np.fmax.reduce(reports, initial=-np.inf) - _NEAR
    if is_recent.sum() > _FEW or np.count_nonzero(~np.isnan(reports)) < _SOON:
        return np.zeros(len(reports), bool)
    delays = reports - onsets
    is_last = reports >= np.fmax.reduce(reports[~is_recent], initial=-np.inf) + _NEAR
    return is_recent & is_last & (delays > np.fmax.reduce(delays[~is_recent], initial=0) + _NEAR / 2)
