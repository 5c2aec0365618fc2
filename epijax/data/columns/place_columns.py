"""A table with a column for each place, and perhaps one for their total, turned into a long one."""

import difflib
import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epijax._errors import InputError, suggest
from epijax._wording import listed
from epijax.data.columns import vocabulary
from epijax.data.columns.contents import holds_numbers, is_about_time, why_no_counts
from epijax.data.columns.headers import REGION_HEADERS, TIME_WORDS, found_headers, has_word, quantity_of, words
from epijax.data.columns.measures import is_about, quantities_in_name
from epijax.data.columns.melting import REGION, melted
from epijax.data.columns.roles import Roles, free_columns, given_columns, recognise
from epijax.data.formats.numbers import parse_counts
from epijax.data.places import names
from epijax.data.reading import Reading, quoted
from epijax.data.request import Request
from epijax.data.schema import Grid, Note, Place, warning
from epijax.data.series import CASES, KNOWN, POPULATION, QUANTITIES, ROLE_KEYS, named_by

_NEAR = 0.02  # a total may hold a few whose place is unknown
_ROWS_JUDGED, _LEAST_ROWS = 400, 3
_MISSPELT = 0.8  # difflib's ratio
_NO_PLACE = TIME_WORDS | vocabulary.PATHOGENS | vocabulary.EVENT_WORDS | vocabulary.LEVEL_WORDS
_NO_PLACE |= vocabulary.KINDS_OF_CASE - {"unknown", "other"}
_MARKERS_IN_A_NAME = ("new", "daily", "weekly", "total", "cumulative")


class _Columns(NamedTuple):
    """The columns that hold numbers: those of places, that of their total, and the rest."""

    places: list[int]
    total: int | None
    others: list[int]


def with_places_in_rows(grid: Grid, request: Request) -> Grid:
    """Return the grid in long form if its headers are places, and else as it is.

    They are places if one was asked for, if a column is their sum, or if the file's name gives the series.
    """
    if REGION_HEADERS.intersection(map(words, grid.headers)):
        return grid
    roles = recognise(grid, request.wanted)
    named = [words(grid.headers[at]) for each in roles.measures if each.name != POPULATION for at in each.columns]
    has_one_date = words(grid.headers[0]) in vocabulary.DATE and roles.time and len(roles.time.positions) == 1
    if request.regions or has_one_date:  # or else a column called Total is the series
        named = [header for header in named if header not in vocabulary.SUMS]
    has_series = bool(named or given_columns(grid).keys() - set(ROLE_KEYS))
    if roles.levels or roles.time is None or (has_series and not request.regions):
        return grid
    asked = {region: _column_of(grid, region) for region in request.regions}
    columns = _numeric_columns(grid, roles, asked.values())
    asked = {region: at if at in (*columns.places, columns.total) else None for region, at in asked.items()}
    if has_series:
        return _for_named_series(grid, roles, columns, asked)
    subject = quantities_in_name(grid)
    are_names = all(_is_written_as_a_name(grid.headers[at]) for at in columns.places)
    has_other_series = not all(are_names and why_no_counts(grid.headers[at]) for at in columns.others)
    is_plain = len(subject) == 1 and not has_other_series and not grid.reading.chooses_rows
    are_known = 2 * sum(names.is_a_place(grid.headers[at]) for at in columns.places) > len(columns.places)
    is_asked = any(at is not None for at in asked.values())
    is_summed = columns.total is not None and are_names
    if not (is_asked or (len(columns.places) > 1 and (is_plain or are_known or is_summed))):
        return grid
    name = _series_of(grid, columns.total)
    markers = [word for word in words(grid.name).split() if word in _MARKERS_IN_A_NAME]
    markers = [word for word in markers if word != "total" or columns.total is None]
    stated = _keys_of_the_file(grid)
    long = _long(grid, columns, asked, " ".join([*markers, name or CASES]), stated)
    text = f"{grid.name}: each column was read as a region's {name or CASES}."
    if name is None:
        other = f"If they count something else, add --column {quoted(f'KEY={grid.name}')}"
        return long.noting(warning(f"{text} {other}, and if they are no places, name one with --column KEY=HEADER."))
    if stated or are_known or is_asked or columns.total is not None:
        return long.noting(Note(text))
    return long.noting(warning(f"{text} If they are series of one region, name one with --column new_NAME=HEADER."))


def _column_of(grid: Grid, region: str) -> int | None:
    keys: dict[Place, int] = {
        (key(header),): at for at, header in enumerate(grid.headers) for key in (names.state_key, names.key)
    }
    return next((keys[place] for place in names.places_called(region, keys)), None)


def _is_of_their_kind(region: str, headers: Sequence[str]) -> bool:
    """Return whether a region is a country among countries or a US state among states, and so is not their total."""
    alike = (names.is_a_place(each) and names.is_a_country(each) == names.is_a_country(region) for each in headers)
    return names.is_a_place(region) and 2 * sum(alike) > len(headers)


def _for_named_series(grid: Grid, roles: Roles, columns: _Columns, asked: Mapping[str, int | None]) -> Grid:
    """Return the grid for the regions asked for, where a column already names the series.

    The series is that of all places, or of one. It must not get the name of another.
    """
    measures = [measure for measure in roles.measures if measure.name != POPULATION]
    if not measures:
        return grid
    headers = [grid.headers[at] for at in columns.places]
    of_places = [at for measure in measures for at in measure.columns if at in columns.places]
    for region, position in asked.items():
        is_a_part = difflib.get_close_matches(region, headers, 1, _MISSPELT) or _is_of_their_kind(region, headers)
        if position is None and is_a_part and columns.total is not None:
            raise InputError(f"{grid.name} has no column for {region!r}. {suggest(region, headers)}")
        for at in of_places:
            are_places = names.is_a_place(grid.headers[at]) and names.is_a_place(region)
            if at != position and (position is not None or are_places):
                raise InputError(
                    f"{grid.naming(at)} is of another place than {region!r}. Name that place's own column with "
                    f"--column, or give --region {quoted(grid.headers[at])}."
                )
    if of_places or all(at in (None, columns.total) for at in asked.values()):
        others = [region for region, at in asked.items() if at is None and not names.is_a_country(region)]
        if of_places or columns.total is None or not others or not all(map(_is_written_as_a_name, headers)):
            return grid
        text = f"{grid.naming(columns.total)} is the total of {listed(headers)}, and was taken to be {others[0]!r}."
        return grid.noting(warning(f"{text} If that is one of them, give --region its header."))
    whole = next((each for each in measures if columns.total in each.columns), measures[0])
    if len(measures) > 1 and columns.total not in whole.columns:
        region = next(region for region, at in asked.items() if at is not None)
        raise InputError(
            f"{grid.name} has a column for {region!r} beside {listed(each.name for each in measures)}, and does not "
            f"say which it counts. Say so with --column {quoted(f'KEY={region}')}."
        )
    keys = [key for key, at in given_columns(grid).items() if at in whole.columns and named_by(key)]
    keys = _keys_of_the_file(grid) or keys
    header = f"new {whole.name}" if whole.counting == "new" else whole.name
    if whole.name not in KNOWN:
        keys = keys or [f"{'level' if whole.counting == 'level' else 'new'}_{whole.name}"]
    long = _long(grid, columns._replace(others=[*columns.others, *whole.columns]), asked, header, keys)
    return long.noting(Note(f"{grid.name}: each column was read as a region's {whole.name}."))


def _keys_of_the_file(grid: Grid) -> list[str]:
    """Return the keys of --column KEY=FILE_NAME that say how the series counts."""
    return [
        key for key, header in grid.reading.columns.items() if is_about(grid, key, header) and key not in QUANTITIES
    ]


def _long(grid: Grid, columns: _Columns, asked: Mapping[str, int | None], header: str, keys: Sequence[str]) -> Grid:
    """Return the grid with a row for each place.

    The total is a region only if it is asked for, by its header or as the one country that has no column.
    """
    labels = {at: grid.headers[at] for at in columns.places}
    labels |= {at: region for region, at in asked.items() if at in labels and len(labels[at]) == 2}  # a postal code
    if columns.total is not None:
        grid = grid.using(columns.total, "the total of the places")
        wholes = [r for r, at in asked.items() if at == columns.total or (at is None and names.is_a_country(r))]
        if len(wholes) == 1 and (
            asked[wholes[0]] is not None or not _is_of_their_kind(wholes[0], list(labels.values()))
        ):
            labels[columns.total] = wholes[0]
            text = f"{grid.naming(columns.total)} is the total of all places, and was taken to be {wholes[0]!r}."
            grid = grid.noting(Note(text, is_warning=asked[wholes[0]] is None))
    numeric = {*columns.places, columns.total, *columns.others}
    kept = [at for at in range(len(grid.headers)) if at not in numeric]
    long = melted(grid, kept, REGION, list(labels.values()), {header: list(labels)})
    return replace(long, subject=grid.name, reading=grid.reading.joined(Reading(dict.fromkeys(keys, header))))


def _numeric_columns(grid: Grid, roles: Roles, asked: Collection[int | None]) -> _Columns:
    times = roles.time.positions.values() if roles.time else ()
    free = [at for at in free_columns(grid, {*times, *found_headers(grid, grid.reading.where)}) if at != roles.as_of]
    numeric = [at for at in free if grid.headers[at] and holds_numbers(grid, at) and not is_about_time(grid, at)]
    places = [
        at for at in numeric if _may_be_a_place(grid.headers[at]) or (at in asked and not quantity_of(grid.headers[at]))
    ]
    total = _total_column(grid, numeric, places)
    places = [at for at in places if at != total]
    return _Columns(places, total, [at for at in numeric if at not in (*places, total)])


def _may_be_a_place(header: str) -> bool:
    if names.is_a_place(header):
        return True
    is_a_series = quantity_of(header) or named_by(header) or words(header) in vocabulary.VALUE
    is_other = has_word(header, _NO_PLACE | vocabulary.SUM_WORDS) or header.startswith("NEW_")
    is_a_name = re.fullmatch(r"[A-Z][a-z]+( [A-Z][a-z]+)+|[A-Z]{2}", header)  # as Key West is, and CD
    return not (is_a_series or is_other or (why_no_counts(header) and not is_a_name))


def _is_written_as_a_name(header: str) -> bool:
    return len(header) > 1 and header[0].isalpha() and not header[0].islower()


def _total_column(grid: Grid, numeric: Sequence[int], places: Sequence[int]) -> int | None:
    """Return the column that is the sum of the places, or failing that the one whose header says so."""
    values = {}
    for position in numeric if len(numeric) > 2 else ():
        with suppress(InputError):
            values[position] = parse_counts(grid.cells.iloc[-_ROWS_JUDGED:, [position]], "", grid)[0][:, 0]
    everything = sum(np.nan_to_num(values[at]) for at in places if at in values)
    for position, own in sorted(values.items(), key=lambda each: -np.nansum(each[1])):
        misfit = np.abs(own - everything + (own if position in places else 0))
        is_told = len(set(places) - {position}) > 1 and np.count_nonzero(own > 0) >= _LEAST_ROWS
        # A large place may be near the sum of the rest by chance, but seldom equal to it.
        is_borne_out = is_told and (position not in places or np.median(misfit[own > 0]) < 0.5)
        if is_borne_out and np.nansum(misfit) <= _NEAR * np.nansum(np.abs(own)):
            return position
    return next((at for at in numeric if words(grid.headers[at]) in vocabulary.SUMS), None)


def _series_of(grid: Grid, total: int | None) -> str | None:
    """Return what is counted, by the user's word, the file's name or the header of the total."""
    if len(found := quantities_in_name(grid)) == 1:
        return found[0]
    said = () if total is None else words(grid.headers[total]).split()
    return next((name for name in map(quantity_of, said) if name in KNOWN), None)
