"""One shape for many problems, so that they share a compiled program.

Regions differ in their days, their terms, their number of steps, and in which parameters are fitted. Here each
becomes the largest: spare axes are pinned, spare days and terms weigh nothing, and a table says which axis, if
any, holds each parameter on each day.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from epijax.infer.descent import End, Start
from epijax.infer.jobs import Found, Job, Search
from epijax.infer.problem import Form, Problem
from epijax.infer.space import Space
from epijax.model.schedule import Daily, Steps, Values, is_schedule, levels_by_day


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _SlottedSpace(Space):
    slots: dict[str, Any]  # for a parameter, or for each of its days: the axis, or -1

    def values(self, numbers: Any, declared: Values) -> dict[str, Any]:
        values = dict(declared)
        for name, slot in self.slots.items():
            value = jnp.where(slot >= 0, numbers[jnp.maximum(slot, 0)], getattr(values[name], "levels", values[name]))
            values[name] = Daily(value) if jnp.ndim(slot) else value
        return values


def family_of(problem: Problem) -> Hashable:
    """Problems of one family can share a mould. Ordered steps are compiled in, so their layout must agree."""
    layout = problem.space.layout
    ordered = layout if any(order for *_, order in layout) else None
    return replace(problem.form.equations, outputs=()), problem.form.limited, ordered, problem.walks is None


@dataclass(frozen=True)
class Mould:
    form: Form
    layout: tuple[tuple[str, int, str | None], ...]
    free: frozenset[str]
    scheduled: frozenset[str]
    points: int

    @property
    def axes(self) -> int:
        return sum(count for _, count, _ in self.layout)

    def cast(self, problem: Problem) -> Problem:
        space, days = problem.space, self.form.grid.days + 1
        firsts = dict(
            zip((name for name, *_ in space.layout), np.cumsum([0, *(n for _, n, _ in space.layout)]), strict=False)
        )
        values, slots = dict(problem.values), {}
        for name in self.free:
            value, first = values[name], firsts.get(name, -1)
            axes = (
                Steps(first + np.arange(len(value.levels)), value.changes)
                if name in firsts and is_schedule(value)
                else first
            )
            slots[name] = np.asarray(levels_by_day(axes, days) if name in self.scheduled else axes, np.int32)
        values |= {name: Daily(levels_by_day(values[name], days)) for name in self.scheduled}
        spare, rows = (0, self.axes - len(space.lower)), self._rows(problem)
        targets, weights = np.zeros((2, len(self.form.terms), days))
        seen = min(days, problem.targets.shape[1])
        targets[rows, :seen], weights[rows, :seen] = problem.targets[:, :seen], problem.weights[:, :seen]
        picks = np.pad(
            known := np.flatnonzero(weights).astype(np.int32), (0, self.points - len(known)), constant_values=-1
        )
        bounds = (
            np.pad(part, spare, constant_values=fill)
            for part, fill in ((space.lower, 0), (space.upper, 1), (space.knee, 1))
        )
        slotted = _SlottedSpace(*bounds, self.layout, slots)  # type: ignore[call-arg, arg-type]
        walks = None if problem.walks is None else np.pad(problem.walks, ((0, 0), spare))
        data = (targets, weights, problem.limits, problem.last_day, picks, walks)
        return Problem(self.form, slotted, np.pad(problem.declared, spare), values, *data)

    def _rows(self, problem: Problem) -> list[int]:
        """Where each term goes. Two terms may compare the same series."""
        terms = problem.form.terms
        return [self.form.terms.index(term) + terms[:index].count(term) for index, term in enumerate(terms)]

    def shared(self, problem: Problem, search: Search[Found]) -> Search[Found]:
        """The same search, with its jobs cast on the way out and its ends cut back on the way in."""
        cast, count, rows = self.cast(problem), len(problem.space.lower), self._rows(problem)
        spare, ends = ((0, 0), (0, self.axes - count)), None
        while True:
            try:
                job = search.send(ends)  # type: ignore[arg-type]
            except StopIteration as finished:
                return finished.value
            starts = Start(np.pad(job.starts.point, spare), np.pad(job.starts.moving, spare), *job.starts[2:])
            found: End = yield Job(cast.with_room_for(int(starts.steps.max())), starts, job.optimizer)
            predicted = np.zeros((len(found.cost), *problem.targets.shape))
            seen = min(predicted.shape[2], found.predicted.shape[2])
            predicted[..., :seen] = found.predicted[:, rows, :seen]
            ends = found._replace(point=found.point[:, :count], predicted=predicted)


def mould_of(problems: Sequence[Problem]) -> Mould:
    """For problems of one family."""
    forms, first = {problem.form for problem in problems}, problems[0]
    outputs = sorted({name: output for form in forms for name, output in form.equations.outputs}.items())
    kinds = sorted({term for form in forms for term in form.terms})
    terms = tuple(term for term in kinds for _ in range(max(form.terms.count(term) for form in forms)))
    lags = tuple(np.max([form.grid.longest_lags for form in forms], axis=0).tolist())
    grid = replace(
        first.form.grid, days=max(int(problem.last_day) for problem in problems) // 16 * 16 + 15, longest_lags=lags
    )
    ordered = any(order for *_, order in first.space.layout)
    return Mould(
        Form(replace(first.form.equations, outputs=tuple(outputs)), grid, terms, first.form.limited),
        first.space.layout if ordered else (("", max(len(problem.space.lower) for problem in problems), None),),
        frozenset(name for problem in problems for name, *_ in problem.space.layout),
        frozenset(name for problem in problems for name, value in problem.values.items() if is_schedule(value)),
        max(int(np.count_nonzero(problem.weights)) for problem in problems) // 32 * 32 + 32,
    )
