"""Everything that a model says about each day, for one set of values or for many."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from epijax.analysis.conventions import changing_names
from epijax.analysis.threshold import why_withheld
from epijax.infer.space import Space, space_of
from epijax.model.contagion import contagion_of
from epijax.model.equations import Equations
from epijax.model.model import Model, equations_of, numbers_of, parameter_names, series_names, values_of
from epijax.model.next_generation import Linearised, basic_shares, sound
from epijax.model.schedule import Daily, Values, on_day, over, sized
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
    withheld: str | None  # why there is no R0, and no Rt among the series
    first: Values  # the first row's parameters, and as daily series its compartments and totals

    def state_on(self, day: int) -> dict[str, float]:
        return on_day(self.first, day) | {"t": float(day)}


def schedules_of(model: Model) -> list[str]:
    """The parameters that change in time."""
    equations, changing = equations_of(model), changing_names(model)
    states = equations.moving - {"t"}
    reads = {name: equations.reads([name]) for name in parameter_names(model)}
    return [name for name in reads if reads[name] & changing and not reads[name] & states]


def _state_of(equations: Equations) -> tuple[str, ...]:
    read = equations.reads((flow.name for flow in equations.flows), lagged=True)
    return (*equations.compartments, *(name for name in equations.totals if name in read))


def series_with_rt(
    equations: Equations, values: Values, grid: Grid, wanted: Sequence[str], steps: Any, last_day: Any = None
) -> dict[str, jax.Array]:
    """`wanted`, with Rt and each infectious compartment's share of it where the model has contagion."""
    contagion = contagion_of(equations)
    if contagion is None:
        return integrate(equations, values, grid, wanted, steps, last_day)
    state = [*_state_of(equations), "t"]
    series = integrate(equations, values, grid, [*wanted, *state], steps, last_day)
    known = over(values, grid.days + 1) | {name: series[name] for name in state}
    daily = {name: value for name, value in known.items() if jnp.ndim(value)}
    parts = jax.vmap(lambda day: sound(Linearised(equations, contagion, known | day).shares()))(daily)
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
        contagion = contagion_of(equations)
        return series, sound(basic_shares(equations, contagion, values)).sum() if contagion else jnp.asarray(jnp.nan)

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
    totals = [name for name in _state_of(equations) if name not in checked]
    wanted = (*checked, *schedules_of(model), *totals)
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
    series, r0 = solve(numbers, steps) if len(numbers) > 1 else solved
    values = space.values(numbers[0], values_of(model))
    if withheld := why_withheld(equations, on_day(values, 0)):
        series, r0 = {name: series[name] for name in wanted}, np.full_like(r0, np.nan)
    first = (
        values | dict.fromkeys(equations.totals, 0.0) | {name: Daily(series[name][0]) for name in _state_of(equations)}
    )
    return Trajectories(
        {name: series[name] for name in series if name not in totals}, r0, steps, error, withheld, first
    )


def first_row(series: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: rows[0] for name, rows in series.items()}
