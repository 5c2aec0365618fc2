"""Bytes, or a DataFrame, to a grid of cells."""

import codecs
import csv
import gzip
import io
import warnings
import zlib
from pathlib import Path

import pandas as pd

from epijax._errors import InputError
from epijax.data.schema import Grid

MAX_BYTES = 500_000_000
_DELIMITERS = ",;\t|"
_BINARY_FORMATS = {
    b"PK\x03\x04": "an Excel workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"PAR1": "a Parquet file",
}


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return _within_limit(file.read(MAX_BYTES + 1), path.name)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Give a readable data file.") from error


def grid_from_bytes(content: bytes, name: str) -> Grid:
    if content.startswith(b"\x1f\x8b"):
        content = _decompress(content, name)
    for signature, kind in _BINARY_FORMATS.items():
        if content.startswith(signature):
            raise InputError(f"{name} is {kind}, which epijax does not read. Save the table as CSV.")
    text, notes = _decode(content, name)
    text = text.lstrip("\r\n")
    delimiter = _delimiter(text)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            # Every cell stays text: only a whole column can tell what "1.234" or "NA" means.
            rows = pd.read_csv(io.BytesIO(text.encode()), sep=delimiter, header=None, dtype=object, na_filter=False)
    except pd.errors.EmptyDataError as error:
        raise InputError(f"{name} is empty. Give a table with a header row and data.") from error
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        raise InputError(
            f"{name} is not a regular table ({str(error).strip()}). "
            "Put the headers in the first row and give every row the same number of cells."
        ) from error
    headers = tuple(str(header).strip() for header in rows.iloc[0])
    return Grid(name, headers, rows.iloc[1:], delimiter, notes)


def grid_from_frame(frame: pd.DataFrame, name: str) -> Grid:
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("date")
    levels = [level for level in frame.index.names if level is not None and level not in frame.columns]
    if levels:
        frame = frame.reset_index(levels)
    return Grid(name, tuple(str(header).strip() for header in frame.columns), frame)


def _within_limit(content: bytes, name: str) -> bytes:
    if len(content) > MAX_BYTES:
        raise InputError(f"{name} holds more than {MAX_BYTES:,} bytes. Keep only the rows you need.")
    return content


def _decompress(content: bytes, name: str) -> bytes:
    try:
        with gzip.open(io.BytesIO(content)) as file:
            return _within_limit(file.read(MAX_BYTES + 1), name)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{name} is a damaged gzip file ({error}). Get it again.") from error


def _decode(content: bytes, name: str) -> tuple[str, tuple[str, ...]]:
    utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    if not utf16 and b"\0" in content:
        raise InputError(f"{name} is not a text table. Save it as CSV in UTF-8.")
    try:
        return content.decode("utf-16" if utf16 else "utf-8-sig"), ()
    except UnicodeDecodeError as error:
        if utf16:
            raise InputError(f"{name} is damaged UTF-16 text. Save it as CSV in UTF-8.") from error
        return content.decode("cp1252", "replace"), (f"{name} is not UTF-8; it was read as Windows-1252.",)


def _delimiter(text: str) -> str:
    """The delimiter that splits the header row into the most cells."""
    header = text[:50_000].splitlines()[:1]
    return max(_DELIMITERS, key=lambda mark: len(next(csv.reader(header, delimiter=mark), ())))
