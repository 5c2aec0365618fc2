"""The history buffer: each lag's coming values, worked out when a step is taken and kept in a ring until they are due.

Each step is interpolated by the cubic Hermite polynomial that is the Runge-Kutta method's own dense output. Lags are
constant, so the points at which it will be read are known at once. A lagged flow is the slope of its running total's
polynomial, so it passes on what did flow. Any lanes are the last axis.
"""

import operator
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Float, Int

from epijax._arrays import Numeric, Whole

STAGE_TIMES = (0.0, 0.5, 1.0)  # where in a step the four stages look: its start, its middle (twice) and its end


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Tap:
    """How one lagged value is made from a state's past. It is linear in that past, and in the weights."""

    component: int = field(metadata={"static": True})
    size: int = field(metadata={"static": True})  # of the ring
    of_rate: bool = field(metadata={"static": True})
    wait: Int[jax.Array, "..."]  # steps
    weights: Float[jax.Array, "7 3 ..."]  # from the knots of two steps to the three stage times
    before: Float[jax.Array, "..."]  # the value before the start
    begun: Float[jax.Array, "3 ..."]  # what the time before the start adds to the first row


class History(NamedTuple):
    """Each part has an array for each of the three stage times."""

    rings: tuple[Float[jax.Array, "size ..."], ...]
    position: Int[jax.Array, ""]
    begun: tuple[jax.Array, ...]  # what the last step adds to the next row
    due: tuple[jax.Array, ...]  # at the coming step. Reading it ahead lets XLA write the rings in place


def tap_of(
    component: int, start: jax.Array, lag: Numeric, size: int, steps_per_day: Whole, rate_before: Numeric | None = None
) -> Tap:
    """A state that was constant at `start`, read `lag` days late. With `rate_before`, its rate of change is read."""
    wait, weights = _plan(lag, steps_per_day, size, of_rate := rate_before is not None)
    if rate_before is None:
        return Tap(component, size, of_rate, wait, weights, start, weights[0] * start)
    rate = jnp.asarray(rate_before, start.dtype)
    return Tap(
        component, size, of_rate, wait, weights, rate, (weights[1] + weights[2] - weights[0]) * rate / steps_per_day
    )


def first_history(tap: Tap) -> History:
    due = jnp.broadcast_to(tap.before, tap.begun.shape[1:])
    ring = jnp.broadcast_to(due, (tap.size, *due.shape))
    return History((ring,) * len(STAGE_TIMES), jnp.int32(0), tuple(tap.begun), (due,) * len(STAGE_TIMES))


def after_step(tap: Tap, history: History, y0: jax.Array, k0: jax.Array, k1: jax.Array, y1: jax.Array) -> History:
    """Given the state at the step's two ends, and its slopes there times the step's size."""
    # A large total would drown a small rate in rounding.
    of_row, of_next = ((0.0, k0, k1, y1 - y0), (y0 - y1, k0, k1)) if tap.of_rate else ((y0, k0, k1, y1), (y0, k0, k1))
    rings, begun = [], []
    for stage, (ring, row) in enumerate(zip(history.rings, history.begun, strict=True)):
        weights = jnp.unstack(tap.weights[:, stage])
        row = sum(map(operator.mul, weights[3:], of_row), row)
        rings.append(lax.dynamic_update_index_in_dim(ring, row, history.position, 0, allow_negative_indices=False))
        begun.append(jnp.broadcast_to(reduce(operator.add, map(operator.mul, weights[:3], of_next)), row.shape))
    if tap.wait.ndim:  # each lane has a lag of its own
        position = jnp.where(history.position + 1 == tap.size, 0, history.position + 1)
        index = jnp.where(position < tap.wait, position + tap.size, position) - tap.wait
        due = (jnp.take_along_axis(ring, index[None], 0, "promise_in_bounds")[0] for ring in rings)
    else:
        position = lax.select(history.position + 1 == tap.wait, jnp.int32(0), history.position + 1)
        due = (lax.dynamic_index_in_dim(ring, position, keepdims=False, allow_negative_indices=False) for ring in rings)
    return History(tuple(rings), position, tuple(begun), tuple(due))


def _plan(lag: Numeric, steps_per_day: Whole, ring_size: int, of_rate: bool) -> tuple[jax.Array, jax.Array]:
    """How many steps a row waits, and the weights [7 knots, 3 stages] that make it.

    A lag under one step extrapolates the newest polynomial, but a flow waits the whole step, so that
    nobody is lost. One that is negative or beyond the ring gives NaN: a traced value cannot raise an
    error, and must not give a plausible wrong answer.
    """
    lag_in_steps = lag * steps_per_day
    reachable = (lag_in_steps >= 0) & (lag_in_steps <= ring_size + 1)
    if of_rate:
        lag_in_steps = jnp.where(lag_in_steps < 1, 1.0, lag_in_steps)
    wait = jnp.clip(jnp.floor(lax.stop_gradient(lag_in_steps) + 1e-9), 1, ring_size)
    place = wait - lag_in_steps + jnp.array(STAGE_TIMES)
    earlier = place < -1e-9
    x = jnp.where(earlier, place + 1, place)

    def on_knots(*basis: jax.Array) -> jax.Array:
        zeros = (jnp.zeros_like(x),) * 3
        return jnp.where(earlier, jnp.stack(basis + zeros), jnp.stack(zeros + basis))

    end = x * x * (3 - 2 * x)
    weights = on_knots(1 - end, x * (1 - x) ** 2, x * x * (x - 1), end)
    if of_rate:
        first, _, last = on_knots(6 * x * (x - 1), (1 - x) * (1 - 3 * x), x * (3 * x - 2), 6 * x * (1 - x)).T
        # The middle is set so that the step's Simpson sum is the total's rise, also across a jump in the rate.
        middle = (6 * (weights[:, 2] - weights[:, 0]) - first - last) / 4
        weights = jnp.stack([first, middle, last], axis=1) * steps_per_day
    return wait.astype(jnp.int32), weights * jnp.where(reachable, 1.0, jnp.nan)
