"""What a header or a label says, in whatever case, punctuation and language."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from functools import lru_cache

from epijax.data.columns import vocabulary
from epijax.data.schema import Grid
from epijax.data.series import CASES, QUANTITIES, Counting

MARKERS = vocabulary.TOTAL_MARKERS | vocabulary.NEW_MARKERS
REGION_HEADERS = frozenset(name for names in vocabulary.LEVELS.values() for name in names)
TIME_WORDS = vocabulary.DATE_WORDS.union(*vocabulary.UNIT_WORDS.values())
# In one letter case, "dateRep" and "TotalCases" lose the mark between their words.
_RUN_TOGETHER = {
    phrase.replace(" ", ""): phrase
    for phrase in (
        *vocabulary.DATE,
        *REGION_HEADERS,
        *vocabulary.AS_OF,
        *(name for names in vocabulary.WHOLE_HEADERS.values() for name in names),
        *(
            pattern.format(noun=noun, marker=marker).strip()
            for nouns in vocabulary.NOUNS.values()
            for noun in nouns
            for marker in ("", *sorted(MARKERS))
            for pattern in ("{marker} {noun}", "{noun} {marker}")
        ),
    )
}
_EDGE = re.compile(r"\b(week|period|)(start|end)(ing|)(date|)\b")


def folded(text: str) -> str:
    """Return the text without accents."""
    return "".join(letter for letter in unicodedata.normalize("NFKD", text) if not "\u0300" <= letter <= "\u036f")


@lru_cache(maxsize=4096)
def words(header: str) -> str:
    """Return a header as lower-case words."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=By)(?=[A-Z])", " ", folded(header))
    found = " ".join(re.findall(r"[^\W_]+|%", spaced.casefold()))
    found = _EDGE.sub(lambda edge: f"{edge[1]} {edge[2]}{edge[3]} {edge[4]}".strip(), found)
    return _RUN_TOGETHER.get(found, found)


def has_word(header: str, among: frozenset[str]) -> bool:
    return not among.isdisjoint(words(header).split())


def find_header(grid: Grid, header: str) -> int | None:
    if header in grid.headers:
        return grid.headers.index(header)
    wanted = words(header)
    return next((i for i, other in enumerate(grid.headers) if wanted and words(other) == wanted), None)


def found_headers(grid: Grid, headers: Iterable[str]) -> list[int]:
    return [position for header in headers if (position := find_header(grid, header)) is not None]


def first_of(free: Mapping[int, str], names: Iterable[str]) -> int | None:
    """Return the position, among headers as words, of the first of `names` that is there."""
    return next((i for name in names for i, header in free.items() if header == name), None)


def noun_of(header: str) -> tuple[str, Counting]:
    """Return a header's noun, and how its markers say that it counts."""
    parts = words(header).split()
    meant = [part for part in parts if part not in vocabulary.FILLERS]
    noun = " ".join(part for part in meant if part not in MARKERS or part in vocabulary.NOUNS[CASES])
    is_total = has_word(header, vocabulary.TOTAL_MARKERS)
    if has_word(header, vocabulary.NEW_MARKERS - ({"confirm"} if is_total else set())) and not any(
        part.startswith(("cum", "acum", "kum")) for part in parts
    ):
        return noun, "new"
    return noun, "total" if is_total else "unknown"


def best_for(quantity: str, free: Mapping[int, str]) -> tuple[int, Counting] | None:
    """Return the column whose header best names a known series, and how it counts."""
    if quantity in vocabulary.WHOLE_HEADERS:
        column = first_of(free, vocabulary.WHOLE_HEADERS[quantity])
        return None if column is None else (column, "level")
    nouns = vocabulary.NOUNS[quantity]
    # A published total beats new counts, whose sum misses whatever came before the first row.
    preference = ("total", "unknown", "new")
    candidates = [
        (preference.index(counting), nouns.index(noun), column, counting)
        for column, (noun, counting) in ((i, noun_of(header)) for i, header in free.items())
        if noun in nouns
    ]
    return min(candidates)[2:] if candidates else None


@lru_cache(maxsize=4096)
def quantity_of(header: str) -> str | None:
    """Return the known series that a header or a label names, if any."""
    return next((quantity for quantity in QUANTITIES if best_for(quantity, {0: words(header)})), None)


def name_for(header: str) -> str:
    """Make a name that a study can write, from a header or a label."""
    name = "_".join(word for word in words(header).replace("%", "percent").split() if word not in MARKERS)
    return name if name[:1].isalpha() else f"x_{name}".rstrip("_")


def known_headers(cells: Iterable[str], mapped: Iterable[str]) -> int:
    known = {*vocabulary.DATE, *REGION_HEADERS, *vocabulary.ID, *vocabulary.AS_OF, *map(words, mapped)}
    known |= {"variable", "indicator", "value"}
    texts = (cell for cell in cells if any(map(str.isalpha, cell)))
    return sum(words(cell) in known or quantity_of(cell) is not None or _names_time(cell) for cell in texts)


def _names_time(cell: str) -> bool:
    return has_word(cell, TIME_WORDS) and len(cell.split()) <= 4 and not any(map(str.isdigit, cell))
