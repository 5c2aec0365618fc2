"""A small table of numbers under labels: a matrix of contacts, or a population by group."""

import csv
import io
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from epijax._errors import InputError
from epijax.data.formats import text
from epijax.data.formats.grid import read_bytes
from epijax.data.formats.numbers import parse_numbers
from epijax.data.reading import Reading, Unsettled
from epijax.data.schema import Grid


def _are_numbers(cells: Iterable[str]) -> bool:
    return all(re.fullmatch(r"[\d.,\s]*(e[-+]?\d+)?", cell, re.IGNORECASE) for cell in cells)


def cells_in(path: Path) -> pd.DataFrame:
    """Return a file's cells as text, with its first row as headers. R leaves out the header of its row names."""
    content, delimiter = text.split_off_delimiter(text.as_utf8(read_bytes(path), path.name, None)[0])
    try:
        lines = csv.reader(io.StringIO(content.decode()), delimiter=delimiter, skipinitialspace=True)
        rows = [[" ".join(cell.split()) for cell in row] for row in lines]
    except csv.Error as error:
        raise InputError(f"{path.name} cannot be read as a table ({error}). Save it as CSV.") from None
    rows = [row for row in rows if any(row) and not row[0].startswith("#")]
    while len(rows) > 2 and not any(rows[0][1:]) and not _are_numbers(rows[1][1:]):
        del rows[0]  # a title
    if len(rows) < 2:
        raise InputError(f"{path.name} has no rows under its headers. Give a row for each group, with its label.")
    headers, *body = rows
    headers = ["", *headers] if all(len(row) == len(headers) + 1 and row[-1] for row in body) else headers
    for row in body:
        if any(row[len(headers) :]):
            raise InputError(
                f"{path.name} has more cells in the row of {row[0]!r} than headers. Quote any comma in a cell."
            )
    table = pd.DataFrame([[*row, *[""] * len(headers)][: len(headers)] for row in body], columns=headers, dtype=object)
    is_numbered = not headers[0] and [row[0] for row in body] == [str(at + 1) for at in range(len(body))]
    if is_numbered and not _are_numbers(cell for row in body for cell in row[1:2]):  # by R, before the labels
        table, headers = table.iloc[:, 1:], headers[1:]
    return table.loc[:, [bool(header) or any(table.iloc[:, at]) for at, header in enumerate(headers)]]


def numbers_in(cells: pd.DataFrame, name: str, is_count: bool) -> np.ndarray:
    """Return the cells as numbers, with NaN for an empty one.

    A guess at the decimal mark is refused, as nothing here could show it up.
    """
    unclear = InputError(f"In {name} it is not plain what the commas or points mean. Write numbers as 1234.5.")
    try:
        numbers, notes = parse_numbers(cells, name, Grid(name, (), cells, reading=Reading()), is_count=is_count)
    except Unsettled:
        raise unclear from None
    if any(note.is_warning for note in notes):
        raise unclear
    return numbers
