"""NumPyro's distributions, with log densities that stay inside a compiled loop."""

import jax.numpy as jnp
import numpyro.distributions as dist

from epijax._arrays import Array, Numeric
from epijax.observe.noises._special import log_gamma

_LEAST_SPREAD = 1e-5  # with less, a density is a difference of numbers so large that rounding swamps it


def size_of(spread: Numeric) -> Array:
    return 1 / jnp.maximum(spread * spread, _LEAST_SPREAD**2)


class NegativeBinomial(dist.NegativeBinomial2):
    """NumPyro's own goes through `betaln`, which costs more than the solver."""

    def log_prob(self, value: Array) -> Array:
        size, odds = self.concentration, self.rate
        arrangements = log_gamma(value + size) - log_gamma(size) - log_gamma(value + 1)
        return arrangements + size * jnp.log(odds) - (value + size) * jnp.log1p(odds)


class BetaBinomial(dist.BetaBinomial):
    def log_prob(self, value: Array) -> Array:
        a, b, trials = self.concentration1, self.concentration0, self.total_count
        arrangements = log_gamma(trials + 1) - log_gamma(value + 1) - log_gamma(trials - value + 1)
        after = log_gamma(value + a) + log_gamma(trials - value + b) - log_gamma(trials + a + b)
        return arrangements + after - log_gamma(a) - log_gamma(b) + log_gamma(a + b)
