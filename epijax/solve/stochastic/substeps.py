"""What happens to a run's state in part of a step: the events of some flows, and all that follows them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import jax
import jax.numpy as jnp

from epijax._arrays import Numeric
from epijax.model.equations import Equations, Scope, Transfer
from epijax.model.expressions.evaluation import Operand
from epijax.model.expressions.formula import TOTAL, Formula
from epijax.model.transitions import BROKEN, SIZE, Substep, Transitions, flows_read
from epijax.solve.jumps import moved_by, taken_from
from epijax.solve.stochastic.events import Counts, RandomCounts, arrivals, at_source, events, hazard_for, per_head
from epijax.solve.stochastic.queues import Queues
from epijax.solve.stochastic.timing import with_ties_kept

# Compartments, running totals, drifting parameters, the outbreak's size, any fault, and what lags need of the past.
State = dict[str, jax.Array]
KNOT = "knot of the step"  # among what a substep knows, if the model has lags
ROUNDING = 1e-9
_MOST_ARRIVALS = 1e12  # a day, so that what grows without limit stays in whole numbers


@dataclass(frozen=True)
class Substeps:
    """The substeps of one run. It is made in compiled code."""

    equations: Equations
    transitions: Transitions
    queues: Queues

    def after(
        self, substep: Substep, state: State, known: Mapping[str, Operand], length: Numeric, random: RandomCounts
    ) -> State:
        if not substep.flows:
            return state
        equations, scope = self.equations, self.scope(state, known)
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
        later = self._rates(substep.topped_up, scope := self.scope(moved, known), moved)[0]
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

    def after_waits(
        self, state: State, known: Mapping[str, Operand], first: Numeric, last: Numeric, random: RandomCounts
    ) -> State:
        """Move those whose waits end between two times, which are in steps from day 0."""
        for cohorts in self.transitions.cohorts:
            scope = self.scope(state, known)
            queue, happened, is_valid = self.queues.released(cohorts, state, scope, first, last, random)
            broken = self.with_fault(state[BROKEN], cohorts.outflows[0], is_valid)
            state = self._applied(happened, state | queue | {BROKEN: broken}, scope, random)
        return state

    def after_pulses(self, state: State, known: Mapping[str, Operand], due: Counts, random: RandomCounts) -> State:
        """Move the people of the pulses that are `due`. A stated number is met, and a share is each person's chance."""
        scope, moves = self.scope(state, known), self.equations.moves
        asked = moved_by(self.equations, scope, due)
        means = {name: jnp.broadcast_to(mean, self.equations.shape_of(name)) for name, mean in asked.items()}
        happened, left = Counts(), dict(state)
        for name, move in ((name, move) for name, move in moves.items() if self._is_a_stated_number(move)):
            mean = means.pop(name)
            happened[name] = random.whole(mean.ravel()).reshape(mean.shape)
            if move.source:
                happened[name] = jnp.minimum(happened[name], at_source(move, mean.shape, left[move.source]))
                left[move.source] -= move.at_end(-1, happened[name], scope)
        expected, by_chance = Counts(), [moves[name] for name in means]
        for move in by_chance:
            share = per_head(taken_from(str(move.source), by_chance, means, scope), left[str(move.source)])
            scale = at_source(move, means[move.name].shape, per_head(hazard_for(share), share))
            expected[move.name] = means[move.name] * scale
        happened |= events(self._with_moves, expected, left, random) if expected else {}
        return self._applied(happened, state, scope, random)

    def _is_a_stated_number(self, move: Transfer) -> bool:
        if move.source is None:
            return True
        has_further_groups = set(self.equations.axes_of(move.name)) - set(self.equations.axes_of(move.source))
        return move.source not in self.equations.reads([move.name]) and not has_further_groups

    @cached_property
    def _with_moves(self) -> Equations:
        """The equations with the pulses' moves as flows, for what treats all events alike."""
        equations = self.equations
        return replace(equations, flows=(*equations.flows, *equations.moves.values()), pulses=())

    @cached_property
    def _definitions(self) -> Mapping[str, Formula]:
        return with_ties_kept(self.equations) if self.transitions.is_discrete else self.equations.definitions

    def scope(self, state: State, known: Mapping[str, Operand]) -> Scope:
        moving = {name: value for name, value in state.items() if name in self.equations.moving}
        return Scope(self._definitions, {**moving, **known})

    def _rates(self, names: tuple[str, ...], scope: Scope, state: State) -> tuple[Counts, jax.Array]:
        """Return the flows' rates, and the number of the first flow that ever had a rate that events cannot have."""
        rates, broken = {}, state[BROKEN]
        for name in names:
            rate = jnp.broadcast_to(jnp.asarray(scope[name], float), self.equations.shape_of(name))
            is_valid = (rate > -ROUNDING) & jnp.isfinite(rate)
            flow, rates[name] = self.equations.transfers[name], jnp.where(is_valid & (rate > 0), rate, 0)
            if flow.source:  # of which an empty one may well give 0 / 0
                is_valid |= at_source(flow, rate.shape, state[flow.source]) == 0
            else:
                rates[name] = jnp.minimum(rates[name], _MOST_ARRIVALS)
            broken = self.with_fault(broken, name, is_valid)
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
        arrived = arrivals(self._with_moves, happened, scope, random)
        if self.transitions.cohorts:
            state |= self.queues.after(happened, arrived, state, scope, scope[KNOT], random)
        for name, people in happened.items():
            flow = self._with_moves.transfers[name]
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
        """Return the events with the tallies that follow them."""
        equations, found = self.equations, dict(happened)
        given = {name: value for name, value in scope.items() if name not in equations.definitions}
        for name in self.transitions.tallies:
            if (followed := flows_read(equations, name)) and found.keys() & set(followed):
                counts = equations.filled(followed, 0.0, jnp) | {key: found[key] for key in followed if key in found}
                mean, total = Scope(scope.definitions, given | counts)[name], jnp.asarray(sum(counts.values()))
                found[name] = random.multiple(total, mean)
        return found

    def with_fault(self, broken: jax.Array, flow: str, is_valid: jax.Array) -> jax.Array:
        """Return the number of the first flow that was ever not valid."""
        number = list(self.equations.transfers).index(flow) + 1.0
        return jnp.where((broken == 0) & ~is_valid.all(), number, broken)
