"""A model's switches, pulses and compartments that can empty, in the terms of the solver that steps to them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import jax
import jax.numpy as jnp

from epijax._arrays import Numeric
from epijax.model.equations import Equations, Pulse, Scope
from epijax.model.events.emptying import unbounded_names
from epijax.model.events.switches import Switched
from epijax.model.expressions.evaluation import Operand, evaluate
from epijax.model.expressions.formula import TOTAL
from epijax.model.expressions.roots import as_flows_read, with_flat_roots
from epijax.model.expressions.syntax import Call
from epijax.model.groups.operations import Shape
from epijax.solve import rationing
from epijax.solve.jumps import changes_by, moved_by, times_on
from epijax.solve.stepping.pieces import Known
from epijax.solve.stepping.system import State


def has_events(equations: Equations, switched: Switched, states: Sequence[str]) -> bool:
    return bool(switched.switches or any(map(equations.pulsing, states)) or rationing.outflows_among(equations, states))


def _joined(parts: Iterable[Operand], dtype: type) -> jax.Array:
    return jnp.concatenate([jnp.zeros(0, dtype), *(jnp.ravel(jnp.asarray(part, dtype)) for part in parts)])


def _parted(cells: jax.Array, shapes: Sequence[Shape]) -> list[jax.Array]:
    ends = accumulate(map(math.prod, shapes))
    return [cells[end - math.prod(shape) : end].reshape(shape) for end, shape in zip(ends, shapes, strict=True)]


@dataclass(frozen=True, eq=False)
class ModelEvents:
    """The events that bear on some `states`. `first_day` has a value for each name, which tells its shape."""

    equations: Equations  # as they are written
    switched: Switched
    states: tuple[str, ...]
    lags: tuple[str, ...]
    first_day: Known

    @property
    def can_empty(self) -> bool:
        return bool(rationing.outflows_among(self.equations, self.states))

    @cached_property
    def _moves(self) -> dict[Pulse, list[str]]:
        """The moves of each pulse that change these states."""
        return {
            pulse: names
            for pulse in self.equations.pulses
            if (names := [m.name for m in pulse.moves if {m.source, m.target, TOTAL + m.name} & set(self.states)])
        }

    def _scope(self, t: Numeric, known: Known) -> Scope:
        return Scope(self.switched.equations.definitions, {**known, "t": t})

    def _named(self, y: State) -> dict[str, jax.Array]:
        return dict(zip(self.states, y, strict=True))

    def _sides(self, t: Numeric, known: Known) -> list[Operand]:
        scope = self._scope(t, known)
        return [scope[name] for name in self.switched.switches]

    @cached_property
    def _shapes_of_sides(self) -> list[Shape]:
        return [side.shape for side in jax.eval_shape(self._sides, 0.0, self.first_day)]

    def _sides_by_name(self, sides: jax.Array) -> dict[str, jax.Array]:
        return dict(zip(self.switched.switches, _parted(sides.astype(float), self._shapes_of_sides), strict=True))

    def sides(self, t: Numeric, known: Known) -> jax.Array:
        return _joined(self._sides(t, known), bool)

    def gaps(self, t: Numeric, known: Known, sides: jax.Array) -> tuple[jax.Array, jax.Array]:
        scope, tests = self._scope(t, {**known, **self._sides_by_name(sides)}), self.switched.switches.values()
        gaps = (evaluate(Call("-", test.arguments), scope, jnp) for test in tests)
        return _joined(gaps, float), _joined((evaluate(test, scope, jnp) for test in tests), bool)

    def held(self, sides: jax.Array, y: State) -> dict[str, jax.Array]:
        people, sources = self._named(y), rationing.outflows_among(self.equations, self.states)
        return self._sides_by_name(sides) | {rationing.emptiness_of(name): people[name] <= 0 for name in sources}

    def _times(self, day: Numeric, known: Known) -> list[list[jax.Array]]:
        scope = self._scope(day, known)
        return [times_on(pulse, scope, day) for pulse in self._moves]

    def pulse_times(self, day: Numeric, known: Known) -> jax.Array:
        return _joined(jax.tree.leaves(self._times(day, known)), float)

    def _by_move(self, chosen: jax.Array) -> dict[str, Operand]:
        """Count, for each group of each move, the times of its pulse that are `chosen`."""
        times, structure = jax.tree.flatten(jax.eval_shape(self._times, 0.0, self.first_day))
        counts = jax.tree.unflatten(structure, _parted(chosen.astype(float), [each.shape for each in times]))
        return {name: sum(own) for names, own in zip(self._moves.values(), counts, strict=True) for name in names}

    def jump(
        self, t: Numeric, y: State, known: Known, lagged: Sequence[jax.Array], due: jax.Array, one: jax.Array
    ) -> State:
        equations, moving = self.equations, self._named(y) | dict(zip(self.lags, lagged, strict=True))
        formulas, now = with_flat_roots(equations).definitions, {**known, "t": t, **as_flows_read(equations, moving)}
        counts, own = self._by_move(due), self._by_move(one)
        if held_back := sorted(equations.reads(counts) & unbounded_names(equations)):
            rationed = rationing.rationed(equations, formulas, now)
            now |= {name: rationed[name] for name in held_back}
        scope = Scope(formulas, now)
        moved = moved_by(equations, scope, counts)
        people = {name: moved[name] * own[name] / jnp.maximum(counts[name], 1) for name in moved}
        changes = changes_by((equations.moves[name] for name in people), people, scope)
        return tuple(jnp.zeros_like(each) + changes.get(name, 0.0) for name, each in self._named(y).items())

    def overdrawn(self, t: Numeric, before: State, after: State, known: Known) -> tuple[jax.Array, ...]:
        scope = self._scope(t, {**known, **self._named(after)})
        found = rationing.overdrawn(self.equations, self._named(before), self._named(after), scope)
        return tuple(found.get(name, jnp.zeros(each.shape, bool)) for name, each in self._named(after).items())

    def settled(self, t: Numeric, before: State, after: State, known: Known, aimed_at_zero: jax.Array) -> State:
        scope = self._scope(t, {**known, **self._named(after)})
        people = rationing.settled(self.equations, self._named(before), self._named(after), scope, aimed_at_zero)
        return tuple(people[name] for name in self.states)
