"""A stochastic set-up's runs, as an estimate. They are made again from their seeds, and never stored."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from jaxtyping import Float, Int

from epijax._progress import step
from epijax.execute.layout.batching import joined
from epijax.infer.estimate import Draws, Estimate, Runs, at_one_point
from epijax.infer.particles.filter import LINEAGES, Filter, filtered
from epijax.model.equations import initial_scope
from epijax.model.expressions.evaluation import Operand
from epijax.model.model import equations_of, values_of
from epijax.model.parameters.schedule import on_day
from epijax.outcomes.extinction import major_size
from epijax.solve.accuracy import TOLERANCE
from epijax.solve.integrate import padded_days
from epijax.solve.projection import NO_CHANGE, ParameterSets, projection_of
from epijax.solve.stochastic.runs import KNOWN_UNTIL, Stochastic
from epijax.solve.stochastic.step import accurate_runs
from epijax.study.setup import Method, Setup

MOST_FOLLOWED = 2000  # runs of a simulation, day by day
_OF_A_SIMULATION, _OF_A_FIT = 1e-3, 3e-2  # errors in the mean, far below those that come from chance and from the data
_RUNS_A_SEED = 2**24


def tolerance_of(setup: Setup) -> float:
    """Of the solver, or of a stochastic step unless the study has changed it."""
    if not setup.stochastic or setup.spec.tolerance != TOLERANCE:
        return setup.spec.tolerance
    return _OF_A_SIMULATION if setup.method == Method.SIMULATION else _OF_A_FIT


def with_its_step(setup: Setup, numbers: Float[np.ndarray, "set parameter"], days: int) -> Stochastic:
    """The longest that does not matter at these values, over so many days."""
    assert setup.stochastic is not None
    projection = projection_of(setup.model, (), padded_days(setup.days), stochastic=setup.stochastic, last_day=days)
    projection, error = accurate_runs(projection, ParameterSets(numbers, {}), NO_CHANGE, tolerance_of(setup))
    return setup.stochastic._replace(steps=int(projection.steps), error=error)


def seeds_of_runs(setup: Setup, count: int) -> Int[np.ndarray, " run"]:
    """A run's depends on its number alone, and not on how many there are."""
    return setup.spec.seed * _RUNS_A_SEED + np.arange(count)


def _major(setup: Setup, state: Mapping[str, Operand]) -> int | None:
    assert setup.spec.stochastic is not None
    return setup.spec.stochastic.major or major_size(equations_of(setup.model), state)


def stated_runs(setup: Setup) -> Estimate:
    """The first run also stands for them all, where one has to."""
    assert setup.spec.stochastic is not None
    one, seeds = at_one_point(setup.model), seeds_of_runs(setup, min(setup.spec.stochastic.runs, MOST_FOLLOWED))
    start = initial_scope(equations_of(setup.model), on_day(values_of(setup.model), 0), np)
    runs = Runs(with_its_step(setup, one.best[None], setup.days), _major(setup, start), np.append(seeds[0], seeds), {})
    return replace(one, draws=np.tile(one.best, (len(seeds), 1)), kind=Draws.RUNS, runs=runs)


def filtered_runs(setup: Setup, given: Filter, z: Float[np.ndarray, "set axis"], seeds: np.ndarray) -> Estimate:
    """Each set's past is one that its own filter drew. Those that share a filter take its lineages in turn."""
    space, likelihood = given.problem.space, given.problem.observations
    _, firsts, which = np.unique(seeds, return_index=True, return_inverse=True)
    lineages, pasts, done = np.arange(len(seeds)) % LINEAGES, [], 0
    with step("Drawing what has happened so far", len(firsts)) as advance:
        for some in filtered(given, z[firsts], seeds[firsts], with_paths=True):
            assert some.paths is not None
            sets = np.flatnonzero((which >= done) & (which < done + len(some.increments)))
            pasts.append((sets, {name: rows[which[sets] - done, lineages[sets]] for name, rows in some.paths.items()}))
            done += len(some.increments)
            advance(len(some.increments))
    order, past = joined(pasts)
    past = {name: rows[order.argsort()] for name, rows in past.items()}
    major = _major(setup, {name: rows[:, -1].mean(axis=0) for name, rows in past.items()})
    numbers, stochastic = space.at_z(z), with_its_step(setup, space.at_z(z[:1]), setup.days)
    stochastic = stochastic._replace(numbers=stochastic.numbers | {KNOWN_UNTIL: np.float64(likelihood.last_day)})
    spreads = zip(likelihood.counts, likelihood.spread_of(z[1:, space.parameters :]), strict=True)
    return Estimate(
        setup.model,
        numbers[0],
        numbers[1:],
        Draws.RUNS,
        spreads={counts.name: np.resize(spread, len(z) - 1) for counts, spread in spreads},
        runs=Runs(stochastic, major, seeds_of_runs(setup, len(z)), past, z, seeds),
    )
