"""Overdispersed counts. The dispersion, or size, is 1 / spread²."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from epijax._arrays import Array, Numeric
from epijax.observe.noises import Noise

if TYPE_CHECKING:
    from numpyro.distributions import Distribution


@dataclass(frozen=True)
class NegativeBinomial:
    has_spread, has_trials, is_discrete = True, False, True

    def distribution(self, mean: Array, spread: Numeric, trials: Array) -> "Distribution":
        from epijax.observe.noises import _densities

        return _densities.FusedNegativeBinomial(mean, _densities.size_of(spread), validate_args=False)

    def variance(self, mean: Array, spread: Numeric, trials: Array) -> Array:
        return mean + (spread * mean) ** 2

    def draw(self, random: np.random.Generator, mean: np.ndarray, spread: np.ndarray, trials: np.ndarray) -> np.ndarray:
        return random.poisson(random.gamma(spread**-2.0, mean * spread**2))


PART: Noise = NegativeBinomial()
