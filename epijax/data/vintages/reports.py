"""A line list's cases by their date and by the day on which they were reported."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from epijax._errors import InputError
from epijax._time import DAY
from epijax._wording import percent
from epijax.data.cases import line_list
from epijax.data.formats.cells import is_missing
from epijax.data.groups.sums import by_group
from epijax.data.panels.layout import lay_out
from epijax.data.places.hierarchy import add_parents
from epijax.data.places.placement import place_rows
from epijax.data.request import Request
from epijax.data.schema import Grid, Note, Panel, Place, warning
from epijax.data.series import CASES
from epijax.data.tables import screened_list
from epijax.data.time.dates import parse_dates
from epijax.data.time.time_columns import TimeColumns
from epijax.data.vintages.completeness import LONGEST_DELAY

BY_REPORT = "cases by report"  # no series has spaces in its name
_RECENT = 10  # days
_NEWEST_DATES, _MOST_DAYS_APART = 4, 30


def report_panels(grid: Grid, request: Request) -> list[Panel]:
    """Return a panel of cases for each recent day of report, and none if the table does not tell that day."""
    if not grid.reading.line_list:
        return []
    cases = screened_list(grid, request)
    grid, (roles, events) = cases.grid, cases.series[0]
    if roles.time is None or roles.measures[0].name != CASES:
        return []
    position, reported = line_list.report_column(grid, roles), cases.reported
    if position is None:
        position = line_list.admission_or_sample_column(grid, roles)
        if position is None or (reported := _dates_if_sound(grid, position)) is None:
            return []
    if reported is None:  # it could not be read, and this says why
        reported = parse_dates(grid.column(position), grid.naming(position), grid)[0]
    if np.isnat(reported).all():
        raise InputError(f"{grid.naming(position)} has no dates. Name another with --column report_date=HEADER.")
    doubts = _about_undated(grid, roles.time, reported)
    rows = reported >= np.nanmax(reported) - 2 * LONGEST_DELAY * DAY
    grid = grid.keeping(rows)
    placement = place_rows(grid, roles.levels, request)
    laid = lay_out(grid, replace(roles, as_of=position), placement, events.at(rows))
    note = Note(f"The delay to report is learnt from {grid.naming(position)}, up to {np.nanmax(reported)}.")
    return [
        replace(part, name=BY_REPORT, are_apart=True, notes=(note, *doubts), traces=())
        for panel in laid.panels
        for part in by_group(replace(panel, values=np.nan_to_num(panel.values)), laid.groups, "zero")
    ]


def _dates_if_sound(grid: Grid, position: int) -> np.ndarray | None:
    """Return a column's dates, or None if they are unreadable or the last stands apart, as a mistyped year does.

    The user did not name this column, so a fault in it is no error.
    """
    try:
        dates = parse_dates(grid.column(position), grid.naming(position), grid)[0]
    except InputError:
        return None
    newest = np.sort(dates[~np.isnat(dates)])[-_NEWEST_DATES:]
    return dates if len(newest) and newest[-1] - newest[0] <= _MOST_DAYS_APART * DAY else None


def _about_undated(grid: Grid, time: TimeColumns, reported: np.ndarray) -> list[Note]:
    """Warn if more of the recent cases than of the earlier ones have no date of onset.

    Cases whose onset is yet to be filled in are missing from the newest days, and no delay to report shows it.
    """
    onsets = grid.coded(next(iter(time.positions.values())))
    is_undated = onsets.rows_with(map(is_missing, onsets.texts))
    is_recent = reported > np.nanmax(reported) - _RECENT * DAY
    if is_recent.all():
        return []
    recent, earlier = is_undated[is_recent].mean(), is_undated[~is_recent].mean()
    if recent - earlier < max(0.1, 3 * np.sqrt(np.var(is_undated) * (1 / is_recent.sum() + 1 / np.sum(~is_recent)))):
        return []
    return [
        warning(
            f"{grid.name}: {percent(recent)} of the cases reported in the last {_RECENT} days have no date of onset, "
            f"against {percent(earlier)} before. That is not corrected, so growth and Rt are too low at the end. "
            "Fill those dates in, or count by report with --column date=HEADER."
        )
    ]


def reports_table(panels: Sequence[Panel], regions: Mapping[Place, str], groups: Sequence[str]) -> pd.DataFrame:
    """Return a table of `region`, each of `groups`, `date`, `as_of` and the `count` that was reported on that day."""
    frames = []
    for panel in (add_parents(panel, regions)[0] for panel in panels):
        rows, columns = np.nonzero(np.nan_to_num(panel.values))
        cells = {"region": [regions.get(panel.places[row], "") for row in rows.tolist()], "date": panel.dates[columns]}
        labels = dict.fromkeys(groups, "") | dict(panel.group)
        frames.append(pd.DataFrame(cells | labels | {"as_of": panel.as_of, "count": panel.values[rows, columns]}))
    return pd.concat(frames, ignore_index=True)
