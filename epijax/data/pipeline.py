"""Sources to the clean table, one stage after another.

sources     a name or an address to bytes
formats     bytes or a DataFrame to a Grid of cells, and cells to numbers
tables      a Grid to Panels, one matrix of places by dates for each series, through:
  columns     which column is what, and other layouts to long or wide
  cases       a line list's rows and dates that count
  places      region columns to a Place for each row
  time        time columns to a period for each row
  groups      which rows may be added, and which stand for them all
  vintages    what was known of each date by each day
  panels      rows to matrices of new counts or totals
advice      the message, if that fails
places      the regions asked for, with parts summed to their parents
panels      Panels to the table, with notes on its `artefacts`
ledger      what became of each row and column, which every stage adds to and is checked against
"""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from epijax._errors import InputError, suggest
from epijax._time import DAY, stamp, unit_of
from epijax._wording import listed
from epijax.data.advice.commands import explained
from epijax.data.artefacts.faults import blank_resets
from epijax.data.columns.roles import check_headers
from epijax.data.covariates import SeriesUse, last_report
from epijax.data.groups.sums import spelt_alike
from epijax.data.ledger.tally import Ledger, Selection, ledger_of
from epijax.data.panels.join import ACTIVE_TERMS, JoinedTable, TableSpec, derive_active, joined
from epijax.data.panels.long import long_table, with_needed_periods
from epijax.data.panels.suppressed import bounded, widths_for
from epijax.data.places.hierarchy import add_parents
from epijax.data.places.selection import UNNAMED, select
from epijax.data.reading import Reading
from epijax.data.request import Request
from epijax.data.schema import Grid, Note, Panel, Place
from epijax.data.series import ACTIVE, CASES, KNOWN, OUTCOME, PERIOD, POPULATION, QUANTITIES, REPORT_DATE, named_by
from epijax.data.sources import named
from epijax.data.sources.inputs import Opened, Source, hashes_of, opened
from epijax.data.tables import UnrecognisedError, parts_of, read_parts
from epijax.data.time.moments import day_on_the_clock
from epijax.data.vintages.completeness import with_completeness_of_cases
from epijax.data.vintages.reports import BY_REPORT, report_panels, reports_table

_NEEDS = {
    "weeks": "week numbers",
    "year": "dates or weeks that lack a year",
    "dated": "bare dates, whose periods are open",
    "reports": "counts by date and by date of report",
}
_MOST_WARNINGS = 12
_LONGEST_PERIOD = 366 * DAY


@dataclass(frozen=True)
class Dataset:
    table: pd.DataFrame  # the clean table, with the days of each period where its dates do not tell them
    notes: tuple[str, ...]  # what was read, assumed and repaired, for the regions asked for
    hashes: dict[str, str]  # file name -> SHA-256
    warnings: tuple[str, ...] = ()  # those of the notes that tell of a guess which could change the answer
    groups: tuple[str, ...] = ()  # the table's columns of groups
    last_day: date | None = None  # of the data, in any region, up to `until`
    ledgers: tuple[Ledger, ...] = ()  # what became of each file's rows and columns
    planned: tuple[str, ...] = ()  # the covariates that are known ahead, and that `until` did not cut


class _File(NamedTuple):
    opened: Opened
    parts: list[Grid]  # once reshaped
    read: list[Panel]
    wanted: Collection[str] = ()  # the series to take; empty means all

    @property
    def panels(self) -> list[Panel]:
        return [panel for panel in self.read if not self.wanted or panel.name in self.wanted]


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
    middles: bool = False,
    use: SeriesUse | None = None,
    is_excerpt: bool = False,
) -> Dataset:
    """Read files, addresses, named sources and DataFrames into the clean table, or the `long` one.

    For each region and series, the first source that has it between `start` and `until` gives it all. A file with no
    region column belongs to the one region asked for. A study gives the names that it reads as `wanted`, any
    `day_zero` that it has, and a source of `populations` for data that have none. With `by_report`, a line list's
    dates of report give the table columns that say how complete the newest counts are. With `middles`, a suppressed
    count is the middle of its range in the table, and not missing. Its `use` of series tells the covariates, of which
    one with no region column serves every region. If the sources are an excerpt of those that `reading` was written
    for, what it says of the others is no fault, and the table tells where each first period begins.
    """
    if isinstance(sources, Source | str | Path | pd.DataFrame):
        sources = [sources]
    given = [source if isinstance(source, Source) else Source(source) for source in sources]
    reading, regions = reading or Reading(), [regions] if isinstance(regions, str) else regions
    known_until = reading.as_of if until is None and reading.absent == "zero" else until
    request = Request(
        regions, (), wanted, by_report=by_report, start=day_zero if start is None else start, until=known_until
    )
    _check(given, population, reading, wanted)
    files = _files(given, reading, request, is_excerpt=is_excerpt)
    use = use or SeriesUse()
    if reading.absent == "zero":
        files = [file._replace(read=use.within_their_rows(file.read)) for file in files]
    panels = spelt_alike([panel for file in files for panel in file.panels])
    series = [panel for panel in panels if panel.name not in (POPULATION, BY_REPORT) and len(panel.dates)]
    if not series:
        raise UnrecognisedError("The data hold no counts by date. Add a source with cases or deaths.")
    _check_alike(series)
    first, last, zero, as_of = (
        None if day is None else day_on_the_clock(day, series[0].dates[0])
        for day in (start, until, day_zero, reading.as_of)
    )
    zero = min(panel.dates[0] for panel in series) - _LONGEST_PERIOD if is_excerpt else zero
    last = min((day for day in (last, as_of) if day is not None), default=None)
    if first is not None and last is not None and first > last:
        raise InputError(f"The start, {stamp(first)}, is after the end, {stamp(last)}. Change --start or --until.")
    if not (long or reading.chooses_rows) and any(panel.name in KNOWN for panel in series):
        panels = [panel for panel in panels if not panel.is_extra]  # so that a released table gains no column

    planned, covariates = use.plans_among(series, is_as_then_known=as_of is not None), use.covariates
    names = {panel.name for panel in series}
    counts_end = last_report(series, names - covariates, last) if names & covariates else None

    chosen, placed = select(panels, request.regions, reading.level, covariates)
    if populations and population is None and not any(_has_population(panel, chosen) for panel in placed):
        files += _files([Source(populations)], Reading(), request)
        chosen, placed = select(panels + files[-1].panels, request.regions, reading.level, covariates)
    if population is not None and len(chosen) > 1:
        raise InputError(
            f"One population cannot serve {len(chosen):,} regions. "
            "Choose one with --region, or add a table with region and population columns."
        )
    reports = [panel for panel in placed if panel.name == BY_REPORT]
    has_line_list = any(part.reading.line_list for file in files for part in file.parts)
    if REPORT_DATE in reading.columns and has_line_list and not reports and as_of is None:
        raise InputError(
            f"--column {REPORT_DATE} on a line list is for --as-of, or for a study that corrects recent counts, "
            "such as `outbreak`. Leave it out."
        )
    placed = list(_with_parents([panel for panel in placed if panel.name != BY_REPORT], chosen))
    has_periods = any(header.startswith(PERIOD) for file in files for header in file.opened.grid.headers)
    absent = reading.absent or ("missing" if has_periods else None)  # a run's data.csv has settled that
    spec = TableSpec(chosen, population, absent, middles, planned, counts_end)
    table, notes, groups, taken = _table(placed, spec, (first, last), long)
    if as_of is not None and not has_line_list and all(panel.as_of is None for panel in series):
        notes.append(Note("The data have no vintages, so --as-of only left out the later dates."))
    notes += () if last is None else use.about_the_cut(series, planned, last)
    present = set(table["region"].unique()) if request.regions else set()
    empty = [name for name in chosen.values() if name not in present]
    if table.empty or (request.regions and empty):
        raise InputError(_nothing_there(empty, placed, windowed=first is not None or last is not None))
    table = table if long else with_needed_periods(table, groups, zero, are_days_known=absent is not None)
    if reports and CASES in table:
        table = with_completeness_of_cases(table, reports_table(reports, chosen, groups), ["region", *groups])
        notes += reports[0].notes
    doubts = list(dict.fromkeys(note.text for note in notes if note.is_warning))
    if len(doubts) > _MOST_WARNINGS:
        doubts[_MOST_WARNINGS:] = [f"The data have {len(doubts) - _MOST_WARNINGS:,} more warnings, among their notes."]
    ends = [counts_end] if counts_end else [d for p in series for d in p.between(None, spec.end_of(p, last)).dates[-1:]]
    latest = np.max(ends)
    texts = tuple(dict.fromkeys(note.text for note in notes))
    selection = Selection(taken, chosen, first, last, planned)
    ledgers = tuple(ledger_of(file.opened.grid, file.parts, file.read, selection) for file in files)
    hashes = hashes_of([file.opened for file in files]) if hashed else {}
    return Dataset(table, texts, hashes, tuple(doubts), groups, latest.item(), ledgers, tuple(sorted(planned & names)))


def _check(sources: list[Source], population: float | None, reading: Reading, wanted: Collection[str]) -> None:
    if not sources:
        raise InputError(f"No data were given. Give a file or one of {', '.join(named.SOURCES)}.")
    names = [*QUANTITIES, *(found[0] for key in reading.columns if (found := named_by(key)))]
    for name in (name for source in sources for name in source.only if name not in (*names, *wanted)):
        raise InputError(f"{name!r} is not a quantity. {suggest(name, names)}")
    if population is not None and not (math.isfinite(population) and population > 0):
        raise InputError(f"The population is {population}. Give a positive number of people.")


def _files(sources: list[Source], reading: Reading, request: Request, *, is_excerpt: bool = False) -> list[_File]:
    inputs = [list(opened(source.origin, number, reading)) for number, source in enumerate(sources, 1)]
    items = [item for each in inputs for item in each]
    parts = {id(item): parts_of(item.grid, request) for item in items}
    if not is_excerpt:
        check_headers(reading, [item.grid for item in items], [part for each in parts.values() for part in each])
    if OUTCOME in reading.columns and not any(part.reading.line_list for each in parts.values() for part in each):
        raise InputError(f"--column {OUTCOME} is for a line list. Add --line-list, or leave it out.")
    files: list[_File] = []
    obeyed: set[str] = set()
    for source, each in zip(sources, inputs, strict=True):
        needed, own = {*source.only, *(ACTIVE_TERMS if ACTIVE in source.only else ())}, list[_File]()
        for item in each:
            asked = replace(request, only=needed, region=item.region)
            try:
                found = read_parts(parts[id(item)], asked)
            except InputError as error:
                if is_excerpt and isinstance(error, UnrecognisedError):  # no flag could mend it
                    raise
                raise explained(item.grid, asked, error, item.origin) from None
            reports = [panel for part in parts[id(item)] if request.by_report for panel in report_panels(part, asked)]
            own.append(_File(item, parts[id(item)], [*found.panels, *reports]))
            obeyed |= found.obeyed
        if ACTIVE in source.only:  # its terms may be about to be left out
            own[-1].read.extend(derive_active(list(_with_parents([p for file in own for p in file.read], None))))
        files += [file._replace(wanted=source.only) for file in own]
    for option in (option for option in _NEEDS if getattr(reading, option) and option not in obeyed and not is_excerpt):
        raise InputError(f"--{option} is for {_NEEDS[option]}, and the data have none. Leave it out.")
    return files


def _with_parents(panels: list[Panel], wanted: Collection[Place] | None) -> Iterator[Panel]:
    """Yield each series with its sums of parts, and the bounds of its suppressed counts as series of their own."""
    widths = [panel for panel in panels if panel.is_width]
    for panel in (panel for panel in panels if not panel.is_width):
        summed, width = add_parents(panel, wanted, widths_for(panel, widths))
        yield from bounded(blank_resets(summed), width)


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
    panels: list[Panel], spec: TableSpec, window: tuple[np.datetime64 | None, np.datetime64 | None], long: bool
) -> JoinedTable:
    """Return the clean or the long table for a window of dates.

    The first events in a window are a rise from the total before it, so the long table is cut last.
    """
    first, last = window
    found = joined([panel.between(None if long else first, spec.end_of(panel, last)) for panel in panels], spec)
    if not long:
        return found
    table = long_table(found.table, found.groups)
    return found._replace(table=table if first is None else table[table["end"] >= first].reset_index(drop=True))


def _nothing_there(regions: list[str], panels: list[Panel], *, windowed: bool) -> str:
    dates = np.concatenate([panel.dates for panel in panels if panel.name != POPULATION])
    start = "The data have no counts" + (f" for {listed(regions, separator='; ')}" if set(regions) - {UNNAMED} else "")
    if windowed and len(dates):
        span = f"{stamp(dates.min())} to {stamp(dates.max())}"
        return f"{start} in the dates asked for. They span {span}: change --start or --until."
    return f"{start}. Choose another region or source."
