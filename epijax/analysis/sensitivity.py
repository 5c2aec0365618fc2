"""How outputs answer to parameters: exactly near one point, and by Sobol indices over a box."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epijax.analysis.sweep import Sweep

_RESAMPLES = 200


def scaled(factors: np.ndarray, members: np.ndarray) -> np.ndarray:
    """The changes [row, 2, name] for `factors` [row, parameter], where `members` [parameter, name] is 0 or 1."""
    scale = np.prod(factors[:, :, None] ** members, axis=1)
    return np.stack([scale, np.zeros_like(scale)], axis=1)


@jax.jit
def elasticities(sweep: Sweep, numbers: jax.Array, members: jax.Array) -> jax.Array:
    """d log output / d log parameter [output, day, parameter], by forward-mode differentiation."""

    def solve(logs: jax.Array) -> tuple[jax.Array, jax.Array]:
        scale = jnp.exp(logs @ members)
        series = sweep.solve(numbers, jnp.stack([scale, jnp.zeros_like(scale)]))
        return series, series

    slopes, series = jax.jacfwd(solve, has_aux=True)(jnp.zeros(len(members)))
    return slopes / series[..., None]


class Sobol(NamedTuple):
    """Each is [output, parameter]."""

    first_order: np.ndarray
    first_order_error: np.ndarray
    total: np.ndarray
    total_error: np.ndarray


def sobol(function: Callable[[np.ndarray], np.ndarray], count: int, samples: int, seed: int) -> Sobol:
    """Saltelli's estimates, with bootstrap errors, for a function from the unit cube to [row, output]."""
    from scipy import stats

    random = np.random.default_rng(seed)
    a, b = np.split(stats.qmc.Sobol(2 * count, rng=random).random_base2(int(np.ceil(np.log2(samples)))), 2, axis=1)
    mixed = np.where(np.eye(count, dtype=bool)[:, None], b, a)
    values = function(np.concatenate([a, b, *mixed])).reshape(count + 2, len(a), -1).swapaxes(1, 2)

    def indices(rows: np.ndarray) -> np.ndarray:
        some = values[..., rows]
        with np.errstate(all="ignore"):
            found = stats.sobol_indices(func={"f_A": some[0], "f_B": some[1], "f_AB": some[2:]}, n=len(a))
        return np.reshape([found.first_order, found.total_order], (2, -1, count))

    first, total = indices(np.arange(len(a)))
    errors = np.std([indices(random.integers(len(a), size=len(a))) for _ in range(_RESAMPLES)], axis=0)
    return Sobol(first, errors[0], total, errors[1])
