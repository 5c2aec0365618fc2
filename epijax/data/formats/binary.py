"""Excel workbooks and Parquet files to tables of cells, and a zip file to the table in it."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress

import pandas as pd

from epijax._errors import InputError
from epijax.data.formats import limits
from epijax.data.reading import EXCEL_1900, EXCEL_1904

_OF_A_WORKBOOK = {"[Content_Types].xml", "xl/workbook.xml", "mimetype"}
_DAMAGED = (zipfile.BadZipFile, RuntimeError, EOFError, OSError, ValueError, zlib.error)
TABLES = (".csv", ".tsv", ".tab", ".gz", ".xlsx", ".xls", ".ods", ".parquet")


def table_in_zip(content: bytes, name: str, chosen: str | None) -> tuple[str, bytes] | None:
    """Return the name and content of a zip file's table, or None for a workbook. Nothing is unpacked to disk."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            paths = archive.namelist()
            if _OF_A_WORKBOOK.intersection(paths) or any(path.startswith("xl/") for path in paths):
                return None
            files = [path for path in paths if not re.search(r"(^|/)(\.|__MACOSX|readme|licen[sc]e|$)", path, re.I)]
            tables = [path for path in files if path.lower().endswith(TABLES)]
            tables = tables or [path for path in files if path.lower().endswith((".txt", ".dat"))]
            tables = [path for path in files if chosen in (path, path.rpartition("/")[2])] or tables
            if len(tables) != 1:
                remedy = f"Choose one with --sheet: {', '.join(tables[:12])}" if tables else "Give a CSV file"
                raise InputError(f"{name} holds {len(tables):,} tables. {remedy}.")
            limits.check(f"{name}, once expanded,", bytes=archive.getinfo(tables[0]).file_size)
            table = archive.read(tables[0])
    except InputError:
        raise
    except _DAMAGED as error:
        raise InputError(
            f"{name} is not a readable zip file or workbook ({error}). Unpack it, or get it again."
        ) from error
    base_name = tables[0].rpartition("/")[2]
    return base_name if chosen == base_name else tables[0], table


def calendar_of(content: bytes) -> str | None:
    """Return the calendar that a workbook counts its serial dates by, if it says."""
    with suppress(KeyError, *_DAMAGED), zipfile.ZipFile(io.BytesIO(content)) as archive:
        return EXCEL_1904 if re.search(rb"date1904=.(1|true)", archive.read("xl/workbook.xml")) else EXCEL_1900
    return None


def sheets(content: bytes, name: str) -> Iterator[tuple[str, int, Sequence[Sequence[object]]]]:
    """Yield each sheet's name, the number of empty rows at its top, and its other rows."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if content.startswith(b"PK"):
            _check_archive(content, name)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for title in workbook.sheet_names:
            sheet = workbook.get_sheet_by_name(title)
            yield title, sheet.start[0] if sheet.start else 0, sheet.to_python()
    except InputError:
        raise
    except (CalamineError, *_DAMAGED) as error:
        raise InputError(f"{name} is not a readable workbook ({error}). Unpack it, or save it as CSV.") from error


def _check_archive(content: bytes, name: str) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        limits.check(f"{name}, once expanded,", bytes=sum(member.file_size for member in archive.infolist()))
        for member in archive.namelist():
            # A sheet is laid out in full up to its last cell, however few cells it has.
            with archive.open(member) as file:
                corner = re.search(rb'<dimension ref="[A-Z]+\d+:([A-Z]{1,3})(\d+)"', file.read(4096))
            if corner:
                columns = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(corner[1])))
                limits.check(name, cells=columns * int(corner[2]))


def parquet(content: bytes, name: str) -> pd.DataFrame:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        about = file.metadata
        size = sum(about.row_group(index).total_byte_size for index in range(about.num_row_groups))
        limits.check(name, rows=about.num_rows, columns=about.num_columns, cells=about.num_rows * about.num_columns)
        limits.check(f"{name}, once expanded,", bytes=size)
        return file.read().to_pandas()
    except InputError:
        raise
    except (pyarrow.ArrowException, KeyError, TypeError, *_DAMAGED) as error:
        raise InputError(f"{name} is a damaged Parquet file ({error}). Get it again.") from error
