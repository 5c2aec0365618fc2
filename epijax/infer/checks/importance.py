"""Pareto-smoothed importance sampling (Vehtari et al., 2024), and leave-one-out by it. They agree with ArviZ's."""

import math

import numpy as np
from jaxtyping import Float

_LEAST_FOR_A_TAIL, _LEAST_FOR_LEAVING_OUT = 25, 100  # draws
_PRIOR_K, _PRIOR_DRAWS = 0.5, 10  # k is drawn a little towards this


def smoothed(log_ratio: np.ndarray) -> tuple[np.ndarray, float]:
    """Return Pareto-smoothed log importance weights that sum to 1, and the k of their tail."""
    log_ratio, count = np.maximum(log_ratio - log_ratio.max(), -700), len(log_ratio)
    if count < _LEAST_FOR_A_TAIL:
        return _normalised(log_ratio), np.inf
    edge, *tail = np.argsort(log_ratio)[-math.ceil(min(count / 5, 3 * math.sqrt(count))) - 1 :].tolist()
    if np.ptp(log_ratio[tail]) < 1e-9:  # the largest weights are equal, so there is no tail
        return _normalised(log_ratio), 0.0
    with np.errstate(all="ignore"):  # one draw may have all the weight
        k, scale = _pareto(np.exp(log_ratio[tail]) - np.exp(log_ratio[edge]))
        quantiles = scale / k * np.expm1(-k * np.log1p(-(np.arange(len(tail)) + 0.5) / len(tail)))
    if not np.isfinite(quantiles).all():
        return _normalised(log_ratio), np.inf
    log_ratio[tail] = np.minimum(np.log(quantiles + np.exp(log_ratio[edge])), 0)
    return _normalised(log_ratio), k


def psis_loo(log_likelihood: Float[np.ndarray, "draw count"]) -> tuple[np.ndarray, np.ndarray]:
    """Return each count's log predictive density when it is left out, and its Pareto k."""
    by_count = np.nan_to_num(log_likelihood.T, nan=-1e6, neginf=-1e6)
    if by_count.shape[1] < _LEAST_FOR_LEAVING_OUT:
        return np.full((2, len(by_count)), np.nan)  # type: ignore[return-value]
    log_weight, k = map(np.array, zip(*map(smoothed, -by_count), strict=True))
    return np.logaddexp.reduce(log_weight + by_count, axis=1), k


def _normalised(log_weight: np.ndarray) -> np.ndarray:
    return log_weight - np.logaddexp.reduce(log_weight)


def _pareto(excess: np.ndarray) -> tuple[float, float]:
    """Fit the shape and scale of a generalised Pareto distribution to sorted values, by Zhang and Stephens (2009)."""
    count, trials = len(excess), 30 + math.isqrt(len(excess))
    quartile = excess[int(count / 4 + 0.5) - 1]
    rates = 1 / excess[-1] + (1 - np.sqrt(trials / (np.arange(trials) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-np.outer(rates, excess)).mean(axis=1)
    rate = np.exp(_normalised(count * (np.log(-rates / shapes) - shapes - 1))) @ rates
    shape = np.log1p(-rate * excess).mean()
    return float((count * shape + _PRIOR_DRAWS * _PRIOR_K) / (count + _PRIOR_DRAWS)), float(-shape / rate)
