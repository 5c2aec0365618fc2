"""Which compartments a formula grows in proportion with, read from its shape and not from its numbers.

`beta * S * (I + eta * A) / (S + I + A + R)` has two routes, S with I and S with A. The denominator is in neither.
"""

from collections.abc import Iterable, Mapping
from functools import lru_cache, reduce
from itertools import product
from typing import NamedTuple

import jax
import numpy as np

from epijax.model.equations import Equations
from epijax.model.expressions.evaluation import Operand
from epijax.model.expressions.formula import Formula
from epijax.model.expressions.syntax import Call, Node
from epijax.model.groups import operations as across


class Leaf(NamedTuple):
    """A compartment, seen through these lagged names in turn."""

    compartment: str
    lags: tuple[str, ...] = ()


Route = frozenset[Leaf]  # what is multiplied together; nothing, for a constant
_ALONE: frozenset[Route] = frozenset([frozenset()])


class Routes(NamedTuple):
    added: frozenset[Route]
    subtracted: frozenset[Route] = frozenset()

    @property
    def main(self) -> frozenset[Route]:
        """The routes without what only holds the formula back, as `k * H` does in `1 - k * H`."""
        return self.added or self.subtracted

    @property
    def is_constant(self) -> bool:
        return not any(self.added | self.subtracted)

    @property
    def negated(self) -> "Routes":
        return Routes(self.subtracted, self.added)

    @property
    def moving(self) -> "Routes":
        return Routes(self.added - _ALONE, self.subtracted - _ALONE)


CONSTANT = Routes(_ALONE)


class Arguments(NamedTuple):
    """The arguments of a Python function: it is 0 without any of `needed`, and rises with each of `driving`."""

    needed: tuple[str, ...]
    driving: tuple[str, ...]
    runs_undriven: bool


def compartments_in(routes: Iterable[Route]) -> set[str]:
    return {leaf.compartment for route in routes for leaf in route}


def _sum(*parts: Routes) -> Routes:
    return Routes(*(frozenset().union(*sides) for sides in zip(*parts, strict=True)))


def _product(one: Routes, other: Routes) -> Routes:
    if other.is_constant:
        one, other = other, one
    if one.is_constant:
        signed = [other] if one.added else []
        if one.subtracted:
            signed.append(other.negated)
        return _sum(*signed)
    routes = Routes(frozenset(a | b for a, b in product(one.main, other.main)))
    return routes if bool(one.added) == bool(other.added) else routes.negated


def _reciprocal(routes: Routes) -> Routes:
    return _sum(CONSTANT, routes.moving.negated)


class RouteReader:
    """The routes of one model's formulas. Parameters count as positive."""

    def __init__(self, equations: Equations) -> None:
        self.equations, self.lags = equations, dict(equations.lags)
        self._routes: dict[Node, Routes] = {}
        self._arguments: dict[Formula, Arguments] = {}

    def routes(self, node: Node) -> Routes:
        if node not in self._routes:
            self._routes[node] = self._of_call(node) if isinstance(node, Call) else self._of_name(node)
        return self._routes[node]

    def arguments(self, function: Formula) -> Arguments:
        if function not in self._arguments:
            moving = [name for name in function.names if not self.routes(name).is_constant]
            self._arguments[function] = _probed(
                function, moving, {n: self.equations.shape_of(n) for n in function.names}
            )
        return self._arguments[function]

    def _of_name(self, name: float | str) -> Routes:
        if name in self.equations.compartments:
            return Routes(frozenset([frozenset([Leaf(str(name))])]))
        if name in self.lags:

            def earlier(route: Route) -> Route:
                return frozenset(Leaf(leaf.compartment, (str(name), *leaf.lags)) for leaf in route)

            return Routes(*(frozenset(map(earlier, side)) for side in self.routes(self.lags[str(name)].of)))
        if (formula := self.equations.definitions.get(str(name))) is None:
            return CONSTANT
        if not callable(formula.body):
            return self.routes(formula.body)
        needed, driving, runs_undriven = self.arguments(formula)
        drivers = [*map(self.routes, driving)]
        if runs_undriven or not driving:
            drivers.append(CONSTANT)
        return reduce(_product, [*map(self.routes, needed), _sum(*drivers)])

    def _of_call(self, node: Call) -> Routes:
        parts = [self.routes(argument) for argument in node.arguments] or [CONSTANT]
        first, last = parts[0], parts[-1]
        match node.name:
            case "negate":
                return first.negated
            case name if name in (*across.LINEAR, across.DIVISOR):
                return first
            case across.STACK:
                return _sum(*parts)
            case "*" | across.MIX:
                return _product(first, last)
            case "/":
                return _product(first, last if last.is_constant else _reciprocal(last))
            case "log" if first.is_constant:
                return Routes(_ALONE, _ALONE)  # of either sign
            case _ if all(part.is_constant for part in parts):
                return CONSTANT
            case "+":
                return _sum(first, last)
            case "-" if node.arguments[0] == 1 and getattr(node.arguments[1], "name", "") in ("exp", "^"):
                return last.moving.negated  # the chance of at least one event: the ones cancel
            case "-":
                return _sum(first, last.negated)
            case "exp":
                return _sum(CONSTANT, first.moving)
            case "^" if last.is_constant:
                return first if last.added else _reciprocal(first)
            case "^":
                return _sum(CONSTANT, last.moving, last.moving.negated)
            case "min":
                return _sum(*([part for part in parts if not _ALONE & part.main] or parts))
            case "max":
                return _sum(*(part for part, given in zip(parts, node.arguments, strict=True) if given != 0))
            case "log" | "sqrt" | "abs" | "tanh" | "sin":
                return first
        return CONSTANT


@lru_cache(maxsize=64)
def reader_of(equations: Equations) -> RouteReader:
    return RouteReader(equations)


def call_eagerly(function: Formula, values: Mapping[str, Operand]) -> Operand:
    """Evaluate a user's function at made-up numbers, also while a program is being traced."""
    with jax.ensure_compile_time_eval(), np.errstate(all="ignore"):
        result = np.asarray(function({name: np.float64(values[name]) for name in function.names}), float)
    return result if result.ndim else float(result)


def _probed(function: Formula, moving: list[str], shapes: Mapping[str, across.Shape]) -> Arguments:
    """Sort a Python function's arguments by emptying and filling them in turn, as it has no shape to read."""
    random = np.random.default_rng(0)
    given = {name: random.uniform(0.1, 0.9) for name in function.names}
    found: list[Arguments] = []
    sign = 0.0
    # At the first scale a factor such as 1 - I / N is positive. At others a threshold or an importation is passed.
    for scale in (1e-2, 1.0, 1e3) if moving else ():
        point = given | {name: scale * random.uniform(1, 2) for name in given if name in (*moving, "t")}

        def at(changed: dict[str, float], point: dict[str, float] = point) -> float:
            values = {name: np.full(shapes[name], value) for name, value in (point | changed).items()}
            return float(np.sum(call_eagerly(function, values)))

        sign = sign or float(np.sign(np.nan_to_num(at({}))))
        if 0 < sign * at({}) < np.inf:
            needed = found[0].needed if found else tuple(name for name in moving if at({name: 0.0}) == 0)
            few = {name: 1e-12 * scale for name in moving if name not in needed}
            least = sign * at(few)
            driving = tuple(name for name in few if sign * at(few | {name: 1e-3 * scale}) > (1 + 1e-6) * least >= 0)
            found.append(Arguments(needed, driving, least > 1e-6 * sign * at({})))
    if not found:
        return Arguments((), (), True)
    return found[0]._replace(driving=tuple(name for name in moving if any(name in each.driving for each in found)))
