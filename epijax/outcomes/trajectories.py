"""Everything that a model says about each day, for one set of values or for many."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from epijax._arrays import Whole
from epijax.execute.layout import batching
from epijax.model.equations import Equations
from epijax.model.expressions.evaluation import Operand
from epijax.model.groups.readout import shown_names
from epijax.model.model import Model, equations_of, numbers_of, parameter_names, series_names, values_of
from epijax.model.parameters.schedule import Daily, Values, is_schedule, on_day, over
from epijax.model.parameters.space import declared_numbers
from epijax.model.transmission.contagion import Contagion, contagion_of, find_contagion
from epijax.outcomes.fatality import Following, fatality_ratios
from epijax.outcomes.reproduction.arnoldi import NextGeneration, is_large
from epijax.outcomes.reproduction.by_day import ExactOn, is_costly, shares_by_day, with_day_of_r0
from epijax.outcomes.reproduction.conventions import changing_names
from epijax.outcomes.reproduction.missing_people import why_no_r0
from epijax.outcomes.reproduction.next_generation import Linearised, basic_shares, by_name, valid_or_nan
from epijax.outcomes.reproduction.threshold import why_withheld
from epijax.solve.accuracy import MOST_STEPS
from epijax.solve.by_group import Series, with_axes
from epijax.solve.dynamics import DETERMINISTIC, Dynamics
from epijax.solve.integrate import TimeGrid, integrate, padded_days
from epijax.solve.projection import ParameterSets, Projection, projected, projection_of, solve_cells
from epijax.solve.stepping.system import StepLoop
from epijax.solve.stochastic.runs import without_the_past

RT = "rt"
_R0 = "basic reproduction number"  # no name in a model has spaces
_CPU_ROWS, _DAYS_AT_ONCE = 8, 65


@dataclass(frozen=True)
class Trajectories:
    series: dict[str, Float[np.ndarray, "row day"]]
    r0: Float[np.ndarray, " row"]
    steps: int
    error: float  # of the first row
    withheld: str | None  # why there is no R0, and no Rt among the series
    first: Values  # the first row's parameters, and as daily series its compartments and totals
    no_r0: str | None  # why there is no R0, though there is Rt
    ifr: Float[np.ndarray, " row"] | None
    dynamics: Dynamics

    def cells(self, name: str) -> Float[np.ndarray, "day ..."]:
        """Return a compartment of the first row, with its axes of groups."""
        return np.asarray(self.first[name].levels)

    def state_on(self, day: int) -> dict[str, Operand]:
        return on_day(self.first, day) | {"t": float(day)}


def schedules_of(model: Model) -> list[str]:
    """Name the parameters that change in time. With groups, name each one's parts that have a series."""
    equations, changing = equations_of(model), changing_names(model)
    states = equations.moving - {"t"}
    reads = {name: equations.reads([name]) for name in parameter_names(model)}
    return list(shown_names(equations, [name for name in reads if reads[name] & changing and not reads[name] & states]))


def _walks(grid: TimeGrid) -> list[str]:
    """Name the parameters that are part of a stochastic run's state."""
    return [walk.name for walk in grid.transitions.walks] if grid.transitions else []


def with_reproduction(
    equations: Equations,
    values: Values,
    grid: TimeGrid,
    wanted: Sequence[str],
    steps: Whole,
    last_day: Whole | None,
    layout: StepLoop,
) -> dict[str, jax.Array]:
    """Solve as `integrate` does, where `wanted` may also have R0, Rt and each infectious compartment's share of Rt."""
    contagion = find_contagion(equations)
    state, derived = [*equations.state, *_walks(grid), "t"], {_R0, *rt_names(equations)}
    keys = with_axes(equations, state)
    series = integrate(
        equations, values, grid, [*(n for n in wanted if n not in derived), *keys.values()], steps, last_day, layout
    )
    known: Values = over(values, grid.days + 1) | {name: series[key] for name, key in keys.items()}
    daily: Values = {name: value for name, value in known.items() if name in keys or is_schedule(values[name])}
    if equations.groups:  # R0 comes first, as if it were a day, so that nothing is compiled twice
        known, daily = with_day_of_r0(equations, contagion, values, known, daily)
    if is_large(equations, contagion):
        numbers = _by_arnoldi(equations, contagion, known, daily)
        r0, series[RT] = numbers[0], numbers[1:]
    else:
        shares = _daily_shares(equations, contagion, known, daily)
        r0 = (shares[0] if equations.groups else valid_or_nan(basic_shares(equations, contagion, values))).sum()
        series[RT] = (shares := shares[-grid.days - 1 :]).sum(axis=1)
        blocks = {
            tuple(f"{RT}_{name}" for name in names): own.T
            for names, own in by_name(equations, contagion, shares).items()
        }
        series.update({names[0]: rows[0] for names, rows in blocks.items() if len(names) == 1})
        if isinstance(series, Series):
            series.blocks |= {names: rows for names, rows in blocks.items() if len(names) > 1}
    series[_R0] = jnp.full(grid.days + 1, r0)
    return series


def _daily_shares(
    equations: Equations, contagion: Contagion, known: Values, daily: Values
) -> Float[jax.Array, "day cell"]:
    def shares(day: Values) -> jax.Array:
        return valid_or_nan(Linearised(equations, contagion, {**known, **day}).shares())

    if not equations.groups:
        return jax.vmap(shares)(daily)
    days = len(daily["t"])
    whole = np.arange(math.ceil(days / _DAYS_AT_ONCE) * _DAYS_AT_ONCE).clip(0, days - 1)
    return jax.lax.map(shares, {name: rows[whole] for name, rows in daily.items()}, batch_size=_DAYS_AT_ONCE)[:days]


def _by_arnoldi(equations: Equations, contagion: Contagion, known: Values, daily: Values) -> Float[jax.Array, " day"]:
    """Return each day's reproduction number by Arnoldi's method, starting each search from the day before's."""

    def one_day(near: jax.Array, day: Values) -> tuple[jax.Array, jax.Array]:
        return NextGeneration(equations, contagion, {**known, **day}).leading(near)[::-1]

    return jax.lax.scan(one_day, jnp.zeros(len(equations.cells(contagion.infected))), daily)[1]


def rt_names(equations: Equations) -> list[str]:
    if (contagion := contagion_of(equations)) is None:
        return []
    sources = () if is_large(equations, contagion) else shown_names(equations, sorted(contagion.infectious))
    return [RT, *(f"{RT}_{name}" for name in sources)]


def trajectories(
    model: Model,
    days: int,
    tolerance: float,
    sets: ParameterSets | None = None,
    least_steps: int = 1,
    room: int = 0,
    no_rt: str | None = None,
    also: Sequence[str] = (),
    dynamics: Dynamics = DETERMINISTIC,
    exact_rt: ExactOn | None = None,
) -> Trajectories:
    """Solve for each of `sets`, with the step that the first needs. Calls with one `room`, in days, share a program.

    It gives every series, and `also` those of some groups together. With no `exact_rt`, Rt is exact on every day.
    """
    equations, checked = equations_of(model), series_names(model)
    sets = ParameterSets(declared_numbers(numbers_of(model))[None], {}) if sets is None else sets
    shown, derived = (*checked, *schedules_of(model), *also), [] if no_rt else rt_names(equations)
    shown += (*shown_names(equations, dynamics.drifting), *dynamics.series)
    is_apart = bool(derived) and dynamics == DETERMINISTIC and is_costly(equations, find_contagion(equations))
    reproduction = [*derived, _R0] if derived and not is_apart else []
    wanted = tuple(dict.fromkeys([*shown, *shown_names(equations, equations.state), *reproduction]))
    projection = projection_of(model, wanted, padded_days(max(days, room)), last_day=days, most_steps=MOST_STEPS)
    projection = replace(dynamics.prepared(projection), integrate=with_reproduction if reproduction else integrate)
    width = 1 if sets.size == 1 else _CPU_ROWS

    def solve(rows: ParameterSets, steps: int) -> np.ndarray:
        return batching.joined(projected(projection.at_steps(steps), rows, width=width))[..., : days + 1]

    def first_at(steps: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        [rows] = solve(sets.rows(slice(1)), steps)
        names, series = (*equations.state, *dynamics.drifting), dict(zip(wanted, rows, strict=True))
        return rows, _states(names, projection.at_steps(steps), sets.rows(0), series, days)

    def to_check(first: tuple[np.ndarray, dict[str, np.ndarray]]) -> np.ndarray:
        """Return the series and every group's compartments, since a small group's error would be lost in the sums."""
        cells = (first[1][name].reshape(days + 1, -1).T for name in equations.compartments)
        return np.vstack([first[0][: len(checked)], *cells])

    (solved, states), steps, error = dynamics.refined(first_at, to_check, tolerance, least_steps)
    series = dict(zip(wanted, (solve(sets, steps) if sets.size > 1 else solved[None]).swapaxes(0, 1), strict=True))
    if is_apart:
        series |= _reproduction_apart(projection.at_steps(steps), sets, days, exact_rt)
    values = without_the_past(sets.rows(0).values(projection.space, values_of(model)))
    withheld = no_rt or why_withheld(equations, on_day(values, 0))
    no_r0 = None if withheld else why_no_r0(equations, on_day(values, 0))
    return Trajectories(
        {name: series[name] for name in (*shown, *(() if withheld else derived))},
        np.full(sets.size, np.nan) if withheld or no_r0 else series[_R0][:, 0],
        steps,
        error,
        withheld,
        values | equations.filled(equations.totals, 0.0) | {name: Daily(rows) for name, rows in states.items()},
        no_r0,
        fatality_ratios(series, Following(model, sets, steps, room, width, dynamics)),
        dynamics,
    )


def _reproduction_apart(
    projection: Projection, sets: ParameterSets, days: int, exact: ExactOn | None
) -> dict[str, np.ndarray]:
    """Return the series that `with_reproduction` adds, from a program of their own."""
    equations, shares = projection.equations, np.array(list(shares_by_day(projection, sets, days, exact)))
    series = {_R0: shares[:, :1].sum(axis=2), RT: shares[:, 1:].sum(axis=2)}
    for names, own in by_name(equations, find_contagion(equations), shares[:, 1:]).items():
        series |= {f"{RT}_{name}": own[..., at] for at, name in enumerate(names)}
    return series


def _states(
    names: tuple[str, ...], projection: Projection, one: ParameterSets, series: Mapping[str, np.ndarray], days: int
) -> dict[str, Float[np.ndarray, "day ..."]]:
    equations = projection.equations
    if equations.groups and len(equations.groups.dimensions) > 1:  # the series have only their margins
        return {name: np.asarray(rows)[: days + 1] for name, rows in solve_cells(names, projection, one).items()}
    columns = {name: np.stack([series[part] for part in equations.parts(name)], axis=1) for name in names}
    return {name: rows.reshape(-1, *equations.shape_of(name)) for name, rows in columns.items()}


def first_row(series: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: rows[0] for name, rows in series.items()}
