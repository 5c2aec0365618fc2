"""A series' cells to numbers, with what its flags and its suppressed counts say."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from epijax.data.columns import vocabulary
from epijax.data.columns.headers import has_word, words
from epijax.data.columns.measures import Measure
from epijax.data.columns.roles import Roles
from epijax.data.formats.numbers import parse_counts, parse_numbers
from epijax.data.formats.suppressed import bounds_in
from epijax.data.places.placement import Placement
from epijax.data.schema import Grid, Note
from epijax.data.series import POPULATION, QUANTITIES

_LONGEST_FLAG = 3


class Values(NamedTuple):
    """A series' numbers, in one column, or for a wide table in one for each date."""

    least: np.ndarray  # the value itself, unless it is suppressed
    notes: list[Note]
    widths: np.ndarray | None = None  # how much more each may be, if any is suppressed
    flags: int | None = None  # the column that marked empty cells as 0 or as suppressed

    def at(self, rows: np.ndarray) -> "Values":
        return self._replace(least=self.least[rows], widths=None if self.widths is None else self.widths[rows])


def origin_of(grid: Grid, measure: Measure) -> str:
    if grid.subject == grid.name and grid.account.places:
        return f"{grid.name} (a column for each place)"
    if measure.wide or not measure.columns:
        return grid.name + ("" if measure.columns else " (a case in each row)")
    return f"{grid.name} (column {' + '.join(repr(grid.headers[at]) for at in measure.columns)})"


def values_of(grid: Grid, roles: Roles, measure: Measure, placement: Placement) -> Values:
    """Return a series' numbers for every row of the grid."""
    if not measure.columns:
        return Values(np.broadcast_to(1.0, (len(grid.cells), 1)), [])
    cells, where = grid.cells.iloc[:, list(measure.columns)], origin_of(grid, measure)
    if measure.name == POPULATION:
        sizes, notes = parse_numbers(cells, where, grid)
        return Values(np.where(sizes > 0, sizes, np.nan), notes)  # publishers write 0 for "not a place"
    if measure.counting == "level" and measure.name not in QUANTITIES:
        return Values(*parse_numbers(cells, where, grid, is_count=False))
    least, widths, notes = parse_counts(cells, where, grid)
    flags, is_empty = None, np.isnan(least[:, 0])
    flag_columns = (
        _flag_columns(grid, roles, measure.columns[0]) if len(measure.columns) == 1 and is_empty.any() else []
    )
    for position in flag_columns:
        marks = grid.coded(position)
        if (rows := is_empty & marks.rows_with(bounds_in(text) is not None for text in marks.texts)).any():
            filled = np.where(rows, grid.column(position).to_numpy(object), cells.iloc[:, 0].to_numpy(object))
            (least, widths, notes), flags = parse_counts(pd.DataFrame(filled), where, grid), position
            break
    if measure.wide:
        return Values(least, notes, widths)
    sums = Values(
        least.sum(axis=1, keepdims=True), notes, None if widths is None else widths.sum(axis=1)[:, None], flags
    )
    return _with_flagged_zeros(grid, flag_columns, sums, placement)


def _with_flagged_zeros(grid: Grid, flag_columns: list[int], values: Values, placement: Placement) -> Values:
    is_empty = np.isnan(values.least[:, 0])
    if not is_empty.any() or grid.reading.absent == "missing":
        return values
    for position in flag_columns:
        flags = grid.coded(position)
        is_zero = flags.rows_with(text.casefold() in vocabulary.ZERO_FLAGS for text in flags.texts)
        if not is_zero.any() or (is_zero & ~is_empty & (values.least[:, 0] != 0)).any():
            continue
        text = f"{grid.naming(position)} marks empty cells as having no case, so they were read as 0."
        if not grid.reading.absent:
            text += " Confirm that with --absent zero, or leave them missing with --absent missing."
        concerned = placement.built_on(is_zero & is_empty)
        notes = [Note(text, place or None, is_warning=not grid.reading.absent) for place in concerned]
        filled = np.where(is_zero[:, None], 0, values.least)
        widths = None if values.widths is None else np.where(is_zero[:, None], 0, values.widths)
        return Values(filled, [*values.notes, *notes], widths, position)
    return values


def _flag_columns(grid: Grid, roles: Roles, column: int) -> list[int]:
    """Return the columns that may flag a series' cells.

    Those named after its own come first, then its neighbour, then any that is named as flags and after no other.
    """
    free = {at: words(header) for at, header in enumerate(grid.headers) if at not in roles.taken}
    own = [at for at, header in free.items() if header.startswith(f"{words(grid.headers[column])} ")]
    others = tuple(f"{words(header)} " for at, header in enumerate(grid.headers) if at != column and words(header))
    general = [at for at, h in free.items() if has_word(h, vocabulary.FLAG_WORDS) and not h.startswith(others)]
    beside = [column + 1] if column + 1 in free else []
    return [at for at in dict.fromkeys([*own, *beside, *general]) if _holds_flags(grid.column(at), free[at])]


def _holds_flags(column: pd.Series, header: str) -> bool:
    """Return whether a column holds flags. One of numbers may have a dash of its own where the counts have none."""
    if has_word(header, vocabulary.FLAG_WORDS):
        return True
    texts = [str(cell).strip() for cell in column.dropna().unique()]
    return all(len(text) <= _LONGEST_FLAG and not any(map(str.isdigit, text)) for text in texts)
