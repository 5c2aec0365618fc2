"""Any of optax's optimisers. The price of a gradient does not grow with the number of parameters."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Float

from epijax._arrays import Array, Numeric, Tree
from epijax._errors import InputError
from epijax.infer.fitting.objective import Objective
from epijax.infer.optimizers import PATIENCE, Reached
from epijax.infer.optimizers.levenberg_marquardt import is_stationary, linear_at

if TYPE_CHECKING:  # optax is imported only to trace: a cached program does without
    import optax

ITERATIONS_A_UNIT = 20  # they are cheaper than Gauss-Newton's, and gain less
_LINE_SEARCH_PATIENCE = 5 * PATIENCE
_ROUND, _ROUND_PATIENCE = 100, 30  # iterations. With momentum, the cost rises and falls on its way down
_SHORTER, _SHORTEST = 0.3, 1e-3  # of the optimiser's steps
_LEAST_CURVATURE = 10.0  # so that a unit is at most a fifth of the way between the bounds
_MOST_WHITENED = 100  # axes, beyond which a Jacobian costs more than a round


@dataclass(frozen=True)
class FromOptax:
    """A user's choice. It may stop anywhere, so it has settled only where a step of Gauss-Newton would gain little."""

    transformation: "optax.GradientTransformation"
    name, iterations_a_unit, is_reverse_mode = "optax", ITERATIONS_A_UNIT, True

    def __post_init__(self) -> None:
        if not all(callable(getattr(self.transformation, part, None)) for part in ("init", "update")):
            raise InputError("An optimizer is a name or one of optax's, already made: optax.adam(0.01), say.")

    def descend(self, objective: Objective) -> Reached:
        reached = descend_with(self.transformation, objective)
        return reached._replace(settled=is_stationary(_in_forward_mode(objective), reached.position))


class _Iterate(NamedTuple):
    place: jax.Array
    state: Tree
    best_place: jax.Array
    best_value: jax.Array
    iterations: jax.Array
    since_a_gain: jax.Array


def descend_with(transformation: "optax.GradientTransformation", objective: Objective) -> Reached:
    """Return the best position seen.

    The optimiser moves angles, whose squared sines are the position, so that it can reach a bound and leave it again.
    It sees the log of a sum of squares, or the cost for each count, so that one learning rate suits any data.
    """
    import optax

    optimizer, start = optax.with_extra_args_support(transformation), objective.start

    def position_at(angle: jax.Array) -> jax.Array:
        return jnp.where(start.budget > 0, jnp.sin(angle) ** 2, start.position)

    def height(angle: jax.Array) -> jax.Array:
        return objective.problem.observations.relative(objective.value(objective.terms(position_at(angle))))

    angle, none = jnp.arcsin(jnp.sqrt(jnp.clip(start.position, 1e-6, 1 - 1e-6))), jnp.int32(0)
    first = _Iterate(angle, optimizer.init(angle), angle, jnp.asarray(jnp.inf, angle.dtype), none, none)
    budget, least_gain = ITERATIONS_A_UNIT * start.budget, start.tolerance / 100
    if _has_line_search(first.state):
        last = _iterated(optimizer, height, first, budget, _LINE_SEARCH_PATIENCE, least_gain)
    else:
        last = _in_rounds(optimizer, height, first, budget, least_gain, partial(_whitening, objective))
    position = position_at(last.best_place)
    return Reached(position, objective.evaluate(position), last.iterations < budget, last.iterations)


def _has_line_search(state: Tree) -> bool:
    import optax

    return optax.tree.get(state, "grad") is not None


def _iterated(
    optimizer: "optax.GradientTransformationExtraArgs",
    height: Callable[[jax.Array], jax.Array],
    first: _Iterate,
    budget: Array,
    patience: int,
    least_gain: Array,
    length: Numeric = 1.0,
) -> _Iterate:
    """Take steps of this `length` until the budget is spent, or `patience` of them in a row have gained nothing."""
    import optax

    def iterate(last: _Iterate) -> _Iterate:
        if _has_line_search(last.state):  # which has left the value and the gradient
            value, gradient = optax.value_and_grad_from_state(height)(last.place, state=last.state)
        else:
            value, gradient = jax.value_and_grad(height)(last.place)
        step, state = optimizer.update(gradient, last.state, last.place, value=value, grad=gradient, value_fn=height)
        gain = last.best_value - value
        is_lost = ~jnp.isfinite(value) | ~jnp.isfinite(step).all()
        return _Iterate(
            last.place + length * step,
            jax.tree.map(partial(jnp.where, is_lost), last.state, state),
            jnp.where(gain > 0, last.place, last.best_place),
            jnp.where(gain > 0, value, last.best_value),
            last.iterations + 1,
            jnp.where(is_lost, patience, jnp.where(gain > least_gain, 0, last.since_a_gain + 1)),
        )

    return lax.while_loop(lambda last: (last.iterations < budget) & (last.since_a_gain < patience), iterate, first)


def _in_rounds(
    optimizer: "optax.GradientTransformationExtraArgs",
    height: Callable[[jax.Array], jax.Array],
    first: _Iterate,
    budget: Array,
    least_gain: Array,
    whitening: Callable[[jax.Array], jax.Array],
) -> _Iterate:
    """Run an optimiser that has no line search, which by itself stalls in an epidemic fit's narrow valleys.

    Each round starts from the best place so far, in coordinates that make the valley round there. After a round that
    stalls, the steps are shortened.
    """

    def one_round(so_far: tuple[_Iterate, jax.Array]) -> tuple[_Iterate, jax.Array]:
        last, length = so_far
        factor, origin = whitening(last.best_place), jnp.zeros_like(last.place)

        def angle_at(white: jax.Array) -> jax.Array:
            return last.best_place + factor @ white

        begun = last._replace(place=origin, best_place=origin, since_a_gain=jnp.int32(0))
        end = jnp.minimum(budget, last.iterations + _ROUND)
        found = _iterated(optimizer, lambda x: height(angle_at(x)), begun, end, _ROUND_PATIENCE, least_gain, length)
        has_stalled = found.since_a_gain >= _ROUND_PATIENCE
        return found._replace(best_place=angle_at(found.best_place)), jnp.where(has_stalled, _SHORTER * length, length)

    def is_unfinished(so_far: tuple[_Iterate, jax.Array]) -> jax.Array:
        return (so_far[0].iterations < budget) & (so_far[1] > _SHORTEST)

    return lax.while_loop(is_unfinished, one_round, (first, jnp.ones_like(first.best_value)))[0]


def _whitening(objective: Objective, angle: jax.Array) -> Float[jax.Array, "axis axis"]:
    """Return the inverse square root of the height's curvature in the angles, as Gauss-Newton has it."""
    if len(angle) > _MOST_WHITENED:
        return jnp.eye(len(angle)) / jnp.sqrt(_LEAST_CURVATURE)
    value, _, gradient, curvature = linear_at(_in_forward_mode(objective), jnp.sin(angle) ** 2)
    slope, bend = jnp.sin(2 * angle), 2 * jnp.cos(2 * angle)  # of the position in its angle
    in_angles = 2 * (curvature * jnp.outer(slope, slope) + jnp.diag(jnp.abs(gradient * bend))) / objective.size(value)
    sizes, directions = jnp.linalg.eigh(jnp.nan_to_num(in_angles, posinf=0, neginf=0))
    return directions / jnp.sqrt(jnp.maximum(sizes, 0) + _LEAST_CURVATURE) @ directions.T


def _in_forward_mode(objective: Objective) -> Objective:
    return replace(objective, steps=objective.start.steps)
