"""Which column says when each row became known: a vintage, or a date of report beside the date of the events."""

from collections.abc import Mapping, Sequence

from epijax.data.columns import vocabulary
from epijax.data.columns.contents import holds_numbers, is_about_time
from epijax.data.columns.headers import first_of, has_word, quantity_of
from epijax.data.formats.cells import varies_within
from epijax.data.schema import Grid
from epijax.data.series import REPORT_DATE, TIME_KEYS
from epijax.data.time.time_columns import DATED, forms_in, time_columns

_OF_A_REPORT = vocabulary.REPORT_WORDS | {"received", "entered"}


def is_of_reports(grid: Grid, position: int) -> bool:
    """Return whether a column has dates of report, so that a row may hold only what was reported on its day.

    A vintage holds all that was known by then.
    """
    return grid.reading.columns.get(REPORT_DATE) is not None or has_word(grid.headers[position], _OF_A_REPORT)


def vintage_column(grid: Grid, given: Mapping[str, int], free: Mapping[int, str], levels: Sequence[int]) -> int | None:
    """Return the column that says when each row became known, if there is one.

    A header other than `as_of` only proposes: a series must have rows for one period that differ in it.
    """
    if (named := given.get("as_of", given.get(REPORT_DATE, first_of(free, vocabulary.AS_OF)))) is not None:
        return named
    stated = {key: at for key, at in given.items() if key in TIME_KEYS}
    for among in (vocabulary.VINTAGE_WORDS, _OF_A_REPORT):
        named_so = [at for at, header in free.items() if has_word(header, among) and not quantity_of(header)]
        for position in sorted(named_so, key=lambda at: -len(grid.coded(at).texts)):  # one release may hold many issues
            # The word "date" makes numbers such as 202503 pass for what they may be.
            form = forms_in(grid, {position: f"date {free[position]}"})[position]
            is_numbered = form == "number" and free[position] in vocabulary.VINTAGE_WORDS
            is_dated = form in DATED and (among is vocabulary.VINTAGE_WORDS or is_about_time(grid, position))
            if not (is_numbered or is_dated):
                continue
            rest = {at: header for at, header in free.items() if at != position}
            time = time_columns(grid, stated, rest)
            if time and _repeats_by(grid, position, [*time.positions.values(), *levels], given):
                return position
    return None


def _repeats_by(grid: Grid, position: int, keys: Sequence[int], given: Mapping[str, int]) -> bool:
    """Return whether one series has rows for one period that differ in a column.

    Rows that differ in any label are of different series.
    """
    own = grid.coded(position).codes
    if not varies_within(grid.coded_together(keys), own):
        return False
    labels = [
        at
        for at, header in enumerate(grid.headers)
        if at not in (position, *keys, *given.values())
        and (has_word(header, vocabulary.OF_GROUPS) or not (holds_numbers(grid, at) or is_about_time(grid, at)))
        and not has_word(header, vocabulary.FLAG_WORDS)
    ]
    return varies_within(grid.coded_together((*keys, *labels)), own)
