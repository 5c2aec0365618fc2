"""A column's cells as codes and distinct texts. Cells repeat a lot, so each distinct one is interpreted once."""

import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.compute

from epijax._time import DAY
from epijax.data.formats.write import unescape

MISSING = frozenset({"", ".", "..", "-", "–", "na", "n/a", "#n/a", "nan", "null", "none", "—", "--", "<na>", "nat"})
_RUNS, _RUN, _SAMPLED_TEXTS = 8, 250, 40


class Coded(NamedTuple):
    codes: np.ndarray  # for each row, an index into `texts`
    texts: list[str]  # in the order in which they first appear

    def rows_with(self, chosen: Iterable[bool]) -> np.ndarray:
        marks = np.array(list(chosen), bool)
        return marks[self.codes] if marks.any() else np.zeros(len(self.codes), bool)


def text_of(cell: object) -> str:
    if isinstance(cell, str) and cell.isalnum() and cell.isascii():
        return cell
    if isinstance(cell, float) and cell.is_integer():  # as a workbook holds a whole number
        return str(int(cell))
    return unescape(" ".join(unicodedata.normalize("NFC", str(cell)).split()))


def coded(column: pd.Series) -> Coded:
    codes, distinct = pd.factorize(column)
    index: dict[str, int] = {}
    merged = [index.setdefault(text, len(index)) for text in map(text_of, distinct.to_numpy(object))]
    if (codes < 0).any():  # a missing cell has code -1
        merged.append(index.setdefault("", len(index)))
        codes, order = pd.factorize(np.array(merged, np.int64)[codes])  # codes go by first appearance
        texts = list(index)
        return Coded(codes, [texts[code] for code in order])
    is_as_found = len(index) == len(distinct) == len(merged)
    return Coded(codes if is_as_found else np.array(merged, np.int64)[codes], list(index))


def is_missing(text: str) -> bool:
    return text.strip().casefold() in MISSING


def cells_equal(column: pd.Series, text: str) -> np.ndarray:
    """Mark the cells that hold exactly this text. A missing cell holds an empty one."""
    if column.dtype == pd.ArrowDtype(pyarrow.string()):  # most often none does, which Arrow tells without a mask
        cells = pyarrow.array(column)
        if not cells.null_count and pyarrow.compute.index(cells, text).as_py() < 0:
            return np.zeros(len(column), bool)
    is_same = column.eq(text).fillna(False) if column.dtype.kind in "OU" else np.zeros(len(column), bool)
    return np.asarray(is_same | column.isna() if text == "" else is_same, bool)


def spread_rows(column: pd.Series) -> pd.Series:
    """Return some runs of rows from all over a column."""
    if len(column) <= _RUN * _RUNS:
        return column
    starts = range(0, len(column), max(_RUN, len(column) // _RUNS))
    if isinstance(column.dtype, pd.ArrowDtype):  # pandas takes ten times as long over the same slices
        cells = pyarrow.table({"cells": column})["cells"]
        runs = [chunk for at in starts for chunk in cells.slice(at, _RUN).chunks]
        return pd.Series(pyarrow.concat_arrays(runs), dtype=column.dtype)
    return pd.concat([column.iloc[at : at + _RUN] for at in starts])


def sample(column: pd.Series) -> list[str]:
    """Return some of the distinct texts, from all over a column, by which to tell what it holds."""
    for rows in (spread_rows(column), column):
        distinct = pd.unique(rows.dropna())
        distinct = [*distinct[:3], *distinct[3 :: max(1, len(distinct) // _SAMPLED_TEXTS)]]
        if texts := [text for text in map(text_of, distinct) if not is_missing(text)]:
            return texts
    return []


def combined(*parts: np.ndarray) -> np.ndarray:
    """Return one code for each distinct combination of whole numbers, counted from 0 as they first appear."""
    codes = np.zeros(len(parts[0]), np.int64)
    for part in parts:
        own, distinct = pd.factorize(part.view(np.int64) if part.dtype.kind == "M" else part)
        codes = pd.factorize(codes * len(distinct) + own)[0] if codes.any() else own
    return codes


def distinct_days(days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct dates in order, and each day's place among them. As dates lie close, it takes no sorting."""
    first = days.min() if len(days) else np.datetime64(0, "D")
    offsets = days.view(np.int64) - first.astype(np.int64)
    is_there = np.bincount(offsets) > 0
    return first + DAY * np.flatnonzero(is_there), (np.cumsum(is_there) - 1)[offsets]


def count_of(codes: np.ndarray) -> int:
    """Return how many distinct codes `combined` gave."""
    return int(codes.max(initial=-1)) + 1


def varies_within(groups: np.ndarray, labels: np.ndarray) -> bool:
    """Return whether two rows of one group differ in their label. The groups are codes that `combined` gave."""
    return count_of(combined(groups, labels)) > count_of(groups)


def first_rows(codes: np.ndarray) -> np.ndarray:
    """Return the first row that has each of `combined`'s codes."""
    count, head = count_of(codes), _RUNS * _RUN
    while head < len(codes) and count_of(codes[:head]) < count:  # most often all come early
        head *= 8
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes[:head]), prepend=-1))
