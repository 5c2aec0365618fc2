"""A study's best fit alone, for the work that needs many of them."""

from dataclasses import dataclass

import numpy as np

from epijax.analysis.metrics import metrics_of
from epijax.analysis.trajectories import first_row, trajectories
from epijax.infer.jobs import drive
from epijax.infer.search import search
from epijax.study.cautions import at_bounds
from epijax.study.fitting import status_of
from epijax.study.setup import Setup


@dataclass(frozen=True)
class BestFit:
    setup: Setup
    status: str
    cost: float
    parameters: dict[str, float]
    at_bounds: list[str]
    series: dict[str, np.ndarray]
    metrics: dict[str, float]


def best_fit(setup: Setup) -> BestFit:
    problem = setup.problem()
    [fit] = drive([search(problem, setup.settings)])
    numbers = problem.space.numbers(fit.ends.point[fit.best], np)
    solved = trajectories(setup.model, setup.days, setup.spec.tolerance, numbers[None], fit.steps)
    return BestFit(
        setup,
        status_of(fit),
        float(fit.ends.cost[fit.best]),
        dict(zip(problem.space.labels, numbers.tolist(), strict=True)),
        at_bounds(problem.space, numbers),
        first_row(solved.series),
        first_row(metrics_of(solved.series, solved.r0, setup.observed.last_day)),  # type: ignore[arg-type]
    )
