"""Coordinates that are linear in each parameter down to a crossover above its bound, and logarithmic below it.

Data fix sums of rates, such as total transmission, and products of sizes. On a log scale a fixed sum is a
thin curved sheet, where NUTS needs tiny steps.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from epijax._arrays import Arrays
from epijax.execute.compiling.programs import compiled
from epijax.execute.layout import batching
from epijax.model.parameters.space import Space

_ROWS = 256  # in a call
_LEAST_CROSSOVER = 1 / 300  # of the bounds' width


def from_log_linear(
    space: Space, crossovers: np.ndarray, log_linear: np.ndarray, arrays: Arrays = np
) -> tuple[np.ndarray, np.ndarray]:
    """Return the posterior's coordinates at `log_linear`, and for each parameter the log of that change's slope."""
    count = space.parameters
    v, lower, upper = log_linear[..., :count], space.lower, space.upper

    def softplus(x: np.ndarray) -> np.ndarray:
        return arrays.maximum(x, 0) + arrays.log1p(arrays.exp(-arrays.abs(x)))

    for later in range(space.passes + 1):
        room = (upper - lower) / crossovers + 1e-12
        trim = arrays.log(-arrays.expm1(-room))
        to_top = softplus(room - v)
        below = softplus(room - to_top + trim)
        if later < space.passes:
            lower, upper = space.room(lower + crossovers * below, arrays)
    to_foot = softplus(v)
    log_below, log_above = arrays.log(below), arrays.log(softplus(room - to_foot + trim))
    log_slope = room - to_foot - to_top + trim + arrays.log(room) - log_below - log_above
    return arrays.concatenate([log_below - log_above, log_linear[..., count:]], axis=-1), log_slope


def to_log_linear(space: Space, crossovers: np.ndarray, z: np.ndarray) -> np.ndarray:
    count = space.parameters
    share, rest = (1 / (1 + np.exp(sign * z[..., :count])) for sign in (-1, 1))
    lower, upper = space.room(space.at_shares(share))
    room = (upper - lower) / crossovers + 1e-12
    v = room * share + np.log(-np.expm1(-room * share)) - np.log(-np.expm1(-room * rest))
    return np.concatenate([v, z[..., count:]], axis=-1)


def crossovers_at(space: Space, z: np.ndarray, multiples: np.ndarray) -> np.ndarray:
    numbers = space.at_z(z)
    room = numbers - space.room(numbers)[0]
    return np.maximum(room * multiples, _LEAST_CROSSOVER * (space.upper - space.lower))


def with_log_linear_gradients(
    space: Space, crossovers: np.ndarray, z: np.ndarray, gradients: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the draws, and the potential's gradients at them, in these coordinates."""
    v = to_log_linear(space, crossovers, z)
    with batching.using_workers(1):
        return v, batching.joined(batching.in_chunks(partial(_pulled_back, space, crossovers), (v, gradients), _ROWS))


def jacobian_at(space: Space, crossovers: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Return the derivative of these coordinates in the posterior's."""
    pulled = with_log_linear_gradients(space, crossovers, np.tile(z, (len(z) + 1, 1)), np.eye(len(z) + 1, len(z)))[1]
    return np.linalg.inv(pulled[:-1] - pulled[-1])


@compiled()
def _pulled_back(space: Space, crossovers: np.ndarray, rows: tuple[np.ndarray, np.ndarray]) -> jax.Array:
    def potential(v: np.ndarray) -> jax.Array:
        z, log_slopes = from_log_linear(space, crossovers, v, jnp)
        return jnp.sum(z * rows[1]) - log_slopes.sum()

    return jax.grad(potential)(rows[0])
