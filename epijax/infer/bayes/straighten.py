"""The sampler's own coordinates, learnt during warm-up. They change its speed and never its target.

Data fix sums of rates, such as total transmission, and products of sizes. On a log scale a fixed sum is a
thin curved sheet, where NUTS needs tiny steps. So each axis is linear in its parameter down to a `knee`
above its bound, and logarithmic below that. The knees are those that leave the posterior most Gaussian.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from epijax.infer.space import Space

_MOST_DRAWS = 200
_LEAST_KNEE = 1 / 300  # of the bounds' width


class Map(NamedTuple):
    """Straightened coordinates are `centre + factor @ white`."""

    knees: Any  # [parameter], in its own units
    centre: Any
    factor: Any


def bent(space: Space, knees: Any, straight: Any, arrays: Any = np) -> tuple[Any, Any]:
    """The posterior's coordinates at `straight`, and the log of that change's Jacobian."""
    count = len(space.lower)
    v, lower, upper = straight[..., :count], space.lower, space.upper

    def softplus(x: Any) -> Any:
        return arrays.maximum(x, 0) + arrays.log1p(arrays.exp(-arrays.abs(x)))

    for later in range(space.passes + 1):
        room = (upper - lower) / knees + 1e-12
        trim = arrays.log(-arrays.expm1(-room))
        to_top = softplus(room - v)
        below = softplus(room - to_top + trim)
        if later < space.passes:
            lower, upper = space.limits(lower + knees * below, arrays)
    to_foot = softplus(v)
    log_below, log_above = arrays.log(below), arrays.log(softplus(room - to_foot + trim))
    log_slope = room - to_foot - to_top + trim + arrays.log(room) - log_below - log_above
    return arrays.concatenate([log_below - log_above, straight[..., count:]], axis=-1), log_slope.sum(axis=-1)


def straightened(space: Space, knees: np.ndarray, z: np.ndarray) -> np.ndarray:
    count = len(space.lower)
    share, rest = (1 / (1 + np.exp(sign * z[..., :count])) for sign in (-1, 1))
    lower, upper = space.limits(space.at_shares(share, np), np)
    room = (upper - lower) / knees + 1e-12
    v = room * share + np.log(-np.expm1(-room * share)) - np.log(-np.expm1(-room * rest))
    return np.concatenate([v, z[..., count:]], axis=-1)


def _slopes(function: Callable[[np.ndarray], np.ndarray], at: np.ndarray) -> np.ndarray:
    """Finite differences along the last axis of `at`, as a new first axis."""
    nudges = 1e-6 * np.eye(at.shape[-1]).reshape(-1, *[1] * (at.ndim - 1), at.shape[-1])
    return (function(at + nudges) - function(at)) / 1e-6


def _knees(space: Space, z: np.ndarray, multiples: Any) -> np.ndarray:
    numbers = space.at_shares(1 / (1 + np.exp(-z[: len(space.lower)])), np)
    room = numbers - space.limits(numbers, np)[0]
    return np.maximum(room * multiples, _LEAST_KNEE * (space.upper - space.lower))


def _first_multiples(space: Space, of_rates: float) -> np.ndarray:
    return np.where((space.lower > 0) & (space.upper >= 1000 * space.lower), 1e3, of_rates)


def first_map(space: Space, mode: np.ndarray, factor: np.ndarray) -> Map:
    """From the Laplace approximation, whose covariance is `factor @ factor.T`."""
    knees = _knees(space, mode, _first_multiples(space, 0.5))
    jacobian = _slopes(lambda z: straightened(space, knees, z), mode).T
    return Map(knees, straightened(space, knees, mode), jacobian @ factor)


def learnt_map(space: Space, z: np.ndarray, gradients: np.ndarray) -> Map:
    """From draws [draw, axis] and the potential's gradients at them."""
    every = -(-len(z) // _MOST_DRAWS)
    middle = np.median(z, axis=0)

    def roughness(multiples: np.ndarray) -> float:
        return _whitened(space, _knees(space, middle, multiples), z[::every], gradients[::every])[0]

    multiples = min((_first_multiples(space, of_rates) for of_rates in (0.1, 0.3, 1, 30)), key=roughness)
    least = roughness(multiples)
    for axis in np.eye(len(multiples)):
        trials = [np.clip(multiples * factor**axis, 0.05, 1e3) for factor in (1 / 30, 1 / 3, 3, 30)]
        scores = [roughness(trial) for trial in trials]
        if min(scores) < least:
            least, multiples = min(scores), trials[int(np.argmin(scores))]
    return _whitened(space, _knees(space, middle, multiples), z, gradients)[1]


def _whitened(space: Space, knees: np.ndarray, z: np.ndarray, gradients: np.ndarray) -> tuple[float, Map]:
    """The Fisher divergence from a Gaussian, up to constants, and the linear map that gives it.

    For a Gaussian the covariance of the gradients is the inverse of the draws'. The map is their geometric
    mean, as in Seyboldt, Carlson and Carpenter's nutpie.
    """

    def potential(straight: np.ndarray) -> np.ndarray:
        place, log_jacobian = bent(space, knees, straight)
        return np.sum((place - z) * gradients, axis=-1) - log_jacobian

    v = straightened(space, knees, z)
    slopes = _slopes(potential, v)
    covariance = np.atleast_2d(np.cov(v.T))
    root = np.linalg.cholesky(covariance + np.diag(1e-6 * np.diag(covariance) + 1e-12))
    excess, axes = np.linalg.eigh(root.T @ (slopes @ slopes.T / len(v)) @ root)
    excess = np.maximum(excess, 1e-4)
    return float(np.sqrt(excess).sum()), Map(knees, v.mean(axis=0), root @ axes / excess**0.25)
