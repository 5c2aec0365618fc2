"""The nested Laplace approximation, for smooth walks and for pooled regions. docs/methods.md has the equations.

Scales, such as a walk's roughness or the spread between regions, cannot be set at a joint mode, which would have a
straight line or regions that are all alike. So everything else is integrated out, as a Gaussian around its mode for
given scales. In turn, that mode is found and the scales are moved to where the integral is highest.
"""

from collections.abc import Callable
from itertools import combinations
from statistics import NormalDist
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np
from jaxtyping import Float, Int

from epijax.infer.prior import latin_hypercube

LogMarginal = Callable[[Float[np.ndarray, "row scale"]], Float[np.ndarray, " row"]]
_NEWTON_STEPS, _LONGEST_STEP = 3, 1.0
_STENCIL = 0.1  # the width over which a parabola is fitted to the log marginal, which NumPy works out
_LEAST_CURVATURE = 0.5
_WIDER = 1.3  # than the scales' Gaussian, for importance sampling
_MOST_SDS = 6


class InnerMode(Protocol):
    """The mode of all that is no scale, at given `scales`, and the Gaussian around it."""

    @property
    def scales(self) -> Float[np.ndarray, " scale"]: ...

    def log_marginal(self, scales: Float[np.ndarray, "row scale"]) -> Float[np.ndarray, " row"]:
        """Return the log posterior of other scales, up to a constant, with the rest integrated out."""

    def others(self, scales: Float[np.ndarray, " scale"]) -> tuple[np.ndarray, np.ndarray]:
        """Return how far anything else that was held should move, for these scales, and its sd."""

    def refitted(self, scales_step: np.ndarray, others_step: np.ndarray) -> Self:
        """Return the mode after those steps."""


Inner = TypeVar("Inner", bound=InnerMode)


class Scales(NamedTuple):
    likeliest: Float[np.ndarray, " scale"]
    factor: Float[np.ndarray, "scale scale"]  # their covariance is factor @ factor.T

    def drawn(
        self,
        log_marginal: LogMarginal,
        tried: int,
        count: int,
        random: np.random.Generator,
        *,
        heavy_tails: bool = False,
    ) -> tuple[Float[np.ndarray, "distinct scale"], Int[np.ndarray, " draw"]]:
        """Draw from their posterior by importance sampling. Return the distinct draws, and each draw's row of those."""
        standard, log_proposal = (_student_t if heavy_tails else _normal)(
            latin_hypercube(tried, len(self.likeliest), random)
        )
        candidates = self.likeliest + _WIDER * standard.clip(-_MOST_SDS, _MOST_SDS) @ self.factor.T
        log_weight = np.nan_to_num(log_marginal(candidates) - log_proposal.sum(axis=1), nan=-np.inf)
        log_weight[np.any(np.abs(standard) > _MOST_SDS, axis=1)] = -np.inf
        below = np.cumsum(np.exp(log_weight - log_weight.max()))
        chosen = np.searchsorted(below, (np.arange(count) + 0.5) / count * below[-1])
        distinct, rows = np.unique(chosen, return_inverse=True)
        return candidates[distinct], rows


class NestedFit(NamedTuple, Generic[Inner]):
    inner: Inner
    scales: Scales
    settled: bool


def fit_nested(inner: Inner, most_rounds: int, tolerance: float) -> NestedFit[Inner]:
    """Alternate until what is held would move by less than `tolerance` of its sds."""
    pace, last = 1.0, None
    for round in range(1, most_rounds + 1):
        scales = likeliest_scales(inner.log_marginal, inner.scales)
        step, (others_step, others_sd) = scales.likeliest - inner.scales, inner.others(scales.likeliest)
        in_sds = np.append(np.linalg.solve(scales.factor, step), others_step / others_sd)
        if (is_settled := bool(np.all(np.abs(in_sds) < tolerance))) or round == most_rounds:
            break
        direction = np.append(step, others_step / others_sd)
        has_turned_back = last is not None and direction @ last < 0  # so the last step overshot
        pace, last = pace / 2 if has_turned_back else min(1, 1.5 * pace), direction
        inner = inner.refitted(pace * step, pace * others_step)
    return NestedFit(inner, scales, is_settled)


def likeliest_scales(log_marginal: LogMarginal, scales: Float[np.ndarray, " scale"]) -> Scales:
    """Take a few of Newton's steps. The Gaussian holds only near its mode, so they need not arrive."""
    for _ in range(_NEWTON_STEPS):
        slope, second = parabola(log_marginal, scales)
        curvature, directions = np.linalg.eigh(second)
        factor = directions / np.sqrt(np.maximum(np.abs(curvature), _LEAST_CURVATURE))
        step = factor @ factor.T @ slope
        scales = scales + step / max(1, np.abs(step).max(initial=0) / _LONGEST_STEP)
        if np.all(np.abs(step) < _STENCIL):
            break
    return Scales(scales, factor)


def parabola(log_marginal: LogMarginal, scales: Float[np.ndarray, " scale"]) -> tuple[np.ndarray, np.ndarray]:
    """Return the slope of the log marginal at these scales, and minus its second derivative."""
    size = len(scales)
    axes, pairs = np.eye(size), list(combinations(range(size), 2))
    offsets = np.vstack([np.zeros((1, size)), axes, -axes, *(axes[i] + axes[j] for i, j in pairs)])
    [at], above, below, across = np.split(log_marginal(scales + _STENCIL * offsets), 1 + size * np.arange(3))
    second = np.diag(2 * at - above - below)
    for (i, j), both in zip(pairs, across, strict=True):
        second[i, j] = second[j, i] = above[i] + above[j] - at - both
    return (above - below) / (2 * _STENCIL), second / _STENCIL**2


def _normal(shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the quantiles, and the log density at each up to a constant."""
    quantiles = np.vectorize(NormalDist().inv_cdf, otypes=[float])(shares)
    return quantiles, -(quantiles**2) / 2


def _student_t(shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the quantiles and log densities of Student's t with four degrees of freedom, in closed form."""
    root = 2 * np.sqrt(shares * (1 - shares))
    quantiles = 2 * np.sign(shares - 0.5) * np.sqrt(np.maximum(np.cos(np.arccos(root) / 3) / root - 1, 0))
    return quantiles, -2.5 * np.log1p(quantiles**2 / 4)
