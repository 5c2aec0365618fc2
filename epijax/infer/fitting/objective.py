"""What an optimiser minimises from one start: the cost, any prior, and penalties."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from epijax._arrays import Array, Whole
from epijax.execute.layout.batching import on_cpu
from epijax.execute.layout.lanes import linearised, tangent_count
from epijax.infer.prior import Prior
from epijax.infer.problem import MARGIN, Problem
from epijax.model.parameters.schedule import Values
from epijax.model.parameters.space import Space
from epijax.solve.stepping.lanes import many_tangents
from epijax.solve.stepping.loop import step_loop
from epijax.solve.stepping.system import StepLoop

ROOM_TO_CHECK = 2  # times the steps of a descent, at which a solve without derivatives can check them
_MANY_CELL_DAYS = 30_000  # from which the refits save more than a second solve takes to compile
_FEWEST_SPARED = 4  # tangents. With fewer, a second solve costs more than it saves
_LEAST_INFORMATION = 0.1  # of a stated prior, whose log density need not be concave


class Start(NamedTuple):
    position: Float[Array, " axis"]
    steps: Array  # of the solver, a day
    budget: Array  # iterations; 0 only evaluates the position
    tolerance: Array
    penalty_weight: Array  # on the limits
    hold: Float[Array, " axis"]  # a profile holds one axis, by a penalty of (hold @ position - held)²
    held: Array
    stops_early: Array | bool = False  # after one small gain, if an undamped step promises no more


class Evaluated(NamedTuple):
    terms: Float[jax.Array, " term"]
    predicted: Float[jax.Array, "series point"]
    overshoot: Float[jax.Array, " limited"]


@dataclass(frozen=True)
class Objective:
    """A cost to descend. Its terms are the observations', the prior's steps, then penalties that are to be squared."""

    problem: Problem
    start: Start
    steps: Whole

    def evaluate(self, position: Array, layout: StepLoop = step_loop, held: Values | None = None) -> Evaluated:
        problem, space, start = self.problem, self.problem.space, self.start
        if layout is step_loop:
            problem = problem.at_most(ROOM_TO_CHECK * problem.steps)
        values = space.values(space.at_position(position, jnp), problem.parameters) | dict(held or {})
        noise = space.noise_at(position, jnp)
        predicted, overshoot = problem.predict(values, noise, self.steps, layout), problem.overshoot(values)
        terms = [
            problem.observations.terms(predicted, noise),
            *([problem.prior.walk.steps(space.z_at(position, jnp), jnp)] if problem.search_prior else []),
            start.penalty_weight * MARGIN * problem.observations.magnitude() * overshoot,
            (start.hold @ space.unordered(position, jnp) - start.held)[None],
        ]
        return Evaluated(jnp.concatenate(terms), predicted, overshoot)

    def terms(self, position: Array) -> Float[jax.Array, " term"]:
        return self.evaluate(position).terms

    def linearised(self, position: Array) -> tuple[Float[jax.Array, " term"], Float[jax.Array, "axis term"]]:
        """Return the terms and their Jacobian."""
        space, names = self.problem.space, _solved_for(self.problem)
        inner = np.array([axis for name in names for axis in range(space.axes)[space.spans[name]]], int)
        has_lanes = self.problem.form.has_lanes
        slopes_of = partial(linearised, has_lanes=has_lanes)
        spared = tangent_count(space.axes, has_lanes) - tangent_count(len(inner), has_lanes)
        if not (on_cpu() and len(inner) and spared >= _FEWEST_SPARED and _is_long_solve(self.problem)):
            return slopes_of(lambda position: self.evaluate(position, many_tangents).terms, position)

        # Only the `inner` axes move the compartments. The others need only a plain solve.
        def along(axes: np.ndarray, held: Values) -> tuple[jax.Array, jax.Array]:
            directions = np.eye(space.axes)[axes]
            return slopes_of(
                lambda by: self.evaluate(position + by @ directions, many_tangents, held).terms, jnp.zeros(len(axes))
            )

        values = space.values(space.at_position(position, jnp), self.problem.parameters)
        outer = np.setdiff1d(np.arange(space.axes), inner)
        (terms, first), (_, second) = along(inner, {}), along(outer, {name: values[name] for name in names})
        return terms, jnp.concatenate([first, second])[np.argsort(np.concatenate([inner, outer]))]

    def costs(self, terms: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Return the observations' cost, and that with the prior's."""
        observations = self.problem.observations
        prior = self.problem.search_prior
        observed, steps, _ = self._parts(terms)
        cost = observations.cost(observed)
        return cost, cost - 2 * observations.variance(cost) * _log_prior(
            prior, self.problem.space, steps
        ) if prior else cost

    def value(self, terms: jax.Array) -> jax.Array:
        penalties = self._parts(terms)[2]
        return self.costs(terms)[1] + penalties @ penalties

    def slope(self, terms: jax.Array) -> Float[jax.Array, " term"]:
        """Return the slope of half the value in each term."""
        return terms if self._is_a_sum_of_squares(terms) else jax.grad(self.value)(terms) / 2

    def information(self, terms: jax.Array) -> Float[jax.Array, " term"] | None:
        if self._is_a_sum_of_squares(terms):
            return None
        observations, (observed, steps, penalties) = self.problem.observations, self._parts(terms)
        own = observations.information(observed)
        parts = [jnp.ones_like(observed) if own is None else own, jnp.ones_like(penalties)]
        if prior := self.problem.search_prior:
            second = jax.jvp(
                jax.grad(partial(_log_prior, prior, self.problem.space)), (steps,), (jnp.ones_like(steps),)
            )[1]
            variance = observations.variance(observations.cost(observed))
            parts.insert(1, variance * jnp.maximum(-second, _LEAST_INFORMATION * prior.weight))
        return jnp.concatenate(parts)

    def size(self, value: jax.Array) -> jax.Array:
        """Return what a gain from this value is to be compared with."""
        return 1 / jax.grad(self.problem.observations.relative)(value)

    def _is_a_sum_of_squares(self, terms: jax.Array) -> bool:
        return (
            self.problem.search_prior is None and self.problem.observations.information(self._parts(terms)[0]) is None
        )

    def _parts(self, terms: jax.Array) -> list[jax.Array]:
        penalties = len(terms) - len(self.problem.form.limited) - 1
        return jnp.split(terms, [penalties - (self.problem.space.axes if self.problem.search_prior else 0), penalties])


def _is_long_solve(problem: Problem) -> bool:
    equations = problem.form.equations
    return len(equations.cells(equations.compartments)) * problem.form.grid.days >= _MANY_CELL_DAYS


def _solved_for(problem: Problem) -> list[str]:
    """Name the free parameters that move the compartments. The others, such as a share reported, only scale outputs."""
    equations = problem.form.equations
    first = [name for _, formula in equations.initial for name in formula.names]
    read = equations.reads([*equations.transfers, *equations.moves, *first, equations.population])
    return [name for name in problem.space.spans if name in read or name in equations.read_by_lags]


def _log_prior(prior: Prior, space: Space, steps: jax.Array) -> jax.Array:
    return jnp.dot(prior.weight, prior.of_steps(space, steps, jnp))
