"""Rows that are no data, and layouts that are not long or wide by date, put right before cells are read."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from epijax._wording import counted, listed
from epijax.data.columns import vocabulary
from epijax.data.columns.headers import MARKERS, REGION_HEADERS, TIME_WORDS, find_header, has_word, quantity_of, words
from epijax.data.columns.measures import own_name, quantities_in_name, seeming
from epijax.data.columns.roles import Roles, given_columns
from epijax.data.formats.cells import is_missing
from epijax.data.groups.labels import labelled
from epijax.data.places import names
from epijax.data.reading import Reading, quoted
from epijax.data.schema import Grid, Note, warning
from epijax.data.series import CASES, DEATHS, KNOWN, OTHER_KEYS, POPULATION, QUANTITIES, Kind, named_by
from epijax.data.time.dates import month_number
from epijax.data.time.periods import dated_headers, form_of
from epijax.data.time.time_columns import unit_named

_SUMS = ("total", "totals", "sum", "grand total", "subtotal", "average", "mean", "gesamt", "summe")
_TAG = re.compile(r"#[a-z]")  # as in the row of HXL tags under a humanitarian file's headers
_MOST_LABELS, _LEAST_MONTHS = 200, 6


def reshaped(grid: Grid, wanted_regions: bool = False) -> list[Grid]:
    """The grid, or one for each series where a column names the series of each row."""
    if grid.reading.line_list:
        return [grid]
    grid = _with_months_in_rows(grid)
    named = [words(header) for header in grid.headers]
    for column in (index for index, header in enumerate(named) if header in vocabulary.VARIABLE):
        if parts := _split_by_variable(grid, column, named):
            return parts
    return [_with_regions_from_headers(grid, named, wanted_regions) or _with_regions_in_rows(grid, named)]


def _with_months_in_rows(grid: Grid) -> Grid:
    """A column of years, and one for each month."""
    months = [at for at, header in enumerate(grid.headers) if month_number(words(header))]
    if len(months) < _LEAST_MONTHS or "year" not in map(unit_named, grid.headers):
        return grid
    kept = [at for at, header in enumerate(grid.headers) if at not in months and words(header) not in _SUMS]
    columns = [
        *(np.repeat(grid.column(at).to_numpy(), len(months)) for at in kept),
        np.tile([month_number(words(grid.headers[at])) for at in months], len(grid.cells)),
        grid.cells.iloc[:, months].to_numpy(object).ravel(),
    ]
    headers = (*(grid.headers[at] for at in kept), "month", "value")
    note = Note(f"{grid.name}: its columns for the months were read as one, called 'value'.")
    return replace(grid, headers=headers, cells=pd.DataFrame(dict(enumerate(columns))), whole=None).noting(note)


def _split_by_variable(grid: Grid, column: int, named: list[str]) -> list[Grid]:
    nouns = [" ".join(word for word in header.split() if word not in MARKERS) for header in named]
    values = [index for index, header in enumerate(named) if header and nouns[index] in vocabulary.VALUE]
    is_wide = len(dated_headers(grid.headers)) > 1
    if not (values or is_wide) or set(values) & set(given_columns(grid).values()):
        return []
    labels, mapped = labelled(grid.column(column)), {words(header): key for key, header in grid.reading.columns.items()}
    keys = {
        label: mapped.get(words(label)) or _key_of(grid, named, label, labels.codes == code)
        for code, label in enumerate(labels.texts[:_MOST_LABELS])
        if label
    }
    known = [label for label, key in keys.items() if key or quantity_of(label)]
    is_open = bool(known) or "cases" not in (nouns[index] for index in values)  # or else the labels are kinds of case
    read = [label for label in keys if label in known or (is_open and not is_wide and seeming(label))]
    if unread := [repr(label) for label in keys if label not in read]:
        choice = quoted(f"new_NAME={next(label for label in keys if label not in read)}")
        remedy = f"--column {choice} if it counts events, or else total_NAME or level_NAME"
        grid = grid.noting(Note(f"{grid.naming(column)}: {listed(unread)} was not read. To read it, add {remedy}."))
    parts = []
    for label in read:
        # A value column takes the row's series as its header, and keeps its own "new" or "total".
        key, part = keys[label], grid.keeping(labels.codes == labels.texts.index(label))
        is_stated = key is not None and key not in QUANTITIES and not is_wide
        headers = [
            " ".join([*(word for word in named[index].split() if word in MARKERS and not is_stated), key or label])
            if index in values
            else header
            for index, header in enumerate(grid.headers)
        ]
        reading = grid.reading.joined(Reading({key: key})) if key and is_stated else grid.reading
        parts.append(replace(part, headers=tuple(headers), subject=key or label, reading=reading))
    return parts


def _key_of(grid: Grid, named: list[str], label: str, rows: np.ndarray) -> str | None:
    """As for --column, in the layouts that say how each label counts: epijax's own long one, and incidence2's."""
    if "kind" in named and (kind := str(grid.column(named.index("kind")).iloc[rows.argmax()])) in list(Kind):
        key = f"{'new' if kind == Kind.EVENTS else 'level'}_{label}"
        return key if named_by(key) else None
    if "count variable" not in named:
        return None
    is_cases = bool(rows.all()) or has_word(label, vocabulary.ONSET_WORDS)
    name = DEATHS if has_word(label, frozenset(vocabulary.NOUNS[DEATHS])) else quantity_of(label) or CASES * is_cases
    return f"new_{name}" if name and named_by(f"new_{name}") else f"new_{own_name(re.sub('^date_(of_)?', '', label))}"


def _with_regions_from_headers(grid: Grid, named: list[str], wanted_regions: bool) -> Grid | None:
    """Columns such as `TX_cases` and `Deaths_Guinea`."""
    if REGION_HEADERS.intersection(named) or given_columns(grid).keys() - (set(OTHER_KEYS) - {"region"}):
        return None
    found = {at: pair for at, header in enumerate(grid.headers) if (pair := _region_and_noun(header))}
    regions = list(dict.fromkeys(region for region, _ in found.values()))
    are_places = 2 * sum(map(names.is_a_place, regions)) > len(regions)
    plain = [at for at, header in enumerate(named) if quantity_of(header) not in (None, POPULATION)]
    if not (are_places or len(regions) > 1) or (plain and not (are_places and wanted_regions)):
        return None
    kept = [at for at, header in enumerate(named) if at not in found and quantity_of(header) is None]
    nouns, at = list(dict.fromkeys(noun for _, noun in found.values())), {pair: at for at, pair in found.items()}
    blank = np.full(len(grid.cells), "", object)
    columns = [
        *(np.tile(grid.column(position).to_numpy(), len(regions)) for position in kept),
        np.repeat(np.array(regions, object), len(grid.cells)),
        *(
            np.concatenate(
                [grid.column(at[each, noun]).to_numpy(object) if (each, noun) in at else blank for each in regions]
            )
            for noun in nouns
        ),
    ]
    text = f"{grid.name}: {listed(regions)} in its headers were read as regions."
    headers, cells = (*(grid.headers[at] for at in kept), "location", *nouns), pd.DataFrame(dict(enumerate(columns)))
    return replace(grid, headers=headers, cells=cells, whole=None).noting(Note(text) if are_places else warning(text))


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


def _with_regions_in_rows(grid: Grid, named: list[str]) -> Grid:
    """A date column and one column a region, with the series in the file's name."""
    subject, others = quantities_in_name(grid), grid.headers[1:]
    is_taken = any(words(h) in REGION_HEADERS or quantity_of(h) or _is_no_region(h) for h in others)
    options = (*grid.reading.columns.values(), *grid.reading.by, *grid.reading.sum, *grid.reading.where)
    is_mapped = any(find_header(grid, header) for header in options)
    if len(named) < 3 or named[0] not in vocabulary.DATE or len(subject) != 1 or is_taken or is_mapped:
        return grid
    cells = grid.cells.iloc[:, 1 : len(named)].to_numpy(object)
    if dated_headers(others) or not pd.Series(cells[:50].ravel()).astype(str).str.fullmatch(r"[-\d.,\s]*|nan|NA").all():
        return grid
    columns = (np.repeat(grid.column(0).to_numpy(), cells.shape[1]), np.tile(others, len(cells)), cells.ravel())
    markers = [word for word in words(grid.name).split() if word in ("new", "daily", "weekly", "total", "cumulative")]
    header = " ".join([*markers, subject[0]])
    stated = {key: header for key, file in grid.reading.columns.items() if file == grid.name and key not in QUANTITIES}
    text = f"{grid.name}: each column was read as a region's {subject[0]}."
    doubt = warning(f"{text} If they are series of one region, name one with --column new_NAME=HEADER.")
    return replace(
        grid,
        headers=(grid.headers[0], "location", header),
        cells=pd.DataFrame(dict(enumerate(columns))),
        reading=grid.reading.joined(Reading(stated)),
        whole=None,
    ).noting(Note(text) if stated or 2 * sum(map(names.is_a_place, others)) > len(others) else doubt)


def _is_no_region(header: str) -> bool:
    if names.is_a_place(header):
        return False
    other = TIME_WORDS | vocabulary.KINDS_OF_CASE | vocabulary.PATHOGENS | vocabulary.EVENT_WORDS
    return (
        has_word(header, other | vocabulary.LEVEL_WORDS) or words(header) in vocabulary.VALUE or bool(named_by(header))
    )


def data_rows(grid: Grid, roles: Roles) -> Grid:
    """The grid without footnotes, rows of sums and repeats of the headers."""
    key = next(iter(roles.time.positions.values() if roles.time else roles.levels), 0)
    cells = grid.coded(key)
    dropped = cells.rows_with(
        text == grid.headers[key] != "" or words(text) in _SUMS or bool(_TAG.match(text)) for text in cells.texts
    )
    columns = [column for measure in roles.measures for column in measure.columns]
    if roles.time and columns:
        odd = cells.rows_with(bool(text) and form_of(text) is None for text in cells.texts)
        counts = grid.cells.iloc[np.flatnonzero(odd), columns]
        dropped[odd] |= (counts.isna() | counts.eq("")).all(axis=1).to_numpy(bool)
    if "accumulate" in grid.headers and columns:  # EpiNow2's mark on a day whose count is in the next
        marks, counts = grid.coded(grid.headers.index("accumulate")), grid.coded(columns[0])
        dropped |= marks.rows_with(text.upper() == "TRUE" for text in marks.texts) & counts.rows_with(
            map(is_missing, counts.texts)
        )
    if not dropped.any():
        return grid
    text = f"{grid.name}: passed over {counted(int(dropped.sum()), 'line')} of notes, sums or repeated headers."
    if grid.reading.line_list:  # its rows must keep their numbers
        return grid.keeping(~dropped).noting(Note(text))
    return replace(grid, cells=grid.cells[~dropped]).noting(Note(text))
