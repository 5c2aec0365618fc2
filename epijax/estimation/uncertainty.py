"""How sure a fit is: its draws, the intervals of its parameters, and which of them the data do not determine."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from epijax._errors import optional
from epijax._progress import step
from epijax.estimation.bootstrap import USUAL_DRAWS, bootstrap
from epijax.infer.estimate import Estimate, at_one_point
from epijax.infer.fitting.padding import Padding
from epijax.infer.fitting.profiles import Profiles, profiles
from epijax.infer.fitting.search import FINE_GAIN, Fit, search
from epijax.infer.posterior import labels_of
from epijax.infer.problem import Problem
from epijax.observe.redrawing.replicas import profile_allowance
from epijax.runs.summary import Interval
from epijax.study.model.effort import is_costly
from epijax.study.setup import Setup

NEAR = 0.05  # of the lowest sum of squares
_BETTER = 0.05  # in minus twice the log likelihood: a profile that gains more has found a better fit


@dataclass(frozen=True)
class Uncertainty:
    fit: Fit
    estimate: Estimate
    intervals: dict[str, Interval]  # by each parameter's label
    profiles: Profiles | None = None
    allowance: float = 0.0  # the rise in the cost that still counts as near the best
    warnings: tuple[str, ...] = ()

    @property
    def near_best(self) -> np.ndarray:
        """Which of the profiles' points are, with the best first."""
        assert self.profiles is not None
        near = np.flatnonzero(self.profiles.losses <= self.allowance)
        return np.append(0, near[1:][np.argsort(self.profiles.losses[near[1:]], kind="stable")])

    @property
    def span(self) -> Float[np.ndarray, "axis 2"] | None:
        """Of the fits that are nearly as good as the best."""
        if self.profiles is None:
            return None
        near, ends = self.profiles.values[self.near_best, : len(self.profiles.ends)], self.profiles.ends
        return np.column_stack([np.minimum(near.min(axis=0), ends[:, 0]), np.maximum(near.max(axis=0), ends[:, 1])])


def best_alone(setup: Setup, problem: Problem, fit: Fit) -> Uncertainty:
    labels, values = (
        labels_of(problem) if setup.likelihood else problem.space.labels,
        problem.space.natural_at(fit.position),
    )
    estimate = at_one_point(setup.model, values[: problem.space.parameters], fit.steps)
    return Uncertainty(fit, estimate, dict(zip(labels, map(Interval, values.tolist()), strict=True)))


def still_to_do(setup: Setup, found: Uncertainty) -> list[str]:
    """What `uncertainty_of` has yet to add, in words."""
    missing = []
    if found.profiles is None:
        missing.append("the profiles and near-best fits that show what the data determine")
    if setup.spec.fit.draws != 0:
        missing.append("the bootstrap that gives every interval")
    return missing


def uncertainty_of(
    setup: Setup,
    problem: Problem,
    fit: Fit,
    padding: Padding,
    before_each: Callable[[Uncertainty], None] = lambda found: None,
) -> Uncertainty:
    """`before_each` is given what is known before each long step."""
    found, warnings = best_alone(setup, problem, fit), list[str]()
    if setup.spec.fit.draws == 0 and is_costly(setup.model):
        unknown = "The model is large, so what the data determine was not checked. Add --draws 199, which takes long."
        return replace(found, warnings=(unknown,))
    before_each(found)
    with (
        step("Looking for fits that are nearly as good"),
        optional("The search for fits that are nearly as good", warnings),
    ):
        found = _profiled(setup, problem, fit, padding)
    count = USUAL_DRAWS if setup.spec.fit.draws is None else setup.spec.fit.draws
    if count:
        before_each(found)
        with step(f"Refitting {count:,} sets of redrawn data"), optional("The bootstrap for intervals", warnings):
            found = _with_intervals(found, setup, problem, padding, count, warnings)
    return replace(found, warnings=tuple(warnings))


def _profiled(setup: Setup, problem: Problem, fit: Fit, padding: Padding) -> Uncertainty:
    if setup.likelihood is None:
        allowance, effort = NEAR * fit.ends.ranking.min(), setup.settings.effort(fit.steps, 2e-3)._replace(budget=25)
        [found] = padding.drive([profiles(problem, fit, effort, allowance)])
        return replace(best_alone(setup, problem, fit), profiles=found, allowance=allowance)
    allowance = profile_allowance(setup.likelihood, problem.space.axes)
    for is_last in (False, False, True):
        effort = setup.settings.effort(fit.steps, 10 * FINE_GAIN)
        [found] = padding.drive([profiles(problem, fit, effort, allowance, curves=True)])
        if is_last or found.losses.min() > -_BETTER:
            break
        [better] = padding.drive([search(problem, setup.settings, found.positions[[found.losses.argmin()]])])
        fit = Fit(fit.ends.continued(np.array([fit.best]), better.ends), better.steps)
    return replace(best_alone(setup, problem, fit), profiles=found, allowance=allowance)


def _with_intervals(
    found: Uncertainty, setup: Setup, problem: Problem, padding: Padding, count: int, warnings: list[str]
) -> Uncertainty:
    near_best = found.profiles.positions[found.near_best] if found.profiles else found.fit.position[None]
    drawn = bootstrap(setup, problem, found.fit, padding, count, near_best)
    estimate, labels = drawn.estimate, list(found.intervals)
    noise = np.vstack([problem.space.natural_at(found.fit.position)[problem.space.parameters :], drawn.noise])
    ends = estimate.interval(np.hstack([np.vstack([estimate.best, estimate.draws]), noise])).T
    intervals = dict(zip([*estimate.space.labels, *labels[problem.space.parameters :]], ends, strict=True))
    if setup.likelihood and (span := found.span) is not None:
        for label, (lower, upper) in zip(labels, span, strict=False):
            value, *by_draws = intervals[label]
            if drawn.goes_beyond_likelihood:
                lower, upper = min(lower, by_draws[0]), max(upper, by_draws[1])
            intervals[label] = np.array([value, lower, upper])
    warnings += drawn.warnings
    return replace(
        found, estimate=estimate, intervals={label: Interval(*row.tolist()) for label, row in intervals.items()}
    )
