"""Delay equations as arrays, stepped from day to day."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Float, Int

from epijax._arrays import Array, Numeric, Tree
from epijax.execute.layout.lanes import as_subroutine
from epijax.solve.stepping.history import LagReader

_MOST_KEPT = 200  # states. With more, a gradient works each day's stages out again and does not store them
# Of the time, the states, the named values and the lagged values, each of them one number or an array by group.
Field = Callable[[Numeric, Sequence[jax.Array], Mapping[str, Numeric], Sequence[jax.Array]], tuple[jax.Array, ...]]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class System:
    """Whatever has a last axis of lanes differs between them. The rest is worked out once for all."""

    slopes: Field = field(metadata={"static": True})
    days: int = field(metadata={"static": True})
    fixed_steps: int | None = field(metadata={"static": True})  # a day
    steps: Int[Array, ""] | None  # if they are not fixed
    last_day: Int[Array, ""] | None
    start: tuple[Float[jax.Array, "..."], ...]
    constant: dict[str, Float[jax.Array, "..."]]
    # A schedule is a value for each day, or one of a few levels that each day picks, or the sum of both.
    daily: dict[str, Float[Array, "day ..."]]
    levels: dict[str, Float[jax.Array, "level ..."]]
    picks: dict[str, Int[Array, " day"]]
    readers: tuple[LagReader, ...]
    has_groups: bool = field(default=False, metadata={"static": True})  # and then no lanes
    has_roots: bool = field(default=False, metadata={"static": True})  # of states, which may then reach 0

    def values_on(self, daily: Mapping[str, jax.Array], picks: Mapping[str, jax.Array]) -> dict[str, jax.Array]:
        """Given one day's entries of `daily` and `picks`."""
        values = {**self.constant, **daily}
        for name, pick in picks.items():
            level = lax.dynamic_index_in_dim(self.levels[name], pick, keepdims=False, allow_negative_indices=False)
            values[name] = level + daily[name] if name in daily else level
        return values


class Path(NamedTuple):
    states: tuple[Float[jax.Array, "day ..."], ...]
    lagged: tuple[Float[jax.Array, "day ..."], ...]


StepLoop = Callable[[System], Path]


def step_loop(system: System) -> Path:
    """On days 0 to `system.days`. It can be differentiated and mapped like any JAX function."""
    import diffrax  # only to trace: a cached program does without

    from epijax.solve.stepping.delay_solver import DelayRK4

    steps, last_day = system.fixed_steps or system.steps, system.last_day
    assert steps is not None
    solver, slopes = (
        DelayRK4(system.readers, 1.0 / steps),
        as_subroutine(system.slopes if system.has_groups else _in_each_lane(system.slopes)),
    )
    term = diffrax.ODETerm(lambda t, y, args: slopes(t, y, *args))

    def one_day(carry: Tree, today: Tree) -> tuple[Tree, Path]:
        day, daily, picks = today
        values = system.values_on(daily, picks)
        day, at_dawn = day if last_day is None else jnp.minimum(day, last_day), carry

        def one_step(index: jax.Array, carry: Tree) -> Tree:
            t, (y, histories) = day + index * solver.step_size, carry
            y, _, _, histories, _ = solver.step(term, t, t + solver.step_size, y, values, histories, False)
            return y, histories

        if last_day is None:
            carry = lax.fori_loop(0, steps, one_step, carry)
        elif system.fixed_steps:  # reverse mode needs a fixed count, so the steps are taken and dropped
            y, histories = lax.fori_loop(0, steps, one_step, carry)
            carry = tuple(jnp.where(day < last_day, *pair) for pair in zip(y, carry[0], strict=True)), histories
        else:
            carry = lax.fori_loop(0, jnp.where(day < last_day, steps, 0), one_step, carry)
        return carry, Path(at_dawn[0], tuple(history.due[0] for history in at_dawn[1]))

    first = (system.start, solver.init(term, 0.0, solver.step_size, system.start, None))
    is_large = sum(state.size for state in system.start) * system.has_groups > _MOST_KEPT
    # One day too many is cheaper than copying every series to put day 0 before it.
    return lax.scan(
        jax.checkpoint(one_day, prevent_cse=False) if is_large else one_day,
        first,
        (jnp.arange(system.days + 1.0), system.daily, system.picks),
    )[1]


def _in_each_lane(slopes: Field) -> Field:
    def mapped(*arguments: Tree) -> tuple[jax.Array, ...]:
        axes = jax.tree.map(lambda leaf: 0 if jnp.ndim(leaf) else None, arguments)
        return (jax.vmap(slopes, axes, axes[1]) if jax.tree.leaves(axes) else slopes)(*arguments)

    return mapped
