"""The checks of what a posterior can tell. Each adds to a draft of the run's results."""

from collections.abc import Callable, Collection, Mapping

import numpy as np
from jaxtyping import Float

from epijax._progress import step
from epijax._wording import counted, percent
from epijax.estimation.describing import predictive
from epijax.estimation.describing.cautions import limited_name
from epijax.estimation.describing.course import course_of
from epijax.estimation.describing.draft import Draft
from epijax.estimation.describing.results import spoken
from epijax.estimation.methods.inference import evenly_spaced
from epijax.execute.layout.jobs import step_of_rows
from epijax.infer.checks import identifiability, serosurvey
from epijax.infer.checks.mixing import mixing_of
from epijax.infer.estimate import Estimate
from epijax.infer.laplace.mode import Mode, profiles_at
from epijax.infer.samplers import Sample
from epijax.model.parameters.space import Space
from epijax.observe.likelihood import log_likelihoods
from epijax.outcomes.metrics import PEAK, metrics_of
from epijax.outcomes.names import GROWTH

PRIOR_DRAWS, _PROJECTED_PRIOR = 4000, 100


def by_label(space: Space, z: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip(space.all_labels, np.moveaxis(space.natural(z), -1, 0), strict=True))


def add_predictions(draft: Draft, mode: Mode, sample: Sample, unfollowed_by: Callable[[np.ndarray], list[str]]) -> None:
    setup, problem, z, shape = draft.course.setup, mode.given, sample.pooled, sample.z.shape[:2]
    likelihood, noise, evaluated = problem.observations, z[:, problem.space.parameters :], mode.evaluated(z)
    expected = evaluated.predicted
    is_finite = np.isfinite(expected).all(axis=(1, 2))
    scores = log_likelihoods(likelihood, expected, noise)
    drawn = likelihood.replicas(expected, noise, np.random.default_rng(setup.spec.seed))
    drawn = [np.where(is_finite[:, None], rows, np.nan) for rows in drawn]
    draft.posterior["sample_stats"]["lp"] = (problem.log_prior(z) - evaluated.cost / 2).reshape(shape)
    for group, arrays in (("log_likelihood", scores), ("posterior_predictive", drawn)):
        pairs = zip(likelihood.counts, arrays, strict=True)
        draft.posterior[group] = {counts.name: rows.reshape(*shape, -1) for counts, rows in pairs}
    table = predictive.of_a_posterior(
        setup, likelihood, np.hstack(drawn)[is_finite], np.hstack(scores)[is_finite], draft.lapses
    )
    draft.results.tables["predictive"], draft.summary.predictive = table, predictive.checks(table)
    draft.summary.warnings[:0] = unfollowed_by(np.median(expected[is_finite], axis=0)) + predictive.misfits(table)


def add_priors(
    draft: Draft,
    mode: Mode,
    sample: Sample,
    estimate_from: Callable[[np.ndarray], Estimate],
    left_out: Collection[str] = (),
) -> None:
    """Compare with the priors, whose figures are the model's own, with no report to narrow them."""
    setup = draft.course.setup
    with step("Checking what the data determine"):
        prior = mode.given.prior_draws(PRIOR_DRAWS, setup.spec.seed)
        draft.posterior["prior"] = by_label(mode.given.space, prior[None])
        before = metrics_of(course_of(setup, estimate_from(evenly_spaced(prior, _PROJECTED_PRIOR))).solved, setup.today)
        add_identifiability(draft, mode.given.space, sample.z, prior, draft.course.metrics, before, left_out)


def add_profiles(draft: Draft, mode: Mode) -> None:
    with step_of_rows("Profiling the likelihood", 1):
        draft.results.tables["profiles"] = profiles_at(mode)


def add_survey_value(draft: Draft, population: float) -> None:
    course, setup = draft.course, draft.course.setup
    prevalence = course.series["infected"][1:, max(0, setup.today - serosurvey.LAG)] / population
    narrowed = {name: rows[1:] for name, rows in course.metrics.items() if name in serosurvey.NARROWED}
    draft.results.tables["survey_value"] = serosurvey.survey_value(
        prevalence, narrowed, setup.spec.sample.survey_sizes, setup.spec.seed
    )


def add_identifiability(
    draft: Draft,
    space: Space,
    z: Float[np.ndarray, "chain draw axis"],
    prior: Float[np.ndarray, "draw axis"],
    metrics: Mapping[str, np.ndarray],
    before: Mapping[str, np.ndarray],
    left_out: Collection[str] = (),
) -> None:
    """Add to the draft how far the data determine each parameter and each headline figure.

    `metrics` are those of a course, and `before` the same under the prior. The parameters `left_out` have points that
    say nothing one by one, as a walk's do.
    """
    results, checks = draft.results, draft.summary.diagnostics
    numbers = space.at_z(z)
    table = identifiability.verdicts(space.labels, space.at_z(prior), np.concatenate(numbers))
    if checks and np.isfinite(checks.max_rhat):
        table = table.assign(**mixing_of(numbers)._asdict())
    verdicts = dict(zip(space.labels, table["verdict"], strict=True))
    verdicts = {label: verdict for label, verdict in verdicts.items() if label.partition("[")[0] not in left_out}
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
    summary.in_words, warnings = identifiability.in_words(summary, spoken(draft.course.setup))
    results.tables["identifiability"], results.summary.identifiability = table, summary
    for label in assumed:
        results.summary.parameters[label].flags.append("repeats_its_prior")
    results.summary.warnings += warnings


def add_doubts(draft: Draft, mode: Mode, sample: Sample) -> None:
    course, z, doubts = draft.course, sample.pooled, draft.summary.warnings
    values = {name: rows[1:] for name, rows in course.metrics.items()}
    values |= dict(zip(mode.given.space.labels, course.estimate.draws.T, strict=True))
    if mode.rivals:
        doubts.append(
            "The posterior has another mode of like height, which the draws may have missed. Try other seeds."
        )
    for name, (lower, upper) in course.setup.spec.limits.items():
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
