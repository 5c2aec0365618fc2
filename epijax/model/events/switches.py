"""Comparisons and corners whose only moving part is time, as in `t >= 30` and `max(0, t - 30)`.

Each gets a name for the side that it is on. A solver holds that name's value through a step, and so sees no jump.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

from epijax.model.equations import Equations
from epijax.model.expressions.evaluation import COMPARISONS, EITHER
from epijax.model.expressions.formula import Formula
from epijax.model.expressions.syntax import Call, Node, names_in, rewrite


class Switched(NamedTuple):
    equations: Equations
    switches: dict[str, Call]  # the comparison behind each side's name


def _formula(tree: Node) -> Formula:
    return Formula(tree, tuple(dict.fromkeys(names_in(tree))))


def _under_powers(equations: Equations, names: Collection[str]) -> set[Call]:
    """Return every call that the base of a root or a power is worked out from, in the formulas of these `names`."""
    formulas = (equations.definitions[name] for name in names if name in equations.definitions)
    bases = (power.arguments[0] for each in formulas for power in each.calls("sqrt", "^"))
    return {call for base in bases for call in equations.calls_behind(base)}


def with_switches_named(equations: Equations, names: Collection[str]) -> Switched:
    """Name the switches in the formulas of these `names`."""
    sides: dict[Call, str] = {}
    under_powers = _under_powers(equations, names)

    def side_of(comparison: Call) -> str:
        return sides.setdefault(comparison, f"side {len(sides)}")  # no name in a model has spaces

    def named(node: Node) -> Node | None:
        if not (isinstance(node, Call) and node.name in (*COMPARISONS, "min", "max", "abs")):
            return None
        if equations.reads(names_in(node)) & equations.moving != {"t"}:
            return None
        first, *others = parts = tuple(rewrite(part, named) for part in node.arguments)
        if node.name in COMPARISONS:
            return side_of(Call(node.name, parts))
        second = others[0] if others else Call("negate", (first,))
        side = side_of(comparison := Call("<" if node.name == "min" else ">", (first, second)))
        # Held on one side, `max(0, x)` can end a piece a rounding error below 0, and then has no root.
        return Call(EITHER, (comparison if node in under_powers else side, first, second))

    def changed(name: str, written: Formula) -> Formula:
        return written if name not in names or callable(written.body) else _formula(rewrite(written.body, named))

    flows = tuple(replace(flow, rate=changed(flow.name, flow.rate)) for flow in equations.flows)
    formulas, outputs = (
        tuple((name, changed(name, written)) for name, written in part)
        for part in (equations.formulas, equations.outputs)
    )
    if not sides:
        return Switched(equations, {})
    formulas += tuple((name, _formula(comparison)) for comparison, name in sides.items())
    switched = replace(equations, flows=flows, formulas=formulas, outputs=outputs)
    return Switched(switched, {name: comparison for comparison, name in sides.items()})


def with_thresholds(equations: Equations) -> list[str]:
    """Name the flows that compare a compartment with something, which no time can be found for in advance."""

    def has_one(name: str) -> bool:
        tests = equations.definitions[name].calls(*COMPARISONS) if name in equations.definitions else []
        return any(equations.reads(names_in(test)) & (equations.moving - {"t"}) for test in tests)

    return [flow for flow in equations.transfers if any(map(has_one, equations.reads([flow])))]


def with_time_in_functions(equations: Equations) -> list[str]:
    """Name the flows in which a Python function reads the time, and so may hold a switch that cannot be seen."""
    functions = {name for name, each in equations.definitions.items() if callable(each.body) and "t" in each.names}
    return [flow for flow in equations.transfers if equations.reads([flow]) & functions]
