"""Levenberg-Marquardt in the unit cube, as an optax gradient transformation."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import lax

from epijax.model.linear import eliminate

_CORRECTIONS = 3
_MOST_DAMPING = 1e8


class DampedState(NamedTuple):
    damping: jax.Array
    value: jax.Array  # the sum of squares after the last update


class _Trial(NamedTuple):
    damping: jax.Array
    corrections: jax.Array
    bend: jax.Array  # the gradient of what the linear model missed at the last trial
    last_value: jax.Array
    best_step: jax.Array
    best_value: jax.Array
    promised: jax.Array
    done: jax.Array


def levenberg_marquardt(damping: Any = 1e-2) -> optax.GradientTransformationExtraArgs:
    """Steps that solve `(J'J + damping) step = -gradient` within the cube, and never raise the cost.

    `update` takes the gradient of half the sum of squares, with `residuals`, `jacobian`
    [axis, residual] and `residual_fn`. An axis with an empty row in `jacobian` does not move.

    Epidemic fits have long curved valleys, and a solve is far cheaper than a Jacobian. So a step is
    corrected for the curvature that its own trial reveals, as in the geodesic acceleration of
    Transtrum and Sethna (2012), before the damping is raised.
    """

    def init(params: Any) -> DampedState:
        return DampedState(jnp.asarray(damping, params.dtype), jnp.asarray(jnp.inf, params.dtype))

    def update(
        gradient: Any,
        state: Any,
        params: Any = None,
        *,
        residuals: jax.Array,
        jacobian: jax.Array,
        residual_fn: Callable[[jax.Array], jax.Array],
        **_: Any,
    ) -> tuple[jax.Array, DampedState]:
        curvature, value = jacobian @ jacobian.T, residuals @ residuals
        # Damping relative to the cost is free of units and fades as the fit becomes exact.
        metric = value + 1e-8 * jnp.diag(curvature) + 1e-300

        def attempt(trial: _Trial) -> _Trial:
            damped = curvature + jnp.diag(trial.damping * metric + 1e-13 * jnp.diag(curvature))
            step = _step_within_cube(damped, gradient + trial.bend, params)
            reached = residual_fn(optax.projections.projection_box(params + step, 0.0, 1.0))
            new_value = jnp.nan_to_num(reached @ reached, nan=jnp.inf, posinf=jnp.inf)
            pull = curvature @ step
            promised = jnp.where(trial.corrections == 0, -step @ (2 * gradient + pull), trial.promised)
            better = new_value < trial.best_value
            best_value = jnp.where(better, new_value, trial.best_value)
            ratio = (value - best_value) / jnp.maximum(promised, 1e-300)
            correct = (ratio < 0.75) & (trial.corrections < _CORRECTIONS) & (new_value < trial.last_value)
            failed = ~correct & (best_value >= value)
            hopeless = (trial.damping > _MOST_DAMPING) | (
                (trial.corrections == 0) & (jnp.abs(promised) < 1e-13 * value)
            )
            factor = jnp.where(failed, 8.0, jnp.where(ratio > 0.75, 0.2, jnp.where(ratio > 0.25, 1.0, 3.0)))
            return _Trial(
                damping=jnp.where(correct, trial.damping, jnp.maximum(trial.damping * factor, 1e-6)),
                corrections=jnp.where(correct, trial.corrections + 1, 0),
                bend=jnp.where(correct, jacobian @ reached - gradient - pull, 0.0),
                last_value=jnp.where(correct, new_value, jnp.inf),
                best_step=jnp.where(better, step, trial.best_step),
                best_value=best_value,
                promised=promised,
                done=hopeless | ~(correct | failed),
            )

        nothing = jnp.zeros_like(params)
        first = _Trial(state.damping, jnp.int32(0), nothing, value + jnp.inf, nothing, value, value, jnp.array(False))
        last = lax.while_loop(lambda trial: ~trial.done, attempt, first)
        return last.best_step, DampedState(last.damping, last.best_value)

    return optax.GradientTransformationExtraArgs(init, update)  # type: ignore[arg-type]


def _step_within_cube(curvature: jax.Array, gradient: jax.Array, point: jax.Array) -> jax.Array:
    """Minimise a quadratic by active sets: hold at its face each axis that would leave, and solve again."""
    identity = jnp.eye(len(point), dtype=bool)

    def solve_again(state: tuple[Any, ...]) -> tuple[Any, ...]:
        held, step, _, count = state
        system = jnp.where(held[:, None], identity, curvature)
        wanted = eliminate(system, jnp.where(held, step, -gradient)[:, None])[:, 0]
        leaving = ~held & ((wanted < -point) | (wanted > 1 - point))
        # Go only as far as the first face, so that the quadratic falls at every pass.
        room = jnp.where(leaving, (jnp.clip(wanted, -point, 1 - point) - step) / (wanted - step), 1.0)
        step = jnp.clip(step + room.min() * (wanted - step), -point, 1 - point)
        arrived = leaving & (room <= room.min())
        step = jnp.where(arrived, jnp.where(wanted < 0, -point, 1 - point), step)
        return held | arrived, step, leaving.any(), count + 1

    held = ((point <= 0) & (gradient > 0)) | ((point >= 1) & (gradient < 0))
    first = (held, jnp.zeros_like(point), jnp.array(True), 0)
    return lax.while_loop(lambda state: state[2] & (state[3] <= len(point)), solve_again, first)[1]
