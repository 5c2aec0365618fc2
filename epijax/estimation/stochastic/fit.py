"""A stochastic study fitted or sampled for one region."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from epijax._errors import optional
from epijax._progress import step
from epijax._wording import listed
from epijax.data import Dataset
from epijax.estimation import cautions, predictive
from epijax.estimation.checks import Checks, skipped
from epijax.estimation.course import Course, course_of
from epijax.estimation.describe import first_words, results_of, spoken
from epijax.estimation.no_answer import withhold_the_answer
from epijax.estimation.posterior import add_identifiability, by_label
from epijax.estimation.stochastic.answers import add_answers, broken_flow, endings
from epijax.estimation.stochastic.inference import Inferred, inferred
from epijax.estimation.stochastic.quiet import SURE, cases_in, quiet_table
from epijax.execute.storage.checkpoint import Checkpoint
from epijax.infer import posterior
from epijax.infer.estimate import ENDS
from epijax.model.model import numbers_of
from epijax.model.transitions import CARRIERS
from epijax.observe.sequential import expected_along
from epijax.outcomes.names import QUIET_DAYS
from epijax.runs.results import ModelResults
from epijax.runs.storage.netcdf import Groups, netcdf
from epijax.runs.summary import Interval
from epijax.study.data.clusters import reintroduction
from epijax.study.setup import Setup

_PRIOR_DRAWS = 4000
_AT_A_BOUND = 0.01  # of an edge of the search's cube. A noisy search never ends just on it
_OF_THE_PARAMETERS = ("r0",)  # the figures that chance has no part in


def filter_setup(setup: Setup, dataset: Dataset, folder: Path | None, checks: Checks) -> ModelResults:
    found = inferred(setup, checkpoint := Checkpoint(folder))
    with step("Running on from the filtered states"):
        course = course_of(setup, found.estimate)
    is_posterior, lapses = found.target.has_priors, checkpoint.warnings
    results = results_of("sample" if is_posterior else "fit", course, dataset, _intervals(found))
    summary = results.summary
    ends = endings({name: rows[1:] for name, rows in (course.solved.series | course.series).items()}, course)
    add_answers(results, course, ends)
    assert summary.stochastic is not None
    summary.stochastic.filter, summary.status = found.filtering, "not_converged" if found.faults else "converged"
    summary.diagnostics = found.chains.diagnostics if found.chains else None
    summary.warnings += filter(None, [broken_flow(setup, ends)])
    summary.notes += cautions.about_infections(setup, summary.metrics)
    results.tables["filter"] = found.days
    groups = _draws_of(found) if is_posterior else {}
    if is_posterior:
        summary.range_meaning = (
            "the 95% posterior interval, given the model and the priors, and with chance allowed for"
        )
    else:
        _add_maximum(results, course, found)

    def as_it_stands() -> ModelResults:
        files, left_out = {}, list(lapses)
        if groups:
            with optional("Writing posterior.nc", left_out):
                files["posterior.nc"] = netcdf(groups, predictive.spans_of(setup))
        warnings = [*first_words(setup), *found.faults, *found.cautions, *summary.warnings, *left_out]
        shown = summary.changed(warnings=warnings)
        if clusters := reintroduction(setup):  # what else is amiss follows from that
            shown.warnings = [*first_words(setup), *dataset.warnings, *setup.warnings, *left_out]
            withhold_the_answer(shown, str(clusters))
        return replace(results, summary=shown, files=results.files | files)

    missing = ["the predictive check"]
    if "posterior" in groups:
        missing.append("the comparison with the priors")
    if checks.wanted:
        checks.before([*missing, "any chance that it is over after days with no case"], as_it_stands)
        with optional("The predictive check", lapses):
            _add_predictions(results, course, found)
    with optional("The chance that it is over after days with no case", lapses):
        _add_quiet_days(results, course)
    if checks.wanted and "posterior" in groups:
        with optional("The comparison with the priors", lapses):
            _add_priors(results, groups, course, found)
    return as_it_stands() if checks.wanted else skipped(as_it_stands(), missing)


def _intervals(found: Inferred) -> dict[str, Interval]:
    problem = found.target.problem
    rows = problem.space.natural(found.target.z(found.point[None]))
    if found.chains:
        median, lower, upper = np.quantile(problem.space.natural(found.z), (0.5, *ENDS), axis=(0, 1))
        value = median if found.target.has_priors else rows[0]
        rows = np.stack([value, np.minimum(lower, value), np.maximum(upper, value)])
    return {label: Interval(*row) for label, row in zip(posterior.labels_of(problem), rows.T.tolist(), strict=True)}


def _add_predictions(results: ModelResults, course: Course, found: Inferred) -> None:
    likelihood, series = found.target.problem.observations, course.solved.series
    expected = expected_along(likelihood, {name: series[name][1:] for name in likelihood.outputs}, found.noise[1:])
    drawn = np.hstack(likelihood.replicas(expected, found.noise[1:], np.random.default_rng(course.setup.spec.seed)))
    results.tables["predictive"] = table = predictive.table_of(
        course.setup, drawn, np.hstack(likelihood.split(expected)).mean(axis=0)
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
        summary.log_likelihood, summary.aic, summary.cost = (
            log_likelihood,
            2 * space.axes - 2 * log_likelihood,
            -2 * log_likelihood,
        )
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
        raised[cautions.UNDETERMINED] = cautions.are_loose(space, *np.quantile(space.at_z(found.z), ENDS, axis=(0, 1)))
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


def _draws_of(found: Inferred) -> Groups:
    problem = found.target.problem
    groups: Groups = {"observed_data": {counts.name: counts.exact for counts in problem.observations.counts}}
    if found.chains:
        states = found.chains.states
        lp = found.chains.by_chain(states.log_likelihood + found.target.log_prior(states.points))
        groups |= {"posterior": by_label(problem, found.z), "sample_stats": {"lp": lp}}
    return groups


def _add_priors(results: ModelResults, groups: Groups, course: Course, found: Inferred) -> None:
    setup, problem = course.setup, found.target.problem
    prior = posterior.prior_draws(problem, _PRIOR_DRAWS, setup.spec.seed)
    groups["prior"] = by_label(problem, prior[None])
    figures = {name: rows for name, rows in course.metrics.items() if name in _OF_THE_PARAMETERS}
    if problem.space.parameters:
        results.summary.warnings += add_identifiability(results, setup, problem.space, found.z, prior, figures, {})
