"""The weights that a file with no past gets. `python -m benchmarks.forecast_prior` finds them, and says from what."""

from typing import NamedTuple

import numpy as np

from epijax.forecasting.regression.terms import OWN, SHARED

LEADS = (1, 2, 3, 4, 6, 9, 13, 20, 30)  # weeks
WEIGHTS = {
    "growth": (0.72, 1.17, 1.6, 2.11, 2.69, 2.22, 0.79, -1.29, -1.51),
    "earlier_growth": (0.09, 0.36, 0.64, 0.75, 0.75, 0.55, 0.34, -1.22, 0.28),
    "holidays_ahead": (1.07, 1.1, 1.12, 1.1, 1.22, 1.08, 1.54, 1.79, 2.86),
    "holidays_now": (-0.4, -0.67, -1.17, -1.68, -2.19, -1.92, 0.32, 2.41, 1.94),
    "seasonal_change": (0.1, 0.19, 0.2, 0.18, 0.03, -0.21, -0.69, -0.12, 0.73),
    "seasonal_gap": (0.04, 0.09, 0.15, 0.22, 0.45, 0.9, 1.51, 0.84, 0.0),
    "depletion": (-0.04, -0.04, -0.01, 0.02, -0.05, -0.36, -0.87, -2.08, -0.94),
    "height": (-0.01, -0.05, -0.1, -0.16, -0.21, -0.14, -0.02, -0.04, -0.49),
    "own_growth": (0.66, 0.9, 1.09, 1.21, 1.29, 1.14, 1.18, 0.75, 0.73),
    "own_lead": (-0.11, -0.16, -0.21, -0.27, -0.34, -0.39, -0.43, -0.49, -0.51),
    "own_surprise": (0.14, 0.07, 0.09, 0.09, 0.02, 0.04, -0.02, -0.02, 0.03),
    "own_seasonal_change": (0.47, 0.6, 0.56, 0.52, 0.46, 0.35, 0.26, 0.22, 0.12),
    "own_seasonal_gap": (0.09, 0.13, 0.18, 0.23, 0.32, 0.47, 0.65, 0.73, 0.78),
    "own_depletion": (-0.04, -0.09, -0.12, -0.14, -0.19, -0.2, -0.08, -0.01, 0.0),
}
SDS = (
    0.24,
    0.35,
    0.43,
    0.5,
    0.64,
    0.79,
    0.87,
    0.87,
    0.93,
)  # of the change in the log of a large count that the terms leave unexplained


class Prior(NamedTuple):
    shared: np.ndarray
    own: np.ndarray
    sd: float


def prior_at(lead: int) -> Prior:
    shared, own = (np.array([np.interp(lead, LEADS, WEIGHTS[name]) for name in names]) for names in (SHARED, OWN))
    return Prior(shared, own, float(np.interp(lead, LEADS, SDS)))
