"""Everything that a model says about each day, for one set of values or for many."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from epijax.infer.space import Space, space_of
from epijax.model.equations import Equations
from epijax.model.model import Model, equations_of, numbers_of, parameter_names, series_names, values_of
from epijax.model.next_generation import basic_reproduction_number, contagion_of, disease_free, shares
from epijax.model.schedule import Values, is_schedule, over, sized
from epijax.solve import batching
from epijax.solve.accuracy import MOST_STEPS, refine
from epijax.solve.integrate import Grid, integrate, padded_days
from epijax.solve.lags import longest_lags

RT = "rt"
_CPU_ROWS = 4
_ACCELERATOR_ROWS = 256


@dataclass(frozen=True)
class Trajectories:
    series: dict[str, np.ndarray]  # [row, day]
    r0: np.ndarray  # [row]
    steps: int
    error: float  # of the first row


def schedules_of(model: Model) -> list[str]:
    """The parameters that change in time."""
    equations = equations_of(model)
    changing = {"t", *(name for name, value in values_of(model).items() if is_schedule(value))}
    states = equations.moving - {"t"}
    reads = {name: equations.reads([name]) for name in parameter_names(model)}
    return [name for name in reads if reads[name] & changing and not reads[name] & states]


def series_with_rt(
    equations: Equations, values: Values, grid: Grid, wanted: Sequence[str], steps: Any, last_day: Any = None
) -> dict[str, jax.Array]:
    """`wanted`, with Rt and each infectious compartment's share of it where the model has contagion."""
    contagion = contagion_of(equations)
    if contagion is None:
        return integrate(equations, values, grid, wanted, steps, last_day)
    read = equations.reads(flow.name for flow in equations.flows)
    state = [*equations.compartments, *(name for name in equations.totals if name in read), "t"]
    series = integrate(equations, values, grid, [*wanted, *state], steps, last_day)
    known = over(values, grid.days + 1) | {name: series[name] for name in state}
    daily = {name: value for name, value in known.items() if jnp.ndim(value)}
    parts = jax.vmap(lambda day: shares(equations, contagion, disease_free(equations, contagion, known | day)))(daily)
    by_compartment = {f"{RT}_{name}": parts[:, contagion.infected.index(name)] for name in contagion.infectious}
    return {name: series[name] for name in wanted} | {RT: parts.sum(axis=1)} | by_compartment


@partial(jax.jit, static_argnames=("equations", "grid", "wanted"))
def _solve_rows(
    equations: Equations, grid: Grid, wanted: tuple[str, ...], space: Space, declared: Values, rows: Any
) -> tuple[dict[str, jax.Array], jax.Array]:
    def solve(row: tuple[jax.Array, jax.Array, jax.Array]) -> tuple[dict[str, jax.Array], jax.Array]:
        numbers, steps, last_day = row
        values = space.values(numbers, declared)
        series = series_with_rt(equations, values, grid, wanted, steps, last_day)
        return series, basic_reproduction_number(equations, values)

    return batching.each(solve, rows)


def trajectories(
    model: Model, days: int, tolerance: float, numbers: np.ndarray | None = None, least_steps: int = 1, room: int = 0
) -> Trajectories:
    """Solve at each row of the free parameters' `numbers`, with the step that the first row needs.

    Calls with the same `room`, in days, share a program.
    """
    equations = equations_of(model)
    space, declared = space_of(numbers_of(model))
    numbers = declared[None] if numbers is None else numbers
    checked = series_names(model)
    wanted = (*checked, *schedules_of(model))
    grid = Grid(padded_days(max(days, room)), longest_lags(model), MOST_STEPS)
    program = partial(_solve_rows, equations, grid, wanted, space, sized(values_of(model), grid.days + 1))

    def solve(rows: np.ndarray, steps: int) -> tuple[dict[str, np.ndarray], np.ndarray]:
        columns = (rows, np.full(len(rows), steps, np.int32), np.full(len(rows), days, np.int32))
        size = 1 if len(numbers) == 1 else _CPU_ROWS if batching.on_cpu() else _ACCELERATOR_ROWS
        series, r0 = batching.joined(batching.in_chunks(program, columns, size))
        return {name: series[name][:, : days + 1] for name in (*wanted, *sorted(set(series) - set(wanted)))}, r0

    solved, steps, error = refine(
        lambda steps: solve(numbers[:1], steps),
        lambda solved: np.stack([solved[0][name] for name in checked]),
        tolerance,
        least_steps,
    )
    return Trajectories(*(solve(numbers, steps) if len(numbers) > 1 else solved), steps, error)


def first_row(series: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: rows[0] for name, rows in series.items()}
