"""Filters and averages over weeks, which pass over missing ones."""

from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

ByWeek: TypeAlias = Float[np.ndarray, "*region week"]
WEEKS_A_YEAR = 365.25 / 7
_UNKNOWN = 1e4  # the variance of a level before any count


class FilteredTrend(NamedTuple):
    """The Kalman filter's estimates in each week, from what was known by then."""

    level: ByWeek
    growth: ByWeek
    variance: ByWeek  # of the level
    innovation: ByWeek  # how far that week's value is from the one expected, in sds


def damped_trend(
    values: ByWeek, noise: ByWeek, level_sd: float, growth_sd: float, damping: float, most: float = np.inf
) -> FilteredTrend:
    """Run a Kalman filter of a level whose growth fades by `damping` a week. `noise` is each value's variance.

    An innovation of over `most` sds changes the growth by no more than that would: it is a step, or an error.
    """
    found, steps = np.empty((4, *values.shape)), growth_sd**2
    level = growth = covariance = np.zeros(values.shape[:-1])
    variance, of_growth = level + _UNKNOWN, level + steps / (1 - damping**2)
    for week in range(values.shape[-1]):
        growth, of_growth, covariance = damping * growth, damping**2 * of_growth + steps, damping * covariance
        level, variance = level + growth, variance + 2 * covariance + of_growth + level_sd**2
        covariance, is_known = covariance + of_growth, np.isfinite(values[..., week])
        error = np.where(is_known, values[..., week] - level, 0)
        precision = np.where(is_known, 1 / (variance + noise[..., week]), 0)
        innovation = error * np.sqrt(precision)
        level = level + variance * precision * error
        growth = growth + covariance * np.sqrt(precision) * innovation.clip(-most, most)
        of_growth = of_growth - covariance**2 * precision
        variance, covariance = variance * (1 - variance * precision), covariance * (1 - variance * precision)
        found[..., week] = level, growth, variance, np.where(is_known, innovation, np.nan)
    return FilteredTrend(*found)


def ratio(above: np.ndarray, below: np.ndarray, otherwise: float = np.nan) -> np.ndarray:
    return np.where(below > 0, above / np.where(below > 0, below, 1), otherwise)


def weighted_mean(values: np.ndarray, weights: np.ndarray, axis: int = 0, of_zero: float = 0) -> np.ndarray:
    """Return the mean of the known values, and of a 0 that has the weight `of_zero`. It is 0 where none is known."""
    weights = np.where(np.isfinite(values), weights, 0)
    return ratio(np.sum(np.nan_to_num(values) * weights, axis), weights.sum(axis) + of_zero, 0)


def gaussian_mean(values: ByWeek, sd: float) -> ByWeek:
    """Return the mean about each known week, with Gaussian weights."""
    weeks = np.arange(values.shape[-1])
    apart = np.abs(weeks - weeks[:, None]) / sd
    return np.where(np.isfinite(values), _mean_by(values, np.exp(-(apart.clip(0, 6) ** 2) / 2) * (apart < 4.5)), np.nan)


def exponential_mean(values: ByWeek, half_life: float) -> ByWeek:
    """Return the mean up to each week, with weights that fade."""
    weeks = np.arange(values.shape[-1])
    return _mean_by(values, np.triu(0.5 ** (np.abs(weeks - weeks[:, None]) / half_life)))


def _mean_by(values: ByWeek, weights: Float[np.ndarray, "week week"]) -> ByWeek:
    return ratio(np.nan_to_num(values) @ weights, np.isfinite(values) @ weights)


def shifted(values: ByWeek, ahead: float) -> ByWeek:
    """Return the values `ahead` weeks later, or NaN beyond either end."""
    weeks, whole = values.shape[-1], int(np.floor(ahead))
    if part := ahead - whole:
        return (1 - part) * shifted(values, whole) + part * shifted(values, whole + 1)
    at = np.arange(weeks) + whole
    return np.where((at >= 0) & (at < weeks), values[..., at.clip(0, weeks - 1)], np.nan)


def in_other_years(values: ByWeek, ahead: int = 0) -> Float[np.ndarray, "year *region week"]:
    """Return the values `ahead` weeks after the same date of each other year."""
    most = int(values.shape[-1] / WEEKS_A_YEAR) + 1
    return np.array([shifted(values, ahead + years * WEEKS_A_YEAR) for years in range(-most, most + 1) if years])
