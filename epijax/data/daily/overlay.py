"""One region's data, with other values of some series laid over them from the day on which those begin."""

from collections.abc import Collection
from dataclasses import replace
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from epijax._errors import InputError
from epijax._wording import listed
from epijax.data.daily.observed import Observed
from epijax.data.daily.smoothing import bridge
from epijax.data.groups.labels import label_key
from epijax.data.series import Kind

_ROUNDING = 1e-9


class OtherSeries(NamedTuple):
    observed: Observed
    first_day: int  # before which the data stay as they were


class _Splice(NamedTuple):
    values: np.ndarray
    first: int  # the index of the first day that the other values give
    differing: np.ndarray  # the indices of the other reports that the first series does not agree with


def overlaid(own: Observed, other: Observed, names: Collection[str], file: str) -> OtherSeries:
    """Return `own`, with the series and groups that `other` has among `names`. It ends with the last of `names`.

    If every report up to the last day of data is as it was, the past stays too, though the line from the last of them
    to the next has moved.
    """
    start, today = own.start, own.last - timedelta(own.days_ahead)
    first, last = min(own.first, other.first), max(own.last, other.last)
    own, other = (each.starting(first).starting(start).ending(last) for each in (own, other))
    pieces: dict[frozenset[str], Observed] = {_key_of(own, labels): part for labels, part in own.parts.items()} | {
        frozenset(): own
    }
    given = other.parts or {(): other}
    splices: dict[tuple[frozenset[str], str], _Splice] = {}
    now = (today - first).days
    for labels, part in given.items():
        key = _key_of(other, labels)
        for name in (name for name in part.series if name in names):
            _check_group(own, key, name, labels, file)
            splices[key, name] = _spliced(pieces[key].series[name], part.series[name], own.kind(name), now)

    def changed(part: Observed, key: frozenset[str]) -> Observed:
        return replace(part, series={**part.series, **{n: s.values for (k, n), s in splices.items() if k == key}})

    parts = {labels: changed(part, _key_of(own, labels)) for labels, part in own.parts.items()}
    whole = replace(changed(own, frozenset()), parts=parts)
    known = (np.isfinite(each.series[n]) for each in parts.values() or [whole] for n in names if n in each.series)
    end = max([now, *(int(np.flatnonzero(days).max(initial=0)) for days in known)])
    begins = min(splice.first for splice in splices.values())
    if all((splice.differing > now).all() for splice in splices.values()):
        steps_at_once = any(splice.first == now and now + 1 in splice.differing for splice in splices.values())
        begins = max(begins, now if steps_at_once else now + 1)
    parts = {labels: replace(part, days_ahead=end - now) for labels, part in parts.items()}
    whole = replace(whole, parts=parts, days_ahead=end - now).ending(first + timedelta(end))
    return OtherSeries(whole, max(0, begins - own.offset))


def _key_of(observed: Observed, labels: tuple[str, ...]) -> frozenset[str]:
    pairs = zip(observed.headers, labels, strict=False)
    return frozenset(f"{label_key(header)}={label_key(label)}" for header, label in pairs if label)


def _check_group(own: Observed, key: frozenset[str], name: str, labels: tuple[str, ...], file: str) -> None:
    groups = own.parts_with([name])
    if key in ({_key_of(own, each) for each in groups} or {frozenset()}):
        return
    has = listed([", ".join(filter(None, each)) for each in groups], most=12) or "no groups"
    raise InputError(
        f"{file} has {name} for {', '.join(filter(None, labels)) or 'no group'}, and the run has it for {has}. "
        "Give it the groups that the run's file has."
    )


def _spliced(own: np.ndarray, other: np.ndarray, kind: Kind, today: int) -> _Splice:
    reports, own_reports = np.flatnonzero(np.isfinite(other)), np.flatnonzero(np.isfinite(own))
    is_events, line = kind == Kind.EVENTS, bridge(own)
    if is_events and other[reports[0]] == 0 and np.array_equal(reports[1:2], own_reports[:1]):
        reports = reports[1:]  # the run did not use the period before its first report either
    first = int(reports[0])
    before = np.where(np.arange(len(own)) > own_reports[-1], own[own_reports[-1]], line) if own_reports.size else own
    if is_events:  # new counts go on from the total so far, and a running total stands as it is given
        so_far = np.nan_to_num(before[first])
        other = other + (so_far if other[first] == 0 else 0)
        before = before + other[first] - so_far
    differing = reports[~np.isclose(other[reports], line[reports], rtol=_ROUNDING, atol=0)]
    values = np.concatenate([before[:first], other[first:]])
    if not is_events and first in differing and (earlier := own_reports[own_reports < first]).size:
        # A level runs in a line to its first new value, or a rate that is worked out from its rise would miss the step.
        last = max(int(earlier[-1]), min(today + 1, first - 1) if first > today else 0)
        values[last:first] = np.linspace(before[last], other[first], first - last + 1)[:-1]
        first = last
    return _Splice(values, first + is_events, differing)
