"""The solver's check on itself: halve the step, and see how much the answer moves."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

TOLERANCE = 1e-4
MOST_STEPS = 128

Solved = TypeVar("Solved")


def relative_error(coarse: np.ndarray, fine: np.ndarray) -> float:
    """The error of `coarse` [..., day], judged by `fine` at half its step.

    It is relative to each value, but to no less than a thousandth of the series' peak: a series may
    cross zero. The factor allows for the error of `fine`, at the second order that kinks can bring.
    """
    if not (np.isfinite(coarse).all() and np.isfinite(fine).all()):
        return np.inf
    size = np.maximum(np.abs(fine), 1e-3 * np.abs(fine).max(axis=-1, keepdims=True))
    return 4 / 3 * float(np.max(np.abs(coarse - fine) / np.maximum(size, 1e-300), initial=0.0))


def refine(
    solve_with: Callable[[int], Solved],
    series_of: Callable[[Solved], np.ndarray],
    tolerance: float,
    steps: int = 1,
) -> tuple[Solved, int, float]:
    """The solution at the fewest steps a day that meet `tolerance`, those steps, and its error."""
    coarse = solve_with(steps)
    while True:
        fine = solve_with(2 * steps)
        error = relative_error(series_of(coarse), series_of(fine))
        if error <= tolerance or 2 * steps >= MOST_STEPS:
            return coarse, steps, error
        steps, coarse = 2 * steps, fine
