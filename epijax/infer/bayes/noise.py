"""How a count scatters around what the model expects. `spread` is its relative scatter when counts are large."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

_UNCHECKED = {"validate_args": False}


def log_gamma(x: Any) -> Any:
    """Stirling's series at x + 6, good to 1e-10. JAX's own is an outside call, which splits the sampler's kernel."""
    y = x + 6
    small = 1 / (y * y)
    series = (1 / 12 - small * (1 / 360 - small * (1 / 1260 - small / 1680))) / y
    lifted = x * (x + 1) * (x + 2) * (x + 3) * (x + 4) * (x + 5)
    return (y - 0.5) * jnp.log(y) - y + np.log(2 * np.pi) / 2 + series - jnp.log(lifted)


class _NegativeBinomial(dist.NegativeBinomial2):
    """NumPyro's, with a plain log density: its own goes through `betaln`, which costs more than the solver."""

    def log_prob(self, value: Any) -> Any:
        size, odds = self.concentration, self.rate
        arrangements = log_gamma(value + size) - log_gamma(size) - log_gamma(value + 1)
        return arrangements + size * jnp.log(odds) - (value + size) * jnp.log1p(odds)


def _deviation(mean: Any, spread: Any) -> Any:
    return jnp.sqrt(mean + (spread * mean) ** 2)


def _lognormal(mean: Any, spread: Any) -> dist.Distribution:
    """Half a count is added, so that 0 can be observed."""
    shifted = dist.LogNormal(jnp.log(mean + 0.5) - spread**2 / 2, spread, **_UNCHECKED)
    return dist.TransformedDistribution(shifted, dist.transforms.AffineTransform(-0.5, 1.0), **_UNCHECKED)


NOISES: dict[str, Callable[[Any, Any], dist.Distribution]] = {
    "negative_binomial": lambda mean, spread: _NegativeBinomial(mean, 1 / (spread * spread), **_UNCHECKED),
    "poisson": lambda mean, spread: dist.Poisson(mean, **_UNCHECKED),
    "normal": lambda mean, spread: dist.Normal(mean, _deviation(mean, spread), **_UNCHECKED),
    "lognormal": _lognormal,
    "student_t": lambda mean, spread: dist.StudentT(4.0, mean, _deviation(mean, spread), **_UNCHECKED),
}
SURVEY, RELATION = "binomial", "relation"


def positive(expected: Any) -> Any:
    """An expected count kept smoothly above 0, where a lagged outflow or an empty day would take it."""
    return (expected + jnp.sqrt(expected**2 + 0.01)) / 2 + 1e-3


def draw(noise: str, random: np.random.Generator, mean: np.ndarray, spread: Any, trials: Any = None) -> np.ndarray:
    """Samples from `NOISES`, in NumPy: JAX's samplers of counts take seconds to compile."""
    if noise == SURVEY:
        return random.binomial(np.asarray(trials, int), mean)
    if noise == RELATION:
        return random.lognormal(np.log(mean), spread)
    if noise in ("poisson", "negative_binomial"):
        return random.poisson(mean if noise == "poisson" else random.gamma(spread**-2, mean * spread**2))
    if noise == "lognormal":
        return random.lognormal(np.log(mean + 0.5) - spread**2 / 2, spread) - 0.5
    standard = random.standard_t(4, mean.shape) if noise == "student_t" else random.standard_normal(mean.shape)
    return mean + standard * np.sqrt(mean + (spread * mean) ** 2)
