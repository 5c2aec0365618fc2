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
    previous = np.full(values.shape, np.nan)
    previous[:, 1:] = values[:, :-1]
    gapped = np.isnan(values).any(axis=1)
    column = previous_column(values[gapped])
    previous[gapped] = np.where(column < 0, np.nan, np.take_along_axis(values[gapped], column, axis=1))
    return previous


def some(items: Sequence[str], most: int = 5, separator: str = ", ") -> str:
    """The first few items in words, for a note about a matrix's rows."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return separator.join(items[:most]) + more
