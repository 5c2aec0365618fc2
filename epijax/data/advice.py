"""The one message for a table that cannot be read: its faults, what its columns seem to be, and a command.

The command is tried before it is offered. Where a choice could change a count and nothing favours one side, it is left
to the user.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from epijax._errors import InputError
from epijax._wording import number
from epijax.data import line_list, vocabulary
from epijax.data.cells import coded, is_missing, sample
from epijax.data.headers import TIME_WORDS, has_word, noun_of, words
from epijax.data.measures import own_name, seeming
from epijax.data.numbers import parse_numbers
from epijax.data.periods import dated_headers
from epijax.data.reading import Reading, Unsettled, quoted
from epijax.data.roles import Roles, free_columns, recognise
from epijax.data.schema import Grid
from epijax.data.series import CASES, POPULATION
from epijax.data.tables import Request, UnrecognisedError, parts_of, read_parts
from epijax.data.time_columns import forms_in

_MOST_STEPS, _MOST_COLUMNS, _MOST_LABELS = 8, 40, 6
_FORMS = {
    "date": "dates",
    "span": "spans of dates",
    "week": "weeks",
    "month": "months",
    "quarter": "quarters",
    "week or month": "weeks or months",
    "no year": "dates with no year",
}
_NO_SERIES = (
    vocabulary.PERSONAL_WORDS | TIME_WORDS | {"code", "fips", "lat", "long", "lon", "age", "horizon", "geocode"}
)


def explained(grid: Grid, request: Request, error: InputError, origin: str | None) -> InputError:
    """`origin` is the file as the user gave it, or None for a DataFrame."""
    if grid.cells.empty:
        return error
    causes, reading, fault = [], grid.reading, error
    for _ in range(_MOST_STEPS):
        if isinstance(fault, UnrecognisedError):
            fault = _proposal(replace(grid, reading=reading), request)
        causes.append(str(fault))
        if not isinstance(fault, Unsettled) or fault.likeliest is None:
            break
        reading = _with(reading, fault.likeliest)
        try:
            read_parts(parts_of(replace(grid, reading=reading), request), request)
        except InputError as further:
            fault = further
        else:
            return InputError(
                "\n".join(
                    [*dict.fromkeys(causes), *_columns(grid), "This reads it:", _command(origin, reading, request)]
                )
            )
    rest = ["Once that is settled, this reads it with your choice added:", _command(origin, reading, request)]
    return InputError("\n".join([*dict.fromkeys(causes), *_columns(grid), *rest * (reading != grid.reading)]))


def _with(reading: Reading, more: Reading) -> Reading:
    """A header that is named anew loses its earlier key."""
    kept = {key: header for key, header in reading.columns.items() if header not in more.columns.values()}
    return replace(reading, columns=kept).joined(more)


def _command(origin: str | None, reading: Reading, request: Request) -> str:
    if origin is None:
        given = {name: value for name, value in vars(reading).items() if value}
        given |= {"region": list(request.regions)} if request.regions else {}
        return f"  epijax.read(table, {', '.join(f'{name}={value!r}' for name, value in given.items())})"
    regions = "".join(f" --region {quoted(region)}" for region in request.regions)
    return f"  epijax data {quoted(origin)} {reading.flags()}{regions}"


def _proposal(grid: Grid, request: Request) -> Unsettled:
    """For a table whose time or series were not recognised."""
    grid = parts_of(grid, request)[0]
    roles, is_wide = recognise(grid, request.wanted), len(dated_headers(grid.headers)) > 0
    has_series = any(measure.name != POPULATION for measure in roles.measures)
    if roles.time is None and is_wide:
        return Unsettled(
            f"{grid.name} has a column for each date, but its name does not say what it counts. Say so with "
            f"--column {quoted(f'confirmed={grid.name}')}, or with deaths, new_NAME, total_NAME or level_NAME."
        )
    causes = []
    if roles.time is None:
        causes.append(
            "no date column was recognised. Name it with --column date=HEADER, or numbered time with "
            "--column day=HEADER or week=HEADER"
        )
    if not has_series:
        causes.append(
            "no column of counts was recognised. Name one with --column new_NAME=HEADER for events in each row's "
            "period, total_NAME for their running total, or level_NAME for beds, a rate or a concentration. The "
            "built-in studies read cases by the name confirmed. If each row is one case, add --line-list"
        )
    message = " ".join(f"{grid.name}: {cause}." for cause in causes)
    if roles.time is None:
        counter = next((at for at in free_columns(grid, roles.taken) if _counts_up(grid, at)), None)
        return Unsettled(message, None if counter is None else Reading({"date": grid.headers[counter]}))
    if series := _likeliest_series(grid, roles):
        return Unsettled(message, Reading(dict([series])))
    has_numbers = any(
        _numbers(grid, at) is not None and not has_word(grid.headers[at], _NO_SERIES)
        for at in free_columns(grid, roles.taken)
    )
    return Unsettled(message, Reading(line_list=True) if line_list.seems_one(grid) or not has_numbers else None)


def _numbers(grid: Grid, position: int) -> np.ndarray | None:
    """Those of a column that has numbers and nothing else. Codes such as 01 are none."""
    texts = sample(grid.column(position))
    if texts and all(re.match(r"[-+.\d]", text) and not re.fullmatch(r"0\d+", text) for text in texts):
        with suppress(InputError):
            values = parse_numbers(grid.cells.iloc[:, [position]], "", grid, is_count=False)[0][:, 0]
            return values[~np.isnan(values)]
    return None


def _counts_up(grid: Grid, position: int) -> bool:
    values = _numbers(grid, position)
    return (
        values is not None and len(values) > 2 and bool((np.diff(values) == 1).all()) and bool(grid.headers[position])
    )


def _likeliest_series(grid: Grid, roles: Roles) -> tuple[str, str] | None:
    """A key of --column and its header."""
    found = {at: values for at in free_columns(grid, roles.taken) if (values := _numbers(grid, at)) is not None}
    usable = [
        at
        for at, values in found.items()
        if np.ptp(values) and grid.headers[at] and not has_word(grid.headers[at], _NO_SERIES)
    ]
    if not usable or line_list.seems_one(grid):
        return None
    of_cases = frozenset(vocabulary.NOUNS[CASES]) | vocabulary.PATHOGENS | vocabulary.EVENT_WORDS

    def rank(position: int) -> tuple[bool, ...]:
        header = grid.headers[position]
        is_bare = words(header) in (*vocabulary.VALUE[:3], *vocabulary.VALUE[6:])
        is_whole, is_level = not np.any(found[position] % 1), seeming(header) == "level"
        is_filled = 2 * len(found[position]) > len(grid.cells)
        return (
            is_bare,
            has_word(header, of_cases) and not is_level,
            has_word(header, frozenset({"viruslast", "concentration", "load"})),
            is_filled,
            is_whole and not is_level,
        )

    header, values = grid.headers[position := max(usable, key=rank)], found[position]
    counting = seeming(header) or seeming(grid.name.partition(".")[0].replace("new", ""))
    name = (
        own_name(header)
        if noun_of(header)[0] not in vocabulary.VALUE
        else next(
            (
                word
                for word in words(grid.name).split()[::-1]
                if word in vocabulary.EVENT_WORDS | vocabulary.LEVEL_WORDS and word.isalpha()
            ),
            "count",
        )
    )
    if counting == "level" or np.any(values % 1):
        return f"level_{name}", header
    return f"{'new' if _falls(grid, position, name) else 'total'}_{name}", header


def _falls(grid: Grid, position: int, name: str) -> bool:
    """Whether a column holds new counts, as the reader itself judges an unmarked one, whatever its groups."""
    reading, request = grid.reading.joined(Reading({CASES: grid.headers[position]})), Request(only=[CASES])
    for _ in range(_MOST_STEPS):
        try:
            notes = [
                note.text
                for panel in read_parts([replace(grid, reading=reading)], request).panels
                for note in panel.notes
            ]
            return any("as new counts" in text for text in notes)
        except Unsettled as error:
            if error.likeliest is None:
                break
            reading = _with(
                reading, replace(error.likeliest, by=(*error.likeliest.by, *error.likeliest.where), where={})
            )
        except InputError:
            break
    return True


def _columns(grid: Grid) -> Iterator[str]:
    dated = dated_headers(grid.headers)
    others = [position for position in range(len(grid.headers)) if position not in dated]
    is_private = grid.reading.line_list or line_list.seems_one(grid)
    roles = Roles(None, None, (), ())
    with suppress(InputError):
        roles = recognise(grid)
    forms = forms_in(grid, {position: words(grid.headers[position]) for position in others[:_MOST_COLUMNS]})
    rows = [
        (grid.headers[at][:30] or "(no header)", _seems(grid, at, form, roles, is_private))
        for at, form in forms.items()
    ]
    rows += [("...", f"and {len(others) - _MOST_COLUMNS:,} more")] * (len(others) > _MOST_COLUMNS)
    rows += [(f"{grid.headers[dated[0]]} to {grid.headers[dated[-1]]}", "a column for each date")] if dated else []
    yield "Its columns seem to be:"
    yield from (f"  {header:{max(len(header) for header, _ in rows)}}  {seems}" for header, seems in rows)


def _seems(grid: Grid, position: int, form: str | None, roles: Roles, is_private: bool) -> str:
    role = "the time: " * bool(roles.time and position in roles.time.positions.values())
    role += "the region: " * (position in roles.levels)
    role += "".join(f"{m.name}: " for m in roles.measures if position in m.columns and not is_private)
    if not (texts := [text for text in coded(grid.column(position)).texts if not is_missing(text)]):
        return "empty"
    if form in _FORMS:
        return role + _FORMS[form] + f", such as {texts[0][:30]}" * (not is_private)
    if (values := _numbers(grid, position)) is not None:
        kind = "numbers with fractions" if np.any(values % 1) else "whole numbers"
        return role + kind + f" from {number(values.min(), 4)} to {number(values.max(), 4)}" * (not is_private)
    if is_private:
        return f"{role}text, with {len(texts):,} different values"
    more = f" and {len(texts) - _MOST_LABELS:,} more" * (len(texts) > _MOST_LABELS)
    return (role or "labels: ") + ", ".join(text[:30] for text in texts[:_MOST_LABELS]) + more
