"""Where a solution stops being finite, and why. The day on which it does is stepped through again in NumPy."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import numpy as np

from epijax._arrays import Whole
from epijax.execute.compiling.programs import compiled
from epijax.model.delays.convolution import DELAYED
from epijax.model.equations import Equations, Scope, initial_scope
from epijax.model.expressions.blame import Blame, Cause, blame_for, is_finite
from epijax.model.expressions.evaluation import Operand
from epijax.model.expressions.formula import Formula
from epijax.model.expressions.roots import as_flows_read
from epijax.model.expressions.syntax import Call, Node, names_in, rewrite
from epijax.model.model import Model, equations_of
from epijax.model.parameters.schedule import Line, Values, on_day, sized
from epijax.solve.accuracy import MOST_STEPS
from epijax.solve.by_group import with_axes
from epijax.solve.integrate import TimeGrid, integrate, padded_days
from epijax.solve.lags import longest_lags

_STABLE = 2.78  # the most that a rate times a Runge-Kutta step can be
_BEYOND_ALL = 1e30  # people
_NUDGE = 1e-7


class Failure(NamedTuple):
    time: float  # in days
    blame: Blame


class _FoundError(Exception):
    def __init__(self, failure: Failure) -> None:
        self.failure = failure


def failure_of(model: Model, values: Values, days: int, steps: int) -> Failure | None:
    """Find the first failure in any compartment or output, at `steps` steps a day. Return None if none is found."""
    equations = _with_delays_named(equations_of(model))
    outputs = list(dict(equations.outputs))
    states = equations.states_for([*equations.compartments, *outputs])
    moving = (*states, *dict(equations.lags))
    grid = TimeGrid(padded_days(days + 2), longest_lags(model), MOST_STEPS)
    solved = _solve(equations, grid, (*moving, *outputs), sized(values, grid.days + 1), np.int32(steps))
    series = {name: np.asarray(rows) for name, rows in solved.items()}
    finite_days = {name: np.isfinite(rows).reshape(len(rows), -1).all(axis=1) for name, rows in series.items()}
    all_finite = np.all([finite_days[name] for name in (*states, *outputs)], axis=0)[: days + 1]
    if all_finite.all():
        return None
    given = [*moving, *(name for name in outputs if name.startswith(f"{DELAYED} "))]

    def in_outputs(day: int) -> Failure | None:
        if not all(finite_days[name][day] for name in states):
            return None
        known = {name: series[name][day] for name in given if finite_days[name][day]}
        return _first(outputs, day, Scope(equations.steady, on_day(values, day) | known | {"t": np.float64(day)}, np))

    # What is just 0 in NumPy may be just below it in compiled code, so the next day is looked at too.
    day = int(all_finite.argmin())
    with np.errstate(all="ignore"):
        if all(finite_days[name][day] for name in states):
            return in_outputs(day) or in_outputs(day + 1)
        if day == 0:
            return _first(list(equations.compartments), 0, initial_scope(equations, on_day(values, 0), np))
        return _Replay(equations, values, states, series, day - 1, steps).failure()


@compiled(static=3)
def _solve(
    equations: Equations, grid: TimeGrid, names: tuple[str, ...], values: Values, steps: Whole
) -> dict[str, jax.Array]:
    keys = with_axes(equations, names)
    series = integrate(equations, values, grid, list(keys.values()), steps)
    return {name: series[key] for name, key in keys.items()}


def _with_delays_named(equations: Equations) -> Equations:
    """Return the equations with each delay as an output, since it cannot be worked out from one day's values."""
    delays: dict[str, Formula] = {}

    def written(tree: Node) -> Formula:
        return Formula(tree, tuple(names_in(tree)))

    def named(node: Node) -> str | None:
        if not (isinstance(node, Call) and node.name == DELAYED):
            return None
        call = Call(DELAYED, tuple(rewrite(argument, named) for argument in node.arguments))
        delays[name := f"{DELAYED} {len(delays)}"] = written(call)  # no name in a model has spaces
        return name

    def reading(part: tuple[tuple[str, Formula], ...]) -> tuple[tuple[str, Formula], ...]:
        return tuple((name, each if callable(each.body) else written(rewrite(each.body, named))) for name, each in part)

    formulas, outputs = reading(equations.formulas), reading(equations.outputs)
    return replace(equations, formulas=formulas, outputs=(*outputs, *delays.items()))


def _first(names: list[str], time: float, scope: Scope) -> Failure | None:
    """Blame the one of `names` whose own formula fails, and not one that only reads it. Return None if none fails."""
    blames = [blame for name in names if (blame := blame_for(name, scope))]
    return Failure(time, min(blames, key=lambda blame: len(set(blame.path) & set(names)))) if blames else None


@dataclass
class _Replay:
    """Two days of the solution, from the last on which its states are finite."""

    equations: Equations
    values: Values
    states: tuple[str, ...]
    series: Mapping[str, np.ndarray]
    first: int
    steps: int
    day: int = 0  # that is being stepped through
    too_fast: Failure | None = None

    @property
    def _start(self) -> np.ndarray:
        return self.equations.flattened({name: self.series[name][self.first] for name in self.states}, self.states, np)

    def _scope_at_start(self) -> Scope:
        self.day = self.first
        return self._scope(self.first, self._start)

    def failure(self) -> Failure | None:
        y = self._start
        step = self._implicit_step if self.equations.is_stiff else self._explicit_step
        try:
            for day in (self.first, self.first + 1):
                self.day = day
                for index in range(self.steps):
                    y = step(day + index / self.steps, y, 1 / self.steps)
        except _FoundError as found:
            is_overflow = found.failure.blame.cause in (Cause.OVERFLOW, Cause.RUNAWAY)
            return self.too_fast if self.too_fast and is_overflow else found.failure
        return self.too_fast or _first(list(self.equations.moves), self.first, self._scope_at_start())

    def _explicit_step(self, t: float, y: np.ndarray, h: float) -> np.ndarray:
        k1 = self._slopes(t, y)
        k2 = self._slopes(t + h / 2, y + h / 2 * k1)
        k3 = self._slopes(t + h / 2, y + h / 2 * k2)
        return y + h / 6 * (k1 + 2 * (k2 + k3) + self._slopes(t + h, y + h * k3))

    def _implicit_step(self, t: float, y: np.ndarray, h: float) -> np.ndarray:
        """Take a step of linearly implicit Euler, which is rough but stable."""
        slopes, nudges = self._slopes(t, y), _NUDGE * (1 + np.abs(y))
        jacobian = np.transpose([self._slopes(t, y + nudge) - slopes for nudge in np.diag(nudges)]) / nudges
        return y + np.linalg.lstsq(np.eye(len(y)) / h - np.nan_to_num(jacobian), slopes)[0]

    def _scope(self, t: float, y: np.ndarray) -> Scope:
        """Return the values at time `t`, with each lagged name on the line between the day's ends.

        Where those are not finite, the present stands in.
        """
        moving = self.equations.unflattened(y, self.states)
        for name, _ in self.equations.lags:
            dawn, dusk = self.series[name][self.day : self.day + 2]
            if is_finite(dawn):
                moving[name] = dawn + (t - self.day) * (dusk - dawn) if is_finite(dusk) else dawn
        lines = {name: value for name, value in self.values.items() if isinstance(value, Line)}
        known = on_day(self.values, self.day) | on_day(lines, self.day + 1) | {"t": np.float64(t)}
        return Scope(self.equations.steady, known | as_flows_read(self.equations, moving, np), np)

    def _slopes(self, t: float, y: np.ndarray) -> np.ndarray:
        scope = self._scope(t, y)
        if not self.equations.is_stiff:
            self.too_fast = self.too_fast or self._unstable(scope)
        found = _first(list(self.equations.transfers), t, scope)
        changes = {name: self.equations.change_in(name, scope, np) for name in self.states}
        slopes = self.equations.flattened(changes, self.states, np)
        if found and np.abs(y).max() < _BEYOND_ALL:
            raise _FoundError(found)
        if found or not is_finite(slopes) or not is_finite(y):
            raise _FoundError(self._runaway())
        return slopes

    def _runaway(self) -> Failure:
        """Blame the largest flow at the start, when the states were still finite."""
        scope = self._scope(self.day, self._start)
        largest = max(self.equations.transfers, key=lambda name: np.abs(np.nan_to_num(scope[name], nan=np.inf)).max())
        return Failure(self.day + 0.5, Blame(Cause.RUNAWAY, (largest,)))

    def _unstable(self, scope: Scope) -> Failure | None:
        """Blame any flow that would empty its source several times over within one step."""
        for flow in self.equations.flows:
            if flow.source and flow.source in self.equations.reads([flow.name]):
                rate: Operand = flow.at_end(-1, scope[flow.name], scope, np) / scope[flow.source]
                if np.any(np.isfinite(rate) & (rate > _STABLE * self.steps)):
                    return Failure(self.day + 0.5, Blame(Cause.TOO_FAST, (flow.name,)))
        return None
