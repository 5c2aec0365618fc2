"""Coordinates that are linear in each parameter down to a crossover above its bound, and logarithmic below it.

Data fix sums of rates, such as total transmission, and products of sizes. On a log scale a fixed sum is a
thin curved sheet, where NUTS needs tiny steps.
"""

from collections.abc import Callable

import numpy as np

from epijax._arrays import Arrays
from epijax.model.parameters.space import Space

_NUDGE = 1e-6
_LEAST_CROSSOVER = 1 / 300  # of the bounds' width


def from_log_linear(
    space: Space, crossovers: np.ndarray, log_linear: np.ndarray, arrays: Arrays = np
) -> tuple[np.ndarray, np.ndarray]:
    """The posterior's coordinates at `log_linear`, and for each parameter the log of that change's slope."""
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


def differences(function: Callable[[np.ndarray], np.ndarray], at: np.ndarray) -> np.ndarray:
    """Finite differences along the last axis of `at`, as a new first axis."""
    nudges = _NUDGE * np.eye(at.shape[-1]).reshape(-1, *[1] * (at.ndim - 1), at.shape[-1])
    return (function(at + nudges) - function(at)) / _NUDGE


def crossovers_at(space: Space, z: np.ndarray, multiples: np.ndarray) -> np.ndarray:
    numbers = space.at_z(z)
    room = numbers - space.room(numbers)[0]
    return np.maximum(room * multiples, _LEAST_CROSSOVER * (space.upper - space.lower))


def with_log_linear_gradients(
    space: Space, crossovers: np.ndarray, z: np.ndarray, gradients: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The draws and the gradients in straightened coordinates.

    Only ordered steps act on each other, so one nudge serves an axis of every parameter.
    """
    count, v = space.parameters, to_log_linear(space, crossovers, z)
    sizes = [size for _, levels, order, *_ in space.layout for size in ([levels] if order else [1] * levels)]
    group, rank = np.repeat(np.arange(len(sizes)), sizes), np.concatenate([np.arange(size) for size in sizes])
    nudged = np.arange(-1, max(sizes))[:, None, None] == np.pad(rank, (0, space.axes - count), constant_values=-2)
    place, log_slopes = from_log_linear(space, crossovers, v + _NUDGE * nudged)
    rises = ((place[1:] - place[0]) * gradients)[..., :count] - (log_slopes[1:] - log_slopes[0])
    by_group = np.add.reduceat(rises, np.flatnonzero(rank == 0), axis=-1) / _NUDGE
    return v, np.hstack([by_group[rank, :, group].T, gradients[:, count:]])
