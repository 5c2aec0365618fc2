"""A long or wide grid to panels: for each series and vintage, a matrix with a row for each place and group."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from epijax._wording import counted
from epijax.data.columns.measures import Measure
from epijax.data.columns.roles import Roles
from epijax.data.formats import limits
from epijax.data.formats.cells import Coded, combined, distinct_days, first_rows
from epijax.data.formats.numbers import parse_numbers
from epijax.data.groups import strata
from epijax.data.groups.labels import labelled, says_all
from epijax.data.panels.scatter import scattered, without_overlaps
from epijax.data.places.placement import Placement, rows_with_content
from epijax.data.schema import Events, Grid, Group, Note, Panel, Times, warning
from epijax.data.series import POPULATION, QUANTITIES
from epijax.data.time.dates import parse_dates
from epijax.data.time.times import read_times, times_in_headers
from epijax.data.time.years import series_codes

_UNDATED = np.array(["NaT"], "datetime64[D]")


@dataclass(frozen=True)
class Laid:
    """A table's panels, in which a place may have several rows, and how its time is written."""

    panels: list[Panel]
    groups: list[Group]  # for each row of a panel
    times: Times  # of the whole file


@dataclass(frozen=True)
class _Rows:
    """Those of the grid that are read."""

    at: np.ndarray
    series: np.ndarray  # each one's row in a panel
    times: Times | None
    vintages: np.ndarray | None

    def only(self, kept: np.ndarray) -> "_Rows":
        if kept.all():
            return self
        vintages = None if self.vintages is None else self.vintages[kept]
        return _Rows(self.at[kept], self.series[kept], self.times and self.times.at(kept), vintages)

    @property
    def when(self) -> list[np.ndarray]:
        parts = (self.times.dates, self.times.days, self.vintages) if self.times else (self.vintages,)
        return [part for part in parts if part is not None]


def _with_series_of_all(
    kept: np.ndarray, values: list[tuple[np.ndarray, list[Note]]], by: list[Coded]
) -> tuple[np.ndarray, list[tuple[np.ndarray, list[Note]]], list[Coded]]:
    """A series that only the rows for all groups have is kept, as one of no group."""
    known = [np.isfinite(found).any(axis=1) for found, _ in values]
    only_there = [rows & ~(rows & kept).any() for rows in known]
    is_all = np.any([cells.rows_with(map(says_all, cells.texts)) for cells in by], axis=0)
    if not (again := is_all & ~kept & np.any(only_there, axis=0)).any():
        return kept, values, by
    values = [
        (found if own.any() else np.where(again[:, None], np.nan, found), said)
        for (found, said), own in zip(values, only_there, strict=True)
    ]
    return (
        kept | again,
        values,
        [Coded(cells.codes, ["" if says_all(text) else text for text in cells.texts]) for cells in by],
    )


def lay_out(grid: Grid, roles: Roles, placement: Placement, events: Events | None = None) -> Laid:
    """A line list comes with its `events`."""
    notes = [*grid.notes, *placement.notes]
    rows, whole = _usable_rows(grid, roles, placement, events, notes)
    wide = next((times_in_headers(grid, m.columns) for m in roles.measures if m.wide), None)
    whole = wide or whole or Times(_UNDATED)
    notes += whole.notes
    values = [_values(grid, measure, rows.at) for measure in roles.measures]
    if events and events.counts is not None:
        values = [(events.counts[rows.at, None], [])]
    places, by = placement.codes[rows.at], [labelled(grid.column(position).iloc[rows.at]) for position in roles.by]
    series = combined(places, *(cells.codes for cells in by))
    kept = np.ones(len(rows.at), bool)
    if grid.reading.line_list:
        strata.check_alike(grid, roles, rows.at, series)
    elif counts := [
        found for measure, (found, _) in zip(roles.measures, values, strict=True) if measure.name != POPULATION
    ]:
        kept, parts, said = strata.parts_of(grid, roles, rows.at, places, combined(places, *rows.when), counts[0])
        notes += said
        if by and not parts.any():
            kept, values, by = _with_series_of_all(kept, values, by)
        series = combined(series, parts) if parts.any() else series
        if rows.times and rows.times.days is not None:
            keys = series if rows.vintages is None else combined(series, rows.vintages)
            are_states = all(m.counting == "level" for m in roles.measures) or any(
                m.counting == "total" and m.is_sure for m in roles.measures
            )
            kept, said = without_overlaps(keys, rows.times, kept, are_states, grid.name)
            notes += said
    codes = series if kept.all() else combined(series[kept])
    firsts = np.flatnonzero(kept)[first_rows(codes)].tolist()
    rows = replace(rows.only(kept), series=codes)
    empty = Panel(
        "",
        grid.name,
        "",
        [placement.places[at] for at in places[firsts].tolist()],
        _UNDATED,
        np.zeros(0),
        placement.labels,
    )
    panels = [
        panel
        for measure, (found, assumed) in zip(roles.measures, values, strict=True)
        for panel in _panels(
            grid, measure, found if kept.all() else found[kept], rows, wide, empty.noting([*notes, *assumed])
        )
    ]
    headers = [grid.headers[position] for position in roles.by]
    pairs = (
        [(header, cells.texts[code]) for code in cells.codes[firsts].tolist()]
        for header, cells in zip(headers, by, strict=True)
    )
    labels: list[Group] = list(zip(*pairs, strict=True)) if by else [()] * len(firsts)
    return Laid(panels, labels, whole)


def _usable_rows(
    grid: Grid, roles: Roles, placement: Placement, events: Events | None, notes: list[Note]
) -> tuple[_Rows, Times | None]:
    times = whole = vintages = None
    undated = np.zeros(len(grid.cells), bool)
    if events:
        times, whole = events.times, events.whole
        notes += events.notes
    elif roles.time:
        times, whole = read_times(grid, roles.time, lambda each: series_codes(each, (*roles.levels, *roles.by)))
    if times:
        undated |= np.isnat(times.dates)
    if roles.as_of is not None:
        vintages, assumed = parse_dates(grid.column(roles.as_of), grid.naming(roles.as_of), grid)
        notes += assumed
        undated |= np.isnat(vintages)
    placed = placement.codes >= 0
    untold = undated if events is None else undated & ~np.isnat(events.times.dates)  # its notes tell of the rest
    if lost := rows_with_content(grid, placed & untold):
        notes.append(warning(f"{grid.name}: {counted(lost, 'row')} without a date were left out. Give each a date."))
    everything = np.arange(len(grid.cells))
    return _Rows(everything, everything, times, vintages).only(placed & ~undated), whole


def _origin(grid: Grid, measure: Measure) -> str:
    if measure.wide or not measure.columns:
        return grid.name + " (a case in each row)" * (not measure.columns)
    return f"{grid.name} (column {' + '.join(repr(grid.headers[at]) for at in measure.columns)})"


def _values(grid: Grid, measure: Measure, rows: np.ndarray) -> tuple[np.ndarray, list[Note]]:
    """One column, or in a wide table one for each date."""
    if not measure.columns:
        return np.broadcast_to(1.0, (len(rows), 1)), []
    cells = grid.cells.iloc[:, list(measure.columns)]
    values, notes = parse_numbers(
        cells, _origin(grid, measure), grid, is_count=measure.counting != "level" or measure.name in QUANTITIES
    )
    values = values if len(rows) == len(values) else values[rows]
    if measure.name == POPULATION:
        return np.where(values > 0, values, np.nan), notes  # publishers write 0 for "not a place"
    return values if measure.wide else values.sum(axis=1, keepdims=True), notes


def _panels(
    grid: Grid, measure: Measure, values: np.ndarray, rows: _Rows, wide: Times | None, empty: Panel
) -> Iterator[Panel]:
    times = wide if measure.wide else None if measure.name == POPULATION else rows.times
    if times is None:
        dates, columns = _UNDATED, np.zeros((1, 1), int)
        values = values if rows.times is None else _latest_only(values, rows.series, rows.times.dates)
    else:
        dates, columns = distinct_days(times.dates)
        columns = columns[None, :] if measure.wide else columns[:, None]
    days = None if times is None or times.days is None else times.days.reshape(columns.shape) * 1.0
    if measure.periods is not None:
        days = parse_numbers(grid.cells.iloc[rows.at, [measure.periods]], grid.naming(measure.periods), grid)[0]
    limits.check(f"{grid.name}, as regions by dates,", cells=len(dates) * len(empty.places))
    empty = replace(empty, name=measure.name, origin=_origin(grid, measure), dates=dates, counting=measure.counting)
    empty = replace(empty, is_sure=measure.is_sure, is_extra=measure.is_extra)
    shape = (len(empty.places), len(dates))
    for as_of, at in _vintages(rows):
        if (
            measure.wide
            and np.array_equal(rows.series[at], np.arange(shape[0]))
            and np.array_equal(columns[0], np.arange(shape[1]))
        ):
            lengths = None if days is None else np.broadcast_to(days, shape)
            yield replace(empty, values=values[at], as_of=as_of, days=lengths, blank=np.isnan(values[at]))
            continue
        slots = rows.series[at, None] * len(dates) + (columns if measure.wide or times is None else columns[at])
        own = None if days is None else np.broadcast_to(days if measure.wide else days[at], slots.shape)
        yield scattered(replace(empty, as_of=as_of), slots, values[at], own, is_tally=not measure.columns)


def _latest_only(values: np.ndarray, codes: np.ndarray, dates: np.ndarray) -> np.ndarray:
    """Give every row of a place the value on its latest date that has one."""
    order = np.argsort(dates, kind="stable")
    latest = np.empty_like(values)
    latest[order, 0] = pd.Series(values[order, 0]).groupby(codes[order]).transform("last")
    return latest


def _vintages(rows: _Rows) -> Iterator[tuple[np.datetime64 | None, np.ndarray | slice]]:
    if rows.vintages is None:
        yield None, slice(None)
    else:
        for day, members in pd.Series(np.arange(len(rows.at))).groupby(rows.vintages.view(np.int64)):
            yield np.datetime64(int(day), "D"), members.to_numpy()
