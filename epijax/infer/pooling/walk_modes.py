"""The part of a region that has a walk in time.

A walk can pass through every count, so its roughness and the noise have no joint mode with it. They are found as for
a smooth walk alone, and the region's quadratic in them is that of their marginal density.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from epijax.infer.fitting.padding import padding_of
from epijax.infer.fitting.search import Settings, search
from epijax.infer.laplace.mode import NoSolutionError, for_a_mode, mode_of_a_walk
from epijax.infer.laplace.nested import parabola
from epijax.infer.laplace.smoothing import Smoothing, smoothing_of
from epijax.infer.laplace.walk import LinearisedWalk, Solving, scale_axes, with_scales_held
from epijax.infer.pooling.regional import LinkedRegion, Refitting, RegionQuadratic, quadratic_at
from epijax.infer.problem import Posterior

_LEAST_OF_THE_LINKED, _LEAST_OF_ITS_OWN = 0.01, 0.25  # curvatures. Only the second includes a prior


@dataclass(frozen=True)
class WalkRefitting(Refitting):
    def __call__(
        self, regions: Sequence[tuple[LinkedRegion, Float[np.ndarray, "start axis"] | None]]
    ) -> list[RegionQuadratic | None]:
        found = ((region, self._smoothing(region, starts)) for region, starts in regions)
        return [_quadratic_of(region, smoothing) if smoothing else None for region, smoothing in found]

    def _smoothing(self, region: LinkedRegion, starts: Float[np.ndarray, "start axis"] | None) -> Smoothing | None:
        given = self.problem_of(region)
        if starts is None and region.is_smooth:
            try:
                return mode_of_a_walk(given, self.settings, region.least_steps).smoothing
            except NoSolutionError:
                return None
        if starts is None:  # from the study's many starts, as in a fit of plain drift
            [fit] = padding_of(given).drive([search(with_scales_held(given, given.prior.walk.centre), self.settings)])
            starts = given.space.z_at(fit.position)[None]
        starts = np.where(np.isin(np.arange(given.space.axes), scale_axes(given)), starts[0], starts)
        return smoothing_of(given, for_a_mode(self.settings), starts, region.least_steps, by_logs=False)


def with_the_linked_held(region: LinkedRegion, near: RegionQuadratic, settings: Settings) -> LinearisedWalk:
    """Return the region's walk near its mode, given all that it has in common with the others."""
    given = region.given(near.z[region.linked], np.zeros(len(region.linked)))
    return LinearisedWalk(given, near.z, Solving(padding_of(given), for_a_mode(settings), near.fit.steps))


def _quadratic_of(region: LinkedRegion, smoothing: Smoothing) -> RegionQuadratic | None:
    given, z, scales = smoothing.near.problem, smoothing.near.z, smoothing.near.scales
    own, held = with_scales_held(region.own, z), with_scales_held(given, z)
    # Each axis that may lean costs two Jacobians, and a lean in a region's own walk moves no common value.
    if (found := quadratic_at(smoothing.fit, own, held, np.setdiff1d(region.linked, scales))) is None:
        return None
    is_linked = np.isin(scales, region.linked)

    def own_marginal(rows: Float[np.ndarray, "row scale"]) -> np.ndarray:
        return smoothing.near.log_marginal(rows) - _of_the_prior(given, scales[is_linked], rows[:, is_linked])

    slope, curvature = found.slope.copy(), found.curvature.copy()
    slope[scales], of_scales = parabola(own_marginal, z[scales])
    if not np.isfinite(of_scales).all():
        return None
    curvature[scales], curvature[:, scales] = 0, 0
    curvature[np.ix_(scales, scales)] = _concave(of_scales, np.where(is_linked, 0, _LEAST_OF_ITS_OWN))
    log_mass = smoothing.log_marginal + np.linalg.slogdet(smoothing.scales.factor)[1]
    return RegionQuadratic(smoothing.fit, z, slope, curvature, log_mass, smoothing.settled, smoothing.unfollowed)


def _of_the_prior(given: Posterior, axes: np.ndarray, z: Float[np.ndarray, "row linked"]) -> np.ndarray:
    """Return the log density that the common values give to some linked axes."""
    walk = given.prior.walk
    return -np.sum(((z - walk.centre[axes]) / walk.sd[axes]) ** 2, axis=1) / 2


def _concave(curvature: Float[np.ndarray, "scale scale"], least: Float[np.ndarray, " scale"]) -> np.ndarray:
    """Return a curvature that has a peak. The marginal flattens out towards a straight walk, and may have none."""
    sizes, directions = np.linalg.eigh(curvature)
    found = (directions * np.maximum(np.abs(sizes), _LEAST_OF_THE_LINKED)) @ directions.T
    return found + np.diag(np.maximum(least - np.diag(found), 0))
