"""One model solved at many parameter values and changes, under `vmap`, a chunk at a time."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from epijax.infer.space import Space, space_of
from epijax.model.adjusted import adjustable, adjusted
from epijax.model.equations import Equations
from epijax.model.model import Model, equations_of, numbers_of, values_of
from epijax.model.schedule import Daily, Values, sized
from epijax.solve import batching
from epijax.solve.accuracy import MOST_STEPS, refine
from epijax.solve.integrate import Grid, integrate
from epijax.solve.lags import longest_lags

_CPU_ROWS, _ACCELERATOR_ROWS = 32, 4096
_USUAL_STEPS = 4


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Sweep:
    equations: Equations = field(metadata={"static": True})
    grid: Grid = field(metadata={"static": True})
    names: tuple[str, ...] = field(metadata={"static": True})  # of what may be changed
    wanted: tuple[str, ...] = field(metadata={"static": True})
    space: Space
    values: Values
    steps: Any

    def solve(self, numbers: jax.Array, change: jax.Array) -> jax.Array:
        """[wanted, day], given the scale and shift [2, name] for all time, or [2, name, day]."""
        wrap: Callable[[Any], Any] = Daily if change.ndim == 3 else jnp.asarray
        changes = {name: (wrap(change[0, i]), wrap(change[1, i])) for i, name in enumerate(self.names)}
        values = adjusted(self.space.values(numbers, self.values), changes)
        series = integrate(self.equations, values, self.grid, self.wanted, self.steps)
        return jnp.stack([series[name] for name in self.wanted])

    def at_steps(self, steps: int) -> "Sweep":
        grid = replace(self.grid, most_steps=_USUAL_STEPS if steps <= _USUAL_STEPS else MOST_STEPS)
        return replace(self, grid=grid, steps=np.int32(steps))


def sweep_of(model: Model, names: Sequence[str], wanted: Sequence[str], days: int, lag_factor: float = 1.0) -> Sweep:
    grid = Grid(days, tuple(float(math.ceil(lag_factor * lag)) for lag in longest_lags(model)), _USUAL_STEPS)
    equations, space = adjustable(equations_of(model), names), space_of(numbers_of(model))[0]
    return Sweep(equations, grid, tuple(names), tuple(wanted), space, sized(values_of(model), days + 1), np.int32(1))


@jax.jit
def solve_rows(sweep: Sweep, rows: tuple[jax.Array, jax.Array]) -> jax.Array:
    return jax.vmap(sweep.solve)(*rows)


def swept(
    sweep: Sweep, numbers: np.ndarray, changes: np.ndarray, reduce: Callable[[np.ndarray], Any] = np.asarray
) -> Iterator[Any]:
    """Every change with every row of `numbers`, the rows varying fastest. Only what `reduce` keeps stays in memory."""
    count, size = len(changes) * len(numbers), _CPU_ROWS if batching.on_cpu() else _ACCELERATOR_ROWS
    program = partial(solve_rows, jax.device_put(sweep) if jax.local_device_count() == 1 else sweep)

    def run(first: int) -> Any:
        change, row = np.divmod(np.minimum(np.arange(first, first + size), count - 1), len(numbers))
        return reduce(np.asarray(program((numbers[row], changes[change])))[: count - first])

    return batching.in_parallel(run, range(0, count, size))


def accurate(sweep: Sweep, numbers: np.ndarray, changes: np.ndarray, tolerance: float) -> tuple[Sweep, float]:
    """The sweep at the step that these rows need, and its error."""
    _, steps, error = refine(
        lambda steps: batching.joined(swept(sweep.at_steps(steps), numbers, changes)), np.asarray, tolerance
    )
    return sweep.at_steps(steps), error
