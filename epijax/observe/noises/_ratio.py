"""The noise of a relation: a ratio whose log is normal, with a known sd."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np

from epijax._arrays import Array, Numeric
from epijax.observe.noises import Noise

if TYPE_CHECKING:
    from numpyro.distributions import Distribution


@dataclass(frozen=True)
class Ratio:
    has_spread, has_trials, is_discrete = False, False, False

    def distribution(self, mean: Array, spread: Numeric, trials: Array) -> "Distribution":
        import numpyro.distributions as dist

        return dist.LogNormal(jnp.log(mean), spread, validate_args=False)

    def variance(self, mean: Array, spread: Numeric, trials: Array) -> Array:
        return (spread * mean) ** 2

    def draw(self, random: np.random.Generator, mean: np.ndarray, spread: np.ndarray, trials: np.ndarray) -> np.ndarray:
        return random.lognormal(np.log(mean), spread)


PART: Noise = Ratio()
