"""Operations on matrices of places by dates that have gaps."""

from collections.abc import Callable, Sequence

import numpy as np

_MOST = 5


def previous_column(values: np.ndarray) -> np.ndarray:
    """For each cell, the column of the last report before it in its row, or -1."""
    reported = np.where(np.isnan(values), -1, np.arange(values.shape[1], dtype=np.int32))
    previous = np.full(values.shape, -1, np.int32)
    previous[:, 1:] = np.maximum.accumulate(reported, axis=1)[:, :-1]
    return previous


def previous_value(values: np.ndarray) -> np.ndarray:
    """For each cell, the last report before it in its row, or NaN."""
    previous = np.empty_like(values, float)
    previous[:, :1], previous[:, 1:] = np.nan, values[:, :-1]
    gapped = np.flatnonzero(np.isnan(values).any(axis=1))
    column = previous_column(values[gapped])
    previous[gapped] = np.where(column < 0, np.nan, np.take_along_axis(values[gapped], column, axis=1))
    return previous


def steps_of(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The last report before each cell from the second column on, and those cells. With no gaps, nothing is copied."""
    return (previous_value(values)[:, 1:] if np.isnan(values).any() else values[:, :-1]), values[:, 1:]


def some_rows(found: np.ndarray, say: Callable[[int], str]) -> str:
    """The first few rows that were `found`, which alone are put in words."""
    rows = np.flatnonzero(found).tolist()
    return some([*map(say, rows[:_MOST]), *[""] * (len(rows) - _MOST)], separator="; ")


def some(items: Sequence[str], most: int = _MOST, separator: str = ", ") -> str:
    """The first few items in words, for a note about a matrix's rows."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return separator.join(items[:most]) + more
