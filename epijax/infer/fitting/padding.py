"""One shape for many problems, so that they share a compiled program.

Regions differ in their days, their observations, their number of steps, and in which parameters are fitted. Here
each becomes the largest: nothing reads a spare axis, spare days and counts weigh nothing, and a table says which
axis, if any, holds each parameter on each day. A problem that is alone only has its sizes rounded up.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int

from epijax._arrays import Array
from epijax.execute.layout.jobs import Found, Job, Search, drive, relayed
from epijax.infer.derivatives import predicted_and_jacobian
from epijax.infer.fitting.descent import Ends
from epijax.infer.fitting.objective import ROOM_TO_CHECK
from epijax.infer.prior import Prior
from epijax.infer.problem import Form, Observing, Problem
from epijax.model.parameters.drift import RandomWalk
from epijax.model.parameters.schedule import (
    Daily,
    Interpolated,
    Line,
    Picked,
    Steps,
    Value,
    Values,
    is_schedule,
    levels_by_day,
    sized,
)
from epijax.model.parameters.space import ParameterAxes, Space
from epijax.observe.observations import Observations
from epijax.solve.accuracy import MOST_STEPS
from epijax.solve.integrate import padded_days


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _SlottedSpace(Space):
    slots: dict[str, Int[np.ndarray, "*day"]]  # for a parameter, or for each of its days: the axis, or -1

    def values(self, numbers: Array, declared: Values) -> dict[str, Value]:
        values, levels = dict(declared), jnp.concatenate([jnp.zeros(1), numbers])
        for name, slot in self.slots.items():
            given = values[name]
            if isinstance(given, Daily):
                values[name] = Picked(levels, slot + 1, jnp.where(slot < 0, given.levels, 0))
            else:
                values[name] = jnp.where(slot < 0, jnp.asarray(given), numbers[jnp.maximum(slot, 0)])
        return values


def family_of(problem: Problem) -> Hashable:
    """Return what problems must have in common to share a padding. Orders and arrays are compiled in."""
    form, space = problem.form, problem.space
    ordered = space.layout if form.equations.has_arrays or any(block.order for block in space.layout) else None
    return (
        form.equations if form.equations.has_arrays else replace(form.equations, outputs=()),
        frozenset(name for name, value in problem.parameters.items() if isinstance(value, Interpolated)),
        form.limited,
        ordered,
        form.priors,
        problem.observations.family,
    )


@dataclass(frozen=True)
class Padding:
    form: Form
    observations: Observations
    layout: tuple[ParameterAxes, ...] | None = None  # None if the problem is alone
    free: frozenset[str] = frozenset()
    scheduled: frozenset[str] = frozenset()

    def padded(self, problem: Problem[Observing]) -> Problem[Observing]:
        return self._cast(problem, self._widened(problem))[0]

    def with_lags(self, longest: tuple[float, ...]) -> "Padding":
        grid = replace(self.form.grid, longest_lags=tuple(map(max, self.form.grid.longest_lags, longest)))
        return replace(self, form=replace(self.form, grid=grid))

    def drive(self, searches: Sequence[Search[Found]], *, together: bool | None = None) -> list[Found]:
        """Return what each search finds. Its problems are padded on the way out, and its ends cut back."""
        widened: dict[int, tuple[Problem, Problem]] = {}  # by the identity of a space, which a fit's refits share

        cast: dict[int, tuple[Problem, Problem, Sequence[int]]] = {}

        def relay(job: Job) -> Search[Ends]:
            problem, starts, space = job.shared, job.rows, job.shared.space
            if id(space) not in widened:
                widened[id(space)] = problem, self._widened(problem)
            if id(problem) not in cast:
                cast[id(problem)] = problem, *self._cast(problem, widened[id(space)][1])
            _, padded, series = cast[id(problem)]
            room = padded.steps * (1 if starts.budget.any() else ROOM_TO_CHECK)
            if starts.steps.max() > room and padded.form.equations.lags:
                padded = padded.at_most(MOST_STEPS)
            starts = starts._replace(
                position=self._with_spare(space, starts.position), hold=self._with_spare(space, starts.hold)
            )
            ends: Ends = yield job._replace(shared=padded, rows=starts)
            position = np.hstack([ends.position[:, : space.parameters], ends.position[:, padded.space.parameters :]])
            return ends._replace(
                position=position, predicted=ends.predicted[:, series, : problem.observations.known.shape[1]]
            )

        return drive([relayed(search, relay) for search in searches], together=together)

    def predicted_and_jacobian(self, problem: Problem, z: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the model's side of the comparison, and its slope along each axis of `z`."""
        (padded, series), points = self._cast(problem, self._widened(problem)), problem.observations.known.shape[1]
        if steps > padded.steps and padded.form.equations.lags:
            padded = padded.at_most(MOST_STEPS)
        predicted, jacobian = predicted_and_jacobian(padded, self._with_spare(problem.space, z), steps)
        own = np.r_[: problem.space.parameters, padded.space.parameters : padded.space.axes]
        return predicted[series, :points], jacobian[own][:, series, :points]

    def _with_spare(self, space: Space, by_axis: np.ndarray, fill: float = 0.0) -> np.ndarray:
        """Spare axes go after the model's parameters, and before the noise's."""
        spare = np.full(
            (*by_axis.shape[:-1], sum(block.levels for block in self.layout or space.layout) - space.parameters), fill
        )
        return np.concatenate([by_axis[..., : space.parameters], spare, by_axis[..., space.parameters :]], axis=-1)

    def _widened(self, problem: Problem) -> Problem:
        """Return the problem with the spare axes."""
        if self.layout is None:
            return problem
        space, prior, slots, widened = problem.space, problem.prior, {}, partial(self._with_spare, problem.space)
        for name in self.free:
            value, axes = problem.parameters[name], space.spans[name].start if name in space.spans else -1
            by_step = (
                Steps(axes + np.arange(len(value.levels)), value.changes)
                if axes >= 0 and isinstance(value, Steps)
                else axes
            )
            slots[name] = np.asarray(
                levels_by_day(by_step, self.form.grid.days + 1) if name in self.scheduled else axes, np.int32
            )
        bounds = widened(space.lower, 0), widened(space.upper, 1), widened(space.crossover, 1)
        return replace(
            problem,
            space=_SlottedSpace(*bounds, self.layout, slots, spreads=space.spreads, contrasts=space.contrasts),
            declared=widened(problem.declared),
            prior=Prior(RandomWalk(*map(widened, prior.walk[:3], (0, 1, 0))), widened(prior.weight)),
        )

    def _cast(self, problem: Problem, widened: Problem) -> tuple[Problem, Sequence[int]]:
        """Add the spare days and observations too, and say where each of its series has gone."""
        days, last_day = self.form.grid.days + 1, np.int32(problem.form.grid.days)
        observations, series = problem.observations.padded(self.observations)
        values = sized(problem.parameters, days) | {
            name: Daily(levels_by_day(problem.parameters[name], days)) for name in self.scheduled
        }
        return replace(widened, form=self.form, parameters=values, observations=observations, last_day=last_day), series


def padding_of(problem: Problem) -> Padding:
    """Return the padding for one problem, and for others that differ only in their numbers."""
    grid = replace(problem.form.grid, days=padded_days(problem.form.grid.days))
    return Padding(replace(problem.form, grid=grid), problem.observations.shape_for([problem.observations], grid.days))


def shared_padding(problems: Sequence[Problem]) -> Padding:
    """Return the padding for the fits of one family. It has no room for stated priors."""
    forms, first = {problem.form for problem in problems}, problems[0]
    outputs = sorted({name: output for form in forms for name, output in form.equations.outputs}.items())
    lags = tuple(np.max([form.grid.longest_lags for form in forms], axis=0).tolist())
    grid = replace(first.form.grid, days=max(form.grid.days for form in forms) // 16 * 16 + 15, longest_lags=lags)
    most = max(problem.space.parameters for problem in problems)
    observations = first.observations.shape_for([problem.observations for problem in problems], grid.days)
    if first.form.equations.has_arrays:
        return Padding(replace(first.form, grid=grid), observations)
    return Padding(
        replace(first.form, equations=replace(first.form.equations, outputs=tuple(outputs)), grid=grid),
        observations,
        first.space.layout if any(block.order for block in first.space.layout) else (ParameterAxes("", most, None),),
        frozenset(name for problem in problems for name in problem.space.spans),
        frozenset(
            name
            for problem in problems
            for name, value in problem.parameters.items()
            if is_schedule(value) and not isinstance(value, Line | Interpolated)
        ),
    )
