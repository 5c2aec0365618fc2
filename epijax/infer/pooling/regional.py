"""One region's part: its best point for given common values, and the Gaussian around that point."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from epijax.infer import derivatives
from epijax.infer.fitting.padding import Padding, padding_of
from epijax.infer.fitting.search import Fit, Settings, search
from epijax.infer.problem import Posterior

_HELD = 1e-4  # the sd of the prior that holds what is shared, in a descent
_REACH = 0.5  # sds


@dataclass(frozen=True)
class LinkedRegion:
    problem: Posterior
    linked: Int[np.ndarray, " common"]  # its axes that are shared or pooled

    @cached_property
    def own(self) -> Posterior:
        """The problem with priors on its other axes alone."""
        prior = self.problem.prior
        stated = tuple(entry for entry in prior.stated if entry[0] not in self.linked)
        weight = np.where(np.isin(np.arange(len(prior.weight)), self.linked), 0, prior.weight)
        return replace(self.problem, prior=replace(prior, stated=stated, weight=weight))

    def given(self, centre: Float[np.ndarray, " common"], sd: Float[np.ndarray, " common"]) -> Posterior:
        prior = self.own.prior
        centres, sds = prior.walk.centre.copy(), prior.walk.sd.copy()
        centres[self.linked], sds[self.linked] = centre, np.maximum(sd, _HELD)
        walk = prior.walk._replace(centre=centres, sd=sds)
        return replace(self.own, prior=replace(prior, walk=walk, weight=np.ones(len(sds))))


class RegionQuadratic(NamedTuple):
    """The log density of the region's `own` problem, as a quadratic around `z`."""

    fit: Fit
    z: Float[np.ndarray, " axis"]
    slope: Float[np.ndarray, " axis"]
    curvature: Float[np.ndarray, "axis axis"]
    log_mass: float = np.nan  # Laplace's, with the prior that the common values gave it


@dataclass(frozen=True)
class Refitting:
    """Work for regions whose problems are padded alike."""

    settings: Settings
    centre: Float[np.ndarray, " common"]
    sd: Float[np.ndarray, " common"]

    def __call__(
        self, regions: Sequence[tuple[LinkedRegion, Float[np.ndarray, "start axis"] | None]]
    ) -> list[RegionQuadratic | None]:
        """Return each region's quadratic, or None where no start has a solution."""
        padding, searches = padding_of(regions[0][0].problem), []
        for region, starts in regions:
            problem = region.given(self.centre, self.sd)
            searches.append(
                search(problem, self.settings, None if starts is None else problem.space.position_of(starts))
            )
        return [
            self._near(region, fit, padding) for (region, _), fit in zip(regions, padding.drive(searches), strict=True)
        ]

    def _near(self, region: LinkedRegion, fit: Fit, padding: Padding) -> RegionQuadratic | None:
        z, problem = region.problem.space.z_at(fit.position), padding.padded(region.own)
        problem = problem.at_most(max(fit.steps, problem.steps))

        slope, curvature = derivatives.of_likelihood(problem, z, fit.steps)
        prior_slope, prior_curvature = derivatives.of_prior(region.own, z)
        if fit.status == "failed" or not (np.isfinite(curvature).all() and np.isfinite(slope).all()):
            return None
        precision = derivatives.of_prior(region.given(self.centre, self.sd), z).curvature
        skew = _towards_the_mass(
            lambda z: derivatives.of_likelihood(problem, z, fit.steps).curvature + precision, z, curvature + precision
        )
        log_mass = -(fit.ends.value[fit.best] + np.linalg.slogdet(curvature + precision)[1]) / 2
        return RegionQuadratic(fit, z, slope + prior_slope + skew, curvature + prior_curvature, float(log_mass))


def _towards_the_mass(
    curvature_at: Callable[[np.ndarray], np.ndarray], z: np.ndarray, curvature: np.ndarray
) -> np.ndarray:
    """Return the rise, across the Gaussian, in the log of its volume. Without it, each mode's lean would add up."""
    root = np.linalg.cholesky(curvature)
    with np.errstate(all="ignore"):
        sizes = np.array(
            [
                [np.linalg.slogdet(curvature_at(z + sign * offset))[1] for sign in (1, -1)]
                for offset in _REACH * np.linalg.inv(root)
            ]
        )
    return root @ np.nan_to_num(np.diff(sizes)[:, 0] / (4 * _REACH)).clip(-1, 1)
