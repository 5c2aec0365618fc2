"""Panels to the clean table. For each region and series, the first panel that has it gives it all."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import reduce
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from epijax._errors import InputError
from epijax._time import unit_of
from epijax._wording import listed
from epijax.data.artefacts import faults
from epijax.data.panels.suppressed import with_middles
from epijax.data.places.selection import UNNAMED
from epijax.data.schema import Note, Panel, Place
from epijax.data.series import (
    ACTIVE,
    CASES,
    DEATHS,
    KNOWN,
    PERIOD,
    POPULATION,
    RECOVERED,
    TIME_UNIT,
    Kind,
    bounds_of,
    column_of,
)

ACTIVE_TERMS = tuple(name for name, known in KNOWN.items() if known.in_active)


Given = list[tuple[Panel, list[Place]]]  # which panel gave which places


class TableSpec(NamedTuple):
    """What the table is to hold."""

    regions: Mapping[Place, str]
    population: float | None
    absent: str | None
    has_middles: bool  # a suppressed count is the middle of its range, and not missing
    planned: Collection[str] = ()  # the series that are known ahead
    counts_end: np.datetime64 | None = None  # if there are covariates, whose later rows are no reports with faults

    def end_of(self, panel: Panel, last: np.datetime64 | None) -> np.datetime64 | None:
        """Return the last day to take of a series, where that of the reports is `last`."""
        return None if panel.name in self.planned else last


class JoinedTable(NamedTuple):
    table: pd.DataFrame
    notes: list[Note]
    groups: tuple[str, ...]  # the table's columns of groups
    given: Given  # in the newest vintage


class _RegionTable(NamedTuple):
    table: pd.DataFrame
    notes: list[Note]  # where each series came from
    faults: list[Note]
    given: Given


def joined(panels: list[Panel], spec: TableSpec) -> JoinedTable:
    """Return the clean table of every vintage and group."""
    series = [panel for panel in panels if panel.name != POPULATION]
    vintages = sorted({panel.as_of for panel in panels if panel.as_of is not None})
    groups = list(dict.fromkeys(panel.group for panel in series))
    headers = tuple(dict.fromkeys(header for group in groups for header, _ in group))
    if spec.population is not None and len(groups) > 1:
        raise InputError("One population cannot serve several groups. Choose one with --where, or give each its own.")
    tables, notes, found, given = [], list[Note](), list[Note](), Given()
    by_vintage: dict[np.datetime64 | None, list[int]] = {None: []}
    for at, panel in enumerate(panels):
        by_vintage.setdefault(panel.as_of, []).append(at)
    for as_of in (*vintages,) if vintages else (None,):
        is_newest = not vintages or as_of == vintages[-1]
        known = [panels[at] for at in sorted({*by_vintage[None], *by_vintage[as_of]})]
        known = [panel.between(None, spec.end_of(panel, as_of)) for panel in known]
        for group in groups:
            own = [panel for panel in known if panel.group == group or (panel.name == POPULATION and not panel.group)]
            if not any(panel.name != POPULATION and (len(panel.dates) or is_newest) for panel in own):
                continue
            labels = dict.fromkeys(headers, "") | dict(group)
            vintage = {} if as_of is None else {"as_of": as_of.astype("datetime64[us]")}
            part = _join(own, spec, labels | vintage, is_described=is_newest)
            tables.append(part.table)
            lead = "".join(f"{header} {value}: " for header, value in group)
            notes += part.notes
            found += [replace(note, text=lead + note.text) for note in part.faults]
            given += part.given if is_newest else []
    if vintages:
        notes.append(Note(f"The data have {len(vintages):,} vintages; faults are described for the newest."))
        if any(panel.as_of is None for panel in series):
            notes.append(Note("Series without vintages were cut at each vintage's date and include later revisions."))
    table = pd.concat(tables, ignore_index=True) if len(tables) > 1 else tables[0]
    if unit := next((unit_of(panel.dates[0]) for panel in series if len(panel.dates)), None):
        table[TIME_UNIT] = unit
    first, last = ("date", "region", *headers, *KNOWN), (POPULATION, "as_of", TIME_UNIT)
    order = [
        name for name in (*first, *(name for name in table if name not in (*first, *last)), *last) if name in table
    ]
    return JoinedTable(table if order == list(table) else table[order], notes + found, headers, given)


def _join(panels: list[Panel], spec: TableSpec, labels: Mapping[str, object], *, is_described: bool) -> _RegionTable:
    """Return the table of one vintage of one group, whose `labels` are the same in every row."""
    regions, population = spec.regions, spec.population
    series = [panel for panel in panels if panel.name != POPULATION]
    dates = np.unique(np.concatenate([panel.dates for panel in series]))
    names, places = list(regions.values()), list(regions)
    kinds = {name: known.kind for name, known in KNOWN.items()} | {panel.name: panel.kind for panel in series}
    columns: dict[str, np.ndarray] = {}
    periods: dict[str, np.ndarray] = {}
    used = Given()
    for name in kinds:
        offers = [panel for panel in series if panel.name == name]
        if name == ACTIVE and all(term in columns for term in ACTIVE_TERMS) and _are_exact(kinds):
            offers.append(_active(columns, places, dates, ""))
        if offers:
            columns[name], days, givers = _first_with_data(offers, places, dates)
            periods |= {} if days is None else {name: days}
            used += givers
    whole = _with_suppressed(columns, kinds, used, places)
    columns = {name: values for name, values in columns.items() if not np.isnan(whole.get(name, values)).all()}
    columns |= whole if spec.has_middles else {}

    bounds = {bound for name in columns for bound in bounds_of(name)}
    sizes = np.full(len(regions), np.nan if population is None else population, float)
    if population is None:
        used += _populations(panels, places, used, sizes)
    notes = [
        note for panel, given in used if panel.name not in bounds for note in _provenance(panel, given, regions, dates)
    ]
    if population is not None:
        notes.append(Note(f"population is {population:,.0f}, as given."))

    reported = np.zeros((len(regions), len(dates)), bool)
    for values in columns.values():
        reported |= ~np.isnan(values)
    kept = slice(None) if reported.all() else reported.ravel()
    per_region = reported.sum(axis=1)
    table = {
        "date": np.tile(dates.astype("datetime64[us]"), len(names))[kept],
        "region": pd.Index(names).take(np.arange(len(names)).repeat(per_region)),
        **{column_of(name, kinds[name]): values.ravel()[kept] for name, values in columns.items()},
        **{PERIOD + name: days.ravel()[kept] for name, days in periods.items() if name in columns},
    }
    if not np.isnan(sizes[per_region > 0]).all():
        table[POPULATION] = sizes.repeat(per_region)
    found: list[Note] = []
    past = len(dates) if spec.counts_end is None else np.count_nonzero(dates <= spec.counts_end)
    for name in (name for name in columns if is_described and name not in bounds):
        values, is_settled = whole.get(name, columns[name]), spec.absent is not None
        if past and name not in spec.planned:
            found += map(Note, faults.describe(name, kinds[name], values[:, :past], dates[:past], names))
        if name in periods and kinds[name] == Kind.EVENTS:
            found += faults.about_gaps(name, values, periods[name], dates, names, is_settled=is_settled)
    return _RegionTable(pd.DataFrame({**table, **labels}, copy=False), notes, found, used)


def _with_suppressed(
    columns: dict[str, np.ndarray], kinds: Mapping[str, Kind], used: Given, places: list[Place]
) -> dict[str, np.ndarray]:
    """Return the series that have suppressed counts, with their middles. Bounds from another file are taken out."""
    whole = {}
    for name in (name for name in list(columns) if columns.keys() >= set(bounds_of(name))):
        least, most = bounds_of(name)
        files = [{p: panel.file for panel, own in used if panel.name == each for p in own} for each in (name, least)]
        is_own = np.array([files[0].get(place) in (None, files[1].get(place)) for place in places])[:, None]
        columns[least], columns[most] = (np.where(is_own, columns[bound], np.nan) for bound in (least, most))
        whole[name] = with_middles(columns[name], kinds[name], columns[least], columns[most])
    return whole


def derive_active(panels: list[Panel]) -> list[Panel]:
    """Return panels of active cases from those of one source, for each vintage that has all three terms."""
    if not _are_exact([panel.name for panel in panels]):
        return []
    derived = []
    for as_of, group in dict.fromkeys((panel.as_of, panel.group) for panel in panels):
        terms = {p.name: p for p in panels if (p.as_of, p.group) == (as_of, group) and p.name in ACTIVE_TERMS}
        if len(terms) == len(ACTIVE_TERMS):
            first = terms[CASES]
            places = list(first.places)
            dates = reduce(np.union1d, (panel.dates for panel in terms.values()))
            columns = {name: _first_with_data([panel], places, dates)[0] for name, panel in terms.items()}
            files = ", ".join(dict.fromkeys(panel.file for panel in terms.values()))
            active = _active(columns, places, dates, files)
            traces = tuple(trace for panel in terms.values() for trace in panel.traces)
            active = replace(active, file=first.file, labels=first.labels, aliases=first.aliases, traces=traces)
            derived.append(replace(active, as_of=as_of, group=group, has_parents=True))
    return derived


def _are_exact(names: Collection[str]) -> bool:
    """Return whether no term of the active cases has suppressed counts, which their difference would lack for ever."""
    return not any(bounds_of(term)[0] in names for term in ACTIVE_TERMS)


def _active(columns: Mapping[str, np.ndarray], places: list[Place], dates: np.ndarray, files: str) -> Panel:
    values = columns[CASES] - columns[RECOVERED] - columns[DEATHS]
    origin = "confirmed − recovered − deaths" + (f" in {files}" if files else "")
    return Panel(ACTIVE, files, origin, places, dates, values, {}, "level")


def _first_with_data(
    offers: list[Panel], places: list[Place], dates: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None, Given]:
    """Return the values, the days of their periods if any panel has those, and which panel gave which places."""
    if len(offers) == 1 and (only := offers[0]).places == places and len(only.dates) == len(dates):
        has_data = ~np.isnan(only.values).all(axis=1)  # it is the table as it stands
        return only.values, only.days, [(only, list(compress(places, has_data)))] if has_data.any() else []
    values = np.full((len(places), len(dates)), np.nan)
    days = values.copy() if any(panel.days is not None for panel in offers) else None
    wanted = {place: row for row, place in enumerate(places)}
    givers = []
    for panel in offers:
        has_data = ~np.isnan(panel.values).all(axis=1)
        taken = {p: row for row, p in enumerate(panel.places) if has_data[row] and p in wanted}
        if taken:
            rows = [wanted.pop(place) for place in taken]
            everyday = len(panel.dates) == len(dates)
            cells = rows if everyday else np.ix_(np.asarray(rows, int), np.searchsorted(dates, panel.dates))
            values[cells] = panel.values[list(taken.values())]
            if days is not None and panel.days is not None:
                days[cells] = panel.days[list(taken.values())]
            givers.append((panel, list(taken)))
    return values, days, givers


def _populations(panels: list[Panel], places: list[Place], used: Given, sizes: np.ndarray) -> Given:
    """Fill `sizes`. A stated population goes before a sum of parts, which may overlap."""
    # Where counts are a mainland plus its territories, the population must be so too.
    outlying = {
        place: panel.summed[place][1:]
        for panel, given in reversed(used)
        for place in given
        if place in panel.summed.get(place, ())
    }
    givers = []
    for sums in (False, True):
        for panel in panels:
            if panel.name != POPULATION or not np.isnan(sizes).any():
                continue
            known = {p: size for p, size in zip(panel.places, panel.values[:, 0].tolist(), strict=True) if size > 0}
            lacking = np.flatnonzero(np.isnan(sizes)).tolist()
            rows = [row for row in lacking if places[row] in known and (places[row] in panel.summed) == sums]
            taken = [places[row] for row in rows]
            for place in outlying.keys() & set(taken):
                known[place] += sum(known.get(part, 0) for part in outlying[place])
            sizes[rows] = [known[place] for place in taken]
            if taken:
                givers.append((panel, taken))
    return givers


def _provenance(panel: Panel, places: list[Place], regions: Mapping[Place, str], dates: np.ndarray) -> list[Note]:
    given = set(places)
    where = listed([name for place, name in regions.items() if place in given], separator="; ")
    shown = [
        note
        for note in panel.notes
        if (note.place is None or note.place in given) and (note.date is None or note.date <= dates[-1])
    ]
    return [Note(("" if where == UNNAMED else f"{where}: ") + f"{panel.name} comes from {panel.origin}."), *shown]
