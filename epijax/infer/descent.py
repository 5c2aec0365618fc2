"""From one start to one minimum, in compiled code."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import lax

from epijax.infer.levenberg_marquardt import levenberg_marquardt
from epijax.infer.problem import Problem

# Iterations in a row that must each gain less than the tolerance.
_PATIENCE = 3


class Start(NamedTuple):
    point: Any
    moving: Any  # [axis]: False pins an axis where it is
    steps: Any  # a day
    budget: Any  # iterations; 0 only evaluates the point
    tolerance: Any
    stiffness: Any


class End(NamedTuple):
    point: Any
    cost: Any  # not finite if the start diverged
    predicted: Any
    feasible: Any
    settled: Any
    iterations: Any


def _end(problem: Problem, start: Start, point: jax.Array, settled: Any, iterations: Any, steps: Any) -> End:
    _, (predicted, overshoot) = problem.residuals(point, steps, start.stiffness)
    cost = jnp.sum(problem.misfit(predicted) ** 2)
    return End(point, cost, predicted, jnp.all(overshoot <= 1), settled, iterations)


def gauss_newton_descent(problem: Problem, start: Start) -> End:
    optimizer = levenberg_marquardt()

    def residual_fn(point: jax.Array) -> jax.Array:
        return problem.residuals(point, start.steps, start.stiffness)[0]

    def iterate(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        point, state, count, calm, _ = carry
        residuals, jacobian = jax.vmap(lambda axis: jax.jvp(residual_fn, (point,), (axis,)), out_axes=(None, 0))(
            jnp.diag(start.moving.astype(point.dtype))
        )
        gradient, before = jacobian @ residuals, residuals @ residuals
        sound = jnp.isfinite(before) & jnp.isfinite(gradient).all()
        step, state = optimizer.update(
            gradient, state, point, residuals=residuals, jacobian=jacobian, residual_fn=residual_fn
        )
        point = optax.projections.projection_box(optax.apply_updates(point, step), 0.0, 1.0)
        gain = before - state.value  # type: ignore[union-attr]
        calm = jnp.where(gain <= 0, _PATIENCE, jnp.where(gain < start.tolerance * before, calm + 1, 0))
        return point, state, count + 1, calm, sound

    def unfinished(carry: tuple[Any, ...]) -> jax.Array:
        _, _, count, calm, sound = carry
        return (count < start.budget) & (calm < _PATIENCE) & sound

    first = (start.point, optimizer.init(start.point), jnp.int32(0), jnp.int32(0), jnp.array(True))
    point, _, count, calm, sound = lax.while_loop(unfinished, iterate, first)
    return _end(problem, start, point, sound & (calm >= _PATIENCE), count, start.steps)


def lbfgs_descent(problem: Problem, start: Start, steps: int) -> End:
    """optax's L-BFGS on the log of the cost. Its gradient's price does not grow with the parameters."""
    optimizer = optax.lbfgs(memory_size=20)

    def point_at(angle: jax.Array) -> jax.Array:
        return jnp.where(start.moving & (start.budget > 0), jnp.sin(angle) ** 2, start.point)

    def log_cost(angle: jax.Array) -> jax.Array:
        residuals = problem.residuals(point_at(angle), steps, start.stiffness)[0]
        return jnp.log(residuals @ residuals + 1e-300)

    def iterate(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        angle, state, count, calm = carry
        value, gradient = optax.value_and_grad_from_state(log_cost)(angle, state=state)
        step, state = optimizer.update(gradient, state, angle, value=value, grad=gradient, value_fn=log_cost)
        gain = value - optax.tree.get(state, "value")
        angle = jnp.where(gain > 0, optax.apply_updates(angle, step), angle)
        return angle, state, count + 1, jnp.where(gain > start.tolerance / 100, 0, calm + 1)

    # Its iterations are cheaper than Gauss-Newton's and gain less, so it gets more of them.
    def unfinished(carry: tuple[Any, ...]) -> jax.Array:
        return (carry[2] < 20 * start.budget) & (carry[3] < 5 * _PATIENCE)

    angle = jnp.arcsin(jnp.sqrt(jnp.clip(start.point, 1e-6, 1 - 1e-6)))
    angle, _, count, calm = lax.while_loop(unfinished, iterate, (angle, optimizer.init(angle), 0, 0))
    return _end(problem, start, point_at(angle), calm >= 5 * _PATIENCE, count, steps)
