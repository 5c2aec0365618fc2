"""An estimate's optimum, found again from its best point and to the accuracy that a derivative needs."""

from collections.abc import Collection
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from epijax.execute.layout.jobs import Search
from epijax.infer.estimate import Estimate
from epijax.infer.fitting.descent import PENALTY_WEIGHTS, descents
from epijax.infer.fitting.optimum import at_bounds
from epijax.infer.fitting.padding import padding_of
from epijax.infer.fitting.response import Response, StationaryPoint, response_at
from epijax.infer.laplace.mode import mode_of_a_walk
from epijax.infer.laplace.walk import LinearisedWalk
from epijax.infer.problem import Problem
from epijax.model.stiffness import stable_steps
from epijax.study.setup import Method, Setup

_GAIN = 1e-12  # relative to the cost
_STENCIL = 0.02  # in the log of a walk's roughness, or of a spread


class NoDerivativeError(Exception):
    """The optimum has no derivative that can be trusted. The message is the reason, as a clause."""


class FoundOptimum(NamedTuple):
    point: StationaryPoint
    walk: LinearisedWalk | None = None  # around it, if the study has a smooth walk


def problem_for(setup: Setup) -> Problem:
    return setup.posterior if setup.method == Method.POSTERIOR or setup.walks else setup.problem


def best_of(estimate: Estimate, problem: Problem) -> Float[np.ndarray, " parameter"]:
    """Return the estimate's values of the problem's parameters. It may have more, such as a walk's future."""
    by_label = dict(zip(estimate.space.labels, estimate.best.tolist(), strict=True))
    return np.array([by_label.get(label, by_label.get(f"{label}[0]")) for label in problem.space.labels], float)


def optimum_of(setup: Setup, estimate: Estimate) -> FoundOptimum:
    if not setup.walks:
        return FoundOptimum(padding_of(problem_for(setup)).drive([_polished(setup, estimate)])[0])
    # The medians of a walk's draws are not its mode, and the search for that repeats exactly.
    mode = mode_of_a_walk(setup.posterior, setup.settings, stable_steps(setup.model, setup.assumed))
    if not mode.smoothing.is_acceptable:
        raise NoDerivativeError("the search for the walk did not settle on one that follows the data")
    return FoundOptimum(StationaryPoint(mode.given.space.position_of(mode.z), mode.steps, 0.0), mode.smoothing.near)


def _polished(setup: Setup, estimate: Estimate) -> Search[StationaryPoint]:
    """Descend from the best point. That also finds the noise's spreads, and the penalty that keeps any limits."""
    problem, effort = problem_for(setup), setup.settings.effort(estimate.steps, _GAIN)
    position = problem.space.position(best_of(estimate, problem), problem.space.noise_at(problem.declared))
    for weight in PENALTY_WEIGHTS:
        ends = yield descents(problem, position[None], effort, weight)
        if np.isfinite(ends.ranking[0]):
            return StationaryPoint(ends.position[0], estimate.steps, weight)
        position = ends.position[0]
    raise NoDerivativeError("no optimum was found near the estimate, within its limits")


def response_of(problem: Problem, optimum: FoundOptimum, followed: Collection[str]) -> Response:
    position = optimum.point.position
    is_free = ~np.asarray(at_bounds(position)) & ~np.isin(np.arange(len(position)), problem.prior.assumed)
    response = response_at(problem, optimum.point, is_free, followed)
    if optimum.walk:
        hessian = np.array(response.expansion.hessian)
        hessian[np.ix_(optimum.walk.scales, optimum.walk.scales)] += _curvature_of_the_integral(optimum.walk)
        response = replace(response, expansion=response.expansion._replace(hessian=hessian))
    if not response.is_finite:
        raise NoDerivativeError("the cost has no finite second derivative at the optimum")
    if not response.is_a_minimum:
        raise NoDerivativeError("the fit is not at a minimum of its cost. Fit it with more --starts or `iterations`")
    return response


def _curvature_of_the_integral(walk: LinearisedWalk) -> Float[np.ndarray, "scale scale"]:
    """Return what integrating the walk out adds to the Hessian of its scales, in the cube.

    The scales minimise the cost plus the log determinant of the walk's precision.
    """
    space, count = walk.problem.space, len(walk.scales)
    position = space.position_of(walk.z)
    widths = (position - space.position_of(walk.with_scales(walk.z[walk.scales] - _STENCIL)))[walk.scales]

    def log_determinant(offsets: np.ndarray) -> float:
        moved = position.copy()
        moved[walk.scales] += offsets * widths
        return float(np.linalg.slogdet(walk.given(space.z_at(moved)[walk.scales]).precision)[1])

    axes, centre = np.eye(count), log_determinant(np.zeros(count))
    above, below = (np.array([log_determinant(sign * axis) for axis in axes]) - centre for sign in (1, -1))
    second = np.diag(above + below)
    for one, other in combinations(range(count), 2):
        both = log_determinant(axes[one] + axes[other]) - centre
        second[one, other] = second[other, one] = both - above[one] - above[other]
    return second / np.outer(widths, widths)
