"""The rows of a line list that are marked as not being cases."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from epijax.data.cases import line_list
from epijax.data.columns import vocabulary
from epijax.data.columns.headers import TIME_WORDS, found_headers, has_word, words
from epijax.data.formats.cells import is_missing, sample
from epijax.data.schema import Grid

_NOT_A_CASE = re.compile(rf"\b(?:{'|'.join(vocabulary.NOT_A_CASE)})\b")
_OF_STATUS = vocabulary.STATUS_WORDS | vocabulary.RESULT_WORDS | vocabulary.VITAL_WORDS
_MOST_LABELS = 30


class Marks(NamedTuple):
    position: int
    rows: np.ndarray  # of the whole file
    is_plain: bool  # or else they may be of a test or a sample, and not of the case


def marks_in(grid: Grid) -> Iterator[Marks]:
    """Yield the rows that each column rules out. A column of --where, --by or --sum is the user's to judge."""
    reading, file = grid.reading, grid.file
    chosen = found_headers(grid, (*reading.where, *reading.by, *reading.sum))
    for position, header in enumerate(grid.headers):
        if position in chosen or not _may_rule_out(file, position):
            continue
        cells = file.coded(position)
        plain, doubtful = _judged(header, cells.texts)
        for labels, is_plain in ((plain, True), (doubtful, False)):
            if labels:
                yield Marks(position, cells.rows_with(text in labels for text in cells.texts), is_plain)


def _judged(header: str, labels: list[str]) -> tuple[set[str], set[str]]:
    """Return the labels that plainly rule a case out, and those that may."""
    answers = {words(label) for label in labels if not is_missing(label)}
    if words(header) in vocabulary.IS_A_CASE and answers & vocabulary.YES and answers <= vocabulary.YES | vocabulary.NO:
        return {label for label in labels if words(label) in vocabulary.NO}, set()
    ruled_out, negative = set(filter(_rules_out, labels)), set(filter(_is_negative, labels))
    subject = set(words(header).split()) - vocabulary.STATUS_QUALIFIERS - vocabulary.STATUS_WORDS
    has_kinds = any(has_word(label, vocabulary.CASE_LABELS) for label in labels)
    if not subject and (has_kinds or has_word(header, vocabulary.STATUS_WORDS)):  # `HIV status` has a subject
        return ruled_out | negative, set()
    doubtful = negative if subject <= vocabulary.RESULT_WORDS else set()
    if has_kinds or subject <= vocabulary.VITAL_WORDS:
        return ruled_out, doubtful
    return set(), ruled_out | doubtful


def _may_rule_out(file: Grid, position: int) -> bool:
    """Return whether a column may rule cases out: its header is of a status, or some of its cells speak of cases."""
    header = file.headers[position]
    if line_list.is_personal(header) or has_word(header, TIME_WORDS):
        return False
    if has_word(header, _OF_STATUS) or words(header) in vocabulary.IS_A_CASE:
        return True
    labels = sample(file.column(position))
    return len(labels) <= _MOST_LABELS and any(has_word(t, vocabulary.CASE_LABELS) or _rules_out(t) for t in labels)


def _rules_out(label: str) -> bool:
    """Return whether a label rules a case out: `Suspected, discarded` does, and `not yet ruled out` does not."""
    rest, found = _NOT_A_CASE.subn("", words(label))
    return bool(found) and not has_word(rest, vocabulary.NEGATIONS)


def _is_negative(label: str) -> bool:
    """Return whether a label is a plain negative: `PCR negative` is, and `probable (PCR negative)` is not."""
    is_qualified = has_word(label, vocabulary.CASE_LABELS | vocabulary.NEGATIONS)
    return has_word(label, vocabulary.NEGATIVE) and not is_qualified
