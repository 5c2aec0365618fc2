"""Levenberg-Marquardt in the unit cube, as an optax gradient transformation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Float

from epijax._arrays import Array, Tree
from epijax.infer.fitting.objective import Evaluated, Objective
from epijax.infer.optimizers import DEFAULT, PATIENCE, Optimizer, Reached
from epijax.model.linear import eliminate

if TYPE_CHECKING:  # optax is imported only to trace: a cached program does without
    import optax

_CORRECTIONS = 3
_LEAST_DAMPING, _FIRST_DAMPING, _MOST_DAMPING = 1e-6, 1e-2, 1e8
_NEGLIGIBLE_GAIN = 1e-3  # relative to the cost, as `Objective.size` has it


class DampedState(NamedTuple):
    damping: jax.Array
    value: jax.Array  # the objective after the last update
    tried: Evaluated  # at its last trial


class Linear(NamedTuple):
    """The objective near a position. The gradient and the curvature are those of its half."""

    value: jax.Array
    jacobian: Float[jax.Array, "axis term"]
    gradient: Float[jax.Array, " axis"]
    curvature: Float[jax.Array, "axis axis"]


class _Trial(NamedTuple):
    damping: jax.Array
    corrections: jax.Array
    correction: jax.Array  # the gradient of what the linear model missed at the last trial
    last_value: jax.Array
    best_step: jax.Array
    best_value: jax.Array
    promised: jax.Array
    tried: Evaluated
    done: jax.Array


def levenberg_marquardt(objective: Objective) -> "optax.GradientTransformationExtraArgs":
    """Return steps that solve `(J'WJ + damping) step = -gradient` within the cube, and never raise the cost.

    `update` takes the gradient of half the objective, with the rest of its `linear` model. For least squares
    that is Gauss-Newton's method, and for a likelihood Fisher's scoring. An axis that no term depends on stays put.
    Unless it `is_moving`, its one trial is of the position itself.

    Epidemic fits have long curved valleys, and a solve is far cheaper than a Jacobian. So a step is
    corrected for the curvature that its own trial reveals, as in the geodesic acceleration of
    Transtrum and Sethna (2012), before the damping is raised.
    """
    import optax

    evaluate = jax.jit(objective.evaluate)  # traced once

    def init(params: Tree) -> DampedState:
        return DampedState(
            jnp.asarray(_FIRST_DAMPING, params.dtype), jnp.asarray(jnp.inf, params.dtype), _blank(evaluate, params)
        )

    def update(
        gradient: Float[jax.Array, " axis"],
        state: DampedState,
        params: Float[jax.Array, " axis"],
        *,
        linear: Linear,
        is_moving: jax.Array,
    ) -> tuple[jax.Array, DampedState]:
        value, jacobian, _, curvature = linear
        size = objective.size(value)
        # Damping relative to the cost is free of units and fades as the fit becomes exact.
        metric = size + 1e-8 * jnp.diag(curvature) + 1e-300

        def attempt(trial: _Trial) -> _Trial:
            damped = curvature + jnp.diag(trial.damping * metric + 1e-13 * jnp.diag(curvature))
            step = jnp.where(is_moving, _step_within_cube(damped, gradient + trial.correction, params), 0.0)
            tried = evaluate(optax.projections.projection_box(params + step, 0.0, 1.0))
            new_value = jnp.nan_to_num(objective.value(tried.terms), nan=jnp.inf, posinf=jnp.inf, neginf=jnp.inf)
            pull = curvature @ step
            promised = jnp.where(trial.corrections == 0, -step @ (2 * gradient + pull), trial.promised)
            better = new_value < trial.best_value
            best_value = jnp.where(better, new_value, trial.best_value)
            ratio = (value - best_value) / jnp.maximum(promised, 1e-300)
            correct = (ratio < 0.75) & (trial.corrections < _CORRECTIONS) & (new_value < trial.last_value)
            failed = ~correct & (best_value >= value)
            is_stalled = (trial.damping > _MOST_DAMPING) | (
                (trial.corrections == 0) & (jnp.abs(promised) < 1e-13 * size)
            )
            factor = jnp.where(failed, 8.0, jnp.where(ratio > 0.75, 0.2, jnp.where(ratio > 0.25, 1.0, 3.0)))
            return _Trial(
                damping=jnp.where(correct, trial.damping, jnp.maximum(trial.damping * factor, _LEAST_DAMPING)),
                corrections=jnp.where(correct, trial.corrections + 1, 0),
                correction=jnp.where(correct, jacobian @ objective.slope(tried.terms) - gradient - pull, 0.0),
                last_value=jnp.where(correct, new_value, jnp.inf),
                best_step=jnp.where(better, step, trial.best_step),
                best_value=best_value,
                promised=promised,
                tried=tried,
                done=is_stalled | ~(correct | failed) | ~is_moving,
            )

        nothing = jnp.zeros_like(params)
        first = _Trial(
            state.damping, jnp.int32(0), nothing, value + jnp.inf, nothing, value, value, state.tried, jnp.array(False)
        )
        last = lax.while_loop(lambda trial: ~trial.done, attempt, first)
        return last.best_step, DampedState(last.damping, last.best_value, last.tried)

    return optax.GradientTransformationExtraArgs(init, update)  # type: ignore[arg-type]


def _step_within_cube(curvature: jax.Array, gradient: jax.Array, position: jax.Array) -> jax.Array:
    """Minimise a quadratic by active sets: hold at its face each axis that would leave, and solve again."""
    identity = jnp.eye(len(position), dtype=bool)

    def solve_again(state: Tree) -> Tree:
        held, step, _, count = state
        system = jnp.where(held[:, None], identity, curvature)
        wanted = eliminate(system, jnp.where(held, step, -gradient)[:, None])[:, 0]
        leaving = ~held & ((wanted < -position) | (wanted > 1 - position))
        # Go only as far as the first face, so that the quadratic falls at every pass.
        room = jnp.where(leaving, (jnp.clip(wanted, -position, 1 - position) - step) / (wanted - step), 1.0)
        step = jnp.clip(step + room.min() * (wanted - step), -position, 1 - position)
        arrived = leaving & (room <= room.min())
        step = jnp.where(arrived, jnp.where(wanted < 0, -position, 1 - position), step)
        return held | arrived, step, leaving.any(), count + 1

    held = ((position <= 0) & (gradient > 0)) | ((position >= 1) & (gradient < 0))
    first = (held, jnp.zeros_like(position), jnp.array(True), 0)
    return lax.while_loop(lambda state: state[2] & (state[3] <= len(position)), solve_again, first)[1]


def linear_at(objective: Objective, position: jax.Array) -> Linear:
    terms, jacobian = objective.linearised(position)
    information = objective.information(terms)
    curvature = (jacobian if information is None else jacobian * information) @ jacobian.T
    return Linear(objective.value(terms), jacobian, jacobian @ objective.slope(terms), curvature)


def _expected_gain(objective: Objective, linear: Linear, position: Array, damping: float) -> jax.Array:
    """Return the relative gain that the linear model expects of a step with this damping."""
    value, _, gradient, curvature = linear
    size = objective.size(value)
    damped = curvature + jnp.diag(damping * (size + 1e-6 * jnp.diag(curvature)))
    step = _step_within_cube(damped, gradient, jnp.asarray(position))
    return -step @ (2 * gradient + curvature @ step) / size


def is_stationary(objective: Objective, position: Array) -> jax.Array:
    """Say whether a first step of Levenberg-Marquardt from here promises next to nothing."""
    return (
        _expected_gain(objective, linear_at(objective, jnp.asarray(position)), position, _FIRST_DAMPING)
        < _NEGLIGIBLE_GAIN
    )


def _blank(function: Callable[[Array], Tree], position: Array) -> Tree:
    return jax.tree.map(jnp.zeros_like, jax.eval_shape(function, position))


class _Progress(NamedTuple):
    position: Array
    state: Tree
    iterations: jax.Array
    small_gains: jax.Array  # iterations in a row that gained little
    is_finite: jax.Array
    is_over: jax.Array


@dataclass(frozen=True)
class LevenbergMarquardt:
    name, iterations_a_unit, is_reverse_mode = DEFAULT, 1, False

    def descend(self, objective: Objective) -> Reached:
        """Descend from the objective's start until the gains are small or the budget is spent.

        The last pass only evaluates the end, by the trials' solver, so that no other has to be compiled.
        """
        import optax

        optimizer, start = levenberg_marquardt(objective), objective.start
        linearise = jax.jit(partial(linear_at, objective))

        def iterate(so_far: _Progress) -> _Progress:
            position, state, count, small_gains, is_finite, _ = so_far
            is_moving = (count < start.budget) & (small_gains < PATIENCE) & is_finite
            linear = lax.cond(is_moving, linearise, partial(_blank, linearise), position)
            step, state = optimizer.update(linear.gradient, state, position, linear=linear, is_moving=is_moving)
            gain = (linear.value - state.value) / objective.size(linear.value)
            # A small gain may be the damping's doing, in a flat valley. If not, there is no need to wait for more.
            is_at_minimum = lax.cond(
                start.stops_early & is_moving & (gain < start.tolerance),
                lambda: _expected_gain(objective, linear, position, _LEAST_DAMPING) < start.tolerance,
                lambda: False,
            )
            in_a_row = jnp.where(gain < start.tolerance, small_gains + 1, 0)
            in_a_row = jnp.where((gain > 0) & ~is_at_minimum, in_a_row, PATIENCE)
            is_finite &= jnp.isfinite(linear.value) & jnp.isfinite(linear.gradient).all()
            reached = optax.projections.projection_box(optax.apply_updates(position, step), 0.0, 1.0)
            return _Progress(
                reached, state, count + is_moving, jnp.where(is_moving, in_a_row, small_gains), is_finite, ~is_moving
            )

        none = jnp.int32(0)
        first = _Progress(start.position, optimizer.init(start.position), none, none, jnp.array(True), jnp.array(False))
        last = lax.while_loop(lambda so_far: ~so_far.is_over, iterate, first)
        return Reached(
            last.position, last.state.tried, last.is_finite & (last.small_gains >= PATIENCE), last.iterations
        )


PART: Optimizer = LevenbergMarquardt()
