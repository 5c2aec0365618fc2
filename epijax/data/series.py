"""The kinds of series, the names that have a known meaning, and the clean table's column for any series."""

import re
from collections.abc import Iterable
from enum import StrEnum
from typing import Literal, NamedTuple

from epijax._errors import InputError, suggest
from epijax.model.expressions.evaluation import CONSTANTS, FUNCTIONS
from epijax.model.expressions.syntax import NAME


class Kind(StrEnum):
    EVENTS = "events"  # in a period. The clean table holds their running total
    LEVEL = "level"  # never summed over time


class Known(NamedTuple):
    kind: Kind
    words: str
    in_active: int = 0  # its sign in the number of active cases


CASES, DEATHS, RECOVERED, TESTS, ACTIVE = "confirmed", "deaths", "recovered", "tests", "active"
KNOWN = {
    CASES: Known(Kind.EVENTS, "confirmed cases", 1),
    DEATHS: Known(Kind.EVENTS, "deaths", -1),
    RECOVERED: Known(Kind.EVENTS, "recovered cases", -1),
    TESTS: Known(Kind.EVENTS, "tests"),
    ACTIVE: Known(Kind.LEVEL, "active cases"),
    "hospitalized": Known(Kind.LEVEL, "people in hospital"),
    "icu": Known(Kind.LEVEL, "people in intensive care"),
}
POPULATION = "population"
QUANTITIES = (*KNOWN, POPULATION)
TIME_KEYS = ("date", "start", "end", "year", "month", "week", "day")
IMPORTED = "imported"  # of the cases, those infected elsewhere
REPORT_DATE = "report_date"  # of a line list
OTHER_KEYS = (*TIME_KEYS, "region", "as_of", REPORT_DATE)
OUTCOME = "outcome"  # of a line list. Unlike the other keys, it may also name a series or a column of groups
ROLE_KEYS = (*OTHER_KEYS, OUTCOME)  # the keys of --column that are no series
TIME_UNIT = "time_unit"  # the clean table's column that says what its dates count, if they are numbers
NEW, PERIOD = "new_", "period_days_"

Counting = Literal["new", "total", "level", "unknown"]
_PREFIXES: dict[str, Counting] = {NEW: "new", "total_": "total", "level_": "level"}
_RESERVED = {
    "t",
    "total",
    "smooth",
    "first",
    "last",
    "peak",
    "mean",
    "most_people",
    "whole_line_list",
    *FUNCTIONS,
    *CONSTANTS,
}


def kind_of(counting: Counting) -> Kind:
    return Kind.LEVEL if counting == "level" else Kind.EVENTS


def counts_people(name: str, kind: Kind) -> bool:
    """Return whether the series of two groups or regions may be added. Any other level may be a rate."""
    return kind == Kind.EVENTS or name in QUANTITIES


def column_of(name: str, kind: Kind) -> str:
    return name if name in QUANTITIES else f"{'level' if kind == Kind.LEVEL else 'total'}_{name}"


def completeness_of(name: str) -> tuple[str, str]:
    """Return the names of the levels that hold the share of each count that is in so far, and the sd of its log."""
    return f"complete_{name}", f"complete_sd_{name}"


def bounds_of(name: str) -> tuple[str, str]:
    """Return the names of the levels that hold the least and the most that a suppressed count can be."""
    return f"least_{name}", f"most_{name}"


def named_by(key: str) -> tuple[str, Counting] | None:
    """Return the series of a key such as `deaths` or `new_admissions` and how it counts, or None for no such key."""
    if key in QUANTITIES:
        return key, "unknown" if key in KNOWN and KNOWN[key].kind == Kind.EVENTS else "level"
    prefix = next((prefix for prefix in _PREFIXES if key.startswith(prefix)), None)
    return None if prefix is None or _fault(name := key.removeprefix(prefix), prefix) else (name, _PREFIXES[prefix])


def series_in(columns: Iterable[str]) -> dict[str, Kind]:
    """Return the name and the kind of each series among a clean table's columns."""
    found = filter(None, (named_by(column) for column in columns if not column.startswith(NEW)))
    return {name: kind_of(counting) for name, counting in found if name != POPULATION}


def events_in(columns: Iterable[str]) -> list[str]:
    """Name the series of events among a clean table's columns."""
    return [name for name, kind in series_in(columns).items() if kind == Kind.EVENTS]


def groups_in(columns: Iterable[str]) -> list[str]:
    """Return a clean table's columns of groups."""
    own = (*OTHER_KEYS, TIME_UNIT)
    return [column for column in columns if not (column in own or named_by(column) or column.startswith(PERIOD))]


def check_keys(keys: Iterable[str]) -> None:
    """Refuse a key of `--column` that names no role or series, or that gives one name to events and to a level."""
    seen: dict[str, str] = {}
    for key in (key for key in keys if key not in ROLE_KEYS):
        if (found := named_by(key)) is None:
            prefix = next((prefix for prefix in _PREFIXES if key.startswith(prefix)), None)
            if prefix:
                raise InputError(f"{key!r} cannot name a series. {_fault(key.removeprefix(prefix), prefix)}")
            raise InputError(
                f"{key!r} is not a column of the clean table. {suggest(key, (*ROLE_KEYS, *QUANTITIES), most=20)} "
                f"For a series of your own, say its kind: new_{key} for events in each row's period, "
                f"total_{key} for their running total, or level_{key} for beds, a rate or a concentration."
            )
        if kind_of((named_by(seen.setdefault(found[0], key)) or found)[1]) != kind_of(found[1]):
            raise InputError(f"{seen[found[0]]!r} and {key!r} give one name to events and to a level. Rename one.")


def _fault(name: str, prefix: str) -> str:
    if not re.fullmatch(NAME, name):
        return "Use letters, digits and _, beginning with a letter."
    if name in (*_RESERVED, *OTHER_KEYS, POPULATION) or name.startswith((*_PREFIXES, PERIOD)):
        return f"{name!r} has another meaning here. Choose another name."
    if name in KNOWN and KNOWN[name].kind != kind_of(_PREFIXES[prefix]):
        meant = "a count on the day" if KNOWN[name].kind == Kind.LEVEL else "a count of events"
        other = f"{name}_rate" if KNOWN[name].kind == Kind.EVENTS else "admissions"
        return f"{name} always means {meant}. Choose another name, such as {prefix}{other}."
    return ""
