"""A column of numbers, such as ages, to the bands of --bands."""

import re
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from epijax._errors import InputError
from epijax._wording import counted
from epijax.data.columns import vocabulary
from epijax.data.columns.headers import find_header, has_word, words
from epijax.data.formats.cells import combined, first_rows, is_missing
from epijax.data.formats.numbers import are_numbers
from epijax.data.groups.labels import ages_in, says_all
from epijax.data.schema import Grid, Group, warning

UNKNOWN = "unknown"
_OLDEST = 125
_OF_UNITS = {"unit", "units", "unidad", "unidade", "unite", "einheit"}
_IN_YEARS = {"year": 1.0, "month": 1 / 12, "week": 1 / 52, "day": 1 / 365}
_WITH_A_UNIT = re.compile(r"(\d+(?:[.,]\d+)?) ?([^\W\d]+)\.?")


def labels_of(edges: Sequence[float]) -> list[str]:
    """Name the bands between the edges, with one below the first and one from the last: "<5", "5-17", "18+"."""
    if all(edge.is_integer() for edge in edges):
        inner = [f"{low:g}" if high == low + 1 else f"{low:g}-{high - 1:g}" for low, high in pairwise(edges)]
    else:
        inner = [f"{low:g} to <{high:g}" for low, high in pairwise(edges)]
    return [f"<{edges[0]:g}", *inner, f"{edges[-1]:g}+"]


def before_bands(header: str) -> str:
    """Return the header of the column in which a table of counts keeps the numbers, by which its rows are added up."""
    return f"{header}, before --bands"


def banded(grid: Grid) -> Grid:
    """Replace the numbers in each column that the user gave edges for by the names of their bands."""
    for header, edges in grid.reading.bands.items():
        if (position := find_header(grid, header)) is None:
            continue
        numbers, units = grid.coded(position), _unit_column(grid, position)
        scales = np.ones(len(grid.cells)) if units is None else _years_in_unit(grid, units)
        pairs = combined(numbers.codes, (scales * 1e6).astype(int))
        distinct = [(numbers.texts[numbers.codes[row]], float(scales[row])) for row in first_rows(pairs)]
        bands = [_band_of(text, scale, edges, grid, position) for text, scale in distinct]
        if count := int(np.count_nonzero(np.array([band is None for band in bands])[pairs])):
            text = f"{grid.naming(position)}: an age under 0 or over {_OLDEST}, in {counted(count, 'row')}"
            grid = grid.noting(warning(f"{text}, was taken as a code for {UNKNOWN}."))
        grid = grid if units is None else grid.using(units, f"the unit of {header}")
        grid = _with_bands(grid, position, np.array([band or UNKNOWN for band in bands], object)[pairs])
    return grid


def _with_bands(grid: Grid, position: int, bands: np.ndarray) -> Grid:
    cells = grid.cells.set_axis(range(grid.cells.shape[1]), axis=1).iloc[:, : len(grid.headers)].copy(deep=False)
    before, cells[position] = cells[position], bands
    if grid.reading.line_list:
        return replace(grid, cells=cells)
    cells[len(grid.headers)], finer = before, before_bands(grid.headers[position])
    sources = tuple(map(grid.account.columns_behind, (*range(len(grid.headers)), position)))
    return replace(
        grid,
        headers=(*grid.headers, finer),
        cells=cells,
        reading=replace(grid.reading, sum=(*grid.reading.sum, finer)),
        account=replace(grid.account, sources=sources),
    )


def _unit_column(grid: Grid, position: int) -> int | None:
    """Return the column that has the unit of another's numbers, such as `age_unit` beside `age`."""
    own = set(words(grid.headers[position]).split())
    said = ({*words(header).split()} for header in grid.headers)
    return next((at for at, each in enumerate(said) if at != position and each & own and each & _OF_UNITS), None)


def _years_in_unit(grid: Grid, position: int) -> np.ndarray:
    units = grid.coded(position)
    scales = [1.0 if is_missing(text) else _scale_of(text) for text in units.texts]
    if None in scales:
        raise InputError(f"{grid.naming(position)} has a unit that is not years, months, weeks or days. Write it so.")
    return np.array(scales)[units.codes]


def _scale_of(unit: str) -> float | None:
    word = words(unit).removesuffix("s")
    named = (
        name for name, among in vocabulary.UNIT_WORDS.items() if {word, f"{word}s"} & (among | {name[0], name[:2]})
    )
    return _IN_YEARS.get(next(named, ""))


def _band_of(text: str, scale: float, edges: Sequence[float], grid: Grid, position: int) -> str | None:
    """Return the label of the band that a cell is in, or None for what cannot be an age."""
    if says_all(text):
        return text
    if is_missing(text) or not any(map(str.isdigit, text)):
        return UNKNOWN
    if (with_unit := _WITH_A_UNIT.fullmatch(text)) and (own := _scale_of(with_unit[2])):
        text, scale = with_unit[1], own
    span = _span_of(text)
    if span and has_word(grid.headers[position], vocabulary.PARTS_OF_PEOPLE) and not 0 <= span[0] * scale <= _OLDEST:
        return None
    bands = {bisect_right(edges, end * scale) for end in span} if span else set()
    if len(bands) != 1:
        cell = "a cell" if grid.reading.line_list else repr(text[:40])
        raise InputError(
            f"{grid.naming(position)}: {cell} is no number, or spans more than one of the bands. "
            "Give --bands edges that the file's own groups do not cross, or keep those groups with --by."
        )
    return labels_of(edges)[bands.pop()]


def _span_of(text: str) -> tuple[float, float] | None:
    """Return the least and the most that a number or a label such as "5-9" or "<1" stands for."""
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
