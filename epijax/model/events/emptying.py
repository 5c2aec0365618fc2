"""Outflows that would go on when their source is empty, such as a fixed number of doses a day.

One that reads the past is left alone: if it overdraws its source, the model is wrong, and the run says so.
"""

import math

from epijax.model.adjusted import is_shift
from epijax.model.equations import Equations, Transfer, cached_for_equations
from epijax.model.expressions.evaluation import COMPARISONS
from epijax.model.expressions.syntax import Call, Node, names_in
from epijax.model.groups.operations import DIVISOR, LINEAR, MIX, SPREAD, TAKE


@cached_for_equations
def unbounded_outflows(equations: Equations) -> dict[str, tuple[Transfer, ...]]:
    """Return, for each compartment that has any, the outflows that do not dwindle in proportion as it does."""
    found: dict[str, tuple[Transfer, ...]] = {}
    for flow in equations.flows:
        if flow.source and equations.reads([flow.name]).isdisjoint(dict(equations.lags)):
            outflow = _Outflow(equations, flow.source)
            if not outflow.is_proportional(flow.name) or outflow.is_shared_out(flow.name):
                found[flow.source] = (*found.get(flow.source, ()), flow)
    return found


def unbounded_names(equations: Equations) -> set[str]:
    return {flow.name for flows in unbounded_outflows(equations).values() for flow in flows}


class _Outflow:
    """How a formula behaves as one compartment empties. A Python function that reads it is taken to dwindle."""

    def __init__(self, equations: Equations, source: str) -> None:
        self.equations, self.source = equations, source
        self._proportional: dict[str, bool] = {source: True}
        self._degrees: dict[str, float] = dict.fromkeys(equations.compartments, 1.0)

    def _reads_source(self, node: Node) -> bool:
        return self.source in self.equations.reads(names_in(node))

    def is_proportional(self, node: Node) -> bool:
        """Say whether a node has the source as a factor, or is less than something that does."""
        if isinstance(node, str):
            if node not in self._proportional:
                self._proportional[node] = self._names_a_proportion(node)
            return self._proportional[node]
        if not isinstance(node, Call):
            return node == 0
        if node.name == "*":
            return any(map(self.is_proportional, node.arguments))
        if node.name in ("+", "min", "max"):
            return all(map(self.is_proportional, node.arguments))
        if node.name == "^" and not (isinstance(power := node.arguments[1], float) and power >= 1):
            return False
        return node.name in ("-", "/", "^", "abs", SPREAD, TAKE) and self.is_proportional(node.arguments[0])

    def _names_a_proportion(self, name: str) -> bool:
        if (written := self.equations.definitions.get(name)) is None:
            return is_shift(name)  # which is 0 in nearly every scenario
        return self._reads_source(name) if callable(written.body) else self.is_proportional(written.body)

    def is_shared_out(self, name: str) -> bool:
        """Say whether a flow stays as it is while everyone dwindles together, as `doses * S / (S + R)` does."""
        return self._degree(name) < 1

    def _degree(self, node: Node) -> float:
        """Return the power of the compartments that a node shrinks with. Only divisors that hold the source count."""
        if isinstance(node, str):
            if node not in self._degrees:
                self._degrees[node] = self._degree_of_name(node)
            return self._degrees[node]
        if not isinstance(node, Call) or not node.arguments:
            return math.inf if node == 0 else 0.0
        degrees = list(map(self._degree, node.arguments))
        if node.name in ("*", MIX):
            return sum(degrees)
        if node.name == "/":
            return degrees[0] - min(degrees[1], 1) if self._reads_source(node.arguments[1]) else degrees[0]
        if node.name == "min" or (node.name in ("+", "max") and self._is_guarded_count(node)):
            return max(degrees)
        if node.name in ("+", "max", *COMPARISONS):
            return 0.0 if node.name in COMPARISONS else min(degrees)
        if node.name in ("-", "abs", "negate", DIVISOR, *LINEAR):
            return degrees[0]
        return float(any(degrees))  # a power or a curve of the compartments is taken to shrink as they do

    def _is_guarded_count(self, node: Call) -> bool:
        """Say whether a node is people with a small number to keep them from 0, as in `max(1, S + R)`."""
        is_people = self.equations.reads(names_in(node)) <= {*self.equations.compartments, *self.equations.definitions}
        return is_people and any(isinstance(part, float) and 0 < part <= 1 for part in node.arguments)

    def _degree_of_name(self, name: str) -> float:
        if (written := self.equations.definitions.get(name)) is None:
            return math.inf if is_shift(name) else 0.0
        return float(self._reads_source(name)) if callable(written.body) else self._degree(written.body)
