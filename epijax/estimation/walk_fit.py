"""The fit of a study with a smooth walk. Refits would share its smoothing, so the intervals are Laplace's."""

import numpy as np

from epijax._errors import optional
from epijax._progress import step
from epijax.data import Dataset
from epijax.estimation import cautions, predictive
from epijax.estimation.course import course_of
from epijax.estimation.describe import first_words, precompile_description, results_of, spoken
from epijax.estimation.no_answer import check_the_walk
from epijax.estimation.sampling import Sampled, checked, mode_for
from epijax.execute.layout.batching import precompiling
from epijax.infer import posterior
from epijax.infer.checks import identifiability
from epijax.infer.estimate import Draws, stand_in
from epijax.infer.samplers.laplace import WALK_DRAWS, of_a_walk
from epijax.model.model import numbers_of
from epijax.runs.results import ModelResults
from epijax.study.setup import Setup

_PRIOR_DRAWS = 1000


def fitted_walk(setup: Setup) -> Sampled:
    mode, count = mode_for(setup, setup.spec.fit.starts), setup.spec.fit.draws
    assert mode.smoothing is not None
    with step("Drawing the walk"):
        sample = of_a_walk(mode.smoothing, WALK_DRAWS if count is None else count, setup.spec.seed)
    return checked(Sampled(setup, mode, sample))


def fit_walk(setup: Setup, dataset: Dataset) -> ModelResults:
    with precompiling(lambda: precompile_description(setup, stand_in(setup.model, Draws.POSTERIOR))):
        found = fitted_walk(setup)
    assert found.mode.smoothing is not None
    problem, fit, faults, lapses = found.mode.given, found.mode.smoothing.fit, found.sample.faults, list[str]()
    with step("Projecting"):
        course = course_of(setup, found.estimate(len(found.sample.pooled)))
    results = results_of("fit", course, dataset, found.intervals())
    summary, expected = results.summary, fit.ends.predicted[fit.best]
    summary.status, summary.cost = "not_converged" if faults else "converged", float(fit.ends.cost[fit.best])
    summary.fit = cautions.count_starts(setup, fit).changed(draws=len(course.estimate.draws))
    summary.log_likelihood, summary.aic = predictive.scores(problem, fit)
    results.tables.update(predictive.tables_of_a_fit(setup, expected, found.mode.z[problem.space.parameters :]))
    if len(course.estimate.draws):
        summary.range_meaning = "the 95% interval, given the model and its priors, by Laplace's approximation"
        with optional("The comparison with the priors", lapses):
            summary.warnings += _flag_parameters(results, found)
    check_the_walk(summary, found)
    summary.warnings = [*first_words(setup), *faults, *summary.warnings, *cautions.about_small_counts(setup), *lapses]
    return results


def _flag_parameters(results: ModelResults, found: Sampled) -> list[str]:
    """A parameter with a stated prior is known to be an assumption, and gets the flag alone."""
    setup, space, z = found.setup, found.mode.given.space, found.sample.pooled
    prior = posterior.prior_draws(found.mode.given, _PRIOR_DRAWS, setup.spec.seed)
    axes = {name: span.start for name, span in space.spans.items() if not numbers_of(setup.model)[name].drift}
    table = identifiability.verdicts(list(axes), *(space.at_z(rows)[:, list(axes.values())] for rows in (prior, z)))
    repeating = [
        name
        for name, verdict in zip(axes, table.get("verdict", ()), strict=True)
        if verdict == identifiability.REPEATS or name in setup.assumed
    ]
    for name in repeating:
        results.summary.parameters[name].flags.append("repeats_its_prior")
    words, stated = spoken(setup), numbers_of(setup.model)
    warnings = [
        f"The data say next to nothing about {words[name]}, so its range is an assumption."
        for name in repeating
        if not stated[name].prior
    ]
    for name, span in space.spans.items():
        if stated[name].drift and np.median(z[:, span], axis=0).max() > cautions.AT_THE_TOP:
            warnings.append(f"{name} comes near its upper bound, and so is not set by the data there. Raise the bound.")
    return warnings
