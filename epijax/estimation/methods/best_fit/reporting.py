"""What a best fit adds to a run's results, and what to beware of in it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from epijax._errors import optional
from epijax._wording import number
from epijax.estimation.describing import cautions, predictive, residuals
from epijax.estimation.describing.course import Course, figures_of_draws
from epijax.estimation.describing.draft import Draft
from epijax.estimation.describing.results import last_words, spoken
from epijax.estimation.methods.best_fit.uncertainty import Uncertainty
from epijax.infer.estimate import Draws, Estimate
from epijax.infer.fitting.profiles import Profiles, curves_table
from epijax.infer.fitting.search import Fit
from epijax.infer.problem import Problem
from epijax.observe.likelihood import Likelihood
from epijax.observe.squares import rescale
from epijax.study.setup import Setup


def add_fit(draft: Draft, found: Uncertainty) -> None:
    course, summary, tables, fit = draft.course, draft.summary, draft.results.tables, found.fit
    setup, problem = course.setup, course.setup.problem
    summary.fit = cautions.count_starts(setup, fit).changed(draws=len(found.estimate.draws))
    summary.cost = cost if np.isfinite(cost := _cost(course, fit)) else None
    summary.notes += cautions.unused(setup) + cautions.about_infections(setup, summary.metrics)
    tables["starts"] = _starts_table(problem, fit)
    if fit.status == "failed":
        return
    if found.estimate.kind == Draws.BOOTSTRAP:
        source = "profiles of the likelihood and a bootstrap" if setup.likelihood else "a bootstrap"
        summary.range_meaning = f"the 95% interval, given the model, from {source}"
    for label, flags in found.flags(setup).items():
        summary.parameters[label].flags = flags
    with optional("The check of the residuals", draft.lapses):
        summary.warnings[:0] = residuals.about_misfit(setup, fit.predicted)
    if setup.likelihood:
        _add_likelihood(draft, setup.likelihood, found)
    else:
        tables["comparison"] = _comparison_table(course)
    if found.profiles:
        with optional("The table of fits that are nearly as good", draft.lapses):
            tables["near_best"] = _near_best_table(setup, found.profiles, course.estimate)
    summary.warnings += [
        *found.warnings,
        *_about_parameters(draft, found),
        *cautions.about_starts(setup, problem, fit),
        *cautions.about_drift(setup),
        *cautions.about_small_counts(setup),
        *last_words(course),
    ]


def _about_parameters(draft: Draft, found: Uncertainty) -> list[str]:
    setup, loose = draft.course.setup, []
    words, raised = spoken(setup), found.flags(setup)
    for label, (least, most) in zip(raised, found.span, strict=False):
        if cautions.UNDETERMINED in raised[label]:
            span = f": {number(least, 2)} to {number(most, 2)}" if found.estimate.kind == Draws.NONE else ""
            loose.append(words[label] + span)
    values = {name: interval.value for name, interval in (found.intervals | draft.summary.metrics).items()}
    held = cautions.held_at_bounds(words, raised, {label: each.value for label, each in found.intervals.items()})
    for name, (lower, upper) in setup.spec.limits.items():
        if isinstance(value := values.get(name), float) and min(value - lower, upper - value) < 2e-3 * (upper - lower):
            held.append(f"{cautions.limited_name(name)}, at its limit, {number(value)}")
    return cautions.about_the_loose(loose) + cautions.about_the_held(held, bool(setup.problem.space.passes))


def _cost(course: Course, fit: Fit) -> float:
    """Return the fit's cost.

    A sum of squares is that of the trajectory that is reported, which may be at a finer step than the search's.
    """
    if course.setup.likelihood:
        return fit.cost
    total = 0.0
    for term in course.setup.terms.values():
        known = np.flatnonzero(np.isfinite(term.data))
        misfit = rescale(course.solved.series[term.output][0, known], term.scale) - rescale(
            term.data[known], term.scale
        )
        with np.errstate(over="ignore"):
            total += float(np.sum((term.weight * misfit) ** 2))
    return total


def _add_likelihood(draft: Draft, likelihood: Likelihood, found: Uncertainty) -> None:
    setup, summary, tables, fit = draft.course.setup, draft.summary, draft.results.tables, found.fit
    space = setup.problem.space
    tables.update(predictive.tables_of_a_fit(setup, likelihood, fit.predicted, space.noise_at(fit.position)))
    summary.log_likelihood, summary.aic = predictive.scores(setup.problem, fit)
    for spread, place in zip(likelihood.spreads, fit.position[space.parameters :], strict=False):
        summary.parameters[spread.label].flags = ["at_lower_bound"] if place < 1e-6 else []
    if found.profiles:
        tables["profiles"] = curves_table(found.profiles, space.labels).assign(allowance=found.profiles.allowance)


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


def _near_best_table(setup: Setup, profiles: Profiles, estimate: Estimate) -> pd.DataFrame:
    """Tabulate the near-best fits. They are projected in the form that the draws have, and so by the same program."""
    rows = profiles.near_best
    named = dict(zip(setup.problem.space.labels, profiles.values[rows].T, strict=False))
    fixed = dict(zip(estimate.space.labels, estimate.best, strict=True))
    numbers = np.column_stack([named.get(label, np.full(len(rows), value)) for label, value in fixed.items()])
    series = {name: each._replace(known=np.tile(each.known, (len(rows), 1))) for name, each in setup.redrawn.items()}
    near = replace(
        estimate, draws=numbers, kind=Draws.NEAR_BEST, redrawn={name: series[name] for name in estimate.redrawn}
    )
    figures = {name: values for name, values in figures_of_draws(setup, near).items() if name not in named}
    return pd.DataFrame({"cost": profiles.costs[rows], **named, **figures})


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
