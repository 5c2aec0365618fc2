"""The fit of a smooth walk: its likeliest roughness, draws around it, and how far the data reach."""

from dataclasses import dataclass, replace
from itertools import product
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from epijax.infer.fitting.descent import Ends, descend, evaluated
from epijax.infer.fitting.padding import padding_of
from epijax.infer.fitting.search import Fit, Settings, search
from epijax.infer.laplace.nested import LEAST_CURVATURE, Evaluate, Gaussian, Nested, scale_axes, with_scales_held
from epijax.infer.laplace.walk_start import fitted_to_logs
from epijax.infer.posterior import Posterior, positions_at
from epijax.infer.prior import latin_hypercube
from epijax.observe.redrawing.replicas import misfits

_MOST_ROUNDS, _SETTLED = 20, 0.25  # the scales have settled once they move by so many of their sds
_NEWTON_STEPS, _NUDGE, _LONGEST_STEP = 3, 0.1, 1.0
_SCALES_DRAWN, _WIDER = 64, 1.3
_MOST_CORRECTIONS, _CLOSE_ENOUGH = 30, 0.5  # a squared distance, in sds
_NEXT_TO_NOTHING = 0.2  # an expected count
_LEAST_RESPONSE = 0.25  # of a lasting change that shows on its first day. In the midst of the data it is a half


class Drawn(NamedTuple):
    z: Float[np.ndarray, "draw axis"]
    lost: float  # the share that could not be brought back to the data, and is left out


@dataclass(frozen=True)
class Smoothing:
    fit: Fit
    near: Nested
    scales: Float[np.ndarray, " scale"]  # the likeliest
    scales_factor: Float[np.ndarray, "scale scale"]  # their covariance is factor @ factor.T
    settled: bool
    unfollowed: list[str]  # the series that the fit does not follow

    @property
    def is_sound(self) -> bool:
        return self.settled and not self.unfollowed

    @property
    def log_marginal(self) -> float:
        """The log posterior of its scales, by which two fits of the same data compare."""
        return float(np.nan_to_num(self.near.log_marginal(self.scales[None])[0], nan=-np.inf))

    @property
    def factor(self) -> Float[np.ndarray, "axis axis"]:
        """Of the covariance of every axis."""
        near, factor = self.near, np.zeros((len(self.near.z),) * 2)
        found, spread = near.given(self.scales), near.assumed_ways(_SCALES_DRAWN, np.random.default_rng(0)).std(axis=0)
        moves = spread[:, None] * near.following(found)
        factor[np.ix_(near.latent, near.latent)] = np.linalg.cholesky(np.linalg.inv(found.precision) + moves.T @ moves)
        factor[np.ix_(near.scales, near.scales)] = self.scales_factor
        return factor

    def last_informed(self, axes: slice, days: np.ndarray) -> int:
        """The last day on which a change in the walk over these axes, which are on those days, would show."""
        found, own = self.near.given(self.scales), np.searchsorted(self.near.latent, np.arange(axes.start, axes.stop))
        response = np.linalg.solve(found.precision, found.precision - found.of_prior)[np.ix_(own, own)]
        at_points = np.maximum(0, np.triu(response).sum(axis=1) - np.diag(response) / 2)
        at_points[-1] = 0  # what is heard of the last point is the line that leads up to it
        shown = np.interp(np.arange(days[-1] + 1), days, np.sqrt(at_points)) ** 2  # it fades faster than linearly
        return int(np.flatnonzero(shown >= _LEAST_RESPONSE).max(initial=0))

    def draws(self, count: int, seed: int) -> Drawn:
        """Scales by importance sampling, what is assumed from its prior, and the rest from the Gaussian for both."""
        near, random = self.near, np.random.default_rng(seed)
        standard = np.vectorize(NormalDist().inv_cdf, otypes=[float])(
            latin_hypercube(_SCALES_DRAWN, len(self.scales), random)
        )
        scales = self.scales + _WIDER * standard @ self.scales_factor.T
        log_weight = np.nan_to_num(near.log_marginal(scales) + np.sum(standard**2, axis=1) / 2, nan=-np.inf)
        below = np.cumsum(np.exp(log_weight - log_weight.max()))
        chosen, groups = np.unique(
            np.searchsorted(below, (np.arange(count) + 0.5) / count * below[-1]), return_inverse=True
        )
        gaussians = [near.given(row) for row in scales[chosen]]
        # In opposite pairs, which steadies the median.
        normal = np.kron(random.standard_normal(((count + 1) // 2, len(near.latent))), [[1], [-1]])[:count]
        ways = np.vstack([each.mean + normal[groups == at] @ _factor(each).T for at, each in enumerate(gaussians)])
        if (assumed := near.assumed_ways(count, random)).size:
            ways += np.vstack([assumed[groups == at] @ near.following(each) for at, each in enumerate(gaussians)])
        z, is_close = _corrected(near, near.with_scales(scales[chosen][groups]), ways, groups, gaussians)
        is_kept = is_close & (random.random(count) < _chance_of_zeros(near, z) * _chance_of_ranges(near, z))
        return Drawn(random.permutation(z[is_kept] if is_kept.any() else z), float(np.mean(~is_close)))


def _chance_of_zeros(near: Nested, z: np.ndarray) -> np.ndarray:
    """Where next to nothing is expected, a 0 gives the Gaussian no curvature. Yet it rules out a draw that surges."""
    is_zero = np.hstack([counts.ranges[1] == 0 for counts in near.problem.observations.counts])
    if not (is_silent := is_zero & (near.logs < np.log(_NEXT_TO_NOTHING))).any():
        return np.ones(len(z))
    beyond = np.exp(near.log_counts(z)[:, is_silent].clip(None, 50)) - _NEXT_TO_NOTHING
    return np.exp(-np.fmax(beyond, 0).sum(axis=1))


def _chance_of_ranges(near: Nested, z: np.ndarray) -> np.ndarray:
    """Nor does a suppressed count well within its range. A draw loses the likelihood that the Gaussian overrates."""
    if not (is_hidden := near.problem.observations.is_hidden).any():
        return np.ones(len(z))
    logs = np.nan_to_num(near.log_counts(z), nan=50).clip(-50, 50)
    at, way = near.of_hidden(np.broadcast_to(near.logs, logs.shape), z), (logs - near.logs)[:, is_hidden]
    supposed = at.log_chance + at.slope * way - at.information * way**2 / 2
    return np.exp(np.sum(near.of_hidden(logs, z).log_chance - supposed, axis=1).clip(None, 0))


def _factor(gaussian: Gaussian) -> np.ndarray:
    return np.linalg.inv(np.linalg.cholesky(gaussian.precision)).T


def _corrected(
    near: Nested, z: np.ndarray, ways: np.ndarray, groups: np.ndarray, gaussians: list[Gaussian]
) -> tuple[np.ndarray, np.ndarray]:
    """Each draw, moved until the model gives the counts that the Gaussian took it to give, and whether it got there.

    What the linear model misses compounds from day to day, so that a plain draw ends far from the last counts.
    """
    wanted, covariances = near.logs + ways @ near.jacobian, [np.linalg.inv(each.precision) for each in gaussians]
    moved, last, far = np.zeros_like(ways), -ways, np.full(len(z), np.inf)
    for _ in range(_MOST_CORRECTIONS):
        if not (rows := np.flatnonzero(far > _CLOSE_ENOUGH)).size:
            break
        z[np.ix_(rows, near.latent)] = near.z[near.latent] + ways[rows] + moved[rows]
        missed = wanted[rows] - near.log_counts(z[rows])
        missed[~np.isfinite(missed)] = np.nan  # unlike an infinity, it passes through the products with no warning
        for group in np.unique(groups[rows]):
            own, gaussian = rows[groups[rows] == group], gaussians[group]
            pull = (missed[groups[rows] == group] * gaussian.information) @ near.jacobian.T
            pull -= moved[own] @ gaussian.of_prior
            step = pull @ covariances[group]
            distance = np.sum(step * pull, axis=1)
            is_nearer = distance < far[own]
            # A step that led further off is taken half back. A first draw that diverged goes half way to the mode.
            last[own] = np.where(is_nearer[:, None], step, last[own] / 2)
            moved[own] += np.where((is_nearer | np.isinf(far[own]))[:, None], last[own], -last[own])
            far[own] = np.where(is_nearer, distance, far[own])
    z[:, near.latent] = near.z[near.latent] + ways + moved
    return z, far <= _CLOSE_ENOUGH


def smoothing_of(
    given: Posterior, settings: Settings, starts: Float[np.ndarray, "start axis"], least_steps: int, *, by_logs: bool
) -> Smoothing | None:
    """In turn, find the mode at these scales and the likeliest scales near it. None means that no start has a solution.

    With `by_logs`, the first start is moved to a fit of the log counts before the search begins.
    """
    padding, z = padding_of(given), starts[0]

    def at_steps(steps: int) -> Evaluate:
        def evaluate(z: np.ndarray) -> Ends:
            return padding.drive([evaluated(held, positions_at(given, z), settings.effort(steps))])[0]

        return evaluate

    held = with_scales_held(given, z)
    if by_logs:
        starts = np.vstack([fitted_to_logs(given, z, at_steps(least_steps)), starts[1:]])
    [fit] = padding.drive([search(held, settings, positions_at(given, starts), least_steps)])
    if fit.status == "failed":
        return None
    pace, last = 1.0, np.zeros(len(scale_axes(given)))
    for round in range(_MOST_ROUNDS):
        near = Nested(given, given.space.z_at(fit.position), at_steps(max(fit.steps, least_steps)))
        scales, factor = _likeliest(near)
        way = scales - near.z[near.scales]
        is_settled = bool(np.all(np.abs(np.linalg.solve(factor, way)) < _SETTLED))
        if is_settled or round == _MOST_ROUNDS - 1:
            break
        pace, last = pace / 2 if way @ last < 0 else min(1, 1.5 * pace), way  # a step that turns back overshot
        held, best = with_scales_held(given, z := near.with_scales(scales - (1 - pace) * way)), np.array([fit.best])
        effort = settings.effort(fit.steps, 10 * settings.rough_gain)
        [ends] = padding.drive([descend(held, positions_at(given, z[None]), effort)])
        # The other starts were at other scales, and are no longer rivals.
        earlier = fit.ends._replace(value=np.full(len(starts), np.inf))
        fit = replace(fit, ends=earlier.continued(best, ends))
    unfollowed = misfits(given.observations, fit.ends.predicted[fit.best])
    return Smoothing(fit, near, scales, factor, is_settled and fit.status == "converged", unfollowed)


def _likeliest(near: Nested) -> tuple[np.ndarray, np.ndarray]:
    """The scales, by a few of Newton's steps on differences, and the factor of their covariance."""
    scales, size = near.z[near.scales], len(near.scales)
    axes, pairs = np.eye(size), [(i, j) for i, j in product(range(size), repeat=2) if i < j]
    offsets = np.vstack([np.zeros(size), axes, -axes, *(axes[i] + axes[j] for i, j in pairs)])
    for _ in range(_NEWTON_STEPS):
        [at], above, below, across = np.split(near.log_marginal(scales + _NUDGE * offsets), 1 + size * np.arange(3))
        bend = np.diag(2 * at - above - below)
        for (i, j), both in zip(pairs, across, strict=True):
            bend[i, j] = bend[j, i] = above[i] + above[j] - at - both
        curvature, directions = np.linalg.eigh(bend / _NUDGE**2)
        factor = directions / np.sqrt(np.maximum(np.abs(curvature), 10 * LEAST_CURVATURE))
        step = factor @ factor.T @ (above - below) / (2 * _NUDGE)
        scales = scales + step / max(1, np.abs(step).max(initial=0) / _LONGEST_STEP)
        if np.all(np.abs(step) < _NUDGE):
            break
    return scales, factor
