"""The bootstrap particle filter. Its estimate of the likelihood is unbiased, and is fixed by a seed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, Int

from epijax._arrays import Array, Tree
from epijax.execute import batching
from epijax.execute.lanes import in_lanes
from epijax.execute.programs import compiled
from epijax.infer.posterior import Posterior
from epijax.model.schedule import is_schedule, on_day_zero, over
from epijax.model.transitions import BROKEN, Transitions
from epijax.observe.sequential import Ledger, ledger_of, scores
from epijax.solve.stochastic import variates
from epijax.solve.stochastic.process import RUNS_AT_ONCE, Process, State
from epijax.solve.stochastic.readout import Readout, Windows
from epijax.solve.stochastic.runs import Stochastic

LINEAGES = 16  # that are traced back from the end of a filter
_CPU_ROWS, _ACCELERATOR_PARTICLES = 2, 2**20  # in one call
_HOPELESS = -1e12  # a log weight


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Filter:
    problem: Posterior
    ledgers: tuple[Ledger, ...]
    numbers: dict[str, float]
    steps: np.int32
    transitions: Transitions = field(metadata={"static": True})
    particles: int = field(metadata={"static": True})


class Filtered(NamedTuple):
    increments: Float[Array, "*row day"]  # of the log likelihood
    effective: Float[Array, "*row day"]  # particles, of those that could have given the day's counts
    paths: State | None  # [*row, lineage, day, ...]


class _Swarm(NamedTuple):
    """Each array has the particles along its first axis."""

    state: State
    windows: Windows
    sums: list[jax.Array]  # of each ledger's slots


def filter_of(problem: Posterior, stochastic: Stochastic, particles: int) -> Filter:
    ledgers = tuple(map(ledger_of, problem.observations.counts))
    return Filter(problem, ledgers, stochastic.numbers, np.int32(stochastic.steps), stochastic.transitions, particles)


def filtered(
    given: Filter, z: Float[np.ndarray, "row axis"], seeds: Int[np.ndarray, " row"], *, with_paths: bool = False
) -> Iterator[Filtered]:
    """A few rows at a time."""
    size = (
        _CPU_ROWS if batching.on_cpu() else max(1, _ACCELERATOR_PARTICLES // given.particles // (1 + 63 * with_paths))
    )
    program = partial(filter_rows, with_paths, batching.kept_on_device(given))
    return batching.in_chunks(lambda rows: program(*rows), (z, seeds), size)


@compiled(static=1)
def filter_rows(with_paths: bool, given: Filter, z: jax.Array, seeds: jax.Array) -> Filtered:
    one = partial(_filter, given, with_paths)
    return lax.map(lambda row: one(*row), (z, seeds)) if batching.on_cpu() else jax.vmap(one)(z, seeds)


def _filter(given: Filter, with_paths: bool, z: jax.Array, seed: jax.Array) -> Filtered:
    problem, likelihood, count = given.problem, given.problem.observations, given.particles
    equations, days, noise = problem.form.equations, problem.form.grid.days, z[problem.space.parameters :]
    values = problem.space.values(problem.space.at_z(z, jnp), problem.values) | given.numbers
    process, readout = (
        Process(equations, given.transitions, values),
        Readout(equations, likelihood.outputs, on_day_zero(values)),
    )
    shown = over({name: value for name, value in values.items() if is_schedule(value)}, days + 1)
    of_noise = list(zip(likelihood.weekday_factors(noise), likelihood.spreads_of_counts(noise, jnp), strict=True))
    firsts = np.cumsum([0, *(len(counts.outputs) for counts in likelihood.counts)])
    keys, own = (variates.folded(variates.key_of(seed), part) for part in (0, 1))
    keys = variates.folded(keys, np.arange(count))

    def read(state: State, windows: Windows | None, day: Array) -> tuple[State, jax.Array, Windows]:
        today = {name: series[day] for name, series in shown.items()}
        return state, *readout.on_a_day(values | today | process.named(state) | {"t": 1.0 * day}, windows)

    def met(swarm: _Swarm, outputs: jax.Array, day: Array) -> tuple[_Swarm, Tree]:
        """With a day's counts."""
        ledgers = [Ledger(each.outputs, *(jnp.asarray(part)[day] for part in each[1:])) for each in given.ledgers]
        sums = [
            before + today.weights * outputs[:, first + today.outputs]
            for before, today, first in zip(swarm.sums, ledgers, firsts, strict=False)
        ]

        def resampled() -> tuple[_Swarm, Tree]:
            found = [scores(*each, *own) for *each, own in zip(likelihood.counts, ledgers, sums, of_noise, strict=True)]
            is_possible = jnp.stack([each for _, each in found]).all(axis=0)
            increment, weights = _normalised(sum(each for each, _ in found), swarm.state[BROKEN] == 0)
            parents = _systematic(weights, variates.uniform(variates.folded(own, day)))
            emptied = [jnp.where(today.closing, 0, each) for today, each in zip(ledgers, sums, strict=True)]
            kept = jax.tree.map(
                lambda part: part.at[parents].get(mode="promise_in_bounds"), swarm._replace(sums=emptied)
            )
            return kept, (increment, _effective(weights * is_possible), parents)

        unweighed = (
            swarm._replace(sums=sums),
            (jnp.zeros(()), jnp.full((), 1.0 * count), jnp.arange(count, dtype=jnp.int32)),
        )
        has_counts = jnp.stack([today.is_real.any() for today in ledgers]).any()
        after, (increment, effective, parents) = lax.cond(has_counts, resampled, lambda: unweighed)
        return after, (increment, effective, (swarm.state, parents) if with_paths else None)

    def one_day(swarm: _Swarm, eve: tuple[jax.Array, State]) -> tuple[_Swarm, Tree]:
        def moved(state: State, windows: Windows, key: variates.Key) -> tuple[State, jax.Array, Windows]:
            return read(process.next_day(state, key, eve[0], eve[1], given.steps), windows, eve[0] + 1)

        state, outputs, windows = _for_each(moved, swarm.state, swarm.windows, keys)
        return met(_Swarm(state, windows, swarm.sums), outputs, eve[0] + 1)

    state, outputs, windows = jax.vmap(lambda key: read(process.start(key), None, jnp.int32(0)))(keys)
    empty = [jnp.zeros((count, len(each.outputs))) for each in given.ledgers]
    swarm, first = met(_Swarm(state, windows, empty), outputs, jnp.int32(0))
    later = lax.scan(one_day, swarm, (jnp.arange(days, dtype=jnp.int32), process.schedules(days)))[1]
    increments, effective, history = jax.tree.map(lambda one, rest: jnp.concatenate([one[None], rest]), first, later)
    return Filtered(increments, effective, _traced_back(*history, variates.folded(own, days + 1)) if history else None)


def _for_each(function: Callable[..., Tree], *particles: Tree) -> Tree:
    return in_lanes(lambda some: jax.vmap(function)(*some), particles, RUNS_AT_ONCE)


def _normalised(log_weights: Array, is_sound: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The log of their mean, and each one's share."""
    log_weights = jnp.where(is_sound & (log_weights > _HOPELESS), log_weights, _HOPELESS)
    weights = jnp.exp(log_weights - log_weights.max())
    return log_weights.max() + jnp.log(weights.mean()), weights / weights.sum()


def _effective(weights: jax.Array) -> jax.Array:
    return weights.sum() ** 2 / jnp.maximum(jnp.sum(weights**2), 1e-300)


def _systematic(weights: jax.Array, chance: jax.Array) -> jax.Array:
    """Each new particle's parent. Offspring are counted and not searched for, so that the time is linear."""
    count = len(weights)
    before_next = jnp.ceil(count * jnp.cumsum(weights)[:-1] - chance).astype(jnp.int32)
    return jnp.cumsum(jnp.zeros(count, jnp.int32).at[before_next].add(1, mode="drop"), dtype=jnp.int32)


def _traced_back(states: State, parents: jax.Array, key: variates.Key) -> State:
    """The whole past of some of the last particles, taken at random."""
    last = (variates.uniform(key, (LINEAGES,)) * parents.shape[1]).astype(jnp.int32)
    lines = lax.scan(lambda heirs, today: (today[heirs],) * 2, last, parents, reverse=True)[1]
    return {name: rows[jnp.arange(len(parents)), lines.T] for name, rows in states.items()}
