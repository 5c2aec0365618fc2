"""How far a loosely known common value can really go, each way. Near a bound the Gaussian is no guide to that."""

from statistics import NormalDist

import numpy as np
from jaxtyping import Float

from epijax._progress import step
from epijax.infer.estimate import ENDS
from epijax.infer.pooling.alternation import JointFit
from epijax.infer.pooling.passes import Passes
from epijax.infer.pooling.regional import RegionQuadratic

SDS = NormalDist().inv_cdf(ENDS[1])
_LOOSE = 0.25  # an sd in z. Over less, the model is nearly linear
_MOST_PASSES, _NEAR_ENOUGH, _FIRST_STEP = 8, 0.1, 1.0  # the second in sds, the third in z


def stretches(passes: Passes, fit: JointFit) -> Float[np.ndarray, "2 common"]:
    """Return the distances to the lower and the upper end of each profile, over the Gaussian's."""
    sd = np.linalg.norm(fit.gaussian.given(fit.log_spreads).root, axis=0)
    found = np.ones((2, len(sd)))
    # The points of a walk are too many to profile, and say little one by one.
    if (is_loose := (sd > _LOOSE) & ~passes.common.walks).any():
        with step("Checking the ranges of the common values"):
            centre = fit.gaussian.at_mean(fit.log_spreads).centre
            near = fit.near | passes.again(fit.near, centre, fit.log_spreads)
            for axis in np.flatnonzero(is_loose).tolist():
                found[:, axis] = [_reach(passes, fit, near, axis, distance * SDS * sd[axis]) for distance in (-1, 1)]
    return found


def _reach(passes: Passes, fit: JointFit, near: dict[str, RegionQuadratic], axis: int, distance: float) -> float:
    """Return the share of `distance` at which the log density has fallen as a normal's has at its range's end."""
    centre, gaussian = fit.gaussian.at_mean(fit.log_spreads).centre, fit.gaussian
    origin, top = centre[axis], _log_density(fit, near, centre)
    inside, outside = (0.0, 0.0), None  # each a share, and the sds fallen there
    share = min(1, _FIRST_STEP / abs(distance))
    given = gaussian.given(fit.log_spreads)
    for _ in range(_MOST_PASSES):
        along = given.root.T @ given.root[:, axis]
        centre = gaussian.origin + given.mean
        centre = centre + along / along[axis] * (origin + share * distance - centre[axis])
        if len(again := passes.again(near, centre, fit.log_spreads)) < len(near):
            outside, share = (share, 2 * SDS), (inside[0] + share) / 2
            continue
        near, gaussian = again, passes.gaussian(again, centre)
        given = gaussian.given(fit.log_spreads)
        # What the other common values would gain by moving to their best.
        gain = np.sum(np.linalg.solve(given.root.T, given.mean) ** 2)
        gain -= (given.mean[axis] / np.linalg.norm(given.root[:, axis])) ** 2
        fallen = np.sqrt(max(2 * (top - _log_density(fit, near, centre)) - gain, 0))
        if abs(fallen - SDS) < _NEAR_ENOUGH:
            return float(share * SDS / fallen)
        inside, outside = ((share, fallen), outside) if fallen < SDS else (inside, (share, fallen))
        if outside is None:
            share *= SDS / max(fallen, SDS / 2.5)
        else:
            share = inside[0] + (outside[0] - inside[0]) * (SDS - inside[1]) / (outside[1] - inside[1])
    return float(share)


def _log_density(fit: JointFit, near: dict[str, RegionQuadratic], centre: Float[np.ndarray, " common"]) -> float:
    prior = fit.gaussian.common.given(fit.log_spreads)
    return float(sum(each.log_mass for each in near.values()) + prior.log_density(centre))
