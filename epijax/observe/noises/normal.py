"""Normal errors with the negative binomial's variance, or with an sd of their own."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np

from epijax._arrays import Array, Arrays, Numeric
from epijax.observe.noises import Noise
from epijax.observe.noises._special import normal_tails
from epijax.observe.normal_errors import NormalErrors

if TYPE_CHECKING:
    from numpyro.distributions import Distribution


@dataclass(frozen=True)
class Normal:
    has_spread, has_trials, is_discrete = True, False, False
    spread_is_sd: bool = False

    def with_sd(self) -> "Normal":
        return Normal(spread_is_sd=True)

    def distribution(self, mean: Array, spread: Numeric, trials: Array) -> "Distribution":
        import numpyro.distributions as dist

        return dist.Normal(mean, jnp.sqrt(self.variance(mean, spread, trials)), validate_args=False)

    def log_tails(self, value: Array, mean: Array, spread: Numeric) -> tuple[Array, Array]:
        return normal_tails((value - mean) / jnp.sqrt(self.variance(mean, spread, np.ones(1))))

    def normal_errors(self, mean: Array, spread: Numeric, trials: Array, arrays: Arrays) -> NormalErrors:
        return NormalErrors(mean, arrays.sqrt(self.variance(mean, spread, trials)))

    def variance(self, mean: Array, spread: Numeric, trials: Array) -> Array:
        return 0 * mean + spread**2 if self.spread_is_sd else mean + (spread * mean) ** 2

    def draw(self, random: np.random.Generator, mean: np.ndarray, spread: np.ndarray, trials: np.ndarray) -> np.ndarray:
        return random.normal(mean, np.sqrt(self.variance(mean, spread, trials)))


PART: Noise = Normal()
