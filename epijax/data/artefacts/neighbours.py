"""What each report of a series would be expected to hold, from the reports before it and from those after it."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from epijax.data.daily.smoothing import centred_mean

_MORE_THAN_WEEKLY = 4  # days: reports that are usually closer than this may have a weekday pattern
_OTHER_WEEKS, _LEAST_WEEKS = 6, 4  # that a weekday's factor is learnt from, and that the series must have
_LEAST_PATTERN_SLOPE = 0.3  # of each day's log departure from the weekly mean, regressed on its weekday's effect
_NEAR, _WIDE = 3, 7  # reports on each side of a day; a longer period has 1 and 3
_SCATTER_OVER = 29  # reports
_LEAST_SCATTER, _MOST_SCATTER = 0.04, 0.4


class Tally(NamedTuple):
    """A running total as its reports. Each counts the days after its eve, up to its end."""

    eves: Int[np.ndarray, " report"]
    ends: Int[np.ndarray, " report"]
    counts: Float[np.ndarray, " report"]

    @property
    def spans(self) -> Int[np.ndarray, " report"]:
        return self.ends - self.eves

    @property
    def is_daily(self) -> bool:
        return bool(np.median(self.spans) < _MORE_THAN_WEEKLY)


def tally_of(total: Float[np.ndarray, " day"]) -> Tally:
    known = np.flatnonzero(np.isfinite(total))
    return Tally(known[:-1], known[1:], np.diff(total[known]))


class Neighbours(NamedTuple):
    """The counts that each report's neighbours suggest. At an end, the missing side is the other side's trend."""

    before: Float[np.ndarray, " report"]
    after: Float[np.ndarray, " report"]
    typical: Float[np.ndarray, " report"]  # on the line between those two, in logs
    extrapolated: Float[np.ndarray, " report"]  # by the higher of the two sides' trends, as a real peak is
    usual: Float[np.ndarray, " report"]  # the median over a wider window, which a real peak stands far above
    scatter: Float[np.ndarray, " report"]  # the sd of the log of a count about its neighbours
    knows_weekdays: bool

    @property
    def least(self) -> Float[np.ndarray, " report"]:
        return np.minimum(self.before, self.after)

    @property
    def most(self) -> Float[np.ndarray, " report"]:
        return np.maximum(self.before, self.after)


def neighbours_of(
    tally: Tally, shares: Float[np.ndarray, " report"], is_sound: Bool[np.ndarray, " report"]
) -> Neighbours:
    """Judge each report by the sound ones around it, itself left out. `shares` of the counts are in so far.

    At least two must be sound. Medians are used throughout, so one odd neighbour does little harm.
    """
    factors = _weekday_factors(tally, shares, is_sound)
    by_day = np.cumsum(np.ones(tally.ends[-1] + 1) if factors is None else factors)
    exposure, times = shares * (by_day[tally.ends] - by_day[tally.eves]), (tally.eves + tally.ends) / 2
    logs, sound = np.log((tally.counts.clip(0) + 0.5) / exposure), np.flatnonzero(is_sound)
    near, wide = (_NEAR, _WIDE) if tally.is_daily else (1, 3)
    reports = np.arange(len(logs))[:, None]
    earlier = np.searchsorted(sound, reports) - 1 - np.arange(2 * wide)
    later = np.searchsorted(sound, reports, "right") + np.arange(2 * wide)

    def median_at(places: np.ndarray, values: np.ndarray = logs) -> np.ndarray:
        return _medians(_taken(values[sound], places))

    def with_its_trend(side: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the level on one side, and that level carried on to the report."""
        width = wide if tally.is_daily else 1
        nearer, further = side[:, :width], side[:, width : 2 * width]
        slope = (median_at(nearer) - median_at(further)) / (median_at(nearer, times) - median_at(further, times))
        level, distance = median_at(side[:, :near]), times - median_at(side[:, :near], times)
        reach = max(7, np.median(tally.spans))  # no trend is trusted for longer
        return level, level + np.nan_to_num(slope) * distance.clip(-reach, reach)

    (before, from_before), (after, from_after) = with_its_trend(earlier), with_its_trend(later)
    before, after = np.where(np.isnan(before), from_after, before), np.where(np.isnan(after), from_before, after)
    usual = median_at(np.hstack([earlier[:, :wide], later[:, :wide]]))
    since, until = times - median_at(earlier[:, :near], times), median_at(later[:, :near], times) - times
    typical = before + (after - before) * np.nan_to_num(since / (since + until), nan=0.5)
    misses = np.abs(logs - typical)[sound]
    first = (np.searchsorted(sound, reports) - _SCATTER_OVER // 2).clip(0, max(0, len(sound) - _SCATTER_OVER))
    scatter = 1.4826 * _medians(_taken(misses, first + np.arange(_SCATTER_OVER)))
    expected = np.exp([before, after, typical, np.fmax(from_before, from_after), usual]) * exposure
    before, after, typical, extrapolated, usual = np.maximum(expected - 0.5, 0)
    scatter = scatter.clip(_LEAST_SCATTER, _MOST_SCATTER)
    return Neighbours(before, after, typical, extrapolated, usual, scatter, factors is not None)


def _weekday_factors(tally: Tally, shares: np.ndarray, is_sound: np.ndarray) -> Float[np.ndarray, " day"] | None:
    """Return each day's factor, from the same weekday of the nearest other weeks, or None if none can be learnt."""
    if not tally.is_daily or tally.spans[is_sound].sum() < 7 * _LEAST_WEEKS:
        return None
    logs = np.full(tally.ends[-1] + 1, np.nan)
    rates = np.where(is_sound, (tally.counts.clip(0) + 0.5) / shares / tally.spans, np.nan)
    logs[tally.eves[0] + 1 :] = np.log(np.repeat(rates, tally.spans))
    departures, days = logs - centred_mean(logs, 7), np.arange(len(logs))[:, None]
    ahead = np.maximum(_OTHER_WEEKS // 2, _OTHER_WEEKS - (days - tally.eves[0] - 1) // 7)
    weeks = np.minimum(ahead, (len(logs) - 1 - days) // 7) - np.arange(_OTHER_WEEKS + 1)
    pattern = np.nan_to_num(_medians(_taken(departures, np.where(weeks == 0, -1, days + 7 * weeks))))
    # Each day's effect comes from other weeks. If those effects do not predict the days themselves, they are noise.
    known = np.isfinite(departures)
    agreement = departures[known].clip(pattern.min() - 0.5, pattern.max() + 0.5) @ pattern[known]
    is_predictive = agreement > _LEAST_PATTERN_SLOPE * pattern[known] @ pattern[known]
    return np.exp(pattern) if is_predictive else np.ones(len(pattern))


def _taken(values: np.ndarray, places: Int[np.ndarray, "row place"]) -> Float[np.ndarray, "row place"]:
    """Return the values at those places, and NaN for a place beyond either end."""
    return np.where((places >= 0) & (places < len(values)), values[places.clip(0, len(values) - 1)], np.nan)


def _medians(rows: Float[np.ndarray, "row place"]) -> Float[np.ndarray, " row"]:
    """Return each row's median. `nanmedian` is ten times slower on short rows, and warns of empty ones."""
    ordered, count, row = np.sort(rows, axis=1), np.isfinite(rows).sum(axis=1), np.arange(len(rows))
    return (ordered[row, (count - 1) // 2] + ordered[row, count // 2]) / 2
