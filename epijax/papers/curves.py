"""Ranjan's (2020) reading of fitted curves: the corrected size, the phases, and whether a size has settled."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares, minimize_scalar

# What `calibrate_eta` gives for Italy from JHU's data of 12 April 2020. The paper does not state its own.
ITALY_ETA = 1.117
AGREEMENT = 0.1
FLATTENED = 0.9
LEAST_R_SQUARED = 0.97


class GaussianCurve(NamedTuple):
    """Daily cases as a Gaussian."""

    height: float
    peak: float
    width: float

    def daily(self, days: np.ndarray, eta: float = 1.0) -> np.ndarray:
        """Return the daily cases on these days, with the curve widened by `eta` after its peak, at the same height."""
        return self.height * np.exp(-(((days - self.peak) / np.where(days > self.peak, eta, 1) / self.width) ** 2))


def gaussian_of(confirmed: np.ndarray) -> GaussianCurve:
    daily, days = np.diff(confirmed), np.arange(1, len(confirmed))
    height = max(daily.max(), 1e-9)
    first = [1, days[daily.argmax()], max(1, daily.sum() / height / np.sqrt(np.pi))]
    bounds = ([0, -np.inf, 0.1], np.inf)
    found = least_squares(lambda x: GaussianCurve(*x).daily(days) - daily / height, first, bounds=bounds).x
    return GaussianCurve(found[0] * height, found[1], found[2])


def corrected(confirmed: np.ndarray, eta: float) -> np.ndarray:
    """Return SEIQRDP(C): the running total of a fitted curve's Gaussian, widened after its peak."""
    daily = gaussian_of(confirmed).daily(np.arange(1, len(confirmed)), eta)
    return confirmed[0] + np.concatenate([[0], daily.cumsum()])


def calibrate_eta(confirmed: np.ndarray, reported: np.ndarray) -> float | None:
    """Return the widening that best fits the `reported` daily cases after the peak, or None with under a week."""
    curve, daily = gaussian_of(confirmed), np.diff(reported)
    days = np.arange(1, len(reported))
    after = (days > curve.peak) & np.isfinite(daily)
    if after.sum() < 7:
        return None
    error = minimize_scalar(lambda eta: np.sum((curve.daily(days[after], eta) - daily[after]) ** 2), bounds=(0.2, 10))
    return float(error.x)


def r_squared(model: np.ndarray, reported: np.ndarray) -> float:
    known = np.flatnonzero(np.isfinite(reported))
    spread = np.sum((reported[known] - reported[known].mean()) ** 2)
    return float(1 - np.sum((model[known] - reported[known]) ** 2) / spread) if spread else np.nan


def phases(ratio: float, rate: float) -> dict[str, float]:
    """Return the day on which each phase of a logistic curve begins. Its tangent at the peak spans 4 / rate days."""
    peak = np.log(ratio) / rate
    return {"acceleration": peak - 2 / rate, "deceleration": peak, "ending": peak + 2 / rate}


def objections(weekly_mean: np.ndarray, sir: float, seiqrdp: float, worst_r_squared: float) -> list[str]:
    """Return the reasons why a final size has not converged. If there are none, it has."""
    found, known = [], weekly_mean[np.isfinite(weekly_mean)]
    if not known[-1] <= FLATTENED * known.max():
        found.append(
            f"the curve has not begun to flatten (new cases are at {known[-1] / known.max():.0%} of their peak)"
        )
    if not (gap := abs(sir - seiqrdp) / max(sir, seiqrdp)) <= AGREEMENT:
        found.append(f"SIR and SEIQRDP differ by {gap:.0%}")
    if not worst_r_squared >= LEAST_R_SQUARED:
        found.append(f"a curve fits poorly (R² {worst_r_squared:.2f})")
    return found
