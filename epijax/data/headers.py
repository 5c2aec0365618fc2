"""Header recognition: which column of a grid plays which role."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache

from epijax._errors import InputError, suggest
from epijax.data import vocabulary
from epijax.data._matrix import some
from epijax.data.dates import looks_like_date
from epijax.data.schema import CUMULATIVE, QUANTITIES, Counting, Grid

_FORCED: dict[str, tuple[str, Counting]] = {
    **{f"new_{quantity}": (quantity, "daily") for quantity in CUMULATIVE},
    **{f"total_{quantity}": (quantity, "total") for quantity in CUMULATIVE},
}
COLUMN_KEYS = ("date", "region", "as_of", *QUANTITIES, *_FORCED)
WHOLE_FILE = "*"
_OTHER_HEADERS = (*vocabulary.DATE, *vocabulary.DATE_PARTS, *(n for names in vocabulary.LEVELS.values() for n in names))
_MARKERS = vocabulary.TOTAL_MARKERS | vocabulary.DAILY_MARKERS
# In one letter case, "dateRep" and "TotalCases" lose the mark between their words.
_RUN_TOGETHER = {
    phrase.replace(" ", ""): phrase
    for phrase in (
        *_OTHER_HEADERS,
        *vocabulary.AS_OF,
        *(name for names in vocabulary.WHOLE_HEADERS.values() for name in names),
        *(
            pattern.format(noun=noun, marker=marker).strip()
            for nouns in vocabulary.NOUNS.values()
            for noun in nouns
            for marker in ("", *sorted(_MARKERS))
            for pattern in ("{marker} {noun}", "{noun} {marker}")
        ),
    )
}


@dataclass(frozen=True)
class Measure:
    quantity: str
    columns: tuple[int, ...]  # one column, or in a wide table one a date
    counting: Counting
    wide: bool = False


@dataclass(frozen=True)
class Roles:
    """Column positions by role."""

    date: int | None
    as_of: int | None
    levels: tuple[int, ...]  # the region columns, from the top down
    measures: tuple[Measure, ...]


@lru_cache(maxsize=4096)
def words(header: str) -> str:
    """A header as lower-case words, whatever its case and punctuation."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=By)(?=[A-Z])", " ", unicodedata.normalize("NFKC", header))
    found = " ".join(re.findall(r"[^\W_]+|%", spaced.casefold()))
    return _RUN_TOGETHER.get(found, found)


@lru_cache(maxsize=4096)
def quantity_of(header: str) -> str | None:
    """The quantity that a header or a label names."""
    return next((quantity for quantity in QUANTITIES if _measure(quantity, {0: words(header)})), None)


def known_headers(cells: Iterable[str], mapped: Iterable[str]) -> int:
    known = {*_OTHER_HEADERS, *map(words, mapped)}
    texts = (cell for cell in cells if any(map(str.isalpha, cell)))
    return sum(words(cell) in known or quantity_of(cell) is not None for cell in texts)


def find_header(grid: Grid, header: str) -> int | None:
    if header in grid.headers:
        return grid.headers.index(header)
    wanted = words(header)
    return next((i for i, other in enumerate(grid.headers) if wanted and words(other) == wanted), None)


def check_columns(columns: Mapping[str, str], grids: list[Grid]) -> None:
    """Each mapping must name a column of the clean table and a header of at least one file."""
    for key, header in columns.items():
        if key not in COLUMN_KEYS:
            raise InputError(f"{key!r} is not a column of the clean table. {suggest(key, COLUMN_KEYS)}")
        if header != WHOLE_FILE and all(
            find_header(g, header) is None and not _is_about(g, key, header) for g in grids
        ):
            known = [other for grid in grids for other in grid.headers if not looks_like_date(other)]
            raise InputError(f"No data file has the header {header!r} for {key}. {suggest(header, known)}")


def _is_about(grid: Grid, key: str, header: str) -> bool:
    return header in (grid.name, WHOLE_FILE) or key == grid.subject


def recognise(grid: Grid) -> Roles:
    columns = grid.reading.columns
    given = {key: i for key, header in columns.items() if (i := find_header(grid, header)) is not None}
    dated = {i: None for i, header in enumerate(grid.headers) if looks_like_date(header)}
    taken = {*given.values(), *dated}
    free = {i: words(header) for i, header in enumerate(grid.headers) if i not in taken}

    date = given.get("date", _first(free, vocabulary.DATE))
    if "region" in given:
        levels = [given["region"]]
    else:
        levels = [i for names in vocabulary.LEVELS.values() if (i := _first(free, names)) is not None]
        levels = levels or [i for i in [_first(free, vocabulary.REGION_CODES)] if i is not None]
    if date is None and not dated and free.get(0) == "" and looks_like_date(str(grid.cells.iloc[0, 0])):
        date = 0  # an index that was saved without a name

    measures = {m.quantity: m for quantity in QUANTITIES if (m := _measure(quantity, free))}
    for key, column in given.items():
        if key in QUANTITIES or key in _FORCED:
            quantity, counting = _FORCED.get(key, (key, _split(words(grid.headers[column]))[1]))
            measures[quantity] = Measure(quantity, (column,), counting)
    if date is None and dated:
        measures = {name: measure for name, measure in measures.items() if name == "population"}
        quantity, counting = _named_by_file(grid)
        measures[quantity] = Measure(quantity, tuple(dated), counting, wide=True)
    elif date is not None and set(measures) <= {"population"}:
        measures |= _bare_total(grid, free)

    headers = some([header for header in grid.headers if header], 15)
    if not measures:
        raise InputError(
            f"{grid.name}: no column of counts was recognised among {headers}. "
            "Name one with --column QUANTITY=HEADER, as in --column confirmed=HEADER."
        )
    if date is None and not dated and set(measures) != {"population"}:
        raise InputError(
            f"{grid.name}: no date column was recognised among {headers}. Name it with --column date=HEADER."
        )
    as_of = given.get("as_of", _first(free, vocabulary.AS_OF))
    return Roles(date, as_of, tuple(levels), tuple(measures.values()))


def _first(free: Mapping[int, str], names: tuple[str, ...]) -> int | None:
    return next((i for name in names for i, header in free.items() if header == name), None)


def _split(header: str) -> tuple[str, Counting]:
    """A header's noun, and how its markers say that it counts."""
    parts = header.split()
    meant = [part for part in parts if part not in vocabulary.FILLERS]
    noun = " ".join(part for part in meant if part not in _MARKERS or part in vocabulary.NOUNS["confirmed"])
    daily, total = (
        bool(markers.intersection(parts)) for markers in (vocabulary.DAILY_MARKERS, vocabulary.TOTAL_MARKERS)
    )
    if daily and not any(part.startswith("cum") for part in parts):
        return noun, "daily"
    return noun, "total" if total else "unknown"


def _measure(quantity: str, free: Mapping[int, str]) -> Measure | None:
    if quantity in vocabulary.WHOLE_HEADERS:
        column = _first(free, vocabulary.WHOLE_HEADERS[quantity])
        return None if column is None else Measure(quantity, (column,), "total")
    nouns = vocabulary.NOUNS[quantity]
    # A published total beats daily counts, whose sum misses whatever came before the first row.
    preference = ("total", "unknown", "daily")
    candidates = [
        (preference.index(counting), nouns.index(noun), column, counting)
        for column, (noun, counting) in ((i, _split(header)) for i, header in free.items())
        if noun in nouns
    ]
    if not candidates:
        return None
    *_, column, counting = min(candidates)
    return Measure(quantity, (column,), counting)


def quantities_in_name(grid: Grid) -> list[str]:
    for key, header in grid.reading.columns.items():
        if _is_about(grid, key, header) and (key in QUANTITIES or key in _FORCED):
            return [_FORCED.get(key, (key,))[0]]
    name = f" {words(grid.subject or grid.name)} "
    known = vocabulary.NOUNS | vocabulary.WHOLE_HEADERS
    found = [q for q, nouns in known.items() if q != "population" and any(f" {n} " in name for n in nouns)]
    # In "confirmed_deaths" and "active_cases", the other word says what is counted.
    return [quantity for quantity in found if quantity != "confirmed"] or found


def _named_by_file(grid: Grid) -> tuple[str, Counting]:
    found = quantities_in_name(grid)
    if len(found) != 1:
        raise InputError(
            f"{grid.name} has a column for each date, but its name does not say what it counts. "
            f"Say so with --column QUANTITY={grid.name}, as in --column confirmed={grid.name}."
        )
    for key, header in grid.reading.columns.items():
        if key in _FORCED and _is_about(grid, key, header):
            return _FORCED[key]
    if grid.subject:
        return found[0], _split(words(grid.subject))[1]
    name = words(grid.name).split()  # in which "new" may be a part of "New York"
    return found[0], "total" if "cumulative" in name else "daily" if "daily" in name else "unknown"


def _bare_total(grid: Grid, free: Mapping[int, str]) -> dict[str, Measure]:
    """A header such as "Cumulative total" counts what the file's name says."""
    found, bare = quantities_in_name(grid), ("value", "count")
    column = next((i for i, header in free.items() if _split(header) == ("", "total") or header in bare), None)
    if column is None or len(found) != 1:
        return {}
    return {found[0]: Measure(found[0], (column,), _split(free[column])[1])}
