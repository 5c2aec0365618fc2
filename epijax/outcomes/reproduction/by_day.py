"""Each day's shares of Rt in many draws, where the infected have so many groups that they cost far more than a solve.

The first few sets are worked out on every day. They show on which days the others must be, for the rest to follow.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from epijax._arrays import Array, Whole
from epijax.execute.compiling.programs import compiled
from epijax.execute.layout import batching
from epijax.model.equations import Equations
from epijax.model.parameters.schedule import Values, is_schedule, over
from epijax.model.transmission.contagion import Contagion, find_contagion
from epijax.model.transmission.disease_free import all_susceptible
from epijax.outcomes.reproduction.arnoldi import is_large
from epijax.outcomes.reproduction.next_generation import Linearised, valid_or_nan, with_stacks
from epijax.solve.by_group import with_axes
from epijax.solve.integrate import integrate
from epijax.solve.projection import ParameterSets, Projection

_MANY_CELLS = 25  # infected ones
_PILOTS = 4  # draws
_AFFORDABLE = 20_000  # days of all sets together, which take a second or two
_WIDEST = 16  # days between two that are worked out
_TOLERANCE = 1e-3  # of Rt, on the days between


class ExactOn(NamedTuple):
    """The day on which a costly Rt has to be exact. On the others it is interpolated, or left out."""

    day: int
    is_only_day: bool = False


def is_costly(equations: Equations, contagion: Contagion) -> bool:
    """Say whether Rt is better worked out apart from the solves. An accelerator takes all days at once."""
    is_many = equations.groups is not None and len(equations.cells(contagion.infected)) >= _MANY_CELLS
    return is_many and batching.on_cpu() and not is_large(equations, contagion)


def with_day_of_r0(
    equations: Equations, contagion: Contagion, values: Values, known: Values, daily: Values
) -> tuple[Values, Values]:
    """Return what is constant and what is daily among groups. R0's state comes first, as if it were a day."""
    constant = with_stacks(equations, {name: value for name, value in known.items() if name not in daily})
    first = all_susceptible(equations, contagion, values)
    return constant, {
        name: jnp.concatenate([jnp.asarray(first[name])[None], jnp.asarray(daily[name])]) for name in daily
    }


def shares_by_day(
    projection: Projection, sets: ParameterSets, days: int, exact: ExactOn | None
) -> Iterator[Float[np.ndarray, "1+day cell"]]:
    """Yield each set's shares of R0, and then of Rt on each day. With no `exact`, every day is worked out."""

    def on(moments: np.ndarray, row: int) -> np.ndarray:
        padded = np.pad(moments, (0, projection.grid.days + 2 - len(moments))).astype(np.int32)
        return np.asarray(_shares_on(projection, sets.rows(row), padded, np.int32(len(moments))))[: len(moments)]

    def of_each(work: Callable[[int], np.ndarray], first: int, end: int) -> Iterator[np.ndarray]:
        return batching.in_parallel(work, range(first, end))

    every = partial(on, np.arange(days + 2))
    is_cheap = sets.size * days <= _AFFORDABLE or sets.size <= 1 + _PILOTS
    if exact is None or (is_cheap and not exact.is_only_day):
        yield from of_each(every, 0, sets.size)
        return
    kept = np.unique([0, 1, 1 + min(exact.day, days)])  # R0, day 0 and the exact day
    if exact.is_only_day:
        yield from of_each(lambda row: _nan_between(on(kept, row), kept, days + 2), 0, sets.size)
        return
    yield from (pilots := list(of_each(every, 0, 1 + _PILOTS)))
    best, *others = (shares.sum(axis=1) for shares in pilots)
    knots = knots_for(best, np.array(others), kept.tolist())
    yield from of_each(lambda row: _between(on(knots, row), knots, best), 1 + _PILOTS, sets.size)


def knots_for(
    best: Float[np.ndarray, " day"], others: Float[np.ndarray, "draw day"], kept: Sequence[int]
) -> Int[np.ndarray, " knot"]:
    """Return days between which the others' differences from the best are straight, to within the tolerance."""
    day, differences = np.arange(len(best)), np.nan_to_num(others - best)
    knots = np.unique([*kept, *day[::_WIDEST], day[-1], *day[~np.isfinite(best)]])
    while True:
        errors = np.abs([np.interp(day, knots, row[knots]) - row for row in differences]).max(axis=0)
        ends = np.unique(np.searchsorted(knots, day[errors > _TOLERANCE * np.abs(best)]))
        if not ends.size:
            return knots
        knots = np.union1d(knots, (knots[ends - 1] + knots[ends]) // 2)


def _nan_between(
    shares: Float[np.ndarray, "knot cell"], knots: Int[np.ndarray, " knot"], days: int
) -> Float[np.ndarray, "day cell"]:
    filled = np.full((days, shares.shape[1]), np.nan)
    filled[knots] = shares
    return filled


def _between(
    shares: Float[np.ndarray, "knot cell"], knots: Int[np.ndarray, " knot"], best: Float[np.ndarray, " day"]
) -> Float[np.ndarray, "day cell"]:
    day, totals = np.arange(len(best)), shares.sum(axis=1)
    total = np.maximum(best + np.interp(day, knots, totals - best[knots]), 0)
    parts = np.divide(shares.T, totals, out=np.zeros_like(shares.T), where=totals != 0)
    filled = np.column_stack([total * np.interp(day, knots, part) for part in parts])
    filled[knots] = shares
    return filled


@compiled()
def _shares_on(
    projection: Projection, one: ParameterSets, moments: Int[Array, " moment"], count: Whole
) -> Float[jax.Array, "moment cell"]:
    """Solve for one set, and return its shares at the first `count` moments: 0 for R0, or a day plus 1."""
    equations, grid, values = projection.equations, projection.grid, one.values(projection.space, projection.values)
    contagion, keys = find_contagion(equations), with_axes(equations, [*equations.state, "t"])
    series = integrate(equations, values, grid, list(keys.values()), projection.steps, projection.last_day)
    known = over(values, grid.days + 1) | {name: series[key] for name, key in keys.items()}
    daily: Values = {name: value for name, value in known.items() if name in keys or is_schedule(values[name])}
    constant, daily = with_day_of_r0(equations, contagion, values, known, daily)

    def fill(index: jax.Array, table: jax.Array) -> jax.Array:
        state = {name: jnp.asarray(rows)[moments[index]] for name, rows in daily.items()}
        shares = valid_or_nan(Linearised(equations, contagion, {**constant, **state}).shares())
        return jax.lax.dynamic_update_index_in_dim(table, shares, index, 0)

    empty = jnp.zeros((len(moments), len(equations.cells(contagion.infected))))
    return jax.lax.fori_loop(0, count, fill, empty)
