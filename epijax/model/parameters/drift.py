"""Parameters that drift: a random walk from week to week, through the data and on into the future.

The walk is on the logit of the value's place between its bounds. Well below the upper bound, that is the log scale.
"""

import zlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from epijax._arrays import Array, Arrays
from epijax._errors import suggest
from epijax.model.expressions.syntax import ExpressionError
from epijax.model.model import Model, numbers_of
from epijax.model.parameters.parameter import SHARED, ArrayParameter, Parameter, fitted_groups, fitted_places, levels_of
from epijax.model.parameters.space import declared_numbers, space_of

WEEK = 7
MOST_POINTS = 400  # of a smooth walk
_WEEKLY_CORRELATION = 0.25  # of a smooth walk's changes. It was chosen for the coverage of synthetic outbreaks


class RandomWalk(NamedTuple):
    """A walk along the axes: `z - centre` is `kept` times that of the axis before, plus a normal step of this `sd`.

    A smooth walk also repeats a share of its last change: its `momentum`. Where several groups walk, their axes take
    turns, and the one before is `stride` axes back.
    """

    centre: Float[np.ndarray, " axis"]
    sd: Float[np.ndarray, " axis"]
    kept: Float[np.ndarray, " axis"]
    momentum: Float[np.ndarray, " axis"] | None = None
    stride: Int[np.ndarray, " axis"] | None = None

    def steps(self, z: Float[Array, "*row axis"], arrays: Arrays = np) -> np.ndarray:
        before = self._before(z - self.centre, arrays)
        steps = z - self.centre - self.kept * before
        return steps if self.momentum is None else steps - self.momentum * (before - self._before(before, arrays))

    def _before(self, by_axis: Array, arrays: Arrays) -> np.ndarray:
        if self.stride is None:
            return arrays.roll(by_axis, 1, axis=-1)
        return arrays.take(by_axis, np.arange(len(self.stride)) - self.stride, axis=-1, mode="wrap")

    @property
    def to_steps(self) -> Float[np.ndarray, "axis step"]:
        """The matrix that turns `z - centre` into the steps."""
        return self._replace(centre=np.zeros(len(self.centre))).steps(np.eye(len(self.centre)))

    def walked(self, steps: Float[np.ndarray, "row axis"], known: int = 0) -> np.ndarray:
        """Return the `z` that has these `steps`. The first `known` of them are given as `z - centre`."""
        away, momentum = steps.copy(), 0 * self.kept if self.momentum is None else self.momentum
        for axis in known + np.flatnonzero((self.kept + momentum)[known:]):
            stride = 1 if self.stride is None else self.stride[axis]
            before = away[:, axis - stride]
            away[:, axis] += self.kept[axis] * before + momentum[axis] * (before - away[:, axis - 2 * stride])
        return self.centre + away

    def on(self, axes: slice) -> "RandomWalk":
        return RandomWalk._make(None if part is None else part[axes] for part in self)


class Roughness(NamedTuple):
    """The sd of the steps from axis `first` to before `end` is multiplied by the parameter on `axis`."""

    axis: int
    first: int
    end: int

    def is_among(self, axes: Int[np.ndarray, " some"]) -> bool:
        """Say whether it has steps, and they are on these axes."""
        return self.first < self.end and self.first in axes


class _Step(NamedTuple):
    """One axis of a `RandomWalk`. By default it takes no step."""

    sd: float = 0.0
    kept: float = 0.0
    momentum: float = 0.0
    stride: int = 1


def walk_of(model: Model) -> RandomWalk:
    """Return the random walk over the free parameters' axes.

    An axis that takes no step has an sd of 0. A centre at a bound is moved inside.
    """
    parameters = numbers_of(model)
    rows = [row for given in parameters.values() if given.free for row in _steps_of(model, given)]
    share = space_of(parameters).shares(declared_numbers(parameters))
    share = np.where(share < 1e-9, 0.05, np.where(share > 1 - 1e-9, 0.9, share))
    sd, kept, momentum, stride = np.array(rows).reshape(-1, len(_Step._fields)).T
    strides = stride.astype(np.int32) if (stride > 1).any() else None
    return RandomWalk(np.log(share / (1 - share)), sd, kept, momentum if momentum.any() else None, strides)


def _steps_of(model: Model, given: Parameter) -> list[_Step]:
    """Return the step to each of a parameter's axes."""
    steps, groups = [_Step()] * len(places := fitted_places(given)), fitted_groups(given)
    if isinstance(given, ArrayParameter) and given.smoothness:  # a walk along its last dimension
        is_step = places % len(given.dimensions[-1].labels) > 0
        steps = [_Step(given.smoothness, 1.0) if each else _Step() for each in is_step]
    if given.drift:
        steps[groups:] = [step._replace(stride=groups) for step in _in_time(model, given) for _ in range(groups)]
    return steps


def _in_time(model: Model, given: Parameter) -> list[_Step]:
    """Return the step of a drifting parameter at each of its changes."""
    sd, kept = _weekly_sd(model, given), 1 - given.reversion
    if not (given.smooth and given.changes):
        return [_Step(sd, kept)] * len(given.changes)
    # Changes are correlated as in an autoregression, and over many weeks add up as those of a plain walk do.
    weeks = np.diff([0, *given.changes]) / WEEK
    alike = np.append(0, _WEEKLY_CORRELATION ** weeks[1:])
    spread = sd * np.sqrt(weeks * np.tanh(-np.log(_WEEKLY_CORRELATION) * weeks / 2) * (1 - alike**2))
    return list(map(_Step, spread, kept**weeks, alike * weeks / np.roll(weeks, 1)))


def _weekly_sd(model: Model, given: Parameter) -> float:
    """Return the sd of a parameter's weekly drift, or 1 if it is to be multiplied by a `Roughness`."""
    if not isinstance(given.drift, str):
        return given.drift or 0.0
    if (named := numbers_of(model).get(given.drift)) is None:
        remedy = suggest(given.drift, numbers_of(model))
        raise ExpressionError(f"`drift` names {given.drift!r}, which is no parameter. {remedy}", given.drift)
    least = named.bounds[0] if named.free and named.bounds else levels_of(named)[0]
    if not isinstance(named.value, float) or named.drift or least <= 0:
        raise ExpressionError(f"{given.drift} is the sd of a drift. Make it one number, above 0.", given.drift)
    return 1.0 if named.free else named.value


def roughness_of(model: Model) -> tuple[Roughness, ...]:
    spans = space_of(numbers_of(model)).spans
    return tuple(
        Roughness(spans[given.drift].start, spans[name].start + fitted_groups(given), spans[name].stop)
        for name, given in drifting(model).items()
        if isinstance(given.drift, str) and given.drift in spans
    )


def drifting(model: Model) -> dict[str, Parameter]:
    return {name: given for name, given in numbers_of(model).items() if given.drift and given.free}


def smoothed(model: Model) -> list[str]:
    """Name the walks that are smooth, or whose roughness is a parameter. `infer.laplace` fits a model with any."""
    return [name for name, given in drifting(model).items() if given.smooth or isinstance(given.drift, str)]


def with_weeks(model: Model, last_day: int, room: int) -> Model:
    """Give each drifting parameter that has no steps yet one a week, counted back from the last day of data.

    A smooth one gets as many points as `room` days would take, so that series of like length share a program.
    """

    def days(given: Parameter) -> list[int]:
        if not given.smooth:
            return list(range(last_day - WEEK, WEEK // 2, -WEEK))[::-1]
        count = min(max(1, room // given.smooth), last_day, MOST_POINTS)
        return np.linspace(0, last_day, count + 1)[1:].round().astype(int).tolist()

    open_ones = {name: given for name, given in drifting(model).items() if not given.changes}
    stepped = {name: replace(given, changes=days(given)) for name, given in open_ones.items() if days(given)}
    return model.with_parameters(**stepped) if stepped else model


def carried_on(
    model: Model, numbers: Float[np.ndarray, "row parameter"], last_day: int, days: int, seed: int, stream: int = 0
) -> tuple[Model, np.ndarray]:
    """Return the model with steps up to `days`, and each row of `numbers` with a walk of its own through them.

    Regions that have each their own `stream` go on independently, but for a walk that they share.
    """

    def ahead(given: Parameter) -> range:
        return range(last_day + (given.smooth or 0), days + (given.smooth or 0), given.smooth or WEEK)

    later = {name: _with_changes(given, ahead(given)) for name, given in drifting(model).items() if ahead(given)}
    if not later:
        return model, numbers
    longer, space, columns = model.with_parameters(**later), space_of(numbers_of(model)), []
    walk, spans = walk_of(longer), space_of(numbers_of(longer)).spans
    for index, (name, span) in enumerate(space.spans.items()):
        columns.append(numbers[:, span])
        if given := later.get(name):
            lower, upper, groups = space.lower[span.start], space.upper[span.start], fitted_groups(given)
            known, count = min(2 * groups, span.stop - span.start), groups * len(ahead(given))
            own = walk.on(slice(spans[name].stop - count - known, spans[name].stop))
            share = np.clip((numbers[:, span.stop - known : span.stop] - lower) / (upper - lower), 1e-9, 1 - 1e-9)
            source = [zlib.crc32(name.encode())] if given.across == SHARED else [index, stream]
            steps = own.sd[known:] * np.random.default_rng([seed, *source]).standard_normal((count, len(numbers))).T
            if isinstance(roughness := given.drift, str) and roughness in space.spans:
                steps = steps * numbers[:, space.spans[roughness]]
            z = own.walked(np.hstack([np.log(share / (1 - share)) - own.centre[:known], steps]), known)[:, known:]
            columns.append(lower + (upper - lower) / (1 + np.exp(-z)))
    return longer, np.hstack(columns)


def _with_changes(given: Parameter, days: range) -> Parameter:
    """Return the parameter with further steps, each at its last value."""
    levels = levels_of(given).reshape(len(given.changes) + 1, -1)
    levels = np.pad(levels, ((0, len(days)), (0, 0)), "edge")
    return replace(given, value=levels.ravel().tolist(), changes=[*given.changes, *days])
