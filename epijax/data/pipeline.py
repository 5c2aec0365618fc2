"""Sources to the clean table, one stage after another.

named, download           a name to files on disk
grid, text, binary        bytes or a DataFrame to a Grid of cells, within the limits
reshape                   other layouts to long or wide; rows that are no data
headers, vocabulary       a Grid to the Roles of its columns
places, names             region columns to a Place for each row
layout, dates, numbers    a Grid to Panels: one matrix of places by dates for each quantity
counting                  new counts to running totals
hierarchy                 parts summed to their parents
faults                    totals that reset; later, notes on the joined series
selection                 the regions asked for
join                      Panels to the table
"""

import hashlib
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from epijax._errors import InputError, suggest
from epijax.data import named
from epijax.data._matrix import some
from epijax.data.counting import to_cumulative
from epijax.data.dates import ORDERS
from epijax.data.faults import blank_resets
from epijax.data.grid import grid_from_bytes, grid_from_frame, read_bytes
from epijax.data.headers import check_columns, recognise
from epijax.data.hierarchy import add_parents
from epijax.data.join import ACTIVE_TERMS, derive_active, join
from epijax.data.layout import to_panels
from epijax.data.places import place_rows
from epijax.data.reshape import data_rows, reshaped
from epijax.data.schema import QUANTITIES, Grid, Panel, Place, Reading
from epijax.data.selection import LEVELS, select

_TABLES = (".csv", ".tsv", ".gz", ".xlsx", ".parquet")


@dataclass(frozen=True)
class Source:
    """One input. A `str` origin is a path if such a file exists, else a named source."""

    origin: str | Path | pd.DataFrame
    only: tuple[str, ...] = ()  # take only these quantities from it; empty means all


@dataclass(frozen=True)
class Dataset:
    table: pd.DataFrame  # the clean table
    notes: tuple[str, ...]  # what was read, assumed and repaired, for the regions asked for
    hashes: dict[str, str]  # file name -> SHA-256


@dataclass(frozen=True)
class _Input:
    grid: Grid
    sha256: str | None = None
    region: str | None = None


def load(
    sources: Sequence[Source | str | Path | pd.DataFrame],
    *,
    regions: Sequence[str] = (),
    reading: Reading | None = None,
    population: float | None = None,
    start: date | None = None,
    until: date | None = None,
) -> Dataset:
    """Read files, named sources and DataFrames into the clean table.

    For each region and quantity, the first source that has it between `start` and `until` gives the
    whole series. A file with no region column
    belongs to the one region asked for.
    """
    if isinstance(sources, Source | str | Path | pd.DataFrame):
        sources = [sources]
    regions = [regions] if isinstance(regions, str) else regions
    wanted = [source if isinstance(source, Source) else Source(source) for source in sources]
    first, last = (None if day is None else np.datetime64(day, "D") for day in (start, until))
    reading = reading or Reading()
    _check(wanted, population, first, last, reading)

    inputs = [list(_open(source.origin, number, reading)) for number, source in enumerate(wanted, 1)]
    parts = [[replace(item, grid=grid) for item in items for grid in reshaped(item.grid)] for items in inputs]
    check_columns(reading.columns, [item.grid for items in parts for item in items])
    panels = [panel for source, items in zip(wanted, parts, strict=True) for panel in _read(items, source.only)]
    if all(panel.quantity == "population" for panel in panels):
        raise InputError("The data hold no counts by date. Add a source with cases or deaths.")
    chosen, placed = select(panels, regions, reading.level)
    if population is not None and len(chosen) > 1:
        raise InputError(
            f"One population cannot serve {len(chosen):,} regions. "
            "Choose one with --region, or add a table with region and population columns."
        )
    table, notes = _join_vintages([panel.between(first, last) for panel in placed], chosen, population)
    present = set(table["region"].unique())
    empty = [name for name in chosen.values() if name not in present]
    if table.empty or (regions and empty):
        raise InputError(_nothing_there(empty, placed, windowed=start is not None or until is not None))
    return Dataset(table, tuple(dict.fromkeys(notes)), _hashes(inputs))


def _check(
    sources: list[Source],
    population: float | None,
    first: np.datetime64 | None,
    last: np.datetime64 | None,
    reading: Reading,
) -> None:
    for option, given, allowed in (
        ("dates", reading.dates, ORDERS),
        ("decimal", reading.decimal, (".", ",")),
        ("level", reading.level, LEVELS),
    ):
        if given not in (None, *allowed):
            raise InputError(f"--{option} cannot be {given!r}. Give {' or '.join(map(repr, allowed))}.")
    if not sources:
        raise InputError(f"No data were given. Give a file or one of {', '.join(named.SOURCES)}.")
    for quantity in (quantity for source in sources for quantity in source.only):
        if quantity not in QUANTITIES:
            raise InputError(f"{quantity!r} is not a quantity. {suggest(quantity, QUANTITIES)}")
    if population is not None and not (math.isfinite(population) and population > 0):
        raise InputError(f"The population is {population}. Give a positive number of people.")
    if first is not None and last is not None and first > last:
        raise InputError(f"The start, {first}, is after the end, {last}. Change --start or --until.")


def _open(origin: str | Path | pd.DataFrame, number: int, reading: Reading) -> Iterator[_Input]:
    if isinstance(origin, pd.DataFrame):
        yield _Input(grid_from_frame(origin, f"DataFrame {number}", reading))
    elif isinstance(origin, str) and origin in named.SOURCES and not Path(origin).is_file():
        for file in named.SOURCES[origin]:
            item = _open_file(named.locate(file), Reading(reading.columns))
            if file.pin and file.pin.sha256 != item.sha256:
                note = f"{file.path} in EPIJAX_DATA differs from the pinned file, and was used as it is."
                item = replace(item, grid=replace(item.grid, notes=(*item.grid.notes, note)))
            yield replace(item, region=file.region)
    elif isinstance(origin, str) and not os.path.exists(origin):  # noqa: PTH110 (Path raises on long names)
        raise InputError(
            f"There is no file {origin!r}. Check the path, or name a source. {suggest(origin, named.SOURCES)}"
        )
    elif Path(origin).is_dir():
        files = sorted(path for path in Path(origin).iterdir() if path.suffix.lower() in _TABLES)
        if not files:
            raise InputError(f"The folder {origin} holds no tables. Give a data file.")
        yield from (_open_file(path, reading) for path in files)
    else:
        yield _open_file(Path(origin), reading)


def _open_file(path: Path, reading: Reading) -> _Input:
    content = read_bytes(path)
    return _Input(grid_from_bytes(content, path.name, reading), hashlib.sha256(content).hexdigest())


def _read(inputs: list[_Input], only: tuple[str, ...]) -> list[Panel]:
    needed = {*(only or QUANTITIES), *(ACTIVE_TERMS if "active" in only else ())}
    panels = []
    for item in inputs:
        if item.grid.cells.empty:
            raise InputError(f"{item.grid.name} has no rows. Give a table with a header row and data.")
        roles = recognise(item.grid)
        roles = replace(roles, measures=tuple(m for m in roles.measures if m.quantity in needed))
        if roles.measures:
            grid = data_rows(item.grid, roles)
            found = list(to_panels(grid, roles, place_rows(grid, roles.levels, item.region)))
            panels += [blank_resets(add_parents(panel)) for panel in to_cumulative(found)]
    if "active" in only:  # its terms may be about to be left out
        panels += derive_active(panels)
    return [panel for panel in panels if not only or panel.quantity in only]


def _join_vintages(
    panels: list[Panel], regions: Mapping[Place, str], population: float | None
) -> tuple[pd.DataFrame, list[str]]:
    vintages = sorted({panel.as_of for panel in panels if panel.as_of is not None})
    if not vintages:
        joined = join(panels, regions, population)
        return joined.table, joined.notes + joined.faults
    tables, notes = [], []
    for as_of in vintages:
        known = [panel.between(None, as_of) for panel in panels if panel.as_of in (None, as_of)]
        joined = join(known, regions, population)
        tables.append(joined.table.assign(as_of=as_of.astype("datetime64[us]")))
        notes += joined.notes
    notes.append(f"The data have {len(vintages):,} vintages; faults are described for the newest.")
    if any(panel.as_of is None and panel.quantity != "population" for panel in panels):
        notes.append("Series without vintages were cut at each vintage's date and include later revisions.")
    table = pd.concat(tables, ignore_index=True)
    order = [name for name in ("date", "region", *QUANTITIES, "as_of") if name in table]
    return table[order], notes + joined.faults


def _nothing_there(regions: list[str], panels: list[Panel], *, windowed: bool) -> str:
    dates = np.concatenate([panel.dates for panel in panels if panel.quantity != "population"])
    start = f"The data have no counts for {some(regions, separator='; ')}"
    if windowed and len(dates):
        span = f"{dates.min()} to {dates.max()}"
        return f"{start} in the dates asked for. They span {span}: change --start or --until."
    return f"{start}. Choose another region or source."


def _hashes(inputs: list[list[_Input]]) -> dict[str, str]:
    hashes: dict[str, str] = {}
    for item in (item for items in inputs for item in items):
        if item.sha256 is not None:
            name, copy = item.grid.name, 1
            while hashes.setdefault(name, item.sha256) != item.sha256:
                copy += 1
                name = f"{item.grid.name} ({copy})"
    return hashes
