"""Weekly counts as a trend that the regions share, and each region's own departure from it, on the log scale."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from epijax.data.daily.smoothing import bridge
from epijax.forecasting.regression.smoothing import (
    ByWeek,
    FilteredTrend,
    damped_trend,
    gaussian_mean,
    ratio,
    weighted_mean,
)

_DAMPING = 0.8  # the share of its growth that a filter expects a trend to keep from one week to the next
_SHARED_STEPS, _OWN_STEPS = (0.04, 0.08), (0.06, 0.06)  # the sds of a week's change in level, and in growth
_STEP = 3  # sds
_APART = 0.2  # the sd of regions' weekly growth about the shared, so that the largest do not have all the weight
_OUTLIER = 1.5  # sds, beyond which a region's weight falls
_BRIDGED = 1e-3  # the weight of a rise across a gap, which matters only where no region has a count
_LEAST_NOISE, _MOST_NOISE = 0.001, 0.5


class Trends(NamedTuple):
    logs: ByWeek  # log(1 + count)
    growth: Float[np.ndarray, " week"]  # the regions' mean, as observed
    shared: FilteredTrend
    own: FilteredTrend
    poisson_variance: ByWeek  # the variance of a log that is due to counting
    noise: Float[np.ndarray, " region"]  # the variance of what else lasts for one week only

    @property
    def level(self) -> ByWeek:
        return self.shared.level + self.own.level

    @property
    def region_weights(self) -> ByWeek:
        """Each region's weight in each week. Small counts have less."""
        weights = np.nan_to_num(1 / np.sqrt(self.poisson_variance + 0.05))
        return ratio(weights, weights.sum(axis=0), 0)


def trends_of(counts: ByWeek, nowcast_variance: ByWeek) -> Trends:
    """Return the shared trend and each region's own. `nowcast_variance` is that of each log, from late reports."""
    logs, poisson_variance = np.log1p(counts), 1 / (1 + gaussian_mean(counts, 1))
    rises = np.diff(bridge(logs), prepend=np.nan)
    is_seen = np.isfinite(np.diff(logs, prepend=np.nan))
    precision = 1 / (2 * poisson_variance + nowcast_variance + _APART**2)
    weights = robust_weights = np.where(is_seen, precision, _BRIDGED * np.isfinite(rises))
    for _ in range(4):
        growth = weighted_mean(rises, robust_weights)
        robust_weights = weights / np.fmax(1, np.abs(rises - growth) * np.sqrt(weights) / _OUTLIER)
    shared_logs = np.where(np.isfinite(logs).any(axis=0), np.cumsum(growth), np.nan)
    own_variance = poisson_variance + nowcast_variance
    shared_variance = np.nansum(ratio(weights, weights.sum(axis=0), 0) ** 2 * own_variance, axis=0)
    shared_noise = _noise_variance(shared_logs, shared_variance)
    own_noise = _noise_variance(logs - shared_logs, poisson_variance)
    own_noise = (own_noise + np.median(own_noise)) / 2
    shared = damped_trend(shared_logs, shared_variance + shared_noise, *_SHARED_STEPS, _DAMPING, _STEP)
    own = damped_trend(logs - shared_logs, own_variance + own_noise[:, None], *_OWN_STEPS, _DAMPING, _STEP)
    return Trends(logs, growth, shared, own, poisson_variance, own_noise + shared_noise)


def _noise_variance(values: ByWeek, poisson_variance: ByWeek) -> Float[np.ndarray, "*region"]:
    """Return the variance of noise beyond the Poisson's. A rise that is noise is followed by a fall."""
    rises, poisson_variance = np.diff(values), poisson_variance[..., 1:-1]
    beyond = np.clip(-rises[..., 1:] * rises[..., :-1] - poisson_variance, -_MOST_NOISE, _MOST_NOISE)
    recency = 0.5 ** (np.arange(poisson_variance.shape[-1])[::-1] / 52)
    return np.maximum(weighted_mean(beyond, recency / (poisson_variance + 0.02) ** 2, axis=-1), _LEAST_NOISE)
