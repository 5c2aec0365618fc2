"""A grid's region columns to a place for each row."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from epijax.data.columns.headers import words
from epijax.data.columns.vocabulary import ALL
from epijax.data.formats.cells import is_missing
from epijax.data.places import names
from epijax.data.schema import Grid, Note, Place, warning

_VARIANT = " - "
_UNKNOWN = "unknown"
_SUMS = ("total", "totals", "all", "sum", "grand total")


@dataclass(frozen=True)
class Placement:
    codes: np.ndarray  # for each row an index into `places`, or -1 to leave the row out
    places: list[Place]
    labels: dict[Place, str]
    notes: list[Note]


def place_rows(grid: Grid, levels: tuple[int, ...], default: str | None = None) -> Placement:
    """`default` is the region of a file that is known to be about one and does not name it."""
    codes, paths = _distinct_paths(grid, levels)
    if len(paths) > 1:  # a row of sums is its parent's own row
        paths = [path[:-1] if path and path[-1].casefold() in _SUMS else path for path in paths]
    if not any(paths):
        paths = [(default,) if default else ()] * len(paths)
    counts = np.bincount(codes, minlength=len(paths))
    notes = []
    has_regions = any(paths)
    unnamed = has_regions and rows_with_content(grid, np.array([not path for path in paths])[codes])
    if unnamed and grid.reading.line_list:
        paths = [path or (_UNKNOWN,) for path in paths]
        notes.append(warning(f"{grid.name}: {unnamed:,} rows name no region, and are counted under {_UNKNOWN!r}."))
    elif unnamed:
        notes.append(Note(f"{grid.name}: {unnamed:,} rows without a region were left out."))
    kept = {i: path for i, path in enumerate(paths) if path or not has_regions}
    verbatim = [grid.headers[level] for level in levels] == ["region"]  # as in a clean table
    if kept and not verbatim and all(len(path) == 1 and _VARIANT in path[0] for path in kept.values()):
        kept, chosen = _choose_variants(grid.name, kept, counts)
        notes += chosen
    if parent := names.implied_parent({path[0] for path in kept.values() if path}):
        kept = {i: path if names.key(path[0]) == names.key(parent) else (parent, *path) for i, path in kept.items()}

    keys = {name: names.key(name) for name in {name for path in kept.values() for name in path}}
    in_us = {path[1] for path in kept.values() if len(path) > 1 and keys[path[0]] == "us"}
    keys |= {name: names.state_key(name) for name in in_us}
    index: dict[Place, int] = {}
    labels: dict[Place, str] = {}
    renumbered = np.full(len(paths), -1)
    for i, path in kept.items():
        place = tuple(map(keys.__getitem__, path))
        renumbered[i] = index.setdefault(place, len(index))
        for depth in range(len(path) if place[:-1] in labels else 1, len(path) + 1):
            labels.setdefault(place[:depth], path[depth - 1])
    return Placement(renumbered[codes], list(index), labels, notes)


def rows_with_content(grid: Grid, rows: np.ndarray) -> int:
    """How many of `rows` are not wholly empty."""
    empty = np.flatnonzero(rows)
    for position in range(grid.cells.shape[1]):
        if len(empty):
            cells = grid.column(position)
            empty = empty[(cells.isna() | cells.eq("")).to_numpy(bool)[empty]]
    return int(rows.sum()) - len(empty)


def _distinct_paths(grid: Grid, levels: tuple[int, ...]) -> tuple[np.ndarray, list[tuple[str, ...]]]:
    """Each row's index into the distinct paths of names, from which empty cells are dropped."""
    codes = np.zeros(len(grid.cells), np.int64)
    paths: list[tuple[str, ...]] = [()]
    for level in levels:
        cells, texts = grid.coded(level)
        if level != levels[0] or grid.reading.line_list:  # at the top, NA is Namibia
            texts = ["" if is_missing(text) or (level != levels[0] and words(text) in ALL) else text for text in texts]
        codes, pairs = pd.factorize(codes * len(texts) + cells) if len(paths) > 1 else (cells, np.arange(len(texts)))
        steps = (divmod(pair, len(texts)) for pair in pairs.tolist())
        paths = [(*paths[parent], texts[cell]) if texts[cell] else paths[parent] for parent, cell in steps]
    return codes, paths


def _choose_variants(
    file: str, paths: dict[int, tuple[str, ...]], counts: np.ndarray
) -> tuple[dict[int, tuple[str, ...]], list[Note]]:
    """Labels such as "Italy - people tested" name a region and a unit. Keep each region's longest series."""
    by_region: dict[str, dict[int, str]] = {}
    for i, (label,) in paths.items():
        region, unit = label.split(_VARIANT, 1)
        by_region.setdefault(region, {})[i] = unit
    if not all(unit[:1].islower() for units in by_region.values() for unit in units.values()):
        return paths, []  # a capital starts a name, as in "Canada - Ontario"
    kept: dict[int, tuple[str, ...]] = {}
    notes = []
    for region, units in by_region.items():
        best = max(units, key=lambda i: counts[i])
        kept[best] = (region,)
        others = " or ".join(repr(unit) for i, unit in units.items() if i != best)
        ending = f", which has at least as many rows as {others}." if others else "."
        notes.append(Note(f"{file}: the series of {region} is {units[best]!r}{ending}", (names.key(region),)))
    return kept, notes
