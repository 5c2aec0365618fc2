"""The fit of a smooth walk: its likeliest roughness, draws around it, and how far the data reach."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from epijax.infer.fitting.descent import descend
from epijax.infer.fitting.padding import padding_of
from epijax.infer.fitting.search import Fit, Settings, search
from epijax.infer.laplace.correction import chance_of_keeping, corrected
from epijax.infer.laplace.nested import Scales, fit_nested
from epijax.infer.laplace.walk import LinearisedWalk, Solving, with_scales_held
from epijax.infer.laplace.walk_start import fitted_to_logs
from epijax.infer.problem import Posterior
from epijax.observe.redrawing.replicas import misfits

_MOST_ROUNDS, _SETTLED = 20, 0.25  # the scales have settled once they move by so many of their sds
SCALES_DRAWN = 64
MOST_LOST = 0.1  # of the draws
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
        spread = near.assumed_offsets(SCALES_DRAWN, np.random.default_rng(0)).std(axis=0)
        moves = spread[:, None] * near.following(found, near.problem.prior.assumed)
        factor[np.ix_(near.latent, near.latent)] = np.linalg.cholesky(np.linalg.inv(found.precision) + moves.T @ moves)
        factor[np.ix_(near.scales, near.scales)] = self.scales.factor
        return factor

    def draws(self, count: int, seed: int) -> Drawn:
        """Draw scales by importance sampling, what is assumed from its prior, and the rest from their Gaussian."""
        near, random = self.near, np.random.default_rng(seed)
        scales, groups = self.scales.drawn(near.log_marginal, SCALES_DRAWN, count, random)
        gaussians = list(map(near.given, scales))
        # In opposite pairs, which steadies the median.
        normal = np.kron(random.standard_normal(((count + 1) // 2, len(near.latent))), [[1], [-1]])[:count]
        offsets = np.vstack([each.mean + normal[groups == at] @ each.factor.T for at, each in enumerate(gaussians)])
        if (assumed := near.assumed_offsets(count, random)).size:
            following = (near.following(each, near.problem.prior.assumed) for each in gaussians)
            offsets += np.vstack([assumed[groups == at] @ each for at, each in enumerate(following)])
        z, is_close = corrected(near, near.with_scales(scales[groups]), offsets, groups, gaussians)
        is_kept = is_close & (random.random(count) < chance_of_keeping(near, z))
        return Drawn(random.permutation(z[is_kept] if is_kept.any() else z), float(np.mean(~is_close)))


def last_informed(response: Float[np.ndarray, "estimated true"], changes: Sequence[int]) -> int:
    """Return the last day on which a lasting change in a walk would show, on average over any groups."""
    days = np.array([0, *changes])
    groups = len(response) // len(days)
    response = response.reshape(len(days), groups, len(days), groups).sum(axis=3).mean(axis=1)
    at_points = np.maximum(0, np.triu(response).sum(axis=1) - np.diag(response) / 2)
    at_points[-1] = 0  # all that shows of the last point is the line that leads up to it
    shown = np.interp(np.arange(days[-1] + 1), days, np.sqrt(at_points)) ** 2  # it fades faster than linearly
    return int(np.flatnonzero(shown >= _LEAST_RESPONSE).max(initial=0))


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
