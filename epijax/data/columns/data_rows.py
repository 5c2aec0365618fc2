"""The rows of a table that hold no data: empty ones, footnotes, sums and repeats of the headers."""

import re
from collections.abc import Sequence

import numpy as np

from epijax._wording import counted
from epijax.data.columns import vocabulary
from epijax.data.columns.headers import has_word, words
from epijax.data.columns.roles import Roles
from epijax.data.formats.cells import cells_equal, is_missing, text_of
from epijax.data.ledger.entries import EMPTY, NOTES_OR_SUMS, Entry
from epijax.data.schema import Grid, Note
from epijax.data.time.periods import form_of

_TAG = re.compile(r"#[a-z]")  # as in the row of HXL tags under a humanitarian file's headers
_NO_DATA = (*vocabulary.TOTAL_ROWS, *vocabulary.AVERAGES, "subtotal", "gesamt", "summe")
_MOST_UNDATED = 1000  # that are searched for the word "total"
_HEADERS = Entry("left out", "repeats of the headers")
_IN_THE_NEXT = Entry("added", "marked as counted in the next report")


def without_filler(grid: Grid) -> Grid:
    """Return the grid without its empty rows and its repeats of the headers, which can be known without roles."""
    grid = grid.without(_rows_of(grid, [""] * grid.cells.shape[1]), EMPTY)
    repeats = _rows_of(grid, grid.headers[:2]) if any(grid.headers[:2]) else np.zeros(len(grid.cells), bool)
    if repeats.any():
        grid = grid.noting(Note(f"{grid.name}: passed over {counted(int(repeats.sum()), 'repeat')} of the headers."))
    return grid.without(repeats, _HEADERS)


def _rows_of(grid: Grid, texts: Sequence[str]) -> np.ndarray:
    """Mark the rows that begin with these cells."""
    rows = np.ones(len(grid.cells), bool)
    for position, text in enumerate(texts):
        if rows.any():
            rows &= cells_equal(grid.column(position), text)
    return rows


def data_rows(grid: Grid, roles: Roles) -> Grid:
    """Return the grid without footnotes and rows of sums."""
    dropped = _notes_and_sums(grid.file, roles)
    if count := len(np.unique(grid.in_file(dropped[grid.chosen]))) if dropped.any() else 0:
        text = f"{grid.name}: passed over {counted(count, 'line')} of notes or sums."
        grid = grid.noting(Note(text))
    grid = grid.without(dropped, NOTES_OR_SUMS)
    columns = [column for measure in roles.measures for column in measure.columns]
    if "accumulate" not in grid.headers or not columns:
        return grid
    position = grid.headers.index("accumulate")  # EpiNow2's mark on a day whose count is in the next
    marks, counts = grid.file.coded(position), grid.file.coded(columns[0])
    is_marked = marks.rows_with(text.upper() == "TRUE" for text in marks.texts)
    is_empty = counts.rows_with(map(is_missing, counts.texts))
    return grid.using(position, "marks").without(is_marked & is_empty, _IN_THE_NEXT)


def _notes_and_sums(file: Grid, roles: Roles) -> np.ndarray:
    times = [*roles.time.positions.values()] if roles.time else []
    key = next(iter(times or roles.levels), 0)
    cells = file.coded(key)
    dropped = cells.rows_with(
        text == file.headers[key] != "" or words(text) in _NO_DATA or bool(_TAG.match(text)) for text in cells.texts
    )
    columns = [column for measure in roles.measures for column in measure.columns]
    if not (times and columns):
        return dropped
    is_undated, is_odd = np.zeros((2, len(dropped)), bool)
    for cells in map(file.coded, times if roles.as_of is None else (*times, roles.as_of)):
        is_undated |= cells.rows_with(form_of(text) is None for text in cells.texts)
        is_odd |= cells.rows_with(bool(text) and form_of(text) is None for text in cells.texts)
    counts = file.cells.iloc[np.flatnonzero(is_odd), columns]
    dropped[is_odd] |= (counts.isna() | counts.eq("")).all(axis=1).to_numpy(bool)
    # "Total" beside a region's name is that region's parent, and beside a group is all groups. Here it has no date.
    undated = np.flatnonzero(is_undated & ~dropped)[:_MOST_UNDATED]
    looked_in = [at for at in range(len(file.headers)) if at not in columns]
    for row, texts in zip(undated, file.cells.iloc[undated, looked_in].to_numpy(object), strict=True):
        own = {at: text_of(text) for at, text in zip(looked_in, texts, strict=True)}
        is_wordy = any(not is_missing(own[at]) and form_of(own[at]) is None for at in times if at in own)
        said = [own[at] for at in (*times, roles.as_of) if at in own] if is_wordy else own.values()
        dropped[row] = any(has_word(text, vocabulary.SUM_WORDS) for text in said)
    return dropped
