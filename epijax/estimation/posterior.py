"""A study sampled for one region: the posterior, and the checks of what it can tell."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from jaxtyping import Float

from epijax._errors import optional
from epijax._progress import step
from epijax._wording import counted, percent
from epijax.data import Dataset
from epijax.estimation import predictive
from epijax.estimation.cautions import AT_THE_TOP, about_infections, about_small_counts, limited_name, unfollowed_by
from epijax.estimation.checks import Checks, skipped
from epijax.estimation.course import Course, course_of
from epijax.estimation.describe import first_words, last_words, precompile_description, results_of, spoken
from epijax.estimation.no_answer import check_the_walk
from epijax.estimation.sampling import Sampled, sampled
from epijax.execute.layout.batching import precompiling
from epijax.execute.storage.checkpoint import Checkpoint
from epijax.infer import posterior
from epijax.infer.checks import identifiability, serosurvey
from epijax.infer.checks.mixing import mixing_of
from epijax.infer.estimate import PROJECTED_DRAWS, Draws, stand_in
from epijax.infer.laplace.mode import profiles_at
from epijax.infer.posterior import Posterior
from epijax.model.parameters.space import Space
from epijax.observe.likelihood import log_likelihoods
from epijax.outcomes.metrics import PEAK, metrics_of
from epijax.outcomes.names import GROWTH
from epijax.runs.results import ModelResults
from epijax.runs.storage.netcdf import Groups, netcdf
from epijax.study.setup import Setup

_PRIOR_DRAWS, _PROJECTED_PRIOR = 4000, 100


def sample_setup(setup: Setup, dataset: Dataset, folder: Path | None, checks: Checks | None = None) -> ModelResults:
    checks = checks or Checks()
    with precompiling(lambda: precompile_description(setup, stand_in(setup.model, Draws.POSTERIOR))):
        found = sampled(setup, checkpoint := Checkpoint(folder))
    problem, sample, lapses = found.mode.given, found.sample, checkpoint.warnings
    with step("Projecting the draws"):
        course = course_of(setup, found.estimate(PROJECTED_DRAWS))
    results = results_of("sample", course, dataset, found.intervals())
    summary = results.summary
    summary.status, summary.diagnostics = "not_converged" if sample.faults else "converged", sample.diagnostics
    summary.range_meaning = "the 95% posterior interval, given the model and the priors"
    check_the_walk(summary, found)
    summary.notes += about_infections(setup, summary.metrics)
    for label, middle in zip(problem.space.labels, np.median(sample.pooled, axis=0), strict=False):
        summary.parameters[label].flags += ["at_upper_bound"] * bool(middle > AT_THE_TOP)
    groups: Groups = {"posterior": by_label(problem, sample.z), "sample_stats": dict(sample.statistics)}
    groups["observed_data"] = {counts.name: counts.exact for counts in problem.observations.counts}
    waiting = _checks_of(results, groups, found, course, lapses)
    if not checks.wanted:
        return skipped(_as_it_stands(results, groups, found, course, lapses), list(waiting))
    for place, (name, check) in enumerate(waiting.items()):
        checks.before(list(waiting)[place:], lambda: _as_it_stands(results, groups, found, course, lapses))
        with optional(name[0].upper() + name[1:], lapses):
            check()
    return _as_it_stands(results, groups, found, course, lapses)


def _checks_of(
    results: ModelResults, groups: Groups, found: Sampled, course: Course, lapses: list[str]
) -> dict[str, Callable[[], None]]:
    """By name, in their order. Each adds to `results`, and may fail alone."""
    setup, problem, summary = found.setup, found.mode.given, results.summary
    drawn = {name: rows[1:] for name, rows in course.metrics.items()}

    def predictions() -> None:
        summary.warnings[:0] = _add_predictions(results, groups, found, lapses)

    def priors() -> None:
        with step("Checking what the data determine"):
            prior = posterior.prior_draws(problem, _PRIOR_DRAWS, setup.spec.seed)
            groups["prior"] = by_label(problem, prior[None])
            before, z = _figures_of_the_prior(found, prior), found.sample.z
            summary.warnings += add_identifiability(results, setup, problem.space, z, prior, course.metrics, before)

    def profiles() -> None:
        with step("Profiling the likelihood"):
            results.tables["profiles"] = profiles_at(found.mode)

    def survey() -> None:
        prevalence = course.series["infected"][1:, max(0, setup.today - serosurvey.LAG)] / population
        narrowed = {name: rows for name, rows in drawn.items() if name in serosurvey.NARROWED}
        results.tables["survey_value"] = serosurvey.survey_value(
            prevalence, narrowed, setup.spec.sample.survey_sizes, setup.spec.seed
        )

    def doubts() -> None:
        parameters = dict(zip(problem.space.labels, course.estimate.draws.T, strict=True))
        summary.warnings += _other_doubts(found, drawn | parameters)

    named = {"the predictive check": predictions, "the comparison with the priors": priors}
    if not setup.walks:  # with next to no prior, a walk would pass through every count
        named["the profile likelihood"] = profiles
    if (population := setup.spec.data.population or 0) and "infected" in course.series:
        named["the worth of a serosurvey"] = survey
    return named | {"the check of other modes, limits and the solver's step": doubts}


def _as_it_stands(
    results: ModelResults, groups: Groups, found: Sampled, course: Course, lapses: list[str]
) -> ModelResults:
    """A copy to save, with the checks that have been made so far."""
    setup, files, lapses, misfit = found.setup, {}, list(lapses), []
    if "predictive" not in results.tables and not found.unfollowed:
        with optional("The check of the residuals", lapses):
            misfit = unfollowed_by(setup, found.mode.evaluated(found.mode.z[None]).predicted[0])
    with optional("Writing posterior.nc", lapses):
        files["posterior.nc"] = netcdf(groups, predictive.spans_of(setup))
    warnings = [
        *first_words(setup),
        *found.sample.faults,
        *misfit,
        *results.summary.warnings,
        *last_words(course),
        *about_small_counts(setup),
        *lapses,
    ]
    return replace(results, summary=results.summary.changed(warnings=warnings), files=results.files | files)


def by_label(problem: Posterior, z: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip(posterior.labels_of(problem), np.moveaxis(problem.space.natural(z), -1, 0), strict=True))


def _add_predictions(results: ModelResults, groups: Groups, found: Sampled, lapses: list[str]) -> list[str]:
    setup, problem, z, shape = found.setup, found.mode.given, found.sample.pooled, found.sample.z.shape[:2]
    likelihood, noise, expected = (
        problem.observations,
        z[:, problem.space.parameters :],
        found.mode.evaluated(z).predicted,
    )
    is_finite = np.isfinite(expected).all(axis=(1, 2))
    scores = log_likelihoods(likelihood, expected, noise)
    drawn = likelihood.replicas(expected, noise, np.random.default_rng(setup.spec.seed))
    drawn = [np.where(is_finite[:, None], rows, np.nan) for rows in drawn]
    groups["sample_stats"]["lp"] = (np.hstack(scores).sum(axis=1) + posterior.log_prior(problem, z)).reshape(shape)
    for group, arrays in (("log_likelihood", scores), ("posterior_predictive", drawn)):
        groups[group] = {c.name: rows.reshape(*shape, -1) for c, rows in zip(likelihood.counts, arrays, strict=True)}
    table = predictive.of_a_posterior(setup, np.hstack(drawn)[is_finite], np.hstack(scores)[is_finite], lapses)
    results.tables["predictive"], results.summary.predictive = table, predictive.checks(table)
    unfollowed = [] if found.unfollowed else unfollowed_by(setup, np.median(expected[is_finite], axis=0))
    return unfollowed + predictive.misfits(table)


def _figures_of_the_prior(found: Sampled, prior: np.ndarray) -> dict[str, np.ndarray]:
    """The model's own, with no report to narrow them."""
    solved = course_of(found.setup, found.estimate(_PROJECTED_PRIOR, prior)).solved
    return metrics_of(solved, found.setup.today)


def add_identifiability(
    results: ModelResults,
    setup: Setup,
    space: Space,
    z: Float[np.ndarray, "chain draw axis"],
    prior: Float[np.ndarray, "draw axis"],
    metrics: Mapping[str, np.ndarray],
    before: Mapping[str, np.ndarray],
) -> list[str]:
    """`metrics` are those of a course, and `before` the same under the prior. Returns the warnings."""
    assert results.summary.diagnostics is not None
    numbers = space.at_z(z)
    table = identifiability.verdicts(space.labels, space.at_z(prior), np.concatenate(numbers))
    if np.isfinite(results.summary.diagnostics.max_rhat):
        table = table.assign(**mixing_of(numbers)._asdict())
    verdicts = dict(zip(space.labels, table["verdict"], strict=True))
    # A walk's points say nothing one by one.
    verdicts = {label: verdict for label, verdict in verdicts.items() if label.partition("[")[0] not in setup.walks}
    table = table[table["parameter"].isin(verdicts)]
    assumed = [label for label, verdict in verdicts.items() if verdict == identifiability.REPEATS]
    draws = results.tables["draws"]
    figures = {
        name: rows[1:] for name, rows in metrics.items() if name not in (PEAK, GROWTH) and np.isfinite(rows[1:]).all()
    }
    summary = identifiability.Identifiability(
        in_words=[],
        parameters=verdicts,
        metrics=identifiability.of_figures(figures, before, draws[assumed]),
        trade_offs=identifiability.trade_offs(draws[list(verdicts)]),
    )
    summary.in_words, warnings = identifiability.in_words(summary, spoken(setup))
    results.tables["identifiability"], results.summary.identifiability = table, summary
    for label in assumed:
        results.summary.parameters[label].flags.append("repeats_its_prior")
    return warnings


def _other_doubts(found: Sampled, values: Mapping[str, np.ndarray]) -> list[str]:
    doubts, mode, z = [], found.mode, found.sample.pooled
    if mode.rivals:
        doubts.append(
            "The posterior has another mode of like height, which the draws may have missed. Try other seeds."
        )
    for name, (lower, upper) in found.setup.spec.limits.items():
        if name in values and (outside := np.mean((values[name] < lower) | (values[name] > upper))) > 0.025:
            doubts.append(
                f"{percent(float(outside))} of the draws have {limited_name(name)} beyond its limits, which bind "
                "fits only. Narrow the priors."
            )
    coarse, fine = (mode.evaluated(z[:: max(1, len(z) // 128)], steps).cost for steps in (mode.steps, 2 * mode.steps))
    if not np.quantile(np.abs(fine - coarse), 0.95) < 0.4:
        doubts.append(
            f"At {counted(mode.steps, 'step')} a day the solver is not accurate for some draws. "
            "Narrow the bounds of fast rates."
        )
    return doubts
