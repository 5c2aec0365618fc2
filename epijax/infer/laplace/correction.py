"""Draws of a smooth walk's Gaussian, put right where the linear model behind it is wrong.

What the linear model misses compounds from day to day, so that a plain draw ends far from the last counts.
"""

from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Bool, Float, Int

from epijax.infer.laplace.walk import Gaussian, LinearisedWalk

_MOST_CORRECTIONS, _CLOSE_ENOUGH = 30, 0.5  # a squared distance, in sds
_NEXT_TO_NOTHING = 0.2  # an expected count

# From some rows of the draws and how far they have moved, to Newton's next step and its squared length in sds.
NewtonStep = Callable[[Int[np.ndarray, " row"], Float[np.ndarray, "row latent"]], tuple[np.ndarray, np.ndarray]]


def corrected(
    near: LinearisedWalk,
    z: Float[np.ndarray, "draw axis"],
    offsets: Float[np.ndarray, "draw latent"],
    groups: Int[np.ndarray, " draw"],
    gaussians: Sequence[Gaussian],
    shifted: Float[np.ndarray, "draw latent"] | float = 0.0,
) -> tuple[Float[np.ndarray, "draw axis"], Bool[np.ndarray, " draw"]]:
    """Move each draw until the model gives the counts that the Gaussian took it to give, and say if it got there.

    The draws start from where they have already been `shifted`.
    """
    wanted, start = near.logs + offsets @ near.jacobian, near.z[near.latent] + offsets + shifted
    covariances = {group: np.linalg.inv(gaussians[group].precision) for group in np.unique(groups)}

    def newton_step(rows: np.ndarray, moved: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        z[np.ix_(rows, near.latent)] = start[rows] + moved
        missed, step, pull = missed_by(near, z[rows], wanted[rows]), np.empty_like(moved), np.empty_like(moved)
        for group in np.unique(groups[rows]):
            own, gaussian = groups[rows] == group, gaussians[group]
            pull[own] = gaussian.weighted(missed[own]) @ near.jacobian.T - moved[own] @ gaussian.of_prior
            step[own] = pull[own] @ covariances[group]
        return step, np.sum(step * pull, axis=1)

    moved, is_close = moves_to_the_counts(newton_step, offsets)
    z[:, near.latent] = start + moved
    return z, is_close


def missed_by(near: LinearisedWalk, z: np.ndarray, wanted: Float[np.ndarray, "row count"]) -> np.ndarray:
    """Return how far the log counts at `z` fall short of those that are wanted."""
    missed = wanted - near.log_counts(z)
    missed[~np.isfinite(missed)] = np.nan  # unlike an infinity, it passes through products with no warning
    return missed


def moves_to_the_counts(
    newton_step: NewtonStep, offsets: Float[np.ndarray, "draw latent"]
) -> tuple[Float[np.ndarray, "draw latent"], Bool[np.ndarray, " draw"]]:
    """Return how far each draw, at these offsets from the mode, has to move, and whether it got there."""
    moved, last, far = np.zeros_like(offsets), -offsets, np.full(len(offsets), np.inf)
    for _ in range(_MOST_CORRECTIONS):
        if not (rows := np.flatnonzero(far > _CLOSE_ENOUGH)).size:
            break
        step, distance = newton_step(rows, moved[rows])
        is_nearer = distance < far[rows]
        # A step that led further off is taken half back. A first draw that diverged goes half way to the mode.
        last[rows] = np.where(is_nearer[:, None], step, last[rows] / 2)
        moved[rows] += np.where((is_nearer | np.isinf(far[rows]))[:, None], last[rows], -last[rows])
        far[rows] = np.where(is_nearer, distance, far[rows])
    return moved, far <= _CLOSE_ENOUGH


def chance_of_keeping(near: LinearisedWalk, z: Float[np.ndarray, "draw axis"]) -> Float[np.ndarray, " draw"]:
    """Return the share of each draw's weight that is left by the counts which give the Gaussian no curvature."""
    return _chance_of_zeros(near, z) * _chance_of_ranges(near, z)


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
