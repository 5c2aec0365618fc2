"""Cells to numbers. A whole column decides what its commas and points mean."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd

from epijax._errors import InputError
from epijax.data.formats.cells import MISSING
from epijax.data.formats.suppressed import HIDDEN, bounds_in
from epijax.data.reading import Choice, Reading, Unsettled
from epijax.data.schema import Grid, Note, warning

_MISSING = MISSING | HIDDEN | {"x"}  # as CDC writes a value that it withholds
_LIKE_A_NUMBER = re.compile(r"[-+−'<≤]?=? ?[.,]?\d[\d.,\s'’]*(?:[eE][-+]?\d+)? ?%?")
_SPACING = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")
_EXPONENT = r"(?:[eE][-+]?\d+)?"
# Keyed by the decimal mark. The other mark may separate thousands, but never before an exponent.
_STYLES = {
    ".": re.compile(rf"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+){_EXPONENT}|[1-9]\d{{0,2}}(?:,\d{{2,3}})*,\d{{3}}(?:\.\d*)?)"),
    ",": re.compile(rf"[-+]?(?:\d+(?:,\d+)?{_EXPONENT}|[1-9]\d{{0,2}}(?:\.\d{{3}})+(?:,\d+)?)"),
}


def are_numbers(texts: Sequence[str]) -> bool:
    """Return whether the texts that are not missing look like numbers, in any style."""
    return all(text.casefold() in _MISSING or _LIKE_A_NUMBER.fullmatch(text) for text in texts)


def parse_counts(cells: pd.DataFrame, where: str, grid: Grid) -> tuple[np.ndarray, np.ndarray | None, list[Note]]:
    """Return the least that each count can be, how much more it may be if any is suppressed, and notes."""
    try:
        values, notes = parse_numbers(cells, where, grid)
    except InputError:
        flat = pd.Series(cells.to_numpy(object).ravel())
        bounds = {cell: found for cell in flat.unique() if isinstance(cell, str) and (found := bounds_in(cell))}
        if not bounds:
            raise
    else:
        return values, None, notes
    shown = pd.DataFrame(flat.mask(flat.isin(bounds), "").to_numpy().reshape(cells.shape))
    values, notes = parse_numbers(shown, where, grid)
    floor, widths = int((values == 0).any()), values * 0  # a publisher who shows zeros suppresses none
    for cell, (least, most) in bounds.items():
        least, is_it = min(floor, most) if least is None else least, flat.eq(cell).to_numpy().reshape(cells.shape)
        values[is_it], widths[is_it] = least, most - least
    return values, widths, notes


def parse_numbers(
    cells: pd.DataFrame, where: str, grid: Grid, *, is_count: bool = True
) -> tuple[np.ndarray, list[Note]]:
    """Return the cells as a float matrix, NaN where missing, and notes on what was assumed."""
    notes: list[Note] = []
    if all(pd.api.types.is_numeric_dtype(dtype) for dtype in cells.dtypes):
        values = np.require(cells.to_numpy(float, na_value=np.nan), requirements=["C", "W"])
    else:
        # Counts repeat a lot, so each distinct text is read once.
        codes, distinct = pd.factorize(cells.iloc[:, 0] if cells.shape[1] == 1 else cells.to_numpy(object).ravel("F"))
        distinct = np.asarray(distinct, object)
        typed = [isinstance(cell, int | float | np.number) for cell in distinct]  # as in a workbook
        texts = ["" if t else str(cell) for cell, t in zip(distinct, typed, strict=True)]
        if not is_count:  # a share keeps the number that it shows
            texts = [text.rstrip("% \u00a0") for text in texts]
        numbers, notes = _read(texts, where, grid, is_count)
        numbers = [float(cell) if t else number for cell, t, number in zip(distinct, typed, numbers, strict=True)]
        values = np.array([*numbers, np.nan])[codes].reshape(cells.shape, order="F")
    if np.isinf(values).any():
        raise InputError(f"{where} holds an infinite number. Correct it or leave the cell empty.")
    return values, notes


def _read(texts: list[str], where: str, grid: Grid, is_count: bool) -> tuple[list[float], list[Note]]:
    numbers = [float(text) if text.isdecimal() else np.nan for text in texts]
    others = {
        index: _SPACING.sub("", unicodedata.normalize("NFKC", text).strip().lstrip("'")).replace("−", "-")
        for index, text in enumerate(texts)
        if not text.isdecimal() and text.strip().casefold() not in _MISSING
    }
    plain = [abs(float(text)) for text in texts if text.removeprefix("-").isdecimal()]
    decimal, notes = _decimal_mark(list(others.values()), max(plain, default=0), where, grid, is_count)
    if hidden := next((text for text in texts if not text.isdecimal() and text.strip().casefold() in HIDDEN), None):
        cause = f"{where}: cells with {hidden.strip()!r} are missing. If they hide small counts, a fit will be too high"
        notes = [*notes, warning(f"{cause}: write their range there, such as <10.")]
    thousands = "," if decimal == "." else "."
    for index, text in others.items():
        numbers[index] = float(text.replace(thousands, "").replace(decimal, "."))
    return numbers, notes


def _decimal_mark(
    texts: list[str], largest_plain: float, where: str, grid: Grid, is_count: bool
) -> tuple[str, list[Note]]:
    styles = {mark: style for mark, style in _STYLES.items() if grid.reading.decimal in (None, mark)}
    misfits = {mark: [text for text in texts if not style.fullmatch(text)] for mark, style in styles.items()}
    possible = [mark for mark in styles if not misfits[mark]]
    if not possible:
        example = min(misfits.values(), key=len)[0]
        raise InputError(
            f"{where}: cannot read {example[:40]!r} as a number like the others. "
            "Correct it, or leave the cell empty if it is missing."
        )
    marked = next((text for text in texts if "." in text or "," in text), None)
    if marked is None or len(possible) == 1:
        note = Note(f"{where}: commas were read as decimal marks, and points as thousands.")
        return possible[0], [note] if possible == [","] else []
    # Every such number reads like 1.234. It is thousands if the file has another decimal mark, or if
    # the plain numbers beside it stop just short of 1000.
    mark, other = (".", ",") if "." in marked else (",", ".")
    unusual_as_decimal = grid.delimiter == (";" if mark == "." else ",")
    if not is_count and not unusual_as_decimal and (mark == "." or largest_plain < 100):
        return mark, []
    if largest_plain < 1000 and (unusual_as_decimal or largest_plain >= 100):
        text = f"{where}: {marked!r} and the like were read as thousands."
        is_plain = is_count and unusual_as_decimal
        return other, [Note(text) if is_plain else warning(f"{text} If they are decimals, add --decimal {mark}")]
    raise Unsettled(
        f"{where}: {marked!r} could have a decimal mark or a thousands separator. "
        f"Give the decimal mark with --decimal {other} (thousands) or --decimal {mark} (decimals).",
        Choice(Reading(decimal=other), f"{marked} is in thousands"),
        Choice(Reading(decimal=mark), f"{marked} has decimals"),
    )
