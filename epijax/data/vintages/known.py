"""What was known of each date by each vintage, from rows that hold new reports or only the recent dates."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epijax.data.columns import vocabulary
from epijax.data.columns.headers import has_word
from epijax.data.reading import Choice, Reading, Unsettled
from epijax.data.schema import Grid, Note, Panel
from epijax.data.vintages.column import is_of_reports

# A running value ends near its highest, and its last report adds little. Increments fade, and fall as often as not.
_ENDS_HIGH, _ENDS_LOW = 0.8, 0.55
_LAST_RISE, _MOST_FALLS = 0.2, 0.15
_RUNNING_WORDS = vocabulary.TOTAL_MARKERS | {"running"}
_NEW_REPORT_WORDS = frozenset({"increment", "increments", "incremental", "delta", "added"})


class ReportKind(NamedTuple):
    are_increments: bool
    notes: list[Note]


class _Revisions(NamedTuple):
    """How the values of one date go from report to report, over the dates that have several."""

    last_over_highest: float
    last_rise: float  # as a share of the last value
    falls: float  # as a share of the steps


def _revisions_of(slots: np.ndarray, vintages: np.ndarray, values: np.ndarray) -> _Revisions | None:
    known = np.flatnonzero(~np.isnan(values))
    order = known[np.lexsort((vintages[known], slots[known]))]
    slots, values = slots[order], values[order]
    starts = np.flatnonzero(np.diff(slots, prepend=-1))
    sizes = np.diff(starts, append=len(slots))
    # The newest dates have had only their first reports, which rise either way.
    is_judged = sizes >= max(2, np.median(sizes) if len(sizes) else 0)
    if not is_judged.any() or not (highest := np.maximum.reduceat(values, starts)[is_judged].sum()) > 0:
        return None
    ends = (starts + sizes - 1)[is_judged]
    steps = np.diff(values)[np.diff(slots) == 0]
    last = values[ends].sum()
    return _Revisions(last / highest, (last - values[ends - 1].sum()) / max(last, 1e-300), float(np.mean(steps < 0)))


def are_increments(
    grid: Grid, position: int, header: str, slots: np.ndarray, vintages: np.ndarray, values: np.ndarray
) -> ReportKind:
    """Return whether each row holds what was reported on its day alone, and a note.

    `slots` number the pairs of series and period.
    """
    by_report, stated = is_of_reports(grid, position), grid.reading.reports
    revisions = None if stated else _revisions_of(slots, vintages, values)
    if revisions is None:
        found = stated == "increments"
    elif not by_report and revisions.last_over_highest > _ENDS_LOW:
        found = False
    elif by_report and revisions.last_over_highest <= _ENDS_LOW and not has_word(header, _RUNNING_WORDS):
        found = True
    elif by_report and _seem_running(revisions, header):
        found = False
    else:
        raise Unsettled(
            f"{grid.naming(position)}: it cannot be told whether a row holds what was reported on that day alone, or "
            "all that was known by then. Say which with --reports increments or --reports running.",
            Choice(Reading(reports="increments"), "each row holds that day's new reports"),
            Choice(Reading(reports="running"), "each row holds all that was known by that day"),
        )
    if not (found or by_report):
        return ReportKind(False, [])
    meaning = "that day's new reports, with none where there is no row" if found else "all that was known by that day"
    other = "" if stated else f" If not, add --reports {'running' if found else 'increments'}."
    text = f"{grid.naming(position)} is the date of report. Each row was read as {meaning}.{other}"
    return ReportKind(found, [Note(text)])


def _seem_running(revisions: _Revisions, header: str) -> bool:
    if revisions.last_over_highest < _ENDS_HIGH or has_word(header, _NEW_REPORT_WORDS):
        return False
    is_said = has_word(header, _RUNNING_WORDS) or header.casefold() == "confirm"  # as epinowcast calls it
    return is_said or (revisions.last_rise <= _LAST_RISE and revisions.falls <= _MOST_FALLS)


def carried_forward(vintages: Iterable[Panel]) -> Iterator[Panel]:
    """Yield each vintage with the earlier values of the dates that it does not list.

    A date that it lists with no value has none.
    """
    known: Panel | None = None
    for panel in vintages:
        if known is not None and panel.blank is not None and known.blank is not None:
            is_listed = ~np.isnan(panel.values) | panel.blank
            days = None if known.days is None or panel.days is None else np.where(is_listed, panel.days, known.days)
            values = np.where(is_listed, panel.values, known.values)
            blank = np.where(is_listed, panel.blank, known.blank)
            panel = replace(panel, values=values, blank=blank, days=days)
        yield (known := panel)


def accumulated(reports: Iterable[Panel]) -> list[Panel]:
    """Return the reports added up by each vintage. A date that is ever reported had a count of 0 before its first."""
    panels, total = list(reports), 0.0
    is_reported = np.any([~np.isnan(panel.values) for panel in panels], axis=0)
    periods = [panel.days for panel in panels if panel.days is not None]
    days = np.fmax.reduce(periods) if periods else None
    for at, panel in enumerate(panels):
        total = total + np.nan_to_num(panel.values)
        panels[at] = replace(panel, values=np.where(is_reported, total, np.nan), blank=None, days=days)
    return panels
