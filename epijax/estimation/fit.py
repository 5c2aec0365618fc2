"""A study fitted to one region, by least squares or likelihood: the best fit, its intervals, and what to beware of."""

from dataclasses import replace

import numpy as np
import pandas as pd

from epijax._errors import optional
from epijax._progress import step
from epijax._wording import counted
from epijax.data import Dataset
from epijax.estimation import cautions, predictive
from epijax.estimation.bootstrap import stand_in_for_bootstrap
from epijax.estimation.checks import Checks, skipped
from epijax.estimation.course import Course, course_of
from epijax.estimation.describe import first_words, last_words, precompile_description, results_of
from epijax.estimation.uncertainty import Uncertainty, best_alone, still_to_do, uncertainty_of
from epijax.estimation.walk_fit import fit_walk
from epijax.execute.layout.batching import precompiling
from epijax.infer.estimate import Draws, Estimate, at_one_point
from epijax.infer.fitting.padding import padding_of
from epijax.infer.fitting.profiles import curves_table
from epijax.infer.fitting.search import Fit, search
from epijax.infer.problem import Problem
from epijax.observe.squares import rescale
from epijax.runs.results import ModelResults
from epijax.study.setup import Setup


def searched(setup: Setup, problem: Problem) -> Fit:
    return padding_of(problem).drive([search(problem, setup.settings)])[0]


def fit_setup(setup: Setup, dataset: Dataset, checks: Checks | None = None) -> ModelResults:
    checks = checks or Checks()
    if setup.walks:
        results = fit_walk(setup, dataset)
        return results if checks.wanted else skipped(results, [])
    has_draws, problem = checks.wanted and setup.spec.fit.draws != 0, setup.problem()
    form = stand_in_for_bootstrap(setup) if has_draws else at_one_point(setup.model)

    def save(found: Uncertainty) -> None:
        def so_far() -> ModelResults:
            return _described(setup, dataset, problem, found, _in_the_form_of(form, found.estimate))

        checks.before(still_to_do(setup, found), so_far)

    with precompiling(lambda: precompile_description(setup, form)):
        with step(f"Fitting from {counted(setup.settings.starts, 'start')} (the first fit of a model compiles it)"):
            fit = searched(setup, problem)
        if checks.wanted and fit.status != "failed":
            found = uncertainty_of(setup, problem, fit, padding_of(problem), save)
        else:
            found = best_alone(setup, problem, fit)
    with step("Projecting"):
        results = _described(setup, dataset, problem, found, found.estimate)
    return results if checks.wanted or fit.status == "failed" else skipped(results, still_to_do(setup, found))


def _in_the_form_of(form: Estimate, best: Estimate) -> Estimate:
    """The best point alone, in the form that the draws will have, so that one program projects both."""
    found = dict(zip(best.space.labels, best.best, strict=True))
    numbers = np.array([found.get(*stated) for stated in zip(form.space.labels, form.best, strict=True)])
    return replace(form, best=numbers, draws=np.tile(numbers, (len(form.draws), 1)), kind=Draws.NONE, steps=best.steps)


def _described(setup: Setup, dataset: Dataset, problem: Problem, found: Uncertainty, shown: Estimate) -> ModelResults:
    """`shown` is the estimate of `found`, in the form to project it in."""
    course, fit = course_of(setup, shown), found.fit
    failed = fit.status == "failed"
    results = results_of("fit", course, dataset, found.intervals, failed=failed)
    summary, tables = results.summary, results.tables
    summary.status, summary.fit = fit.status, cautions.count_starts(setup, fit).changed(draws=len(found.estimate.draws))
    summary.cost = cost if np.isfinite(cost := _cost(course, fit)) else None
    summary.notes += cautions.unused(setup) + cautions.about_infections(setup, summary.metrics)
    tables["starts"] = _starts_table(problem, fit)
    summary.warnings[:0] = cautions.why_unsettled(setup, problem, fit)
    if failed:
        return results
    if found.estimate.kind == Draws.BOOTSTRAP:
        source = "profiles of the likelihood and a bootstrap" if setup.likelihood else "a bootstrap"
        summary.range_meaning = f"the 95% interval, given the model, from {source}"
    for label, flags in cautions.flags(problem, found).items():
        summary.parameters[label].flags = flags
    lapses: list[str] = []
    with optional("The check of the residuals", lapses):
        first = int(fit.status != "converged")
        summary.warnings[first:first] = cautions.about_misfit(setup, fit.ends.predicted[fit.best])
    if setup.likelihood:
        _add_likelihood(results, problem, found)
    else:
        tables["comparison"] = _comparison_table(course)
    if found.profiles:
        with optional("The table of fits that are nearly as good", lapses):
            tables["near_best"] = _near_best_table(setup, problem, found, shown)
    summary.warnings += [*found.warnings, *cautions.about_parameters(setup, problem, found, summary.metrics)]
    summary.warnings += (
        cautions.about_starts(setup, problem, fit) + cautions.about_drift(setup) + cautions.about_small_counts(setup)
    )
    summary.warnings = [*first_words(setup), *summary.warnings, *last_words(course), *lapses]
    return results


def _cost(course: Course, fit: Fit) -> float:
    """A sum of squares is that of the trajectory that is reported, which may be at a finer step than the search's."""
    if course.setup.likelihood:
        return float(fit.ends.cost[fit.best])
    total = 0.0
    for term in course.setup.terms.values():
        known = np.flatnonzero(np.isfinite(term.data))
        misfit = rescale(course.solved.series[term.output][0, known], term.scale) - rescale(
            term.data[known], term.scale
        )
        with np.errstate(over="ignore"):
            total += float(np.sum((term.weight * misfit) ** 2))
    return total


def _add_likelihood(results: ModelResults, problem: Problem, found: Uncertainty) -> None:
    assert results.estimated is not None
    setup, summary, fit = results.estimated.setup, results.summary, found.fit
    results.tables.update(
        predictive.tables_of_a_fit(setup, fit.ends.predicted[fit.best], problem.space.noise_at(fit.position))
    )
    summary.log_likelihood, summary.aic = predictive.scores(problem, fit)
    for spread, place in zip(problem.observations.spreads, fit.position[problem.space.parameters :], strict=False):
        summary.parameters[spread.label].flags = ["at_lower_bound"] * bool(place < 1e-6)
    if found.profiles:
        results.tables["profiles"] = curves_table(found.profiles, problem.space.labels, found.allowance).assign(
            allowance=found.allowance
        )


def _comparison_table(course: Course) -> pd.DataFrame:
    setup, days = course.setup, course.setup.today + 1
    frames = [
        pd.DataFrame(
            {
                "date": setup.dates[:days],
                "term": name,
                "data": term.data,
                "model": course.solved.series[term.output][0, :days],
            }
        )
        for name, term in setup.terms.items()
    ]
    return pd.concat(frames).dropna(subset="data").reset_index(drop=True)


def _near_best_table(setup: Setup, problem: Problem, found: Uncertainty, estimate: Estimate) -> pd.DataFrame:
    """They are projected in the form that the draws have, and so by the same program."""
    assert found.profiles is not None
    rows = found.near_best
    named = dict(zip(problem.space.labels, found.profiles.values[rows].T, strict=False))
    fixed = dict(zip(estimate.space.labels, estimate.best, strict=True))
    numbers = np.column_stack([named.get(label, np.full(len(rows), value)) for label, value in fixed.items()])
    series = {name: each._replace(known=np.tile(each.known, (len(rows), 1))) for name, each in setup.redrawn.items()}
    near = replace(
        estimate, draws=numbers, kind=Draws.NEAR_BEST, redrawn={name: series[name] for name in estimate.redrawn}
    )
    figures = {name: values for name, values in course_of(setup, near).figures(near.drawn).items() if name not in named}
    return pd.DataFrame({"cost": found.profiles.costs[rows], **named, **figures})


def _starts_table(problem: Problem, fit: Fit) -> pd.DataFrame:
    columns = {
        "start": np.arange(len(fit.statuses)),
        "status": fit.statuses,
        "cost": np.where(np.isfinite(fit.ends.cost), fit.ends.cost, np.nan),
        "iterations": fit.ends.iterations,
    }
    return pd.DataFrame(
        columns | dict(zip(problem.space.labels, problem.space.at_position(fit.ends.position).T, strict=True))
    )
