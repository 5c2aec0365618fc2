"""A stochastic study fitted or sampled for one region."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Float

from epijax._errors import optional
from epijax._wording import listed
from epijax.estimation.describing import cautions, predictive
from epijax.estimation.describing.course import Course
from epijax.estimation.describing.draft import Draft
from epijax.estimation.describing.results import spoken
from epijax.estimation.describing.row import RegionRow, region_row
from epijax.estimation.methods.inference import Check, Estimator, Inference, Resources
from epijax.estimation.methods.posterior.checks import PRIOR_DRAWS, add_identifiability, by_label
from epijax.estimation.methods.stochastic.answers import add_answers, broken_flow, chances_of, endings
from epijax.estimation.methods.stochastic.filtering import Inferred, inferred
from epijax.estimation.methods.stochastic.quiet import SURE, cases_in, quiet_table
from epijax.execute.storage.checkpoint import Checkpoint
from epijax.infer.estimate import ENDS, Estimate
from epijax.infer.particles.chains import ParticleChains
from epijax.model.model import numbers_of
from epijax.model.transitions import CARRIERS
from epijax.observe.sequential import expected_along
from epijax.outcomes.names import QUIET_DAYS
from epijax.runs.kept import KeptEstimate, KeptFilters, kept_of
from epijax.runs.results import ModelResults
from epijax.runs.stochastic import FILTERS
from epijax.runs.summary import SUFFIXES, Interval
from epijax.solve.stochastic.dynamics import Stochastic
from epijax.study.data.clusters import reintroduction
from epijax.study.setup import Setup

MONTE_CARLO_ERROR = "log_likelihood_error"
_AT_A_BOUND = 0.01  # of an edge of the search's cube. A noisy search never ends just on it
_OF_THE_PARAMETERS = ("r0",)  # the figures that chance has no part in


@dataclass(frozen=True)
class ParticleFiltering(Estimator):
    dynamics: Stochastic = field(hash=False)  # a batch sorts its regions by their methods
    resumes = True

    def estimate(self, setup: Setup, resources: Resources) -> "ParticleEstimate":
        # Regions try the same points with the same seeds, so each would take another's likelihoods for its own.
        checkpoint = Checkpoint() if resources.is_one_of_many else resources.checkpoint
        return ParticleEstimate(setup, inferred(setup, self.dynamics, checkpoint))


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

    @cached_property
    def _ends(self) -> dict[str, np.ndarray]:
        series = self.course.solved.series | self.course.series
        return endings({name: rows[1:] for name, rows in series.items()}, self.setup, self.found.estimate.dynamics)

    def report(self, draft: Draft) -> None:
        setup, found, course, results, summary = self.setup, self.found, draft.course, draft.results, draft.summary
        results.tables[FILTERS], ends = found.filters, self._ends
        add_answers(results, course, found.estimate.dynamics, ends).filter = found.filtering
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

    def kept(self) -> KeptEstimate:
        filtering, table = self.found.filtering, self.found.filters
        filters = KeptFilters(
            particles=filtering.particles,
            steps_per_day=filtering.steps_per_day,
            seeds=table["seed"].to_numpy(),
            z=table.drop(columns="seed").to_numpy(float),
        )
        return kept_of(self.estimate, filters)

    def row(self) -> RegionRow:
        setup, found, course, filtering = self.setup, self.found, self.course, self.found.filtering
        doubts = [*found.cautions, *filter(None, [broken_flow(setup, self._ends)])]
        expected = _expected(course, found).mean(axis=0)
        row = region_row(course, self.status, self.faults, self.intervals, expected, doubts, warns_of_errors=False)
        figures = chances_of(course, self._ends)
        if CARRIERS in course.series and (counts := cases_in(course)):
            figures |= _until_over(quiet_table(course, counts))
        if not found.target.has_priors:
            figures |= _at_the_maximum(course, course.intervals())
            raised, labels = _flags(found), found.target.problem.space.labels
            row.at_bounds = ", ".join(np.compress(raised["at_lower_bound"] | raised["at_upper_bound"], labels))
            if cautions.UNDETERMINED in raised:
                row.undetermined = ", ".join(np.compress(raised[cautions.UNDETERMINED][: len(labels)], labels))
        for name, interval in figures.items():
            row.metrics |= {name + end: at for end, at in zip(SUFFIXES, interval, strict=True) if at is not None}
        if clusters := reintroduction(setup):
            row.status, row.reason, row.metrics = "not_converged", str(clusters), dict.fromkeys(row.metrics)
        if np.isfinite(filtering.log_likelihood):
            row.log_likelihood, row.metrics[MONTE_CARLO_ERROR] = filtering.log_likelihood, filtering.standard_error
            if not found.target.has_priors:
                row.cost, row.aic = _scores(found)
        return row.with_mixing(found.chains.diagnostics) if found.chains else row


def _expected(course: Course, found: Inferred) -> Float[np.ndarray, "run series count"]:
    likelihood, series = found.target.problem.observations, course.solved.series
    return expected_along(likelihood, {name: series[name][1:] for name in likelihood.outputs}, found.noise[1:])


def _add_predictions(results: ModelResults, course: Course, found: Inferred) -> None:
    likelihood, expected = found.target.problem.observations, _expected(course, found)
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
    results.summary.metrics |= _until_over(table)


def _until_over(quiet: pd.DataFrame) -> dict[str, Interval]:
    sure = quiet["quiet_days"][quiet["chance_over"] >= SURE]
    return {QUIET_DAYS: Interval(float(sure.iloc[0]))} if len(sure) else {}


def _scores(found: Inferred) -> tuple[float, float]:
    """Return the cost and the AIC."""
    cost = -2 * found.filtering.log_likelihood
    return cost, cost + 2 * found.target.problem.space.axes


def _at_the_maximum(course: Course, metrics: Mapping[str, Interval]) -> dict[str, Interval]:
    """Return the figures that the parameters alone decide, with their values at the best point."""
    found = {}
    for name in set(_OF_THE_PARAMETERS) & set(metrics):
        if np.isfinite(best := float(course.metrics[name][0])):
            ends = np.array(metrics[name][1:], float).tolist()
            found[name] = Interval(best, min(best, ends[0]), max(best, ends[1]))
    return found


def _flags(found: Inferred) -> dict[str, np.ndarray]:
    """Return, for each flag of a maximum, whether each parameter has it."""
    space = found.target.problem.space
    place = (1 + np.tanh(found.point[: space.parameters] / 2)) / 2
    raised = {"at_lower_bound": place < _AT_A_BOUND, "at_upper_bound": place > 1 - _AT_A_BOUND}
    if found.chains:
        ends = np.quantile(space.at_z(found.z(found.chains)), ENDS, axis=(0, 1))
        raised[cautions.UNDETERMINED] = cautions.are_loose(space, *ends)
    return raised


def _add_maximum(results: ModelResults, course: Course, found: Inferred) -> None:
    setup, summary, space = course.setup, results.summary, found.target.problem.space
    if np.isfinite(log_likelihood := found.filtering.log_likelihood):
        summary.log_likelihood = log_likelihood
        summary.cost, summary.aic = _scores(found)
    summary.range_meaning = "the range of 95% of the runs that fit the data" + (
        ", with the parameters drawn in proportion to their likelihood"
        if found.chains
        else ", at these values of the parameters"
    )
    summary.metrics |= _at_the_maximum(course, summary.metrics)
    raised, words = _flags(found), spoken(setup)
    if space.axes and not found.chains:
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
