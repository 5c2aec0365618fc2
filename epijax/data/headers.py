"""Header recognition: which column of a grid plays which role."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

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


def words(header: str) -> str:
    """A header as lower-case words, whatever its case and punctuation."""
    return " ".join(re.findall(r"[^\W_]+|%", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", header).casefold()))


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
        if all(find_header(grid, header) is None for grid in grids):
            known = [other for grid in grids for other in grid.headers if not looks_like_date(other)]
            raise InputError(f"No data file has the header {header!r} for {key}. {suggest(header, known)}")


def recognise(grid: Grid, columns: Mapping[str, str]) -> Roles:
    given = {key: i for key, header in columns.items() if (i := find_header(grid, header)) is not None}
    dated = {i: None for i, header in enumerate(grid.headers) if looks_like_date(header)}
    taken = {*given.values(), *dated}
    free = {i: words(header) for i, header in enumerate(grid.headers) if i not in taken}

    date = given.get("date", _first(free, vocabulary.DATE))
    if "region" in given:
        levels = [given["region"]]
    else:
        levels = [i for names in vocabulary.LEVELS.values() if (i := _first(free, names)) is not None]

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
    noun = " ".join(p for p in parts if p not in vocabulary.TOTAL_MARKERS | vocabulary.DAILY_MARKERS)
    if vocabulary.DAILY_MARKERS.intersection(parts):
        return noun, "daily"
    return noun, "total" if vocabulary.TOTAL_MARKERS.intersection(parts) else "unknown"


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


def _quantities_in_name(grid: Grid) -> list[str]:
    name = f" {words(grid.name)} "
    known = vocabulary.NOUNS | vocabulary.WHOLE_HEADERS
    found = [q for q, nouns in known.items() if q != "population" and any(f" {n} " in name for n in nouns)]
    # In "confirmed_deaths" and "active_cases", the other word says what is counted.
    return [quantity for quantity in found if quantity != "confirmed"] or found


def _named_by_file(grid: Grid) -> tuple[str, Counting]:
    found = _quantities_in_name(grid)
    if len(found) != 1:
        raise InputError(
            f"{grid.name} has a column for each date, but its name does not say what it counts. "
            f"Give it as a file with one of {', '.join(QUANTITIES[:-1])} in its name."
        )
    name = words(grid.name).split()  # in which "new" may be a part of "New York"
    return found[0], "total" if "cumulative" in name else "daily" if "daily" in name else "unknown"


def _bare_total(grid: Grid, free: Mapping[int, str]) -> dict[str, Measure]:
    """A header such as "Cumulative total" counts what the file's name says."""
    found = _quantities_in_name(grid)
    column = next((i for i, header in free.items() if _split(header) == ("", "total")), None)
    if column is None or len(found) != 1:
        return {}
    return {found[0]: Measure(found[0], (column,), "total")}
