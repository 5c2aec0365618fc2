"""A table's time columns to each row's period."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from epijax._errors import InputError
from epijax._time import NO_DATE
from epijax.data.formats.cells import combined, first_rows
from epijax.data.schema import Grid, Times, warning
from epijax.data.series import TIME_KEYS
from epijax.data.time.dates import tidied
from epijax.data.time.periods import form_of
from epijax.data.time.time_columns import TimeColumns
from epijax.data.time.time_reader import TimeReader


def _one_series(grid: Grid) -> np.ndarray:
    return np.zeros(len(grid.cells), int)


def read_times(
    grid: Grid, columns: TimeColumns, series: Callable[[Grid], np.ndarray] = _one_series
) -> tuple[Times, Times]:
    """Return the times of the grid's rows, and of the whole file's. `series` tells the rows' series apart."""
    if grid.whole is not None:
        with suppress(InputError):  # a fault in a row that was not asked for refuses nothing
            whole = _read(replace(grid, cells=grid.whole), columns, series)
            return whole.at(grid.cells.index.to_numpy()), whole
    times = _read(grid, columns, series)
    return times, times


def times_in_headers(grid: Grid, positions: Sequence[int]) -> Times:
    cells = pd.DataFrame({0: [grid.headers[position] for position in positions]})
    return _read(replace(grid, headers=("",), cells=cells), TimeColumns({"date": 0}), _one_series)


def _is_wordy(text: str) -> bool:
    return form_of(text) is None and not any(map(str.isdigit, text))


def _read(grid: Grid, columns: TimeColumns, series: Callable[[Grid], np.ndarray]) -> Times:
    positions = {key: columns.positions[key] for key in TIME_KEYS if key in columns.positions}
    parts = {role: grid.coded(position) for role, position in positions.items()}
    codes = combined(*(part.codes for part in parts.values())) if len(parts) > 1 else next(iter(parts.values())).codes
    rows = first_rows(codes)
    texts = {role: [tidied(part.texts[code]) for code in part.codes[rows].tolist()] for role, part in parts.items()}
    is_dated = np.array([all(cells) for cells in zip(*texts.values(), strict=True)], bool)
    is_read = np.array([all(map(form_of, cells)) for cells in zip(*texts.values(), strict=True)], bool)
    if grid.reading.line_list and len(texts) == 1:  # its checks name the rows with a date such as 30 February
        is_dated &= is_read
    elif is_read.any():  # words such as "unknown" say that a row has no date, but a cell with digits may be a slip
        is_dated &= is_read | [not any(map(_is_wordy, cells)) for cells in zip(*texts.values(), strict=True)]
    if not is_dated.any():
        return Times(np.full(len(codes), "NaT", "datetime64[D]"))
    texts = {role: [text for text, keep in zip(cells, is_dated, strict=True) if keep] for role, cells in texts.items()}
    place = np.cumsum(is_dated) - 1
    headers = [grid.headers[position] for position in positions.values()]
    where = f"{grid.name} (column {' and '.join(map(repr, headers))})" if any(headers) else grid.name
    kept = is_dated[codes]
    found = TimeReader(grid, where, " ".join(headers), lambda: (place[codes[kept]], series(grid)[kept])).read(texts)
    times = found.times.at(place[codes] if found.rows is None else found.rows[np.cumsum(kept) - 1])
    times.dates[~kept] = NO_DATE
    rivals = " or ".join(repr(grid.headers[position]) for position in columns.rivals)
    doubt = warning(f"{where} was taken as the time. If it is {rivals}, say so with --column date=HEADER.")
    return replace(times, notes=(*times.notes, doubt)) if rivals else times
