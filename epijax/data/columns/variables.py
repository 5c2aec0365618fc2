"""A long table in which a column names the series of each row, split into a table for each series."""

import re
from dataclasses import replace

import numpy as np

from epijax._wording import listed
from epijax.data.columns import vocabulary
from epijax.data.columns.headers import MARKERS, has_word, quantity_of, words
from epijax.data.columns.measures import own_name, seeming
from epijax.data.columns.roles import given_columns
from epijax.data.groups.labels import labelled
from epijax.data.reading import Reading, quoted
from epijax.data.schema import Grid, Note
from epijax.data.series import CASES, DEATHS, QUANTITIES, Kind, named_by
from epijax.data.time.periods import dated_headers

_MOST_LABELS = 200


def split_by_variable(grid: Grid) -> list[Grid]:
    """Return a grid for each series if a column says which series each row is of, and else an empty list."""
    named = [words(header) for header in grid.headers]
    columns = (position for position, header in enumerate(named) if header in vocabulary.VARIABLE)
    return next(filter(None, (_split(grid, column, named) for column in columns)), [])


def _split(grid: Grid, column: int, named: list[str]) -> list[Grid]:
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
    grid, parts = grid.using(column, "the names of series"), []
    if "kind" in named and any(keys.values()):
        grid = grid.using(named.index("kind"), "the kinds of series")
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
    """Return a label's --column key, in the layouts that say how it counts: epijax's long one, and incidence2's."""
    if "kind" in named and (kind := str(grid.column(named.index("kind")).iloc[rows.argmax()])) in list(Kind):
        key = f"{'new' if kind == Kind.EVENTS else 'level'}_{label}"
        return key if named_by(key) else None
    if "count variable" not in named:
        return None
    is_cases = bool(rows.all()) or has_word(label, vocabulary.ONSET_WORDS)
    name = quantity_of(label) or (CASES if is_cases else None)
    name = DEATHS if has_word(label, frozenset(vocabulary.NOUNS[DEATHS])) else name
    return f"new_{name}" if name and named_by(f"new_{name}") else f"new_{own_name(re.sub('^date_(of_)?', '', label))}"
