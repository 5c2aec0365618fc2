"""What a search or a chain moves through: the posterior, or the likelihood alone within the bounds."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from epijax.infer.prior import latin_hypercube
from epijax.infer.problem import Posterior

Points = Float[np.ndarray, "point axis"]


@dataclass(frozen=True)
class Target:
    """What a search explores: with priors `z`, and without them the logits of a cube, over which it is flat."""

    problem: Posterior
    has_priors: bool

    def z(self, points: Points) -> Points:
        return points if self.has_priors else self.problem.space.z_at((1 + np.tanh(points / 2)) / 2)

    def log_prior(self, points: Points) -> Float[np.ndarray, " point"]:
        if not self.has_priors:
            return -np.sum(points + 2 * np.logaddexp(0, -points), axis=-1)
        with np.errstate(all="ignore"):
            return np.nan_to_num(self.problem.log_prior(points), nan=-np.inf, posinf=-np.inf, neginf=-np.inf)

    def first_draws(self, count: int, random: np.random.Generator) -> Points:
        if self.has_priors:
            return self.problem.prior_draws(count, int(random.integers(2**32)))
        shares = latin_hypercube(count, self.problem.space.axes, random)
        return np.log(shares / (1 - shares))
