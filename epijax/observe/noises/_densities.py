"""NumPyro's distributions, with log densities that stay inside a compiled loop."""

from collections.abc import Callable

import jax.numpy as jnp
import numpyro.distributions as dist

from epijax._arrays import Array, Numeric
from epijax.observe.noises._special import log_gamma

_LEAST_SPREAD = 1e-5  # with less, a density is a difference of numbers so large that rounding swamps it


def size_of(spread: Numeric) -> Array:
    return 1 / jnp.maximum(spread * spread, _LEAST_SPREAD**2)


class FusedNegativeBinomial(dist.NegativeBinomial2):
    """A negative binomial that avoids `betaln`, which NumPyro's goes through and which costs more than the solver."""

    def log_prob(self, value: Array) -> Array:
        size, odds = self.concentration, self.rate
        arrangements = log_gamma(value + size) - log_gamma(size) - log_gamma(value + 1)
        return arrangements + size * jnp.log(odds) - (value + size) * jnp.log1p(odds)


class FusedBetaBinomial(dist.BetaBinomial):
    def log_prob(self, value: Array) -> Array:
        a, b, trials = self.concentration1, self.concentration0, self.total_count
        arrangements = log_gamma(trials + 1) - log_gamma(value + 1) - log_gamma(trials - value + 1)
        after = log_gamma(value + a) + log_gamma(trials - value + b) - log_gamma(trials + a + b)
        return arrangements + after - log_gamma(a) - log_gamma(b) + log_gamma(a + b)


class Coarsened(dist.Distribution):
    """A value that is within its bounds has the chance of them all. Its samples are exact."""

    pytree_data_fields = ("exact", "log_chance", "bounds")
    pytree_aux_fields = ("is_within",)

    def __init__(
        self, exact: dist.Distribution, log_chance: Array, bounds: Array, is_within: Callable[[Array, Array], Array]
    ) -> None:
        self.exact, self.log_chance, self.bounds, self.is_within = exact, log_chance, bounds, is_within
        super().__init__(exact.batch_shape, validate_args=False)

    @property
    def support(self) -> dist.constraints.Constraint:  # type: ignore[override]
        return self.exact.support

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.exact.sample(key, sample_shape)

    def log_prob(self, value: Array) -> Array:
        return jnp.where(self.is_within(value, self.bounds), self.log_chance, self.exact.log_prob(value))
