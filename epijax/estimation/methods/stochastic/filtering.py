"""A stochastic study's parameters, by maximum likelihood or as a posterior, and the checks of its filter."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd
from jaxtyping import Float

from epijax._progress import step
from epijax._wording import counted, day, listed, number
from epijax.execute.layout.batching import joined
from epijax.execute.storage.checkpoint import Checkpoint
from epijax.infer.checks import diagnostics
from epijax.infer.estimate import most_typical
from epijax.infer.particles.chains import ParticleChains, chains_from
from epijax.infer.particles.evaluations import Evaluations, mean_of, seeds_for
from epijax.infer.particles.filter import Filter, filter_of, filtered
from epijax.infer.particles.search import ParticleSearch, Tried
from epijax.infer.particles.target import Target
from epijax.runs.stochastic import Runs, filtered_runs, filters_table, with_its_step
from epijax.runs.summary import Filtering
from epijax.solve.stochastic.dynamics import Stochastic
from epijax.study.data.clusters import reintroduction
from epijax.study.setup import Method, Setup

_FIRST_PARTICLES, _POINTS_A_START = 128, 16
_EFFECTIVE_IN_A_FIT, _RHAT_OF_A_FIT = 250, 1.05
_REPEATS, _MOST_REPEATS, _PRECISE = 32, 512, 0.1  # of the filter at the best values, and their standard error
_COLLAPSED = 3  # effective particles
_TOO_NOISY = 3  # an sd of the log likelihood
_UNSETTLED = (
    "The search did not settle on where the likelihood is high. Narrow the bounds, fix some parameters, or give more "
    "--particles."
)


@dataclass(frozen=True)
class Inferred:
    target: Target
    point: Float[np.ndarray, " axis"]  # the best, or a posterior's most typical draw
    chains: ParticleChains | None
    filtering: Filtering
    days: pd.DataFrame  # how the filter fared on each that has counts
    estimate: Runs
    filters: pd.DataFrame  # from which the runs can be made again
    noise: Float[np.ndarray, "set noise"]
    faults: list[str]  # why it has not converged
    cautions: list[str]

    def z(self, chains: ParticleChains) -> Float[np.ndarray, "chain draw axis"]:
        return chains.by_chain(self.target.z(chains.states.points))


def inferred(setup: Setup, dynamics: Stochastic, checkpoint: Checkpoint) -> Inferred:
    target, evaluations = Target(setup.posterior, setup.method == Method.POSTERIOR), Evaluations(checkpoint)
    problem, particles = target.problem, setup.of_runs.particles

    def steps_for(z: np.ndarray) -> int:
        return with_its_step(setup, dynamics, problem.space.at_z(z), problem.observations.last_day).steps

    search = ParticleSearch(
        target, evaluations, np.random.default_rng(setup.spec.seed), steps_for, particles is not None
    )
    try:
        given, point, chains, faults = _searched(
            setup, search, filter_of(problem, dynamics, particles or _FIRST_PARTICLES)
        )
    finally:
        evaluations.save()
    with step("Filtering at the values found"):
        repeats, filtering, days = _checked(setup, search, given, point)
    if chains:
        filtering.acceptance = chains.acceptance
    count = setup.of_runs.runs
    if chains:
        drawn = chains.states.rows(np.linspace(0, len(chains.states.seeds) - 1, count).astype(int))
    else:  # a filter that found a higher likelihood has more to say of the past
        below = np.cumsum(np.exp(repeats.log_likelihood - repeats.log_likelihood.max()))
        drawn = repeats.rows(np.searchsorted(below / below[-1], (np.arange(count) + 0.5) / count))
    z = target.z(np.vstack([point, drawn.points]))
    seeds = np.append(repeats.seeds[repeats.log_likelihood.argmax()], drawn.seeds)
    estimate = filtered_runs(setup, dynamics, given, z, seeds)
    collapse = _about_collapse(filtering, days)
    is_unusable = (days["effective_particles"] == 0).any() or filtering.sd > _TOO_NOISY
    faults += (collapse or [_about_noise(filtering)]) if is_unusable else []
    noise = z[:, problem.space.parameters :]
    return Inferred(
        target,
        point,
        chains,
        filtering,
        days,
        estimate,
        filters_table(z, seeds),
        noise,
        faults,
        [] if is_unusable else collapse,
    )


def _searched(
    setup: Setup, search: ParticleSearch, given: Filter
) -> tuple[Filter, np.ndarray, ParticleChains | None, list[str]]:
    target, spec = search.target, setup.spec
    if not target.problem.space.axes:
        while (better := search.tuned(given, np.zeros((1, 0)))).particles != given.particles:
            given = better
        return better, np.zeros(0), None, []
    if clusters := reintroduction(setup):  # no number of particles would follow them, so none is sought
        tried = search.tried(given, target.first_draws(2 * _POINTS_A_START, search.random))
        return given, tried.points[tried.log_likelihood.argmax()], None, [str(clusters)]
    found = search.explored(given, max(2, spec.fit.starts) * _POINTS_A_START)
    faults = [] if found.is_settled else [_UNSETTLED]
    if target.has_priors:
        chains = chains_from(
            search, found, spec.sample.chains, spec.sample.draws, diagnostics.LEAST_ESS, diagnostics.MOST_RHAT
        )
        return (
            found.filter,
            chains.states.points[most_typical(chains.states.points)],
            chains,
            faults + list(diagnostics.faults(chains.diagnostics).values()),
        )
    if spec.fit.draws == 0:
        return found.filter, search.highest(found.filter, found.tried)[0], None, faults
    chains = chains_from(
        search, found, 4, spec.fit.draws and -(-spec.fit.draws // 4), _EFFECTIVE_IN_A_FIT, _RHAT_OF_A_FIT
    )
    if not (chains.diagnostics.max_rhat <= _RHAT_OF_A_FIT and chains.diagnostics.min_ess_bulk >= 100):
        faults.append(
            f"The draws for the intervals did not mix: R-hat is {chains.diagnostics.max_rhat:.2f}, and "
            f"{chains.diagnostics.min_ess_bulk:,.0f} are effective. Take more --draws, or fix a parameter."
        )
    distinct = chains.states.rows(np.unique(chains.states.seeds, return_index=True)[1])
    return (
        found.filter,
        search.highest(found.filter, distinct if len(distinct.seeds) > len(found.tried.seeds) / 4 else found.tried)[0],
        chains,
        faults,
    )


def _checked(
    setup: Setup, search: ParticleSearch, given: Filter, point: np.ndarray
) -> tuple[Tried, Filtering, pd.DataFrame]:
    """Check the point by filters that had no part in choosing it, and so are not the lucky ones."""
    seeds, z = seeds_for(_MOST_REPEATS, search.random), np.tile(search.target.z(point[None]), (_MOST_REPEATS, 1))
    found = joined(filtered(given, z[:_REPEATS], seeds[:_REPEATS]))
    while (
        mean_of(totals := found.increments.sum(axis=1))[1] > _PRECISE
        and len(totals) < _MOST_REPEATS
        and totals.std() < _TOO_NOISY
    ):
        more = slice(len(totals), 2 * len(totals))
        found = joined([found, *filtered(given, z[more], seeds[more])])
    has_counts = np.flatnonzero(np.any([schedule.is_real.any(axis=1) for schedule in given.count_schedules], axis=0))
    effective = np.median(found.effective, axis=0)[has_counts]
    columns = {"effective_particles": effective, "log_likelihood": mean_of(found.increments.T)[0][has_counts]}
    value, error = map(float, mean_of(totals))
    filtering = Filtering(
        particles=given.particles,
        steps_per_day=int(given.steps),
        log_likelihood=value if effective.all() else np.nan,
        standard_error=error if effective.all() else np.nan,
        sd=totals.std(ddof=1),
        collapses=[
            setup.observed.start + timedelta(int(at))
            for at in has_counts[effective < min(_COLLAPSED, given.particles / 2)]
        ],
    )
    repeats = Tried(np.tile(point, (len(totals), 1)), seeds[: len(totals)], totals)
    return repeats, filtering, pd.DataFrame({"date": setup.dates[has_counts], **columns})


def _about_collapse(filtering: Filtering, days: pd.DataFrame) -> list[str]:
    particles = counted(filtering.particles, "particle")
    if len(impossible := days["date"][days["effective_particles"] == 0]):
        return [
            f"The particle filter collapses on {day(impossible.iloc[0])}: none of its {particles} could have given "
            "that count, so the likelihood is withheld. Check the count and the first number infected, add a flow of "
            "imported cases, or count over longer periods with `every`."
        ]
    if not filtering.collapses:
        return []
    return [
        f"The particle filter collapses on {listed(map(day, filtering.collapses))}, where fewer than {_COLLAPSED} "
        f"of its {particles} fit the count. Check that count, allow more noise in the reports or in transmission, or "
        "give more --particles."
    ]


def _about_noise(filtering: Filtering) -> str:
    return (
        f"With {counted(filtering.particles, 'particle')} the log likelihood has an sd of {number(filtering.sd, 2)}, "
        "which is too noisy to rely on. Give more --particles, or allow more noise in the reports."
    )
