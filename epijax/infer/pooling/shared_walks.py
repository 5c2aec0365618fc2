"""Draws of a walk that regions share, brought back to the counts of all of them at once."""

import numpy as np
from jaxtyping import Bool, Float

from epijax.infer.laplace.correction import missed_by, moves_to_the_counts
from epijax.infer.laplace.walk import LinearisedWalk
from epijax.infer.pooling.alternation import JointFit
from epijax.infer.pooling.gaussian import JointDraws
from epijax.infer.pooling.passes import Passes
from epijax.infer.pooling.walk_modes import with_the_linked_held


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


def shared_moves(
    passes: Passes, fit: JointFit, drawn: JointDraws
) -> tuple[Float[np.ndarray, "draw common"], Bool[np.ndarray, " draw"]]:
    """Return how far each draw of any shared walks must move to meet every region's counts, and if it got there."""
    is_shared, shifted = passes.common.walks & ~passes.common.spreads.any(axis=1), np.zeros_like(drawn.centre)
    if not is_shared.any():
        return shifted, np.ones(len(shifted), bool)
    parts = [
        _SharingRegion(with_the_linked_held(region, fit.near[name], passes.settings), region.linked, is_shared, z)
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
