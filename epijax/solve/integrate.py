"""A model's equations and values, as a system for the solver and then as named series."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp

from epijax._arrays import Numeric, Whole
from epijax.model.delays.waits import queues_of
from epijax.model.equations import Equations, Scope, initial_scope
from epijax.model.events.emptying import unbounded_names
from epijax.model.events.switches import with_switches_named
from epijax.model.expressions.roots import as_flows_read, under_roots, with_flat_roots, without_overshoot
from epijax.model.interpolated import DAWN, level_of, rise_in, with_lines
from epijax.model.parameters.schedule import Daily, Interpolated, Line, Steps, Values, is_schedule, on_day_zero, over
from epijax.model.transitions import Transitions
from epijax.solve.by_group import names_behind, series_of
from epijax.solve.events import ModelEvents, has_events
from epijax.solve.rationing import rationed, rationed_states
from epijax.solve.stepping.diffrax_solvers import implicit
from epijax.solve.stepping.history import LagReader, lag_reader_of
from epijax.solve.stepping.loop import step_loop
from epijax.solve.stepping.pieces import InPieces, Known
from epijax.solve.stepping.system import Field, Solver, StepLoop, Stepper, System
from epijax.solve.stepping.trail import PastOf
from epijax.solve.stochastic.runs import run


@dataclass(frozen=True)
class TimeGrid:
    """The sizes that compiled code is fixed to."""

    days: int
    longest_lags: tuple[float, ...]  # in days, one for each of the model's lagged states
    most_steps: int  # a day
    transitions: Transitions | None = None  # if the states move by chance
    solver: Solver | None = None  # a user's choice


def padded_days(days: int) -> int:
    """Return the length that a program is compiled for: 63, 127, 191, 255, then steps that grow with it."""
    unit = max(64, 2 ** math.floor(math.log2(days + 1)) // 2)
    return unit * math.ceil((days + 1) / unit) - 1


def field_of(
    equations: Equations, states: Sequence[str], lags: Sequence[str], solved: Equations | None = None
) -> Field:
    """Return the slopes of `states`. The formulas are those of `solved`, if the solver has rewritten them."""
    formulas = with_flat_roots(solved or equations).definitions

    def field(
        t: Numeric, y: Sequence[jax.Array], known: Mapping[str, Numeric], lagged: Sequence[jax.Array]
    ) -> tuple[jax.Array, ...]:
        moving = {"t": t, **dict(zip(states, y, strict=True)), **dict(zip(lags, lagged, strict=True))}
        scope = rationed(equations, formulas, {**known, **as_flows_read(equations, moving)})
        changes = [jnp.asarray(scope.change_in(state), y[0].dtype) for state in states]
        return tuple(map(jnp.broadcast_to, changes, map(jnp.shape, y)) if equations.groups else changes)

    return field


def integrate(
    equations: Equations,
    values: Values,
    grid: TimeGrid,
    wanted: Sequence[str],
    steps: Whole,
    last_day: Whole | None = None,
    layout: StepLoop = step_loop,
) -> dict[str, jax.Array]:
    """Return each `wanted` name on days 0 to `grid.days`. Only what they depend on is integrated.

    After `last_day`, time and states stand still, so that what would diverge later spoils no sum or gradient.
    It may be traced, and so may `steps` a day. Traced steps cost nothing after `last_day`, and one program
    serves every step size, but only in forward mode. Groups fill the vector registers themselves, and take no `layout`.
    """
    known = over(values, grid.days + 1)
    read = names_behind(equations, wanted) if equations.groups else wanted
    if grid.transitions:
        moving = run(equations, grid.transitions, values, grid.days, steps, last_day)
    else:
        moving = _moving(equations, values, grid, read, steps, last_day, layout)
        moving = without_overshoot(equations, moving)
    moving["t"] = _days(grid, last_day)
    if not grid.transitions:
        moving |= _rationed_flows(equations, read, values, known, moving)
        equations = with_flat_roots(equations)
    if equations.groups:
        return series_of(equations, wanted, values, {n: known[n] for n in values if is_schedule(values[n])} | moving)
    scope = Scope(equations.definitions, known | moving)
    return {name: jnp.broadcast_to(jnp.asarray(scope[name], float), (grid.days + 1,)) for name in wanted}


def _days(grid: TimeGrid, last_day: Whole | None) -> jax.Array:
    t = jnp.arange(grid.days + 1.0)
    return t if last_day is None else jnp.minimum(t, last_day)


def _rationed_flows(
    equations: Equations, wanted: Sequence[str], values: Values, known: Known, moving: Mapping[str, jax.Array]
) -> dict[str, jax.Array]:
    """Return, on each day, those flows that `wanted` reads and that an empty source can hold back."""
    if not (names := sorted(equations.reads(wanted) & unbounded_names(equations))):
        return {}

    def on_one_day(today: Mapping[str, jax.Array]) -> dict[str, jax.Array]:
        scope = rationed(equations, with_flat_roots(equations).definitions, {**known, **today})
        return {name: scope[name] for name in names}

    return jax.vmap(on_one_day)({name: known[name] for name in values if is_schedule(values[name])} | dict(moving))


def _runge_kutta(system: System) -> Stepper:
    from epijax.solve.stepping.runge_kutta import stepper_for  # which imports diffrax: a cached program does without

    return stepper_for(system)


def _rate_before(equations: Equations, name: str, start: Scope, steps: Whole) -> Numeric:
    """Return a lagged flow before day 0. Those waiting on that day came evenly; any other flow was as it is then."""
    if (queue := queues_of(equations).get(name)) is None:
        return start[name]
    days = dict(equations.lags)[name].delay(start)
    days = jnp.where(days * steps < 1, 1 / steps, days)
    return sum(start[compartment] for compartment in queue.compartments) / (days * queue.flows)


def _moving(
    equations: Equations,
    values: Values,
    grid: TimeGrid,
    wanted: Sequence[str],
    steps: Whole,
    last_day: Whole | None,
    layout: StepLoop,
) -> dict[str, jax.Array]:
    if not (states := rationed_states(equations, wanted)):
        return {}
    flows = [name for state in states for name in equations.driving(state)]
    pulses = [name for state in states for name in equations.pulsing(state)]
    in_loop, shown = equations.reads([*flows, *pulses]), equations.reads(wanted)
    schedules = {name: value for name, value in values.items() if name in in_loop and is_schedule(value)}
    changing, days = equations.moving | {*schedules, *unbounded_names(equations)}, grid.days + 1
    daily = {name: value.over(days) for name, value in schedules.items() if isinstance(value, Daily)}
    lines = [name for name, value in schedules.items() if isinstance(value, Interpolated)]
    for name in lines:
        levels = daily.pop(name)
        daily |= {level_of(name): levels, rise_in(name): jnp.diff(levels, axis=0, append=levels[-1:])}
        daily[DAWN] = _days(grid, last_day)
    daily |= {name: value.over(days + 1)[1:] for name, value in schedules.items() if isinstance(value, Line)}
    picked = {
        name: value.picked(days) if isinstance(value, Steps) else value
        for name, value in schedules.items()
        if not isinstance(value, Daily | Line)
    }
    start = initial_scope(equations, on_day_zero(values))
    y0 = {state: jnp.asarray(start[state], float) for state in states}
    lags = {
        name: PastOf(
            states.index(equations.record_of(lag)),
            lag.delay(start),
            longest,
            None if lag.of in states else _rate_before(equations, name, start, steps),
        )
        for (name, lag), longest in zip(equations.lags, grid.longest_lags, strict=True)
        if name in in_loop | shown
    }
    in_lines = with_lines(equations, lines)
    switched = with_switches_named(in_lines, equations.reads(flows))
    system = System(
        field_of(equations, states, list(lags), switched.equations),
        grid.solver or (implicit if equations.is_stiff else _runge_kutta),
        grid.days,
        fixed_steps=steps if isinstance(steps, int) else None,
        traced_steps=jnp.asarray(steps),
        last_day=None if last_day is None else jnp.asarray(last_day),
        start=tuple(y0.values()),
        constant={name: jnp.asarray(start[name]) for name in sorted(in_loop) if not equations.reads([name]) & changing},
        daily=daily | {name: each.given[:days] for name, each in picked.items() if each.given is not None},
        levels={name: each.levels for name, each in picked.items()},
        picks={name: each.picks[:days] for name, each in picked.items()},
        readers=(),
        has_arrays=equations.has_arrays,
        has_roots=bool(under_roots(equations)),
    )
    if has_events(in_lines, switched, states):
        events = ModelEvents(in_lines, switched, states, tuple(lags), system.first_values())
        path = step_loop(replace(system, solver=InPieces(system.solver, events, tuple(lags.values()), grid.most_steps)))
    else:
        readers = tuple(_reader(lag, system.start[lag.component], grid, steps) for lag in lags.values())
        is_in_lanes = system.solver is _runge_kutta and not equations.has_arrays
        path = (layout if is_in_lanes else step_loop)(replace(system, readers=readers))
    return dict(zip((*states, *lags), (*path.states, *path.lagged), strict=True))


def _reader(lag: PastOf, start: jax.Array, grid: TimeGrid, steps: Whole) -> LagReader:
    size = max(1, math.ceil(lag.longest * grid.most_steps))
    return lag_reader_of(lag.component, start, lag.days, size, steps, lag.rate_before)
