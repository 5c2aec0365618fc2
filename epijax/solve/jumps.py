"""When pulses fall due, and how many people they then move."""

from collections.abc import Iterable, Mapping
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from epijax._arrays import Numeric
from epijax.model.equations import Equations, Pulse, Scope, Transfer
from epijax.model.expressions.evaluation import Operand
from epijax.model.expressions.formula import TOTAL
from epijax.solve.stepping.crossings import rounding_at, with_value


def times_on(pulse: Pulse, scope: Scope, day: Numeric) -> list[Float[jax.Array, "..."]]:
    """Return, for each of a pulse's timings, its first time from the whole `day` on. One that is over gives infinity.

    Times that are under a day apart each have an entry of their own.
    """
    found = []
    for timing in pulse.timings:
        first = jnp.asarray(scope[timing.first], float)
        for later in _a_day_apart(timing.later, pulse.cycle):
            times = _snapped(first + later.reshape(-1, *[1] * first.ndim))
            if pulse.cycle:
                times = _snapped(times + pulse.cycle * jnp.maximum(jnp.floor((day - times) / pulse.cycle), 0))
                times = jnp.where(times < day, _snapped(times + pulse.cycle), times)
            found.append(jnp.where(times < day, jnp.inf, times).min(axis=0))
    return found


def _a_day_apart(days: Iterable[float], cycle: float | None) -> list[np.ndarray]:
    """Share days among as few sets as it takes for no two in a set to fall on one day."""

    def gap(one: float, other: float) -> float:
        return min((one - other) % cycle, (other - one) % cycle) if cycle else abs(one - other)

    sets: list[list[float]] = []
    for day in sorted(days):
        if (room := next((each for each in sets if all(gap(day, other) >= 1 for other in each)), None)) is None:
            sets.append(room := [])
        room.append(day)
    return list(map(np.array, sets))


def _snapped(times: jax.Array) -> jax.Array:
    """Round what is nearly whole. A time that was converted from years must not slip into the day before."""
    whole = jnp.round(times)
    return with_value(times, jnp.where(jnp.abs(whole - times) < rounding_at(times), whole, times))


def taken_from(source: str, moves: Iterable[Transfer], people: Mapping[str, Operand], scope: Scope) -> Operand:
    """Return what these moves of so many `people` take from each group of one compartment."""
    return sum(move.at_end(-1, people[move.name], scope) for move in moves if move.source == source)


def at_source(equations: Equations, move: Transfer, values: jax.Array, scope: Scope) -> jax.Array:
    """Return, for each group of a move, which of the `values` belongs to the group that it takes people from."""
    if not equations.groups:
        return values
    taken, pull_back = jax.vjp(partial(move.at_end, -1, scope=scope), jnp.zeros(equations.shape_of(move.name)))
    return pull_back(jnp.broadcast_to(values, taken.shape).astype(taken.dtype))[0]


def share_met(asked: Operand, held: Operand) -> jax.Array:
    """Return the share of what is `asked` for that can be taken from what is `held`."""
    is_short = asked > (held := jnp.where(held < 0, 0.0, held))
    return jnp.where(is_short, held / jnp.where(is_short, asked, 1.0), 1.0)


def moved_by(equations: Equations, scope: Scope, due: Mapping[str, Operand]) -> dict[str, jax.Array]:
    """Return the people in each move that is `due`, given as how often it is in each group, from the state before.

    Moves that ask for more than their source holds are cut in proportion.
    """
    moves = [equations.moves[name] for name in due]
    asked = {name: jnp.where((due[name] > 0) & ~jnp.less(scope[name], 0), due[name] * scope[name], 0.0) for name in due}
    sources = dict.fromkeys(move.source for move in moves if move.source)
    shares = {source: share_met(taken_from(source, moves, asked, scope), scope[source]) for source in sources}
    return {
        move.name: asked[move.name] * (at_source(equations, move, shares[move.source], scope) if move.source else 1)
        for move in moves
    }


def changes_by(moves: Iterable[Transfer], people: Mapping[str, Operand], scope: Scope) -> dict[str, Operand]:
    """Return what moves of so many `people` add to each compartment and running total that they touch."""
    changes: dict[str, Operand] = {}
    for move in moves:
        changes[TOTAL + move.name] = people[move.name]
        for sign, end in ((-1, move.source), (1, move.target)):
            if end:
                changes[end] = changes.get(end, 0.0) + sign * move.at_end(sign, people[move.name], scope)
    return changes
