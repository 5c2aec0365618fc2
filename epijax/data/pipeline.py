"""Sources to the clean table, one stage after another.

sources, named, download      a name or an address to bytes
grid, text, binary            bytes or a DataFrame to a Grid of cells, within the limits
tables                        a Grid to Panels, one matrix of places by dates for each series, through:
  reshape                       other layouts to long or wide; rows that are no data
  roles, measures, time_columns which column is what, by `headers` and `vocabulary`; `line_list` for rows of cases
  screening                     a line list's rows and dates that count, by `ruled_out`, `case_outcomes` and `slips`
  places, names                 region columns to a Place for each row
  times, time_reader            time columns to a period for each row, by `dates`, `periods`, `weeks` and `years`
  groups, labels                which rows may be added, and which stand for them all
  layout, numbers, scatter      rows to matrices, with a row for each place and group
  counting, cadence, absent     new counts or totals; the periods of bare dates; periods with no row
  hierarchy                     groups summed to their place
advice, proposals, profile    the message, if that fails
selection                     the regions asked for
hierarchy, faults             parts summed to their parents; totals that reset
join, long                    Panels to the table, with notes on its faults
reports, completeness         how much of the newest counts is still to come
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from epijax._errors import InputError, suggest
from epijax._time import stamp, unit_of
from epijax.data.advice.commands import explained
from epijax.data.artefacts.faults import blank_resets
from epijax.data.columns.roles import check_headers
from epijax.data.panels.join import ACTIVE_TERMS, derive_active, joined
from epijax.data.panels.long import long_table, with_needed_periods
from epijax.data.panels.matrices import some
from epijax.data.places.hierarchy import add_parents, spelt_alike
from epijax.data.places.selection import UNNAMED, select
from epijax.data.reading import Reading
from epijax.data.schema import Note, Panel, Place
from epijax.data.series import ACTIVE, CASES, KNOWN, OUTCOME, PERIOD, POPULATION, QUANTITIES, REPORT_DATE, named_by
from epijax.data.sources import named
from epijax.data.sources.inputs import Opened, Source, hashes_of, opened
from epijax.data.tables import Request, parts_of, read_parts
from epijax.data.time.moments import on_the_clock
from epijax.data.vintages.completeness import with_completeness_of_cases
from epijax.data.vintages.reports import BY_REPORT, report_panels, reports_table

_NEEDS = {
    "weeks": "week numbers",
    "year": "dates or weeks that lack a year",
    "dated": "bare dates, whose periods are open",
}
_MOST_WARNINGS = 12


@dataclass(frozen=True)
class Dataset:
    table: pd.DataFrame  # the clean table, with the days of each period where its dates do not tell them
    notes: tuple[str, ...]  # what was read, assumed and repaired, for the regions asked for
    hashes: dict[str, str]  # file name -> SHA-256
    warnings: tuple[str, ...] = ()  # those of the notes that tell of a guess which could change the answer
    groups: tuple[str, ...] = ()  # the table's columns of groups
    last_day: date | None = None  # of the data, in any region, up to `until`


def load(
    sources: Sequence[Source | str | Path | pd.DataFrame],
    *,
    regions: Sequence[str] = (),
    reading: Reading | None = None,
    population: float | None = None,
    start: date | int | None = None,
    until: date | int | None = None,
    wanted: Collection[str] = (),
    day_zero: date | int | None = None,
    populations: str | None = None,
    long: bool = False,
    hashed: bool = True,
    by_report: bool = False,
) -> Dataset:
    """Read files, addresses, named sources and DataFrames into the clean table, or the `long` one.

    For each region and series, the first source that has it between `start` and `until` gives it all. A file with no
    region column belongs to the one region asked for. A study gives the names that it reads as `wanted`, any
    `day_zero` that it has, and a source of `populations` for data that have none. With `by_report`, a line list's
    dates of report give the table columns that say how complete the newest counts are.
    """
    if isinstance(sources, Source | str | Path | pd.DataFrame):
        sources = [sources]
    given = [source if isinstance(source, Source) else Source(source) for source in sources]
    reading, regions = reading or Reading(), [regions] if isinstance(regions, str) else regions
    request = Request(regions, (), wanted, by_report=by_report, start=day_zero if start is None else start, until=until)
    _check(given, population, reading, wanted)
    panels, items = _panels(given, reading, request)
    series = [panel for panel in panels if panel.name not in (POPULATION, BY_REPORT) and len(panel.dates)]
    if not series:
        raise InputError("The data hold no counts by date. Add a source with cases or deaths.")
    _check_alike(series)
    first, last, zero = (
        None if day is None else np.datetime64(on_the_clock(day, series[0].dates[0]), "D")
        for day in (start, until, day_zero)
    )
    if first is not None and last is not None and first > last:
        raise InputError(f"The start, {stamp(first)}, is after the end, {stamp(last)}. Change --start or --until.")
    if not (long or reading.chooses_rows) and any(panel.name in KNOWN for panel in series):
        panels = [panel for panel in panels if not panel.is_extra]  # so that a released table gains no column

    chosen, placed = select(panels, request.regions, reading.level)
    if populations and population is None and not any(_has_population(panel, chosen) for panel in placed):
        more, others = _panels([Source(populations)], Reading(), request)
        (chosen, placed), items = select(panels + more, request.regions, reading.level), items + others
    if population is not None and len(chosen) > 1:
        raise InputError(
            f"One population cannot serve {len(chosen):,} regions. "
            "Choose one with --region, or add a table with region and population columns."
        )
    reports = [panel for panel in placed if panel.name == BY_REPORT]
    if REPORT_DATE in reading.columns and not reports:
        raise InputError(
            f"--column {REPORT_DATE} is for a line list, in a study that corrects recent counts, "
            "such as `outbreak`. Leave it out."
        )
    placed = [blank_resets(add_parents(panel, chosen)) for panel in placed if panel.name != BY_REPORT]
    has_periods = any(header.startswith(PERIOD) for item in items for header in item.grid.headers)
    absent = reading.absent or ("missing" if has_periods else None)  # a run's data.csv has settled that
    table, notes, groups = _table(placed, chosen, population, (first, last), absent, long)
    present = set(table["region"].unique()) if request.regions else set()
    empty = [name for name in chosen.values() if name not in present]
    if table.empty or (request.regions and empty):
        raise InputError(_nothing_there(empty, placed, windowed=start is not None or until is not None))
    table = table if long else with_needed_periods(table, groups, zero, are_days_known=absent is not None)
    if reports and CASES in table:
        table = with_completeness_of_cases(table, reports_table(reports, chosen, groups), ["region", *groups])
        notes += reports[0].notes
    doubts = list(dict.fromkeys(note.text for note in notes if note.is_warning))
    if len(doubts) > _MOST_WARNINGS:
        doubts[_MOST_WARNINGS:] = [f"The data have {len(doubts) - _MOST_WARNINGS:,} more warnings, among their notes."]
    latest = max(day for panel in series for day in panel.between(None, last).dates[-1:])
    texts = tuple(dict.fromkeys(note.text for note in notes))
    return Dataset(table, texts, hashes_of(items) if hashed else {}, tuple(doubts), groups, latest.item())


def _check(sources: list[Source], population: float | None, reading: Reading, wanted: Collection[str]) -> None:
    if not sources:
        raise InputError(f"No data were given. Give a file or one of {', '.join(named.SOURCES)}.")
    names = [*QUANTITIES, *(found[0] for key in reading.columns if (found := named_by(key)))]
    for name in (name for source in sources for name in source.only if name not in (*names, *wanted)):
        raise InputError(f"{name!r} is not a quantity. {suggest(name, names)}")
    if population is not None and not (math.isfinite(population) and population > 0):
        raise InputError(f"The population is {population}. Give a positive number of people.")


def _panels(sources: list[Source], reading: Reading, request: Request) -> tuple[list[Panel], list[Opened]]:
    inputs = [list(opened(source.origin, number, reading)) for number, source in enumerate(sources, 1)]
    items = [item for each in inputs for item in each]
    parts = {id(item): parts_of(item.grid, request) for item in items}
    check_headers(reading, [item.grid for item in items], [part for each in parts.values() for part in each])
    if OUTCOME in reading.columns and not any(part.reading.line_list for each in parts.values() for part in each):
        raise InputError(f"--column {OUTCOME} is for a line list. Add --line-list, or leave it out.")
    panels: list[Panel] = []
    obeyed: set[str] = set()
    for source, each in zip(sources, inputs, strict=True):
        needed, own = {*source.only, *(ACTIVE_TERMS if ACTIVE in source.only else ())}, []
        for item in each:
            asked = replace(request, only=needed, region=item.region)
            try:
                found = read_parts(parts[id(item)], asked)
            except InputError as error:
                raise explained(item.grid, asked, error, item.origin) from None
            own += found.panels
            own += [panel for part in parts[id(item)] if request.by_report for panel in report_panels(part, asked)]
            obeyed |= found.obeyed
        if ACTIVE in source.only:  # its terms may be about to be left out
            own += derive_active([blank_resets(add_parents(panel)) for panel in own])
        panels += [panel for panel in own if not source.only or panel.name in source.only]
    for option in (option for option in _NEEDS if getattr(reading, option) and option not in obeyed):
        raise InputError(f"--{option} is for {_NEEDS[option]}, and the data have none. Leave it out.")
    return spelt_alike(panels), items


def _has_population(panel: Panel, places: Collection[Place]) -> bool:
    pairs = zip(panel.places, panel.values, strict=True) if panel.name == POPULATION else ()
    return any(size[0] > 0 and any(place[:depth] in places for depth in range(len(place) + 1)) for place, size in pairs)


def _check_alike(series: list[Panel]) -> None:
    first: dict[str, Panel] = {}
    for panel in series:
        if first.setdefault(panel.name, panel).kind != panel.kind:
            raise InputError(
                f"{panel.name} is of one kind in {first[panel.name].origin} and of another in {panel.origin}. "
                "Give one another name with --column."
            )
        if unit_of(panel.dates[0]) != unit_of(series[0].dates[0]):
            raise InputError(
                f"{series[0].file} begins on {stamp(series[0].dates[0])} and {panel.file} on {stamp(panel.dates[0])}, "
                "which cannot be lined up. Give both dates, or both the same kind of number."
            )


def _table(
    panels: list[Panel],
    regions: Mapping[Place, str],
    population: float | None,
    window: tuple[np.datetime64 | None, np.datetime64 | None],
    absent: str | None,
    long: bool,
) -> tuple[pd.DataFrame, list[Note], tuple[str, ...]]:
    """The first events in a window are a rise from the total before it, so the long table is cut last."""
    first, last = window
    table, notes, groups = joined(
        [p.between(None if long else first, last) for p in panels], regions, population, absent
    )
    if long:
        table = long_table(table, groups)
        table = table if first is None else table[table["end"] >= first].reset_index(drop=True)
    return table, notes, groups


def _nothing_there(regions: list[str], panels: list[Panel], *, windowed: bool) -> str:
    dates = np.concatenate([panel.dates for panel in panels if panel.name != POPULATION])
    start = "The data have no counts" + f" for {some(regions, separator='; ')}" * (regions != [UNNAMED])
    if windowed and len(dates):
        span = f"{stamp(dates.min())} to {stamp(dates.max())}"
        return f"{start} in the dates asked for. They span {span}: change --start or --until."
    return f"{start}. Choose another region or source."
