"""How an optimum answers to small changes in its problem, by the implicit function theorem and with no refit.

At the optimum the cost's slope `g` is 0 along every axis that no bound holds, and it stays 0. So the position moves by
`-H⁻¹ dg`, where `H` is the exact Hessian. `optimum.py` gives JAX the same rule for a traced problem. Here `H` is in
NumPy, where it can be checked for directions that the data leave flat.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from epijax._arrays import Array
from epijax.execute.compiling.programs import compiled
from epijax.execute.layout import batching
from epijax.execute.layout.lanes import LANES
from epijax.infer.fitting.objective import Objective, Start
from epijax.infer.fitting.padding import padding_of
from epijax.infer.problem import Problem
from epijax.model.parameters.schedule import Daily
from epijax.observe.likelihood import Likelihood

_FLAT = 0.5  # a curvature of minus twice the log likelihood, in the cube. From face to face it then rises by a quarter
_ROUNDING = 1e-13  # of the largest curvature


class DataChange(NamedTuple):
    """A change in what a problem takes from the data. Leading axes hold several changes."""

    observed: Float[Array, "*row series point"]  # on the scale that it is compared on
    weights: Float[Array, "*row series point"]  # as a share of each
    trials: Float[Array, "*row series point"]
    followed: dict[str, np.ndarray]  # the parameters that follow the data, by day and by any groups


class StationaryPoint(NamedTuple):
    """Where a cost's derivatives are taken, and which cost it is."""

    position: Float[np.ndarray, " axis"]
    steps: int  # of the solver, a day
    penalty_weight: float  # on the limits


class Expansion(NamedTuple):
    """The objective near a point."""

    value: Float[Array, ""]
    slope: Float[Array, " axis"]
    hessian: Float[Array, "axis axis"]
    with_data: DataChange  # the derivative of the slope along each axis


@dataclass(frozen=True)
class Response:
    point: StationaryPoint
    expansion: Expansion
    is_free: Bool[np.ndarray, " axis"]
    variance: float  # what one unit of minus twice a log likelihood adds to the objective

    @cached_property
    def _spectrum(self) -> tuple[np.ndarray, Float[np.ndarray, "direction axis"], float]:
        """The curvatures among the free axes, their directions, and the least that is not flat."""
        hessian = np.asarray(self.expansion.hessian)[np.ix_(self.is_free, self.is_free)]
        curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
        least = max(_FLAT * self.variance, _ROUNDING * curvatures.max(initial=0))
        return curvatures, directions.T @ np.eye(len(self.is_free))[self.is_free], least

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(np.asarray(self.expansion.hessian)[np.ix_(self.is_free, self.is_free)]).all())

    @property
    def is_a_minimum(self) -> bool:
        curvatures, _, least = self._spectrum
        return bool(np.all(curvatures > -least))

    @property
    def flat(self) -> Float[np.ndarray, "direction axis"]:
        """The directions that the data do not determine. No move has any part along them."""
        curvatures, directions, least = self._spectrum
        return directions[curvatures <= least]

    def move(self, change_in_slope: Float[np.ndarray, "*row axis"]) -> Float[np.ndarray, "*row axis"]:
        curvatures, directions, least = self._spectrum
        firm = curvatures > least
        return -(np.where(self.is_free, change_in_slope, 0) @ directions[firm].T / curvatures[firm]) @ directions[firm]

    def to_data(self, change: DataChange) -> Float[np.ndarray, "row axis"]:
        def product(by: np.ndarray, derivative: np.ndarray) -> np.ndarray:
            unpadded = derivative[:, *map(slice, by.shape[1:])]
            is_changed = by.any(axis=0)  # elsewhere, as at a count of 0, there may be no derivative
            return by[:, is_changed] @ unpadded[:, is_changed].T

        return self.move(np.sum(jax.tree.leaves(jax.tree.map(product, change, self.expansion.with_data)), axis=0))

    def to_problem(self, other: Problem, held_move: Float[np.ndarray, " axis"]) -> Float[np.ndarray, " axis"]:
        """Return the move to the optimum of a problem that is almost this one, given that of the axes that are held."""
        point = self.point._replace(position=self.point.position + held_move)
        there = _program(other, point, self.expansion.with_data.followed)(np.zeros((LANES, len(held_move))))
        return held_move + self.move(np.asarray(there.slope) - self.expansion.slope)


def response_at(problem: Problem, point: StationaryPoint, is_free: np.ndarray, followed: Collection[str]) -> Response:
    """Return the response at an optimum. Problems of like length share its program, as their fits do."""
    program, axes = _program(problem, point, followed), len(point.position)
    blocks = [jax.device_get(program(np.eye(LANES, axes, first))) for first in range(0, axes, LANES)]
    by_axis = batching.rows_of(batching.joined((block.hessian, block.with_data) for block in blocks), slice(axes))
    value, slope, *_ = blocks[0]
    return Response(point, Expansion(value, slope, *by_axis), is_free, float(problem.observations.variance(value)))


def _program(problem: Problem, point: StationaryPoint, followed: Collection[str]) -> partial[Expansion]:
    padded = padding_of(problem).padded(problem).at_most(point.steps)
    none, unheld = np.zeros(padded.observations.known.shape), np.zeros_like(point.position)
    series = {
        name: np.zeros(np.shape(value.levels))
        for name, value in padded.parameters.items()
        if name in followed and isinstance(value, Daily)
    }
    steps, weight = np.asarray(point.steps, np.int32), np.asarray(point.penalty_weight, float)
    start = Start(point.position, steps, 0 * steps, unheld[0], weight, unheld, unheld[0])
    return partial(_expansion_along, padded, start, DataChange(none, none, none, series))


@compiled()
def _expansion_along(problem: Problem, start: Start, no_change: DataChange, directions: Array) -> Expansion:
    def value(position: Array, change: DataChange) -> jax.Array:
        objective = Objective(_changed(problem, change), start, problem.steps)
        return objective.value(objective.terms(position))

    def along(direction: jax.Array) -> Expansion:
        first_order = jax.value_and_grad(value, argnums=(0, 1))
        (found, (slope, _)), (_, (curvature, with_data)) = jax.jvp(
            lambda position: first_order(position, no_change), (start.position,), (direction,)
        )
        return Expansion(found, slope, curvature, with_data)

    return Expansion._make(jax.vmap(lambda each: tuple(along(each)), out_axes=(None, None, 0, 0))(directions))


def _changed(problem: Problem, by: DataChange) -> Problem:
    given = problem.observations
    if isinstance(given, Likelihood):
        parts = zip(given.counts, *map(given.split, (by.observed, by.weights, by.trials)), strict=True)
        counts = tuple(
            replace(own, observed=own.observed + observed)
            if own.trials is None
            else replace(
                own,
                observed=own.observed + observed,
                weights=own.weights * (1 + weights[:, None]),
                trials=own.trials + trials,
            )
            for own, observed, weights, trials in parts
        )
        observations = replace(given, counts=counts)
    else:
        observations = replace(given, targets=given.targets + by.observed, weights=given.weights * (1 + by.weights))
    followed = {
        name: value._replace(levels=value.levels + by.followed[name])
        for name, value in problem.parameters.items()
        if name in by.followed and isinstance(value, Daily)
    }
    return replace(problem, observations=observations, parameters={**problem.parameters, **followed})
