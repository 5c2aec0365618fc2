"""What is known of the common values, and of the spreads between regions, before any data."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from epijax._arrays import Array, Arrays
from epijax.infer.problem import Posterior

HELD = 1e-4  # the sd of a prior that holds an axis in its place
_PRIOR_DRAWS = 2000


class SharedRoughness(NamedTuple):
    """The fitted sds of the walks that all regions share.

    Each is a scale, as a spread is. Its `z` follows the logs of the spreads, and its common value is held there.
    """

    axes: Int[np.ndarray, " roughness"]  # among the common values
    multiplies: Float[np.ndarray, "common roughness"]  # 1 where it is the sd of the step to an axis
    lower: Float[np.ndarray, " roughness"]
    upper: Float[np.ndarray, " roughness"]
    sd: Float[np.ndarray, " roughness"]  # of its own prior


class CommonPrior(NamedTuple):
    """The Gaussian prior of the common values, for given scales."""

    centre: Float[np.ndarray, " common"]
    precision: Float[np.ndarray, "common common"]
    log_height: Float[np.ndarray, ""]  # at the centre, up to a constant

    def log_density(self, values: Float[Array, " common"]) -> np.ndarray:
        return self.log_height - (values - self.centre) @ self.precision @ (values - self.centre) / 2


class Common(NamedTuple):
    centre: Float[np.ndarray, " common"]
    sd: Float[np.ndarray, " common"]  # of the step to it, if it is a point of a walk
    spreads: Float[np.ndarray, "common spread"]  # 1 where an axis has that spread
    scales: Float[np.ndarray, " spread"]  # the sd of each one's half-normal prior
    to_steps: Float[np.ndarray, "common step"] | None = None  # if some of them walk, in time or from group to group
    roughness: SharedRoughness | None = None
    assumed: Float[np.ndarray, "draw common"] | None = None  # draws, less the centre, of what is held and never learnt

    @property
    def is_held(self) -> Bool[np.ndarray, " common"]:
        return self.sd <= HELD

    @property
    def walks(self) -> Bool[np.ndarray, " common"]:
        """Whether each is a point of a walk."""
        if self.to_steps is None:
            return np.zeros(len(self.sd), bool)
        is_linked = self.to_steps != 0
        return is_linked.sum(axis=0) + is_linked.sum(axis=1) > 2

    def in_draw(self, row: int) -> "Common":
        """Return the prior with what is assumed held at one of its draws."""
        return (
            self if self.assumed is None else self._replace(centre=self.centre + self.assumed[row % len(self.assumed)])
        )

    def between_regions(self, log_spreads: Float[Array, "*row spread"], arrays: Arrays = np) -> np.ndarray:
        """Return the sd between regions on each axis."""
        return arrays.exp(log_spreads[..., : len(self.scales)]) @ self.spreads.T

    def given(self, log_spreads: Float[Array, " spread"], arrays: Arrays = np) -> CommonPrior:
        centre, sd = self.centre, self.sd
        if rough := self.roughness:
            z = log_spreads[len(self.scales) :]
            centre = centre + (z - centre[rough.axes]) @ arrays.eye(len(centre))[rough.axes]
            values = rough.lower + (rough.upper - rough.lower) / (1 + arrays.exp(-z))
            sd = sd * arrays.exp(rough.multiplies @ arrays.log(values))
        precision = arrays.diag(sd**-2) if self.to_steps is None else (self.to_steps / sd**2) @ self.to_steps.T
        return CommonPrior(centre, precision, -arrays.log(sd).sum())

    def of_scales(self, log_spreads: Float[np.ndarray, " spread"]) -> np.ndarray:
        """Return the log density of the scales, with a normal in place of each roughness' prior."""
        density = self._of_spreads(log_spreads, np)
        if rough := self.roughness:
            density -= np.sum(((log_spreads[len(self.scales) :] - self.centre[rough.axes]) / rough.sd) ** 2) / 2
        return density

    def of_scales_given(
        self, values: Float[Array, " common"], log_spreads: Float[Array, " spread"], arrays: Arrays = np
    ) -> np.ndarray:
        """Return the log density of the scales given the common values, for a sampler that has their exact prior."""
        density = self._of_spreads(log_spreads, arrays)
        if rough := self.roughness:
            density -= arrays.sum(((log_spreads[len(self.scales) :] - values[rough.axes]) / HELD) ** 2) / 2
        return density

    def _of_spreads(self, log_spreads: Float[Array, " spread"], arrays: Arrays) -> np.ndarray:
        logs = log_spreads[: len(self.scales)]
        return arrays.sum(logs - (arrays.exp(logs) / self.scales) ** 2 / 2)


def common_of(
    problem: Posterior,
    linked: Int[np.ndarray, " common"],
    spreads: Float[np.ndarray, "common spread"],
    scales: Float[np.ndarray, " spread"],
    is_assumed: Bool[np.ndarray, " common"],
) -> Common:
    """Return a region's prior on its linked axes as a Gaussian: a walk's as it is, and others by their moments."""
    walk, drawn = problem.prior.walk, problem.prior_draws(_PRIOR_DRAWS, 0)[:, linked]
    common = Common(drawn.mean(axis=0), drawn.std(axis=0), spreads, scales, walk.to_steps[np.ix_(linked, linked)])
    centre = np.where(common.walks | is_assumed, walk.centre[linked], common.centre)
    sd = np.where(common.walks, walk.sd[linked], np.where(is_assumed, HELD, common.sd))
    roughness, shared = None, [each for each in problem.prior.roughness if each.is_among(linked)]
    if named := sorted({each.axis for each in shared}):
        multiplies = np.zeros((problem.space.axes, len(named)))
        for axis, first, end in shared:
            multiplies[first:end, named.index(axis)] = 1
        axes, space = np.array([linked.tolist().index(axis) for axis in named]), problem.space
        roughness = SharedRoughness(axes, multiplies[linked], space.lower[named], space.upper[named], sd[axes])
        sd[axes] = HELD
    to_steps = common.to_steps if common.walks.any() else None
    return Common(
        centre, sd, spreads, scales, to_steps, roughness, is_assumed * (drawn - centre) if is_assumed.any() else None
    )
