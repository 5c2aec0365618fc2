"""Errors with heavy tails, on the scale of the negative binomial's sd, or on one of their own."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
from jax.nn import log_sigmoid, sigmoid

from epijax._arrays import Array, Numeric
from epijax.observe.noises import Noise

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

_FREEDOM = 4.0


@dataclass(frozen=True)
class StudentT:
    has_spread, has_trials, is_discrete = True, False, False
    spread_is_scale: bool = False

    def with_sd(self) -> "StudentT":
        return StudentT(spread_is_scale=True)

    def _squared_scale(self, mean: Array, spread: Numeric) -> Array:
        return 0 * mean + spread**2 if self.spread_is_scale else mean + (spread * mean) ** 2

    def distribution(self, mean: Array, spread: Numeric, trials: Array) -> "Distribution":
        import numpyro.distributions as dist

        return dist.StudentT(_FREEDOM, mean, jnp.sqrt(self._squared_scale(mean, spread)), validate_args=False)

    def log_tails(self, value: Array, mean: Array, spread: Numeric) -> tuple[Array, Array]:
        """Return the log chances of less and of more than `value`.

        With four degrees of freedom, the chance of less than t is q² (3 - 2q), where logit q = 2 arsinh(t / 2).
        """
        logit = 2 * jnp.arcsinh((value - mean) / jnp.sqrt(self._squared_scale(mean, spread)) / 2)
        below, above = (2 * log_sigmoid(side) + jnp.log(3 - 2 * sigmoid(side)) for side in (logit, -logit))
        return below, above

    def variance(self, mean: Array, spread: Numeric, trials: Array) -> Array:
        return _FREEDOM / (_FREEDOM - 2) * self._squared_scale(mean, spread)

    def draw(self, random: np.random.Generator, mean: np.ndarray, spread: np.ndarray, trials: np.ndarray) -> np.ndarray:
        return mean + random.standard_t(_FREEDOM, mean.shape) * np.sqrt(self._squared_scale(mean, spread))


PART: Noise = StudentT()
