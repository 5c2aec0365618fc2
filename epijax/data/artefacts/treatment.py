"""What a fit does about pauses, negative days, backlogs and series that stop. The clean table is not changed."""

from collections.abc import Collection
from dataclasses import replace
from datetime import timedelta

import numpy as np

from epijax._time import stamp
from epijax._wording import counted
from epijax.data.artefacts.faults import STALLED_DAYS
from epijax.data.artefacts.faults import backlogs as backlogs_in
from epijax.data.artefacts.mending import mended
from epijax.data.daily.observed import Fault, Observed
from epijax.data.series import ACTIVE, CASES, KNOWN, RECOVERED, TESTS

_SPREAD_OVER = 28  # days
_LEAST_RECOVERED = 0.1  # of the cases confirmed four weeks before
_MISSED = 100  # reports that a series would have had, had it not stopped


def treated(
    observed: Observed,
    notes: list[str],
    spared: Collection[str] = (),
    *,
    negative_days: str,
    backlogs: str,
    stopped: str,
    pauses: str | None = None,
) -> Observed:
    series, artefacts = dict(observed.series), list(observed.artefacts)
    rules = {Fault.PAUSE: pauses, Fault.CORRECTION: negative_days, Fault.BACKLOG: backlogs}
    omitted = [fault for fault, rule in rules.items() if rule in ("pool", "omit")]

    def change(name: str, total: np.ndarray) -> None:
        if ACTIVE in series and name in KNOWN and KNOWN[name].in_active:
            moved = np.where(np.isnan(series[name]), 0, total - series[name])
            series[ACTIVE] = series[ACTIVE] + KNOWN[name].in_active * moved
        series[name] = total

    for name in (name for name in observed.events if name not in spared):
        if omitted:
            total, found, days = mended(observed, name, omitted)
            change(name, np.where(np.isnan(total), series[name], total))
            series[name], artefacts = total, artefacts + found
            if days:
                notes.append(
                    f"{name} has {counted(len(days), 'report')} of 0 among large counts from "
                    f"{stamp(observed.first + timedelta(days[0]))} on: taken as no report, and pooled with the next."
                )
        for kind, rule in (("negative day", negative_days), ("backlog", backlogs)):
            days = [] if rule in ("keep", "omit") else _days_of(kind, series[name])
            if days:
                change(name, {"spread": _spread, "remove": _removed, "mask": _masked}[rule](series[name], days))
                done = {"spread": "spread over the weeks before", "remove": "taken out", "mask": "masked"}[rule]
                first = observed.first + timedelta(days[0])
                notes.append(f"{name} has {counted(len(days), kind)} from {stamp(first)} on: {done}.")
    if stopped == "mask":
        _mask_stopped(series, observed, notes)
    return replace(observed, series=series, artefacts=tuple(artefacts))


def _days_of(kind: str, total: np.ndarray) -> list[int]:
    known = np.flatnonzero(np.isfinite(total))
    rate = np.full(len(total), np.nan)
    rate[known[1:]] = np.diff(total[known]) / np.diff(known)
    return np.flatnonzero(rate < 0 if kind == "negative day" else backlogs_in(rate[None])[0]).tolist()


def _masked(total: np.ndarray, days: list[int]) -> np.ndarray:
    masked = total.copy()
    masked[days] = np.nan
    return masked


def _removed(total: np.ndarray, days: list[int]) -> np.ndarray:
    """Return the total with each faulty day given the usual rise since it last moved.

    Earlier totals shift, and keep their rises.
    """
    total, known = total.copy(), np.flatnonzero(np.isfinite(total))
    for day in days:
        earlier = known[known < day]
        moved = earlier[np.flatnonzero(np.diff(total[earlier], prepend=np.nan) != 0)[-1]]
        since = earlier[earlier <= max(earlier[0], moved - 7)][-1]
        usual = max(0.0, (total[moved] - total[since]) / max(1, moved - since)) * (day - moved)
        rise = total[day] - total[earlier[-1]]
        total[:day] += rise - (min(usual, rise) if rise > 0 else usual)
    return total


def _spread(total: np.ndarray, days: list[int]) -> np.ndarray:
    """Return the total with each faulty day given the usual rise, and earlier rises scaled to keep that day's total."""
    total, known = total.copy(), np.flatnonzero(np.isfinite(total))
    for day in days:
        earlier = known[known < day]
        recent = earlier[-8:]
        usual = max(0.0, float(np.median(np.diff(total[recent]) / np.diff(recent)))) if len(recent) > 1 else 0.0
        wanted = max(0.0, total[day] - usual * (day - earlier[-1]))
        # Reach back further if a correction takes away more than those weeks had.
        anchors = earlier[(earlier <= day - _SPREAD_OVER) & (total[earlier] <= wanted)]
        since, base = (anchors[-1], total[anchors[-1]]) if anchors.size else (0, 0.0)
        if total[earlier[-1]] > base:
            total[since:day] = base + (total[since:day] - base) * (wanted - base) / (total[earlier[-1]] - base)
    return total


def _mask_stopped(series: dict[str, np.ndarray], observed: Observed, notes: list[str]) -> None:
    if CASES not in series:
        return
    cases = np.nan_to_num(np.fmax.accumulate(series[CASES]))
    for name in (name for name in (RECOVERED, TESTS) if name in series):
        total = np.nan_to_num(np.fmax.accumulate(series[name]))
        since = int(np.argmax(total == total[-1])) + 1
        due = cases[-1 - STALLED_DAYS] if len(cases) > STALLED_DAYS else 0
        if name == RECOVERED and due >= _MISSED and total[-1] < _LEAST_RECOVERED * due:
            since = 0
            cause = f"Under {_LEAST_RECOVERED:.0%} of the cases of four weeks before are reported as recovered"
        elif len(total) - since >= STALLED_DAYS and cases[-1] - cases[since - 1] >= _MISSED:
            cause = f"{name} stands still from {stamp(observed.first + timedelta(since))} while cases go on"
        else:
            continue
        names = [name, ACTIVE] if name == RECOVERED and ACTIVE in series else [name]
        if np.isfinite(series[name][since:]).any():
            when = " from then" if since > 0 else ""
            notes.append(f"{cause}, so the fit takes {' and '.join(names)} as not reported{when}.")
            for masked in names:
                series[masked] = np.where(np.arange(len(total)) < since, series[masked], np.nan)
