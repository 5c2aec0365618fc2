"""Delay equations as arrays, and what a solver must offer to advance them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
from jax import lax
from jaxtyping import Float, Int

from epijax._arrays import Array, Numeric, Tree, Whole
from epijax.solve.stepping.history import History, LagReader

State = tuple[jax.Array, ...]  # an array for each component, so that a CPU keeps them in registers
Histories = tuple[History, ...]  # one for each lag
# Of the time, the states, the named values and the lagged values, each of them one number or an array by group.
Field = Callable[[Numeric, Sequence[jax.Array], Mapping[str, Numeric], Sequence[jax.Array]], State]


class Stepper(NamedTuple):
    """A solver that is ready for one system. `step` takes the time, the state, the day's values and the histories."""

    steps: Whole  # a day
    step: Callable[[Numeric, State, Mapping[str, jax.Array], Histories], tuple[State, Histories]]
    past: Tree = None  # at the start, if it keeps that in a form of its own, which has `due` as a history does


Solver = Callable[["System"], Stepper]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class System:
    """Everything that a step loop needs to solve the equations.

    Whatever has a last axis of lanes differs between them. The rest is worked out once for all.
    """

    slopes: Field = field(metadata={"static": True})
    solver: Solver = field(metadata={"static": True})
    days: int = field(metadata={"static": True})
    fixed_steps: int | None = field(metadata={"static": True})  # reverse mode needs them known when it is compiled
    traced_steps: Int[Array, ""]
    last_day: Int[Array, ""] | None
    start: tuple[Float[jax.Array, "..."], ...]
    constant: dict[str, Float[jax.Array, "..."]]
    # A schedule is a value for each day, or one of a few levels that each day picks, or the sum of both.
    daily: dict[str, Float[Array, "day ..."]]
    levels: dict[str, Float[jax.Array, "level ..."]]
    picks: dict[str, Int[Array, " day"]]
    readers: tuple[LagReader, ...]
    has_arrays: bool = field(default=False, metadata={"static": True})  # of its own, and then no lanes
    has_roots: bool = field(default=False, metadata={"static": True})  # of states, which may then reach 0
    is_cut: bool = field(default=False, metadata={"static": True})  # at events, which are looked for at every step

    @property
    def steps(self) -> Whole:
        """The steps a day."""
        return self.fixed_steps or self.traced_steps

    def first_values(self) -> dict[str, jax.Array]:
        return self.values_on(*jax.tree.map(lambda rows: rows[0], (self.daily, self.picks)))

    def values_on(self, daily: Mapping[str, jax.Array], picks: Mapping[str, jax.Array]) -> dict[str, jax.Array]:
        """Return every named value, given one day's entries of `daily` and `picks`."""
        values = {**self.constant, **daily}
        for name, pick in picks.items():
            level = lax.dynamic_index_in_dim(self.levels[name], pick, keepdims=False, allow_negative_indices=False)
            values[name] = level + daily[name] if name in daily else level
        return values


class Path(NamedTuple):
    states: tuple[Float[jax.Array, "day ..."], ...]
    lagged: tuple[Float[jax.Array, "day ..."], ...]


StepLoop = Callable[[System], Path]
