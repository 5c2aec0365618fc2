"""Residuals and their Jacobian, wholly in Numba, around any solver of several problems at once."""

from collections.abc import Callable

import numba
import numpy as np

from benchmarks.rivals.task import Task

_OPTIONS = {"fastmath": {"contract", "reassoc", "arcp", "nsz"}, "error_model": "numpy", "nogil": True}
compiled = numba.njit(**_OPTIONS)
inlined = numba.njit(forceinline=True, **_OPTIONS)
_NUDGE = 1e-7


@inlined
def fill_rates(
    work: np.ndarray,
    slots: np.ndarray,
    given: np.ndarray,
    numbers: np.ndarray,
    day: int,
    rows: int,
    lanes: int,
) -> None:
    for row in range(rows):
        slot = slots[row, day]
        if slot < 0:
            for lane in range(lanes):
                work[row * lanes + lane] = given[row, day]
        elif day == 0 or slot != slots[row, day - 1]:
            for lane in range(lanes):
                work[row * lanes + lane] = numbers[slot, lane]


@compiled
def numbers_at(points: np.ndarray, task: Task) -> np.ndarray:
    """The parameters [axis, lane] at points of the unit cube, on the same scales as epijax uses."""
    numbers = np.empty_like(points)
    for axis in range(len(points)):
        ratio = (task.upper[axis] - task.lower[axis]) / task.knee[axis]
        span = np.log1p(ratio)
        for lane in range(points.shape[1]):
            lower = task.lower[axis] if task.above[axis] < 0 else numbers[task.above[axis], lane]
            upper = task.upper[axis] if task.below[axis] < 0 else numbers[task.below[axis], lane]
            numbers[axis, lane] = lower + (upper - lower) * np.expm1(points[axis, lane] * span) / ratio
    return numbers


@compiled
def misfit(series: np.ndarray, r0: np.ndarray, task: Task) -> np.ndarray:
    """[residual, lane]; the last is a penalty on R0 beyond its limits."""
    out, row, size = np.empty((np.count_nonzero(task.weights) + 1, len(r0))), 0, 0.0
    for term in range(len(task.series)):
        for day in range(task.weights.shape[1]):
            weight, target = task.weights[term, day], task.targets[term, day]
            if weight != 0:
                for lane in range(len(r0)):
                    value = series[task.series[term], day, lane]
                    if task.scales[term] == 1:
                        value /= np.sqrt(abs(value) + 1)
                    elif task.scales[term] == 2:
                        value = np.arcsinh(value / 2)
                    out[row, lane] = weight * (value - target) if abs(value) < 1e30 else 1e30
                row, size = row + 1, size + (weight * target) ** 2
    for lane in range(len(r0)):
        out[row, lane] = 0.1 * np.sqrt(size) * max(0.0, task.r0_limits[0] - r0[lane], r0[lane] - task.r0_limits[1])
    return out


def functions(solver: Callable[[int], Callable], lanes: int = 8) -> tuple[Callable, Callable]:
    """`residuals` and `jacobian` of `(point, steps, *task)`. Plain arrays dispatch faster than a named tuple."""
    solve_one, solve_several = solver(1), solver(lanes)

    @compiled
    def residuals(point: np.ndarray, steps: int, *arrays: np.ndarray) -> np.ndarray:
        task = Task(*arrays)
        series, r0 = solve_one(task.slots, task.given, numbers_at(point.copy().reshape(-1, 1), task), steps)
        return misfit(series, r0, task).ravel()

    @compiled
    def jacobian(point: np.ndarray, steps: int, *arrays: np.ndarray) -> np.ndarray:
        task, axes = Task(*arrays), len(point)
        columns = np.empty((axes + 1, np.count_nonzero(task.weights) + 1))
        for first in range(0, axes + 1, lanes):
            points = np.empty((axes, lanes))
            for axis in range(axes):
                for lane in range(lanes):
                    points[axis, lane] = point[axis] + _NUDGE * (first + lane == axis)
            series, r0 = solve_several(task.slots, task.given, numbers_at(points, task), steps)
            found = misfit(series, r0, task)
            for lane in range(min(lanes, axes + 1 - first)):
                for row in range(len(found)):
                    columns[first + lane, row] = found[row, lane]
        for axis in range(axes):
            for row in range(columns.shape[1]):
                columns[axis, row] = (columns[axis, row] - columns[axes, row]) / _NUDGE
        return columns[:axes].T

    return residuals, jacobian
