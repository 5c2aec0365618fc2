"""The fit of a smooth walk: its likeliest roughness, draws around it, and how far the data reach."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from epijax.infer.fitting.descent import descend
from epijax.infer.fitting.padding import padding_of
from epijax.infer.fitting.search import Fit, Settings, search
from epijax.infer.laplace.nested import Scales, fit_nested
from epijax.infer.laplace.walk import Gaussian, LinearisedWalk, Solving, with_scales_held
from epijax.infer.laplace.walk_start import fitted_to_logs
from epijax.infer.problem import Posterior
from epijax.observe.redrawing.replicas import misfits

_MOST_ROUNDS, _SETTLED = 20, 0.25  # the scales have settled once they move by so many of their sds
_SCALES_DRAWN = 64
_MOST_CORRECTIONS, _CLOSE_ENOUGH = 30, 0.5  # a squared distance, in sds
_NEXT_TO_NOTHING = 0.2  # an expected count
_LEAST_RESPONSE = 0.25  # of a lasting change that shows on its first day. In the midst of the data it is a half


class Drawn(NamedTuple):
    z: Float[np.ndarray, "draw axis"]
    lost: float  # the share that could not be brought back to the data, and is left out


@dataclass(frozen=True)
class Smoothing:
    fit: Fit
    near: LinearisedWalk
    scales: Scales
    settled: bool
    unfollowed: list[str]  # the series that the fit does not follow

    @property
    def is_acceptable(self) -> bool:
        return self.settled and not self.unfollowed

    @property
    def log_marginal(self) -> float:
        """The log posterior of its scales, by which two fits of the same data compare."""
        return float(np.nan_to_num(self.near.log_marginal(self.scales.likeliest[None])[0], nan=-np.inf))

    @property
    def factor(self) -> Float[np.ndarray, "axis axis"]:
        """The factor of the covariance of every axis."""
        near, factor = self.near, np.zeros((len(self.near.z),) * 2)
        found = near.given(self.scales.likeliest)
        spread = near.assumed_offsets(_SCALES_DRAWN, np.random.default_rng(0)).std(axis=0)
        moves = spread[:, None] * near.following(found)
        factor[np.ix_(near.latent, near.latent)] = np.linalg.cholesky(np.linalg.inv(found.precision) + moves.T @ moves)
        factor[np.ix_(near.scales, near.scales)] = self.scales.factor
        return factor

    def last_informed(self, axes: slice, days: np.ndarray) -> int:
        """Return the last day on which a change in the walk over these axes, which are on those days, would show."""
        found = self.near.given(self.scales.likeliest)
        own = np.searchsorted(self.near.latent, np.arange(axes.start, axes.stop))
        response = np.linalg.solve(found.precision, found.precision - found.of_prior)[np.ix_(own, own)]
        at_points = np.maximum(0, np.triu(response).sum(axis=1) - np.diag(response) / 2)
        at_points[-1] = 0  # all that shows of the last point is the line that leads up to it
        shown = np.interp(np.arange(days[-1] + 1), days, np.sqrt(at_points)) ** 2  # it fades faster than linearly
        return int(np.flatnonzero(shown >= _LEAST_RESPONSE).max(initial=0))

    def draws(self, count: int, seed: int) -> Drawn:
        """Draw scales by importance sampling, what is assumed from its prior, and the rest from their Gaussian."""
        near, random = self.near, np.random.default_rng(seed)
        scales, groups = self.scales.drawn(near.log_marginal, _SCALES_DRAWN, count, random)
        gaussians = list(map(near.given, scales))
        # In opposite pairs, which steadies the median.
        normal = np.kron(random.standard_normal(((count + 1) // 2, len(near.latent))), [[1], [-1]])[:count]
        offsets = np.vstack([each.mean + normal[groups == at] @ _factor(each).T for at, each in enumerate(gaussians)])
        if (assumed := near.assumed_offsets(count, random)).size:
            offsets += np.vstack([assumed[groups == at] @ near.following(each) for at, each in enumerate(gaussians)])
        z, is_close = _corrected(near, near.with_scales(scales[groups]), offsets, groups, gaussians)
        is_kept = is_close & (random.random(count) < _chance_of_zeros(near, z) * _chance_of_ranges(near, z))
        return Drawn(random.permutation(z[is_kept] if is_kept.any() else z), float(np.mean(~is_close)))


def _chance_of_zeros(near: LinearisedWalk, z: np.ndarray) -> np.ndarray:
    """Return each draw's chance of giving the counts of 0 where next to nothing is expected.

    Such a 0 gives the Gaussian no curvature. Yet it rules out a draw that surges.
    """
    is_zero = np.hstack([counts.ranges[1] == 0 for counts in near.problem.observations.counts])
    if not (is_silent := is_zero & (near.logs < np.log(_NEXT_TO_NOTHING))).any():
        return np.ones(len(z))
    beyond = np.exp(near.log_counts(z)[:, is_silent].clip(None, 50)) - _NEXT_TO_NOTHING
    return np.exp(-np.fmax(beyond, 0).sum(axis=1))


def _chance_of_ranges(near: LinearisedWalk, z: np.ndarray) -> np.ndarray:
    """Return each draw's likelihood of the suppressed counts as a share of what the Gaussian supposes, at most 1.

    A suppressed count well within its range gives the Gaussian no curvature, and so it overrates some draws.
    """
    if not (is_hidden := near.problem.observations.is_hidden).any():
        return np.ones(len(z))
    logs = np.nan_to_num(near.log_counts(z), nan=50).clip(-50, 50)
    at, offset = near.of_hidden(np.broadcast_to(near.logs, logs.shape), z), (logs - near.logs)[:, is_hidden]
    supposed = at.log_chance + at.slope * offset - at.information * offset**2 / 2
    return np.exp(np.sum(near.of_hidden(logs, z).log_chance - supposed, axis=1).clip(None, 0))


def _factor(gaussian: Gaussian) -> np.ndarray:
    return np.linalg.inv(np.linalg.cholesky(gaussian.precision)).T


def _corrected(
    near: LinearisedWalk, z: np.ndarray, offsets: np.ndarray, groups: np.ndarray, gaussians: list[Gaussian]
) -> tuple[np.ndarray, np.ndarray]:
    """Move each draw until the model gives the counts that the Gaussian took it to give, and say if it got there.

    What the linear model misses compounds from day to day, so that a plain draw ends far from the last counts.
    """
    wanted, covariances = near.logs + offsets @ near.jacobian, [np.linalg.inv(each.precision) for each in gaussians]
    moved, last, far = np.zeros_like(offsets), -offsets, np.full(len(z), np.inf)
    for _ in range(_MOST_CORRECTIONS):
        if not (rows := np.flatnonzero(far > _CLOSE_ENOUGH)).size:
            break
        z[np.ix_(rows, near.latent)] = near.z[near.latent] + offsets[rows] + moved[rows]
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
    z[:, near.latent] = near.z[near.latent] + offsets + moved
    return z, far <= _CLOSE_ENOUGH


@dataclass(frozen=True)
class _InnerWalk:
    """The inner mode of `nested.py`."""

    fit: Fit
    near: LinearisedWalk
    solving: Solving

    @property
    def scales(self) -> np.ndarray:
        return self.near.z[self.near.scales]

    def log_marginal(self, scales: np.ndarray) -> np.ndarray:
        return self.near.log_marginal(scales)

    def others(self, scales: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(0), np.zeros(0)

    def refitted(self, scales_step: np.ndarray, others_step: np.ndarray) -> "_InnerWalk":
        given, fit, (padding, settings, _) = self.near.problem, self.fit, self.solving
        z = self.near.with_scales(self.scales + scales_step)
        effort = settings.effort(fit.steps, 10 * settings.rough_gain)
        [ends] = padding.drive([descend(with_scales_held(given, z), given.space.position_of(z[None]), effort)])
        # The other starts were at other scales, and are no longer rivals.
        earlier = fit.ends._replace(value=np.full(len(fit.ends.value), np.inf))
        return _mode_at(given, replace(fit, ends=earlier.continued(np.array([fit.best]), ends)), self.solving)


def _mode_at(given: Posterior, fit: Fit, solving: Solving) -> _InnerWalk:
    return _InnerWalk(fit, LinearisedWalk(given, given.space.z_at(fit.position), solving), solving)


def smoothing_of(
    given: Posterior, settings: Settings, starts: Float[np.ndarray, "start axis"], least_steps: int, *, by_logs: bool
) -> Smoothing | None:
    """Fit a walk and its scales, or return None if no start has a solution.

    With `by_logs`, the first start is moved to a fit of the log counts before the search begins.
    """
    solving, held = Solving(padding_of(given), settings, least_steps), with_scales_held(given, starts[0])
    if by_logs:
        starts = np.vstack([fitted_to_logs(given, starts[0], solving), starts[1:]])
    [fit] = solving.padding.drive([search(held, settings, given.space.position_of(starts), least_steps)])
    if fit.status == "failed":
        return None
    first = _mode_at(given, fit, solving._replace(steps=max(fit.steps, least_steps)))
    last, scales, is_settled = fit_nested(first, _MOST_ROUNDS, _SETTLED)
    unfollowed = misfits(given.observations, last.fit.predicted)
    return Smoothing(last.fit, last.near, scales, is_settled and last.fit.status == "converged", unfollowed)
