"""Panels to the clean table. For each region and series, the first panel that has it gives it all."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from epijax._errors import InputError
from epijax._time import unit_of
from epijax.data.artefacts import faults
from epijax.data.panels.matrices import some
from epijax.data.places.selection import UNNAMED
from epijax.data.schema import Note, Panel, Place
from epijax.data.series import ACTIVE, CASES, DEATHS, KNOWN, PERIOD, POPULATION, RECOVERED, TIME_UNIT, Kind, column_of

ACTIVE_TERMS = tuple(name for name, known in KNOWN.items() if known.in_active)


class _Joined(NamedTuple):
    table: pd.DataFrame
    notes: list[Note]  # where each series came from
    faults: list[Note]


def joined(
    panels: list[Panel], regions: Mapping[Place, str], population: float | None, absent: str | None
) -> tuple[pd.DataFrame, list[Note], tuple[str, ...]]:
    """The table of every vintage and group, its notes, and its columns of groups."""
    series = [panel for panel in panels if panel.name != POPULATION]
    vintages = sorted({panel.as_of for panel in panels if panel.as_of is not None})
    groups = list(dict.fromkeys(panel.group for panel in series))
    headers = tuple(dict.fromkeys(header for group in groups for header, _ in group))
    if population is not None and len(groups) > 1:
        raise InputError("One population cannot serve several groups. Choose one with --where, or give each its own.")
    tables, notes, found = [], list[Note](), list[Note]()
    for as_of in (*vintages, *[None] * (not vintages)):
        known = [panel.between(None, as_of) for panel in panels if panel.as_of in (None, as_of)]
        found = []
        for group in groups:
            own = [panel for panel in known if panel.group == group or (panel.name == POPULATION and not panel.group)]
            if any(panel.name != POPULATION for panel in own):
                part = _join(own, regions, population, absent)
                vintage = {} if as_of is None else {"as_of": as_of.astype("datetime64[us]")}
                tables.append(
                    part.table.assign(**dict.fromkeys(headers, "") | dict(group) | vintage)
                    if headers or vintage
                    else part.table
                )
                lead = "".join(f"{header} {value}: " for header, value in group)
                notes, found = (
                    notes + part.notes,
                    found + [replace(note, text=lead + note.text) for note in part.faults],
                )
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
    return table if order == list(table) else table[order], notes + found, headers


def _join(panels: list[Panel], regions: Mapping[Place, str], population: float | None, absent: str | None) -> _Joined:
    series = [panel for panel in panels if panel.name != POPULATION]
    dates = np.unique(np.concatenate([panel.dates for panel in series]))
    names, places = list(regions.values()), list(regions)
    kinds = {name: known.kind for name, known in KNOWN.items()} | {panel.name: panel.kind for panel in series}
    columns: dict[str, np.ndarray] = {}
    periods: dict[str, np.ndarray] = {}
    used: list[tuple[Panel, list[Place]]] = []
    for name in kinds:
        offers = [panel for panel in series if panel.name == name]
        if name == ACTIVE and all(term in columns for term in ACTIVE_TERMS):
            offers.append(_active(columns, places, dates, ""))
        if offers:
            columns[name], days, givers = _first_with_data(offers, places, dates)
            periods |= {} if days is None else {name: days}
            used += givers
    columns = {name: values for name, values in columns.items() if not np.isnan(values).all()}

    sizes = np.full(len(regions), np.nan if population is None else population, float)
    if population is None:
        used += _populations(panels, places, used, sizes)
    notes = [note for panel, given in used for note in _provenance(panel, given, regions, dates)]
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
    for name, values in columns.items():
        found += map(Note, faults.describe(name, kinds[name], values, dates, names))
        if name in periods and kinds[name] == Kind.EVENTS:
            found += faults.about_gaps(name, values, periods[name], dates, names, is_settled=absent is not None)
    return _Joined(pd.DataFrame(table, copy=False), notes, found)


def derive_active(panels: list[Panel]) -> list[Panel]:
    """Active cases from the panels of one source, for each vintage that has all three terms."""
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
            derived.append(
                replace(active, file=first.file, labels=first.labels, as_of=as_of, group=group, has_parents=True)
            )
    return derived


def _active(columns: Mapping[str, np.ndarray], places: list[Place], dates: np.ndarray, files: str) -> Panel:
    values = columns[CASES] - columns[RECOVERED] - columns[DEATHS]
    origin = "confirmed − recovered − deaths" + (f" in {files}" if files else "")
    return Panel(ACTIVE, files, origin, places, dates, values, {}, "level")


def _first_with_data(
    offers: list[Panel], places: list[Place], dates: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None, list[tuple[Panel, list[Place]]]]:
    """The values, the days of their periods if any panel has those, and which panel gave which places."""
    if len(offers) == 1 and (only := offers[0]).places == places and len(only.dates) == len(dates):
        has_data = ~np.isnan(only.values).all(axis=1)  # it is the table as it stands
        return only.values, only.days, [(only, list(compress(places, has_data)))] * bool(has_data.any())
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


def _populations(
    panels: list[Panel], places: list[Place], used: list[tuple[Panel, list[Place]]], sizes: np.ndarray
) -> list[tuple[Panel, list[Place]]]:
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
            if panel.name != POPULATION:
                continue
            known = {p: size for p, size in zip(panel.places, panel.values[:, 0], strict=True) if size > 0}
            taken = []
            for row in np.flatnonzero(np.isnan(sizes)):
                place = places[row]
                if place in known and (place in panel.summed) == sums:
                    sizes[row] = known[place] + sum(known.get(part, 0) for part in outlying.get(place, ()))
                    taken.append(place)
            if taken:
                givers.append((panel, taken))
    return givers


def _provenance(panel: Panel, places: list[Place], regions: Mapping[Place, str], dates: np.ndarray) -> list[Note]:
    given = set(places)
    where = some([name for place, name in regions.items() if place in given], separator="; ")
    shown = [
        note
        for note in panel.notes
        if (note.place is None or note.place in given) and (note.date is None or note.date <= dates[-1])
    ]
    return [Note(f"{where}: " * (where != UNNAMED) + f"{panel.name} comes from {panel.origin}."), *shown]
