"""Which series are forecast, what their targets are called, and which of them a hub's target means."""

import re
from collections.abc import Sequence

import pandas as pd

from epijax._errors import InputError, TooLittleDataError, suggest
from epijax.data.series import CASES, DEATHS, IMPORTED, RECOVERED, TESTS, Kind, column_of, events_in

_WEEKLY = "wk inc "
_NOUNS = {DEATHS: "death", CASES: "case"}
_MEANINGS = {"death": "death|fatal", "case": f"case|{CASES}", "admission": "hosp|admi[st]"}
_DISEASES = {"influenza": r"\bflu|influenza", "covid": "covid|sars", "rsv": r"\brsv"}


def target_of(series: str) -> str:
    return _WEEKLY + _NOUNS.get(series, series)


def noun_of(target: str) -> str:
    noun = target.removeprefix(_WEEKLY)
    return f"{noun}s" if noun in _NOUNS.values() else noun


def totals_of(table: pd.DataFrame, series: str) -> pd.Series:
    """Return one region's running total, on the dates that have one."""
    column = column_of(series, Kind.EVENTS)
    return pd.Series(table[column].to_numpy(float) if column in table else float("nan"), table["date"]).dropna()


def series_to_forecast(table: pd.DataFrame, asked: Sequence[str]) -> tuple[str, ...]:
    """Return the series to forecast.

    By default those are every series of events, but tests, recoveries and imported cases only if there is no other.
    """
    events = events_in(table)
    events.sort(key=lambda name: (name != DEATHS, name != CASES))
    if not events:
        raise TooLittleDataError(
            "A forecast needs counts of events, such as new cases, and the data have none. Beds, rates and "
            "concentrations will not do. If a column has such counts, name it with --column new_NAME=HEADER."
        )
    for name in (name for name in asked if name not in events):
        raise InputError(f"--series {name!r} is not a series of events in the data. {suggest(name, events)}")
    chosen = [name for name in events if (name in asked if asked else name not in (TESTS, RECOVERED, IMPORTED))]
    if len(set(map(target_of, chosen))) < len(chosen):
        raise InputError("A series called `case` or `death` would share its target with another. Rename it.")
    return tuple(chosen or events)


def _first_of(patterns: dict[str, str], name: str) -> str | None:
    return next((key for key, words in patterns.items() if re.search(words, name.casefold().replace("_", " "))), None)


def named_in(target: str, series: Sequence[str]) -> str | None:
    """Return the one series whose name means what a hub's target does, or else is in it."""
    words = f" {re.sub(r'[^a-z0-9]+', ' ', target.casefold())} "
    series = [name for name in series if may_be(target, name)]
    alike = [name for name in series if _first_of(_MEANINGS, name) == (_first_of(_MEANINGS, target) or "")]
    named = [name for name in alike or series if f" {name.casefold().replace('_', ' ')} " in words]
    of_its_disease = [name for name in alike if _first_of(_DISEASES, name)]
    return next((found[0] for found in (alike, named, of_its_disease) if len(found) == 1), None)


def may_be(target: str, series: str) -> bool:
    """Return whether a series could be the target under another name. Any counts may have been read as cases."""
    events, diseases = ((_first_of(each, series), _first_of(each, target)) for each in (_MEANINGS, _DISEASES))
    return all(None in pair or pair[0] == pair[1] or pair == ("case", "admission") for pair in (events, diseases))
