"""The data with one period's count raised, for every period of a series at once."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from epijax.data.artefacts.treatment import treated
from epijax.data.daily.observed import Observed, observed_from
from epijax.data.daily.smoothing import bridge
from epijax.data.series import ACTIVE, KNOWN, Kind
from epijax.study.setup import Setup

RISE = 1e-5  # of a count or an assumption: small enough to be linear, and far above rounding
_TERMS = {name: known.in_active for name, known in KNOWN.items() if known.in_active}
Rises = dict[str, Float[np.ndarray, "row day"]]


class Raised(NamedTuple):
    """The reports of one series in one group."""

    series: str
    group: str
    days: Int[np.ndarray, " period"]  # on which each ends, counted from day 0
    of_the_total: Float[np.ndarray, " period"]  # what each rise adds to the total of all groups
    observed: Observed  # the series that change have a row as they are, and then one for each period


def raised_periods(setup: Setup, table: pd.DataFrame, names: Collection[str], has_own_active: bool) -> Iterator[Raised]:
    """Yield the named series. Active cases follow their terms, unless the file `has_own_active`."""
    whole, untreated = setup.observed, observed_from(table).starting(setup.observed.start).ending(setup.observed.last)
    dates = np.datetime64(whole.first) + np.arange(whole.length)
    is_listed = np.isin(dates, table["date"].to_numpy().astype(dates.dtype))
    for labels, part in (whole.parts or {(): whole}).items():
        raw = untreated.parts.get(labels, untreated)
        derives_active = not has_own_active and _is_a_difference(raw)
        wanted = {*names, *_TERMS} - {ACTIVE} if derives_active and ACTIVE in names else set(names)
        for name in (name for name in part.series if name in wanted):
            days, counts = _counts(raw, name, is_listed)
            if not len(days):
                continue
            rises = _rises(raw, name, days, RISE * counts, derives_active)
            if _was_treated(part, raw, name):
                rises = _as_treated(setup, raw, name, rises)
            is_in_all = _is_in_all(whole, labels, name)
            observed = _with_rises(whole, labels, rises, is_in_all)
            yield Raised(
                name, ", ".join(filter(None, labels)), days - whole.offset, RISE * counts * is_in_all, observed
            )


def _is_a_difference(raw: Observed) -> bool:
    if not raw.series.keys() >= {ACTIVE, *_TERMS}:
        return False
    difference = sum(sign * raw.series[name] for name, sign in _TERMS.items())
    return bool(np.allclose(difference, raw.series[ACTIVE], rtol=1e-9, equal_nan=True))


def _counts(raw: Observed, name: str, is_listed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the place and the count of each report. A suppressed one has no count, nor has a gap between periods."""
    days = np.flatnonzero(np.isfinite(values := raw.series[name]))
    counts = np.diff(values[days], prepend=0) if raw.kind(name) == Kind.EVENTS else values[days]
    is_a_count = is_listed[days]
    if name in raw.gaps:
        is_a_count &= ~raw.gaps[name][days]
    if name in raw.slack:
        is_a_count &= ~raw.slack[name][:, days].any(axis=0)
    return days[is_a_count], counts[is_a_count]


def _rises(raw: Observed, name: str, days: np.ndarray, amounts: np.ndarray, derives_active: bool) -> Rises:
    """Return the change in each series. More events raise every later total, and a level rises on its day alone."""
    day = np.arange(raw.length)
    own = amounts[:, None] * (day >= days[:, None] if raw.kind(name) == Kind.EVENTS else day == days[:, None])
    return {name: own} | ({ACTIVE: _TERMS[name] * own} if derives_active and name in _TERMS else {})


def _was_treated(part: Observed, raw: Observed, name: str) -> bool:
    return bool(np.nan_to_num(part.series[name] - raw.series[name]).any())


def _as_treated(setup: Setup, raw: Observed, name: str, rises: Rises) -> Rises:
    """Return the changes after backlogs and corrections have been spread or left out, as the fit has them."""
    others, rules = set(raw.events) - {name}, setup.spec.faults.model_dump() | {"stopped": "keep"}

    def after(changes: Mapping[str, np.ndarray]) -> Mapping[str, np.ndarray]:
        series = {key: days + changes.get(key, 0) for key, days in raw.series.items()}
        return treated(replace(raw, series=series), [], others, **rules).series

    before = after({})
    rows = [after({key: own[row] for key, own in rises.items()}) for row in range(len(rises[name]))]
    changed = [name, ACTIVE] if name in _TERMS and ACTIVE in raw.series else [name]
    return {key: np.nan_to_num(np.array([row[key] for row in rows]) - before[key]) for key in changed}


def _is_in_all(whole: Observed, labels: tuple[str, ...], name: str) -> bool:
    """Say whether the series of all groups is this group's, or a sum that it is in."""
    if not any(labels):
        return True
    has_its_own = any(name in part.series for key, part in whole.parts.items() if not any(key))
    return not has_its_own and labels in whole.parts_with([name])


def _with_rises(whole: Observed, labels: tuple[str, ...], rises: Rises, is_in_all: bool) -> Observed:
    rises = {name: np.vstack([np.zeros(whole.length), rows]) for name, rows in rises.items()}

    def raised(observed: Observed, by: Rises) -> Observed:
        changed = {name: observed.series[name] + rows for name, rows in by.items() if name in observed.series}
        return replace(observed, series={**observed.series, **changed})

    if not whole.parts:
        return raised(whole, rises)
    none = {name: np.zeros_like(rows) for name, rows in rises.items()}
    parts = {key: raised(part, rises if key == labels else none) for key, part in whole.parts.items()}
    in_the_sum = {
        name: np.nan_to_num(bridge(rows + 0 * whole.parts[labels].series[name])) for name, rows in rises.items()
    }
    return replace(raised(whole, in_the_sum if is_in_all else none), parts=parts)
