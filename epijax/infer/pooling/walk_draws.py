"""Draws of regions that have walks, given the joint Gaussian's draws of what is linked.

As for a region alone, each walk is drawn for its own roughness, and then brought back to the counts.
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
from epijax.infer.fitting.search import Settings
from epijax.infer.laplace.correction import chance_of_keeping, corrected
from epijax.infer.laplace.nested import likeliest_scales
from epijax.infer.laplace.smoothing import MOST_LOST, SCALES_DRAWN
from epijax.infer.laplace.walk import LinearisedWalk
from epijax.infer.pooling.alternation import JointFit
from epijax.infer.pooling.gaussian import JointDraws
from epijax.infer.pooling.passes import Passes
from epijax.infer.pooling.regional import LinkedRegion, RegionQuadratic
from epijax.infer.pooling.shared_walks import shared_moves
from epijax.infer.pooling.walk_modes import with_the_linked_held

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
        shifted, is_usable = shared_moves(passes, fit, drawn)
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
        near = with_the_linked_held(region, fit.near[name], passes.settings)
        return near.response(walk, near.z[near.scales])
    root, prior = fit.gaussian.given(fit.log_spreads).root, passes.common.given(fit.log_spreads)
    own = np.isin(region.linked, axes)
    return (np.eye(len(root)) - root.T @ root @ prior.precision)[np.ix_(own, own)]


@dataclass(frozen=True)
class _Drawing:
    settings: Settings

    def __call__(self, tasks: Sequence[_RegionTask]) -> list[_RegionDraws]:
        return list(map(self._drawn, tasks))

    def _drawn(self, task: _RegionTask) -> _RegionDraws:
        near, linked = with_the_linked_held(task.region, task.near, self.settings), task.region.linked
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

        rows, is_close, lost = np.arange(count), np.zeros(count, bool), list[float]()
        while rows.size and len(lost) < _MOST_TRIES:
            offsets = np.array([offset(row) for row in rows.tolist()])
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
