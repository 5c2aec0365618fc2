"""A stochastic study's parameters, by maximum likelihood or as a posterior, and the checks of its filter."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float

from epijax._progress import step, tell
from epijax.estimation.methods.stochastic.repeats import Repeats, doubts_about_the_filter, repeated
from epijax.execute.storage.checkpoint import Checkpoint
from epijax.infer.checks import diagnostics
from epijax.infer.estimate import most_typical
from epijax.infer.particles.chains import ParticleChains, chains_from
from epijax.infer.particles.evaluations import Evaluations, seeds_for
from epijax.infer.particles.filter import Filter, filter_of
from epijax.infer.particles.search import POINTS_A_START, ParticleSearch, Tried
from epijax.infer.particles.target import Target
from epijax.infer.problem import Posterior
from epijax.runs.stochastic import Runs, filtered_runs, filters_table, with_its_step
from epijax.runs.summary import Filtering
from epijax.solve.stochastic.dynamics import Stochastic
from epijax.study.data.clusters import reintroduction
from epijax.study.setup import Method, Setup

_FIRST_PARTICLES = 128
_EFFECTIVE_IN_A_FIT, _RHAT_OF_A_FIT = 250, 1.05
_REPEATS, _MOST_REPEATS = 32, 512  # of the filter at the best values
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
    search = search_of(setup, dynamics, target, evaluations, np.random.default_rng(setup.spec.seed))
    try:
        found = _searched(setup, search, first_filter(setup, dynamics, target.problem))
    finally:
        evaluations.save()
    return concluded(setup, dynamics, search, *found)


def search_of(
    setup: Setup, dynamics: Stochastic, target: Target, evaluations: Evaluations, random: np.random.Generator
) -> ParticleSearch:
    def steps_for(z: np.ndarray) -> int:
        return with_its_step(setup, dynamics, target.problem.space.at_z(z), target.problem.observations.last_day).steps

    return ParticleSearch(target, evaluations, random, steps_for, setup.of_runs.particles is not None)


def first_filter(setup: Setup, dynamics: Stochastic, problem: Posterior) -> Filter:
    return filter_of(problem, dynamics, setup.of_runs.particles or _FIRST_PARTICLES)


def concluded(
    setup: Setup,
    dynamics: Stochastic,
    search: ParticleSearch,
    given: Filter,
    point: np.ndarray,
    chains: ParticleChains | None,
    faults: list[str],
) -> Inferred:
    """Check the filter at the point that was found, and draw the runs."""
    target, problem = search.target, search.target.problem
    repeats, checked = _checked(setup, search, given, point)
    if chains:
        checked.filtering.acceptance = chains.acceptance
    elif not problem.space.axes and np.isfinite(value := checked.filtering.log_likelihood):
        tell(f"The log likelihood is {value:.2f} (Monte Carlo error {checked.filtering.standard_error:.2g})")
    count = setup.of_runs.runs
    if chains:
        drawn = chains.states.rows(np.linspace(0, len(chains.states.seeds) - 1, count).astype(int))
    else:  # a filter that found a higher likelihood has more to say of the past
        below = np.cumsum(np.exp(repeats.log_likelihood - repeats.log_likelihood.max()))
        drawn = repeats.rows(np.searchsorted(below / below[-1], (np.arange(count) + 0.5) / count))
    z = target.z(np.vstack([point, drawn.points]))
    seeds = np.append(repeats.seeds[repeats.log_likelihood.argmax()], drawn.seeds)
    unusable, cautions = doubts_about_the_filter(checked.filtering, checked.days)
    return Inferred(
        target,
        point,
        chains,
        checked.filtering,
        checked.days,
        filtered_runs(setup, dynamics, given, z, seeds),
        filters_table(z, seeds),
        z[:, problem.space.parameters :],
        faults + unusable,
        cautions,
    )


def _checked(setup: Setup, search: ParticleSearch, given: Filter, point: np.ndarray) -> tuple[Tried, Repeats]:
    """Check the point by filters that had no part in choosing it, and so are not the lucky ones."""
    seeds = seeds_for(_MOST_REPEATS, search.random)
    found = repeated(setup, given, search.target.z(point[None])[0], seeds, _REPEATS)
    count = len(found.log_likelihoods)
    return Tried(np.tile(point, (count, 1)), seeds[:count], found.log_likelihoods), found


def _searched(
    setup: Setup, search: ParticleSearch, given: Filter
) -> tuple[Filter, np.ndarray, ParticleChains | None, list[str]]:
    target, spec = search.target, setup.spec
    if not target.problem.space.axes:
        with step("Choosing the step and the particles (the first run of a model compiles it)"):
            while (better := search.tuned(given, np.zeros((1, 0)))).particles != given.particles:
                given = better
        return better, np.zeros(0), None, []
    if clusters := reintroduction(setup):  # no number of particles would follow them, so none is sought
        tried = search.tried(given, target.first_draws(2 * POINTS_A_START, search.random))
        return given, tried.points[tried.log_likelihood.argmax()], None, [str(clusters)]
    found = search.explored(given, spec.fit.starts)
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
