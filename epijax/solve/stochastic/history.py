"""A run's own past, as its lags read it.

Time is counted in steps from day 0, and a knot is a whole number of them. A ring has a row for each recent knot.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Float

from epijax._arrays import Array, Numeric, Whole
from epijax.model.delays.waits import queues_of
from epijax.model.equations import Equations, Scope
from epijax.model.expressions.evaluation import Operand
from epijax.model.transitions import Room

Ring = Float[jax.Array, "knot ..."]
Rings = dict[str, Ring]
RING = "ring of "  # no name in a model has spaces
NEARLY = 1e-9  # steps


def row_at(ring: Ring, knot: Whole) -> jax.Array:
    """Return a knot's row. Each group may have a knot of its own."""
    if not jnp.ndim(knot):
        return lax.dynamic_index_in_dim(ring, knot % len(ring), keepdims=False)
    return jnp.take_along_axis(ring, jnp.broadcast_to(knot % len(ring), ring.shape[1:])[None], 0)[0]


def with_row(ring: Ring, knot: Whole, row: Operand) -> Ring:
    row = jnp.broadcast_to(jnp.asarray(row, float), ring.shape[1:])
    if not jnp.ndim(knot):
        return lax.dynamic_update_index_in_dim(ring, row, knot % len(ring), 0)
    return jnp.put_along_axis(ring, jnp.broadcast_to(knot % len(ring), row.shape)[None], row[None], 0, inplace=False)


def without_rings(state: Mapping[str, jax.Array]) -> dict[str, jax.Array]:
    return {name: value for name, value in state.items() if not name.startswith(RING)}


def knots_in(ring: Ring, newest: Whole) -> jax.Array:
    """Return the knot that each row holds, in a shape that broadcasts over the groups."""
    return jnp.reshape(newest - (newest - jnp.arange(len(ring))) % len(ring), (-1, *[1] * (ring.ndim - 1)))


def unrolled(ring: Ring, newest: Whole, days: int, steps: int) -> Float[jax.Array, "day step ..."]:
    """Return a ring's rows by day and step, with 0 for the knots that it does not hold."""
    knots = jnp.arange(days * steps).reshape(days, steps)
    is_held = (knots <= newest) & (knots > newest - len(ring))
    return jnp.where(is_held.reshape(days, steps, *[1] * (ring.ndim - 1)), ring[knots % len(ring)], 0)


def between_rows(rows: Float[jax.Array, "row ..."], places: jax.Array) -> jax.Array:
    """Interpolate the rows at `places`, which are in the shape that `knots_in` gives."""
    below = jnp.floor(places).astype(int)
    first, second = (rows.at[at.ravel().clip(0, len(rows) - 1)].get() for at in (below, below + 1))
    return first + (places - below) * (second - first)


@dataclass(frozen=True)
class RunHistory:
    """What each lagged name was at the knots, joined by straight lines. It is made in compiled code."""

    equations: Equations
    room: Room
    start: Scope  # of day 0
    steps: Whole

    def days_of(self, name: str) -> jax.Array:
        return jnp.asarray(dict(self.equations.lags)[name].delay(self.start.detached()), float)

    def is_within_reach(self, name: str) -> jax.Array:
        return ((self.days_of(name) >= 0) & (self.days_of(name) <= self._longest(name))).all()

    def empty_ring(self, name: str, of: str) -> Ring:
        """Return a ring that is long enough for a lagged name, with the groups of `of`."""
        days = int(min(self._longest(name), self.room.days + 1))
        return jnp.zeros((max(days, 1) * self.room.steps + 2, *self.equations.shape_of(of)))

    def empty(self) -> Rings:
        return {RING + name: self.empty_ring(name, name) for name, _ in self.equations.lags}

    def recorded(self, state: Mapping[str, jax.Array], scope: Scope, knot: Whole, is_due: Array | bool = True) -> Rings:
        rings = ((RING + name, state[RING + name], scope[lag.of]) for name, lag in self.equations.lags)
        return {name: with_row(ring, knot, jnp.where(is_due, now, row_at(ring, knot))) for name, ring, now in rings}

    def read(self, state: Mapping[str, jax.Array], now: Numeric, newest: Whole) -> dict[str, jax.Array]:
        """Return the lagged names at the time `now`. Before day 0, a compartment stood as this run began."""
        found = {}
        for name, lag in self.equations.lags:
            ring, then = state[RING + name], now - self.days_of(name) * self.steps
            place = jnp.clip(then, 0, jnp.maximum(newest, 0))
            first, second = (row_at(ring, jnp.floor(place).astype(int) + later) for later in (0, 1))
            found[name] = first + (place - jnp.floor(place)) * (second - first)
            if lag.of in self.equations.transfers:
                found[name] = jnp.where((then < -NEARLY) | (newest < 0), self.rate_before(name), found[name])
        return found

    def rate_before(self, name: str) -> Numeric:
        """Return a lagged flow before day 0. Those waiting on that day came evenly, and any other flow was steady."""
        start = self.start.detached()
        if (people := self.waiting(name, start)) is None:
            return start[name]
        return people / jnp.maximum(self.days_of(name), 1 / self.steps)

    def waiting(self, name: str, scope: Scope) -> jax.Array | None:
        """Return, in a lagged flow's own groups, the people that it has yet to let go on day 0, if it ends a wait."""
        if (queue := queues_of(self.equations).get(name)) is None:
            return None
        people = jnp.asarray(sum(scope[compartment] for compartment in queue.compartments), float) / queue.flows
        inflow, own = (
            self.equations.transfers[dict(self.equations.lags)[name].of],
            jnp.zeros(self.equations.shape_of(name)),
        )
        if people.size <= own.size:
            return people + own
        return jax.linear_transpose(lambda each: inflow.at_end(1, each, scope), own)(people)[0]  # it enters one group

    def is_yet_to_be_read(self, name: str, state: Mapping[str, jax.Array], now: Whole) -> jax.Array:
        """Say whether anything but 0 lies between a lag's time and the present."""
        knots = knots_in(ring := state[RING + name], now)
        return ((ring > 0) & (knots > now - self.days_of(name) * self.steps - 1 + NEARLY)).any()

    def resumed(self, past: Mapping[str, Float[jax.Array, "day step ..."]], day: Whole) -> Rings:
        """Return the rings on a day, from those that were `unrolled` then, whatever their step was."""
        found = {}
        for name, ring in self.empty().items():
            places = knots_in(ring, day * self.steps) * past[name].shape[1] / jnp.asarray(self.steps, float)
            found[name] = between_rows(past[name].reshape(-1, *ring.shape[1:]), places)
        return found

    def _longest(self, name: str) -> float:
        return self.room.longest_lags[list(dict(self.equations.lags)).index(name)]
