"""One day of a run: its steps, and the order of the substeps in each. docs/methods.md has the scheme."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import jax
import jax.numpy as jnp
from jax import lax

from epijax._arrays import Numeric, Whole
from epijax.model.expressions.evaluation import Operand
from epijax.model.expressions.syntax import Call
from epijax.model.transitions import Substep
from epijax.solve.jumps import times_on
from epijax.solve.stochastic import variates
from epijax.solve.stochastic.events import RandomCounts
from epijax.solve.stochastic.history import RunHistory
from epijax.solve.stochastic.queues import LINGERING
from epijax.solve.stochastic.substeps import KNOT, State, Substeps
from epijax.solve.stochastic.timing import MOMENT, next_switch, switches_in
from epijax.solve.stochastic.variates import Key

Known = dict[str, Operand]
_PIECES = 2**40  # the place of their keys, which no step comes near


@dataclass(frozen=True)
class OneDay:
    """The day from `day` to the next. A moment of it is counted in steps from its start."""

    substeps: Substeps
    history: RunHistory
    day: Whole
    known: Mapping[str, Operand]  # all through it
    lines: Mapping[str, jax.Array]  # the values at its two ends of what is interpolated

    def after(self, state: State, key: Key) -> State:
        equations, steps = self.substeps.equations, self.history.steps
        if not (equations.lags or equations.pulses or self._switches):
            return self._leapfrog(state, key, steps, lambda _, moment: self._at(moment), steps)

        def one_piece(so_far: tuple[jax.Array, jax.Array, State]) -> tuple[jax.Array, jax.Array, State]:
            count, now, state = so_far
            own = jnp.where(count == 0, key, variates.folded(key, _PIECES + count))
            return count + 1, (end := self._end_of_piece(now)), self._after_piece(state, own, now, end)

        state = lax.while_loop(lambda so_far: so_far[1] < steps, one_piece, (jnp.int32(0), jnp.zeros(()), state))[2]
        if not equations.lags:
            return state
        state, now = self._recorded(state, steps), jnp.asarray(self._knot(steps))
        lingering = self.substeps.queues.can_still_infect(state, now)
        return state | self.history.read(state, now, now) | {LINGERING: lingering}

    @cached_property
    def _switches(self) -> list[Call]:
        """The switches that part a step. One that the study fixes is never parted."""
        return [] if self.substeps.transitions.is_discrete else switches_in(self.substeps.equations, self.lines)

    @property
    def _pulse_times(self) -> dict[str, list[jax.Array]]:
        """The next moments of each pulse's moves, by group if they differ."""
        scope, steps = self.substeps.scope({}, self.known), self.history.steps
        return {
            move.name: [(time - self.day) * steps for time in times_on(pulse, scope, 1.0 * self.day)]
            for pulse in self.substeps.equations.pulses
            for move in pulse.moves
        }

    def _end_of_piece(self, now: jax.Array) -> jax.Array:
        """Return the next moment at which all flows must have caught up with each other. A history needs every step."""
        is_discrete = self.substeps.transitions.is_discrete
        is_by_step = is_discrete or self.substeps.equations.lags
        last = end = jnp.floor(now) + 1 if is_by_step else jnp.asarray(self.history.steps, float)
        for moments in () if is_discrete else jax.tree.leaves(self._pulse_times):
            end = jnp.minimum(end, jnp.where(moments > now + MOMENT, moments, jnp.inf).min())
        if self._switches:
            end = next_switch(self._switches, lambda moment: self.substeps.scope({}, self._at(moment)), now, end)
        return jnp.where(end > last - MOMENT, last, end)

    def _after_piece(self, state: State, key: Key, now: jax.Array, end: jax.Array) -> State:
        source, index = self._random(variates.folded(key, 0)).apart(0), jnp.floor(now).astype(int)
        is_discrete, has_lags = self.substeps.transitions.is_discrete, bool(self.substeps.equations.lags)
        count = 1 if is_discrete or has_lags else jnp.ceil(end - now - MOMENT).clip(1).astype(jnp.int32)
        middle = now if is_discrete else (now + end) / 2

        def after_waits(state: State, first: jax.Array, last: jax.Array) -> State:
            known = self._with_the_past(state, first if is_discrete else (first + last) / 2, index)
            start, random = self._knot(0), RandomCounts(source.key())
            return self.substeps.after_waits(state, known, start + first, start + last, random)

        def known_at(state: State, steps: Numeric) -> Known:
            return self._with_the_past(state, now + steps * ((end - now) / count), index)

        if has_lags:
            state = self._recorded(state, index, is_due=now == index)
        if self.substeps.equations.pulses:
            state = self._after_pulses(state, now, end, RandomCounts(source.key()))
        state = state if is_discrete else after_waits(state, now, middle)
        state = self._leapfrog(state, key, count, known_at, self.history.steps * count / (end - now))
        return after_waits(state, middle, end)

    def _after_pulses(self, state: State, now: jax.Array, end: jax.Array, random: RandomCounts) -> State:
        # One that falls a moment before the day's end is still of this day.
        until = jnp.where(end < self.history.steps, end - MOMENT, end)
        due = {
            name: jnp.asarray(sum((each >= now - MOMENT) & (each < until) for each in moments), float)
            for name, moments in self._pulse_times.items()
        }
        known = self._with_the_past(state, now, jnp.floor(now).astype(int))
        is_due = jnp.stack([each.any() for each in due.values()]).any()
        return lax.cond(is_due, lambda: self.substeps.after_pulses(state, known, due, random), lambda: state)

    def _at(self, moment: Numeric) -> Known:
        share = moment / self.history.steps
        lines = {name: first + share * (last - first) for name, (first, last) in self.lines.items()}
        return {**self.known, **lines, "t": self.day + share}

    def _knot(self, index: Whole) -> Whole:
        return self.day * self.history.steps + index

    def _with_the_past(self, state: State, moment: Numeric, newest: Whole) -> Known:
        """Return what is known at a moment, when the history reaches to the start of the step `newest`."""
        knot = self._knot(newest)
        return self._at(moment) | self.history.read(state, self._knot(0) + moment, knot) | {KNOT: knot}

    def _recorded(self, state: State, index: Whole, is_due: jax.Array | bool = True) -> State:
        scope = self.substeps.scope(state, self._with_the_past(state, 1.0 * index, index - 1))
        return state | self.history.recorded(state, scope, self._knot(index), is_due)

    def _leapfrog(
        self,
        state: State,
        key: Key,
        steps: Whole,
        known_at: Callable[[State, Numeric], Known],
        in_a_day: Numeric | Whole,
    ) -> State:
        """Take so many steps, of which `in_a_day` would make a day. `known_at` is given a time in those steps."""
        equations, transitions = self.substeps.equations, self.substeps.transitions
        is_discrete = transitions.is_discrete
        rounds = steps if is_discrete else steps + 1
        if not is_discrete and not equations.reads(equations.transfers) & {"t", *dict(equations.lags), *self.lines}:
            scope = self.substeps.scope(state, self.known)  # most runs of a small outbreak are soon at rest
            is_moving = jnp.stack([jnp.any(scope[name] != 0) for name in equations.transfers])
            rounds = jnp.where(variates.in_any_run(is_moving), rounds, 0)

        def one_round(index: jax.Array, state: State) -> State:
            random = self._random(variates.folded(key, index + 1))

            def after(substep: Substep, state: State, first: Numeric, last: Numeric) -> State:
                known = known_at(state, first if is_discrete else (first + last) / 2)
                return self.substeps.after(substep, state, known, (last - first) / in_a_day, random)

            if is_discrete:
                return after(transitions.contacts, state, index, index + 1)
            # The two substeps leapfrog, which is right to second order in the step.
            state = after(transitions.progression, state, jnp.maximum(index - 0.5, 0), jnp.minimum(index + 0.5, steps))
            return lax.cond(index < steps, lambda: after(transitions.contacts, state, index, index + 1), lambda: state)

        return lax.fori_loop(0, rounds, one_round, state)

    def _random(self, key: Key) -> RandomCounts:
        return RandomCounts(key if self.substeps.transitions.by_chance else None)
