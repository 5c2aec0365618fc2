"""The likeliest columns for the time or the series of a table in which those were not recognised."""

from dataclasses import replace

import numpy as np

from epijax._errors import InputError
from epijax._wording import listed
from epijax.data.advice.profile import numbers_under
from epijax.data.cases import line_list
from epijax.data.columns import vocabulary
from epijax.data.columns.contents import why_no_counts
from epijax.data.columns.data_rows import data_rows
from epijax.data.columns.headers import has_word, noun_of, words
from epijax.data.columns.measures import own_name, seeming
from epijax.data.columns.roles import Roles, free_columns, recognise
from epijax.data.formats.numbers import are_numbers
from epijax.data.reading import Choice, Reading, Unsettled
from epijax.data.request import Request
from epijax.data.schema import Grid
from epijax.data.series import CASES, DEATHS, POPULATION, Counting, named_by
from epijax.data.tables import parts_of, read_parts
from epijax.data.time.dates import looks_like_date
from epijax.data.time.periods import dated_headers
from epijax.data.time.time_columns import unit_named

_OF_CASES = frozenset(vocabulary.NOUNS[CASES]) | vocabulary.PATHOGENS | vocabulary.EVENT_WORDS
_OF_CASES |= {"inc", "notified", "notificados", "reported", "observed", "ili", "ilitotal", "ari", "sari"}
_OF_WASTEWATER = frozenset({"viruslast", "concentration", "conc", "load"})
_MEANINGS = {
    "new": "counts the events in each row's period",
    "total": "is a running total",
    "level": "is a level, such as beds, a rate or a concentration",
}
_OF_THE_PERIOD = ("current week", "this week", "current month")
_OF_UNITS = frozenset(
    {"measure", "metric", "unit", "units", "scale", "medida", "escala", "mesure", "unidad", "einheit"}
)
_MOST_GROUP_COLUMNS, _MOST_CANDIDATES, _VALUES_SHOWN, _MOST_UNITS = 5, 12, 4, 3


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
    grid = data_rows(grid, roles)
    numeric = {at: found for at in free_columns(grid, roles.taken) if (found := numbers_under(grid, at)) is not None}
    if roles.time is None:
        counters = [at for at, values in numeric.items() if len(values) > 2 and (np.diff(values) == 1).all()]
        headers = [
            grid.headers[at] for at in counters if grid.headers[at] and not line_list.is_personal(grid.headers[at])
        ]
        choices = [Choice(Reading({unit: h}), f"{h!r} counts {unit}s") for h in headers[:1] for unit in ("day", "week")]
        if headers and looks_like_date(grid.coded(grid.headers.index(headers[0])).texts[0]):
            choices = [Choice(Reading({"date": headers[0]}), f"{headers[0]!r} has Excel's serial dates")]
        return Unsettled(
            f"{grid.name}: no date column was recognised. Name it with --column date=HEADER, or numbered time with "
            "--column day=HEADER, week=HEADER or year=HEADER.",
            *choices,
        )
    return _about_measures(grid, roles) or _about_series(grid, numeric)


def _about_measures(grid: Grid, roles: Roles) -> Unsettled | None:
    """Ask which unit is wanted, if a column tells counts from rates. That is first: it decides how a column is read."""
    for position in free_columns(grid, roles.taken):
        header = grid.headers[position]
        if not has_word(header, _OF_UNITS):
            continue
        labels = [text for text in grid.coded(position).texts if text]
        if 1 < len(labels) <= _MOST_UNITS and not are_numbers(labels):
            return Unsettled(
                f"{grid.naming(position)} has {listed(map(repr, labels))}. Choose one with --where.",
                *(Choice(Reading(where={header: (label,)}), f"you want {label}") for label in labels),
            )
    return None


def _about_series(grid: Grid, numeric: dict[int, np.ndarray]) -> Unsettled:
    """Ask which column is the series. A command is offered only if one header fits counts better than any other."""
    cause = (
        f"{grid.name}: no column of counts was recognised. Name one with --column KEY=HEADER. KEY is new_NAME for "
        "events in each row's period, total_NAME for their running total, or level_NAME for beds, a rate or a "
        "concentration. The built-in studies know cases by the NAME confirmed."
    )
    usable = [at for at in numeric if _may_be_a_series(grid.headers[at])]
    is_counted = any(words(grid.headers[at]) in vocabulary.VALUE or seeming(grid.headers[at]) for at in usable)
    has_figures = any(why_no_counts(grid.headers[at]) not in (None, "a code") for at in numeric)
    is_of_people = line_list.seems_one(grid) or (not is_counted and _has_single_ages(grid, numeric))
    if is_of_people or not (usable or has_figures):
        return Unsettled(cause, Choice(Reading(line_list=True), "each row is one case"))
    support = {at: _support(grid.headers[at], numeric[at], len(grid.cells)) for at in usable}
    best = [at for at in usable if support[at] == max(support.values())]
    if len(usable) == 1 or (len(best) == 1 and any(support[best[0]][:-1])):
        return Unsettled(cause, *_choices_for(grid, best[0], numeric[best[0]]))
    if not usable:
        return Unsettled(f"{cause} Its columns of numbers all seem to be something else.")
    lines = [f"{cause} The headers do not tell which of these it is:"]
    for position in sorted(usable, key=support.__getitem__, reverse=True)[:_MOST_CANDIDATES]:
        first = ", ".join(f"{value:.10g}" for value in numeric[position][:_VALUES_SHOWN])
        lines.append(f"  {grid.headers[position]!r}, which begins {first}")
    return Unsettled("\n".join(lines))


def _may_be_a_series(header: str) -> bool:
    is_time = unit_named(header.replace("season", "")) is not None and words(header) not in _OF_THE_PERIOD
    return bool(header) and not (is_time or has_word(header, vocabulary.PERSONAL_WORDS) or why_no_counts(header))


def _support(header: str, values: np.ndarray, rows: int) -> tuple[bool, ...]:
    """Return the grounds for taking a column as the series, from the strongest to merely being filled."""
    is_filled = bool(np.ptp(values)) and 2 * len(values) > rows
    is_level = seeming(header) == "level" or bool(np.any(values % 1))
    is_of_events = has_word(header, _OF_CASES) or words(header) in _OF_THE_PERIOD
    return (
        words(header) in vocabulary.VALUE and words(header) != "n",
        has_word(header, _OF_WASTEWATER),
        is_filled and is_of_events and not is_level,
        is_filled and noun_of(header)[1] == "new" and not is_level,
        is_filled and is_of_events,
        is_filled,
    )


def _choices_for(grid: Grid, position: int, values: np.ndarray) -> list[Choice]:
    header = grid.headers[position]
    name, stem = own_name(header), grid.name.partition(".")[0]
    if noun_of(header)[0] in vocabulary.VALUE:  # the file's name may say more
        known = vocabulary.EVENT_WORDS | vocabulary.LEVEL_WORDS
        name = next((word for word in words(stem).split()[::-1] if word in known and word.isalpha()), "count")
    counting: Counting = "level"
    if "level" not in (seeming(header), seeming(name)) and not np.any(values % 1):
        counting = _as_events(grid, header)
    countings = ("new", "total") if counting == "unknown" else (counting,)
    return [Choice(Reading({f"{how}_{name}": header}), f"{header!r} {_MEANINGS[how]}") for how in countings]


def _has_single_ages(grid: Grid, numeric: dict[int, np.ndarray]) -> bool:
    return any(
        words(grid.headers[at]) in vocabulary.PARTS_OF_PEOPLE and values.max() > 30 for at, values in numeric.items()
    )


def _as_events(grid: Grid, header: str) -> Counting:
    """Return how the reader itself would judge an unmarked column, with any groups kept apart."""
    reading = grid.reading.joined(Reading({CASES: header}))
    for _ in range(_MOST_GROUP_COLUMNS):
        try:
            return read_parts([replace(grid, reading=reading)], Request(only=[CASES, POPULATION])).counting[CASES]
        except Unsettled as error:
            if not error.choices or any(map(named_by, error.choices[0].reading.columns)):
                break
            more = error.choices[0].reading
            reading = reading.joined(replace(more, by=(*more.by, *more.where), where={}))
        except InputError:
            break
    return "unknown"
