"""What is said of the reports that a fit leaves out as artefacts, and of values that are no counts."""

from collections.abc import Iterable, Sequence
from datetime import date, timedelta

import numpy as np

from epijax._time import stamp
from epijax._wording import amount, counted, listed, number
from epijax.data.artefacts.mending import odd_last_report
from epijax.data.daily.observed import Artefact, Fault, Observed
from epijax.data.reading import quoted

TWO_READINGS = "The newest counts can be read in two ways."
NOT_COUNTS = "are not counts"
_RECENT = timedelta(56)  # an earlier artefact hardly bears on today, and gets only a note
_READINGS = {Fault.BACKLOG: ("a backlog", "a real surge"), Fault.DIP: ("an incomplete report", "a real fall")}
_NOUNS = {
    Fault.BACKLOG: "likely backlog",
    Fault.CATCH_UP: "high report",
    Fault.DIP: "low report",
    Fault.CORRECTION: "negative correction",
}


def silence_at_the_end(observed: Observed, name: str) -> list[Artefact]:
    """Return the zeros with which a series ends, if they were taken as no report."""
    zeros, day = [], _last_report(observed, name)
    for artefact in sorted(_own(observed, name), key=lambda each: each.last, reverse=True):
        if artefact.fault != Fault.PAUSE or artefact.last < day:
            break
        zeros.append(artefact)
        day = artefact.first - timedelta(1)
    return zeros[::-1]


def days_covered(artefacts: Sequence[Artefact]) -> int:
    """Count the days from the first of these to the last."""
    return (artefacts[-1].last - artefacts[0].first).days + 1 if artefacts else 0


def about_artefacts(observed: Observed, names: Iterable[str], notes: list[str]) -> list[str]:
    """Return a warning for each kind of recent artefact in these series. Earlier ones are added to the `notes`."""
    warnings = []
    for name in names:
        own, today = _own(observed, name), _last_report(observed, name)
        if zeros := silence_at_the_end(observed, name):
            parts = observed.parts_with([name])
            silent = [
                ", ".join(filter(None, labels)) for labels, part in parts.items() if silence_at_the_end(part, name)
            ]
            warnings.append(
                _about_the_silence(f"{name} in {listed(silent)}" if 0 < len(silent) < len(parts) else name, zeros)
            )
            own = [artefact for artefact in own if artefact not in zeros]
        elif newest := [each for each in own if each.last == today and each.fault in _READINGS]:
            warnings.append(_about_the_last_report(newest[0], is_left_out=True))
            own.remove(newest[0])
        elif odd := odd_last_report(observed, name):
            warnings.append(_about_the_last_report(odd, is_left_out=False))
        for fault in Fault:
            if alike := [artefact for artefact in own if artefact.fault == fault]:
                is_recent = alike[-1].last > today - _RECENT
                (warnings if is_recent else notes).append(_about_one_kind(name, alike))
    return warnings


def about_fractions(observed: Observed, names: Iterable[str]) -> list[str]:
    return [
        f"The values of {name} {NOT_COUNTS}: most are not whole numbers. If they are rates, every figure that counts "
        "people is in their unit. If they are averages over several days, the intervals are too narrow. "
        "Give the counts behind them if you can."
        for name in names
        if name in observed.fractional
    ]


def _own(observed: Observed, name: str) -> list[Artefact]:
    own = (each for each in observed.artefacts if each.series == name and each.last > observed.start)
    return sorted(own, key=lambda each: each.last)


def _last_report(observed: Observed, name: str) -> date:
    return observed.first + timedelta(int(np.flatnonzero(np.isfinite(observed.series[name])).max(initial=0)))


def _about_the_silence(name: str, zeros: Sequence[Artefact]) -> str:
    return (
        f"{TWO_READINGS} {name} is 0 for the last {counted(days_covered(zeros), 'day')}, from {stamp(zeros[0].first)}, "
        f"where about {amount(zeros[0].typical, 2)} a report were usual. That was taken as no report, and the trend "
        "before it is carried on. If instead the outbreak is over and the zeros are real, add --keep zeros."
    )


def _about_the_last_report(last: Artefact, *, is_left_out: bool) -> str:
    artefact, real = _READINGS[last.fault]
    if is_left_out:
        choice = f"That was taken as {artefact} and left out. If instead it is {real}, add --keep backlogs."
    else:
        eve = quoted(stamp(last.first - timedelta(1)))
        choice = f"That was taken as {real}. If instead it is {artefact}, leave it out with --until {eve}."
    return (
        f"{TWO_READINGS} The last report of {last.series}, on {stamp(last.last)}, is {number(last.reported, 9)} where "
        f"about {amount(last.typical, 2)} were expected. {choice}"
    )


def _about_one_kind(name: str, alike: Sequence[Artefact]) -> str:
    last = alike[-1]
    if last.fault == Fault.PAUSE:
        return (
            f"{name} has {counted(len(alike), 'report')} of 0 among large counts, up to {stamp(last.last)}, which the "
            "next report does not make up for. Such zeros were taken as no report, and left out of the fit. If they "
            "are real, add --keep zeros."
        )
    where = " just after a pause" if last.fault == Fault.CATCH_UP else ""
    flag = {Fault.BACKLOG: "backlogs", Fault.DIP: "backlogs", Fault.CATCH_UP: "zeros"}.get(last.fault)
    remedy = f" If they are real, add --keep {flag}." if flag else ""
    return (
        f"{name} has {counted(len(alike), _NOUNS[last.fault])}{where}, most recently {number(last.reported, 9)} on "
        f"{stamp(last.last)} where about {amount(last.typical, 2)} were expected. Such reports were left out of the "
        f"fit, so that they make no trend.{remedy}"
    )
