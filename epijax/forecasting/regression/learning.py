"""The terms' weights and the errors' size, from the file's own past and a prior."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from epijax.forecasting.regression.smoothing import ByWeek, shifted, weighted_mean
from epijax.forecasting.regression.trends import Trends

DEGREES = 6  # of freedom, of the errors' Student t
T_SCALE = 0.85  # gives that about a variance of 1
_SETTLING = 4  # the first weeks, in which the filters know too little
_SMALL_ERROR = 0.15  # errors count by their size, and below this by its square
_ROUNDS = 5


class PastChanges(NamedTuple):
    """How the log count changed over one lead, from each week."""

    change: ByWeek
    say: ByWeek  # 0 where the change is not known

    @property
    def shared(self) -> Float[np.ndarray, " week"]:
        return weighted_mean(self.change, self.say)


def past_of(trends: Trends, lead: int, half_life: float = np.inf) -> PastChanges:
    weeks = np.arange(trends.logs.shape[1])
    change = shifted(trends.logs, lead) - trends.level
    is_known = np.isfinite(change + trends.logs) & (weeks >= _SETTLING)
    return PastChanges(np.where(is_known, change, 0), is_known * trends.say * 0.5 ** (weeks[::-1] / half_life))


def median_regression(
    terms: Float[np.ndarray, "*row term"], change: np.ndarray, say: np.ndarray, prior: np.ndarray, firmness: np.ndarray
) -> Float[np.ndarray, " term"]:
    """Return the terms' weights in a median regression, by reweighted least squares.

    `firmness` is the penalty on each weight's squared distance from its `prior`.
    """
    terms, say = terms[say > 0], say[(is_used := say > 0)]
    left, moved = change[is_used] - terms @ prior, np.zeros(len(prior))
    for _ in range(_ROUNDS):
        weighted = terms.T * (say / np.maximum(np.abs(left - terms @ moved), _SMALL_ERROR))
        moved = np.linalg.solve(weighted @ terms + np.diag(firmness), weighted @ left)
    return prior + moved


def scale_regression(
    terms: Float[np.ndarray, "*row term"], errors: np.ndarray, say: np.ndarray, prior: np.ndarray, firmness: float
) -> Float[np.ndarray, " term"]:
    """Return the weights of the log of the errors' sd, by Fisher scoring of a Student t."""
    terms, squares, say = terms[say > 0], (errors[say > 0] / T_SCALE) ** 2, say[say > 0]
    information = 2 * DEGREES / (DEGREES + 3) * (terms.T * say) @ terms + firmness * np.eye(len(prior))
    weights = prior
    for _ in range(_ROUNDS):
        scaled = squares * np.exp(-2 * terms @ weights)
        score = terms.T @ (say * ((DEGREES + 1) * scaled / (DEGREES + scaled) - 1)) - firmness * (weights - prior)
        weights = weights + np.linalg.solve(information, score)
    return weights
