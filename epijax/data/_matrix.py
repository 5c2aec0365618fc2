"""Operations on matrices of places by dates that have gaps."""

from collections.abc import Sequence

import numpy as np


def previous_column(values: np.ndarray) -> np.ndarray:
    """For each cell, the column of the last report before it in its row, or -1."""
    reported = np.where(np.isnan(values), -1, np.arange(values.shape[1], dtype=np.int32))
    previous = np.full(values.shape, -1, np.int32)
    previous[:, 1:] = np.maximum.accumulate(reported, axis=1)[:, :-1]
    return previous


def previous_value(values: np.ndarray) -> np.ndarray:
    """For each cell, the last report before it in its row, or NaN."""
    column = previous_column(values)
    return np.where(column < 0, np.nan, np.take_along_axis(values, column, axis=1))


def some(items: Sequence[str], most: int = 5, separator: str = ", ") -> str:
    """The first few items in words, for a note about a matrix's rows."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return separator.join(items[:most]) + more
