"""The sampler's own coordinates, learnt during warm-up. They change its speed and never its target."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from epijax._arrays import Arrays
from epijax.infer.samplers._log_linear import (
    crossovers_at,
    from_log_linear,
    jacobian_at,
    to_log_linear,
    with_log_linear_gradients,
)
from epijax.model.parameters.space import Space

_SEARCH_DRAWS = 200
_MOST_STIFF = 4
_MULTIPLES = np.array([0.05, 0.15, 0.4, 1, 3, 10, 30, 1e3])  # a crossover, over its parameter's distance from its bound
_CAUTION = 0.1  # 0 whitens the draws, and 1 the gradients


class Reparametrisation(NamedTuple):
    """A map from a white vector: a linear `factor`, a shift of the last few axes, a rotation, and crossovers.

    The last axes run across the posterior's sheet. Its middle is a quadratic of the other axes, and its
    thickness is log-linear in them, since it follows the noise in the data.
    """

    crossovers: Float[np.ndarray, " parameter"]  # in its own units
    centre: Float[np.ndarray, " axis"]
    axes: Float[np.ndarray, "axis axis"]
    middle: Float[np.ndarray, "last axis+1 axis+1"]
    thickness: Float[np.ndarray, "last axis"]
    factor: Float[np.ndarray, "axis axis"]

    def sheet(self, y: np.ndarray, arrays: Arrays) -> tuple[np.ndarray, np.ndarray]:
        """Return each axis' shift, and the log of its stretch."""
        padded = arrays.concatenate([y, arrays.ones_like(y[..., :1])], axis=-1)
        shift = arrays.sum(arrays.tensordot(padded, self.middle, (-1, 1)) * padded[..., None, :], axis=-1)
        still = arrays.zeros_like(y[..., len(self.middle) :])
        return arrays.concatenate([still, shift], axis=-1), arrays.concatenate([still, y @ self.thickness.T], axis=-1)

    def forward(self, space: Space, y: np.ndarray, arrays: Arrays) -> tuple[np.ndarray, np.ndarray]:
        """Return the posterior's coordinates, and the log of the Jacobian."""
        shift, stretch = self.sheet(y, arrays)
        log_linear = self.centre + (y * arrays.exp(stretch) + shift) @ self.axes.T
        z, log_slopes = from_log_linear(space, self.crossovers, log_linear, arrays)
        return z, log_slopes.sum(axis=-1) + stretch.sum(axis=-1)

    def backward(self, space: Space, z: np.ndarray) -> np.ndarray:
        return self.flattened(self.turned(to_log_linear(space, self.crossovers, z)))

    def turned(self, log_linear: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self.axes, (log_linear - self.centre).T).T

    def flattened(self, turned: np.ndarray) -> np.ndarray:
        shift, stretch = self.sheet(turned, np)
        return (turned - shift) * np.exp(-stretch)

    def flattened_slopes(self, y: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Return the potential's gradients at `y`, with the Jacobian, from those along the turned axes."""
        first, stretched = y.shape[1] - len(self.middle), slopes * np.exp(self.sheet(y, np)[1])
        shift_slopes = (
            np.pad(y, ((0, 0), (0, 1)), constant_values=1) @ (self.middle + self.middle.swapaxes(1, 2))[..., :-1]
        )
        across = np.einsum("dk,kda->da", slopes[:, first:], shift_slopes)
        return stretched + across + ((stretched * y)[:, first:] - 1) @ self.thickness


def _linear(crossovers: np.ndarray, centre: np.ndarray, axes: np.ndarray) -> Reparametrisation:
    size = len(centre)
    last = min(_MOST_STIFF, size // 2)
    return Reparametrisation(
        crossovers, centre, axes, np.zeros((last, size + 1, size + 1)), np.zeros((last, size)), np.eye(size)
    )


def first_map(space: Space, mode: np.ndarray, factor: np.ndarray) -> Reparametrisation:
    """Return the map of Laplace's approximation, whose covariance is `factor @ factor.T`."""
    crossovers = crossovers_at(space, mode, np.where(space.is_size, _MULTIPLES[-1], 0.1))
    jacobian = jacobian_at(space, crossovers, mode)
    return _linear(crossovers, to_log_linear(space, crossovers, mode), jacobian @ factor)


def learnt_map(space: Space, z: np.ndarray, gradients: np.ndarray, crossovers: np.ndarray) -> Reparametrisation:
    """Return the map that leaves the draws most Gaussian, judged by the potential's gradients at them."""
    v, slopes = with_log_linear_gradients(space, crossovers, z, gradients)
    spread = v.std(axis=0) + 1e-9
    axes = spread[:, None] * np.linalg.eigh((slopes * spread).T @ (slopes * spread))[1]
    plain = _linear(crossovers, v.mean(axis=0), axes)
    turned, slopes = plain.turned(v), slopes @ axes

    def judged(stiff: int) -> tuple[float, Reparametrisation]:
        frame = _with_sheet(plain, turned, slopes, stiff) if stiff else plain
        y = frame.flattened(turned)
        turn, excess = _whitening(y, frame.flattened_slopes(y, slopes))
        return excess.sum() * (1 + 0.02 * stiff), frame._replace(factor=turn / excess**_CAUTION)

    return min(map(judged, range(len(plain.middle) + 1)), key=lambda found: found[0])[1]


def best_crossovers(space: Space, z: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """Choose the crossovers one at a time, as if the others had the same multiple, which only ordered steps notice."""
    every, middle, axes = -(-len(z) // _SEARCH_DRAWS), np.median(z, axis=0), np.arange(space.axes)
    crossovers = crossovers_at(space, middle, _MULTIPLES[:, None])
    options = np.array([with_log_linear_gradients(space, row, z[::every], gradients[::every]) for row in crossovers])

    def roughness(choices: np.ndarray) -> float:
        return _whitening(*np.moveaxis(options[choices, :, :, axes], 0, -1))[1].sum()

    is_size, each = np.pad(space.is_size, (0, space.axes - space.parameters)), range(len(_MULTIPLES))
    choices = min((np.where(is_size, each[-1], option) for option in each), key=roughness)
    for axis in axes[: space.parameters]:
        choices = min((np.where(axes == axis, option, choices) for option in each), key=roughness)
    return crossovers[choices[: space.parameters], axes[: space.parameters]]


def _whitening(draws: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return axes along which the draws have unit spread, and the gradients' spread along each, the stiffest last.

    For a Gaussian that is 1. The sum is the Fisher divergence from the nearest one, up to constants, as in nutpie.
    """
    covariance = np.atleast_2d(np.cov(draws.T))
    root = np.linalg.cholesky(covariance + np.diag(1e-6 * np.diag(covariance) + 1e-12))
    excess, turn = np.linalg.eigh(root.T @ (slopes.T @ slopes / len(draws)) @ root)
    return root @ turn, np.sqrt(np.maximum(excess, 1e-4))


def _with_sheet(plain: Reparametrisation, y: np.ndarray, slopes: np.ndarray, stiff: int) -> Reparametrisation:
    """Return the map with the curved sheet that the draws lie on, across its `stiff` axes.

    The curvature is fitted from the steep gradient across the sheet, which leaks into the other axes in proportion.
    """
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
