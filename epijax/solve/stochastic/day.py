"""One day of a run: its steps, and the order of the substeps in each. docs/methods.md has the scheme."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import lax

from epijax._arrays import Numeric, Whole
from epijax.model.expressions.evaluation import Operand
from epijax.model.transitions import Substep
from epijax.solve.stochastic import variates
from epijax.solve.stochastic.events import RandomCounts
from epijax.solve.stochastic.history import History
from epijax.solve.stochastic.queues import LINGERING
from epijax.solve.stochastic.substeps import KNOT, State, Substeps
from epijax.solve.stochastic.variates import Key

Known = dict[str, Operand]


@dataclass(frozen=True)
class Day:
    """The day from `day` to the next. A moment of it is counted in steps from its start."""

    substeps: Substeps
    known: Mapping[str, Operand]  # all through it
    day: Whole
    history: History

    def after(self, state: State, key: Key) -> State:
        steps = self.history.steps
        if not self.substeps.equations.lags:
            return self._leapfrog(state, key, steps, lambda _, at: self._at(at), lambda length: length / steps)

        def one_step(index: jax.Array, state: State) -> State:
            return self._step_with_lags(state, variates.folded(key, index + 1), index)

        state = self._recorded(lax.fori_loop(0, jnp.asarray(steps, int), one_step, state), steps)
        now = self._knot(steps)
        return (
            state | self.history.read(state, now, now) | {LINGERING: self.substeps.queues.can_still_infect(state, now)}
        )

    def _at(self, moment: Numeric) -> Known:
        return {**self.known, "t": self.day + moment / self.history.steps}

    def _knot(self, index: Whole) -> Whole:
        return self.day * self.history.steps + index

    def _with_the_past(self, state: State, moment: Numeric, newest: Whole) -> Known:
        """Return what is known at a moment, when the history reaches to the start of the step `newest`."""
        knot = self._knot(newest)
        return self._at(moment) | self.history.read(state, self._knot(0) + moment, knot) | {KNOT: knot}

    def _recorded(self, state: State, index: Whole) -> State:
        scope = self.substeps.scope(state, self._with_the_past(state, 1.0 * index, index - 1))
        return state | self.history.recorded(state, scope, self._knot(index))

    def _step_with_lags(self, state: State, key: Key, index: jax.Array) -> State:
        """Take a step at whose ends all flows have caught up with each other, as the history needs."""
        source, is_discrete = self._random(variates.folded(key, 0)), self.substeps.transitions.is_discrete

        def after_waits(state: State, first: Numeric, last: Numeric) -> State:
            random = RandomCounts(source.key())
            known = self._with_the_past(state, index + (first if is_discrete else (first + last) / 2), index)
            return self.substeps.after_waits(state, known, self._knot(index) + first, self._knot(index) + last, random)

        def known_at(state: State, moment: Numeric) -> Known:
            return self._with_the_past(state, index + moment, index)

        state = self._recorded(state, index)
        state = state if is_discrete else after_waits(state, 0.0, 0.5)
        state = self._leapfrog(state, key, 1, known_at, lambda length: length / self.history.steps)
        return after_waits(state, 0.0 if is_discrete else 0.5, 1.0)

    def _leapfrog(
        self,
        state: State,
        key: Key,
        steps: Whole,
        known_at: Callable[[State, Numeric], Known],
        days_in: Callable[[Numeric], Numeric],
    ) -> State:
        """Take so many steps. `known_at` and `days_in` are given times in those steps."""
        equations, transitions = self.substeps.equations, self.substeps.transitions
        is_discrete = transitions.is_discrete
        rounds = steps if is_discrete else steps + 1
        if not is_discrete and not equations.reads(equations.transfers) & {"t", *dict(equations.lags)}:
            scope = self.substeps.scope(state, self.known)  # most runs of a small outbreak are soon at rest
            is_moving = jnp.stack([jnp.any(scope[name] != 0) for name in equations.transfers])
            rounds = jnp.where(variates.in_any_run(is_moving), rounds, 0)

        def one_round(index: jax.Array, state: State) -> State:
            random = self._random(variates.folded(key, index + 1))

            def after(substep: Substep, state: State, first: Numeric, last: Numeric) -> State:
                known = known_at(state, first if is_discrete else (first + last) / 2)
                return self.substeps.after(substep, state, known, days_in(last - first), random)

            if is_discrete:
                return after(transitions.contacts, state, index, index + 1)
            # The two substeps leapfrog, which is right to second order in the step.
            state = after(transitions.progression, state, jnp.maximum(index - 0.5, 0), jnp.minimum(index + 0.5, steps))
            return lax.cond(index < steps, lambda: after(transitions.contacts, state, index, index + 1), lambda: state)

        return lax.fori_loop(0, rounds, one_round, state)

    def _random(self, key: Key) -> RandomCounts:
        return RandomCounts(key if self.substeps.transitions.by_chance else None)
