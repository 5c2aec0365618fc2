"""A term at one state, as so much for each infected person.

Everything else in it keeps its real value: denominators, saturation, behaviour. So the parts add up to the flow
itself, which a derivative's do not, and where the flows balance the reproduction number is 1. Among groups a
rate is a matrix, and what is worked out is its product with some `people`.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp

from epijax.model.equations import Scope
from epijax.model.expressions.evaluation import Operand, evaluate
from epijax.model.expressions.formula import Formula
from epijax.model.expressions.syntax import Call, Node
from epijax.model.groups.operations import DIVISOR, LINEAR, MIX
from epijax.model.transmission.routes import Leaf, RouteReader, compartments_in
from epijax.model.transmission.terms import FlowTerm

_NEARLY_NONE = 1e-12  # of the infected: off 0, where max(0, x) and abs(x) have no slope of their own
_LINEAR_WITHIN = 1e-4  # slopes that agree so well are better than a difference, which rounding may have ruined


class Split(NamedTuple):
    """A value split into `rest`, plus each rate times the people of its leaf."""

    rest: Operand
    rates: dict[Leaf, Operand]

    def times(self, factor: Operand) -> "Split":
        def scaled(value: Operand) -> Operand:
            is_plain = isinstance(value, float) and value in (0, 1)  # most are, and tracing them takes time
            return (factor if value else 0.0) if is_plain else value * factor

        return Split(scaled(self.rest), {leaf: scaled(rate) for leaf, rate in self.rates.items()})

    def plus(self, other: "Split") -> "Split":
        rates = {leaf: self.rates[leaf] + rate if leaf in self.rates else rate for leaf, rate in other.rates.items()}
        return Split(self.rest + other.rest, self.rates | rates)


def per_capita(term: FlowTerm, reader: RouteReader, people: Mapping[str, Operand], scope: Scope) -> dict[Leaf, Operand]:
    """Return what so many `people` of each infected compartment add to a term.

    `scope` is at a steady state, with none of them exactly 0.
    """
    return _Splitter(reader, term.compartments & set(people), term.source, scope, people).split(term.rate).rates


@dataclass(frozen=True)
class _Splitter:
    reader: RouteReader
    carriers: set[str]
    source: str | None
    scope: Scope
    people: Mapping[str, Operand]

    def split(self, node: Node) -> Split:
        if not any(self._carrier_rank(node)):
            return Split(evaluate(node, self.scope, jnp), {})
        if not isinstance(node, Call):
            return self._of_name(str(node))
        first, last = node.arguments[0], node.arguments[-1]
        if node.name == "negate":
            return self.split(first).times(-1)
        if node.name in ("+", "-"):
            return self.split(first).plus(self.split(last if node.name == "+" else Call("negate", (last,))))
        if node.name == "*":
            carrier, other = (first, last) if self._carrier_rank(first) >= self._carrier_rank(last) else (last, first)
            return self.split(carrier).times(evaluate(other, self.scope, jnp))
        if node.name == "/" and any(self._carrier_rank(first)):
            return self.split(first).times(jnp.divide(1.0, evaluate(last, self.scope, jnp)))
        names = tuple(map(str, range(len(node.arguments))))
        values = [evaluate(argument, self.scope, jnp) for argument in node.arguments]

        def function(*values: Operand) -> Operand:
            return evaluate(Call(node.name, names, node.options), dict(zip(names, values, strict=True)), jnp)

        if node.name in (*LINEAR, DIVISOR) or (node.name == MIX and any(self._carrier_rank(last))):
            rest, rates = self.split(last)

            def applied(part: Operand) -> Operand:
                return (
                    part if node.name == DIVISOR else function(*values[:-1], jnp.broadcast_to(part, values[-1].shape))
                )

            return Split(applied(rest), {leaf: applied(rate) for leaf, rate in rates.items()})
        return self._secant(function, node.arguments, node.arguments)

    def _carrier_rank(self, node: Node) -> tuple[bool, ...]:
        """Rank a factor by its claim to be the one that counts the people. The others are rates."""
        routes = self.reader.routes(node)
        each = [compartments_in([route]) & self.carriers for route in routes.main]
        return (
            all(self.source in names for names in each),
            all(each),
            any(each),
            bool(compartments_in(routes.subtracted) & self.carriers),
        )

    def _of_name(self, name: str) -> Split:
        if name in self.carriers:
            return Split(0.0, {Leaf(name): self.people[name]})
        if name in self.reader.lags:
            rest, rates = self.split(self.reader.lags[name].of)
            return Split(rest, {Leaf(leaf.compartment, (name, *leaf.lags)): rate for leaf, rate in rates.items()})
        formula = self.reader.equations.definitions[name]
        if not callable(formula.body):
            return self.split(formula.body)
        return self._secant(formula.body, formula.names, self._counted_in(formula))

    def _counted_in(self, function: Formula) -> Sequence[str]:
        needed, driving, _ = self.reader.arguments(function)
        best = max(needed, key=self._carrier_rank, default=None)
        return [best] if best and self._carrier_rank(best)[1] else [*needed, *driving]

    def _secant(self, function: Callable[..., Operand], arguments: Sequence[Node], counted: Collection[Node]) -> Split:
        """Return what the infected add to a function, shared among its arguments as it is when they are few."""
        values = [evaluate(argument, self.scope, jnp) for argument in arguments]
        parts = {index: self.split(argument) for index, argument in enumerate(arguments) if argument in counted}
        if not (parts := {index: part for index, part in parts.items() if part.rates}):
            return Split(function(*values), {})

        def at(point: dict[int, jax.Array]) -> jax.Array:
            return jnp.asarray(function(*(point.get(index, value) for index, value in enumerate(values))), float)

        def point_of(each: Callable[[int], Operand]) -> dict[int, jax.Array]:
            return {
                index: jnp.broadcast_to(jnp.asarray(each(index), float), jnp.shape(values[index])) for index in parts
            }

        def with_share(share: float) -> dict[int, jax.Array]:
            return point_of(lambda index: parts[index].rest + share * rise[index])

        def of_leaf(leaf: Leaf) -> dict[int, jax.Array]:
            return point_of(lambda index: parts[index].rates.get(leaf, 0.0))

        present = replace(self, people=self.scope)
        rise = point_of(lambda index: sum(present.split(arguments[index]).rates.values()))
        none, few, now = map(with_share, (0, _NEARLY_NONE, 1))
        slope = jax.linearize(at, few)[1]
        early, late = slope(rise), jax.jvp(at, (now,), (rise,))[1]
        added = jnp.where(
            jnp.abs(early - late) <= _LINEAR_WITHIN * jnp.abs(early), (early + late) / 2, at(now) - at(none)
        )

        def weighted(point: dict[int, jax.Array]) -> jax.Array:
            """Weigh the arguments by the early slope, or equally behind a threshold, where a few add nothing."""
            plain = sum(part if part.shape == early.shape else part.sum() for part in point.values())
            return jnp.where(early == 0, plain, slope(point))

        scale = added / jnp.where(weighted(rise) == 0, 1.0, weighted(rise))
        leaves = dict.fromkeys(leaf for part in parts.values() for leaf in part.rates)
        return Split(at(none), {leaf: scale * weighted(of_leaf(leaf)) for leaf in leaves})
