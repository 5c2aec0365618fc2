"""A stochastic set-up's runs, as an estimate. They are made again from their seeds, and never stored."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from epijax._progress import step
from epijax.execute.layout.batching import joined
from epijax.infer.estimate import Draws, Estimate, at_one_point
from epijax.infer.particles.filter import LINEAGES, Filter, filtered
from epijax.model.equations import initial_scope
from epijax.model.expressions.evaluation import Operand
from epijax.model.model import equations_of, values_of
from epijax.model.parameters.schedule import on_day
from epijax.outcomes.extinction import major_size
from epijax.solve.integrate import padded_days
from epijax.solve.projection import NO_CHANGE, ParameterSets, projection_of
from epijax.solve.stochastic.dynamics import Stochastic
from epijax.solve.stochastic.runs import KNOWN_UNTIL, SEED, past_of
from epijax.study.setup import Setup

FILTERS = "filter_seeds"  # the table
MOST_FOLLOWED = 2000  # runs of a simulation, day by day
_RUNS_A_SEED = 2**24


@dataclass(frozen=True, kw_only=True)
class Runs(Estimate):
    """An estimate whose draws are stochastic runs."""

    dynamics: Stochastic = field()

    def carried_on(self, last_day: int, days: int, seed: int, stream: int = 0) -> "Runs":
        """Return the runs with the chance of this `stream` still to come. Their walks are part of their state."""
        return replace(self, given={**self.given, SEED: self.given[SEED] + stream})


def with_its_step(
    setup: Setup, dynamics: Stochastic, numbers: Float[np.ndarray, "set parameter"], days: int
) -> Stochastic:
    """Return the dynamics at the longest step that does not matter at these values, over so many days."""
    projection = dynamics.prepared(projection_of(setup.model, (), padded_days(setup.days), last_day=days))
    projection, error = dynamics.accurate(projection, ParameterSets(numbers, {}), NO_CHANGE, setup.tolerance)
    return replace(dynamics, steps=int(projection.steps), error=error)


def seeds_of_runs(setup: Setup, count: int) -> Int[np.ndarray, " run"]:
    """Return the seeds of `count` runs. A run's seed depends on its number alone, and not on how many there are."""
    return setup.spec.seed * _RUNS_A_SEED + np.arange(count)


def _major(setup: Setup, state: Mapping[str, Operand]) -> int | None:
    return setup.of_runs.major or major_size(equations_of(setup.model), state)


def stated_runs(setup: Setup, dynamics: Stochastic) -> Runs:
    """Return runs at the stated values. The first also stands for them all, where one has to."""
    one, seeds = at_one_point(setup.model), seeds_of_runs(setup, min(setup.of_runs.runs, MOST_FOLLOWED))
    start = initial_scope(equations_of(setup.model), on_day(values_of(setup.model), 0), np)
    return Runs(
        setup.model,
        one.best,
        np.tile(one.best, (len(seeds), 1)),
        Draws.RUNS,
        dynamics=replace(with_its_step(setup, dynamics, one.best[None], setup.days), major=_major(setup, start)),
        given={SEED: np.append(seeds[0], seeds)},
    )


def filtered_runs(
    setup: Setup, dynamics: Stochastic, given: Filter, z: Float[np.ndarray, "set axis"], seeds: np.ndarray
) -> Runs:
    """Return a run for each set, with a past that its own filter drew. Sets that share one take lineages in turn."""
    space, likelihood = given.problem.space, given.problem.observations
    _, firsts, which = np.unique(seeds, return_index=True, return_inverse=True)
    lineages, pasts, done = np.arange(len(seeds)) % LINEAGES, [], 0
    with step("Drawing what has happened so far", len(firsts)) as advance:
        for some in filtered(given, z[firsts], seeds[firsts], with_paths=True):
            sets = np.flatnonzero((which >= done) & (which < done + len(some.increments)))
            pasts.append((sets, {name: rows[which[sets] - done, lineages[sets]] for name, rows in some.paths.items()}))
            done += len(some.increments)
            advance(len(some.increments))
    order, past = joined(pasts)
    past = {name: rows[order.argsort()] for name, rows in past.items()}
    major = _major(setup, {name: rows[:, -1].mean(axis=0) for name, rows in past.items()})
    numbers, dynamics = space.at_z(z), with_its_step(setup, dynamics, space.at_z(z[:1]), setup.days)
    spreads = zip(likelihood.counts, likelihood.spread_of(z[1:, space.parameters :]), strict=True)
    return Runs(
        setup.model,
        numbers[0],
        numbers[1:],
        Draws.RUNS,
        spreads={counts.name: np.resize(spread, len(z) - 1) for counts, spread in spreads},
        dynamics=replace(
            dynamics, numbers={**dynamics.numbers, KNOWN_UNTIL: np.float64(likelihood.last_day)}, major=major
        ),
        given={SEED: seeds_of_runs(setup, len(z))} | {past_of(name): rows for name, rows in past.items()},
    )


def filters_table(z: Float[np.ndarray, "set axis"], seeds: np.ndarray) -> pd.DataFrame:
    """Return what `filtered_runs` needs to make the same runs again."""
    return pd.DataFrame({"seed": seeds} | {f"z_{at}": axis for at, axis in enumerate(z.T)})
