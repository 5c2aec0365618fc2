"""Levenberg-Marquardt in the unit cube, as an optax gradient transformation."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Float

from epijax._arrays import Tree
from epijax.infer.objective import Objective
from epijax.infer.optimizers import PATIENCE, Optimizer, Reached
from epijax.model.linear import eliminate

if TYPE_CHECKING:  # optax is imported only to trace: a cached program does without
    import optax

_CORRECTIONS = 3
_MOST_DAMPING = 1e8


class DampedState(NamedTuple):
    damping: jax.Array
    value: jax.Array  # the objective after the last update


class _Trial(NamedTuple):
    damping: jax.Array
    corrections: jax.Array
    bend: jax.Array  # the gradient of what the linear model missed at the last trial
    last_value: jax.Array
    best_step: jax.Array
    best_value: jax.Array
    promised: jax.Array
    done: jax.Array


def levenberg_marquardt(damping: float = 1e-2) -> "optax.GradientTransformationExtraArgs":
    """Steps that solve `(J'WJ + damping) step = -gradient` within the cube, and never raise the cost.

    `update` takes the gradient of half the objective, with its `terms` and their `jacobian`. For least squares
    that is Gauss-Newton's method, and for a likelihood Fisher's scoring. An axis that no term depends on stays put.

    Epidemic fits have long curved valleys, and a solve is far cheaper than a Jacobian. So a step is
    corrected for the curvature that its own trial reveals, as in the geodesic acceleration of
    Transtrum and Sethna (2012), before the damping is raised.
    """
    import optax

    def init(params: Tree) -> DampedState:
        return DampedState(jnp.asarray(damping, params.dtype), jnp.asarray(jnp.inf, params.dtype))

    def update(
        gradient: Float[jax.Array, " axis"],
        state: DampedState,
        params: Float[jax.Array, " axis"],
        *,
        objective: Objective,
        terms: Float[jax.Array, " term"],
        jacobian: Float[jax.Array, "axis term"],
    ) -> tuple[jax.Array, DampedState]:
        information, value = objective.information(terms), objective.value(terms)
        curvature = (jacobian if information is None else jacobian * information) @ jacobian.T
        size = objective.size(value)
        # Damping relative to the cost is free of units and fades as the fit becomes exact.
        metric = size + 1e-8 * jnp.diag(curvature) + 1e-300

        def attempt(trial: _Trial) -> _Trial:
            damped = curvature + jnp.diag(trial.damping * metric + 1e-13 * jnp.diag(curvature))
            step = _step_within_cube(damped, gradient + trial.bend, params)
            reached = objective.terms(optax.projections.projection_box(params + step, 0.0, 1.0))
            new_value = jnp.nan_to_num(objective.value(reached), nan=jnp.inf, posinf=jnp.inf, neginf=jnp.inf)
            pull = curvature @ step
            promised = jnp.where(trial.corrections == 0, -step @ (2 * gradient + pull), trial.promised)
            better = new_value < trial.best_value
            best_value = jnp.where(better, new_value, trial.best_value)
            ratio = (value - best_value) / jnp.maximum(promised, 1e-300)
            correct = (ratio < 0.75) & (trial.corrections < _CORRECTIONS) & (new_value < trial.last_value)
            failed = ~correct & (best_value >= value)
            hopeless = (trial.damping > _MOST_DAMPING) | ((trial.corrections == 0) & (jnp.abs(promised) < 1e-13 * size))
            factor = jnp.where(failed, 8.0, jnp.where(ratio > 0.75, 0.2, jnp.where(ratio > 0.25, 1.0, 3.0)))
            return _Trial(
                damping=jnp.where(correct, trial.damping, jnp.maximum(trial.damping * factor, 1e-6)),
                corrections=jnp.where(correct, trial.corrections + 1, 0),
                bend=jnp.where(correct, jacobian @ objective.slope(reached) - gradient - pull, 0.0),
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

    def solve_again(state: Tree) -> Tree:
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


@dataclass(frozen=True)
class LevenbergMarquardt:
    iterations_a_unit, is_reverse_mode = 1, False

    def descend(self, objective: Objective) -> Reached:
        import optax

        optimizer, start = levenberg_marquardt(), objective.start

        def iterate(carry: Tree) -> Tree:
            point, state, count, calm, _ = carry
            terms, jacobian = objective.linearised(point)
            gradient, before = jacobian @ objective.slope(terms), objective.value(terms)
            sound = jnp.isfinite(before) & jnp.isfinite(gradient).all()
            step, state = optimizer.update(gradient, state, point, objective=objective, terms=terms, jacobian=jacobian)
            point = optax.projections.projection_box(optax.apply_updates(point, step), 0.0, 1.0)
            gain = (before - optax.tree.get(state, "value")) / objective.size(before)
            calm = jnp.where(gain > 0, jnp.where(gain < start.tolerance, calm + 1, 0), PATIENCE)
            return point, state, count + 1, calm, sound

        def unfinished(carry: Tree) -> jax.Array:
            _, _, count, calm, sound = carry
            return (count < start.budget) & (calm < PATIENCE) & sound

        first = (start.point, optimizer.init(start.point), jnp.int32(0), jnp.int32(0), jnp.array(True))
        point, _, count, calm, sound = lax.while_loop(unfinished, iterate, first)
        return Reached(point, sound & (calm >= PATIENCE), count)


PART: Optimizer = LevenbergMarquardt()
