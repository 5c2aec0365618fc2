"""A problem's exact derivatives at given points, for the methods that go on with them in NumPy."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from epijax._arrays import Array, Whole
from epijax.execute.compiling.programs import compiled
from epijax.execute.layout import batching
from epijax.execute.layout.lanes import in_lanes, linearised, values_and_gradients
from epijax.infer.prior import Prior
from epijax.infer.problem import Posterior, Problem, potential
from epijax.model.parameters.space import Space
from epijax.solve.stepping.lanes import many_tangents, many_values

LEAST_CURVATURE = 0.05  # no direction is much wider than a prior
_CPU_ROWS, _ACCELERATOR_ROWS = 64, 256
_MOST_TANGENTS = 128  # at a time, as each holds every state on every day


class Quadratic(NamedTuple):
    """A log density near a point. The curvature is minus its second derivative."""

    slope: Float[np.ndarray, " axis"]
    curvature: Float[np.ndarray, "axis axis"]


def predicted_and_jacobian(
    problem: Problem, z: Float[np.ndarray, " axis"], steps: int
) -> tuple[Float[np.ndarray, "series point"], Float[np.ndarray, "axis series point"]]:
    count = min(len(z), _MOST_TANGENTS)
    blocks = (np.eye(count, len(z), first) for first in range(0, len(z), count))
    predicted, slopes = zip(*(_along(problem, z, np.int32(steps), directions) for directions in blocks), strict=True)
    return np.asarray(predicted[0]), np.concatenate(slopes)[: len(z)]


def of_likelihood(problem: Posterior, z: Float[np.ndarray, " axis"], steps: int) -> Quadratic:
    """Return the slope of the log likelihood, and Fisher's information."""
    return Quadratic(*jax.device_get(_score_and_information(problem, z, np.int32(steps))))


def of_prior(problem: Problem, z: Float[np.ndarray, " axis"]) -> Quadratic:
    """Return the weighted prior's quadratic. Any roughness must be held, so that each step has a density of its own."""
    prior = problem.prior
    slope, second = prior.weight * np.asarray(_of_steps(prior, problem.space, prior.walk.steps(z)))
    to_steps = prior.walk._replace(centre=np.zeros(len(z))).steps(np.eye(len(z)))
    return Quadratic(to_steps @ slope, (to_steps * np.maximum(-second, LEAST_CURVATURE * prior.weight)) @ to_steps.T)


def potentials(problem: Posterior, z: Float[np.ndarray, "row axis"]) -> tuple[np.ndarray, np.ndarray]:
    """Return the potential and its gradient at each row. What is not finite counts as infinitely bad."""
    return _with_hessian_products(problem, z, np.zeros_like(z))[:2]


def of_posterior(problem: Posterior, z: Float[np.ndarray, " axis"]) -> Quadratic:
    _, gradients, hessian = _with_hessian_products(problem, np.tile(z, (len(z), 1)), np.eye(len(z)))
    return Quadratic(-gradients[0], (hessian + hessian.T) / 2)


def _with_hessian_products(
    problem: Posterior, z: np.ndarray, directions: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    size = _CPU_ROWS if batching.on_cpu() else _ACCELERATOR_ROWS
    with batching.using_workers(1):
        value, gradient, product = batching.joined(
            batching.in_chunks(partial(_to_second_order, problem), (z, directions), size)
        )
    is_finite = np.isfinite(value) & np.isfinite(gradient).all(axis=1)
    return (
        np.where(is_finite, value, np.inf),
        np.where(is_finite[:, None], gradient, 0),
        np.nan_to_num(product, posinf=0, neginf=0),
    )


@compiled()
def _along(problem: Problem, z: Array, steps: Whole, directions: Array) -> tuple[jax.Array, jax.Array]:
    return linearised(
        lambda by: problem.predicted_at(z + by @ directions, steps, many_tangents),
        jnp.zeros(len(directions)),
        has_lanes=problem.form.has_lanes,
    )


@compiled()
def _score_and_information(problem: Posterior, z: Array, steps: Whole) -> tuple[jax.Array, jax.Array]:
    likelihood = problem.observations

    def terms_at(z: Array) -> jax.Array:
        return likelihood.terms(problem.predicted_at(z, steps, many_tangents), z[problem.space.parameters :])

    terms, jacobian = linearised(terms_at, z, has_lanes=problem.form.has_lanes)
    return -jacobian @ jax.grad(likelihood.cost)(terms) / 2, (jacobian * likelihood.information(terms)) @ jacobian.T


@compiled()
def _of_steps(prior: Prior, space: Space, steps: Array) -> jax.Array:
    gradient = jax.grad(lambda steps: prior.of_steps(space, steps, jnp).sum())
    return jnp.stack(jax.jvp(gradient, (steps,), (jnp.ones_like(steps),)))


@compiled()
def _to_second_order(problem: Posterior, rows: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array, jax.Array]:
    def of_some(rows: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array, jax.Array]:
        first_order = partial(values_and_gradients, partial(potential, problem, layout=many_values))
        (value, gradient), (_, product) = jax.jvp(first_order, rows[:1], rows[1:])
        return value, gradient, product

    return in_lanes(of_some, rows)
