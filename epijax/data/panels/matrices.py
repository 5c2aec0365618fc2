"""Operations on matrices of places by dates that have gaps."""

from collections.abc import Callable

import numpy as np

_MOST = 5


def previous_column(values: np.ndarray) -> np.ndarray:
    """Return, for each cell, the column of the last report before it in its row, or -1."""
    reported = np.where(np.isnan(values), -1, np.arange(values.shape[1], dtype=np.int32))
    previous = np.full(values.shape, -1, np.int32)
    previous[:, 1:] = np.maximum.accumulate(reported, axis=1)[:, :-1]
    return previous


def previous_value(values: np.ndarray) -> np.ndarray:
    """Return, for each cell, the last report before it in its row, or NaN."""
    previous = np.empty_like(values, float)
    previous[:, :1], previous[:, 1:] = np.nan, values[:, :-1]
    gapped = np.flatnonzero(np.isnan(values).any(axis=1))
    column = previous_column(values[gapped])
    previous[gapped] = np.where(column < 0, np.nan, np.take_along_axis(values[gapped], column, axis=1))
    return previous


def steps_of(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the last report before each cell from the second column on, and those cells. Only gaps cost a copy."""
    return (previous_value(values)[:, 1:] if np.isnan(values).any() else values[:, :-1]), values[:, 1:]


def rises_of(totals: np.ndarray) -> np.ndarray:
    """Return what each report of a running total adds to the last, where the first adds to 0."""
    return totals - np.nan_to_num(previous_value(totals))


def some_rows(found: np.ndarray, describe: Callable[[int], str]) -> str:
    """List the first few rows that were `found`, and count the rest. `describe` is called for those few alone."""
    rows = np.flatnonzero(found).tolist()
    more = f" and {len(rows) - _MOST:,} more" if len(rows) > _MOST else ""
    return "; ".join(map(describe, rows[:_MOST])) + more


def sum_of(parts: np.ndarray, *, cumulative: bool) -> np.ndarray:
    """Add up the rows. The sum is missing wherever a part is, but a running total adds 0 before its first report."""
    missing = np.isnan(parts)
    if not missing.any():
        return parts.sum(axis=0)
    gaps = missing & np.logical_or.accumulate(~missing, axis=1) if cumulative else missing
    return np.where(gaps.any(axis=0) | missing.all(axis=0), np.nan, np.nansum(parts, axis=0))


def longest_period(values: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Return, for each date, the most days that any row's value covers."""
    return np.fmax.reduce(np.where(np.isnan(values), np.nan, days), axis=0)
