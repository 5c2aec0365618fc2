"""The solver's check on itself: halve the step, and see how much the answer moves."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from epijax._arrays import Array, Arrays

TOLERANCE = 1e-4
MOST_STEPS = 128

Solved = TypeVar("Solved")


def relative_error(coarse: np.ndarray, fine: np.ndarray) -> float:
    """Return the largest of `errors_by_day`, or infinity if anything is not finite."""
    if not (np.isfinite(coarse).all() and np.isfinite(fine).all()):
        return np.inf
    return float(np.max(errors_by_day(coarse, fine), initial=0.0))


def errors_by_day(coarse: Array, fine: Array, arrays: Arrays = np) -> np.ndarray:
    """Return the errors of `coarse` [..., day], judged by `fine` at half its step.

    They are relative to each value, but to no less than a thousandth of the series' peak: a series may
    cross zero. The factor allows for the error of `fine`, at the second order that kinks can bring.
    """
    size = arrays.maximum(arrays.abs(fine), 1e-3 * arrays.abs(fine).max(axis=-1, keepdims=True))
    return 4 / 3 * (arrays.abs(coarse - fine) / arrays.maximum(size, np.finfo(size.dtype).tiny))


def refine(
    solve_with: Callable[[int], Solved],
    series_of: Callable[[Solved], np.ndarray],
    tolerance: float,
    steps: int = 1,
) -> tuple[Solved, int, float]:
    """Return the solution at the fewest steps a day that meet `tolerance`, those steps, and its error."""
    coarse = solve_with(steps)
    while True:
        fine = solve_with(2 * steps)
        error = relative_error(series_of(coarse), series_of(fine))
        if error <= tolerance or 2 * steps >= MOST_STEPS:
            return coarse, steps, error
        steps, coarse = 2 * steps, fine
