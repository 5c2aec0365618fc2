"""Values that change from day to day. Within a day they are constant or straight, so no step straddles a change."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from epijax._arrays import Array
from epijax.model.expressions.evaluation import Operand


class Steps(NamedTuple):
    """`levels[k]` holds from day `changes[k - 1]` until the day before `changes[k]`."""

    levels: Float[Array, "change+1 ..."]
    changes: Int[Array, " change"]

    def over(self, days: int) -> jax.Array:
        shape = self.levels.shape[1:]
        day, series = jnp.arange(days).reshape(-1, *[1] * len(shape)), jnp.broadcast_to(self.levels[0], (days, *shape))
        for index in range(len(self.changes)):
            series = jnp.where(day >= self.changes[index], self.levels[index + 1], series)
        return series

    def picked(self, days: int) -> "Picked":
        picks = jnp.sum(jnp.arange(days)[:, None] >= self.changes[None], axis=1, dtype=jnp.int32)
        return Picked(jnp.asarray(self.levels), picks)


class Line(Steps):
    """`levels` are those of day 0 and of each of `changes`, joined by straight lines. The last holds from then on.

    Like a count, a day's value is that of the 24 hours up to it.
    """

    def over(self, days: int) -> jax.Array:
        points, day = jnp.concatenate([jnp.zeros(1, int), self.changes]), jnp.arange(days)
        before = jnp.sum(day[:, None] >= points[None, 1:-1], axis=1)
        share = jnp.minimum((day - points[before]) / (points[before + 1] - points[before]), 1)
        first, second = (jnp.asarray(self.levels).at[at].get(mode="promise_in_bounds") for at in (before, before + 1))
        return first + share.reshape(-1, *[1] * (first.ndim - 1)) * (second - first)


class Daily(NamedTuple):
    """One value a day from day 0. The last one holds from then on."""

    levels: Float[Array, "day ..."]

    def over(self, days: int) -> jax.Array:
        levels = jnp.asarray(self.levels)[:days]
        return jnp.concatenate([levels, jnp.broadcast_to(levels[-1], (days - len(levels), *levels.shape[1:]))])


class Interpolated(Daily):
    """One value for the start of each day, joined by straight lines. The last one holds from then on."""


class Picked(NamedTuple):
    """On each day, one of a few `levels` plus what is `given` for that day. It is made only in compiled code."""

    levels: Float[jax.Array, " level"]
    picks: Int[Array, " day"]
    given: Float[Array, " day"] | None = None

    def over(self, days: int) -> jax.Array:
        picked = self.levels.at[self.picks[:days]].get(mode="promise_in_bounds", wrap_negative_indices=False)
        return picked if self.given is None else picked + self.given[:days]


# What the engine computes with: a number, an array by group or a schedule for each parameter.
Value: TypeAlias = Steps | Daily | Picked | Operand
Values: TypeAlias = Mapping[str, Value]


def is_schedule(value: Value) -> bool:
    return isinstance(value, Steps | Daily | Picked)


def over(values: Values, days: int) -> dict[str, Operand]:
    """Return each schedule as an array of `days` values. Constants stay scalars."""
    return {name: value.over(days) if is_schedule(value) else value for name, value in values.items()}


def on_day(values: Values, day: int) -> dict[str, Operand]:
    """Return the values on one day, computed in NumPy."""
    return {name: levels_by_day(value, day + 1)[day] if is_schedule(value) else value for name, value in values.items()}


def levels_by_day(value: Value, days: int) -> np.ndarray:
    """Return a value as one number a day, computed in NumPy."""
    day = np.arange(days)
    if isinstance(value, Line):
        points = np.append(0, value.changes)
        return np.apply_along_axis(lambda levels: np.interp(day, points, levels), 0, np.asarray(value.levels))
    if isinstance(value, Steps):
        return np.asarray(value.levels)[np.searchsorted(value.changes, day, "right")]
    return (
        np.asarray(value.levels)[np.minimum(day, len(value.levels) - 1)]
        if isinstance(value, Daily)
        else np.repeat(np.asarray(value)[None], days, axis=0)
    )


def at_time(values: Values, t: jax.Array) -> dict[str, Operand]:
    """Return the values that the solver uses `t` days after day 0, where `t` may be traced."""
    day = jnp.maximum(jnp.floor(t).astype(int), 0)

    def now(value: Value) -> Operand:
        if isinstance(value, Line):
            points = jnp.append(0, value.changes)
            return jnp.apply_along_axis(lambda levels: jnp.interp(day + 1.0, points, levels), 0, value.levels)
        if isinstance(value, Steps):
            return jnp.asarray(value.levels)[jnp.sum(day >= value.changes)]
        if isinstance(value, Interpolated):
            first, last = jnp.asarray(value.levels)[jnp.minimum(day + jnp.arange(2), len(value.levels) - 1)]
            return first + jnp.maximum(t - day, 0) * (last - first)
        return jnp.asarray(value.levels)[jnp.minimum(day, len(value.levels) - 1)] if isinstance(value, Daily) else value

    return {name: now(value) for name, value in values.items()}


def on_day_zero(values: Values) -> dict[str, Operand]:
    return {
        name: value.levels[0] if isinstance(value, Line) else value.over(1)[0] if is_schedule(value) else value
        for name, value in values.items()
    }


def sized(values: Values, days: int) -> dict[str, Value]:
    """Cut or extend every daily series to `days` values, so that its length is no reason to compile."""
    return {
        name: type(value)(levels_by_day(value, days)) if isinstance(value, Daily) else value
        for name, value in values.items()
    }
