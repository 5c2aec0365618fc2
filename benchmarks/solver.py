"""SIPHERD with the US schedules, 106 days at 2 steps a day, all compartments, on one core."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.measure import Row, duration, fastest, on_cores
from benchmarks.rivals import c_loop
from benchmarks.rivals.task import task_of
from benchmarks.usa import usa
from epijax.execute.compiling.programs import compiled
from epijax.execute.layout.lanes import in_lanes, values_and_gradients
from epijax.infer.problem import Problem
from epijax.solve.integrate import integrate
from epijax.solve.projection import CPU_ROWS
from epijax.solve.stepping.lanes import many_values
from epijax.solve.stepping.loop import step_loop
from epijax.solve.stepping.system import StepLoop

STEPS, COUNT = 2, 128


def nearby(problem: Problem, count: int) -> np.ndarray:
    declared = problem.space.at_position(problem.declared)
    return declared * np.random.default_rng(0).uniform(0.95, 1.05, (count, len(declared)))


def program(problem: Problem, days: int, gradient: bool = False, layout: StepLoop = many_values) -> Callable[[], Any]:
    """In a batch, as sweeps and samplers run: the lanes are the last axis of the result, as in the C loop's."""
    grid = replace(problem.form.grid, days=days, most_steps=STEPS)

    def solve(problem: Problem, numbers: jax.Array) -> dict[str, jax.Array]:
        values = problem.space.values(numbers, problem.parameters)
        return integrate(problem.form.equations, values, grid, c_loop.STATES, STEPS, layout=layout)

    def cost(problem: Problem, numbers: jax.Array) -> jax.Array:
        series = solve(problem, numbers)
        return jnp.sum(series["confirmed"] ** 2 + series["H"] ** 2)

    @compiled()
    def run(problem: Problem, rows: jax.Array) -> Any:
        if gradient:
            return in_lanes(partial(values_and_gradients, partial(cost, problem)), rows)
        if layout is step_loop:
            return jax.lax.map(partial(solve, problem), rows)
        return jax.lax.map(jax.vmap(partial(solve, problem), out_axes=-1), rows.reshape(-1, CPU_ROWS, rows.shape[1]))

    arguments = jax.device_put((problem, nearby(problem, COUNT)))
    return lambda: jax.block_until_ready(run(*arguments))


def rows() -> Iterator[Row]:
    problem = usa().problem
    days = problem.form.grid.days
    alone, batch = program(problem, days, layout=step_loop), program(problem, days)
    scalar, *simd = (c_loop.solver(task_of(problem), nearby(problem, COUNT), STEPS, lanes) for lanes in (1, 4, 8))
    ours = np.stack([alone()[name] for name in c_loop.STATES], axis=-1)
    for grouped in (
        scalar(),
        *(solve() for solve in simd),
        np.stack([batch()[name] for name in c_loop.STATES], axis=2),
    ):
        np.testing.assert_allclose(ours, np.concatenate(grouped.transpose(0, 3, 1, 2)), rtol=1e-9)
    work = [alone, batch, program(problem, days, True), program(problem, 10 * days, layout=step_loop), scalar, *simd]
    with on_cores(1):
        one, each, gradient, long, c, *c_simd = (
            np.min([[fastest(call) for call in work] for _ in range(8)], axis=0) / COUNT
        )
    yield Row("A solve alone", duration(one), f"C loop, {duration(c)}", one / c, at_most=3)
    against = f"C loop on {(4, 8)[np.argmin(c_simd)]} SIMD lanes, {duration(min(c_simd))}"
    yield Row("A solve in a batch", duration(each), against, each / min(c_simd), at_most=3)
    yield Row("A gradient in a batch, 12 parameters", duration(gradient), "a solve alone", gradient / one, at_most=6)
    yield Row("10 times the days", duration(long), "a solve alone", long / one, at_most=12)
