"""Roots of compartments, as in `I^0.97` or `sqrt(I)`, made safe for a solver.

Such a flow can empty a compartment in a finite time, and the step that does so goes a little below 0. So a compartment
that is under a root is read as no less than 0. The root of anything else that is negative is still undefined.
"""

from collections.abc import Mapping
from dataclasses import replace

import jax.numpy as jnp

from epijax._arrays import Arrays
from epijax.model.equations import Equations, cached_for_equations
from epijax.model.expressions.evaluation import EITHER, Operand
from epijax.model.expressions.syntax import Call, Node, names_in, rewrite

NEGLIGIBLE = 1e-6  # of a compartment's peak


def _as_root(node: Node) -> tuple[Node, Node] | None:
    """Return the base and the exponent of a power, unless the exponent is plainly a whole number."""
    if not isinstance(node, Call) or node.name not in ("sqrt", "^"):
        return None
    base, exponent = (*node.arguments, 0.5)[:2]
    return None if isinstance(exponent, float) and exponent.is_integer() else (base, exponent)


def _people_in(equations: Equations, tree: Node) -> set[str]:
    read = equations.reads(names_in(tree), lagged=True)
    return read & {*equations.compartments, *dict(equations.lags)}


@cached_for_equations
def under_roots(equations: Equations) -> frozenset[str]:
    """Return the compartments and lagged names of which a flow takes a root."""
    read = equations.reads(equations.transfers)
    calls = (call for name, each in equations.definitions.items() if name in read for call in each.calls())
    roots = filter(None, map(_as_root, calls))
    return frozenset(name for base, _ in roots for name in _people_in(equations, base))


def as_flows_read(equations: Equations, moving: Mapping[str, Operand], arrays: Arrays = jnp) -> dict[str, Operand]:
    floored = under_roots(equations)
    return {name: arrays.where(x < 0, 0.0, x) if name in floored else x for name, x in moving.items()}


def without_overshoot(equations: Equations, series: Mapping[str, Operand]) -> dict[str, Operand]:
    """Show 0 for a compartment that was emptied. One that a flow truly overdraws stays negative, to be warned of."""

    def emptied(people: Operand) -> Operand:
        peak = jnp.where(jnp.isfinite(people), people, 0.0).max(axis=0, keepdims=True)
        return jnp.where((people < 0) & (people > -NEGLIGIBLE * peak), 0.0, people)

    return {name: emptied(rows) if name in under_roots(equations) else rows for name, rows in series.items()}


@cached_for_equations
def with_flat_roots(equations: Equations) -> Equations:
    """Give the root of an empty compartment, or of what is cut off at 0, a slope of 0 there. No value changes.

    An infinite slope would make every derivative NaN.
    """

    def root_that_can_be_0(node: Node) -> tuple[Node, Node] | None:
        if (root := _as_root(node)) is None:
            return None
        is_cut_off = any(call.name in ("max", "abs", EITHER) for call in equations.calls_behind(root[0]))
        return root if is_cut_off or _people_in(equations, root[0]) else None

    if not any(root_that_can_be_0(call) for each in equations.definitions.values() for call in each.calls()):
        return equations

    def flat(node: Node) -> Node | None:
        if (root := root_that_can_be_0(node)) is None:
            return None
        base, exponent = (rewrite(part, flat) for part in root)
        is_steep = Call("*", (Call(">", (exponent, 0.0)), Call("<", (exponent, 1.0))))
        at_zero = Call("*", (Call("<=", (Call("abs", (base,)), 0.0)), is_steep))
        return Call("*", (Call("^", (Call("+", (base, at_zero)), exponent)), Call("-", (1.0, at_zero))))

    return replace(
        equations,
        flows=tuple(replace(flow, rate=flow.rate.rewritten(flat)) for flow in equations.flows),
        formulas=tuple((name, each.rewritten(flat)) for name, each in equations.formulas),
    )
