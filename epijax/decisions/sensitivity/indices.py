"""How outputs answer to parameters: exactly near one point, and by Sobol indices over a box."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epijax._arrays import Array
from epijax.execute.compiling.programs import compiled
from epijax.solve.projection import ParameterSets, Projection
from epijax.solve.stepping.lanes import many_tangents

_RESAMPLES = 200
MOST_LOST = 0.05  # of the samples: with more left out, the parameters are no longer independent enough
_CONSTANT = 1e-12  # an output that varies less, relative to its size, has only rounding to share out


def scaled(factors: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Return the changes [row, 2, name] for `factors` [row, parameter]. `members` [parameter, name] is 0 or 1."""
    scale = np.prod(factors[:, :, None] ** members, axis=1)
    return np.stack([scale, np.zeros_like(scale)], axis=1)


@compiled()
def elasticities(projection: Projection, one: ParameterSets, members: Array) -> jax.Array:
    """Return d log output / d log parameter [output, day, parameter], by forward-mode differentiation."""

    def solve(logs: jax.Array) -> tuple[jax.Array, jax.Array]:
        scale = jnp.exp(logs @ members)
        series = projection.solve(one, jnp.stack([scale, jnp.zeros_like(scale)]), many_tangents)
        return series, series

    slopes, series = jax.jacfwd(solve, has_aux=True)(jnp.zeros(len(members)))
    return slopes / series[..., None]


class Sobol(NamedTuple):
    """Sobol indices and their standard errors. Each is [output, parameter]."""

    first_order: np.ndarray
    first_order_error: np.ndarray
    total: np.ndarray
    total_error: np.ndarray


def sobol(
    function: Callable[[np.ndarray], np.ndarray],
    count: int,
    samples: int,
    seed: int,
    estimator: Callable[[np.ndarray], np.ndarray] | None = None,
) -> tuple[Sobol, float]:
    """Return Saltelli's estimates, with bootstrap errors, for a function from the unit cube to [row, output].

    A sample with any value that is not finite is left out, and the share of those is returned too.
    """
    from scipy.stats import qmc

    random, estimator = np.random.default_rng(seed), estimator or _indices
    a, b = np.split(qmc.Sobol(2 * count, rng=random).random_base2(int(np.ceil(np.log2(samples)))), 2, axis=1)
    mixed = np.where(np.eye(count, dtype=bool)[:, None], b, a)
    values = function(np.concatenate([a, b, *mixed])).reshape(count + 2, len(a), -1)
    is_finite = np.isfinite(values).all(axis=(0, 2))
    if (lost := float(np.mean(~is_finite))) > MOST_LOST:
        return Sobol(*np.full((4, *estimator(np.ones_like(values)).shape[1:]), np.nan)), lost
    kept = np.flatnonzero(is_finite)
    first, total = estimator(values[:, kept])
    errors = np.std([estimator(values[:, random.choice(kept, len(kept))]) for _ in range(_RESAMPLES)], axis=0)
    return Sobol(first, errors[0], total, errors[1]), lost


def _indices(values: np.ndarray) -> np.ndarray:
    """Return [first order and total, output, parameter] from [matrix, sample, output], after Saltelli et al. (2010).

    SciPy's own takes only a power of two of samples, and gives 0 for whatever is not finite.
    """
    values = values / np.maximum(np.abs(values).max(axis=(0, 1)), 1e-300)  # squares must not overflow
    a, b, *mixed = values - values[:2].mean(axis=(0, 1))
    variance, moved = np.var([a, b], axis=(0, 1)), np.array(mixed) - a
    parts = np.array([np.mean(b * moved, axis=1), np.mean(moved**2, axis=1) / 2])
    return (parts / np.where(variance > _CONSTANT**2, variance, np.inf)).swapaxes(1, 2)


def indices_of_a_mean(values: np.ndarray) -> np.ndarray:
    """Return the same for the mean of random outputs, given as [matrix, sample, one estimate and then another].

    Each product takes one factor from each independent estimate, so that chance adds to its error and not to its mean.
    """
    one, other = np.split(values, 2, axis=2)
    size = np.maximum(np.abs(one).max(axis=(0, 1)), 1e-300)
    (apart, *moved), (other_apart, *other_moved) = ((half[1:] - half[0]) / size for half in (one, other))
    variance = np.mean(apart * other_apart, axis=0) / 2
    total = np.mean(np.multiply(moved, other_moved), axis=1) / 2
    first = np.mean(apart * other_moved + other_apart * moved, axis=1) / 2 - total
    is_constant = ~np.any([apart, other_apart], axis=(0, 1))
    variance = np.where(is_constant, np.inf, np.where(variance > 0, variance, np.nan))  # chance may drown it
    return (np.array([first, total]) / variance).swapaxes(1, 2)
