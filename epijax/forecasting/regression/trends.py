"""Weekly counts as a trend that the regions share, and each region's own departure from it, on the log scale."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from epijax.data.daily.smoothing import bridge
from epijax.forecasting.regression.smoothing import ByWeek, FilteredTrend, around, damped_trend, ratio, weighted_mean

_DAMPING = 0.8  # the share of its growth that a filter expects a trend to keep from one week to the next
_SHARED_STEPS, _OWN_STEPS = (0.04, 0.08), (0.06, 0.06)  # the sds of a week's change in level, and in growth
_STEP = 3  # sds
_APART = 0.2  # the sd of regions' weekly growth about the shared, so that the largest do not have all the say
_OUTLIER = 1.5  # sds, beyond which a region's say falls
_BRIDGED = 1e-3  # the say of a rise across a gap, which matters only where no region has a count
_LEAST_NOISE, _MOST_NOISE = 0.001, 0.5


class Trends(NamedTuple):
    logs: ByWeek  # log(1 + count)
    growth: Float[np.ndarray, " week"]  # the regions' mean, as observed
    shared: FilteredTrend
    own: FilteredTrend
    chance: ByWeek  # the variance of a log that is due to counting
    noise: Float[np.ndarray, " region"]  # what else passes within a week

    @property
    def level(self) -> ByWeek:
        return self.shared.level + self.own.level

    @property
    def say(self) -> ByWeek:
        """Each region's weight in each week. Small counts have less."""
        weights = np.nan_to_num(1 / np.sqrt(self.chance + 0.05))
        return ratio(weights, weights.sum(axis=0), 0)


def trends_of(counts: ByWeek, doubt: ByWeek) -> Trends:
    """Return the shared trend and each region's own. `doubt` is the variance of each log due to late reports."""
    logs, chance = np.log1p(counts), 1 / (1 + around(counts, 1))
    rises = np.diff(bridge(logs), prepend=np.nan)
    is_seen = np.isfinite(np.diff(logs, prepend=np.nan))
    weights = says = np.where(is_seen, 1 / (2 * chance + doubt + _APART**2), _BRIDGED * np.isfinite(rises))
    for _ in range(4):
        growth = weighted_mean(rises, says)
        says = weights / np.fmax(1, np.abs(rises - growth) * np.sqrt(weights) / _OUTLIER)
    course = np.where(np.isfinite(logs).any(axis=0), np.cumsum(growth), np.nan)
    of_course = np.nansum(ratio(weights, weights.sum(axis=0), 0) ** 2 * (chance + doubt), axis=0)
    shared_noise, own_noise = _passing(course, of_course), _passing(logs - course, chance)
    own_noise = (own_noise + np.median(own_noise)) / 2
    shared = damped_trend(course, of_course + shared_noise, *_SHARED_STEPS, _DAMPING, _STEP)
    own = damped_trend(logs - course, chance + doubt + own_noise[:, None], *_OWN_STEPS, _DAMPING, _STEP)
    return Trends(logs, growth, shared, own, chance, own_noise + shared_noise)


def _passing(values: ByWeek, chance: ByWeek) -> Float[np.ndarray, "*region"]:
    """Return the variance of noise beyond `chance`, which shows in that a rise that is noise is followed by a fall."""
    rises, chance = np.diff(values), chance[..., 1:-1]
    beyond = np.clip(-rises[..., 1:] * rises[..., :-1] - chance, -_MOST_NOISE, _MOST_NOISE)
    recency = 0.5 ** (np.arange(chance.shape[-1])[::-1] / 52)
    return np.maximum(weighted_mean(beyond, recency / (chance + 0.02) ** 2, axis=-1), _LEAST_NOISE)
