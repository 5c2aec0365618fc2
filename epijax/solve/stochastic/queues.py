"""The people whom lagged flows will move, kept by the step in which they came.

They came at any moment of that step, so a lag that is no whole number of steps splits them at random.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from epijax._arrays import Numeric, Whole
from epijax.model.delays.cohorts import Cohorts, FixedWait
from epijax.model.equations import Equations, Scope, Transfer
from epijax.model.expressions.evaluation import Operand
from epijax.model.transitions import Transitions
from epijax.solve.stochastic.events import Counts, RandomCounts, at_source, events, hazard_for, per_head, shared_out
from epijax.solve.stochastic.history import NEARLY, RING, Rings, RunHistory, between_rows, knots_in, row_at, with_row

LINGERING = "infection that the past holds"  # in the state of a run with lags
_NEXT_TO_NO_SHARE = 1e-15  # so that those who wait for an exit still have it if its share has since gone to 0
_ROUNDING = 1e-6  # of a share


def _ring(cohorts: Cohorts) -> str:
    return f"{RING}those in {cohorts.source} until {cohorts.lagged}"


def _first(cohorts: Cohorts) -> str:
    return f"those in {cohorts.source} since day 0 until {cohorts.lagged}"


def _overdue(cohorts: Cohorts) -> str:
    """Name those whose time is up, but who are still on their way to the source."""
    return f"those in {cohorts.source} after {cohorts.lagged}"


@dataclass(frozen=True)
class Queues:
    """The queues of one run. It is made in compiled code."""

    equations: Equations
    transitions: Transitions
    history: RunHistory

    def start(self, scope: Scope, random: RandomCounts) -> Counts:
        """Return the queues of day 0. Each person who waits then is to leave at any moment of the wait."""
        state = Counts()
        for wait in self.transitions.waits:
            people = jnp.asarray(sum(scope[name] for name in wait.path))
            weights = [
                per_head(self._chance(wait, each, scope), self._chance_of_any(wait, each, scope))
                for each in wait.cohorts
            ]
            state |= zip(map(_first, wait.cohorts), shared_out(people, jnp.stack(weights), random), strict=True)
        for each in self.transitions.cohorts:
            ring = self.history.empty_ring(each.lagged, each.source or each.inflow)
            state |= {_ring(each): ring, _overdue(each): ring[0]}
            if each.source:
                continue
            if (waiting := self.history.waiting(each.lagged, scope)) is not None:
                state[_first(each)] = random.whole(waiting.ravel()).reshape(waiting.shape)
            else:
                mean = self.history.rate_before(each.lagged) * self.history.days_of(each.lagged)
                [state[_first(each)]] = random.arriving([mean + ring[0]])
        return state

    def after(
        self, happened: Counts, arrived: Counts, before: Counts, scope: Scope, knot: Whole, random: RandomCounts
    ) -> Counts:
        """Return what changes in the queues by these events: some have left by other exits, and some have come."""
        state = dict(before)
        for wait in self.transitions.waits:
            exits = (self._moving[name] for name in (*wait.other_exits, *wait.pulsed) if name in happened)
            if gone := [flow.at_end(-1, happened[flow.name], scope) for flow in exits]:
                state |= self._without(wait, per_head(sum(gone), before[wait.source]), state, random)
        entering = {each: happened[each.inflow] for each in self._of(None) if each.inflow in happened}
        for wait in self.transitions.waits:
            for inflow in dict.fromkeys(each.inflow for each in wait.cohorts if each.inflow in happened):
                own = [each for each in wait.cohorts if each.inflow == inflow]
                entering |= zip(own, self._among_lags(wait, own, arrived[inflow], scope, random), strict=True)
        for each, people in entering.items():
            state[_ring(each)] = with_row(state[_ring(each)], knot, row_at(state[_ring(each)], knot) + people)
        return {name: value for name, value in state.items() if value is not before[name]}

    def released(
        self, cohorts: Cohorts, state: Counts, scope: Scope, first: Numeric, last: Numeric, random: RandomCounts
    ) -> tuple[Counts, Counts, jax.Array]:
        """Return the queue without those whose time is up between two times, their events, and if its shares can be."""
        # Queues of one lagged flow draw alike, so that a flow which counts its events agrees with one that moves them.
        own = random.apart(list(dict(self.equations.lags)).index(cohorts.lagged))
        queue, due = self._due(cohorts, state, first, last, own)
        shares, with_none = (self._outflows(cohorts, scope, value) for value in (1.0, 0.0))
        is_valid = jnp.stack([((shares[name] > -_ROUNDING) & (with_none[name] == 0)).all() for name in shares]).all()
        if cohorts.source is None:
            return queue, {name: random.multiple(due, share * due) for name, share in shares.items()}, is_valid
        [wait] = (wait for wait in self.transitions.waits if wait.source == cohorts.source)
        due += state[_overdue(cohorts)]
        people = jnp.minimum(due, state[wait.source])
        hazard = hazard_for(self._chance_of_any(wait, cohorts, scope))
        each = per_head(hazard * people, self._share(cohorts, scope))
        expected = {
            name: (jnp.maximum(share, 0) + _NEXT_TO_NO_SHARE)
            * at_source(self.equations.transfers[name], share.shape, each)
            for name, share in shares.items()
        }
        in_all = sum(self._share(other, scope) for other in wait.cohorts if other.inflow == cohorts.inflow)
        happened = events(self.equations, expected, {wait.source: people}, random)
        return queue | {_overdue(cohorts): due - people}, happened, is_valid & jnp.all(in_all < 1 + _ROUNDING)

    def can_still_infect(self, state: Counts, now: Whole) -> jax.Array:
        """Return 1 if the past is yet to bring infected people, whom no compartment shows, or else 0."""
        transfers, infected = self.equations.transfers, self.transitions.infected
        coming = (each for each in self._of(None) if any(transfers[name].target in infected for name in each.outflows))
        signs = [state[_ring(each)].sum() + state[_first(each)].sum() > 0 for each in coming]
        signs += [self.history.is_yet_to_be_read(name, state, now) for name in self.transitions.infectious_past]
        return jnp.asarray(signs, bool).any().astype(float)

    def resumed(self, past: Mapping[str, Float[jax.Array, "day step ..."]], day: Whole) -> Rings:
        """Return the rings on a day, from those that were `unrolled` then, whatever their step was."""
        found, steps = {}, self.history.steps
        for each in self.transitions.cohorts:
            ring, rows = self.history.empty_ring(each.lagged, each.source or each.inflow), past[_ring(each)]
            so_far = jnp.cumsum(jnp.concatenate([ring[:1], rows.reshape(-1, *ring.shape[1:])]), axis=0)
            knots, oldest = knots_in(ring, day * steps), jnp.floor(day * steps - self._wait(each) + NEARLY)
            ends = (
                jnp.where(at > oldest, between_rows(so_far, at * rows.shape[1] / jnp.asarray(steps, float)), 0)
                for at in (knots, knots + 1)
            )
            before, after = map(jnp.round, ends) if self.transitions.by_chance else ends
            found[_ring(each)] = after - before
        return found

    @property
    def _moving(self) -> dict[str, Transfer]:
        return self.equations.transfers | self.equations.moves

    def _of(self, source: str | None) -> list[Cohorts]:
        return [each for each in self.transitions.cohorts if each.source == source]

    def _wait(self, cohorts: Cohorts) -> jax.Array:
        """Return the wait in steps. It is at least one, as in the solver."""
        return jnp.maximum(self.history.days_of(cohorts.lagged) * self.history.steps, 1)

    def _due(
        self, cohorts: Cohorts, state: Counts, first: Numeric, last: Numeric, random: RandomCounts
    ) -> tuple[Counts, jax.Array]:
        ring, wait = state[_ring(cohorts)], self._wait(cohorts)
        older = jnp.floor(first - wait + NEARLY).astype(int)
        held = [jnp.where(knot < 0, 0, row_at(ring, knot)) for knot in (older, older + 1)]

        def share_until(end: Numeric) -> jax.Array:
            """Return the share that is due, of those who have yet to leave and will have by the time `end`."""
            return jnp.where(last + NEARLY >= end, 1, (last - first) / (end - first))

        boundary = older + 1 + wait
        shares = [share_until(boundary), jnp.asarray(last - boundary), share_until(wait)]
        people = [*held, state[_first(cohorts)]]
        gone = random.leaving(people, [hazard_for(share) for share in shares])
        for knot, leaving in zip((older, older + 1), gone, strict=False):
            ring = with_row(ring, knot, row_at(ring, knot) - leaving)
        return {_ring(cohorts): ring, _first(cohorts): people[2] - gone[2]}, gone[0] + gone[1] + gone[2]

    def _without(self, wait: FixedWait, share: jax.Array, state: Counts, random: RandomCounts) -> Counts:
        """Take a share of those who wait out of their queues."""
        parts = [part for each in wait.cohorts for part in (state[_first(each)][None], state[_ring(each)])]
        people = jnp.concatenate(parts)
        left = jnp.split(people - random.picked(people, share), np.cumsum([len(part) for part in parts])[:-1])
        firsts = {_first(each): rows[0] for each, rows in zip(wait.cohorts, left[::2], strict=True)}
        return firsts | dict(zip(map(_ring, wait.cohorts), left[1::2], strict=True))

    def _among_lags(
        self, wait: FixedWait, own: Sequence[Cohorts], people: jax.Array, scope: Scope, random: RandomCounts
    ) -> list[jax.Array]:
        """Share out those who come among the waits that they may have."""
        if len(own) == 1:
            return [people]
        return list(shared_out(people, jnp.stack([self._chance(wait, each, scope) for each in own]), random))

    def _scope(self, scope: Scope, changed: Mapping[str, Operand]) -> Scope:
        given = {name: value for name, value in scope.items() if name not in self.equations.definitions}
        return Scope(scope.definitions, given | dict(changed))

    def _rate(self, name: str, scope: Scope) -> jax.Array:
        return jnp.broadcast_to(jnp.asarray(scope[name], float), self.equations.shape_of(name))

    def _outflows(self, cohorts: Cohorts, scope: Scope, value: float) -> Counts:
        """Return the outflows' rates with their lagged flow at a value, and any others that they read at 0."""
        others = self.equations.filled((each.lagged for each in self._of(cohorts.source)), 0.0, jnp)
        scope = self._scope(scope, others | self.equations.filled([cohorts.lagged], value, jnp))
        return {name: self._rate(name, scope) for name in cohorts.outflows}

    def _share(self, cohorts: Cohorts, scope: Scope) -> jax.Array:
        """Return the share of those who came that the outflows take, in the source's groups."""
        shares = self._outflows(cohorts, scope, 1.0).items()
        transfers = self.equations.transfers
        return jnp.asarray(
            sum(transfers[name].at_end(-1, jnp.maximum(share, 0) + _NEXT_TO_NO_SHARE, scope) for name, share in shares)
        )

    def _chance(self, wait: FixedWait, cohorts: Cohorts, scope: Scope) -> jax.Array:
        """Return that share as one of the survivors. Whoever took another exit has already left the queue."""
        people = jnp.maximum(scope[wait.source], 1)
        peopled, transfers = self._scope(scope, {wait.source: people}), self.equations.transfers
        hazard = sum(transfers[name].at_end(-1, self._rate(name, peopled), scope) for name in wait.other_exits) / people
        survival = jnp.exp(-jnp.nan_to_num(hazard * self.history.days_of(cohorts.lagged)).clip(0, 30))
        return self._share(cohorts, scope) / survival

    def _chance_of_any(self, wait: FixedWait, cohorts: Cohorts, scope: Scope) -> jax.Array:
        """Return the chance that a survivor who came by the same flow leaves at the end of some wait."""
        own = (each for each in wait.cohorts if each.inflow == cohorts.inflow)
        return jnp.asarray(sum(self._chance(wait, each, scope) for each in own))
