"""One region's part: its best point for given common values, and the Gaussian around that point."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from epijax.infer import derivatives
from epijax.infer.fitting.padding import padding_of
from epijax.infer.fitting.search import Fit, Settings, search
from epijax.infer.pooling.hyperprior import HELD
from epijax.infer.prior import Prior
from epijax.infer.problem import Posterior

_REACH = 0.5  # sds


@dataclass(frozen=True)
class LinkedRegion:
    problem: Posterior
    linked: Int[np.ndarray, " common"]  # its axes that are shared or pooled
    is_nested: bool = False  # whether it has a walk in time, beside which its scales are integrated out
    is_smooth: bool = False  # whether that walk is smooth
    least_steps: int = 1  # of the solver a day, in the fit of such a walk

    @cached_property
    def own(self) -> Posterior:
        """The problem with priors on its other axes alone."""
        prior = self.problem.prior
        stated = tuple(entry for entry in prior.stated if entry[0] not in self.linked)
        weight = np.where(np.isin(np.arange(len(prior.weight)), self.linked), 0, prior.weight)
        roughness = tuple(each for each in prior.roughness if not each.is_among(self.linked))
        return replace(self.problem, prior=replace(prior, stated=stated, weight=weight, roughness=roughness))

    def given(self, centre: Float[np.ndarray, " common"], sd: Float[np.ndarray, " common"]) -> Posterior:
        """Return the problem with an independent normal prior on each linked axis."""
        walk, is_own = self.own.prior.walk, ~np.isin(np.arange(self.problem.space.axes), self.linked)
        apart = walk._replace(
            kept=is_own * walk.kept, momentum=None if walk.momentum is None else is_own * walk.momentum
        )
        return self._with_prior(replace(self.own.prior, walk=apart), centre, sd)

    def alone(self, centre: Float[np.ndarray, " common"], sd: Float[np.ndarray, " common"]) -> Posterior:
        """Return the problem with the common values' own prior, under which some linked axes may walk."""
        return self._with_prior(replace(self.own.prior, roughness=self.problem.prior.roughness), centre, sd)

    def _with_prior(self, prior: Prior, centre: np.ndarray, sd: np.ndarray) -> Posterior:
        shift, sds = np.zeros_like(prior.walk.centre), prior.walk.sd.copy()
        shift[self.linked], sds[self.linked] = centre - prior.walk.centre[self.linked], np.maximum(sd, HELD)
        # The centres of a walk follow that of its first point, so that its steps stay as they were.
        [centres] = prior.walk.walked(shift[None])
        centres[self.linked] = centre
        walk = prior.walk._replace(centre=centres, sd=sds)
        return replace(self.own, prior=replace(prior, walk=walk, weight=np.ones(len(sds))))


class RegionQuadratic(NamedTuple):
    """The log density of the region's `own` problem, as a quadratic around `z`."""

    fit: Fit
    z: Float[np.ndarray, " axis"]
    slope: Float[np.ndarray, " axis"]
    curvature: Float[np.ndarray, "axis axis"]
    log_mass: float = np.nan  # Laplace's, with the prior that the common values gave it
    settled: bool = True  # whether the scales beside any walk have
    unfollowed: Sequence[str] = ()  # the series that such a walk does not follow


@dataclass(frozen=True)
class Refitting:
    """Work for regions whose problems are padded alike."""

    settings: Settings
    centre: Float[np.ndarray, " common"]
    sd: Float[np.ndarray, " common"]
    is_alone: bool = False

    def problem_of(self, region: LinkedRegion) -> Posterior:
        return (region.alone if self.is_alone else region.given)(self.centre, self.sd)

    def __call__(
        self, regions: Sequence[tuple[LinkedRegion, Float[np.ndarray, "start axis"] | None]]
    ) -> list[RegionQuadratic | None]:
        """Return each region's quadratic, or None where no start has a solution."""
        problems = [self.problem_of(region) for region, _ in regions]
        searches = [
            search(problem, self.settings, None if starts is None else problem.space.position_of(starts))
            for problem, (_, starts) in zip(problems, regions, strict=True)
        ]
        fits = padding_of(regions[0][0].problem).drive(searches)
        return [
            quadratic_at(fit, region.own, given, np.arange(given.space.axes))
            for (region, _), given, fit in zip(regions, problems, fits, strict=True)
        ]


def quadratic_at(
    fit: Fit, own: Posterior, given: Posterior, leaning: Int[np.ndarray, " leaning"]
) -> RegionQuadratic | None:
    """Return the quadratic of `own` at the mode of `given`, moved towards the mass along the `leaning` axes."""
    z, problem = own.space.z_at(fit.position), padding_of(own).padded(own)
    problem = problem.at_most(max(fit.steps, problem.steps))

    slope, curvature = derivatives.of_likelihood(problem, z, fit.steps)
    prior_slope, prior_curvature = derivatives.of_prior(own, z)
    if fit.status == "failed" or not (np.isfinite(curvature).all() and np.isfinite(slope).all()):
        return None
    precision = derivatives.of_prior(given, z).curvature
    skew = _towards_the_mass(
        lambda z: derivatives.of_likelihood(problem, z, fit.steps).curvature + precision,
        z,
        curvature + precision,
        leaning,
    )
    log_mass = -(fit.ends.value[fit.best] + np.linalg.slogdet(curvature + precision)[1]) / 2
    return RegionQuadratic(fit, z, slope + prior_slope + skew, curvature + prior_curvature, float(log_mass))


def _towards_the_mass(
    curvature_at: Callable[[np.ndarray], np.ndarray], z: np.ndarray, curvature: np.ndarray, axes: np.ndarray
) -> np.ndarray:
    """Return the rise, across the Gaussian, in the log of its volume. Without it, each mode's lean would add up.

    It is taken along these axes, with the others following.
    """
    others = np.setdiff1d(np.arange(len(z)), axes)
    order = np.append(others, axes)
    root, back = np.linalg.cholesky(curvature[np.ix_(order, order)]), np.argsort(order)
    with np.errstate(all="ignore"):
        sizes = np.array(
            [
                [np.linalg.slogdet(curvature_at(z + sign * offset))[1] for sign in (1, -1)]
                for offset in _REACH * np.linalg.inv(root)[len(others) :, back]
            ]
        ).reshape(-1, 2)
    return root[back, len(others) :] @ np.nan_to_num(np.diff(sizes)[:, 0] / (4 * _REACH)).clip(-1, 1)
