"""Normal errors with the negative binomial's variance."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np

from epijax._arrays import Array, Numeric
from epijax.observe.noises import Noise
from epijax.observe.noises._special import normal_tails

if TYPE_CHECKING:
    from numpyro.distributions import Distribution


@dataclass(frozen=True)
class Normal:
    has_spread, has_trials, is_discrete = True, False, False

    def distribution(self, mean: Array, spread: Numeric, trials: Array) -> "Distribution":
        import numpyro.distributions as dist

        return dist.Normal(mean, jnp.sqrt(self.variance(mean, spread, trials)), validate_args=False)

    def log_tails(self, value: Array, mean: Array, spread: Numeric) -> tuple[Array, Array]:
        return normal_tails((value - mean) / jnp.sqrt(mean + (spread * mean) ** 2))

    def variance(self, mean: Array, spread: Numeric, trials: Array) -> Array:
        return mean + (spread * mean) ** 2

    def draw(self, random: np.random.Generator, mean: np.ndarray, spread: np.ndarray, trials: np.ndarray) -> np.ndarray:
        return random.normal(mean, np.sqrt(self.variance(mean, spread, trials)))


PART: Noise = Normal()
