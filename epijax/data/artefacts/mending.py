"""Reports that tell of the reporting and not of the outbreak: pauses, backlogs, corrections and dips.

docs/data.md has the rules. Their constants were chosen with synthetic series and FluSight's admissions in view.
"""

from collections.abc import Collection
from datetime import date, timedelta
from itertools import chain, compress
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from epijax.data.artefacts.neighbours import Neighbours, Tally, neighbours_of, tally_of
from epijax.data.daily.observed import Artefact, Fault, Observed
from epijax.data.series import completeness_of

_NEVER_ZERO = 5  # where so many events are usual, under 1% of reports are 0 by chance
_SELDOM_ZERO, _MISSED = 3, 15  # where this many are usual, a run of zeros is no chance if it misses so many
_HOLIDAY = 14  # days: a longer silence at the end is doubted only after twice `_NEVER_ZERO`
_MOSTLY_IN = 0.8  # a count with a smaller share of it reported is not judged
_SDS = 4.5
_SURGE = 0.45  # a last week may be a real turn, so its scatter is doubled, up to this
_A_HABIT = 4  # pauses that are at least as long, as at weekends
_LEAST_REPORTS = 5
_LEAST_EXCESS, _LARGE = 20, 100  # among under 2 events a report, anything less than the second is a cluster
_REAL_PEAK = 3  # its own neighbours are so many times the usual count
_MOST_CATCHING_UP = 3  # reports
_USUAL_COUNT = 200  # that values which are not counts are scaled to, so that no chance of counting is allowed for
_ROUNDS = 3


class _Factors(NamedTuple):
    """How many times its neighbours a report must be, or how many times less, to be odd."""

    within: float
    at_an_end: float
    most_at_an_end: int  # more odd reports in a row are a real change


class _Margin(NamedTuple):
    """By what factor a count must be off, and by how many sds both of the series' scatter and of counting."""

    factor: np.ndarray | float
    sds: float


_OF_DAYS, _OF_WEEKS, _OF_MONTHS = _Factors(1.5, 1.5, 2), _Factors(1.5, 1.75, 1), _Factors(5, np.inf, 0)
# A pause and the report after it fall short by the first if such pauses are a habit, and else by the second.
_SHORT, _SLIGHTLY = _Margin(1.3, 2), _Margin(1.12, 1)
_DOUBTFUL = _Margin(1.6, 3)  # a last week that is kept, but named as a possible artefact
_HIGHER = _Margin(1.25, 1.5)  # a report that catches up


class Mended(NamedTuple):
    total: Float[np.ndarray, " day"]  # each artefact has its typical count, and pooled zeros are missing
    artefacts: list[Artefact]
    pooled: list[int]  # the days whose 0 was pooled with the next report


def mended(observed: Observed, name: str, faults: Collection[Fault]) -> Mended:
    """Find the artefacts of these kinds in a series of events, and give each a typical count in its place."""
    reported = observed.series[name]
    if np.isfinite(reported).sum() < 4:
        return Mended(reported, [], [])
    scale, shares, counts = 1.0, _shares(observed, name), tally_of(reported).counts
    if name in observed.fractional and (counts > 0).any():
        scale = max(1.0, _USUAL_COUNT / float(np.median(counts[counts > 0])))
    found, pooled = _faults_in(scale * observed.most.series[name], shares, faults)
    if name in observed.slack:  # a report is odd only if it is so at both ends of the suppressed ranges
        also = set(chain(*_faults_in(scale * observed.least.series[name], shares, faults)))
        found, pooled = {day: found[day] for day in found if day in also}, [day for day in pooled if day in also]
    total = scale * reported
    total[pooled] = np.nan
    tally = tally_of(total)
    if not found or (around := _around(tally, shares, found)) is None:
        return Mended(np.where(np.isnan(total), np.nan, reported), [], pooled)
    total, artefacts = np.where(np.isnan(total), np.nan, reported), []
    for report in np.flatnonzero(np.isin(tally.ends, list(found))).tolist():
        end, count = int(tally.ends[report]), tally.counts[report] / scale
        typical = around.typical[report] / scale if name in observed.fractional else round(around.typical[report])
        total[end:] += typical - count
        first, last = _period_of(observed, tally, report)
        artefacts.append(Artefact(name, found[end], first, last, float(count), float(typical)))
    return Mended(total, artefacts, pooled)


def _faults_in(total: np.ndarray, shares: np.ndarray, faults: Collection[Fault]) -> tuple[dict[int, Fault], list[int]]:
    """Return the artefacts, by the last day of the report, and the days whose 0 is pooled with the next."""
    found = dict[int, Fault]()
    pooled = _settle_pauses(total, shares, found) if Fault.PAUSE in faults else []
    tally = tally_of(np.where(np.isin(np.arange(len(total)), pooled), np.nan, total))
    if Fault.CORRECTION in faults:
        found |= dict.fromkeys(tally.ends[tally.counts < 0].tolist(), Fault.CORRECTION)
    if Fault.BACKLOG in faults:
        found |= _outliers(tally, shares, found, judges_zeros=Fault.PAUSE in faults)
    return found, pooled


def odd_last_report(observed: Observed, name: str) -> Artefact | None:
    """Return the last report of a week or more if it is out of line, though not so far as to be left out."""
    if name in observed.slack and not all(odd_last_report(each, name) for each in (observed.least, observed.most)):
        return None
    tally, shares = tally_of(observed.series[name]), _shares(observed, name)
    if name in observed.fractional or len(tally.ends) < _LEAST_REPORTS or tally.is_daily:
        return None
    is_sound, last = _is_sound(tally, shares, ()), int(tally.ends[-1])
    if not is_sound[-1] or (around := _around(tally, shares, [last])) is None:
        return None
    is_high = _is_high(tally.counts, around.most, around.scatter, _DOUBTFUL)[-1]
    if not (is_high or _is_low(tally.counts, around.least, around.scatter, _DOUBTFUL)[-1]):
        return None
    fault = Fault.BACKLOG if is_high else Fault.DIP
    return Artefact(name, fault, *_period_of(observed, tally, -1), float(tally.counts[-1]), float(around.typical[-1]))


def _period_of(observed: Observed, tally: Tally, report: int) -> tuple[date, date]:
    """Return the first and the last day that a report covers."""
    return observed.first + timedelta(int(tally.eves[report]) + 1), observed.first + timedelta(int(tally.ends[report]))


def _shares(observed: Observed, name: str) -> Float[np.ndarray, " day"]:
    """Return the share of each day's report that is in so far. It is 0 in a gap, whose rise nobody reported."""
    shares = np.nan_to_num(observed.series.get(completeness_of(name)[0], np.ones(observed.length)), nan=1)
    return np.where(observed.gaps.get(name, False), 0, shares)


def _is_sound(tally: Tally, shares: np.ndarray, found: Collection[int]) -> Bool[np.ndarray, " report"]:
    return (shares[tally.ends] >= _MOSTLY_IN) & (tally.counts >= 0) & ~np.isin(tally.ends, list(found))


def _around(tally: Tally, shares: np.ndarray, found: Collection[int]) -> Neighbours | None:
    is_sound = _is_sound(tally, shares, found)
    return neighbours_of(tally, shares[tally.ends].clip(0.01), is_sound) if is_sound.sum() > 1 else None


def _settle_pauses(total: np.ndarray, shares: np.ndarray, found: dict[int, Fault]) -> list[int]:
    """Return the zeros that the next report makes up for, or is about to. The other pauses join those `found`."""
    tally = tally_of(total)
    if not (runs := _pauses(tally, shares)):
        return []
    zeros, pooled = [tally.ends[first:end].tolist() for first, end in runs], list[int]()
    lengths = np.array(list(map(len, zeros)))
    are_habits = np.sum(lengths[:, None] <= lengths, axis=1) >= _A_HABIT
    together = tally_of(np.where(np.isin(np.arange(len(total)), np.concatenate(zeros)), np.nan, total))
    in_doubt = [tally.ends[end : end + _catching_up(tally)] for _, end in compress(runs, ~are_habits)]
    around = _around(together, shares, list(chain(*in_doubt))) if len(together.ends) else None
    silent = set(tally.ends[tally.counts == 0].tolist())
    for (_, end), days, is_a_habit in zip(runs, zeros, are_habits, strict=True):
        if end == len(tally.ends):  # as on the weekend with which a file ends
            is_pooled = all(len(silent & {day - 7, day - 14, day - 21} - set(days)) >= 2 for day in days)
        elif around is None:
            is_pooled = True
        else:
            report = np.searchsorted(together.ends, tally.ends[end])
            expected, margin = (around.least, _SHORT) if is_a_habit else (around.typical, _SLIGHTLY)
            scatter = around.scatter if is_a_habit else np.zeros_like(around.scatter)
            is_short = _is_low(together.counts, expected, scatter, margin)[report]
            is_pooled = not is_short or expected[report] - together.counts[report] < _MISSED
        if is_pooled:
            pooled += days
        else:
            found |= dict.fromkeys(days, Fault.PAUSE)
    if found:
        _add_catching_up(tally_of(np.where(np.isin(np.arange(len(total)), pooled), np.nan, total)), shares, found)
    return pooled


def _pauses(tally: Tally, shares: np.ndarray) -> list[tuple[int, int]]:
    """Return each run of zeros that is too unlike the counts beside it to be chance, as a range of reports."""
    counts, runs = tally.counts.clip(0), []
    is_zero = (tally.counts == 0) & (shares[tally.ends] >= _MOSTLY_IN)
    for first, end in np.flatnonzero(np.diff(is_zero, prepend=False, append=False)).reshape(-1, 2).tolist():
        if not first:
            continue
        usual, length = _level(counts[:first][::-1], tally.is_daily), end - first
        if end < len(counts):
            usual, enough = min(usual, _level(counts[end:], tally.is_daily)), _NEVER_ZERO
        else:
            enough = 2 * _NEVER_ZERO
        is_short = end < len(counts) or tally.ends[-1] - tally.eves[first] <= _HOLIDAY
        if usual >= enough or (tally.is_daily and is_short and usual >= _SELDOM_ZERO and usual * length >= _MISSED):
            runs.append((first, end))
    return runs


def _level(counts: np.ndarray, is_daily: bool) -> float:
    """Return the count to expect next to these, the nearest first. It is low if they taper off towards it."""
    if is_daily:
        return float(min(counts[:3].mean(), counts[:7].mean()))
    return float(counts[0] * min(1, counts[0] / max(counts[:2][-1], 1)))


def _catching_up(tally: Tally) -> int:
    return _MOST_CATCHING_UP if tally.is_daily else 1


def _add_catching_up(tally: Tally, shares: np.ndarray, found: dict[int, Fault]) -> None:
    """Add to `found` the high reports just after a pause. They may hold what it missed, so are judged more strictly."""
    is_pause = np.isin(tally.ends, list(found))
    firsts = (np.flatnonzero(is_pause[:-1] & ~is_pause[1:]) + 1).tolist()
    following = [tally.ends[first : first + _catching_up(tally)].tolist() for first in firsts]
    if (around := _around(tally, shares, [*found, *chain(*following)])) is None:
        return
    is_high = _is_high(tally.counts, around.typical, around.scatter, _HIGHER)
    for first, days in zip(firsts, following, strict=True):
        last = np.flatnonzero(is_high[first : first + len(days)]).max(initial=-1)
        found |= {day: Fault.CATCH_UP for day in days[: last + 1] if day not in found}


def _outliers(tally: Tally, shares: np.ndarray, known: Collection[int], *, judges_zeros: bool) -> dict[int, Fault]:
    """Return the reports that are far above, or far below, both those before and those after them.

    An odd report makes the series look noisier than it is, so suspects are judged by the others alone.
    """
    factors = _OF_DAYS if tally.is_daily else _OF_WEEKS if np.median(tally.spans) <= 14 else _OF_MONTHS
    found, judged = dict[int, Fault](), np.flatnonzero(_is_sound(tally, shares, known))
    for _ in range(_ROUNDS):
        is_sound = _is_sound(tally, shares, [*known, *found])
        if is_sound.sum() < _LEAST_REPORTS or (around := _around(tally, shares, [*known, *found])) is None:
            break
        if not (suspects := _outlying(tally, around, is_sound, factors, _SDS / 2, judges_zeros)):
            break
        scatter = (_around(tally, shares, [*known, *found, *suspects]) or around).scatter
        if not (new := _outlying(tally, around._replace(scatter=scatter), is_sound, factors, _SDS, judges_zeros)):
            break
        found |= new
    for days in (tally.ends[judged], tally.ends[judged[::-1]]):
        in_a_row = days[np.logical_and.accumulate(np.isin(days, list(found)))].tolist()
        if len(in_a_row) > factors.most_at_an_end:
            found = {day: fault for day, fault in found.items() if day not in in_a_row}
    return found


def _outlying(
    tally: Tally, around: Neighbours, is_sound: np.ndarray, factors: _Factors, sds: float, judges_zeros: bool
) -> dict[int, Fault]:
    sound = np.flatnonzero(is_sound)
    is_an_end = np.isin(np.arange(len(is_sound)), sound[[0, -1]])
    margin = _Margin(np.where(is_an_end, factors.at_an_end, factors.within), sds)
    most, scatter = around.most, around.scatter
    if not tally.is_daily:
        most = np.maximum(most, around.extrapolated)
        scatter = np.where(is_an_end, np.minimum(2 * scatter, _SURGE), scatter)
    is_high = _is_high(tally.counts, most, scatter, margin) & (tally.counts - most >= _LEAST_EXCESS)
    is_high &= (most >= 2) | (tally.counts >= _LARGE)
    is_high &= is_an_end | (around.most <= _REAL_PEAK * (around.usual + 1))
    is_low = _is_low(tally.counts, around.least, scatter, margin) & (judges_zeros | (tally.counts > 0))
    if not tally.is_daily:
        is_low[sound[0]] = False
        # Of an end and its neighbour, one that is odd makes the other seem so.
        for pair, level in ((sound[:2], around.after[sound[1]]), (sound[-2:], around.before[sound[-2]])):
            if (is_high | is_low)[pair].all():
                nearer = pair[np.abs(np.log((tally.counts[pair] + 0.5) / (level + 0.5))).argmin()]
                is_high[nearer] = is_low[nearer] = False
    return {
        day: fault
        for fault, is_odd in ((Fault.BACKLOG, is_high), (Fault.DIP, is_low))
        for days in [set(tally.ends[is_odd & is_sound].tolist())]
        for day in days
        if around.knows_weekdays or not (tally.is_daily and days & {day - 7, day + 7})
    }


def _is_high(counts: np.ndarray, expected: np.ndarray, scatter: np.ndarray, margin: _Margin) -> np.ndarray:
    """Mark the counts far above those expected.

    Their upper tail is lighter than a lognormal's, so cube roots are used, which are near to normal.
    """
    ratio = (counts.clip(0) + 0.5) / (expected + 0.5)
    is_far = (ratio > margin.factor) & (3 * (np.cbrt(ratio) - 1) > margin.sds * scatter)
    return is_far & _is_beyond_chance(counts.clip(0), expected, margin.sds)


def _is_low(counts: np.ndarray, expected: np.ndarray, scatter: np.ndarray, margin: _Margin) -> np.ndarray:
    ratio = (expected + 0.5) / (counts.clip(0) + 0.5)
    is_far = (ratio > margin.factor) & (np.log(ratio) > margin.sds * scatter)
    return is_far & _is_beyond_chance(expected, counts.clip(0), margin.sds)


def _is_beyond_chance(high: np.ndarray, low: np.ndarray, sds: float) -> Bool[np.ndarray, " report"]:
    """Mark where `high` exceeds `low` by more than chance. Anscombe's transform gives Poisson noise an sd of 1."""
    return 2 * (np.sqrt(high + 3 / 8) - np.sqrt(low + 3 / 8)) > 1.1 * sds
