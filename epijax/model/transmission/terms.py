"""A model's flows as terms that each do one thing, and whether one term repeats another."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from epijax.model.equations import Equations, Scope
from epijax.model.expressions.evaluation import Operand, evaluate
from epijax.model.expressions.formula import Formula
from epijax.model.expressions.syntax import Call, Node, names_in
from epijax.model.transmission.routes import Leaf, Route, RouteReader, call_eagerly, compartments_in, reader_of


@dataclass(frozen=True)
class FlowTerm:
    """A flow, or one of the things that it adds up. What is subtracted runs the other way."""

    flow: str
    source: str | None
    target: str | None
    rate: Node
    routes: frozenset[Route]
    sign: int = 1  # -1 if it runs against its flow

    @property
    def compartments(self) -> set[str]:
        return compartments_in(self.routes)

    @property
    def is_lagged(self) -> bool:
        leaves = [leaf for route in self.routes for leaf in route]
        return bool(leaves) and all(leaf.lags for leaf in leaves)

    @property
    def is_per_capita(self) -> bool:
        """Whether the term takes a share of those now in its source."""
        return self.source is not None and all(Leaf(self.source) in route for route in self.routes)

    @property
    def names(self) -> list[str]:
        return names_in(self.rate)


@lru_cache(maxsize=64)
def terms_of(equations: Equations) -> tuple[FlowTerm, ...]:
    reader, terms = reader_of(equations), []
    for flow in equations.flows:
        body = flow.name if callable(flow.rate.body) else flow.rate.body
        whole = reader.routes(body)
        is_one = FlowTerm(flow.name, flow.source, flow.target, body, whole.added | whole.subtracted).is_per_capita
        for rate in [body] if is_one else _addends(body, reader):
            routes = reader.routes(rate)
            ends = (flow.source, flow.target) if routes.added else (flow.target, flow.source)
            rate, sign = (rate, 1) if routes.added else (Call("negate", (rate,)), -1)
            terms.append(FlowTerm(flow.name, *ends, rate, routes.main, sign))
    return tuple(terms)


def _addends(node: Node, reader: RouteReader) -> Iterator[Node]:
    if not isinstance(node, Call) or reader.routes(node).is_constant:
        yield node
        return
    first, last = node.arguments[0], node.arguments[-1]
    if node.name in ("+", "-") and first != 1:
        yield from _addends(first, reader)
        yield from (part if node.name == "+" else Call("negate", (part,)) for part in _addends(last, reader))
    elif node.name == "negate":
        yield from (Call("negate", (part,)) for part in _addends(first, reader))
    elif node.name in ("*", "/") and _is_net(first, last, reader):
        yield from (Call(node.name, (part, last)) for part in _addends(first, reader))
    elif node.name == "*" and _is_net(last, first, reader):
        yield from (Call("*", (first, part)) for part in _addends(last, reader))
    else:
        yield node


def _is_net(factor: Node, other: Node, reader: RouteReader) -> bool:
    """Say whether a factor is a gain less a loss, as in `(beta * S - gamma) * I` and `k * (I - W)`.

    That of `I * (N - I)` is not.
    """
    added, subtracted = reader.routes(factor)
    is_difference = bool(added) and all(added) and bool(subtracted)
    return is_difference and (frozenset() in subtracted or reader.routes(other).is_constant)


def in_numpy(equations: Equations, known: Mapping[str, Operand]) -> Scope:
    """Return a scope of every name at one steady state, with nothing to compile."""

    def eager(formula: Formula) -> Formula:
        def compute(*arguments: float) -> float:
            values = dict(zip(formula.names, arguments, strict=True))
            return call_eagerly(formula, values) if callable(formula.body) else evaluate(formula.body, values, np)

        return Formula(compute, formula.names)

    return Scope({name: eager(formula) for name, formula in equations.steady.items()}, known)


@lru_cache(maxsize=64)
def _trial_states(equations: Equations) -> list[Scope]:
    """Return two unlike states, at the same made-up parameters."""
    random = np.random.default_rng(0)
    given = sorted(equations.reads((flow.name for flow in equations.flows), lagged=True) - set(equations.steady))
    values = equations.unflattened(random.uniform(0.1, 0.4, len(equations.cells(given))), given)
    states = random.uniform(0.01, 0.09, (2, len(equations.cells(equations.compartments))))
    return [in_numpy(equations, values | equations.unflattened(row, equations.compartments)) for row in states]


def ratio(equations: Equations, one: FlowTerm, other: FlowTerm) -> float | None:
    """Return one term over another at made-up parameters, if at a steady state that does not depend on the state."""
    if one.compartments != other.compartments:
        return None
    with np.errstate(all="ignore"):
        first, second = (
            np.divide(*(np.sum(evaluate(term.rate, scope, np)) for term in (one, other)))
            for scope in _trial_states(equations)
        )
    return float(first) if first > 0 and np.isclose(first, second, rtol=1e-5, atol=0) else None


def are_equal(equations: Equations, one: FlowTerm, other: FlowTerm) -> bool:
    return abs((ratio(equations, one, other) or 0) - 1) < 1e-6


def repeats(equations: Equations, term: FlowTerm, originals: Iterable[FlowTerm]) -> bool:
    """Say whether `term` is one of `originals` again, or a share of it, perhaps some days later."""

    def parameters(term: FlowTerm) -> set[str]:
        return equations.reads(term.names, lagged=True) - set(equations.steady) - equations.moving

    read = equations.reads(term.names, lagged=True)
    for other in originals:
        if other.flow != term.flow and other.flow in read:
            return True
        # Two rates that are each a constant times I are in proportion too, so the constants must be shared.
        own = parameters(other) - {"N"}
        is_shared = own <= read if own else len(term.compartments) > 1
        if other != term and (are_equal(equations, term, other) or (is_shared and ratio(equations, term, other))):
            return True
    return False
