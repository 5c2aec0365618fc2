"""What a column holds, by its header and a sample of its cells, whether or not the reader has a use for it."""

import re

from epijax.data.columns import vocabulary
from epijax.data.columns.headers import has_word, words
from epijax.data.formats.cells import sample
from epijax.data.formats.numbers import are_numbers
from epijax.data.formats.suppressed import bounds_in
from epijax.data.places import names
from epijax.data.schema import Grid
from epijax.data.time.dates import month_number
from epijax.data.time.time_columns import DATED, forms_in, unit_named

_INTERVAL_END = re.compile(r"\b(q\d+|p\d\d?|(ic|ci|cri|lo|hi|lower|upper)\d+\w?|\d+(th|st))\b")
_CODE_WORDS = vocabulary.NO_COUNTS["a code"]
_NAME_WORDS = frozenset({"name", "nm", "naam", "nom", "nome", "nombre", "ds", "reporting", "health", "abbreviation"})
_SHORT_UNITS = frozenset[str]().union(*vocabulary.SHORT_UNITS.values())


def holds_numbers(grid: Grid, position: int) -> bool:
    """Return whether most cells are numbers. Not all need be, so that a slip in one is told of when it is read.

    "1-4" may be a suppressed count or a label.
    """
    sampled = sample(grid.column(position))
    texts = [text for text in sampled if not bounds_in(text)]
    if not texts:
        return all(text[0] in "<≤" for text in sampled)
    return 2 * sum(are_numbers([text]) for text in texts) > len(texts)


def holds_dates(grid: Grid, position: int) -> bool:
    """Return whether a column's cells are dates or periods of the calendar."""
    return forms_in(grid, {position: words(grid.headers[position])})[position] in DATED


def is_about_time(grid: Grid, position: int) -> bool:
    """Return whether a column holds dates, or a part of one such as the month."""
    header, texts = grid.headers[position], sample(grid.column(position))
    if not texts:
        return False
    is_part = unit_named(header) is not None or (words(header) in _SHORT_UNITS and len(words(header)) > 1)
    return is_part or holds_dates(grid, position) or all(map(month_number, texts))


def names_places(header: str) -> bool:
    """Return whether a header says no more than that it has the names or the codes of places."""
    said = set(words(header).split())
    return bool(said & vocabulary.PLACE_WORDS) and said <= vocabulary.PLACE_WORDS | _CODE_WORDS | _NAME_WORDS


def is_about_place(grid: Grid, position: int) -> bool:
    """Return whether a column's header speaks of places, or most of its cells name countries or US states."""
    header, texts = grid.headers[position], sample(grid.column(position))
    if has_word(header, vocabulary.PLACE_WORDS) and not has_word(header, vocabulary.OF_GROUPS):
        return names_places(header) or not are_numbers(texts)
    return 2 * sum(len(text) > 3 and names.is_a_place(text) for text in texts) > len(texts)


def why_no_counts(header: str) -> str | None:
    """Return what a header says that its numbers are, if that rules out counts."""
    if names_places(header):
        return "a code"
    if _INTERVAL_END.search(words(header)) and not has_word(header, vocabulary.PARTS_OF_PEOPLE):
        return "an interval's end"
    return next((what for what, among in vocabulary.NO_COUNTS.items() if has_word(header, among)), None)
