"""The US fit from the same 16 starts on one core, compilation aside, at a solver error of 1e-4."""

from collections.abc import Iterator

import numpy as np

from benchmarks.measure import Row, duration, fastest, on_cores, timed
from benchmarks.rivals import jitcdde_sipherd, least_squares, numba_residuals, numba_sipherd
from benchmarks.rivals.task import daily_rates, task_of
from benchmarks.usa import usa
from epijax.infer.fitting.padding import padding_of
from epijax.infer.fitting.search import search, starting_positions
from epijax.solve.accuracy import TOLERANCE, relative_error

SAME_COST = 1.005


def rows() -> Iterator[Row]:
    problem, settings = usa().problem, usa().settings
    drive = padding_of(problem).drive
    task, [starts] = task_of(problem), drive([starting_positions(problem, settings)])
    [fit] = drive([search(problem, settings)])
    cost, best = fit.ends.cost[fit.best], problem.space.at_position(fit.position)
    residuals, jacobian = numba_residuals.functions(numba_sipherd.solver)

    adaptive = jitcdde_sipherd.Solver(task)
    exact = numba_sipherd.solver(1)(task.slots, task.given, best[:, None].copy(), 32)[0][..., 0]
    for adaptive.tolerance in 10.0 ** -np.arange(2, 9, 0.5):
        if relative_error(adaptive.series(daily_rates(task, best)), exact) <= TOLERANCE:
            break

    def with_numba(method: str) -> float:
        return least_squares.fit(residuals, jacobian, task, starts, fit.steps, method=method)

    with on_cores(1):
        ours = fastest(lambda: drive([search(problem, settings)]))
        trials = [(fastest(lambda m=method: with_numba(m), 3), with_numba(method)) for method in ("trf", "dogbox")]
        numba = min(trials, key=lambda trial: (trial[1] > cost * SAME_COST, trial[0]))
        jitcdde = timed(lambda: least_squares.fit(adaptive.residuals, adaptive.jacobian, task, starts, fit.steps))
    for name, (seconds, reached), target in (("Numba", numba, 3), ("JiTCDDE", jitcdde, 20)):
        against = f"{name} and SciPy, {duration(seconds)}, cost {reached:.4g}"
        ratio = seconds / ours if cost <= reached * SAME_COST else 0
        yield Row(
            "16-start fit, times faster",
            f"{duration(ours)}, cost {cost:.4g}",
            against,
            ratio,
            at_least=target,
        )
