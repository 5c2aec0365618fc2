"""The joint fit: in turn, each region for the common values, and the common values for all the regions' Gaussians."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Float

from epijax._errors import InputError
from epijax._progress import step
from epijax._wording import counted
from epijax.execute.regions.faults import Ended
from epijax.infer.laplace.nested import Scales, fit_nested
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
    scales: Scales  # the logs of the spreads
    settled: bool

    @property
    def log_spreads(self) -> Float[np.ndarray, " spread"]:
        return self.scales.likeliest


@dataclass(frozen=True)
class _RegionalModes:
    """The inner mode of the nested approximation. Beside the scales, it holds the common values at `centre`."""

    passes: Passes
    near: dict[str, RegionQuadratic]
    centre: Float[np.ndarray, " common"]
    scales: Float[np.ndarray, " spread"]
    is_whole: bool = True  # whether every region has a solution there

    @cached_property
    def gaussian(self) -> JointGaussian:
        return self.passes.gaussian(self.near, self.centre)

    def log_marginal(self, scales: np.ndarray) -> np.ndarray:
        return self.gaussian.log_marginal(scales)

    def others(self, scales: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        given = self.gaussian.given(scales)
        return given.mean, np.where(self.passes.common.is_held, np.inf, np.linalg.norm(given.root, axis=0))

    def refitted(self, scales_step: np.ndarray, others_step: np.ndarray) -> "_RegionalModes":
        share = 1 / max(1, np.abs(np.append(scales_step, others_step)).max() / _LONGEST_STEP)
        moved = replace(self, centre=self.centre + share * others_step, scales=self.scales + share * scales_step)
        return moved.solved(self.gaussian.at_mean(moved.scales).z)

    def solved(self, expected: Float[np.ndarray, "region axis"] | None = None) -> "_RegionalModes":
        """Find each region's mode again. A region that has no solution at these values keeps its last Gaussian."""
        again = self.passes.again(self.near, self.centre, self.scales, expected)
        return replace(self, near=self.near | again, is_whole=len(again) == len(self.near))


class NoRegionError(InputError):
    """No region can be fitted. The message gives the reason of the first."""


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
    regions = {name: regions[name] for name in alone}
    with step("Fitting them together"):
        last, scales, is_settled = fit_nested(_first_modes(passes, alone), _MOST_ROUNDS, _SETTLED)
    return JointFit(regions, alone, last.near, ended, last.gaussian, scales, is_settled and last.is_whole)


def _first_modes(passes: Passes, alone: dict[str, RegionQuadratic]) -> _RegionalModes:
    common = passes.common
    centre = np.median([near.z[passes.regions[name].linked] for name, near in alone.items()], axis=0)
    roughness = centre[common.roughness.axes] if common.roughness else []
    first = _RegionalModes(
        passes, alone, centre, np.append(np.full(len(common.scales), np.log(_FIRST_SPREAD)), roughness)
    )
    if not common.walks.any():
        return first.solved()
    # The medians of the regions' walks may suit none of them, as errors in a walk compound.
    expected = first.gaussian.at_mean(first.scales)
    return replace(first, centre=expected.centre).solved(expected.z)
