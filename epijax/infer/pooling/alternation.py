"""The joint fit: in turn, each region for the common values, and the common values for all the regions' Gaussians."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from epijax._errors import InputError
from epijax._progress import step
from epijax._wording import counted
from epijax.execute.regions.faults import Ended
from epijax.infer.pooling.gaussian import JointGaussian
from epijax.infer.pooling.passes import Passes
from epijax.infer.pooling.regional import LinkedRegion, RegionQuadratic

_MOST_ROUNDS, _SETTLED = 40, 0.05  # the common values and spreads have settled once they move by so many of their sds
_LONGEST_STEP, _FIRST_SPREAD = 1.0, 0.5
_NO_SOLUTION = Ended(status="failed", reason="The model's solution is not finite at any start. Narrow the bounds.")


@dataclass(frozen=True)
class JointFit:
    regions: dict[str, LinkedRegion]  # those that could be fitted
    alone: dict[str, RegionQuadratic]
    near: dict[str, RegionQuadratic]
    ended: dict[str, Ended]
    gaussian: JointGaussian
    log_spreads: Float[np.ndarray, " spread"]
    factor: Float[np.ndarray, "spread spread"]  # of their covariance
    settled: bool


class NoRegionError(InputError):
    """Not one can be fitted. The message gives the reason of the first."""


def fitted_jointly(passes: Passes) -> JointFit:
    regions = passes.regions
    with step(f"Fitting {counted(len(regions), 'region')} alone (the first fit of a model compiles it)"):
        first = passes.alone()
    alone = {name: each for name in regions if isinstance(each := first[name], RegionQuadratic)}
    ended = {name: found or _NO_SOLUTION for name in regions if not isinstance(found := first[name], RegionQuadratic)}
    if not alone:
        raise NoRegionError(
            "No region can be fitted. For {}: {}".format(*next((name, e.reason) for name, e in ended.items()))
        )
    near, regions = dict(alone), {name: regions[name] for name in alone}
    centre = np.median([near[name].z[region.linked] for name, region in regions.items()], axis=0)
    log_spreads = np.full(passes.common.spreads.shape[1], np.log(_FIRST_SPREAD))
    expected, pace, last = None, 1.0, np.zeros(len(centre) + len(log_spreads))
    with step("Fitting them together"):
        for _ in range(_MOST_ROUNDS):
            again = passes.again(near, centre, log_spreads, expected)
            near |= again  # one that has no solution at these values keeps its last Gaussian
            gaussian = passes.gaussian(near, centre)
            best, factor = gaussian.likeliest(log_spreads)
            given = gaussian.given(best)
            way, sd = (
                np.append(given.mean, best - log_spreads),
                np.append(*(np.linalg.norm(root, axis=0) for root in (given.root, factor.T))),
            )
            if is_settled := bool(np.all(np.abs(way) < _SETTLED * sd)) and len(again) == len(near):
                break
            # A step that turns back overshot.
            pace, last = pace / 2 if (way / sd) @ last < 0 else min(1, 1.5 * pace), way / sd
            way = pace * way / max(1, np.abs(way).max() / _LONGEST_STEP)
            centre, log_spreads = centre + way[: len(centre)], log_spreads + way[len(centre) :]
            expected = gaussian.at_mean(log_spreads).z
    return JointFit(regions, alone, near, ended, gaussian, best, factor, is_settled)
