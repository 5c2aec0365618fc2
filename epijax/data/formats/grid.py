"""Bytes, or a DataFrame, to a grid of cells under a row of headers."""

import csv
import io
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow.csv

from epijax._errors import InputError
from epijax._wording import counted
from epijax.data.columns.headers import known_headers
from epijax.data.formats import binary, limits, text
from epijax.data.formats.lines import Lines
from epijax.data.reading import Reading
from epijax.data.schema import Grid, Note
from epijax.data.sources.download import fetched, is_address, name_in
from epijax.data.time.periods import heads_a_period

_HEADER_WITHIN = 40  # rows
_CELLS_SCORED = 100
_MANY_DATES = 20
_BLOCK_BYTES = 1 << 20  # small enough for the processor's cache, and longer than any row


def read_bytes(path: Path) -> bytes:
    try:
        limits.check(path.name, bytes=path.stat().st_size)
        with path.open("rb") as file:
            content = file.read(limits.LIMITS["bytes"] + 1) if not path.is_file() else file.read()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Give a readable data file.") from error
    limits.check(path.name, bytes=len(content))
    return content


def grid_from_bytes(content: bytes, name: str, reading: Reading) -> Grid:
    if content.startswith((b"PK\x03\x04", b"PK\x05\x06")) and (
        member := binary.table_in_zip(content, name, reading.sheet)
    ):
        title, content = member
        grid = _from_table(content, name, replace(reading, sheet=None) if title == reading.sheet else reading)
        return replace(grid, reading=reading).noting(Note(f"{name}: its file {title!r} was read."))
    return _from_table(content, name, reading)


def _from_table(content: bytes, name: str, reading: Reading) -> Grid:
    if content.startswith(b"\x1f\x8b"):
        content = text.decompress(content, name)
    if content.startswith(b"PAR1"):
        return grid_from_frame(binary.parquet(content, name), name, reading)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _from_workbook(content, name, reading)
    decoded, notes = text.as_utf8(content, name, reading.encoding)
    table, delimiter = text.split_off_delimiter(decoded)
    grid = _from_text(table, delimiter, name, reading, above=int(len(table) < len(decoded)))
    return replace(grid, notes=(*map(Note, notes), *grid.notes))


def grid_from_frame(frame: pd.DataFrame, name: str, reading: Reading) -> Grid:
    limits.check(name, rows=len(frame), columns=frame.shape[1], cells=frame.size)
    if isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex) and frame.index.name is None:
        frame = frame.rename_axis("date")
    levels = [level for level in frame.index.names if level is not None and level not in frame.columns]
    if levels:
        frame = frame.reset_index(levels)
    return Grid(name, tuple(map(_header, frame.columns)), frame, reading=reading)


def grid_of(origin: str | Path | pd.DataFrame, name: str, reading: Reading) -> Grid:
    """Return the grid of a file, an address or a DataFrame. `name` is what messages call a DataFrame."""
    if isinstance(origin, pd.DataFrame):
        return grid_from_frame(origin, name, reading)
    if isinstance(origin, str) and is_address(origin):
        return grid_from_bytes(fetched(origin), name_in(origin), reading)
    return grid_from_bytes(read_bytes(Path(origin)), Path(origin).name, reading)


def _header(cell: object) -> str:
    if isinstance(cell, datetime):
        return cell.date().isoformat()
    return " ".join(str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).split())


def _header_row(rows: Sequence[Sequence[object]], reading: Reading) -> tuple[int, int]:
    """Return the first row with the most headers that are known, and how many it has. Titles lie above it."""
    scores: list[tuple[int, int]] = []
    for index, row in enumerate(list(map(_header, row[:_CELLS_SCORED])) for row in rows):
        cells = [cell for cell in row if cell]
        numbers = any(re.fullmatch(r"[-\d.,\s]+", cell) and not heads_a_period(cell) for cell in cells)
        if numbers and scores and max(scores)[0] > 2:
            break  # the data have begun
        # Dates that have dates above or below them are data, as in a line list.
        dated = {at for at, cell in enumerate(row) if heads_a_period(cell)}
        dates = 0 if numbers or (len(dated) < _MANY_DATES and _has_dates(rows, index, dated)) else len(dated)
        dates = dates if _are_in_step([row[at] for at in sorted(dated)]) else 0
        known = known_headers(cells, reading.columns.values()) + (dates if dates > 1 else 0)
        if reading.line_list and dated:  # a case may be "confirmed" and "positive", which are headers elsewhere
            known = 0
        scores.append((known if len(cells) > 1 else 0, min(len(cells), 2)))
    return (scores.index(max(scores)), max(scores)[0]) if scores else (0, 0)


def _are_in_step(cells: Sequence[str]) -> bool:
    """Return whether dated cells may be headers.

    Counts of five digits could be Excel's serial dates, but those of a header run one way, a year apart at most.
    """
    if not all(len(cell) == 5 and cell.isdecimal() for cell in cells):
        return True
    steps = [int(later) - int(earlier) for earlier, later in pairwise(cells)]
    return all(0 < step <= 366 for step in steps) or all(-366 <= step < 0 for step in steps)


def _has_dates(rows: Sequence[Sequence[object]], index: int, columns: set[int]) -> bool:
    """Return whether other rows have dates in these columns, and not just counts that could be Excel's serials."""
    others = (_header(row[at]) for row in rows if row != rows[index] for at in columns if at < len(row))
    return any(heads_a_period(cell) and not cell.isdecimal() for cell in others)


def _skipped(name: str, rows: Sequence[Sequence[object]]) -> tuple[Note, ...]:
    count = sum(any(str(cell).strip() for cell in row) for row in rows)
    return (Note(f"{name}: passed over {counted(count, 'line')} above the headers."),) if count else ()


def _from_workbook(content: bytes, name: str, reading: Reading) -> Grid:
    found = [
        (*_header_row(rows[:_HEADER_WITHIN], reading), title, above, rows)
        for title, above, rows in binary.sheets(content, name)
        if rows
    ]
    if not found:
        raise InputError(f"{name} is empty. Give a table with a header row and data.")
    tables = [sheet for sheet in found if sheet[1] > 1] or found[:1]
    if reading.sheet is not None:
        tables = [sheet for sheet in found if sheet[2].casefold() == reading.sheet.casefold()]
    if len(tables) != 1:
        titles = ", ".join(repr(sheet[2]) for sheet in tables or found)
        raise InputError(f"{name} has tables on the sheets {titles}. Choose one with --sheet.")
    at, _, title, above, rows = tables[0]
    limits.check(name, rows=len(rows), columns=len(rows[at]))
    chosen = [Note(f"{name}: the sheet {title!r} was read.")] if len(found) > 1 else []
    cells = pd.DataFrame(rows[at + 1 :], dtype=object)
    headers, notes = tuple(map(_header, rows[at])), (*chosen, *_skipped(name, rows[:at]))
    return Grid(
        name,
        headers,
        cells,
        ",",
        notes,
        reading,
        serials=binary.calendar_of(content),
        lines=Lines("row", above + at + 1),
    )


def _from_text(content: bytes, delimiter: str, name: str, reading: Reading, above: int) -> Grid:
    """Return the grid of a text table. `above` counts the lines of the file that came before `content`."""
    if not content or content.isspace():
        raise InputError(f"{name} is empty. Give a table with a header row and data.")
    raw = list(islice(io.BytesIO(content), _HEADER_WITHIN))
    lines, count = [line.decode().removesuffix("\n") for line in raw], text.count_lines(content)
    limits.check(name, rows=count, columns=max(line.count(delimiter) for line in lines))
    top = [text.cells_of(line, delimiter) for line in lines]
    at, _ = _header_row(top, reading)
    body = content[sum(map(len, raw[:at])) :]
    width = max(len(row) for row in top[at:])
    limits.check(name, cells=count * width)
    try:
        first_lines = io.StringIO("\n".join(lines[at:]))  # a quoted header may run over several
        headers = tuple(map(_header, next(csv.reader(first_lines, delimiter=delimiter, skipinitialspace=True))))
        cells = _cells(body, delimiter, headers, max(width, len(headers)))
    except (csv.Error, pd.errors.ParserError, pd.errors.ParserWarning, pd.errors.EmptyDataError) as error:
        raise _irregular(name, str(error).strip()) from error
    if width > len(headers) and (cells.iloc[:, len(headers) :] != "").any(axis=None):
        raise _irregular(name, f"a row has more cells than the {len(headers)} headers")
    is_in_step = count - content.endswith(b"\n") - at == len(cells)
    numbered = Lines("line", above + at + 1, None if is_in_step else body, delimiter)
    return Grid(name, headers, cells, delimiter, _skipped(name, top[:at]), reading, lines=numbered)


def _irregular(name: str, cause: str) -> InputError:
    return InputError(
        f"{name} is not a regular table ({cause}). Give every row the same number of cells, and put "
        "quotes around a cell that holds the delimiter."
    )


def _parse(body: bytes, delimiter: str, **how: Any) -> pd.DataFrame:
    with warnings.catch_warnings():
        warnings.simplefilter("error", pd.errors.ParserWarning)
        return pd.read_csv(
            io.BytesIO(body), sep=delimiter, na_filter=False, skipinitialspace=True, low_memory=False, **how
        )


def _cells(body: bytes, delimiter: str, headers: tuple[str, ...], width: int) -> pd.DataFrame:
    """Parse the rows under the headers. Cells stay text, since only a whole column can tell what "1.234" or "NA" means.

    Plain whole numbers mean one thing only, and a wide table of them is far quicker read as such.
    """
    dated = [index for index, header in enumerate(headers) if heads_a_period(header)]
    is_spaced = b'"' in body and f'{delimiter} "'.encode() in body  # Arrow would keep such quotes
    if width == len(headers) and delimiter.isascii() and not is_spaced:
        for numbers in (dated, []) if len(dated) >= _MANY_DATES else ([],):
            with suppress(pyarrow.ArrowInvalid):
                return _regular(body, delimiter, width, numbers)
    return _parse(body, delimiter, header=None, names=range(width), dtype=object, index_col=False).iloc[1:]


def _regular(body: bytes, delimiter: str, width: int, numbers: Sequence[int]) -> pd.DataFrame:
    """Parse the rows with Arrow, which makes no Python object of a cell, and takes only rows of equal length."""
    kinds = {str(index): pyarrow.string() for index in range(width)} | {str(i): pyarrow.int64() for i in numbers}
    table = pyarrow.csv.read_csv(
        pyarrow.BufferReader(body),
        pyarrow.csv.ReadOptions(
            column_names=list(kinds),
            skip_rows_after_names=1,
            use_threads=False,
            block_size=_BLOCK_BYTES,
        ),
        pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=b'"' in body),
        pyarrow.csv.ConvertOptions(column_types=kinds, null_values=[""], check_utf8=False),
    )
    return table.to_pandas(use_threads=False, types_mapper={pyarrow.string(): pd.ArrowDtype(pyarrow.string())}.get)
