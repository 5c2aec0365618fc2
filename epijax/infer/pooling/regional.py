"""One region's part: its best point for given common values, and the Gaussian around that point."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from epijax._arrays import Array, Whole
from epijax.execute.compiling.programs import compiled
from epijax.execute.layout.lanes import linearised
from epijax.infer.fitting.padding import Padding, padding_of
from epijax.infer.fitting.search import Fit, Settings, search
from epijax.infer.laplace.nested import LEAST_CURVATURE
from epijax.infer.posterior import Posterior, positions_at
from epijax.solve.stepping.lanes import many_tangents

_HELD = 1e-4  # the sd of the prior that holds what is shared, in a descent
_NUDGE, _REACH = 1e-3, 0.5  # the second in sds


@dataclass(frozen=True)
class LinkedRegion:
    problem: Posterior
    linked: Int[np.ndarray, " common"]  # its axes that are shared or pooled

    @cached_property
    def own(self) -> Posterior:
        """With priors on its other axes alone."""
        prior = self.problem.prior
        assert prior is not None
        stated = tuple(entry for entry in prior.stated if entry[0] not in self.linked)
        weight = np.where(np.isin(np.arange(len(prior.weight)), self.linked), 0, prior.weight)
        return replace(self.problem, prior=replace(prior, stated=stated, weight=weight))

    def given(self, centre: Float[np.ndarray, " common"], sd: Float[np.ndarray, " common"]) -> Posterior:
        prior = self.own.prior
        assert prior is not None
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
    """For regions whose problems are padded alike."""

    settings: Settings
    centre: Float[np.ndarray, " common"]
    sd: Float[np.ndarray, " common"]

    def __call__(
        self, regions: Sequence[tuple[LinkedRegion, Float[np.ndarray, "start axis"] | None]]
    ) -> list[RegionQuadratic | None]:
        """None where no start has a solution."""
        padding, searches = padding_of(regions[0][0].problem), []
        for region, starts in regions:
            problem = region.given(self.centre, self.sd)
            searches.append(search(problem, self.settings, None if starts is None else positions_at(problem, starts)))
        return [
            self._near(region, fit, padding) for (region, _), fit in zip(regions, padding.drive(searches), strict=True)
        ]

    def _near(self, region: LinkedRegion, fit: Fit, padding: Padding) -> RegionQuadratic | None:
        z, problem = region.problem.space.z_at(fit.position), padding.padded(region.own)
        problem = problem.at_most(max(fit.steps, problem.form.grid.most_steps))

        def of_the_counts(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return jax.device_get(_of_the_counts(problem, z, np.int32(fit.steps)))

        (slope, curvature), (prior_slope, prior_curvature) = of_the_counts(z), _of_the_prior(region.own, z)
        if fit.status == "failed" or not (np.isfinite(curvature).all() and np.isfinite(slope).all()):
            return None
        precision = _of_the_prior(region.given(self.centre, self.sd), z)[1]
        skew = _towards_the_mass(lambda z: of_the_counts(z)[1] + precision, z, curvature + precision)
        log_mass = -(fit.ends.value[fit.best] + np.linalg.slogdet(curvature + precision)[1]) / 2
        return RegionQuadratic(fit, z, slope + prior_slope + skew, curvature + prior_curvature, float(log_mass))


def _towards_the_mass(
    curvature_at: Callable[[np.ndarray], np.ndarray], z: np.ndarray, curvature: np.ndarray
) -> np.ndarray:
    """The slope of the log of the Gaussian's volume. Without it, the lean of each region's mode would add up."""
    root = np.linalg.cholesky(curvature)
    with np.errstate(all="ignore"):
        sizes = np.array(
            [
                [np.linalg.slogdet(curvature_at(z + sign * way))[1] for sign in (1, -1)]
                for way in _REACH * np.linalg.inv(root)
            ]
        )
    return root @ np.nan_to_num(np.diff(sizes)[:, 0] / (4 * _REACH)).clip(-1, 1)


@compiled()
def _of_the_counts(problem: Posterior, z: Array, steps: Whole) -> tuple[jax.Array, jax.Array]:
    """The slope of the log likelihood, and Fisher's information."""
    space, likelihood = problem.space, problem.observations

    def terms_at(z: Array) -> jax.Array:
        values, noise = space.values(space.at_z(z, jnp), problem.parameters), z[space.parameters :]
        return likelihood.terms(problem.predict(values, noise, steps, many_tangents), noise)

    terms, jacobian = linearised(terms_at, z)
    return -jacobian @ jax.grad(likelihood.cost)(terms) / 2, (jacobian * likelihood.information(terms)) @ jacobian.T


def _of_the_prior(problem: Posterior, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    prior = problem.prior
    assert prior is not None
    to_steps = prior.walk._replace(centre=np.zeros(len(z))).steps(np.eye(len(z)))
    below, at, above = prior.weight * prior.of_steps(problem.space, prior.walk.steps(z) + _NUDGE * np.c_[[-1, 0, 1]])
    bend = np.maximum((2 * at - below - above) / _NUDGE**2, LEAST_CURVATURE * prior.weight)
    return to_steps @ (above - below) / (2 * _NUDGE), (to_steps * bend) @ to_steps.T
