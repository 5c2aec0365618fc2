"""A family of noise whose sd, spread or dispersion is a formula."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np

from epijax._arrays import Array, Arrays, Numeric, arrays_for
from epijax.model.expressions.evaluation import evaluate
from epijax.model.expressions.syntax import Node
from epijax.observe.noises import HasTails, Noise
from epijax.observe.normal_errors import NormalErrors, normal_errors_of
from epijax.observe.own_noise import LEAST_MEAN, MEAN, OwnNoise

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

_LEAST_SPREAD = 1e-5  # a root has no slope at 0, and a gamma distribution no draws


def input_name(index: int) -> str:
    return f"input {index}"


@dataclass(frozen=True)
class FormulaNoise(OwnNoise):
    """The `tree` reads `mean` and each `input_name`. It gives the family's spread to some `power`, or else its sd."""

    family: Noise
    tree: Node
    power: int | None  # None for an sd in the units of the counts

    has_spread = True

    @property
    def has_trials(self) -> bool:
        return self.family.has_trials

    @property
    def is_discrete(self) -> bool:
        return self.family.is_discrete

    def stated(self, mean: Array, spread: Numeric, tried: Numeric, arrays: Arrays) -> Array:
        """Return the formula's value. A portion of a period takes that of the whole."""
        *inputs, portion, _ = arrays.asarray(spread)
        whole = arrays.maximum(mean / portion, LEAST_MEAN * (1 if self.has_trials else tried))
        values = {input_name(index): row for index, row in enumerate(inputs)} | {MEAN: whole}
        return evaluate(self.tree, values, arrays) + arrays.zeros_like(whole)

    def _of_family(self, mean: Array, spread: Numeric, tried: Numeric, arrays: Arrays) -> Array:
        """Return what the family takes as its spread. Portions have the variance of the whole between them."""
        stated, (portion, doubt) = self.stated(mean, spread, tried, arrays), arrays.asarray(spread)[-2:]
        if self.power is None:
            variance = stated**2 * portion + (doubt * mean) ** 2
        else:
            squared = arrays.maximum(stated, _LEAST_SPREAD ** abs(self.power)) ** (2 / self.power)
            variance = squared / portion + doubt**2
        return arrays.where(stated >= 0, arrays.sqrt(variance), np.nan)

    def distribution(self, mean: Array, spread: Numeric, tried: Array) -> "Distribution":
        return self.family.distribution(mean, self._of_family(mean, spread, tried, jnp), tried)

    def log_tails(self, value: Array, mean: Array, spread: Numeric) -> tuple[Array, Array]:
        if not isinstance(self.family, HasTails):
            raise TypeError("A discrete family has no tails")
        return self.family.log_tails(value, mean, self._of_family(mean, spread, 1.0, jnp))

    def variance(self, mean: Array, spread: Numeric, tried: Array) -> Array:
        return self.family.variance(mean, self._of_family(mean, spread, tried, arrays_for(mean, spread, tried)), tried)

    def draw(self, random: np.random.Generator, mean: np.ndarray, spread: np.ndarray, tried: np.ndarray) -> np.ndarray:
        own = np.asarray(self._of_family(mean, spread, tried, np))
        return np.where(np.isfinite(own), self.family.draw(random, mean, np.nan_to_num(own, nan=1.0), tried), np.nan)

    def normal_errors(self, mean: Array, spread: Numeric, tried: Array, arrays: Arrays) -> NormalErrors | None:
        return normal_errors_of(self.family, mean, self._of_family(mean, spread, tried, arrays), tried, arrays)

    def whitened(self, mean: jax.Array, spread: jax.Array, tried: Array) -> jax.Array:
        """Take the errors as normal. That a count's variance grows with its mean tells nothing more of the mean."""
        if (errors := self.normal_errors(mean, spread, tried, jnp)) is None:
            own, held = self._of_family(mean, spread, tried, jnp), jax.lax.stop_gradient(mean)
            errors = NormalErrors(mean, jnp.sqrt(self.family.variance(held if self.is_discrete else mean, own, tried)))
        return errors.whitened()
