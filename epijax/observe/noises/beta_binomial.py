"""Successes at a chance that itself varies. The dispersion, a + b of its beta distribution, is 1 / spread²."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from epijax._arrays import Array, Numeric
from epijax.observe.noises import Noise
from epijax.observe.noises._special import chance

if TYPE_CHECKING:
    from numpyro.distributions import Distribution


@dataclass(frozen=True)
class BetaBinomial:
    has_spread, has_trials, is_discrete = True, True, True

    def distribution(self, mean: Array, spread: Numeric, trials: Array) -> "Distribution":
        from epijax.observe.noises import _densities

        p = chance(mean, trials)
        size = _densities.size_of(spread)
        return _densities.FusedBetaBinomial(p * size, (1 - p) * size, trials, validate_args=False)

    def variance(self, mean: Array, spread: Numeric, trials: Array) -> Array:
        p = chance(mean, trials)
        return trials * p * (1 - p) * (1 + trials * spread**2) / (1 + spread**2)

    def draw(self, random: np.random.Generator, mean: np.ndarray, spread: np.ndarray, trials: np.ndarray) -> np.ndarray:
        p = chance(mean, trials)
        return random.binomial(trials.astype(int), random.beta(p / spread**2, (1 - p) / spread**2))


PART: Noise = BetaBinomial()
