"""The sampler's own coordinates, learnt during warm-up. They change its speed and never its target."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from epijax._arrays import Arrays
from epijax.infer.samplers._knees import bent, differences, first_multiples, in_straight, knees_at, straightened
from epijax.model.space import Space

_SEARCH_DRAWS = 200
_MOST_STIFF = 4
_SHARPEST = 0.05  # knee, over the parameter's distance from its bound
_CAUTION = 0.1  # 0 whitens the draws, and 1 the gradients


class Map(NamedTuple):
    """From a white vector: a linear `factor`, a bend of the last few axes, a turn, and the knees.

    The last axes run across the posterior's sheet. Its middle is a quadratic of the other axes, and its
    thickness is log-linear in them, since it follows the noise in the data.
    """

    knees: Float[np.ndarray, " parameter"]  # in its own units
    centre: Float[np.ndarray, " axis"]
    axes: Float[np.ndarray, "axis axis"]
    middle: Float[np.ndarray, "last axis+1 axis+1"]
    thickness: Float[np.ndarray, "last axis"]
    factor: Float[np.ndarray, "axis axis"]

    def sheet(self, y: np.ndarray, arrays: Arrays) -> tuple[np.ndarray, np.ndarray]:
        """Each axis' shift, and the log of its stretch."""
        padded = arrays.concatenate([y, arrays.ones_like(y[..., :1])], axis=-1)
        shift = arrays.sum(arrays.tensordot(padded, self.middle, (-1, 1)) * padded[..., None, :], axis=-1)
        still = arrays.zeros_like(y[..., len(self.middle) :])
        return arrays.concatenate([still, shift], axis=-1), arrays.concatenate([still, y @ self.thickness.T], axis=-1)

    def unbent(self, y: np.ndarray, arrays: Arrays = np) -> tuple[np.ndarray, np.ndarray]:
        shift, stretch = self.sheet(y, arrays)
        return self.centre + (y * arrays.exp(stretch) + shift) @ self.axes.T, stretch.sum(axis=-1)

    def forward(self, space: Space, y: np.ndarray, arrays: Arrays) -> tuple[np.ndarray, np.ndarray]:
        """The posterior's coordinates, and the log of the Jacobian."""
        straight, stretch = self.unbent(y, arrays)
        z, log_slopes = bent(space, self.knees, straight, arrays)
        return z, log_slopes.sum(axis=-1) + stretch

    def backward(self, space: Space, z: np.ndarray) -> np.ndarray:
        turned = np.linalg.solve(self.axes, (straightened(space, self.knees, z) - self.centre).T).T
        shift, stretch = self.sheet(turned, np)
        return (turned - shift) * np.exp(-stretch)


def _linear(knees: np.ndarray, centre: np.ndarray, axes: np.ndarray) -> Map:
    size = len(centre)
    last = min(_MOST_STIFF, size // 2)
    return Map(knees, centre, axes, np.zeros((last, size + 1, size + 1)), np.zeros((last, size)), np.eye(size))


def first_map(space: Space, mode: np.ndarray, factor: np.ndarray) -> Map:
    """From the Laplace approximation, whose covariance is `factor @ factor.T`."""
    knees = knees_at(space, mode, first_multiples(space, 2 * _SHARPEST))
    jacobian = differences(lambda z: straightened(space, knees, z), mode).T
    return _linear(knees, straightened(space, knees, mode), jacobian @ factor)


def learnt_map(space: Space, z: np.ndarray, gradients: np.ndarray, knees: np.ndarray) -> Map:
    """The map that leaves the draws [draw, axis] most Gaussian, judged by the potential's gradients at them."""
    v, slopes = in_straight(space, knees, z, gradients)
    spread = v.std(axis=0) + 1e-9
    axes = spread[:, None] * np.linalg.eigh((slopes * spread).T @ (slopes * spread))[1]
    plain = _linear(knees, v.mean(axis=0), axes)

    def judged(stiff: int) -> tuple[float, Map]:
        frame = _with_sheet(plain, plain.backward(space, z), slopes @ axes, stiff) if stiff else plain

        def potential(y: np.ndarray) -> np.ndarray:
            place, stretch = frame.unbent(y)
            return np.sum((place - v) * slopes, axis=-1) - stretch

        y = frame.backward(space, z)
        turn, excess = _whitening(y, differences(potential, y).T)
        return excess.sum() * (1 + 0.02 * stiff), frame._replace(factor=turn / excess**_CAUTION)

    return min(map(judged, range(len(plain.middle) + 1)), key=lambda found: found[0])[1]


def best_knees(space: Space, z: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    every, middle = -(-len(z) // _SEARCH_DRAWS), np.median(z, axis=0)

    def roughness(multiples: np.ndarray) -> float:
        return _whitening(*in_straight(space, knees_at(space, middle, multiples), z[::every], gradients[::every]))[
            1
        ].sum()

    multiples = min((first_multiples(space, of_rates) for of_rates in (_SHARPEST, 0.3, 30)), key=roughness)
    least = roughness(multiples)
    for axis in np.eye(len(multiples)):
        trials = [np.clip(multiples * factor**axis, _SHARPEST, 1e3) for factor in (1 / 30, 1 / 3, 3, 30)]
        scores = [roughness(trial) for trial in trials]
        if min(scores) < least:
            least, multiples = min(scores), trials[int(np.argmin(scores))]
    return knees_at(space, middle, multiples)


def _whitening(draws: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Axes along which the draws have unit spread, and the gradients' spread along each, the stiffest last.

    For a Gaussian that is 1. The sum is the Fisher divergence from the nearest one, up to constants, as in nutpie.
    """
    covariance = np.atleast_2d(np.cov(draws.T))
    root = np.linalg.cholesky(covariance + np.diag(1e-6 * np.diag(covariance) + 1e-12))
    excess, turn = np.linalg.eigh(root.T @ (slopes.T @ slopes / len(draws)) @ root)
    return root @ turn, np.sqrt(np.maximum(excess, 1e-4))


def _with_sheet(plain: Map, y: np.ndarray, slopes: np.ndarray, stiff: int) -> Map:
    """A bent sheet leaks the steep gradient across it into the other axes, in proportion to its curvature."""
    soft = y.shape[1] - stiff
    unit = np.linalg.inv(_whitening(y[:, :soft], slopes[:, :soft])[0])
    along, across = y[:, :soft] @ unit.T, slopes[:, soft:]
    padded = np.column_stack([along, np.ones(len(y))])
    leaks = (across[:, :, None] * padded[:, None]).reshape(len(y), -1)
    found = np.linalg.lstsq(leaks, along - slopes[:, :soft] @ np.linalg.inv(unit))[0].reshape(stiff, soft + 1, soft)
    curvature = (found[:, :soft] + found[:, :soft].swapaxes(1, 2)) / 4
    line = np.linalg.lstsq(padded, y[:, soft:] - np.einsum("di,kij,dj->dk", along, curvature, along))[0].T
    middle, thickness = plain.middle.copy(), plain.thickness.copy()
    middle[-stiff:, :soft, :soft] = unit.T @ curvature @ unit
    middle[-stiff:, -1, :soft], middle[-stiff:, -1, -1] = line[:, :soft] @ unit, line[:, -1]
    steepness = np.log(np.abs(across) + 0.05 * across.std(axis=0) + 1e-300)
    thickness[-stiff:, :soft] = -np.linalg.lstsq(padded, steepness)[0][:soft].T @ unit
    return plain._replace(middle=middle, thickness=thickness)
