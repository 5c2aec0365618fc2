"""A long or wide grid to panels: for each series and vintage, a matrix with a row for each place and group."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from epijax.data.columns.measures import Measure, is_clean
from epijax.data.columns.roles import Roles
from epijax.data.formats import limits
from epijax.data.formats.cells import Coded, combined, distinct_days, first_rows
from epijax.data.formats.numbers import parse_numbers
from epijax.data.groups import strata
from epijax.data.groups.labels import labelled, says_all
from epijax.data.ledger import checks, tracing
from epijax.data.ledger.entries import Entry
from epijax.data.panels.rows import Rows, usable_rows
from epijax.data.panels.scatter import scattered, without_overlaps
from epijax.data.panels.values import Values, origin_of, values_of
from epijax.data.places.placement import Placement
from epijax.data.schema import Events, Grid, Group, Panel, Times
from epijax.data.series import NEW, POPULATION, Kind, kind_of
from epijax.data.time.times import times_in_headers
from epijax.data.vintages import known

_UNDATED = np.array(["NaT"], "datetime64[D]")
_OVERLAPPING = Entry("left out", "periods that overlap shorter or later ones")


@dataclass(frozen=True)
class LaidOut:
    """A table's panels, in which a place may have several rows, and how its time is written."""

    panels: list[Panel]
    groups: list[Group]  # for each row of a panel
    times: Times  # of the whole file
    widths: list[Panel]  # for those of the panels that have suppressed counts
    lists_reports_only: bool = False  # a row holds what was reported on a day, and none holds 0


@dataclass(frozen=True)
class _Chosen:
    """The rows that count each person once."""

    grid: Grid
    rows: Rows
    values: list[Values]
    by: list[Coded]
    first: np.ndarray  # for each row of a panel, the first of the usable rows that is in it
    is_added: np.ndarray | None = None  # to the rows of other groups
    has_repeats: bool = False


def lay_out(grid: Grid, roles: Roles, placement: Placement, events: Events | None = None) -> LaidOut:
    """Return a table's panels, with a row for each place and group. A line list comes with its `events`."""
    values = [values_of(grid, roles, measure, placement) for measure in roles.measures]
    if events and events.counts is not None:
        values = [Values(events.counts[:, None], [])]
    grid, rows, whole = usable_rows(grid.noting(*placement.notes), roles, placement, values, events)
    wide = next((times_in_headers(grid, m.columns) for m in roles.measures if m.wide), None)
    whole = wide or whole or Times(_UNDATED)
    values = values if len(rows.at) == len(grid.cells) else [found.at(rows.at) for found in values]
    places = placement.codes if len(rows.at) == len(grid.cells) else placement.codes[rows.at]
    chosen = _counted_once(grid.noting(*whole.notes), roles, rows, places, values)
    grid, rows = tracing.with_roles(chosen.grid, roles, values), chosen.rows
    slots = combined(rows.series, *rows.when) if chosen.has_repeats else None
    if slots is not None:
        checks.check_repeats(grid, roles, rows.at, slots)
    own = [placement.places[at] for at in places[chosen.first].tolist()]
    empty = Panel("", grid.name, "", own, _UNDATED, np.zeros(0), placement.labels, aliases=placement.aliases)
    panels, widths, lists_reports_only = list[Panel](), list[Panel](), False
    for measure, found in zip(roles.measures, chosen.values, strict=True):
        are_increments, said = _are_increments(grid, roles, measure, rows, found)
        lists_reports_only |= are_increments and not (found.least == 0).any()
        fates = tracing.fates_of(measure, found, rows, chosen.is_added, slots, are_increments)
        series = replace(
            empty,
            name=measure.name,
            origin=origin_of(grid, measure),
            counting="new" if are_increments and measure.counting == "unknown" else measure.counting,
            is_sure=measure.is_sure or are_increments,
            is_extra=measure.is_extra,
            traces=(tracing.trace_of(grid, measure, rows, own, fates),),
        )
        noted = series.noting([*grid.notes, *found.notes, *said])
        panels += _as_known(grid, rows, _panels(grid, measure, found.least, rows, wide, noted), are_increments)
        if found.widths is not None:
            laid = _panels(grid, measure, found.widths, rows, wide, replace(series, is_width=True))
            widths += _as_known(grid, rows, laid, are_increments)
    pairs = (
        [(grid.headers[position], cells.texts[code]) for code in cells.codes[chosen.first].tolist()]
        for position, cells in zip(roles.by, chosen.by, strict=True)
    )
    groups: list[Group] = list(zip(*pairs, strict=True)) if roles.by else [()] * len(own)
    return LaidOut(panels, groups, whole, widths, lists_reports_only)


def _counted_once(grid: Grid, roles: Roles, rows: Rows, places: np.ndarray, values: list[Values]) -> _Chosen:
    by = [labelled(grid.column(position).iloc[rows.at]) for position in roles.by]
    series = combined(places, *(cells.codes for cells in by))
    counts = [found for measure, found in zip(roles.measures, values, strict=True) if measure.name != POPULATION]
    if grid.reading.line_list:
        strata.check_alike(grid, roles, rows.at, series)
    if grid.reading.line_list or not counts:
        return _Chosen(grid, replace(rows, series=series), values, by, first_rows(series))
    found = strata.told_apart(grid, roles, rows.at, places, combined(places, *rows.when), counts[0])
    grid, kept, is_added = found.grid, found.kept, None
    if by and not found.codes.any():
        kept, values, by = _with_series_of_all(kept, values, by)
    if rows.times:
        remedy = "Choose the rows to read with --where HEADER=VALUE, or keep them apart with --by HEADER."
        checks.check_dates_kept(grid, rows.times.dates, kept, "are parts of a row for all groups", remedy)
    if found.codes.any():
        whole, series = series, combined(series, found.codes)
        is_added = (np.bincount(whole[kept][first_rows(combined(series[kept]))], minlength=len(whole)) > 1)[whole]
    if rows.times and rows.times.days is not None:
        keys = series if rows.vintages is None else combined(series, rows.vintages)
        are_states = all(m.counting == "level" for m in roles.measures) or any(
            m.counting == "total" and m.is_sure for m in roles.measures
        )
        before, (kept, said) = kept, without_overlaps(keys, rows.times, kept, are_states, grid.name)
        grid = grid.claiming(rows.at[before & ~kept], _OVERLAPPING).noting(*said)
    if kept.all():
        return _Chosen(grid, replace(rows, series=series), values, by, first_rows(series), is_added, found.has_repeats)
    series = combined(series[kept])
    return _Chosen(
        grid,
        replace(rows.only(kept), series=series),
        [each.at(kept) for each in values],
        by,
        np.flatnonzero(kept)[first_rows(series)],
        None if is_added is None else is_added[kept],
        found.has_repeats,
    )


def _with_series_of_all(
    kept: np.ndarray, values: list[Values], by: list[Coded]
) -> tuple[np.ndarray, list[Values], list[Coded]]:
    """Take back the rows for all groups if only they have some series, which is then kept as one of no group."""
    has_value = [np.isfinite(found.least).any(axis=1) for found in values]
    only_there = [rows & ~(rows & kept).any() for rows in has_value]
    is_all = np.any([cells.rows_with(map(says_all, cells.texts)) for cells in by], axis=0)
    if not (again := is_all & ~kept & np.any(only_there, axis=0)).any():
        return kept, values, by
    values = [
        found if own.any() else found._replace(least=np.where(again[:, None], np.nan, found.least))
        for found, own in zip(values, only_there, strict=True)
    ]
    return (
        kept | again,
        values,
        [Coded(cells.codes, ["" if says_all(text) else text for text in cells.texts]) for cells in by],
    )


def _are_increments(grid: Grid, roles: Roles, measure: Measure, rows: Rows, values: Values) -> known.ReportKind:
    if (
        roles.as_of is None
        or rows.vintages is None
        or grid.reading.line_list
        or kind_of(measure.counting) != Kind.EVENTS
    ):
        return known.ReportKind(False, [])
    slots = combined(rows.series, *rows.periods)
    header = grid.headers[measure.columns[0]]
    return known.are_increments(grid, roles.as_of, header, slots, rows.vintages, values.least.sum(axis=1))


def _as_known(grid: Grid, rows: Rows, laid: Iterator[Panel], are_increments: bool) -> list[Panel]:
    """Return a panel for each vintage, with all that was known by then."""
    panels = list(laid)
    if rows.vintages is None or grid.reading.line_list or not panels:
        return panels
    if are_increments:
        panels = known.accumulated(panels)
    elif not _has_whole_vintages(grid, panels[-1]):
        panels = list(known.carried_forward(panels))
    return [replace(panels[-1], as_of=None)] if rows.are_versions_numbered else panels


def _has_whole_vintages(grid: Grid, newest: Panel) -> bool:
    """Return whether the file is a clean table, whose vintages are each whole.

    It has no row for a missing value, so nothing is to be carried into its gaps.
    """
    is_written_by_us = is_clean(grid) and not any(header.startswith(NEW) for header in grid.headers)
    return is_written_by_us and not np.isnan(newest.values[:, :1]).all()


def _panels(
    grid: Grid, measure: Measure, values: np.ndarray, rows: Rows, wide: Times | None, empty: Panel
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
    empty, shape, vintages = replace(empty, dates=dates), (len(empty.places), len(dates)), list(_by_vintage(rows))
    limits.check(f"{grid.name}, as regions by dates,", cells=shape[0] * shape[1])
    limits.check(f"{grid.name}, as regions by dates by vintages,", cells=shape[0] * shape[1] * len(vintages))
    for as_of, at in vintages:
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


def _by_vintage(rows: Rows) -> Iterator[tuple[np.datetime64 | None, np.ndarray | slice]]:
    if rows.vintages is None:
        yield None, slice(None)
    else:
        for day, members in pd.Series(np.arange(len(rows.at))).groupby(rows.vintages.view(np.int64)):
            yield np.datetime64(int(day), "D"), members.to_numpy()
