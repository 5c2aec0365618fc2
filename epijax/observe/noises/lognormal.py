"""Errors in proportion to the count, with `spread` as the sd of their log."""

import math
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

_HALF = 0.5  # a count, added so that 0 can be observed


@dataclass(frozen=True)
class LogNormal:
    has_spread, has_trials, is_discrete = True, False, False

    def distribution(self, mean: Array, spread: Numeric, trials: Array) -> "Distribution":
        return self.normal_errors(mean, spread, trials, jnp).distribution()

    def normal_errors(self, mean: Array, spread: Numeric, trials: Array, arrays: Arrays) -> NormalErrors:
        return NormalErrors(arrays.log(mean + _HALF) - spread**2 / 2, spread, _HALF)

    def log_tails(self, value: Array, mean: Array, spread: Numeric) -> tuple[Array, Array]:
        return normal_tails(jnp.log((value + _HALF) / (mean + _HALF)) / spread + spread / 2)

    def variance(self, mean: Array, spread: Numeric, trials: Array) -> Array:
        return (mean + _HALF) ** 2 * (math.e ** (spread**2) - 1)

    def draw(self, random: np.random.Generator, mean: np.ndarray, spread: np.ndarray, trials: np.ndarray) -> np.ndarray:
        return random.lognormal(np.log(mean + _HALF) - spread**2 / 2, spread) - _HALF


PART: Noise = LogNormal()
