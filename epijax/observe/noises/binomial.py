"""Successes in a known number of trials, such as the positive among those tested."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from epijax._arrays import Array, Numeric
from epijax.observe.noises import Noise
from epijax.observe.noises._special import chance

if TYPE_CHECKING:
    from numpyro.distributions import Distribution


@dataclass(frozen=True)
class Binomial:
    has_spread, has_trials, is_discrete = False, True, True

    def distribution(self, mean: Array, spread: Numeric, trials: Array) -> "Distribution":
        import numpyro.distributions as dist

        return dist.BinomialProbs(chance(mean, trials), trials, validate_args=False)

    def variance(self, mean: Array, spread: Numeric, trials: Array) -> Array:
        return trials * chance(mean, trials) * (1 - chance(mean, trials))

    def draw(self, random: np.random.Generator, mean: np.ndarray, spread: np.ndarray, trials: np.ndarray) -> np.ndarray:
        return random.binomial(trials.astype(int), chance(mean, trials))


PART: Noise = Binomial()
