"""Draws of regions that have walks, given the joint Gaussian's draws of what is linked.

As for a region alone, each walk is drawn for its own roughness, and then brought back to the counts. A walk that is
shared is brought back to those of all the regions at once.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from epijax._progress import step
from epijax.execute.regions.chunks import Chunk
from epijax.execute.regions.faults import Ended
from epijax.execute.regions.running import results_of_chunks
from epijax.infer.fitting.padding import padding_of
from epijax.infer.fitting.search import Settings
from epijax.infer.laplace.correction import chance_of_keeping, corrected, missed_by, moves_to_the_counts
from epijax.infer.laplace.mode import for_a_mode
from epijax.infer.laplace.nested import likeliest_scales
from epijax.infer.laplace.smoothing import MOST_LOST, SCALES_DRAWN
from epijax.infer.laplace.walk import LinearisedWalk, Solving
from epijax.infer.pooling.alternation import JointFit
from epijax.infer.pooling.gaussian import JointDraws
from epijax.infer.pooling.passes import Passes
from epijax.infer.pooling.regional import LinkedRegion, RegionQuadratic

_MOST_TRIES = 8  # of a region's own axes, for one draw of what is linked
_LEAST_KEPT = 0.5


class WalkDraws(NamedTuple):
    drawn: JointDraws
    lost: dict[str, float]  # by region, the share of the draws that could not be brought back to the data


class _RegionTask(NamedTuple):
    region: LinkedRegion
    near: RegionQuadratic
    linked: Float[np.ndarray, "draw common"]  # as the Gaussian drew them
    shifted: Float[np.ndarray, "draw common"]  # since, to bring a shared walk back to the data
    seed: tuple[int, int]


class _RegionDraws(NamedTuple):
    z: Float[np.ndarray, "draw axis"]
    is_close: Bool[np.ndarray, " draw"]
    lost: float  # at the first try


def with_walks_drawn(passes: Passes, fit: JointFit, drawn: JointDraws, seed: int) -> WalkDraws:
    """Draw each region's own axes again. A draw that fails in one region is left out of all, so they stay joint."""
    regions = {name: region for name, region in fit.regions.items() if region.is_nested}
    if not regions:
        return WalkDraws(drawn, {})
    z, rows = drawn.z.copy(), {name: at for at, name in enumerate(fit.regions)}
    with step("Drawing the walks"):
        shifted, is_usable = _shared_moves(passes, fit, drawn)
        tasks = {
            name: _RegionTask(region, fit.near[name], z[:, rows[name], region.linked], shifted, (seed, rows[name]))
            for name, region in regions.items()
        }
        found = results_of_chunks(Chunk(_Drawing(passes.settings), tasks).singly(), passes.cluster)
    lost = dict.fromkeys(regions, float(np.mean(~is_usable)))
    for name, own in found.items():
        if isinstance(own, Ended):
            raise RuntimeError(f"The walk of {name} could not be drawn: {own.reason}")
        z[:, rows[name], : own.z.shape[1]], lost[name] = own.z, max(lost[name], own.lost)
        if lost[name] <= MOST_LOST:  # or else that region has no answer, and need not cost the others their draws
            is_usable = is_usable & own.is_close
    drawn = JointDraws(drawn.log_spreads, drawn.centre + shifted, z)
    if is_usable.mean() < _LEAST_KEPT:
        return WalkDraws(drawn, dict.fromkeys(regions, float(np.mean(~is_usable))))
    return WalkDraws(JointDraws(*(part[is_usable] for part in drawn)), lost)


def response_of(passes: Passes, fit: JointFit, name: str, walk: slice) -> Float[np.ndarray, "estimated true"]:
    """Return how far the estimate of each point of a region's walk moves with the truth at each."""
    region, axes = fit.regions[name], np.arange(walk.start, walk.stop)
    if not np.isin(axes, region.linked).all():
        near = _with_the_linked_held(region, fit.near[name], passes.settings)
        return near.response(walk, near.z[near.scales])
    root, prior = fit.gaussian.given(fit.log_spreads).root, passes.common.given(fit.log_spreads)
    own = np.isin(region.linked, axes)
    return (np.eye(len(root)) - root.T @ root @ prior.precision)[np.ix_(own, own)]


def _with_the_linked_held(region: LinkedRegion, near: RegionQuadratic, settings: Settings) -> LinearisedWalk:
    given = region.given(near.z[region.linked], np.zeros(len(region.linked)))
    return LinearisedWalk(given, near.z, Solving(padding_of(given), for_a_mode(settings), near.fit.steps))


@dataclass(frozen=True)
class _Drawing:
    settings: Settings

    def __call__(self, tasks: Sequence[_RegionTask]) -> list[_RegionDraws]:
        return list(map(self._drawn, tasks))

    def _drawn(self, task: _RegionTask) -> _RegionDraws:
        near, linked = _with_the_linked_held(task.region, task.near, self.settings), task.region.linked
        random, count = np.random.default_rng(task.seed), len(task.linked)
        z, shifted = np.tile(near.z, (count, 1)), np.zeros((count, len(near.z)))
        z[:, linked], shifted[:, linked] = task.linked, task.shifted
        own_scales = np.setdiff1d(near.scales, linked)
        z[:, own_scales] = _scales_drawn(near, own_scales, count, random)

        scales, groups = np.unique(z[:, near.scales], axis=0, return_inverse=True)
        gaussians, held, groups = list(map(near.given, scales)), np.intersect1d(linked, near.latent), groups.ravel()
        factors, following = [each.factor for each in gaussians], [near.following(each, held) for each in gaussians]
        wanted, places = (z - near.z)[:, held], np.searchsorted(near.latent, held)

        def offset(row: int) -> np.ndarray:
            free = gaussians[groups[row]].mean + factors[groups[row]] @ random.standard_normal(len(near.latent))
            return free + (wanted[row] - free[places]) @ following[groups[row]]

        rows, is_close, lost = np.arange(count), np.zeros(count, bool), []
        while rows.size and len(lost) < _MOST_TRIES:
            offsets = np.array([offset(row) for row in rows])
            tried, has_arrived = corrected(
                near, z[rows], offsets, groups[rows], gaussians, shifted[rows][:, near.latent]
            )
            is_better = has_arrived | ~is_close[rows]
            z[rows[is_better]], is_close[rows[is_better]] = tried[is_better], has_arrived[is_better]
            rows = rows[~(has_arrived & (random.random(len(rows)) < chance_of_keeping(near, tried)))]
            lost.append(float(np.mean(~has_arrived)))
        z[:, linked] = task.linked + task.shifted
        return _RegionDraws(z, is_close, lost[0])


def _scales_drawn(
    near: LinearisedWalk, axes: Int[np.ndarray, " own"], count: int, random: np.random.Generator
) -> Float[np.ndarray, "draw own"]:
    """Draw the scales that are a region's own, by importance sampling."""

    def log_marginal(rows: np.ndarray) -> np.ndarray:
        z = np.tile(near.z, (len(rows), 1))
        z[:, axes] = rows
        return near.log_marginal(z[:, near.scales])

    distinct, rows = likeliest_scales(log_marginal, near.z[axes]).drawn(log_marginal, SCALES_DRAWN, count, random)
    return distinct[random.permutation(rows)]


class _SharingRegion:
    """One region's terms in Newton's step for a shared walk, with its own axes eliminated."""

    def __init__(self, near: LinearisedWalk, linked: np.ndarray, is_shared: np.ndarray, z: np.ndarray) -> None:
        self.near, self.shared, self.own = near, linked[is_shared], np.setdiff1d(near.latent, linked)
        self.z = np.where(np.isin(np.arange(len(near.z)), near.scales), near.z, z[:, : len(near.z)])
        self.wanted = near.logs + (self.z - near.z)[:, near.latent] @ near.jacobian
        gaussian = near.given(near.z[near.scales])
        shared, own = (np.searchsorted(near.latent, axes) for axes in (self.shared, self.own))
        self.by_shared, self.by_own = (gaussian.weighted(near.jacobian[axes]) for axes in (shared, own))
        self.of_prior = gaussian.of_prior[np.ix_(own, own)]
        self.covariance = np.linalg.inv(gaussian.precision[np.ix_(own, own)])
        across = self.by_own @ near.jacobian[shared].T
        self.following = self.covariance @ across
        self.precision = self.by_shared @ near.jacobian[shared].T - across.T @ self.following

    def pulls(self, rows: np.ndarray, shared_moved: np.ndarray, own_moved: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the pull on the shared axes once its own have followed, and that on its own."""
        z = self.z[rows]
        z[:, self.shared] += shared_moved
        z[:, self.own] += own_moved
        missed = missed_by(self.near, z, self.wanted[rows])
        on_own = missed @ self.by_own.T - own_moved @ self.of_prior
        return missed @ self.by_shared.T - on_own @ self.following, on_own


def _shared_moves(
    passes: Passes, fit: JointFit, drawn: JointDraws
) -> tuple[Float[np.ndarray, "draw common"], Bool[np.ndarray, " draw"]]:
    """Return how far each draw of any shared walks must move to meet every region's counts, and if it got there."""
    is_shared, shifted = passes.common.walks & ~passes.common.spreads.any(axis=1), np.zeros_like(drawn.centre)
    if not is_shared.any():
        return shifted, np.ones(len(shifted), bool)
    parts = [
        _SharingRegion(_with_the_linked_held(region, fit.near[name], passes.settings), region.linked, is_shared, z)
        for (name, region), z in zip(fit.regions.items(), drawn.z.swapaxes(0, 1), strict=True)
    ]
    of_prior = passes.common.given(fit.log_spreads).precision[np.ix_(is_shared, is_shared)]
    covariance = np.linalg.inv(of_prior + sum(part.precision for part in parts))
    offsets = [(parts[0].z - parts[0].near.z)[:, parts[0].shared], *((p.z - p.near.z)[:, p.own] for p in parts)]
    ends = np.cumsum([each.shape[1] for each in offsets])[:-1]

    def newton_step(rows: np.ndarray, moved: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        in_common, *in_regions = np.split(moved, ends, axis=1)
        pulls = [part.pulls(rows, in_common, own) for part, own in zip(parts, in_regions, strict=True)]
        pull = sum(on_shared for on_shared, _ in pulls) - in_common @ of_prior
        steps, distance = [pull @ covariance], np.sum(pull @ covariance * pull, axis=1)
        for part, (_, on_own) in zip(parts, pulls, strict=True):
            steps.append(on_own @ part.covariance - steps[0] @ part.following.T)
            distance += np.sum(on_own @ part.covariance * on_own, axis=1)
        return np.hstack(steps), distance

    moved, is_close = moves_to_the_counts(newton_step, np.hstack(offsets))
    shifted[:, is_shared] = moved[:, : ends[0]]
    return shifted, is_close
