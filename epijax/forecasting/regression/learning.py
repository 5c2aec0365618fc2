"""The terms' weights and the errors' size, from the file's own past and a prior."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from epijax.forecasting.regression.smoothing import ByWeek, shifted, weighted_mean
from epijax.forecasting.regression.trends import Trends

DEGREES = 6  # of freedom, of the errors' Student t
T_SCALE = 0.85  # gives that about a variance of 1
_BURN_IN = 4  # the first weeks, in which the filters know too little
_SMALL_ERROR = 0.15  # errors count by their size, and below this by its square
_ROUNDS = 5


class PastChanges(NamedTuple):
    """How the log count changed over one lead, from each week."""

    change: ByWeek
    row_weights: ByWeek  # the weight of each change in a regression: 0 where it is not known

    @property
    def shared(self) -> Float[np.ndarray, " week"]:
        return weighted_mean(self.change, self.row_weights)


def past_of(trends: Trends, lead: int, half_life: float = np.inf) -> PastChanges:
    weeks = np.arange(trends.logs.shape[1])
    change = shifted(trends.logs, lead) - trends.level
    is_known = np.isfinite(change + trends.logs) & (weeks >= _BURN_IN)
    recency = 0.5 ** (weeks[::-1] / half_life)
    return PastChanges(np.where(is_known, change, 0), is_known * trends.region_weights * recency)


def median_regression(
    terms: Float[np.ndarray, "*row term"],
    change: np.ndarray,
    row_weights: np.ndarray,
    prior: np.ndarray,
    penalty: np.ndarray,
) -> Float[np.ndarray, " term"]:
    """Return the terms' weights in a median regression, by reweighted least squares.

    `penalty` multiplies each weight's squared distance from its `prior`.
    """
    is_used = row_weights > 0
    terms, row_weights = terms[is_used], row_weights[is_used]
    residuals, shift = change[is_used] - terms @ prior, np.zeros(len(prior))
    for _ in range(_ROUNDS):
        weighted = terms.T * (row_weights / np.maximum(np.abs(residuals - terms @ shift), _SMALL_ERROR))
        shift = np.linalg.solve(weighted @ terms + np.diag(penalty), weighted @ residuals)
    return prior + shift


def scale_regression(
    terms: Float[np.ndarray, "*row term"],
    errors: np.ndarray,
    row_weights: np.ndarray,
    prior: np.ndarray,
    penalty: float,
) -> Float[np.ndarray, " term"]:
    """Return the weights of the log of the errors' sd, by Fisher scoring of a Student t."""
    is_used = row_weights > 0
    terms, row_weights = terms[is_used], row_weights[is_used]
    squares = (errors[is_used] / T_SCALE) ** 2
    information = 2 * DEGREES / (DEGREES + 3) * (terms.T * row_weights) @ terms + penalty * np.eye(len(prior))
    weights = prior
    for _ in range(_ROUNDS):
        scaled = squares * np.exp(-2 * terms @ weights)
        row_scores = (DEGREES + 1) * scaled / (DEGREES + scaled) - 1
        score = terms.T @ (row_weights * row_scores) - penalty * (weights - prior)
        weights = weights + np.linalg.solve(information, score)
    return weights
