"""A problem with a likelihood and priors, as a log density of `z` for samplers."""

from functools import partial
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from epijax._arrays import Array, Arrays
from epijax.execute.compiling.programs import compiled
from epijax.execute.layout import batching
from epijax.execute.layout.lanes import in_lanes, values_and_gradients
from epijax.infer.problem import Problem
from epijax.observe.likelihood import Likelihood
from epijax.solve.stepping.lanes import many_values
from epijax.solve.stepping.loop import StepLoop, step_loop

Posterior: TypeAlias = Problem[Likelihood]  # it is solved at the most steps that it has room for
_CPU_ROWS, _ACCELERATOR_ROWS = 64, 256


def log_prior(problem: Posterior, z: Float[Array, "*row axis"], arrays: Arrays = np) -> np.ndarray:
    assert problem.prior is not None
    return problem.prior.log_density(problem.space, z, arrays)


def positions_at(problem: Posterior, z: Float[np.ndarray, "row axis"]) -> np.ndarray:
    return problem.space.position(problem.space.at_z(z), z[..., problem.space.parameters :])


def prior_draws(problem: Posterior, count: int, seed: int) -> Float[np.ndarray, "draw axis"]:
    assert problem.prior is not None
    return problem.prior.draws(problem.space, count, np.random.default_rng(seed))


def potential(problem: Posterior, z: Float[Array, " axis"], layout: StepLoop = step_loop) -> jax.Array:
    return -log_likelihood(problem, z, layout) - log_prior(problem, z, jnp)


def log_likelihood(problem: Posterior, z: Float[Array, " axis"], layout: StepLoop = step_loop) -> jax.Array:
    return jnp.concatenate(problem.observations.pointwise(*_expected(problem, z, layout))).sum()


def slopes(problem: Posterior, z: Float[np.ndarray, "row axis"]) -> tuple[np.ndarray, np.ndarray]:
    """The potential and its gradient at each row. What is not finite counts as infinitely bad."""
    size = _CPU_ROWS if batching.on_cpu() else _ACCELERATOR_ROWS
    with batching.using_workers(1):
        value, gradient = batching.joined(batching.in_chunks(partial(_slopes, problem), z, size))
    sound = np.isfinite(value) & np.isfinite(gradient).all(axis=1)
    return np.where(sound, value, np.inf), np.where(sound[:, None], gradient, 0)


def labels_of(problem: Posterior) -> list[str]:
    likelihood = problem.observations
    return [*problem.space.labels, *(own.label for own in (*likelihood.spreads, *likelihood.contrasts))]


def _expected(problem: Posterior, z: Array, layout: StepLoop = step_loop) -> tuple[list[np.ndarray], Array]:
    values, noise = problem.space.values(problem.space.at_z(z, jnp), problem.parameters), z[problem.space.parameters :]
    return problem.observations.split(problem.predict(values, noise, problem.form.grid.most_steps, layout)), noise


@compiled()
def _slopes(problem: Posterior, z: jax.Array) -> tuple[jax.Array, jax.Array]:
    return in_lanes(partial(values_and_gradients, partial(potential, problem, layout=many_values)), z)
