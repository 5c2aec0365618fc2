"""Which of a region's areas are sums of others, so that adding them all would count people twice."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

_NEAR = 0.01  # an area so near to the sum of the others is their total under another name
_MOST_PERIODS = 40
# The evidence of a match, as the log of the odds against it by chance. Once one is found, others need little.
_SURE, _LIKELY = 7.0, 2.0
# In the search among rows in any order: how many of the largest are tried before any is found, and with how many steps.
_FIRST_TRIED, _FIRST_STEPS, _STEPS = 4, 40, 1000


class _Areas(NamedTuple):
    counts: np.ndarray  # areas by periods
    slack: np.ndarray  # how far suppressed counts may put a sum off, in each period


def total_among(parts: np.ndarray, least_parts: int = 3) -> int | None:
    """Return the row that is the sum of the others, if one is."""
    if len(parts) <= least_parts or parts.shape[1] < 5:
        return None
    sizes = np.nansum(parts[:, :: max(1, parts.shape[1] // 20)], axis=1)  # a first look
    largest = int(sizes.argmax())
    if sizes[largest] < 100 or abs(2 * sizes[largest] - sizes.sum()) > _NEAR * sizes[largest]:
        return None
    misfit = np.nansum(np.abs(2 * parts[largest] - np.nansum(parts, axis=0)))
    return largest if misfit <= _NEAR * np.nansum(parts[largest]) else None


def subtotals_among(counts: np.ndarray, widths: np.ndarray | None = None) -> list[int]:
    """Return the rows that equal the sum of some others. `counts` are levels or new counts, by area in file order."""
    if len(counts) < 3:
        return []
    areas = _telling_periods(counts, widths)
    sizes = areas.counts.sum(axis=1)
    order = [row for row in np.argsort(sizes, kind="stable").tolist() if sizes[row] > 0]
    found = _among_neighbours(areas, order, [], _SURE + np.log(len(counts))) if _has_a_run(areas) else []
    found += _among_any(areas, [row for row in order if row not in found], is_nested=bool(found))
    if found:
        found = _among_neighbours(areas, order, found, _LIKELY)
        found += _twins(areas, [row for row in order if row not in found])
    return sorted(found)


def _telling_periods(counts: np.ndarray, widths: np.ndarray | None) -> _Areas:
    """Return the periods with the most counts, of those that every area has and none corrects, if there are enough."""
    is_there = ~np.isnan(counts).all(axis=1)
    is_sound = (counts[is_there] >= 0).all(axis=0)
    usable = np.flatnonzero(is_sound if 4 * is_sound.sum() >= len(is_sound) else ~(counts < 0).any(axis=0))
    counts = np.nan_to_num(counts[:, usable])
    largest = np.argsort(-counts.sum(axis=0), kind="stable")[:_MOST_PERIODS]
    slack = np.zeros(len(largest)) if widths is None else np.nansum(widths[:, usable[largest]], axis=0)
    return _Areas(counts[:, largest], slack + 1e-6)


def _evidence(areas: _Areas, row: int, parts: list[int], misfit: np.ndarray | float = 0.0) -> float:
    """Return minus the log of the chance that unrelated parts would add up to the row as closely as these do.

    A count is taken to vary by at least its square root. Parts that keep fixed shares of their sum give no evidence,
    since they may have been computed from it.
    """
    whole, own = areas.counts[row], areas.counts[parts]
    shares = own.sum(axis=1, keepdims=True) / max(own.sum(), 1e-300)
    if len(parts) > 1 and np.abs(own - shares * own.sum(axis=0)).max() < 1 - 1e-9 and whole.max() > 10:
        return 0.0
    return float(np.log(np.maximum(np.sqrt(1 + 2 * np.pi * whole) / (1 + 2 * areas.slack + 2 * misfit), 1)).sum())


def _has_a_run(areas: _Areas) -> bool:
    """Return whether any row is near the sum of those that follow it or precede it, by a quick look at all at once."""
    for counts in (areas.counts, areas.counts[::-1]):
        running, sizes = counts.cumsum(axis=0), counts.sum(axis=1)
        ends = np.searchsorted(running.sum(axis=1), running.sum(axis=1) + sizes)
        for last in ((ends - 1).clip(0), ends.clip(max=len(counts) - 1)):
            misfit = (np.abs(running[last] - running - counts) - areas.slack).clip(0).sum(axis=1)
            if np.any((misfit <= _NEAR * sizes) & (sizes > 0) & (last > np.arange(len(counts)) + 1)):
                return True
    return False


def _among_neighbours(areas: _Areas, order: list[int], known: list[int], least: float) -> list[int]:
    """Find the sums whose parts stand just after or before them, as they most often do. The smallest come first."""
    found, everyone = list(known), np.arange(len(areas.counts))
    sizes, room = areas.counts.sum(axis=1), areas.slack.sum()
    is_part = ~np.isin(everyone, found)
    for row in (row for row in order if row not in known):
        for side in (everyone[row + 1 :], everyone[:row][::-1]):
            side = side[is_part[side]]
            gaps = np.abs(np.cumsum(sizes[side]) - sizes[row])
            if len(side) < 2 or gaps.min() > _NEAR * sizes[row] + room:
                continue
            parts = [part for part in side[: gaps.argmin() + 1].tolist() if sizes[part] > 0]
            misfit = (np.abs(areas.counts[parts].sum(axis=0) - areas.counts[row]) - areas.slack).clip(0)
            is_match = len(parts) > 1 and misfit.sum() <= _NEAR * sizes[row]
            if is_match and _evidence(areas, row, parts, misfit) >= least:
                found.append(row)
                is_part[row] = False
                break
    return found


def _among_any(areas: _Areas, order: list[int], *, is_nested: bool) -> list[int]:
    """Find the sums whose parts stand in any order of rows. If areas are nested at all, one of the largest is a sum."""
    found: list[int] = []
    for at in range(len(order) - 1, 1, -1):
        if not (is_nested or found) and at < len(order) - _FIRST_TRIED:
            break
        row, steps = order[at], iter(range(_STEPS if is_nested or found else _FIRST_STEPS))
        subsets = _subsets(areas, areas.counts[row], np.array(order[:at][::-1]), steps)
        least = _SURE + 2 * np.log(len(order))
        if any(len(parts) > 1 and _evidence(areas, row, parts) >= least for parts in subsets):
            found.append(row)
    return found


def _subsets(areas: _Areas, rest: np.ndarray, rows: np.ndarray, steps: Iterator[int]) -> Iterator[list[int]]:
    """Yield the sets of `rows`, which go from the largest down, that add up to `rest` in every period."""
    if (rest <= areas.slack).all():
        yield []
        return
    rows = rows[(areas.counts[rows] <= rest + areas.slack).all(axis=1)]
    can_reach = (np.cumsum(areas.counts[rows[::-1]], axis=0)[::-1] >= rest - areas.slack).all(axis=1)
    for at, row in enumerate(rows[can_reach].tolist()):
        if next(steps, None) is None:
            return
        yield from ([row, *more] for more in _subsets(areas, rest - areas.counts[row], rows[at + 1 :], steps))


def _twins(areas: _Areas, order: list[int]) -> list[int]:
    """Return the areas that equal another. In a file that has subtotals, each is a zone with one part."""
    same = ((a, b) for a, b in pairwise(order) if np.array_equal(areas.counts[a], areas.counts[b]))
    return [a for a, b in same if _evidence(areas, a, [b]) >= _SURE]
