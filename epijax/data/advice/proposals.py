"""For a table whose time or series were not recognised: the columns that are likeliest to be them."""

from dataclasses import replace

import numpy as np

from epijax._errors import InputError
from epijax.data.advice.profile import numbers_in
from epijax.data.cases import line_list
from epijax.data.columns import vocabulary
from epijax.data.columns.headers import has_word, noun_of, words
from epijax.data.columns.measures import own_name, seeming
from epijax.data.columns.roles import free_columns, recognise
from epijax.data.reading import Choice, Reading, Unsettled
from epijax.data.schema import Grid
from epijax.data.series import CASES, DEATHS, POPULATION, Counting
from epijax.data.tables import Request, parts_of, read_parts
from epijax.data.time.periods import dated_headers
from epijax.data.time.time_columns import unit_named

_NO_SERIES = vocabulary.PERSONAL_WORDS | vocabulary.CODE_WORDS
_OF_CASES = frozenset(vocabulary.NOUNS[CASES]) | vocabulary.PATHOGENS | vocabulary.EVENT_WORDS | {"inc"}
_OF_WASTEWATER = frozenset({"viruslast", "concentration", "conc", "load"})
_MEANINGS = {
    "new": "counts the events in each row's period",
    "total": "is a running total",
    "level": "is a level, such as beds, a rate or a concentration",
}
_MOST_GROUP_COLUMNS = 5


def proposal(grid: Grid, request: Request) -> Unsettled:
    grid = parts_of(grid, request)[0]
    roles = recognise(grid, request.wanted)
    if roles.time is None and dated_headers(grid.headers):
        return Unsettled(
            f"{grid.name} has a column for each date, but its name does not say what it counts. Say so with "
            "--column KEY=FILE_NAME, where KEY is confirmed, deaths, new_NAME, total_NAME or level_NAME.",
            *(
                Choice(Reading({name: grid.name}), f"it counts {what}")
                for name, what in ((CASES, "cases"), (DEATHS, "deaths"))
            ),
        )
    numeric = {at: found for at in free_columns(grid, roles.taken) if (found := numbers_in(grid, at)) is not None}
    if roles.time is None:
        counters = [at for at, values in numeric.items() if len(values) > 2 and (np.diff(values) == 1).all()]
        headers = [
            grid.headers[at] for at in counters if grid.headers[at] and not line_list.is_personal(grid.headers[at])
        ]
        return Unsettled(
            f"{grid.name}: no date column was recognised. Name it with --column date=HEADER, or numbered time with "
            "--column day=HEADER, week=HEADER or year=HEADER.",
            *(Choice(Reading({unit: h}), f"{h!r} counts {unit}s") for h in headers[:1] for unit in ("day", "week")),
        )
    return Unsettled(
        f"{grid.name}: no column of counts was recognised. Name one with --column KEY=HEADER. KEY is new_NAME for "
        "events in each row's period, total_NAME for their running total, or level_NAME for beds, a rate or a "
        "concentration. The built-in studies know cases by the NAME confirmed.",
        *_series(grid, numeric),
    )


def _series(grid: Grid, numeric: dict[int, np.ndarray]) -> list[Choice]:
    def is_other(header: str) -> bool:
        return not header or has_word(header, _NO_SERIES) or unit_named(header.replace("season", "")) is not None

    usable = [at for at in numeric if not is_other(grid.headers[at])]
    is_counted = any(words(grid.headers[at]) in vocabulary.VALUE or seeming(grid.headers[at]) for at in usable)
    if not usable or line_list.seems_one(grid) or (not is_counted and _has_single_ages(grid, numeric)):
        return [Choice(Reading(line_list=True), "each row is one case")]

    def rank(position: int) -> tuple[bool, ...]:
        header, values = grid.headers[position], numeric[position]
        is_level = seeming(header) == "level" or bool(np.any(values % 1))
        is_bare = words(header) in vocabulary.VALUE and words(header) != "n"
        is_filled = bool(np.ptp(values)) and 2 * len(values) > len(grid.cells)
        return (
            is_bare,
            has_word(header, _OF_WASTEWATER),
            is_filled,
            has_word(header, _OF_CASES) and not is_level,
            not is_level,
        )

    header = grid.headers[position := max(usable, key=rank)]
    name, stem = own_name(header), grid.name.partition(".")[0]
    if noun_of(header)[0] in vocabulary.VALUE:  # the file's name may say more
        known = vocabulary.EVENT_WORDS | vocabulary.LEVEL_WORDS
        name = next((word for word in words(stem).split()[::-1] if word in known and word.isalpha()), "count")
    counting: Counting = "level"
    if "level" not in (seeming(header), seeming(name)) and not np.any(numeric[position] % 1):
        counting = _as_events(grid, header)
    ways = ("new", "total") if counting == "unknown" else (counting,)
    return [Choice(Reading({f"{way}_{name}": header}), f"{header!r} {_MEANINGS[way]}") for way in ways]


def _has_single_ages(grid: Grid, numeric: dict[int, np.ndarray]) -> bool:
    return any(
        words(grid.headers[at]) in vocabulary.PARTS_OF_PEOPLE and values.max() > 30 for at, values in numeric.items()
    )


def _as_events(grid: Grid, header: str) -> Counting:
    """How the reader itself would judge an unmarked column, with any groups kept apart."""
    reading = grid.reading.joined(Reading({CASES: header}))
    for _ in range(_MOST_GROUP_COLUMNS):
        try:
            return read_parts([replace(grid, reading=reading)], Request(only=[CASES, POPULATION])).counting[CASES]
        except Unsettled as error:
            if not error.choices or error.choices[0].reading.columns:
                break
            more = error.choices[0].reading
            reading = reading.joined(replace(more, by=(*more.by, *more.where), where={}))
        except InputError:
            break
    return "unknown"
