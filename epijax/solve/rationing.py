"""An empty compartment passes on only what comes in, and a step that overdraws one is put right."""

from collections.abc import Callable, Iterable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from epijax.model.equations import Equations, Scope, Transfer, cached_for_equations
from epijax.model.events.emptying import unbounded_names, unbounded_outflows
from epijax.model.expressions.evaluation import Operand
from epijax.model.expressions.formula import TOTAL, Formula
from epijax.model.expressions.syntax import names_in
from epijax.solve.jumps import at_source, changes_by, share_met, taken_from
from epijax.solve.stepping.crossings import without_rounding

_TRACE = 1e-12  # people: what an outflow reads an empty source as, so that `S > 0` and `S / (S + R)` have a limit
_MOST_ROUNDS = 6
_LEFT_OVER = 1e-3  # of what a step took: a compartment that ends this near to 0 has been stepped to 0

People = Mapping[str, jax.Array]


def emptiness_of(source: str) -> str:
    """Name what says that a compartment is empty. A solver gives it a value, to hold it through a step."""
    return f"emptiness of {source}"


def outflows_among(equations: Equations, names: Iterable[str]) -> dict[str, tuple[Transfer, ...]]:
    """Return the unbounded outflows of those compartments that are among `names`."""
    return {source: flows for source, flows in unbounded_outflows(equations).items() if source in names}


def rationed_states(equations: Equations, wanted: Iterable[str]) -> tuple[str, ...]:
    """Return the states to integrate for `wanted`. An unbounded outflow needs its source, and its own total."""
    needed = set(wanted)
    while True:
        states = equations.states_for(needed)
        acting = (name for state in states for name in (*equations.driving(state), *equations.pulsing(state)))
        read = equations.reads([*needed, *acting])
        flows = [equations.transfers[name] for name in read & unbounded_names(equations)]
        if (more := {name for flow in flows for name in (str(flow.source), TOTAL + flow.name)}) <= needed:
            return states
        needed |= more


@cached_for_equations
def _rounds(equations: Equations) -> int:
    """Return how many compartments in a row a shortage can pass through."""
    outflows = unbounded_outflows(equations)
    flows = {flow.name: flow for each in outflows.values() for flow in each}
    followed = equations.reads(name for flow in equations.flows for name in flow.rate.names)
    if not any(
        name in followed or _feeds(equations, flow, outflows.get(str(flow.target), ())) for name, flow in flows.items()
    ):
        return 1
    has_chain_of_groups = any(flow.source == flow.target for flow in flows.values())
    return _MOST_ROUNDS if has_chain_of_groups else min(len(outflows), _MOST_ROUNDS)


def _feeds(equations: Equations, flow: Transfer, others: Iterable[Transfer]) -> bool:
    """Say whether a flow arrives in a group from which one of the `others` leaves."""

    def reaches(flow: Transfer, sign: int) -> np.ndarray:
        tree = flow.arrival if sign > 0 else flow.departure
        if tree is not None and set(names_in(tree)) != {flow.name}:  # a matrix says where they go
            return np.array(True)
        return np.asarray(flow.at_end(sign, np.ones(equations.shape_of(flow.name)), {}, np)) > 0

    return any(np.any(reaches(flow, 1) & reaches(other, -1)) for other in others)


def _repeated(rounds: int, improved: Callable[[People], People], first: People) -> People:
    """Apply a function so many times. Several rounds are a loop, or the program would take minutes to compile."""
    return improved(first) if rounds == 1 else lax.fori_loop(0, rounds, lambda _, last: improved(last), first)


class Rationed(Scope):
    """A scope in which each unbounded outflow is a share of what it asks for."""

    def __init__(
        self,
        equations: Equations,
        formulas: Mapping[str, Formula],
        known: Mapping[str, Operand],
        shares: Mapping[str, Operand],
    ) -> None:
        super().__init__(formulas, known)
        self._equations, self._known, self._shares = equations, known, shares
        self._flows = {flow.name: flow for flows in outflows_among(equations, shares).values() for flow in flows}

    def __missing__(self, name: str) -> Operand:
        if (flow := self._flows.get(name)) is None:
            return super().__missing__(name)
        share = jnp.asarray(self._shares[str(flow.source)], float)
        self[name] = value = self.asked(flow) * at_source(self._equations, flow, share, self)
        return value

    def asked(self, flow: Transfer) -> Operand:
        source, equations, rate = str(flow.source), self._equations, self.definitions[flow.name]
        if source not in equations.reads([flow.name]):
            return rate(self)
        known = {**self._known, source: _at_least_a_trace(self[source])}
        nearly_empty = Rationed(equations, self.definitions, known, self._shares)
        if not equations.groups:
            return rate(nearly_empty)
        # One group's flow may wait for another to be empty, and so must read that one as it is.
        is_empty = at_source(equations, flow, self[emptiness_of(source)], self) > 0
        return jnp.where(is_empty, rate(nearly_empty), rate(self))

    def demand_on(self, source: str) -> Operand:
        flows = unbounded_outflows(self._equations)[source]
        return taken_from(source, flows, {flow.name: self.asked(flow) for flow in flows}, self)

    def change_in(self, state: str) -> Operand:
        """Return a state's rate of change, which is exactly 0 while all that comes in is passed on."""
        change = self._equations.change_in(state, self)
        if state not in self._shares:
            return change
        return jnp.where(self[emptiness_of(state)], without_rounding(change, self.demand_on(state)), change)


def _at_least_a_trace(people: jax.Array) -> jax.Array:
    return jnp.where(people < _TRACE, _TRACE, people)


def rationed(equations: Equations, formulas: Mapping[str, Formula], known: Mapping[str, Operand]) -> Rationed:
    """Return the scope of one moment, in which no outflow takes more from an empty compartment than comes in."""
    outflows, known = outflows_among(equations, known), dict(known)
    for source in outflows:
        is_empty = known.setdefault(emptiness_of(source), known[source] <= 0)
        known[source] = jnp.where(is_empty, known[source], _at_least_a_trace(known[source]))

    def improved(last: People) -> People:
        scope, shares = Rationed(equations, formulas, known, last), {}
        for source, flows in outflows.items():
            supply = equations.change_in(source, scope) + taken_from(source, flows, scope, scope)
            share = jnp.where(known[emptiness_of(source)], share_met(scope.demand_on(source), supply), 1.0)
            shares[source] = jnp.broadcast_to(share, last[source].shape).astype(last[source].dtype)
        return shares

    if not outflows:
        return Rationed(equations, formulas, known, {})
    rounds, first = _rounds(equations), {source: jnp.ones_like(known[source]) for source in outflows}
    # Empty compartments in a ring would each live on what the other asks to pass on, so they start from nothing.
    # A chain of groups may outlast the rounds, and then does better to overdraw and be settled.
    if rounds > 1 and all(flow.source != flow.target for flows in outflows.values() for flow in flows):
        first = {source: jnp.where(known[emptiness_of(source)], 0, whole) for source, whole in first.items()}
    return Rationed(equations, formulas, known, _repeated(rounds, improved, first))


def _flowed(flows: Iterable[Transfer], before: People, after: People) -> dict[str, jax.Array]:
    return {flow.name: after[TOTAL + flow.name] - before[TOTAL + flow.name] for flow in flows}


def overdrawn(equations: Equations, before: People, after: People, scope: Scope) -> dict[str, jax.Array]:
    """Say, for each group of each compartment, whether unbounded outflows took it well past 0 within a step."""
    found = {}
    for source, flows in outflows_among(equations, after).items():
        taken = taken_from(source, flows, _flowed(flows, before, after), scope)
        found[source] = (before[source] > 0) & (taken > 0) & (after[source] < -_LEFT_OVER * taken)
    return found


def settled(equations: Equations, before: People, after: People, scope: Scope, aimed_at_zero: jax.Array) -> People:
    """Return the state after a step, with any overdraft given back by those who got it.

    If the step was `aimed_at_zero`, or happens to end there, the few who are left in that compartment go too.
    """

    def improved(last: People) -> People:
        after = dict(last)
        for source, flows in outflows_among(equations, after).items():
            flowed, left = _flowed(flows, before, after), after[source]
            taken = taken_from(source, flows, flowed, scope)
            # What flowed is known only as exactly as its running total.
            totals = taken_from(source, flows, {flow.name: after[TOTAL + flow.name] for flow in flows}, scope)
            has_landed = (before[source] > 0) & (without_rounding(left, totals + before[source]) == 0)
            margin = jnp.where(aimed_at_zero | has_landed, _LEFT_OVER * taken, 0)
            is_off = (before[source] >= 0) & (taken > 0) & (left < margin)
            excess = jnp.where(is_off, jnp.maximum(left / jnp.where(is_off, taken, 1.0), -1.0), 0.0)
            more = {flow.name: flowed[flow.name] * at_source(equations, flow, excess, scope) for flow in flows}
            after |= {name: after[name] + by for name, by in changes_by(flows, more, scope).items() if name in after}
            after[source] = without_rounding(after[source], jnp.where(after[source] < 0, totals + before[source], left))
        return after

    return _repeated(_rounds(equations), improved, dict(after))
