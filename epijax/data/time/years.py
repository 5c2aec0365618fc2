"""Which year each date is in, where a file gives only the first one's."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from epijax.data.columns import vocabulary
from epijax.data.columns.headers import has_word
from epijax.data.formats.cells import combined
from epijax.data.schema import Grid

_IN_ORDER = 0.9  # of the steps go one way


def years_of(shares: np.ndarray, series: np.ndarray) -> np.ndarray:
    """Return each row's years since the first date, from how far into its year it is and which series it is of."""
    order = np.argsort(series, kind="stable")
    is_same = np.diff(series[order], prepend=-1) == 0
    steps = np.where(is_same, (np.diff(shares[order], prepend=0) + 0.5) % 1 - 0.5, 0)  # the short way round
    if max(np.sum(steps > 0), np.sum(steps < 0)) < _IN_ORDER * np.count_nonzero(steps):
        return (shares < _after_longest_pause(shares)).astype(int)
    elapsed = np.empty(len(shares))
    elapsed[order] = np.cumsum(steps)
    by_series = pd.Series(elapsed).groupby(series)
    earliest = by_series.transform("idxmin").to_numpy()
    begins = shares[earliest]
    since = (begins < _after_longest_pause(begins)) + begins + elapsed - elapsed[earliest]
    return np.round(since - shares).astype(int)


def _after_longest_pause(shares: np.ndarray) -> float:
    distinct = np.unique(shares)
    pauses = np.diff(distinct, prepend=distinct[-1] - 1)
    return float(distinct[0] if pauses[0] >= pauses.max() / 2 else distinct[pauses.argmax()])


def series_codes(grid: Grid, positions: Sequence[int]) -> np.ndarray:
    """Return a code for each row's series. Rows differ in it by these columns, and by any that speaks of groups."""
    if grid.reading.line_list:
        return np.zeros(len(grid.cells), np.int64)
    groups = [at for at, header in enumerate(grid.headers) if has_word(header, vocabulary.OF_GROUPS)]
    columns = [grid.coded(position) for position in (*positions, *groups)]
    few = [cells.codes for cells in columns if 3 * len(cells.texts) <= len(grid.cells)]
    return combined(np.zeros(len(grid.cells), int), *few)


def turns_the_year(numbers: np.ndarray, last: int, index: np.ndarray, series: np.ndarray) -> bool:
    """Return whether a series goes on from the end of a year to its start."""
    order = np.argsort(series, kind="stable")
    numbers, is_same = numbers[index][order], np.diff(series[order]) == 0
    steps = np.diff(numbers)[is_same]
    turns = np.abs(steps) >= last - 2
    return bool(turns.any() and np.mean(turns | (np.abs(steps) <= 2)) > 0.7)
