"""What several families share."""

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, log_ndtr

from epijax._arrays import Array, Numeric


def log_gamma(x: Numeric) -> Array:
    """Use Stirling's series at x + 6, good to 1e-10. JAX's own is an outside call, which splits a CPU kernel."""
    if jnp.result_type(x) != jnp.float64:  # the product below would overflow
        return gammaln(x)
    y = x + 6
    small = 1 / (y * y)
    series = (1 / 12 - small * (1 / 360 - small * (1 / 1260 - small / 1680))) / y
    lifted = x * (x + 1) * (x + 2) * (x + 3) * (x + 4) * (x + 5)
    return (y - 0.5) * jnp.log(y) - y + np.log(2 * np.pi) / 2 + series - jnp.log(lifted)


def chance(mean: Array, trials: Array) -> Array:
    """Return mean / trials, kept smoothly below 1, so that a search has a slope where the model expects too many."""
    share, rest = mean / trials, 1 - mean / trials
    return share / (share + (rest + (rest**2 + 1e-10) ** 0.5) / 2 + 1e-12)


def normal_tails(z: Array) -> tuple[Array, Array]:
    """Return the logs of the chances that a unit normal is less and is more."""
    return log_ndtr(z), log_ndtr(-z)
