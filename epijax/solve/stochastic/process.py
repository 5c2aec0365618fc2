"""One run's state, from its start and from one day to the next."""

from collections.abc import Mapping
from dataclasses import dataclass

import jax
import jax.numpy as jnp

from epijax._arrays import Whole
from epijax.model.adjusted import unadjusted
from epijax.model.equations import Equations, Scope, initial_scope
from epijax.model.parameters.drift import WEEK
from epijax.model.parameters.schedule import Interpolated, Line, Value, Values, is_schedule, on_day_zero
from epijax.model.transitions import BROKEN, CARRIERS, SIZE, Transitions, Walk
from epijax.solve.stochastic import variates
from epijax.solve.stochastic.day import OneDay
from epijax.solve.stochastic.events import RandomCounts
from epijax.solve.stochastic.history import Rings, RunHistory
from epijax.solve.stochastic.queues import LINGERING, Queues
from epijax.solve.stochastic.substeps import ROUNDING, State, Substeps
from epijax.solve.stochastic.variates import Key

RUNS_AT_ONCE = 64  # on a CPU. With more, each draw waits longer for the largest count among them
WALK = ("lower", "upper", "centre", "sd", "kept")  # the numbers that describe one


def of_a_walk(part: str, name: str) -> str:
    return f"{part} of the walk of {name}"  # no name in a model has spaces


@dataclass(frozen=True)
class Process:
    """The stochastic process for one set of values. It is made in compiled code."""

    equations: Equations
    transitions: Transitions
    values: Values
    steps: Whole  # a day

    def schedules(self, days: int) -> dict[str, jax.Array]:
        """Return what the flows and pulses read of the schedules, from each day to the next. A line has two ends."""
        sds = (name for noise in self.transitions.noise for name in noise.sd.names)
        read = self.equations.reads([*self.equations.transfers, *sds, *self._routes])

        def by_day(value: Value) -> jax.Array:
            if isinstance(value, Interpolated):
                return jnp.stack([value.over(days), value.over(days + 1)[1:]], axis=1)
            return value.over(days + 1)[1:] if isinstance(value, Line) else value.over(days)

        return {name: by_day(value) for name, value in self.values.items() if name in read and is_schedule(value)}

    def start(self, key: Key) -> State:
        equations, transitions = self.equations, self.transitions
        scope = initial_scope(equations, on_day_zero(self.values))
        people = equations.flattened(scope, equations.compartments)
        whole = (random := self._random(key)).whole(jnp.maximum(people, 0))
        state = equations.unflattened(whole, equations.compartments) | equations.filled(transitions.totals, 0.0, jnp)
        state |= {walk.name: scope[self._read_as(walk)] for walk in transitions.walks}
        state |= {SIZE: sum(state[name].sum() for name in transitions.hosts)} if transitions.infected else {}
        state[BROKEN] = jnp.where((people > -ROUNDING).all(), 0.0, -1.0)
        state = self._with_a_history(state, random.apart(0)) if equations.lags else state
        return {name: jnp.asarray(value, float) for name, value in state.items()}

    def named(self, state: State) -> State:
        """Return the state as formulas read it. Axes of days come first, so those of groups are summed from the end."""
        infected = (
            state[name].sum(tuple(range(-len(self.equations.shape_of(name)), 0))) for name in self.transitions.infected
        )
        walks = {self._read_as(walk): state[walk.name] for walk in self.transitions.walks}
        carriers = sum(infected, 0 * state[BROKEN])
        return state | walks | {CARRIERS: jnp.maximum(carriers, state[LINGERING]) if LINGERING in state else carriers}

    def next_day(self, state: State, key: Key, day: Whole, today: Mapping[str, jax.Array]) -> State:
        """Draw the state a day later. `today` is that day's entry of `schedules`."""
        walks = {self._read_as(walk): state[walk.name] for walk in self.transitions.walks}
        lines = {name: ends for name, ends in today.items() if isinstance(self.values[name], Interpolated)}
        known = {name: value for name, value in self.values.items() if not is_schedule(value)} | dict(today) | walks
        known |= {name: ends[0] for name, ends in lines.items()}
        scope, read = Scope(self.equations.definitions, known), self.equations.reads(self.equations.transfers)
        moving, key = self.equations.moving | set(lines), variates.folded(key, day)
        known |= {name: scope[name] for name in sorted(read) if not self.equations.reads([name]) & moving}
        moved = OneDay(self._substeps, self._history, day, known, lines).after(state, key)
        random = self._random(variates.folded(key, 0))
        return moved | {
            walk.name: self._walked(walk, state[walk.name], scope, random) for walk in self.transitions.walks
        }

    def resumed(self, past: Mapping[str, jax.Array], day: Whole) -> Rings:
        """Return the rings with which a run goes on from a day, given those that a filter `unrolled` then."""
        return self._history.resumed(past, day) | self._substeps.queues.resumed(past, day)

    @property
    def _history(self) -> RunHistory:
        room, start = self.transitions.room, initial_scope(self.equations, on_day_zero(self.values))
        return RunHistory(
            self.equations, room, start, jnp.minimum(self.steps, room.steps) if room.steps else self.steps
        )

    @property
    def _substeps(self) -> Substeps:
        return Substeps(self.equations, self.transitions, Queues(self.equations, self.transitions, self._history))

    def _with_a_history(self, state: State, random: RandomCounts) -> State:
        history, substeps, first = self._history, self._substeps, on_day_zero(self.values) | {"t": 0.0}
        flows = [name for name, lag in self.equations.lags if lag.of in self.equations.transfers]
        lagged = {name: state[lag.of] for name, lag in self.equations.lags if name not in flows}
        lagged |= {name: jnp.zeros(self.equations.shape_of(name)) + history.rate_before(name) for name in flows}
        scope = substeps.scope(state, first | lagged)
        state = state | lagged | history.recorded(history.empty(), scope, 0) | substeps.queues.start(scope, random)
        is_within_reach = jnp.stack([history.is_within_reach(name) for name in lagged]).all()
        return state | {
            LINGERING: substeps.queues.can_still_infect(state, 0),
            BROKEN: jnp.where(is_within_reach, state[BROKEN], -1.0),
        }

    def _random(self, key: Key) -> RandomCounts:
        return RandomCounts(key if self.transitions.by_chance else None)

    def _read_as(self, walk: Walk) -> str:
        """Return the name under which formulas read a walk. A scenario changes what it has drifted to."""
        return unadjusted(walk.name) if unadjusted(walk.name) in self.values else walk.name

    @property
    def _routes(self) -> list[str]:
        equations = self.equations
        return [name for at in equations.compartments for name in (*equations.driving(at), *equations.pulsing(at))]

    def _walked(self, walk: Walk, value: jax.Array, scope: Scope, random: RandomCounts) -> jax.Array:
        """Draw a walk's value a day later. Seven of these steps make one of a weekly walk."""
        lower, upper, centre, sd, kept = (scope[of_a_walk(part, walk.name)] for part in WALK)
        share, daily = jnp.clip((value - lower) / (upper - lower), 1e-9, 1 - 1e-9), kept ** (1 / WEEK)
        sd = (
            sd * (scope[walk.roughness] if walk.roughness else 1) / jnp.sqrt(sum(daily ** (2 * k) for k in range(WEEK)))
        )
        z = centre + daily * (jnp.log(share / (1 - share)) - centre) + sd * random.normal(value)
        return jnp.where(sd > 0, lower + (upper - lower) * jax.nn.sigmoid(z), value)  # a group that is held has no sd
