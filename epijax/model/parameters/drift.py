"""Parameters that drift: a random walk from week to week, through the data and on into the future.

The walk is on the logit of the value's place between its bounds. Well below the upper bound, that is the log scale.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from epijax._arrays import Array, Arrays
from epijax._errors import suggest
from epijax.model.expressions.syntax import ExpressionError
from epijax.model.model import Model, numbers_of
from epijax.model.parameters.parameter import ArrayParameter, Parameter, TreeParameter, fitted_places, levels_of
from epijax.model.parameters.space import declared_numbers, space_of

WEEK = 7
MOST_POINTS = 400  # of a smooth walk
_WEEKLY_CORRELATION = 0.25  # of a smooth walk's changes. It was chosen for the coverage of synthetic outbreaks


class RandomWalk(NamedTuple):
    """A walk along the axes: `z - centre` is `kept` times that of the axis before, plus a normal step of this `sd`.

    A smooth walk also repeats a share of its last change: its `momentum`.
    """

    centre: Float[np.ndarray, " axis"]
    sd: Float[np.ndarray, " axis"]
    kept: Float[np.ndarray, " axis"]
    momentum: Float[np.ndarray, " axis"] | None = None

    def steps(self, z: Float[Array, "*row axis"], arrays: Arrays = np) -> np.ndarray:
        before = arrays.roll(z - self.centre, 1, axis=-1)
        steps = z - self.centre - self.kept * before
        return steps if self.momentum is None else steps - self.momentum * (before - arrays.roll(before, 1, axis=-1))

    def walked(self, steps: Float[np.ndarray, "row axis"], known: int = 0) -> np.ndarray:
        """Return the `z` that has these `steps`. The first `known` of them are given as `z - centre`."""
        away, momentum = steps.copy(), 0 * self.kept if self.momentum is None else self.momentum
        for axis in known + np.flatnonzero((self.kept + momentum)[known:]):
            before = away[:, axis - 1]
            away[:, axis] += self.kept[axis] * before + momentum[axis] * (before - away[:, axis - 2])
        return self.centre + away

    def on(self, axes: slice) -> "RandomWalk":
        return RandomWalk._make(None if part is None else part[axes] for part in self)


class Roughness(NamedTuple):
    """The sd of the steps from axis `first` to before `end` is multiplied by the parameter on `axis`."""

    axis: int
    first: int
    end: int


def walk_of(model: Model) -> RandomWalk:
    """Return the random walk over the free parameters' axes.

    An axis that takes no step has an sd of 0. A centre at a bound is moved inside.
    """
    parameters = numbers_of(model)
    rows = [row for given in parameters.values() if given.free for row in _steps_of(model, given)]
    share = space_of(parameters).shares(declared_numbers(parameters))
    share = np.where(share < 1e-9, 0.05, np.where(share > 1 - 1e-9, 0.9, share))
    sd, kept, momentum = np.array(rows).reshape(-1, 3).T
    return RandomWalk(np.log(share / (1 - share)), sd, kept, momentum if momentum.any() else None)


def _steps_of(model: Model, given: Parameter) -> list[tuple[float, float, float]]:
    """Return the sd, the share that is kept, and the momentum, for each of a parameter's axes."""
    if isinstance(given, ArrayParameter):  # its smoothness is a walk along its last dimension
        is_step = fitted_places(given) % len(given.dimensions[-1].labels) > 0
        return [(given.smoothness, 1.0, 0.0) if given.smoothness and each else (0.0, 0.0, 0.0) for each in is_step]
    if isinstance(given, TreeParameter):
        return [(0.0, 0.0, 0.0)] * given.structure.size
    sd, kept = (_weekly_sd(model, given), 1 - given.reversion) if given.drift else (0.0, 0.0)
    if not (given.smooth and given.changes):
        return [(0.0, 0.0, 0.0), *[(sd, kept, 0.0)] * len(given.changes)]
    # Changes are correlated as in an autoregression, and over many weeks add up as those of a plain walk do.
    weeks = np.diff([0, *given.changes]) / WEEK
    alike = np.append(0, _WEEKLY_CORRELATION ** weeks[1:])
    spread = sd * np.sqrt(weeks * np.tanh(-np.log(_WEEKLY_CORRELATION) * weeks / 2) * (1 - alike**2))
    return [(0.0, 0.0, 0.0), *zip(spread, kept**weeks, alike * weeks / np.roll(weeks, 1), strict=True)]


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
        Roughness(spans[given.drift].start, spans[name].start + 1, spans[name].stop)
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
    model: Model, numbers: Float[np.ndarray, "row parameter"], last_day: int, days: int, seed: int
) -> tuple[Model, np.ndarray]:
    """Return the model with steps up to `days`, and each row of `numbers` with a walk of its own through them."""

    def ahead(given: Parameter) -> range:
        return range(last_day + (given.smooth or 0), days + (given.smooth or 0), given.smooth or WEEK)

    later = {
        name: replace(
            given,
            value=np.pad(levels_of(given), (0, len(ahead(given))), "edge").tolist(),
            changes=[*given.changes, *ahead(given)],
        )
        for name, given in drifting(model).items()
        if ahead(given)
    }
    if not later:
        return model, numbers
    longer, space, columns = model.with_parameters(**later), space_of(numbers_of(model)), []
    walk, spans = walk_of(longer), space_of(numbers_of(longer)).spans
    for index, (name, span) in enumerate(space.spans.items()):
        columns.append(numbers[:, span])
        if name in later:
            lower, upper, count = space.lower[span.start], space.upper[span.start], len(ahead(later[name]))
            known = min(2, span.stop - span.start)
            own = walk.on(slice(spans[name].stop - count - known, spans[name].stop))
            share = np.clip((numbers[:, span.stop - known : span.stop] - lower) / (upper - lower), 1e-9, 1 - 1e-9)
            steps = own.sd[known:] * np.random.default_rng([seed, index]).standard_normal((count, len(numbers))).T
            if isinstance(roughness := later[name].drift, str) and roughness in space.spans:
                steps = steps * numbers[:, space.spans[roughness]]
            z = own.walked(np.hstack([np.log(share / (1 - share)) - own.centre[:known], steps]), known)[:, known:]
            columns.append(lower + (upper - lower) / (1 + np.exp(-z)))
    return longer, np.hstack(columns)
