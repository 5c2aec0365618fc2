"""One run's state, from its start and from one day to the next."""

from collections.abc import Mapping
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import lax

from epijax._arrays import Numeric, Whole
from epijax.model.adjusted import unadjusted
from epijax.model.equations import Equations, Scope, initial_scope
from epijax.model.expressions.evaluation import Operand
from epijax.model.expressions.formula import TOTAL
from epijax.model.parameters.drift import WEEK
from epijax.model.parameters.schedule import Line, Values, is_schedule, on_day_zero
from epijax.model.transitions import BROKEN, CARRIERS, SIZE, Substep, Transitions, Walk, flows_read
from epijax.solve.stochastic import variates
from epijax.solve.stochastic.events import Counts, RandomCounts, arrivals, at_source, events, per_head
from epijax.solve.stochastic.variates import Key

State = dict[str, jax.Array]  # compartments, running totals, drifting parameters, the outbreak's size, and any fault
RUNS_AT_ONCE = 64  # on a CPU. With more, each draw waits longer for the largest count among them
WALK = ("lower", "upper", "centre", "sd", "kept")  # the numbers that describe one
_ROUNDING = 1e-9
_MOST_ARRIVALS = 1e12  # a day, so that what grows without limit stays in whole numbers


def of_a_walk(part: str, name: str) -> str:
    return f"{part} of the walk of {name}"  # no name in a model has spaces


@dataclass(frozen=True)
class Process:
    """The stochastic process for one set of values. It is made in compiled code."""

    equations: Equations
    transitions: Transitions
    values: Values

    def schedules(self, days: int) -> dict[str, jax.Array]:
        """Return the values of the schedules that the flows read, from each day to the next."""
        sds = (name for noise in self.transitions.noise for name in noise.sd.names)
        read = self.equations.reads([*self.equations.transfers, *sds, *self._routes])
        return {
            name: value.over(days + 1)[1:] if isinstance(value, Line) else value.over(days)
            for name, value in self.values.items()
            if name in read and is_schedule(value)
        }

    def start(self, key: Key) -> State:
        equations, transitions = self.equations, self.transitions
        scope = initial_scope(equations, on_day_zero(self.values))
        people = equations.flattened(scope, equations.compartments)
        whole = self._random(key).whole(jnp.maximum(people, 0))
        state = equations.unflattened(whole, equations.compartments) | equations.filled(transitions.totals, 0.0, jnp)
        state |= {walk.name: scope[self._read_as(walk)] for walk in transitions.walks}
        state |= {SIZE: sum(state[name].sum() for name in transitions.hosts)} if transitions.infected else {}
        state[BROKEN] = jnp.where((people > -_ROUNDING).all(), 0.0, -1.0)
        return {name: jnp.asarray(value, float) for name, value in state.items()}

    def named(self, state: State) -> State:
        """Return the state as formulas read it. Axes of days come first, so those of groups are summed from the end."""
        infected = (
            state[name].sum(tuple(range(-len(self.equations.shape_of(name)), 0))) for name in self.transitions.infected
        )
        walks = {self._read_as(walk): state[walk.name] for walk in self.transitions.walks}
        return state | walks | {CARRIERS: sum(infected, 0 * state[BROKEN])}

    def next_day(self, state: State, key: Key, day: Whole, today: Mapping[str, jax.Array], steps: Whole) -> State:
        """Draw the state a day later. `today` is that day's entry of `schedules`."""
        walks = {self._read_as(walk): state[walk.name] for walk in self.transitions.walks}
        known = {name: value for name, value in self.values.items() if not is_schedule(value)} | dict(today) | walks
        scope, read = Scope(self.equations.definitions, known), self.equations.reads(self.equations.transfers)
        known |= {
            name: scope[name] for name in sorted(read) if not self.equations.reads([name]) & self.equations.moving
        }
        key, is_discrete = variates.folded(key, day), self.transitions.is_discrete
        rounds = steps if is_discrete else steps + 1
        if not is_discrete and "t" not in read:  # most runs of a small outbreak are soon at rest
            scope = Scope(self.equations.definitions, known | state)
            is_moving = jnp.stack([jnp.any(scope[name] != 0) for name in self.equations.transfers])
            rounds = jnp.where(variates.in_any_run(is_moving), rounds, 0)

        def one_round(index: jax.Array, state: State) -> State:
            random = self._random(variates.folded(key, index + 1))

            def after(substep: Substep, state: State, first: Numeric, last: Numeric) -> State:
                t = day + (first if is_discrete else (first + last) / 2) / steps
                return self._after_substep(substep, state, known | {"t": t}, (last - first) / steps, random)

            if is_discrete:
                return after(self.transitions.contacts, state, index, index + 1)
            # The two substeps leapfrog, which is right to second order in the step.
            state = after(
                self.transitions.progression, state, jnp.maximum(index - 0.5, 0), jnp.minimum(index + 0.5, steps)
            )
            return lax.cond(
                index < steps, lambda: after(self.transitions.contacts, state, index, index + 1), lambda: state
            )

        moved, random = lax.fori_loop(0, rounds, one_round, state), self._random(variates.folded(key, 0))
        return moved | {
            walk.name: self._walked(walk, state[walk.name], scope, random) for walk in self.transitions.walks
        }

    def _random(self, key: Key) -> RandomCounts:
        return RandomCounts(key if self.transitions.by_chance else None)

    def _read_as(self, walk: Walk) -> str:
        """Return the name under which formulas read a walk. A scenario changes what it has drifted to."""
        return unadjusted(walk.name) if unadjusted(walk.name) in self.values else walk.name

    @property
    def _routes(self) -> list[str]:
        return [name for state in self.equations.compartments for name in self.equations.driving(state)]

    def _walked(self, walk: Walk, value: jax.Array, scope: Scope, random: RandomCounts) -> jax.Array:
        """Draw a walk's value a day later. Seven of these steps make one of a weekly walk."""
        lower, upper, centre, sd, kept = (scope[of_a_walk(part, walk.name)] for part in WALK)
        share, daily = jnp.clip((value - lower) / (upper - lower), 1e-9, 1 - 1e-9), kept ** (1 / WEEK)
        sd = (
            sd * (scope[walk.roughness] if walk.roughness else 1) / jnp.sqrt(sum(daily ** (2 * k) for k in range(WEEK)))
        )
        z = centre + daily * (jnp.log(share / (1 - share)) - centre) + sd * random.normal()
        return lower + (upper - lower) * jax.nn.sigmoid(z)

    def _after_substep(
        self, substep: Substep, state: State, known: Mapping[str, Operand], length: Numeric, random: RandomCounts
    ) -> State:
        if not substep.flows:
            return state
        equations, scope = self.equations, self._scope(state, known)
        rates, broken = self._rates(substep.flows, scope, state)
        expected = {name: rate * length for name, rate in rates.items()}
        for noise in (noise for noise in self.transitions.noise if set(noise.flows) & set(substep.flows)):
            multiplier = random.multiplier(noise.sd(scope) ** 2 / length)
            expected |= {name: expected[name] * multiplier for name in noise.flows if name in expected}
        first = events(equations, expected, state, random)
        moved = self._applied(first, state | {BROKEN: broken}, scope, random)
        if not substep.topped_up:
            return moved
        # On average, what the substep's own events add to a rate acts for half of it.
        later = self._rates(substep.topped_up, scope := self._scope(moved, known), moved)[0]
        added = {
            name: jnp.maximum(later[name] - rates[name] * self._share_left(name, first, state), 0) * length / 2
            for name in substep.topped_up
        }
        for name in (name for name in added if equations.transfers[name].source):
            flow = equations.transfers[name]
            people = at_source(flow, added[name].shape, moved[str(flow.source)])
            hazard, share = per_head(later[name] * length, people), per_head(added[name], people)
            # So that as many go through a row of stages as should, although none passes three in a substep.
            added[name] *= 1 + hazard / 6 + share / 2 + share**2 / 3
        return self._applied(events(equations, added, moved, random), moved, scope, random)

    def _scope(self, state: State, known: Mapping[str, Operand]) -> Scope:
        moving = {name: value for name, value in state.items() if name in self.equations.moving}
        return Scope(self.equations.definitions, {**known, **moving})

    def _rates(self, names: tuple[str, ...], scope: Scope, state: State) -> tuple[Counts, jax.Array]:
        """Return the flows' rates, and the number of the first flow that ever had a rate that events cannot have."""
        rates, broken, numbers = {}, state[BROKEN], list(self.equations.transfers)
        for name in names:
            rate = jnp.broadcast_to(jnp.asarray(scope[name], float), self.equations.shape_of(name))
            is_valid = (rate > -_ROUNDING) & jnp.isfinite(rate)
            flow, rates[name] = self.equations.transfers[name], jnp.where(is_valid & (rate > 0), rate, 0)
            if flow.source:  # of which an empty one may well give 0 / 0
                is_valid |= at_source(flow, rate.shape, state[flow.source]) == 0
            else:
                rates[name] = jnp.minimum(rates[name], _MOST_ARRIVALS)
            broken = jnp.where((broken == 0) & ~is_valid.all(), numbers.index(name) + 1.0, broken)
        return rates, broken

    def _share_left(self, name: str, happened: Counts, before: State) -> Numeric:
        """Return the share that is left of those who were in a flow's source, in the flow's own groups."""
        transfers, flow = self.equations.transfers, self.equations.transfers[name]
        if flow.source is None:
            return 1.0
        gone = (
            transfers[key].at_end(-1, each, {})
            for key, each in happened.items()
            if transfers[key].source == flow.source
        )
        return at_source(flow, self.equations.shape_of(name), 1 - per_head(sum(gone), before[flow.source]))

    def _applied(self, happened: Counts, state: State, scope: Scope, random: RandomCounts) -> State:
        state, happened = dict(state), self._with_tallies(happened, scope, random)
        arrived = arrivals(self.equations, happened, scope, random)
        for name, people in happened.items():
            flow = self.equations.transfers[name]
            if flow.source:
                state[flow.source] = state[flow.source] - flow.at_end(-1, people, scope)
            if flow.target:
                state[flow.target] = state[flow.target] + arrived[name]
            if TOTAL + name in state:
                state[TOTAL + name] = state[TOTAL + name] + people
            if name in self.transitions.infections:
                state[SIZE] = state[SIZE] + people.sum()
        return state

    def _with_tallies(self, happened: Counts, scope: Scope, random: RandomCounts) -> Counts:
        """Return the events with the tallies that follow them.

        Each event that a tally follows adds its share: 0.3 is one with that chance, and 2 is two.
        """
        equations, found = self.equations, dict(happened)
        given = {name: value for name, value in scope.items() if name not in equations.definitions}
        for name in self.transitions.tallies:
            if (followed := flows_read(equations, name)) and found.keys() & set(followed):
                counts = equations.filled(followed, 0.0, jnp) | {key: found[key] for key in followed if key in found}
                mean, total = Scope(equations.definitions, given | counts)[name], jnp.asarray(sum(counts.values()))
                tries = total * jnp.ceil(per_head(mean, total) - _ROUNDING)
                found[name] = random.share_of(tries, per_head(mean, tries))
        return found
