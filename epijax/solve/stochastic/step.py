"""The longest step that does not matter to stochastic runs. Chance would hide its effect, so each count is its mean."""

import math
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from epijax.execute.layout.batching import joined
from epijax.model.groups.readout import shown_names
from epijax.solve.accuracy import MOST_STEPS, refine
from epijax.solve.integrate import integrate
from epijax.solve.projection import CPU_ROWS, ParameterSets, Projection, projected

_MOST_PEOPLE = 1e7  # beyond this, growth with no limit is not followed
# A steady mean hides an error in the variance, of about the square of the share who move in a step, over this.
_OF_THE_VARIANCE = 25


def accurate_runs(
    projection: Projection, sets: ParameterSets, changes: np.ndarray, tolerance: float
) -> tuple[Projection, float]:
    """The projection at that step, or at the one that is fixed, and its error relative to each series' peak."""
    equations, transitions = projection.equations, projection.grid.transitions
    assert transitions is not None
    if transitions.is_discrete:
        return projection, 0.0
    states = shown_names(equations, (*equations.compartments, *transitions.totals))
    exits = [flow for flow in equations.flows if flow.source]
    grid = replace(projection.grid, transitions=replace(transitions, by_chance=False))
    means = replace(projection, grid=grid, wanted=(*states, *(flow.name for flow in exits)), solver=integrate)

    def solve(steps: int) -> Float[np.ndarray, "row wanted day"]:
        return joined(projected(means.at_steps(steps), sets, changes, width=min(len(changes), CPU_ROWS)))

    people, leaving = np.split(solve(1), [len(states)], axis=1)
    is_followed = np.logical_and.accumulate(people.max(axis=1) < _MOST_PEOPLE + 10 * people[..., 0].max(), axis=-1)
    sources = people[:, [states.index(str(flow.source)) for flow in exits]]
    hazard = np.nanmax(leaving / np.maximum(sources, 1e-9) * (sources > 1e-3), initial=0)
    least = np.clip(math.ceil(min(hazard, 1e6) / math.sqrt(_OF_THE_VARIANCE * tolerance)), projection.steps, None)

    def beside_its_peak(series: np.ndarray) -> np.ndarray:
        series = np.where(is_followed[:, None], series[:, : len(states)], 0)
        return series + series.max(axis=-1, keepdims=True).clip(1)

    _, steps, error = refine(solve, beside_its_peak, tolerance, min(int(least), MOST_STEPS))
    return projection.at_steps(steps), error
