"""A line list as it stood on the day of --as-of."""

import numpy as np

from epijax._errors import InputError
from epijax._time import stamp
from epijax._wording import counted
from epijax.data.cases import line_list
from epijax.data.columns import vocabulary
from epijax.data.columns.headers import has_word
from epijax.data.columns.roles import Roles
from epijax.data.ledger.entries import AFTER_AS_OF
from epijax.data.schema import Grid, Note, Times, warning
from epijax.data.time.moments import day_on_the_clock
from epijax.data.time.time_columns import TimeColumns
from epijax.data.time.times import read_times


def known_then(grid: Grid, roles: Roles) -> Grid:
    """Return the grid without the cases that were reported later, or whose own date is later."""
    if grid.reading.as_of is None or roles.time is None or roles.as_of is not None:
        return grid
    position = line_list.report_column(grid, roles)
    if position is None:
        position = line_list.admission_or_sample_column(grid, roles)
    dates = _starts(grid, roles.time)
    if np.isnat(dates).all():
        return grid
    day = day_on_the_clock(grid.reading.as_of, dates[~np.isnat(dates)][0])
    if position is None:
        is_unknown = dates > day
        headers = [grid.headers[at] for at in roles.time.positions.values()]
        if not any(has_word(header, vocabulary.REPORT_WORDS | vocabulary.FOUND_WORDS) for header in headers):
            text = f"{grid.name} has no date of report, so --as-of keeps the earlier cases that were reported later."
            grid = grid.noting(warning(f"{text} If a column has it, name it with --column report_date=HEADER."))
    else:
        reported = _starts(grid, TimeColumns({"date": position}))
        is_unknown = np.where(np.isnat(reported), dates, reported) > day
        notes = [Note(f"{grid.naming(position)} tells which cases were known by {stamp(day)}.")]
        if count := int(np.count_nonzero(np.isnat(reported) & (dates <= day) & grid.chosen)):
            text = f"{grid.naming(position)}: {counted(count, 'row')} with no date here were taken as known by then."
            notes.append(warning(f"{text} Fill those dates in, if some were reported later."))
        grid = grid.using(position, "date of report").noting(*notes)
    if is_unknown[grid.chosen].all():
        raise InputError(f"{grid.name} has no case that was known by {stamp(day)}. Give a later day for --as-of.")
    return grid.without(is_unknown, AFTER_AS_OF)


def is_later(grid: Grid, times: Times) -> np.ndarray:
    """Mark those of a column's dates, such as those of death, that were still to come on the day of --as-of."""
    if grid.reading.as_of is None or not len(times.distinct):
        return np.zeros(len(times.dates), bool)
    return times.starts > day_on_the_clock(grid.reading.as_of, times.distinct[0])


def _starts(grid: Grid, columns: TimeColumns) -> np.ndarray:
    return read_times(grid.file, columns)[0].starts
