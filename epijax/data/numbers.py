"""Cells to numbers. A whole column decides what its commas and points mean."""

import re

import numpy as np
import pandas as pd

from epijax._errors import InputError

_MISSING = frozenset({"", ".", "..", "-", "–", "na", "n/a", "#n/a", "nan", "null", "none"})
_SPACING = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")
_EXPONENT = r"(?:[eE][-+]?\d+)?"
# Keyed by the decimal mark; the other mark may separate thousands.
_STYLES = {
    ".": re.compile(rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:,\d{{3}})+)(?:\.\d*)?|\.\d+){_EXPONENT}"),
    ",": re.compile(rf"[-+]?(?:\d+|[1-9]\d{{0,2}}(?:\.\d{{3}})+)(?:,\d+)?{_EXPONENT}"),
}


def parse_numbers(cells: pd.DataFrame, where: str, delimiter: str = ",") -> tuple[np.ndarray, list[str]]:
    """The cells as a float matrix, NaN where missing, and notes on what was assumed."""
    notes: list[str] = []
    if all(pd.api.types.is_numeric_dtype(dtype) for dtype in cells.dtypes):
        values = cells.to_numpy(float, na_value=np.nan)
    else:
        # Counts repeat a lot, so each distinct text is read once.
        codes, distinct = pd.factorize(cells.to_numpy(object).ravel("F"))
        numbers, notes = _read([str(cell) for cell in distinct], where, delimiter)
        values = np.array([*numbers, np.nan])[codes].reshape(cells.shape, order="F")
    if np.isinf(values).any():
        raise InputError(f"{where} holds an infinite number. Correct it or leave the cell empty.")
    return values, notes


def _read(texts: list[str], where: str, delimiter: str) -> tuple[list[float], list[str]]:
    numbers = [float(text) if text.isdecimal() else np.nan for text in texts]
    others = {
        index: _SPACING.sub("", text.strip()).replace("−", "-")
        for index, text in enumerate(texts)
        if not text.isdecimal() and text.strip().casefold() not in _MISSING
    }
    decimal, notes = _decimal_mark(list(others.values()), where, delimiter)
    thousands = "," if decimal == "." else "."
    for index, text in others.items():
        numbers[index] = float(text.replace(thousands, "").replace(decimal, "."))
    return numbers, notes


def _decimal_mark(texts: list[str], where: str, delimiter: str) -> tuple[str, list[str]]:
    misfits = {mark: [t for t in texts if not style.fullmatch(t)] for mark, style in _STYLES.items()}
    if misfits["."] and misfits[","]:
        example = min(misfits.values(), key=len)[0]
        raise InputError(
            f"{where}: cannot read {example[:40]!r} as a number like the others. "
            "Correct it, or leave the cell empty if it is missing."
        )
    if misfits[","]:
        return ".", []
    if misfits["."]:
        return ",", [f"{where}: commas were read as decimal marks and points as thousands separators."]
    # Both styles fit, as in "1,234". Counts are whole, except that plain CSV has decimal points.
    pointed = next((text for text in texts if "." in text), None)
    if pointed is None:
        return ".", []
    if delimiter == ",":
        return ".", [f"{where}: the point in {pointed!r} was read as a decimal mark."]
    return ",", [f"{where}: the point in {pointed!r} was read as a thousands separator."]
