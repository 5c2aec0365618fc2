"""Counts of independent events, with no overdispersion."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from epijax._arrays import Array, Numeric
from epijax.observe.noises import Noise

if TYPE_CHECKING:
    from numpyro.distributions import Distribution


@dataclass(frozen=True)
class Poisson:
    has_spread, has_trials, is_discrete = False, False, True

    def distribution(self, mean: Array, spread: Numeric, trials: Array) -> "Distribution":
        import numpyro.distributions as dist

        return dist.Poisson(mean, validate_args=False)

    def variance(self, mean: Array, spread: Numeric, trials: Array) -> Array:
        return mean

    def draw(self, random: np.random.Generator, mean: np.ndarray, spread: np.ndarray, trials: np.ndarray) -> np.ndarray:
        return random.poisson(mean)


PART: Noise = Poisson()
