"""An epijax problem restated as plain arrays, so that a rival solves exactly the same one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epijax.infer.problem import Problem
from epijax.model.parameters.schedule import Daily, Steps

# The rows of a SIPHERD task. The other rates are the paper's fixed ones, and gamma is alpha.
SIPHERD = (
    *("alpha", "beta", "delta", "nu_0", "nu_1", "mu_0", "tests", "sigma", "tau"),
    *("N", "I_0", "active_0", "recovered_0", "deaths_0", "t_R", "t_D", "P_SI"),
)
SIPHERD_SERIES = ("confirmed", "active", "deaths", "fitted_severe_cases")


class Task(NamedTuple):
    slots: np.ndarray  # [parameter, day]: the free axis that holds it, or -1
    given: np.ndarray  # [parameter, day]: its value otherwise
    lower: np.ndarray
    upper: np.ndarray
    knee: np.ndarray
    below: np.ndarray  # [axis]: an earlier axis that it may not exceed, or -1
    above: np.ndarray
    series: np.ndarray  # [term]: which of the solver's series it compares
    scales: np.ndarray
    targets: np.ndarray  # [term, day]
    weights: np.ndarray
    r0_limits: np.ndarray


def task_of(problem: Problem, parameters: Sequence[str] = SIPHERD, series: Sequence[str] = SIPHERD_SERIES) -> Task:
    days, space = np.arange(problem.form.grid.days + 1), problem.space
    below, above = np.full((2, len(space.lower)), -1)
    first_axis, axis = {}, 0
    for name, count, order, *_ in space.layout:
        first_axis[name] = axis
        if order:
            earlier = axis if order == "first_highest" else np.arange(axis, axis + count - 1)
            (above if order == "increasing" else below)[axis + 1 : axis + count] = earlier
        axis += count
    slots, given = np.full((len(parameters), len(days)), -1), np.zeros((len(parameters), len(days)))
    for row, name in enumerate(parameters):
        value = problem.parameters.get(name, np.nan)  # a formula, which the solver knows
        level = (
            np.searchsorted(value.changes, days, "right")
            if isinstance(value, Steps)
            else days * isinstance(value, Daily)
        )
        given[row] = np.atleast_1d(getattr(value, "levels", value))[level]
        if name in first_axis:
            slots[row] = first_axis[name] + level
    return Task(
        *(slots, given, space.lower, space.upper, space.crossover, below, above),
        np.array([series.index(name) for name, _ in problem.observations.compared]),
        np.array([("linear", "sqrt", "log").index(scale) for _, scale in problem.observations.compared]),
        problem.observations.targets,
        problem.observations.weights,
        problem.limits[0] if len(problem.limits) else np.array([-np.inf, np.inf]),
    )


def daily_rates(task: Task, numbers: np.ndarray) -> np.ndarray:
    """[parameter, day] at the free parameters' `numbers`."""
    return np.where(task.slots >= 0, numbers[task.slots], task.given)
