"""The bootstrap particle filter. Its estimate of the likelihood is unbiased, and is fixed by a seed."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, Int

from epijax._arrays import Array, Tree, Whole
from epijax.execute.compiling.programs import compiled
from epijax.execute.layout import batching
from epijax.execute.layout.lanes import in_lanes
from epijax.infer.checks.weights import effective_size
from epijax.infer.fitting.padding import padding_of
from epijax.infer.problem import Posterior
from epijax.model.parameters.schedule import is_schedule, on_day_zero, over
from epijax.model.transitions import BROKEN, Transitions
from epijax.observe.sequential import CountSchedule, count_schedule_of, scores
from epijax.solve.stochastic import variates
from epijax.solve.stochastic.dynamics import Stochastic
from epijax.solve.stochastic.history import RING, unrolled, without_rings
from epijax.solve.stochastic.process import RUNS_AT_ONCE, Process
from epijax.solve.stochastic.readout import Readout, Windows
from epijax.solve.stochastic.substeps import State
from epijax.solve.stochastic.variates import Key

LINEAGES = 16  # that are traced back from the end of a filter
_CPU_ROWS, _ACCELERATOR_PARTICLES = 2, 2**20  # in one call
_LEAST_LOG_WEIGHT = -1e12  # a log weight


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Filter:
    problem: Posterior
    count_schedules: tuple[CountSchedule, ...]
    numbers: dict[str, float | np.ndarray]
    steps: np.int32
    transitions: Transitions = field(metadata={"static": True})
    particles: int = field(metadata={"static": True})

    @property
    def last_day(self) -> int:
        return self.problem.form.grid.days


class Filtered(NamedTuple):
    increments: Float[Array, "*row day"]  # of the log likelihood
    effective: Float[Array, "*row day"]  # particles, of those that could have given the day's counts
    paths: State  # [*row, lineage, day, ...], and empty unless they were asked for


class _Particles(NamedTuple):
    """The particles of a filter, which lie along the first axis of each array."""

    state: State
    windows: Windows
    sums: list[jax.Array]  # of each schedule's slots


class _Day(NamedTuple):
    increment: jax.Array
    effective: jax.Array
    ancestors: Int[jax.Array, " particle"]


def filter_of(problem: Posterior, stochastic: Stochastic, particles: int) -> Filter:
    count_schedules = tuple(map(count_schedule_of, problem.observations.counts))
    return Filter(
        problem,
        count_schedules,
        dict(stochastic.numbers),
        np.int32(stochastic.steps),
        stochastic.transitions,
        particles,
    )


def filtered(
    given: Filter, z: Float[np.ndarray, "row axis"], seeds: Int[np.ndarray, " row"], *, with_paths: bool = False
) -> Iterator[Filtered]:
    """Run a filter for each row of `z`, and yield the results a few rows at a time."""
    memory = 64 if with_paths else 1  # of a particle, beside one that keeps no path
    size = _CPU_ROWS if batching.on_cpu() else max(1, _ACCELERATOR_PARTICLES // given.particles // memory)
    program, days = partial(filter_rows, with_paths, batching.kept_on_device(_padded(given))), given.last_day + 1
    for found in batching.in_chunks(lambda rows: program(*rows), (z, seeds), size):
        paths = {name: rows[:, :, :days] for name, rows in found.paths.items()}
        yield Filtered(found.increments[:, :days], found.effective[:, :days], paths)


def _padded(given: Filter) -> Filter:
    """Return the filter with its sizes rounded up, so that regions with other days and counts share a program."""
    problem = padding_of(given.problem).padded(given.problem)
    grid = problem.form.grid
    schedules = tuple(each.padded(grid.days + 1) for each in given.count_schedules)
    transitions = given.transitions.with_room(grid.longest_lags, grid.days, int(given.steps))
    return replace(given, problem=problem, count_schedules=schedules, transitions=transitions)


@compiled(static=1)
def filter_rows(with_paths: bool, given: Filter, z: jax.Array, seeds: jax.Array) -> Filtered:
    one = partial(_filter, given, with_paths)
    return lax.map(lambda row: one(*row), (z, seeds)) if batching.on_cpu() else jax.vmap(one)(z, seeds)


def _filter(given: Filter, with_paths: bool, z: jax.Array, seed: jax.Array) -> Filtered:
    problem, days = given.problem, given.problem.form.grid.days
    values = problem.space.values(problem.space.at_z(z, jnp), problem.parameters) | given.numbers
    process = Process(problem.form.equations, given.transitions, values, given.steps)
    readout = Readout(problem.form.equations, problem.observations.outputs, on_day_zero(values))
    schedules = over({name: value for name, value in values.items() if is_schedule(value)}, days + 1)
    ahead = process.schedules(days)
    of_particles, of_resampling, of_lineages = variates.folded(variates.key_of(seed), np.arange(3))
    keys, noise = variates.folded(of_particles, np.arange(given.particles)), z[problem.space.parameters :]

    def read(state: State, windows: Windows | None, day: Whole) -> tuple[State, Windows, jax.Array]:
        today = {name: series[day] for name, series in schedules.items()}
        outputs, windows = readout.on_a_day(values | today | process.named(state) | {"t": 1.0 * day}, windows)
        return state, windows, outputs

    def met(cloud: _Particles, outputs: jax.Array, day: Whole) -> tuple[_Particles, tuple[_Day, State]]:
        after, found = _weighed(given, noise, cloud, outputs, day, variates.folded(of_resampling, day))
        return after, (found, without_rings(cloud.state) if with_paths else {})

    def one_day(eve: jax.Array, so_far: tuple[_Particles, Tree]) -> tuple[_Particles, Tree]:
        (cloud, kept), today = so_far, {name: rows[eve] for name, rows in ahead.items()}

        def moved(state: State, windows: Windows, key: Key) -> tuple[State, Windows, jax.Array]:
            return read(process.next_day(state, key, eve, today), windows, eve + 1)

        particles = (cloud.state, cloud.windows, keys)
        state, windows, outputs = in_lanes(lambda some: jax.vmap(moved)(*some), particles, RUNS_AT_ONCE)
        cloud, found = met(_Particles(state, windows, cloud.sums), outputs, eve + 1)
        return cloud, jax.tree.map(
            lambda rows, row: lax.dynamic_update_index_in_dim(rows, row, eve + 1, 0), kept, found
        )

    state, windows, outputs = jax.vmap(lambda key: read(process.start(key), None, 0))(keys)
    empty = [jnp.zeros((given.particles, len(each.outputs))) for each in given.count_schedules]
    cloud, first = met(_Particles(state, windows, empty), outputs, 0)
    unreached = (_unweighed(given.particles), first[1])
    kept = jax.tree.map(lambda one, rest: jnp.concatenate([one[None], rest[None].repeat(days, 0)]), first, unreached)
    last_day = days if problem.last_day is None else problem.last_day
    cloud, (found, states) = lax.fori_loop(0, jnp.asarray(last_day, int), one_day, (cloud, kept))
    if not with_paths:
        return Filtered(found.increment, found.effective, {})
    last = (variates.uniform(of_lineages, (LINEAGES,)) * given.particles).astype(jnp.int32)
    by_day = jax.vmap(lambda ring: unrolled(ring, last_day * given.steps, days + 1, given.transitions.room.steps))
    rings = {name: by_day(rows[last]) for name, rows in cloud.state.items() if name.startswith(RING)}
    return Filtered(found.increment, found.effective, _traced_back(states, found.ancestors, last) | rings)


def _weighed(
    given: Filter,
    noise: jax.Array,
    cloud: _Particles,
    outputs: Float[jax.Array, "particle output"],
    day: Whole,
    key: Key,
) -> tuple[_Particles, _Day]:
    """Add a day's outputs to the counts that are open. If that completes any, resample the particles by them."""
    likelihood = given.problem.observations
    count_schedules = [each.on(day) for each in given.count_schedules]
    own = jnp.split(outputs, np.cumsum([len(counts.outputs) for counts in likelihood.counts])[:-1], axis=1)
    sums = [
        old + each.weights * new[:, each.outputs]
        for old, each, new in zip(cloud.sums, count_schedules, own, strict=True)
    ]

    def resampled() -> tuple[_Particles, _Day]:
        log_weights, is_possible = scores(likelihood, count_schedules, sums, outputs, noise)
        increment, weights = _normalised(log_weights.sum(axis=0), cloud.state[BROKEN] == 0)
        ancestors = _systematic(weights, variates.uniform(key))
        still_open = [jnp.where(each.closing, 0, own) for each, own in zip(count_schedules, sums, strict=True)]
        descendants = jax.tree.map(
            lambda part: part.at[ancestors].get(mode="promise_in_bounds"), cloud._replace(sums=still_open)
        )
        return descendants, _Day(
            increment, effective_size(weights * is_possible.all(axis=0) * (cloud.state[BROKEN] == 0)), ancestors
        )

    has_counts = jnp.stack([each.is_real.any() for each in count_schedules]).any()
    return lax.cond(has_counts, resampled, lambda: (cloud._replace(sums=sums), _unweighed(given.particles)))


def _unweighed(particles: int) -> _Day:
    return _Day(jnp.zeros(()), jnp.full((), particles, float), jnp.arange(particles, dtype=jnp.int32))


def _normalised(log_weights: Array, is_valid: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return the log of the mean weight, and each particle's share of the weight."""
    log_weights = jnp.where(is_valid & (log_weights > _LEAST_LOG_WEIGHT), log_weights, _LEAST_LOG_WEIGHT)
    weights = jnp.exp(log_weights - log_weights.max())
    return log_weights.max() + jnp.log(weights.mean()), weights / weights.sum()


def _systematic(weights: jax.Array, chance: jax.Array) -> jax.Array:
    """Return each new particle's ancestor, by systematic resampling.

    Offspring are counted and not searched for, so that the time is linear.
    """
    count = len(weights)
    before_next = jnp.ceil(count * jnp.cumsum(weights)[:-1] - chance).astype(jnp.int32)
    return jnp.cumsum(jnp.zeros(count, jnp.int32).at[before_next].add(1, mode="drop"), dtype=jnp.int32)


def _traced_back(states: State, ancestors: jax.Array, last: jax.Array) -> State:
    """Return the whole past of some of the `last` particles."""
    lines = lax.scan(lambda descendants, today: (today[descendants],) * 2, last, ancestors, reverse=True)[1]
    return {name: rows[jnp.arange(len(ancestors)), lines.T] for name, rows in states.items()}
