"""Rows that share a region and a period: which columns tell them apart, and whether they may be added."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from epijax._errors import InputError, suggest
from epijax._wording import counted, listed
from epijax.data.columns import vocabulary
from epijax.data.columns.contents import is_about_place, is_about_time, why_no_counts
from epijax.data.columns.headers import find_header, found_headers, has_word, quantity_of, words
from epijax.data.columns.roles import Roles
from epijax.data.formats.cells import Coded, combined, count_of, is_missing, text_of, varies_within
from epijax.data.formats.numbers import are_numbers
from epijax.data.groups.bands import before_bands
from epijax.data.groups.labels import (
    is_the_nation,
    label_key,
    labelled,
    outweighing,
    overlapping,
    rows_that_sum,
    says_all,
)
from epijax.data.ledger import checks
from epijax.data.ledger.entries import Entry
from epijax.data.panels.values import Values
from epijax.data.places.subtotals import subtotals_among
from epijax.data.reading import Choice, Reading, Unsettled, quoted
from epijax.data.schema import Grid, Note, warning
from epijax.data.series import POPULATION, counts_people, kind_of

MOST_CONFLICTS = 0.2  # beyond this share, repeated rows are groups or regions, and not corrections
_MOST_GROUPS, _MOST_CODES = 5000, 30  # distinct texts, and distinct numbers, in a column that is not known for groups
_MOST_AREAS = 300
_COVERING = 0.9  # of the periods: with a row for all groups in fewer, the groups are added up
_ROW_FOR_ALL = Entry("left out", "for all groups, beside the groups' own")
_IN_THE_ROW_FOR_ALL = Entry("left out", "groups that a row for all includes")
_SUBTOTAL = Entry("left out", "subtotals of other groups")


class Strata(NamedTuple):
    grid: Grid  # with its notes and claims
    kept: np.ndarray  # False for rows that would count the same people again
    codes: np.ndarray  # rows that differ here, and in nothing else, are to be added
    has_repeats: bool  # some rows differ in nothing that was found


def filtered(grid: Grid) -> Grid:
    """Return the grid with only the rows that --where keeps."""
    for header, values in grid.reading.where.items():
        if (position := find_header(grid, header)) is None:
            continue
        cells, chosen = grid.coded(position), set[str]()
        for value in map(text_of, values):
            same = {text for text in cells.texts if label_key(text) == label_key(value)}
            if not same:
                raise InputError(f"{grid.naming(position)} has no row with {value!r}. {suggest(value, cells.texts)}")
            chosen |= same
        rows = cells.rows_with(text in chosen for text in cells.texts)
        shown = "as asked" if grid.reading.line_list else " or ".join(values)
        text = f"{grid.name}: kept the {counted(int(rows.sum()), 'row')} where {header} is {shown}."
        others = Entry("left out", f"not chosen by --where {header}")
        grid = grid.using(position, "the choice of rows").keeping(rows, others).noting(Note(text))
    return grid


def told_apart(
    grid: Grid, roles: Roles, rows: np.ndarray, places: np.ndarray, slots: np.ndarray, counts: Values
) -> Strata:
    """Return which rows to keep, and which to add up, so that each person is counted once.

    `slots` number the pairs of place and period of the grid's `rows`. `counts` are the first series'.
    """
    values = counts.least
    cells = _Cells(grid, rows)
    kept, codes, notes = np.ones(len(rows), bool), np.zeros(len(rows), np.int64), list[Note]()
    series = combined(places, *(cells[position].codes for position in roles.by))
    keys = combined(slots, series) if roles.by else slots
    check_alike(grid, roles, rows, series)
    found, has_repeats = _telling_apart(cells, roles, keys, values)
    for band, finer in _banded(grid):  # a code for all ages, such as 0, must not join the youngest band
        others = [cells[other].codes for other in (*roles.by, *found) if other not in (band, finer)]
        is_said = cells[finer].rows_with(map(says_all, cells[finer].texts))
        is_whole = _rows_for_all(cells, finer, kept, combined(slots, *others), values, False, notes) & ~is_said
        grid, kept = grid.claiming(rows[is_whole], _ROW_FOR_ALL), kept & ~is_whole
    for position in (*roles.by, *found):
        others = [cells[other].codes for other in (*roles.by, *found) if other != position]
        is_whole = _rows_for_all(cells, position, kept, combined(slots, *others), values, position in roles.by, notes)
        if not is_whole.any() or (position in roles.by and position in found_headers(grid, grid.reading.where)):
            continue
        has_whole, has_parts = (np.isin(series, series[kept & rows]) for rows in (is_whole, ~is_whole))
        covered, wanted = (count_of(combined(keys[kept & rows])) for rows in (is_whole, has_whole))
        is_left_out = position in roles.by or (covered < _COVERING * wanted and _may_be_added(grid, position))
        stays = ~is_whole | (~has_parts & (position not in roles.by)) if is_left_out else is_whole | ~has_whole
        grid = grid.claiming(rows[kept & ~stays], _ROW_FOR_ALL if is_left_out else _IN_THE_ROW_FOR_ALL)
        kept &= stays
        first = cells[position].codes[is_whole.argmax()]
        label, cells[position].codes[is_whole] = cells[position].texts[first], first  # however it is spelt
        done = "left out" if is_left_out else "read in place of its parts"
        notes.append(Note(f"{grid.naming(position)}: {label!r} is the row for all groups, and was {done}."))
    for position in found:
        grid, labels = grid.using(position, "groups to add"), cells[position].codes
        if varies_within(combined(series[kept]), labels[kept]):
            texts = [cells[position].texts[code] for code in pd.unique(labels[kept])]
            notes.append(_before_adding(grid, position, texts, roles))
            codes = combined(codes, labels)
            others = [cells[other].codes for other in (*roles.by, *found) if other != position]
            if sums := _subtotals(grid, position, labels[kept], combined(slots, *others)[kept], counts.at(kept)):
                names = listed(repr(cells[position].texts[code]) for code in sums)
                text = f"{grid.naming(position)}: the rows of {names} equal sums of others, and were left out."
                notes.append(warning(f"{text} If they are groups of their own, name all the groups with --where."))
                grid = grid.claiming(rows[kept & np.isin(labels, sums)], _SUBTOTAL)
                kept &= ~np.isin(labels, sums)
    return Strata(grid.noting(*notes), kept, codes, has_repeats)


def _banded(grid: Grid) -> Iterator[tuple[int, int]]:
    """Yield the positions of each column of bands, and of its numbers."""
    for band in found_headers(grid, grid.reading.bands):
        yield band, grid.headers.index(before_bands(grid.headers[band]))


def _subtotals(grid: Grid, position: int, labels: np.ndarray, slots: np.ndarray, counts: Values) -> list[int]:
    """Return the labels of a column of --sum that stand for several others. Those that --where names are the user's."""
    is_named = position in found_headers(grid, grid.reading.where)
    if is_named or position not in found_headers(grid, grid.reading.sum) or count_of(labels) > _MOST_AREAS:
        return []
    slots = combined(slots)
    matrices = np.full((2, count_of(labels), count_of(slots), counts.least.shape[1]), np.nan)
    matrices[0, labels, slots], matrices[1, labels, slots] = counts.least, 0 if counts.widths is None else counts.widths
    return subtotals_among(*matrices.reshape(2, count_of(labels), -1))


class _Cells(dict[int, Coded]):
    """Some rows of each column that is asked for."""

    def __init__(self, grid: Grid, rows: np.ndarray) -> None:
        self.grid, self.rows = grid, rows

    def __missing__(self, position: int) -> Coded:
        self[position] = labelled(self.grid.column(position).iloc[self.rows])
        return self[position]


def check_alike(grid: Grid, roles: Roles, rows: np.ndarray, series: np.ndarray) -> None:
    """Refuse a series that is of several pathogens or measures, even where their rows never share a date."""
    is_bare = any(words(grid.headers[at]) in ("value", "observation") for m in roles.measures for at in m.columns)
    for position, header in enumerate(map(words, grid.headers)):
        is_pathogen = re.sub(r" (name|type)$", "", header) in vocabulary.PATHOGEN_WORDS - {"condition"}
        if position not in roles.taken and (is_pathogen or (is_bare and header in vocabulary.VARIABLE)):
            cells = labelled(grid.column(position).iloc[rows])
            named = cells.rows_with(not is_missing(text) for text in cells.texts)
            if varies_within(combined(series[named]), cells.codes[named]):
                raise _never_added(grid, position, cells.texts)


def _telling_apart(cells: _Cells, roles: Roles, keys: np.ndarray, values: np.ndarray) -> tuple[list[int], bool]:
    """Return the fewest columns that give repeated rows a key of their own, and whether any rows still share one.

    Those whose headers speak of groups are tried first. Amounts, such as an interval's ends, are no groups.
    """
    grid, repeats = cells.grid, len(keys) - count_of(keys)
    found = found_headers(grid, grid.reading.sum)
    if not repeats:
        return found, False
    are_same = count_of(combined(keys, *np.nan_to_num(values, nan=-1.5).T[:20])) == count_of(keys)
    is_new = any(measure.counting == "new" for measure in roles.measures)
    are_few = repeats <= MOST_CONFLICTS * count_of(keys)
    are_corrections = (are_few and (are_same or not is_new)) or (are_same and not is_new)
    free = [at for at in range(len(grid.headers)) if at not in {*roles.taken, *found} and not _is_an_amount(cells, at)]
    of_groups = vocabulary.OF_GROUPS - (vocabulary.TYPE_WORDS if are_corrections and not are_same else frozenset())
    is_known = {at: has_word(grid.headers[at], of_groups) for at in free}
    has_total = {at: len(cells[at].texts) <= _MOST_GROUPS and any(map(says_all, cells[at].texts)) for at in free}
    keys = combined(keys, *(cells[position].codes for position in found))
    for position in sorted(
        free, key=lambda at: (not (is_known[at] or has_total[at]), not has_total[at], _is_numeric(cells[at].texts))
    ):
        if count_of(keys) == len(keys) or (are_corrections and not is_known[position]):
            continue
        texts = cells[position].texts
        most = _MOST_GROUPS
        if _is_numeric(texts):
            most = 120 if words(grid.headers[position]) in vocabulary.PARTS_OF_PEOPLE else _MOST_CODES
        is_few = len(texts) <= min(most, max(2, len(keys) // 2)) or (is_known[position] and not _is_numeric(texts))
        if is_few and count_of(finer := combined(keys, cells[position].codes)) > count_of(keys):
            found, keys = [*found, position], finer
    return found, count_of(keys) < len(keys)


def _is_numeric(texts: Sequence[str]) -> bool:
    return are_numbers(texts[:50])


def _is_an_amount(cells: _Cells, position: int) -> bool:
    """Return whether a column holds numbers that are measured, and so are no codes of groups."""
    header, texts = cells.grid.headers[position], cells[position].texts[:50]
    if not are_numbers(texts) or has_word(header, vocabulary.OF_GROUPS):
        return False
    has_fractions = any(re.search(r"[.,]\d*[1-9]", text) for text in texts)
    return has_fractions or why_no_counts(header) not in (None, "a code") or quantity_of(header) is not None


def _rows_for_all(
    cells: _Cells,
    position: int,
    kept: np.ndarray,
    slots: np.ndarray,
    values: np.ndarray,
    is_apart: bool,
    notes: list[Note],
) -> np.ndarray:
    """Mark the rows whose label stands for all the others: by its words, or because its values are their sum."""
    grid, labels, header = cells.grid, cells[position], cells.grid.headers[position]
    is_said = labels.rows_with(says_all(text) or is_the_nation(text, labels.texts) for text in labels.texts) & kept
    if is_said[kept].all():
        return np.zeros(len(kept), bool)
    if _is_never_added(grid, position, labels.texts) or position in found_headers(grid, grid.reading.where):
        return is_said
    sums = rows_that_sum(labels, kept & ~np.isin(slots, slots[is_said]), slots, np.nansum(values, axis=1))
    if not sums:
        is_asked = position in found_headers(grid, grid.reading.sum) and not is_said.any()
        if is_asked and (largest := outweighing(labels, kept, slots, np.nansum(values, axis=1))):
            text = f"{grid.naming(position)}: {largest!r} is always more than all the others, and was added to them."
            notes.append(warning(f"{text} If it includes them, read it alone with --where."))
        return is_said
    text = f"{grid.naming(position)}: {labels.texts[sums[0]]!r} equals the sum of the other groups"
    if (
        is_said.any()
        or has_word(header, vocabulary.PARTS_OF_PEOPLE)
        or (_may_be_added(grid, position) and not is_apart)
    ):
        notes.append(warning(f"{text}, so it was taken to be them all. If it is not, name the groups with --where."))
        return is_said | (np.isin(labels.codes, sums) & kept)
    if is_apart:
        notes.append(warning(f"{text}. It was kept, but may be them all."))
        return is_said
    alone = Reading(where={header: (labels.texts[sums[0]],)}).flags()
    remedy = f"Read it alone with {alone}, or keep them all apart with --by {quoted(header)}."
    raise Unsettled(f"{text}. {remedy}", Choice(Reading(by=(header,))))


def _may_be_added(grid: Grid, position: int) -> bool:
    is_asked = position in found_headers(grid, grid.reading.sum)
    return is_asked or has_word(grid.headers[position], vocabulary.PARTS_OF_PEOPLE)


def _is_never_added(grid: Grid, position: int, labels: Sequence[str]) -> bool:
    """Return whether a column's labels are pathogens or measures, which are never added.

    A "type" may be of pathogens or of patients, so there the user's word counts.
    """
    header = grid.headers[position]
    measures = vocabulary.MEASURE_WORDS - (vocabulary.TYPE_WORDS if _may_be_added(grid, position) else frozenset())
    pathogens = {word for label in labels for word in words(label).split() if word in vocabulary.PATHOGENS}
    return has_word(header, vocabulary.PATHOGEN_WORDS | measures) or len(pathogens) > 1


def _never_added(grid: Grid, position: int, labels: Sequence[str]) -> Unsettled:
    header, first = grid.headers[position], next(label for label in labels if label)
    if words(header) in ("quantile", "output type id"):
        return Unsettled(f"{grid.name} holds forecasts, and not data. Give it to `epijax backtest` with --hub.")
    return Unsettled(
        f"{grid.naming(position)} has {_shown(labels)}. Different pathogens or measures are never added. "
        f"Choose one, as in --where {quoted(f'{header}={first}')}, or keep them apart with --by {quoted(header)}.",
        Choice(Reading(where={header: (first,)}), f"you want {first}"),
    )


def _shown(labels: Sequence[str]) -> str:
    return listed(map(repr, labels), most=12)


def _before_adding(grid: Grid, position: int, labels: Sequence[str], roles: Roles) -> Note:
    header, measures, has_regions = grid.headers[position], roles.measures, bool(roles.levels)
    if _is_never_added(grid, position, labels):
        raise _never_added(grid, position, labels)
    if not _may_be_added(grid, position) and is_about_time(grid, position):
        raise checks.of_other_times(grid, position)
    choices = (
        f"Choose one with --where {quoted(f'{header}={labels[0]}')}, or keep them apart with --by {quoted(header)}."
    )
    cause, apart = f"{grid.naming(position)} has a row for each of {_shown(labels)}", Choice(Reading(by=(header,)))
    if is_about_place(grid, position) and not has_regions and not _may_be_added(grid, position):
        apart = Choice(Reading({"region": header}))
    if rates := [m.name for m in measures if m.name != POPULATION and not counts_people(m.name, kind_of(m.counting))]:
        raise Unsettled(f"{cause}, and {rates[0]} is a level, which cannot be added up. {choices}", apart)
    if has_word(header, vocabulary.PARTS_OF_PEOPLE) and (pair := overlapping(labels)):
        raise Unsettled(f"{cause}, and {pair[0]!r} overlaps {pair[1]!r}, so they cannot be added up. {choices}", apart)
    if not _may_be_added(grid, position):
        raise Unsettled(
            f"{cause}. {choices} If they are regions, add --column {quoted(f'region={header}')}. "
            f"If no case is in two of them, --sum {quoted(header)} adds them up.",
            apart,
        )
    text = f"{grid.naming(position)}: its {len(labels):,} groups were added up."
    if has_word(header, vocabulary.VINTAGE_WORDS):
        return warning(f"{text} If they are versions of the same counts, that is too much: leave out --sum.")
    return Note(text)
