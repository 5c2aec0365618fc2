"""A column of numbers, such as ages, to the bands of --bands."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from epijax._errors import InputError
from epijax.data.columns.headers import find_header
from epijax.data.formats.cells import is_missing
from epijax.data.formats.numbers import are_numbers
from epijax.data.groups.labels import ages_in, says_all
from epijax.data.schema import Grid, Group

UNKNOWN = "unknown"


def labels_of(edges: Sequence[float]) -> list[str]:
    """The first is for what lies under the lowest edge."""
    if all(edge.is_integer() for edge in edges):
        inner = [f"{low:g}" if high == low + 1 else f"{low:g}-{high - 1:g}" for low, high in pairwise(edges)]
    else:
        inner = [f"{low:g} to <{high:g}" for low, high in pairwise(edges)]
    return [f"<{edges[0]:g}", *inner, f"{edges[-1]:g}+"]


def banded(grid: Grid) -> Grid:
    """A table of counts keeps the numbers in a further column, by which a band's rows are added up."""
    for header, edges in grid.reading.bands.items():
        if (position := find_header(grid, header)) is None:
            continue
        codes, texts = grid.coded(position)
        labels = np.array([_band_of(text, edges, grid, position) for text in texts], object)
        cells = grid.cells.set_axis(range(grid.cells.shape[1]), axis=1).iloc[:, : len(grid.headers)]
        before = cells[position]
        cells = cells.copy(deep=False)
        cells[position] = labels[codes]
        if grid.reading.line_list:
            grid = replace(grid, cells=cells)
            continue
        cells[len(grid.headers)] = before
        sources = tuple(map(grid.account.columns_behind, (*range(len(grid.headers)), position)))
        finer = f"{grid.headers[position]} within its band"
        grid = replace(
            grid,
            headers=(*grid.headers, finer),
            cells=cells,
            reading=replace(grid.reading, sum=(*grid.reading.sum, finer)),
            account=replace(grid.account, sources=sources),
        )
    return grid


def _band_of(text: str, edges: Sequence[float], grid: Grid, position: int) -> str:
    if says_all(text):
        return text
    if is_missing(text) or not any(map(str.isdigit, text)):
        return UNKNOWN
    span = _span_of(text)
    bands = {bisect_right(edges, end) for end in span} if span else set()
    if len(bands) != 1:
        cell = "a cell" if grid.reading.line_list else repr(text[:40])
        raise InputError(
            f"{grid.naming(position)}: {cell} is no number, or spans more than one of the bands. "
            "Give --bands edges that the file's own groups do not cross, or keep those groups with --by."
        )
    return labels_of(edges)[bands.pop()]


def _span_of(text: str) -> tuple[float, float] | None:
    """The least and the most that a number or a label such as "5-9" or "<1" stands for."""
    if are_numbers([text]) and not text.startswith(("<", "≤")):
        try:
            return (float(text.replace(",", ".")),) * 2
        except ValueError:
            return None
    if (span := ages_in([text]).get(text)) is None:
        return None
    is_under = span[0] == 0 and text.lstrip("0")[:1] not in "-–" and "≤" not in text and "=" not in text
    return span[0], np.nextafter(span[1], 0) if is_under else span[1]


def rank_of(group: Group, grid: Grid) -> list[int]:
    """Return a key that sorts bands from the lowest up, and leaves other groups as they are."""
    orders = {find_header(grid, header): labels_of(edges) for header, edges in grid.reading.bands.items()}
    own = ((orders.get(grid.headers.index(header), []), label) for header, label in group)
    return [order.index(label) if label in order else len(order) for order, label in own]
