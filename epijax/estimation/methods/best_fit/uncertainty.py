"""How sure a fit is: its draws, the intervals of its parameters, and which of them the data do not determine."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from epijax.estimation.describing.cautions import UNDETERMINED, are_loose
from epijax.estimation.methods.best_fit.bootstrap import bootstrap
from epijax.infer.estimate import Estimate, at_one_point
from epijax.infer.fitting.padding import Padding
from epijax.infer.fitting.profiles import Profiles, profiles
from epijax.infer.fitting.search import FINE_GAIN, Fit, search
from epijax.observe.redrawing.replicas import profile_allowance
from epijax.runs.summary import Interval
from epijax.study.setup import Setup

NEAR = 0.05  # of the lowest sum of squares
_BETTER = 0.05  # in minus twice the log likelihood: a profile that gains more has found a better fit
_LOOSE_NOISE = 10  # the factor that a parameter of the noise spans. Even a constant sd spans 2 with 17 counts


@dataclass(frozen=True)
class Uncertainty:
    fit: Fit
    estimate: Estimate
    intervals: dict[str, Interval]  # by each parameter's label
    profiles: Profiles | None = None
    warnings: tuple[str, ...] = ()

    @property
    def span(self) -> Float[np.ndarray, "axis 2"]:
        """The span of the fits that are nearly as good as the best. With no profiles it has no rows."""
        return self.profiles.span if self.profiles else np.zeros((0, 2))

    def flags(self, setup: Setup) -> dict[str, list[str]]:
        """Return the flags of each free parameter of the model."""
        space = setup.problem.space
        share, width = space.place(space.shares(space.at_position(self.fit.position))), space.upper - space.lower
        raised = {"at_lower_bound": share < 1e-6, "at_upper_bound": share > 1 - 1e-6}
        if self.profiles:
            least, most = self.span[: space.parameters].T
            is_loose = are_loose(space, least, most) & ~((most - least < 0.02 * width) & (share < 1e-6))
            for name in setup.likelihood.noise_only if setup.likelihood else ():
                own = space.spans[name]
                is_loose[own] &= (least[own] < 0) | (most[own] > _LOOSE_NOISE * least[own])
            raised[UNDETERMINED] = is_loose
        return {label: [flag for flag, each in raised.items() if each[axis]] for axis, label in enumerate(space.labels)}


def best_alone(setup: Setup, fit: Fit) -> Uncertainty:
    space = setup.problem.space
    values = space.natural_at(fit.position)
    estimate = at_one_point(setup.model, values[: space.parameters], fit.steps)
    return Uncertainty(fit, estimate, dict(zip(space.all_labels, map(Interval, values.tolist()), strict=True)))


def profiled(setup: Setup, fit: Fit, padding: Padding) -> Uncertainty:
    problem = setup.problem
    if setup.likelihood is None:
        effort = setup.settings.effort_of_refits(fit.steps, 2e-3, budget=25)
        [found] = padding.drive([profiles(problem, fit, effort, NEAR * fit.ends.ranking.min())])
        return replace(best_alone(setup, fit), profiles=found)
    allowance = profile_allowance(setup.likelihood, problem.space.axes)
    for is_last in (False, False, True):
        effort = setup.settings.effort_of_refits(fit.steps, 10 * FINE_GAIN)
        [found] = padding.drive([profiles(problem, fit, effort, allowance, curves=True)])
        if is_last or found.losses.min() > -_BETTER:
            break
        [better] = padding.drive([search(problem, setup.settings, found.positions[[found.losses.argmin()]])])
        fit = Fit(fit.ends.continued(np.array([fit.best]), better.ends), better.steps)
    return replace(best_alone(setup, fit), profiles=found)


def with_intervals(found: Uncertainty, setup: Setup, padding: Padding, count: int) -> Uncertainty:
    space = setup.problem.space
    near_best = found.profiles.positions[found.profiles.near_best] if found.profiles else found.fit.position[None]
    drawn = bootstrap(setup, setup.problem, found.fit, padding, count, near_best)
    estimate = drawn.estimate
    noise = np.vstack([space.natural_at(found.fit.position)[space.parameters :], drawn.noise])
    ends = estimate.interval(np.hstack([np.vstack([estimate.best, estimate.draws]), noise])).T
    intervals = dict(zip([*estimate.space.labels, *space.noise_labels], ends, strict=True))
    for label, (lower, upper) in zip(space.all_labels, found.span if setup.likelihood else (), strict=False):
        value, *by_draws = intervals[label]
        if drawn.goes_beyond_likelihood:
            lower, upper = min(lower, by_draws[0]), max(upper, by_draws[1])
        intervals[label] = np.array([value, lower, upper])
    return replace(
        found,
        estimate=estimate,
        intervals={label: Interval(*row.tolist()) for label, row in intervals.items()},
        warnings=(*found.warnings, *drawn.warnings),
    )
