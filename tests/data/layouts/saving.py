"""Habits of turning cells into bytes."""

import csv
import gzip
import io
import zipfile

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq

from .draft import Unfit

DELIMITERS = {"commas": ",", "semicolons": ";", "tabs": "\t", "bars": "|"}
ENCODINGS = {
    "UTF-8": "utf-8",
    "UTF-8 with a mark": "utf-8-sig",
    "UTF-16": "utf-16",
    "UTF-32": "utf-32",
    "Windows-1252": "cp1252",
}
FORMATS = {"text": 14, "gzip": 2, "zip": 1, "Excel": 2, "Parquet": 1}
HABITS = [*DELIMITERS, *ENCODINGS, *FORMATS, "blank lines", "padded rows", "all quoted", "CRLF"]
HEAD = 8  # lines


def save(draft, sheet):
    """Give the file's name and bytes."""
    form = draft.pick(FORMATS)
    rows = [*sheet.titles, sheet.headers, *sheet.rows]
    draft.layout.head = [" | ".join(map(str, row)) for row in rows[:HEAD]]
    if form == "Parquet":
        if draft.has("titles", "footnotes", "repeated headers"):
            raise Unfit
        return "cases.parquet", _parquet(sheet)
    if form == "Excel":
        return "cases.xlsx", workbook(rows)
    content = _text(draft, rows, len(sheet.headers))
    if form == "gzip":
        return "cases.csv.gz", gzip.compress(content, mtime=0)
    if form == "zip":
        with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
            archive.writestr(zipfile.ZipInfo("cases.csv"), content)
        return "cases.zip", buffer.getvalue()
    return "cases.csv", content


def workbook(rows):
    """Save rows as a workbook, in which dates and plain numbers keep their types."""
    book = openpyxl.Workbook(write_only=True)
    page = book.create_sheet("Sheet1")
    for row in rows:
        page.append([None if cell == "" else cell for cell in row])
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def _parquet(sheet):
    columns = {}
    for header, cells in zip(sheet.headers, zip(*sheet.rows, strict=True), strict=True):
        is_mixed = len({type(cell) for cell in cells if cell != ""}) > 1
        columns[header] = [None if cell == "" else str(cell) if is_mixed else cell for cell in cells]
    pq.write_table(pa.table(columns), buffer := io.BytesIO())
    return buffer.getvalue()


def _text(draft, rows, width):
    delimiter = DELIMITERS[draft.pick(dict.fromkeys(DELIMITERS, 1) | {"commas": 5, "semicolons": 3})]
    encoding = ENCODINGS[draft.pick(dict.fromkeys(ENCODINGS, 1) | {"UTF-8": 6})]
    if draft.maybe("padded rows", 0.3):
        rows = [[*row, *[""] * (width - len(row))] for row in rows]
    if draft.maybe("blank lines", 0.15):
        for _ in range(draft.rng.randint(1, 3)):
            rows.insert(draft.rng.randint(1, len(rows)), [])
    quoting = csv.QUOTE_ALL if draft.maybe("all quoted", 0.1) else csv.QUOTE_MINIMAL
    ending = "\r\n" if draft.maybe("CRLF", 0.3) else "\n"
    csv.writer(text := io.StringIO(), delimiter=delimiter, quoting=quoting, lineterminator=ending).writerows(rows)
    draft.layout.head = text.getvalue().splitlines()[:HEAD]
    try:
        return text.getvalue().encode(encoding)
    except UnicodeEncodeError:
        raise Unfit from None
