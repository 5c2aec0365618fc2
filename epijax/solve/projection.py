"""One model solved for many sets of values and changes, under `vmap`, a chunk at a time."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from epijax._arrays import Array, Tree, Whole
from epijax.execute.compiling.programs import compiled
from epijax.execute.layout import batching
from epijax.model.adjusted import adjustable, adjusted
from epijax.model.equations import Equations
from epijax.model.model import Model, equations_of, numbers_of, values_of
from epijax.model.parameters.schedule import Daily, Value, Values, sized
from epijax.model.parameters.space import Space, space_of
from epijax.solve.accuracy import MOST_STEPS, refine
from epijax.solve.by_group import cells_of, stacked
from epijax.solve.integrate import TimeGrid, integrate
from epijax.solve.lags import longest_lags
from epijax.solve.stepping.lanes import many_values
from epijax.solve.stepping.loop import step_loop
from epijax.solve.stepping.system import StepLoop
from epijax.solve.stochastic.process import RUNS_AT_ONCE

CPU_ROWS = 32
_ACCELERATOR_FACTOR = 128
_USUAL_STEPS = 4
_MOST_STATES = 512  # in one call, among groups
NO_CHANGE = np.zeros((1, 2, 0))
Integrator = Callable[[Equations, Values, TimeGrid, Sequence[str], Whole, Whole | None, StepLoop], dict[str, jax.Array]]


class ParameterSets(NamedTuple):
    numbers: Float[np.ndarray, "*set parameter"]  # of the free parameters
    given: dict[str, np.ndarray]  # other parameters that differ: for each set a number, or one a day

    @property
    def size(self) -> int:
        return len(self.numbers)

    def rows(self, rows: int | slice | np.ndarray) -> "ParameterSets":
        return ParameterSets(self.numbers[rows], {name: values[rows] for name, values in self.given.items()})

    def until(self, days: int) -> "ParameterSets":
        """Return the sets with each daily series cut or extended to that last day. Its last value holds on."""
        day = np.arange(days + 1)
        daily = {name: rows.take(day, axis=1, mode="clip") for name, rows in self.given.items() if rows.ndim > 1}
        return self._replace(given=self.given | daily)

    def values(self, space: Space, declared: Values) -> dict[str, Value]:
        """Return the values of one set, with the `declared` ones for the rest."""
        kinds = {name: type(value) for name, value in declared.items() if isinstance(value, Daily)}
        given = {name: kinds.get(name, Daily)(value) if value.ndim else value for name, value in self.given.items()}
        return space.values(self.numbers, declared) | given


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Projection:
    equations: Equations = field(metadata={"static": True})
    grid: TimeGrid = field(metadata={"static": True})
    names: tuple[str, ...] = field(metadata={"static": True})  # of what may be changed
    wanted: tuple[str, ...] = field(metadata={"static": True})
    integrate: Integrator = field(metadata={"static": True})
    space: Space
    values: Values
    steps: np.int32
    last_day: np.int32 | None  # if the grid is padded beyond it

    def solve(
        self, one: ParameterSets, change: Float[Array, "2 name *day"], layout: StepLoop
    ) -> Float[jax.Array, "wanted day"]:
        """Solve for one set, given each name's scale and shift for all time or for each day."""
        wrap = Daily if change.ndim == 3 else jnp.asarray
        changes = {name: (wrap(change[0, i]), wrap(change[1, i])) for i, name in enumerate(self.names)}
        values = adjusted(one.values(self.space, self.values), changes)
        series = self.integrate(self.equations, values, self.grid, self.wanted, self.steps, self.last_day, layout)
        return stacked(series, self.wanted)

    def at_steps(self, steps: int) -> "Projection":
        grid = self.grid if steps <= self.grid.most_steps else replace(self.grid, most_steps=MOST_STEPS)
        return replace(self, grid=grid, steps=np.int32(steps))


def projection_of(
    model: Model,
    wanted: Sequence[str],
    days: int,
    names: Sequence[str] = (),
    *,
    last_day: int | None = None,
    lag_factor: float = 1.0,
    most_steps: int = _USUAL_STEPS,
) -> Projection:
    grid = TimeGrid(days, tuple(float(math.ceil(lag_factor * lag)) for lag in longest_lags(model)), most_steps)
    return Projection(
        adjustable(equations_of(model), names) if names else equations_of(model),
        grid,
        tuple(names),
        tuple(wanted),
        integrate,
        space_of(numbers_of(model)),
        sized(values_of(model), days + 1),
        np.int32(1),
        None if last_day is None else np.int32(last_day),
    )


@compiled()
def solve_rows(projection: Projection, sets: ParameterSets, changes: Array) -> jax.Array:
    if sets.size == 1:  # which compiles sooner without lanes
        return projection.solve(sets.rows(0), changes[0], step_loop)[None]
    return jax.vmap(partial(projection.solve, layout=many_values))(sets, changes)


@compiled(static=1)
def solve_cells(names: tuple[str, ...], projection: Projection, one: ParameterSets) -> dict[str, jax.Array]:
    """Return the named series with their axes of groups, for one set and no change."""
    values, wanted = one.values(projection.space, projection.values), list(map(cells_of, names))
    series = integrate(projection.equations, values, projection.grid, wanted, projection.steps, projection.last_day)
    return {name: series[cells_of(name)] for name in names}


def rows_at_once(projection: Projection, width: int = CPU_ROWS) -> int:
    """Return how many rows one call solves side by side."""
    states = len(projection.equations.cells(projection.equations.compartments))
    width = RUNS_AT_ONCE if projection.grid.transitions and projection.grid.transitions.by_chance else width
    width = min(width, max(1, _MOST_STATES // states)) if projection.equations.groups else width
    return width if batching.on_cpu() or width == 1 else width * _ACCELERATOR_FACTOR


def projected(
    projection: Projection,
    sets: ParameterSets,
    changes: Float[np.ndarray, "change 2 name *day"] = NO_CHANGE,
    reduce: Callable[[Float[np.ndarray, "row wanted day"]], Tree] = np.asarray,
    width: int = CPU_ROWS,
) -> Iterator[Tree]:
    """Solve every change with every set, the sets varying fastest. Only what `reduce` keeps stays in memory."""
    count, size = len(changes) * sets.size, rows_at_once(projection, width)
    program = partial(solve_rows, batching.kept_on_device(projection))
    sets = sets.until(projection.grid.days)

    def run(first: int) -> Tree:
        change, row = np.divmod(np.minimum(np.arange(first, first + size), count - 1), sets.size)
        return reduce(np.asarray(program(sets.rows(row), changes[change]))[: count - first])

    return batching.in_parallel(run, range(0, count, size))


def accurate(
    projection: Projection, sets: ParameterSets, changes: np.ndarray, tolerance: float
) -> tuple[Projection, float]:
    """Return the projection of differential equations at the step that these rows need, and its error."""
    _, steps, error = refine(
        lambda steps: batching.joined(projected(projection.at_steps(steps), sets, changes)), np.asarray, tolerance
    )
    return projection.at_steps(steps), error
