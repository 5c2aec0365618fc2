"""The weights that a file with no past gets. `python -m benchmarks.forecast_prior` finds them, and says from what."""

from typing import NamedTuple

import numpy as np

from epijax.forecasting.regression.terms import OWN, SHARED

LEADS = (1, 2, 3, 4, 6, 9, 13, 20, 30)  # weeks
WEIGHTS = {
    "growth": (0.73, 1.19, 1.64, 2.17, 2.81, 2.37, 0.83, -1.45, -1.8),
    "earlier_growth": (0.09, 0.36, 0.63, 0.73, 0.7, 0.49, 0.31, -1.12, 0.47),
    "holidays_ahead": (1.08, 1.11, 1.14, 1.13, 1.24, 1.12, 1.54, 1.79, 2.86),
    "holidays_now": (-0.37, -0.62, -1.1, -1.58, -2.06, -1.83, 0.35, 2.45, 2.08),
    "seasonal_change": (0.09, 0.18, 0.19, 0.17, 0.02, -0.21, -0.68, -0.13, 0.72),
    "seasonal_gap": (0.04, 0.08, 0.15, 0.22, 0.44, 0.89, 1.51, 0.85, 0.01),
    "depletion": (-0.04, -0.04, -0.02, 0.01, -0.06, -0.37, -0.88, -2.08, -0.96),
    "height": (-0.01, -0.05, -0.11, -0.17, -0.21, -0.15, -0.02, -0.03, -0.48),
    "own_growth": (0.69, 0.96, 1.17, 1.3, 1.37, 1.16, 1.17, 0.51, 0.5),
    "own_lead": (-0.1, -0.16, -0.21, -0.26, -0.34, -0.38, -0.42, -0.45, -0.47),
    "own_surprise": (0.14, 0.07, 0.09, 0.09, 0.04, 0.06, 0.01, 0.02, 0.08),
    "own_seasonal_change": (0.47, 0.6, 0.57, 0.53, 0.47, 0.36, 0.27, 0.23, 0.12),
    "own_seasonal_gap": (0.09, 0.13, 0.18, 0.23, 0.32, 0.47, 0.64, 0.72, 0.78),
    "own_depletion": (-0.04, -0.09, -0.12, -0.14, -0.19, -0.21, -0.09, -0.04, -0.02),
}
# The sds of the change in the log of a large count that the terms leave unexplained.
SDS = (0.24, 0.35, 0.43, 0.5, 0.64, 0.79, 0.87, 0.87, 0.93)


class RegressionPrior(NamedTuple):
    shared: np.ndarray
    own: np.ndarray
    sd: float


def prior_at(lead: int) -> RegressionPrior:
    shared, own = (np.array([np.interp(lead, LEADS, WEIGHTS[name]) for name in names]) for names in (SHARED, OWN))
    return RegressionPrior(shared, own, float(np.interp(lead, LEADS, SDS)))
