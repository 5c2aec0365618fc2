"""The history buffer: each lag's coming values, worked out when a step is taken and kept in a ring until they are due.

Each step is interpolated by the cubic Hermite polynomial that is the Runge-Kutta method's own dense output. Lags are
constant, so the points at which it will be read are known at once. A lagged flow is the slope of its running total's
polynomial, so it passes on what did flow. Any lanes, or groups, are the last axes.
"""

from dataclasses import dataclass, field
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, Int

from epijax._arrays import Numeric, Whole

STAGE_TIMES = (0.0, 0.5, 1.0)  # where in a step the four stages look: its start, its middle (twice) and its end
# The cubics, from the highest power down, that weigh the first value, the two slopes and the last value.
_HERMITE = np.array([[2.0, -3, 0, 1], [1, -2, 1, 0], [1, -1, 0, 0], [-2, 3, 0, 0]])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LagReader:
    """How one lagged value is made from a state's past. It is linear in that past, and in the weights."""

    component: int = field(metadata={"static": True})
    size: int = field(metadata={"static": True})  # of the ring
    of_rate: bool = field(metadata={"static": True})
    wait: Int[jax.Array, "..."]  # steps
    weights: Float[jax.Array, "7 3 ..."]  # from the knots of two steps to the three stage times
    before: Float[jax.Array, "..."]  # the value before the start
    begun: Float[jax.Array, "3 ..."]  # what the time before the start adds to the first row


class History(NamedTuple):
    ring: Float[jax.Array, "size 3 ..."]
    position: Int[jax.Array, ""]
    begun: Float[jax.Array, "3 ..."]  # what the last step adds to the next row
    due: Float[jax.Array, "3 ..."]  # at the coming step. Reading it ahead lets XLA write the ring in place


def lag_reader_of(
    component: int, start: jax.Array, lag: Numeric, size: int, steps_per_day: Whole, rate_before: Numeric | None = None
) -> LagReader:
    """Plan to read a state, constant at `start` so far, `lag` days late. With `rate_before`, its rate is read."""
    of_rate = rate_before is not None
    plan = partial(_plan, steps_per_day=steps_per_day, ring_size=size, of_rate=of_rate)
    for _ in range(jnp.ndim(lag)):  # each group has its own
        plan = jax.vmap(plan, -1, -1)  # type: ignore[assignment]
    wait, weights = plan(lag)
    own = weights.reshape(*weights.shape, *[1] * (start.ndim - jnp.ndim(lag)))
    if rate_before is None:
        return LagReader(component, size, of_rate, wait, weights, start, own[0] * start[None])
    rate = jnp.broadcast_to(jnp.asarray(rate_before, start.dtype), start.shape)
    return LagReader(
        component, size, of_rate, wait, weights, rate, (own[1] + own[2] - own[0]) * rate[None] / steps_per_day
    )


def first_history(reader: LagReader) -> History:
    due = jnp.broadcast_to(reader.before, reader.begun.shape)
    return History(jnp.broadcast_to(due, (reader.size, *due.shape)), jnp.int32(0), reader.begun, due)


def after_step(
    reader: LagReader, history: History, y0: jax.Array, k0: jax.Array, k1: jax.Array, y1: jax.Array
) -> History:
    """Record a step, given the state at its two ends, and its slopes there times the step's size."""
    weights = reader.weights.reshape(*reader.weights.shape, *[1] * (history.begun.ndim + 1 - reader.weights.ndim))
    y0, k0, k1, y1 = (jnp.expand_dims(knot, range(history.begun.ndim - knot.ndim)) for knot in (y0, k0, k1, y1))
    if reader.of_rate:  # a large total would drown a small rate in rounding
        row, begun = weights[6] * (y1 - y0), weights[0] * (y0 - y1)
    else:
        row, begun = weights[3] * y0 + weights[6] * y1, weights[0] * y0
    row, begun = history.begun + row + weights[4] * k0 + weights[5] * k1, begun + weights[1] * k0 + weights[2] * k1
    ring = lax.dynamic_update_index_in_dim(history.ring, row, history.position, 0, allow_negative_indices=False)
    if reader.wait.ndim:
        position = jnp.where(history.position + 1 == reader.size, 0, history.position + 1)
        index = jnp.where(position < reader.wait, position + reader.size, position) - reader.wait
        return History(ring, position, begun, jnp.take_along_axis(ring, index[None, None], 0, "promise_in_bounds")[0])
    position = lax.select(history.position + 1 == reader.wait, jnp.int32(0), history.position + 1)
    due = lax.dynamic_index_in_dim(ring, position, keepdims=False, allow_negative_indices=False)
    return History(ring, position, begun, due)


def between_stages(due: Float[jax.Array, "3 ..."], share: Numeric) -> jax.Array:
    """Return a lagged value at a `share` of a step, on the parabola through its stages. That keeps a flow's sum."""
    first, middle, last = due
    return first + share * (4 * middle - 3 * first - last + 2 * share * (first - 2 * middle + last))


def _plan(lag: Numeric, steps_per_day: Whole, ring_size: int, of_rate: bool) -> tuple[jax.Array, jax.Array]:
    """Return how many steps a row waits, and the weights [7 knots, 3 stages] that make it.

    A lag under one step extrapolates the newest polynomial, but a flow waits the whole step, so that
    nobody is lost. One that is negative or beyond the ring gives NaN: a traced value cannot raise an
    error, and must not give a plausible wrong answer.
    """
    lag_in_steps = lag * steps_per_day
    reachable = (lag_in_steps >= 0) & (lag_in_steps <= ring_size + 1)
    if of_rate:
        lag_in_steps = jnp.where(lag_in_steps < 1, 1.0, lag_in_steps)
    wait = jnp.clip(jnp.floor(lax.stop_gradient(lag_in_steps) + 1e-9), 1, ring_size)
    place = wait - lag_in_steps + jnp.array([STAGE_TIMES])

    def on_knots(polynomials: np.ndarray, earlier: jax.Array) -> jax.Array:
        x = jnp.where(earlier, place + 1, place)
        first, second = (np.pad(polynomials, (rows, (0, 0))).T[..., None] for rows in ((0, 3), (3, 0)))
        return reduce(lambda total, pair: total * x + jnp.where(earlier, *pair), zip(first, second, strict=True), x * 0)

    # Where two steps meet, both give a total the same value. The earlier one has the slope that a longer lag would
    # see, without which the derivative in the lag would miss each jump in the rate.
    weights = on_knots(_HERMITE, place < (2e-9 if of_rate else -1e-9))
    if of_rate:
        slopes = on_knots(_HERMITE[:, :3] * (3, 2, 1), place < -1e-9)
        first, last = slopes[:, 0], slopes[:, 2]
        # The middle is set so that the step's Simpson sum is the total's rise, also across a jump in the rate.
        middle = (6 * (weights[:, 2] - weights[:, 0]) - first - last) / 4
        weights = jnp.stack([first, middle, last], axis=1) * steps_per_day
    return wait.astype(jnp.int32), weights * jnp.where(reachable, 1.0, jnp.nan)
