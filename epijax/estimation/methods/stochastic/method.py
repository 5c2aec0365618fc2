"""A stochastic study fitted or sampled for one region."""

from dataclasses import dataclass

import numpy as np

from epijax._errors import optional
from epijax._wording import listed
from epijax.estimation.describing import cautions, predictive
from epijax.estimation.describing.course import Course
from epijax.estimation.describing.draft import Draft
from epijax.estimation.describing.results import spoken
from epijax.estimation.methods.inference import Check, Estimator, Inference, Resources
from epijax.estimation.methods.posterior.checks import PRIOR_DRAWS, add_identifiability, by_label
from epijax.estimation.methods.stochastic.answers import add_answers, broken_flow, endings
from epijax.estimation.methods.stochastic.filtering import Inferred, inferred
from epijax.estimation.methods.stochastic.quiet import SURE, cases_in, quiet_table
from epijax.infer.estimate import ENDS, Estimate
from epijax.infer.particles.chains import ParticleChains
from epijax.model.model import numbers_of
from epijax.model.transitions import CARRIERS
from epijax.observe.sequential import expected_along
from epijax.outcomes.names import QUIET_DAYS
from epijax.runs.results import ModelResults
from epijax.runs.stochastic import FILTERS
from epijax.runs.summary import Interval
from epijax.solve.stochastic.dynamics import Stochastic
from epijax.study.data.clusters import reintroduction
from epijax.study.setup import Setup

_AT_A_BOUND = 0.01  # of an edge of the search's cube. A noisy search never ends just on it
_OF_THE_PARAMETERS = ("r0",)  # the figures that chance has no part in


@dataclass(frozen=True)
class ParticleFiltering(Estimator):
    dynamics: Stochastic
    resumes = True

    def estimate(self, setup: Setup, resources: Resources) -> "ParticleEstimate":
        return ParticleEstimate(setup, inferred(setup, self.dynamics, resources.checkpoint))


@dataclass(frozen=True)
class ParticleEstimate(Inference):
    setup: Setup
    found: Inferred

    @property
    def estimate(self) -> Estimate:
        return self.found.estimate

    @property
    def intervals(self) -> dict[str, Interval]:
        found, space = self.found, self.found.target.problem.space
        rows = space.natural(found.target.z(found.point[None]))
        if found.chains:
            median, lower, upper = np.quantile(space.natural(found.z(found.chains)), (0.5, *ENDS), axis=(0, 1))
            value = median if found.target.has_priors else rows[0]
            rows = np.stack([value, np.minimum(lower, value), np.maximum(upper, value)])
        return {label: Interval(*row) for label, row in zip(space.all_labels, rows.T.tolist(), strict=True)}

    @property
    def faults(self) -> list[str]:
        return self.found.faults

    def report(self, draft: Draft) -> None:
        setup, found, course, results, summary = self.setup, self.found, draft.course, draft.results, draft.summary
        dynamics = found.estimate.dynamics
        results.tables[FILTERS] = found.filters
        ends = endings(
            {name: rows[1:] for name, rows in (course.solved.series | course.series).items()}, setup, dynamics
        )
        add_answers(results, course, dynamics, ends).filter = found.filtering
        summary.diagnostics = found.chains.diagnostics if found.chains else None
        summary.warnings += filter(None, [broken_flow(setup, ends)])
        summary.notes += cautions.about_infections(setup, summary.metrics)
        results.tables["filter"] = found.days
        if not found.target.has_priors:
            _add_maximum(results, course, found)
        else:
            summary.range_meaning = (
                "the 95% posterior interval, given the model and the priors, and with chance allowed for"
            )
        if found.target.has_priors and (chains := found.chains):
            lp = chains.by_chain(chains.states.log_likelihood + found.target.log_prior(chains.states.points))
            draft.posterior.update(
                posterior=by_label(found.target.problem.space, found.z(chains)), sample_stats={"lp": lp}
            )
        with optional("The chance that it is over after days with no case", draft.lapses):
            _add_quiet_days(results, course)

    def checks(self, draft: Draft) -> dict[str, Check]:
        named: dict[str, Check] = {
            "the predictive check": lambda: _add_predictions(draft.results, draft.course, self.found)
        }
        if self.found.target.has_priors and (chains := self.found.chains):
            named["the comparison with the priors"] = lambda: _add_priors(draft, self.found, chains)
        return named

    def conclude(self, draft: Draft) -> None:
        warnings, place = draft.summary.warnings, len(self.faults)
        warnings[place:place] = self.found.cautions
        if self.found.target.has_priors:
            draft.write_posterior(self.found.target.problem.observations)
        if clusters := reintroduction(self.setup):  # what else is amiss follows from that
            warnings[:] = [*draft.data_warnings, *self.setup.warnings]
            draft.withhold_the_answer(str(clusters))

    def for_a_forecast(self) -> tuple[list[str], list[str]]:
        return self.faults, self.found.cautions


def _add_predictions(results: ModelResults, course: Course, found: Inferred) -> None:
    likelihood, series = found.target.problem.observations, course.solved.series
    expected = expected_along(likelihood, {name: series[name][1:] for name in likelihood.outputs}, found.noise[1:])
    drawn = np.hstack(likelihood.replicas(expected, found.noise[1:], np.random.default_rng(course.setup.spec.seed)))
    results.tables["predictive"] = table = predictive.table_of(
        course.setup, likelihood, drawn, np.hstack(likelihood.split(expected)).mean(axis=0)
    )
    results.summary.warnings += predictive.misfits(table)


def _add_quiet_days(results: ModelResults, course: Course) -> None:
    if CARRIERS not in course.series:
        return
    if (counts := cases_in(course)) is None:
        results.summary.notes.append(
            "The chance that it is over after days with no case needs a count of new cases, with Poisson or negative "
            "binomial noise."
        )
        return
    results.tables["quiet_days"] = table = quiet_table(course, counts)
    if len(table) and table["quiet_days"].iloc[0] == 0 and course.setup.spec.data.absent is None:
        results.summary.warnings.append(
            "The data end with a case. If there has been none since, add those days as rows of 0, or for a line list "
            "give --until DATE --absent zero."
        )
    if len(sure := table["quiet_days"][table["chance_over"] >= SURE]):
        results.summary.metrics[QUIET_DAYS] = Interval(float(sure.iloc[0]))


def _add_maximum(results: ModelResults, course: Course, found: Inferred) -> None:
    setup, summary, space = course.setup, results.summary, found.target.problem.space
    if np.isfinite(log_likelihood := found.filtering.log_likelihood):
        summary.log_likelihood = log_likelihood
        summary.aic = 2 * space.axes - 2 * log_likelihood
        summary.cost = -2 * log_likelihood
    summary.range_meaning = "the range of 95% of the runs that fit the data" + (
        ", with the parameters drawn in proportion to their likelihood"
        if found.chains
        else ", at these values of the parameters"
    )
    for name in set(_OF_THE_PARAMETERS) & set(summary.metrics):
        if np.isfinite(best := float(course.metrics[name][0])):
            ends = np.array(summary.metrics[name][1:], float).tolist()
            summary.metrics[name] = Interval(best, min(best, ends[0]), max(best, ends[1]))
    place, words = (1 + np.tanh(found.point[: space.parameters] / 2)) / 2, spoken(setup)
    raised = {"at_lower_bound": place < _AT_A_BOUND, "at_upper_bound": place > 1 - _AT_A_BOUND}
    if found.chains:
        raised[cautions.UNDETERMINED] = cautions.are_loose(
            space, *np.quantile(space.at_z(found.z(found.chains)), ENDS, axis=(0, 1))
        )
    elif space.axes:
        summary.warnings.append(
            "With --draws 0, what the data determine was not checked, and the ranges are too narrow."
        )
    for axis, label in enumerate(space.labels):
        summary.parameters[label].flags = [flag for flag, each in raised.items() if each[axis]]
    flags = {label: summary.parameters[label].flags for label in space.labels}
    summary.warnings += cautions.about_the_loose(
        [words[label] for label, own in flags.items() if cautions.UNDETERMINED in own]
    )
    values = {label: found.interval.value for label, found in summary.parameters.items()}
    summary.warnings += cautions.about_the_held(cautions.held_at_bounds(words, flags, values))
    summary.notes += cautions.unused(setup)
    if held := [name for name, given in numbers_of(setup.model).items() if given.prior and not given.free]:
        summary.notes.append(
            f"This fit holds {listed(held)} fixed. `epijax sample` allows for their priors, and has wider ranges."
        )


def _add_priors(draft: Draft, found: Inferred, chains: ParticleChains) -> None:
    course, space = draft.course, found.target.problem.space
    prior = found.target.problem.prior_draws(PRIOR_DRAWS, course.setup.spec.seed)
    draft.posterior["prior"] = by_label(space, prior[None])
    figures = {name: rows for name, rows in course.metrics.items() if name in _OF_THE_PARAMETERS}
    if space.parameters:
        add_identifiability(draft, space, found.z(chains), prior, figures, {})
