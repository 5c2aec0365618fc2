"""A smooth walk's posterior near one point, as a Gaussian for each value of its roughness and of the noise's spreads.

Those two kinds are the scales of `nested.py`.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from epijax._arrays import Array, Arrays
from epijax.infer import derivatives
from epijax.infer.fitting.descent import Ends, evaluated
from epijax.infer.fitting.padding import Padding
from epijax.infer.fitting.search import Settings
from epijax.infer.problem import Posterior
from epijax.observe.censored import InRange
from epijax.observe.counts import Inputs
from epijax.observe.likelihood import Likelihood

_HELD = 1e-3  # the sd of the prior that holds a scale, or what is assumed, in a descent


def noise_axes(problem: Posterior) -> list[int]:
    """Return the axes of the model's parameters that only the noise reads, which are scales as a spread is."""
    names = problem.observations.noise_only if isinstance(problem.observations, Likelihood) else ()
    return [axis for name in names for axis in range(problem.space.axes)[problem.space.spans[name]]]


def scale_axes(problem: Posterior) -> Int[np.ndarray, " scale"]:
    first, named = problem.space.parameters, sorted({each.axis for each in problem.prior.roughness})
    named += [axis for axis in noise_axes(problem) if axis not in (*named, *problem.prior.assumed)]
    return np.array([*named, *range(first, first + problem.space.spreads)], int)


def with_scales_held(problem: Posterior, z: Float[Array, " axis"], arrays: Arrays = np) -> Posterior:
    prior, is_held = problem.prior, np.isin(np.arange(len(z)), [*scale_axes(problem), *problem.prior.assumed])
    walk = prior.walk._replace(
        centre=arrays.where(is_held, z, prior.walk.centre),
        sd=arrays.where(is_held, _HELD, prior.sd_at(problem.space, z, arrays)),
    )
    stated = tuple(entry for entry in prior.stated if not is_held[entry[0]])
    return replace(problem, prior=replace(prior, walk=walk, stated=stated, roughness=(), assumed=()))


class Gaussian(NamedTuple):
    """A Gaussian over the axes that are not scales, as the offset from the point."""

    mean: Float[np.ndarray, " latent"]
    precision: Float[np.ndarray, "latent latent"]
    of_prior: Float[np.ndarray, "latent latent"]  # the prior's part of the precision
    information: Float[np.ndarray, " count"]  # of the log of each expected count
    log_mass: float  # beyond the density at the point
    coupled: Float[np.ndarray, "count count"] | None = None  # the whole information, if errors are correlated

    def weighted(self, logs: Float[np.ndarray, "row count"]) -> Float[np.ndarray, "row count"]:
        return logs * self.information if self.coupled is None else logs @ self.coupled

    @property
    def factor(self) -> Float[np.ndarray, "latent latent"]:
        """The covariance is factor @ factor.T."""
        return np.linalg.inv(np.linalg.cholesky(self.precision)).T


class Solving(NamedTuple):
    """How a walk is solved: by the program that descends too, so that no other has to be compiled."""

    padding: Padding
    settings: Settings
    steps: int


class LinearisedWalk:
    """The log counts as linear in all that is no scale. `z` is the mode with its scales held."""

    def __init__(self, problem: Posterior, z: Float[np.ndarray, " axis"], solving: Solving) -> None:
        self.problem, self.z, self._solving, self.scales = problem, z, solving, scale_axes(problem)
        self.latent, self._held = np.setdiff1d(np.arange(len(z)), self.scales), with_scales_held(problem, z)
        predicted, jacobian = solving.padding.predicted_and_jacobian(self._held, z, solving.steps)
        counts, slopes = (np.hstack(problem.observations.split(each)) for each in (predicted, jacobian[self.latent]))
        with np.errstate(all="ignore"):
            self.logs, self.jacobian = np.log(counts), slopes / counts
        self._inputs = problem.observations.inputs_in(predicted)
        self._slope = self._of_counts(z)[0] + self.of_prior(z)[0]

    def _evaluate(self, z: Float[np.ndarray, "row axis"]) -> Ends:
        padding, settings, steps = self._solving
        return padding.drive([evaluated(self._held, self.problem.space.position_of(z), settings.effort(steps))])[0]

    def log_counts(self, z: Float[np.ndarray, "row axis"]) -> Float[np.ndarray, "row count"]:
        with np.errstate(all="ignore"):
            return np.log(np.hstack(self.problem.observations.split(self._evaluate(z).predicted)))

    def with_scales(self, scales: Float[np.ndarray, "*row scale"]) -> Float[np.ndarray, "*row axis"]:
        z = np.tile(self.z, (*scales.shape[:-1], 1))
        z[..., self.scales] = scales
        return z

    def given(self, scales: Float[np.ndarray, " scale"]) -> Gaussian:
        z = self.with_scales(scales)
        (slope, information, root), (prior_slope, of_prior) = self._of_counts(z), self.of_prior(z)
        weighed = self.jacobian * np.sqrt(information) if root is None else self.jacobian @ root
        precision, slope = weighed @ weighed.T + of_prior, slope + prior_slope - self._slope
        mean = np.linalg.solve(precision, slope)
        log_mass = (slope @ mean - np.linalg.slogdet(precision)[1]) / 2
        return Gaussian(mean, precision, of_prior, information, log_mass, None if root is None else root @ root.T)

    def response(self, axes: slice, scales: Float[np.ndarray, " scale"]) -> Float[np.ndarray, "estimated true"]:
        """Return how far the estimate on each of these axes moves with the truth on each."""
        found, own = self.given(scales), np.searchsorted(self.latent, np.arange(axes.start, axes.stop))
        return np.linalg.solve(found.precision, found.precision - found.of_prior)[np.ix_(own, own)]

    def following(self, gaussian: Gaussian, axes: ArrayLike) -> Float[np.ndarray, "held latent"]:
        """Return how the mean moves with each of these axes, which its prior holds."""
        held = np.searchsorted(self.latent, axes)
        rows = np.linalg.solve(gaussian.precision, np.eye(len(self.latent))[:, held]).T
        return np.linalg.solve(rows[:, held], rows)

    def assumed_offsets(self, count: int, random: np.random.Generator) -> Float[np.ndarray, "draw assumed"]:
        """Return the offsets from the point to draws of the priors of what is assumed."""
        if not (axes := list(self.problem.prior.assumed)):
            return np.zeros((count, 0))
        return self.problem.prior.draws(self.problem.space, count, random)[:, axes] - self.z[axes]

    def log_marginal(self, scales: Float[np.ndarray, "row scale"]) -> Float[np.ndarray, " row"]:
        z = self.with_scales(scales)
        return self.problem.log_prior(z) - self._evaluate(z).cost / 2 + [self.given(row).log_mass for row in scales]

    def _inputs_at(self, z: Float[np.ndarray, "*row axis"]) -> Inputs:
        """Return what the noise reads at the scales in `z`, with all else at the point."""
        if not noise_axes(self.problem):
            return [rows.reshape(len(rows), *[1] * (z.ndim - 1), rows.shape[-1]) for rows in self._inputs]
        predicted = self._evaluate(np.atleast_2d(self.with_scales(z[..., self.scales]))).predicted
        return self.problem.observations.inputs_in(predicted if z.ndim > 1 else predicted[0])

    def variance(self, means: Float[np.ndarray, " count"], z: np.ndarray) -> Float[np.ndarray, " count"]:
        """Return the variance of each count that has these means, at the spreads in `z`."""
        noise = z[self.problem.space.parameters :]
        return self.problem.observations.working_variances(means, noise, self._inputs_at(z))

    def _of_counts(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Return the slope of the log likelihood, by each count's mean and variance alone, and their information.

        If errors are correlated, return a root of the whole matrix of information too.
        """
        likelihood, root = self.problem.observations, None
        variance = self.variance(means := np.exp(self.logs), z)
        observed = np.hstack([counts.observed for counts in likelihood.counts])
        slope, information = (observed - means) * means / variance, means**2 / variance
        if (is_hidden := likelihood.is_hidden).any():
            _, slope[is_hidden], information[is_hidden] = self.of_hidden(self.logs, z)
        if likelihood.correlated:
            root = likelihood.decorrelated(np.diag(np.sqrt(information)), self._inputs_at(z))
            slope = np.where(is_hidden, slope, root @ (((observed - means) / means) @ root))
        return self.jacobian @ slope, information, root

    def of_hidden(self, logs: Float[np.ndarray, "*row count"], z: Float[np.ndarray, "*row axis"]) -> InRange:
        """Return the likelihood of the suppressed counts, given the logs of all that are expected."""
        return self.problem.observations.of_hidden(
            np.exp(logs), z[..., self.problem.space.parameters :], self._inputs_at(z)
        )

    def of_prior(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the prior's slope and precision, with the scales held as they are in `z`."""
        slope, precision = derivatives.of_prior(with_scales_held(self.problem, z), z)
        return slope[self.latent], precision[np.ix_(self.latent, self.latent)]
