"""A study's best fit alone, for the work that needs many of them."""

from dataclasses import dataclass

from epijax._record import Status
from epijax.estimation.cautions import flags
from epijax.estimation.course import Course, course_of
from epijax.estimation.fit import searched
from epijax.estimation.uncertainty import best_alone
from epijax.study.setup import Setup


@dataclass(frozen=True)
class BestFit:
    status: Status
    cost: float
    parameters: dict[str, float]
    at_bounds: list[str]
    course: Course

    @property
    def metrics(self) -> dict[str, float]:
        return {name: float(rows[0]) for name, rows in self.course.metrics.items()}


def best_fit(setup: Setup) -> BestFit:
    fit = searched(setup, problem := setup.problem())
    found = best_alone(setup, problem, fit)
    return BestFit(
        fit.status,
        float(fit.ends.cost[fit.best]),
        dict(zip(problem.space.labels, found.estimate.best.tolist(), strict=True)),
        [label for label, raised in flags(problem, found).items() if raised],
        course_of(setup, found.estimate),
    )
