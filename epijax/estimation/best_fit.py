"""A study's estimate alone, by the estimator that a run of it uses, for the work that needs many of them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from epijax._record import Status
from epijax.estimation.cautions import AT_THE_TOP, flags
from epijax.estimation.course import Course, course_of
from epijax.estimation.fit import searched
from epijax.estimation.sampling import Sampled, sampled
from epijax.estimation.uncertainty import best_alone
from epijax.estimation.walk_fit import fitted_walk
from epijax.infer.estimate import PROJECTED_DRAWS
from epijax.infer.fitting.padding import padding_of
from epijax.infer.fitting.search import Fit, search
from epijax.infer.problem import Problem
from epijax.study.setup import Method, Setup


@dataclass(frozen=True)
class BestFit:
    status: Status
    cost: float  # NaN for a posterior, which minimises nothing
    parameters: dict[str, float]
    at_bounds: list[str]
    course: Course

    @property
    def metrics(self) -> dict[str, float]:
        """At the best point, or the medians over a posterior's draws."""
        return {name: float(self.course.estimate.interval(rows)[0]) for name, rows in self.course.metrics.items()}


def best_fit(setup: Setup, near: Mapping[str, float] | None = None) -> BestFit:
    """A search for one best point also starts from `near`, the values of a like fit by their labels."""
    if setup.method == Method.POSTERIOR:
        return _of_draws(sampled(setup), PROJECTED_DRAWS, np.nan)
    if setup.walks:
        walk = fitted_walk(setup)
        fit = walk.mode.smoothing.fit if walk.mode.smoothing else None
        return _of_draws(walk, len(walk.sample.pooled), float(fit.ends.cost[fit.best]) if fit else np.nan)
    fit = searched(setup, problem := setup.problem())
    if near:
        fit = min(fit, _searched_from(near, setup, problem), key=lambda each: each.ends.ranking.min())
    found = best_alone(setup, problem, fit)
    return BestFit(
        fit.status,
        float(fit.ends.cost[fit.best]),
        dict(zip(problem.space.labels, found.estimate.best.tolist(), strict=True)),
        [label for label, raised in flags(problem, found).items() if raised],
        course_of(setup, found.estimate),
    )


def _searched_from(near: Mapping[str, float], setup: Setup, problem: Problem) -> Fit:
    space = problem.space
    stated = zip(space.labels, space.at_position(problem.declared), strict=True)
    position = space.position(
        np.array([near.get(label, own) for label, own in stated]), space.noise_at(problem.declared)
    )
    return padding_of(problem).drive([search(problem, setup.settings, position[None])])[0]


def _of_draws(found: Sampled, count: int, cost: float) -> BestFit:
    estimate, labels = found.estimate(count), found.mode.given.space.labels
    middle = np.median(found.sample.pooled, axis=0) if len(found.sample.pooled) else found.mode.z
    return BestFit(
        "not_converged" if found.sample.faults else "converged",
        cost,
        dict(zip(labels, estimate.best.tolist(), strict=True)),
        [label for label, logit in zip(labels, middle, strict=False) if logit > AT_THE_TOP],
        course_of(found.setup, estimate),
    )
