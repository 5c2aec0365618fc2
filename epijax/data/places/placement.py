"""A grid's region columns to a place for each row."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np
import pandas as pd

from epijax._wording import counted
from epijax.data.columns.headers import words
from epijax.data.columns.vocabulary import ALL, TOTAL_ROWS
from epijax.data.formats.cells import is_missing
from epijax.data.ledger.entries import NO_REGION, Entry
from epijax.data.places import names
from epijax.data.places.asked import places_by_code
from epijax.data.request import Request
from epijax.data.schema import Grid, Note, Place, warning

_VARIANT = " - "
_UNKNOWN = "unknown"
_ALL = frozenset(ALL)
_SUMS = (*TOTAL_ROWS, "all")
UNNAMED_ROW, _OF_ALL, _OTHER_UNIT = -1, -2, -3
UNPLACED = {  # the codes of rows that are left out
    UNNAMED_ROW: NO_REGION,
    _OF_ALL: Entry("left out", "the total of all regions"),
    _OTHER_UNIT: Entry("left out", "another unit of the region's series"),
}
_Paths = dict[int, tuple[str, ...]]  # a place's names from the top down, for each distinct combination of cells


@dataclass(frozen=True)
class Placement:
    codes: np.ndarray  # for each row an index into `places`, or one of UNPLACED
    places: list[Place]
    labels: dict[Place, str]
    notes: list[Note]
    aliases: Mapping[str, Place] = field(default_factory=dict)  # regions that were asked for by a code
    code_columns: Collection[int] = ()

    def built_on(self, rows: np.ndarray) -> list[Place]:
        """Return the places of those rows, and those of their parents that have no rows of their own."""
        own = [self.places[code] for code in np.unique(self.codes[rows]).tolist() if code >= 0]
        parents = {place[:depth] for place in own for depth in range(1, len(place))} - set(self.places)
        return [*own, *sorted(parents)]


def place_rows(grid: Grid, levels: tuple[int, ...], request: Request, free: Collection[int] = ()) -> Placement:
    """Return each row's place.

    A region that was asked for and is not in the `levels` may be a parent in their names, or a code in `free`.
    """
    codes, paths = _distinct_paths(grid, levels)
    placement = _placed(grid, levels, codes, paths, request)
    lacking = [region for region in request.regions if not names.places_called(region, placement.labels)]
    if len(levels) == 1 and (lacking or grid.reading.level) and (split := _split_at_commas(paths)):
        nested = _placed(grid, levels, codes, split, request)
        is_of_states = any(place[:1] == (names.key("US"),) for place in nested.places)
        if any(names.places_called(region, nested.labels) for region in lacking) or (not lacking and is_of_states):
            placement = nested
            lacking = [region for region in request.regions if not names.places_called(region, nested.labels)]
    if not (levels and lacking):
        return placement
    found = places_by_code(grid, free, placement.codes, placement.places, lacking)
    aliases = {region: place for region, (place, _) in found.items()}
    return replace(placement, aliases=aliases, code_columns={position for _, position in found.values()})


def _split_at_commas(paths: Sequence[tuple[str, ...]]) -> list[tuple[str, ...]]:
    """Return names such as "Gaines, Texas" as paths from their parents down, if most are written so."""
    split = [tuple(part.strip() for part in reversed(path[0].split(", "))) if path else () for path in paths]
    return split if 2 * sum(len(path) > 1 for path in split) > len(split) else []


def _placed(
    grid: Grid, levels: tuple[int, ...], codes: np.ndarray, paths: list[tuple[str, ...]], request: Request
) -> Placement:
    counts, renumbered = np.bincount(codes, minlength=len(paths)), np.full(len(paths), UNNAMED_ROW)
    sums = {i for i, path in enumerate(paths) if path and path[-1].casefold() in _SUMS} if len(paths) > 1 else set()
    totals = {i: paths[i] for i in sorted(sums) if len(paths[i]) == 1}
    if sums:  # such a row is its parent's own
        paths = [path[:-1] if i in sums else path for i, path in enumerate(paths)]
    if not any(paths):
        paths, totals = [(request.region,) if request.region else ()] * len(paths), {}
    has_regions = any(paths)
    unnamed = [i for i, path in enumerate(paths) if has_regions and not path and i not in totals]
    notes = []
    if unnamed and grid.reading.line_list:
        paths = [(_UNKNOWN,) if i in unnamed else path for i, path in enumerate(paths)]
        text = f"{counts[unnamed].sum():,} rows name no region, and are counted under {_UNKNOWN!r}"
        notes.append(warning(f"{grid.name}: {text}."))
    elif unnamed:
        notes.append(Note(f"{grid.name}: left out {counted(counts[unnamed].sum(), 'row')} without a region."))
    kept = {i: path for i, path in enumerate(paths) if path or not has_regions}
    verbatim = [grid.headers[level] for level in levels] == ["region"]  # as in a clean table
    if kept and not verbatim and all(len(path) == 1 and _VARIANT in path[0] for path in kept.values()):
        renumbered[list(kept)] = _OTHER_UNIT
        kept, chosen = _choose_variants(grid.name, kept, counts)
        notes += chosen
    parent = names.implied_parent({path[0] for path in kept.values() if path})
    if parent:
        kept = {i: path if names.key(path[0]) == names.key(parent) else (parent, *path) for i, path in kept.items()}
    renumbered[list(totals)] = _OF_ALL
    kept |= _of_totals(totals, kept, parent, request)

    keys = {name: names.key(name) for name in set(chain.from_iterable(kept.values()))}
    in_us = {path[1] for path in kept.values() if len(path) > 1 and keys[path[0]] == "us"}
    keys |= {name: names.state_key(name) for name in in_us}
    places = [tuple(map(keys.__getitem__, path)) for path in kept.values()]
    index = {place: code for code, place in enumerate(dict.fromkeys(places))}
    labels: dict[Place, str] = {}
    for place, path in zip(places, kept.values(), strict=True):
        if place[:-1] not in labels:
            labels |= {place[:at]: labels.get(place[:at], path[at - 1]) for at in range(1, len(path))}
        if path and place not in labels:
            labels[place] = path[-1]
    renumbered[list(kept)] = [index[place] for place in places]
    return Placement(renumbered[codes], list(index), labels, notes)


def _of_totals(totals: _Paths, others: _Paths, parent: str | None, request: Request) -> _Paths:
    """Return the paths for the rows that total all regions.

    Such a total is a region if it is asked for, or else their parent's row if that has no other.
    """
    asked = set(map(names.key, request.regions))
    if named := {i: path for i, path in totals.items() if names.key(path[0]) in asked}:
        return named
    if not totals:
        return {}
    has_own_row = any(len(path) == 1 for path in others.values())
    return {} if parent is None or has_own_row else dict.fromkeys(list(totals)[:1], (parent,))


def _distinct_paths(grid: Grid, levels: tuple[int, ...]) -> tuple[np.ndarray, list[tuple[str, ...]]]:
    """Return each row's index into the distinct paths of names, and those paths, from which empty cells are dropped."""
    codes = np.zeros(len(grid.cells), np.int64)
    paths: list[tuple[str, ...]] = [()]
    for level in levels:
        cells, texts = grid.coded(level)
        if level != levels[0] or grid.reading.line_list:  # at the top, NA is Namibia
            texts = ["" if is_missing(text) or (level != levels[0] and words(text) in _ALL) else text for text in texts]
        codes, pairs = pd.factorize(codes * len(texts) + cells) if len(paths) > 1 else (cells, np.arange(len(texts)))
        steps = zip(*(part.tolist() for part in np.divmod(pairs, len(texts))), strict=True)
        paths = [(*paths[parent], texts[cell]) if texts[cell] else paths[parent] for parent, cell in steps]
    return codes, paths


def _choose_variants(file: str, paths: _Paths, counts: np.ndarray) -> tuple[_Paths, list[Note]]:
    """Keep each region's longest series, where labels such as "Italy - people tested" name a region and a unit."""
    by_region: dict[str, dict[int, str]] = {}
    for i, (label,) in paths.items():
        region, unit = label.split(_VARIANT, 1)
        by_region.setdefault(region, {})[i] = unit
    if not all(unit[:1].islower() for units in by_region.values() for unit in units.values()):
        return paths, []  # a capital starts a name, as in "Canada - Ontario"
    kept: _Paths = {}
    notes = []
    for region, units in by_region.items():
        best = max(units, key=lambda i: counts[i])
        kept[best] = (region,)
        others = " or ".join(repr(unit) for i, unit in units.items() if i != best)
        ending = f", which has at least as many rows as {others}." if others else "."
        notes.append(Note(f"{file}: the series of {region} is {units[best]!r}{ending}", (names.key(region),)))
    return kept, notes
