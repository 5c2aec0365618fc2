"""The hub's baseline forecast, and the scores of quantile forecasts."""

import numpy as np

from epijax.forecasting.weeks import LEVELS

_PATHS = 20_000


def baseline(weekly: np.ndarray, horizons: int) -> np.ndarray:
    """Return quantiles [horizon, level]: last week's count plus sums of past changes and their negatives, cut at 0."""
    changes = np.diff(weekly) if len(weekly) > 1 else np.zeros(1)
    evenly = np.quantile(np.concatenate([changes, -changes]), np.linspace(0, 1, _PATHS))
    sums = np.random.default_rng(0).permuted(np.tile(evenly, (horizons, 1)), axis=1).cumsum(axis=0)
    return np.maximum(weekly[-1] + np.quantile(np.hstack([sums, -sums]), LEVELS, axis=1).T, 0)


def weighted_interval_score(quantiles: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Return each row's WIS: twice the mean pinball loss of its `quantiles` at `LEVELS`, passing over any NaN."""
    error = truth[:, None] - quantiles
    return 2 * np.nansum(error * (LEVELS - (error < 0)), axis=1) / np.isfinite(quantiles).sum(axis=1)


def on_both_scales(quantiles: np.ndarray, truth: np.ndarray) -> dict[str, np.ndarray]:
    logs = np.log1p(quantiles.clip(0)), np.log1p(truth.clip(0))
    return {"wis": weighted_interval_score(quantiles, truth), "wis_log": weighted_interval_score(*logs)}


def scores(quantiles: np.ndarray, truth: np.ndarray) -> dict[str, np.ndarray]:
    """Return each row's WIS, median's error and coverage. A score that needs a level which the row lacks is NaN."""
    at = dict(zip(LEVELS, quantiles.T, strict=True))

    def covered(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(lower + upper), np.nan, (lower <= truth) & (truth <= upper))

    return {
        "wis": (both := on_both_scales(quantiles, truth))["wis"],
        "median_error": np.abs(truth - at[0.5]),
        "coverage_50": covered(at[0.25], at[0.75]),
        "coverage_95": covered(at[0.025], at[0.975]),
    } | both
