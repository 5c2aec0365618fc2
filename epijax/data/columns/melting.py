"""Tables with a column for each month or place, turned into long ones."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from epijax._wording import listed
from epijax.data.columns import vocabulary
from epijax.data.columns.headers import MARKERS, REGION_HEADERS, TIME_WORDS, has_word, quantity_of, words
from epijax.data.columns.roles import given_columns
from epijax.data.places import names
from epijax.data.schema import Grid, Note, warning
from epijax.data.series import KNOWN, OTHER_KEYS, POPULATION
from epijax.data.time.dates import month_number
from epijax.data.time.time_columns import unit_named

REGION = "location"  # the header of the column that is made for places
_LEAST_MONTHS = 6


def melted(
    grid: Grid, kept: Sequence[int], header: str, labels: Sequence[object], values: Mapping[str, Sequence[int | None]]
) -> Grid:
    """Return a row for each row and label, with the labels under `header`.

    For each new column, `values` has the old one that holds each label's cells, if any does.
    """
    blank = np.full(len(grid.cells), "", object)
    blocks = (
        np.column_stack([blank if at is None else grid.column(at).to_numpy(object) for at in positions])
        for positions in values.values()
    )
    columns = [
        *(np.repeat(grid.column(at).to_numpy(), len(labels)) for at in kept),
        np.tile(np.array(labels, object), len(grid.cells)),
        *(block.ravel() for block in blocks),
    ]
    made_from = [*([at] for at in kept), [], *values.values()]
    behind = grid.account.columns_behind
    sources = tuple(tuple(column for at in each if at is not None for column in behind(at)) for each in made_from)
    places = [
        (column, str(label))
        for positions in values.values()
        for label, at in zip(labels, positions, strict=True)
        if at is not None and header == REGION
        for column in behind(at)
    ]
    return replace(
        grid,
        headers=(*(grid.headers[at] for at in kept), header, *values),
        cells=pd.DataFrame(dict(enumerate(columns))),
        whole=None,
        lines=replace(grid.lines, left=np.repeat(grid.in_file(np.arange(len(grid.cells))), len(labels))),
        account=replace(grid.account, sources=sources, places=tuple(places)),
    )


def with_months_in_rows(grid: Grid) -> Grid:
    """Return the grid in long form if it has a column of years and one for each month, and else as it is."""
    months = [at for at, header in enumerate(grid.headers) if month_number(words(header))]
    if len(months) < _LEAST_MONTHS or "year" not in map(unit_named, grid.headers):
        return grid
    sums = (*vocabulary.SUMS, *vocabulary.AVERAGES)
    kept = [at for at, header in enumerate(grid.headers) if at not in months and words(header) not in sums]
    numbers = [month_number(words(grid.headers[at])) for at in months]
    note = Note(f"{grid.name}: its columns for the months were read as one, called 'value'.")
    return melted(grid, kept, "month", numbers, {"value": months}).noting(note)


def with_regions_from_headers(grid: Grid, wants_regions: bool) -> Grid | None:
    """Return the grid in long form if it has columns such as `TX_cases` and `Deaths_Guinea`, and else None."""
    named = [words(header) for header in grid.headers]
    if REGION_HEADERS.intersection(named) or given_columns(grid).keys() - (set(OTHER_KEYS) - {"region"}):
        return None
    found = {at: pair for at, header in enumerate(grid.headers) if (pair := _region_and_noun(header))}
    regions = list(dict.fromkeys(region for region, _ in found.values()))
    are_places = 2 * sum(map(names.is_a_place, regions)) > len(regions)
    has_plain_series = any(quantity_of(header) not in (None, POPULATION) for header in named)
    if not (are_places or len(regions) > 1) or (has_plain_series and not (are_places and wants_regions)):
        return None
    kept = [at for at, header in enumerate(named) if at not in found and quantity_of(header) is None]
    positions = {pair: at for at, pair in found.items()}
    values = {noun: [positions.get((region, noun)) for region in regions] for _, noun in found.values()}
    text = f"{grid.name}: {listed(regions)} in its headers were read as regions."
    return melted(grid, kept, REGION, regions, values).noting(Note(text) if are_places else warning(text))


def _region_and_noun(header: str) -> tuple[str, str] | None:
    parts = re.split(r"[_. ]+", header.strip())
    if quantity_of(header) or len(parts) > 6:
        return None
    cuts = [(parts[:cut], parts[cut:]) for cut in range(1, len(parts))]
    for region, noun in (*cuts, *((after, before) for before, after in reversed(cuts))):
        name = " ".join(region)
        is_other = has_word(name, vocabulary.KINDS_OF_CASE | vocabulary.PATHOGENS | vocabulary.LEVEL_WORDS | TIME_WORDS)
        is_named = name[:1].isupper() and not is_other and not has_word(name, MARKERS | vocabulary.FILLERS)
        if quantity_of(" ".join(noun)) in KNOWN and (names.is_a_place(name) or is_named):
            return name, " ".join(noun).lower()
    return None
