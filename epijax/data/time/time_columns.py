"""Which columns of a table give its rows' time. A header proposes, and the cells must bear it out."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from epijax._errors import InputError
from epijax._time import DAY
from epijax.data.columns import vocabulary
from epijax.data.columns.headers import TIME_WORDS, first_of, has_word, words
from epijax.data.formats.cells import is_missing, sample, text_of
from epijax.data.schema import Grid
from epijax.data.time.dates import month_number, parse_dates, tidied
from epijax.data.time.periods import SPELLINGS, form_of
from epijax.data.time.weeks import system_named

_ROWS_SHOWING = 8
_PLAIN_NUMBER = re.compile(r"\d+([.,]\d+)?(,\d+)?([eE][-+]?\d+)?")
_ROWS_TILING = 2000
_MOST_IN_UNIT = {"day": 31, "month": 12, "year": 2200}
DATED = ("date", "span", *(form for form in SPELLINGS if form != "year"))


@dataclass(frozen=True)
class TimeColumns:
    positions: Mapping[str, int]  # by the keys of --column: `date` holds any way of writing time
    rivals: tuple[int, ...] = ()  # other columns of dates, which might have served as well

    @property
    def date(self) -> int | None:
        return self.positions.get("date")


def usual_form(texts: list[str]) -> str | None:
    """Return the commonest form of time among the texts. On a tie, a form goes before none."""
    counts = Counter(map(form_of, texts))
    return max(counts, key=lambda form: (counts[form], form is not None)) if texts else None


def edge_named(header: str) -> str | None:
    """Return "start" or "end" if a header names that edge of a period. "Fecha de inicio de síntomas" does not."""
    if has_word(header, vocabulary.ONSET_WORDS):
        return None
    if has_word(header, vocabulary.START_WORDS) or words(header) == "week of":
        return "start"
    return "end" if has_word(header, vocabulary.END_WORDS) else None


def unit_named(header: str) -> str | None:
    """Return the unit of a header such as "MMWR week" or "day_number", which says nothing else."""
    meant = {word for word in words(header).split() if len(word) > 1} - vocabulary.UNIT_QUALIFIERS
    units = [unit for unit, names in vocabulary.UNIT_WORDS.items() if meant & names]
    return units[0] if units and meant <= TIME_WORDS else None


def forms_in(grid: Grid, free: Mapping[int, str]) -> dict[int, str | None]:
    """Return the form of time that each of the `free` columns holds, or None.

    Plain numbers may pass for dates or weeks, so they count as such only under a header that speaks of time.
    """
    forms = {}
    top = {position: list(map(text_of, grid.column(position).iloc[:_ROWS_SHOWING].tolist())) for position in free}
    for position, header in free.items():
        is_named = has_word(header, TIME_WORDS | vocabulary.ONSET_WORDS) or header in ("", *vocabulary.COUNTER)
        is_named |= header in ("start", "end") or header.startswith("date")
        is_named &= not has_word(header, vocabulary.NO_COUNTS["of an earlier period"])  # "Previous 52 week Max"
        texts = [text for text in top[position] if not is_missing(text)]
        if is_named:  # one year must not be outnumbered by a few footnotes, so its first repeats count too
            rows = map(text_of, grid.column(position).iloc[_ROWS_SHOWING : _ROWS_SHOWING**2 : _ROWS_SHOWING].tolist())
            texts = [*sample(grid.column(position)), *filter(form_of, (*texts, *rows))]
        is_numeric = any(map(_PLAIN_NUMBER.fullmatch, texts))
        forms[position] = usual_form(texts) if is_named or not is_numeric else None
        if (
            forms[position] == "week or month"
            and unit_named(header) in (None, "year")
            and all(map(_is_a_season, texts))
        ):
            forms[position] = "season"
    return forms


def _is_a_season(text: str) -> bool:
    match = re.fullmatch(r"(\d{4}) ?[-/] ?(\d\d)", text)
    return match is not None and (int(match[1]) + 1) % 100 == int(match[2])


def time_columns(grid: Grid, given: Mapping[str, int], free: Mapping[int, str]) -> TimeColumns | None:
    """Return the columns that give the rows' time, if any do. `given` are those that the user named."""
    if given.keys() & {"date", "start", "end"}:
        edges = _edges(grid, free, forms_in(grid, free)) if given.keys() == {"start"} else {}
        return TimeColumns({**edges, **given})
    forms = forms_in(grid, free)
    parts = _with_short_names(grid, free, _parts(grid, free, forms), given)
    if given:
        larger = {"day": ("year", "month"), "week": ("year",), "month": ("year",), "year": ()}
        return TimeColumns({key: parts[key] for unit in given for key in larger[unit] if key in parts} | dict(given))
    choices = list(_choices(free, forms, parts, _edges(grid, free, forms)))
    if grid.reading.weeks:  # they are asked for, so they go before a date
        weekly = [position for position, form in forms.items() if form in ("week", "week or month")]
        choices.sort(key=lambda choice: "week" not in choice.positions and choice.date not in weekly)
    return next(iter(choices), None)


def _edges(grid: Grid, free: Mapping[int, str], forms: Mapping[int, str | None]) -> dict[str, int]:
    found: dict[str, int] = {}
    for position, header in free.items():
        is_numbered = header in ("start", "end") and forms[position] == "number"  # as in the long table
        if (edge := edge_named(header)) and (forms[position] == "date" or is_numbered):
            found.setdefault(edge, position)
    dated = {position: header for position, header in free.items() if forms[position] == "date"}
    if len(found) < 2 and len(dated) > 1 and (pair := _paired_by_name(dated) or _paired_by_dates(grid, dated)):
        return dict(zip(("start", "end"), pair, strict=True))
    return found


def _paired_by_name(dated: Mapping[int, str]) -> tuple[int, int] | None:
    """Return two columns whose headers are the same but for a pair of words, such as `date_from` and `date_to`."""
    joined = {header.replace(" ", ""): position for position, header in dated.items()}
    for header, position in joined.items():
        for first, last in vocabulary.EDGE_PAIRS:
            others = [last + header.removeprefix(first)] if header.startswith(first) else []
            others += [header.removesuffix(first) + last] if header.endswith(first) else []
            if found := [joined[other] for other in others if other in joined]:
                return position, found[0]
    return None


def _paired_by_dates(grid: Grid, dated: Mapping[int, str]) -> tuple[int, int] | None:
    """Return the columns of start and end, under any names, if each period begins on the day after another ends."""
    is_of_a_version = any(has_word(header, vocabulary.OF_A_VERSION) for header in dated.values())
    if len(dated) != 2 or grid.reading.line_list or is_of_a_version:
        return None
    with suppress(InputError):
        days = {at: parse_dates(grid.column(at).iloc[:_ROWS_TILING], "", grid)[0] for at in dated}
        for first, last in (tuple(dated), tuple(dated)[::-1]):
            is_known = ~np.isnat(days[first]) & ~np.isnat(days[last])
            starts, ends = np.unique(np.stack([days[first], days[last]])[:, is_known], axis=1)
            if len(starts) > 2 and (ends > starts).all() and np.mean(ends[:-1] + DAY == starts[1:]) >= 0.8:
                return first, last
    return None


def _with_short_names(
    grid: Grid, free: Mapping[int, str], parts: Mapping[str, int], given: Mapping[str, int]
) -> Mapping[str, int]:
    """Add headers such as `d`, `mon` and `yy` to a date's parts, if that makes three and their cells fit."""
    found = {**parts, **given}
    for unit, names in vocabulary.SHORT_UNITS.items():
        for position in (at for at, header in free.items() if header in names and unit not in found):
            texts = list(map(tidied, sample(grid.column(position))))
            fits = [
                (t.isdecimal() and int(t) <= _MOST_IN_UNIT[unit]) or (unit == "month" and month_number(t))
                for t in texts
            ]
            if 2 * sum(map(bool, fits)) >= len(fits) > 0:
                found[unit] = position
    return found if found.keys() >= _MOST_IN_UNIT.keys() else parts


def _parts(grid: Grid, free: Mapping[int, str], forms: Mapping[int, str | None]) -> dict[str, int]:
    """Return the columns of year, month, week and day numbers.

    Of ISO's and MMWR's side by side, all are of one system.
    """
    units = {position: unit for position, header in free.items() if (unit := unit_named(header))}
    units = {at: unit for at, unit in units.items() if forms[at] in ("number", "year", "no year")}
    if first_of(free, ("date",)) is not None:  # beside a date, CDC's "Current week" is that week's count
        units = {at: unit for at, unit in units.items() if free[at] != "current week"}
    week = min((at for at in units if units[at] == "week"), default=None)
    system = grid.reading.weeks or (None if week is None else system_named(free[week]))
    ranked = sorted(units, key=lambda at: (system is not None and system_named(free[at]) == system, -at))
    parts = {units[position]: position for position in ranked}
    season = next((at for at in forms if forms[at] == "season"), first_of(free, vocabulary.SEASON))
    if "year" not in parts and "week" in parts and season is not None:
        parts["year"] = season
    return parts


def _choices(
    free: Mapping[int, str], forms: Mapping[int, str | None], parts: Mapping[str, int], edges: Mapping[str, int]
) -> Iterator[TimeColumns]:
    """Yield the sets of columns that may give the time, from the surest to the least sure."""
    dated = {position: header for position, header in free.items() if forms[position] in DATED}
    named = first_of(dated, vocabulary.DATE)
    is_a_day = named is not None and forms[named] == "date"
    if named is not None and is_a_day and (named not in edges.values() or len(edges) < 2):
        others = [at for at, header in dated.items() if at != named and forms[at] == "date"]
        rivals = [at for at in others if not has_word(free[at], vocabulary.NOT_A_ROWS_TIME | vocabulary.VINTAGE_WORDS)]
        yield TimeColumns({"date": named}, tuple(rivals) if has_word(free[named], vocabulary.REPORT_WORDS) else ())
    if len(edges) == 2:
        yield TimeColumns(edges)
    if parts.keys() >= {"year", "month", "day"}:
        yield TimeColumns({unit: parts[unit] for unit in ("year", "month", "day")})
    if named is not None and forms[named] != "week or month":  # which leaves the system of weeks open
        yield TimeColumns({"date": named})
    yield from (TimeColumns({"date": position}) for position in (*edges.values(), named) if position is not None)
    # The day on which a file was extracted is no row's time, and a season says less than its weeks.
    others = [
        position
        for position, header in dated.items()
        if not has_word(header, vocabulary.NOT_A_ROWS_TIME) and (has_word(header, TIME_WORDS) or "week" not in parts)
    ]
    for position in sorted(others, key=lambda at: (not has_word(free[at], TIME_WORDS), forms[at] != "date")):
        yield TimeColumns(
            {"date": position},
            tuple(at for at in others if at != position and forms[at] == forms[position] == "date"),
        )
    for units in (("year", "week"), ("year", "month"), ("month", "day"), ("day",), ("week",), ("month",), ("year",)):
        if parts.keys() >= set(units):
            yield TimeColumns({unit: parts[unit] for unit in units})
    # What is left has no year, or is not time at all: reading it says which.
    yearless = [at for at, header in free.items() if forms[at] == "no year" and has_word(header, TIME_WORDS)]
    last = first_of(free, (*vocabulary.DATE, *vocabulary.COUNTER))
    yield from (TimeColumns({"date": position}) for position in (*yearless, last) if position is not None)
