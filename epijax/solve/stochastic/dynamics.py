"""The dynamics of whole people, who move by chance."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from epijax.execute.layout.batching import joined
from epijax.model.equations import Equations
from epijax.model.groups.readout import shown_names
from epijax.model.transitions import Transitions
from epijax.solve.accuracy import MOST_STEPS, Solved, refine
from epijax.solve.integrate import integrate
from epijax.solve.projection import CPU_ROWS, ParameterSets, Projection, projected
from epijax.solve.stochastic.runs import KNOWN_UNTIL

_MOST_PEOPLE = 1e7  # beyond this, growth with no limit is not followed
# A steady mean hides an error in the variance, of about the square of the share who move in a step, over this.
_OF_THE_VARIANCE = 25
_ROOMS = (16, 2 * MOST_STEPS)  # steps a day in a history: each is a program, and a long one is slow


@dataclass(frozen=True)
class Stochastic:
    transitions: Transitions
    numbers: Mapping[str, float | np.ndarray]  # that join a run's values
    steps: int = 1  # a day
    error: float = 0.0  # in the mean, at those steps
    major: int | None = None  # the further infections from which an outbreak is not small

    peak_margin = 0.1

    @property
    def series(self) -> tuple[str, ...]:
        return self.transitions.series

    @property
    def drifting(self) -> tuple[str, ...]:
        return tuple(walk.name for walk in self.transitions.walks)

    @property
    def fixed_until(self) -> float:
        return float(self.numbers.get(KNOWN_UNTIL, 0))

    def implicit_solver(self, equations: Equations) -> None:
        return None

    def why_inaccurate(self, equations: Equations, steps: int, error: float, tolerance: float) -> str:
        return (
            f"At {steps} steps a day the step still matters, because a rate is very fast. Slow it, or fix "
            "`steps_per_day` under [stochastic] and compare."
        )

    def prepared(self, projection: Projection) -> Projection:
        projection = replace(projection, values={**projection.values, **self.numbers})
        return _moving_by(self.transitions, projection, self.steps, self.steps)

    def accurate(
        self, projection: Projection, sets: ParameterSets, changes: np.ndarray, tolerance: float
    ) -> tuple[Projection, float]:
        """Return the projection at the longest step that does not matter, unless the study fixes it."""
        if self.transitions.is_discrete:
            return projection, 0.0
        return _accurate_in_the_mean(self.transitions, projection, sets, changes, tolerance)

    def refined(
        self, solve: Callable[[int], Solved], series_of: Callable[[Solved], np.ndarray], tolerance: float, steps: int
    ) -> tuple[Solved, int, float]:
        """Solve at the step that was chosen, since one run cannot show its error."""
        return solve(self.steps), self.steps, self.error


def _moving_by(transitions: Transitions, projection: Projection, steps: int, room: int) -> Projection:
    """Return the projection with these transitions, at `steps` a day, and with a history for `room` steps a day."""
    grid = projection.grid
    grid = replace(grid, most_steps=MOST_STEPS, transitions=transitions.with_room(grid.longest_lags, grid.days, room))
    return replace(projection, grid=grid, steps=np.int32(steps))


def _accurate_in_the_mean(
    transitions: Transitions, projection: Projection, sets: ParameterSets, changes: np.ndarray, tolerance: float
) -> tuple[Projection, float]:
    """Return the projection at a step that meets `tolerance`, and its error relative to each series' peak.

    Chance would hide the step's effect, so each count is its mean.
    """
    equations = projection.equations
    states = shown_names(equations, (*equations.compartments, *transitions.totals))
    exits = [flow for flow in equations.flows if flow.source]
    means = replace(projection, wanted=(*states, *(flow.name for flow in exits)), integrate=integrate)

    def solve(steps: int) -> Float[np.ndarray, "row wanted day"]:
        room = next((room for room in _ROOMS if room >= steps), steps)
        at_steps = _moving_by(replace(transitions, by_chance=False), means, steps, room)
        return joined(projected(at_steps, sets, changes, width=min(len(changes), CPU_ROWS)))

    people, leaving = np.split(solve(1), [len(states)], axis=1)
    is_followed = np.logical_and.accumulate(people.max(axis=1) < _MOST_PEOPLE + 10 * people[..., 0].max(), axis=-1)
    sources = people[:, [states.index(str(flow.source)) for flow in exits]]
    # A lagged flow is no hazard of the few who are left, and goes on at its pace until they are gone.
    is_lagged = np.array([bool(equations.reads([flow.name]) & set(dict(equations.lags))) for flow in exits], bool)
    sources = np.where(is_lagged[:, None], sources.max(axis=-1, keepdims=True), sources)
    hazard = np.nanmax(leaving / np.maximum(sources, 1e-9) * (sources > 1e-3), initial=0)
    least = np.clip(math.ceil(min(hazard, 1e6) / math.sqrt(_OF_THE_VARIANCE * tolerance)), projection.steps, None)

    def beside_its_peak(series: np.ndarray) -> np.ndarray:
        series = np.where(is_followed[:, None], series[:, : len(states)], 0)
        return series + series.max(axis=-1, keepdims=True).clip(1)

    _, steps, error = refine(solve, beside_its_peak, tolerance, min(int(least), MOST_STEPS))
    return _moving_by(transitions, projection, steps, steps), error
