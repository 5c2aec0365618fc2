"""Daily values that move in a straight line through each day, as formulas of the time."""

from collections.abc import Iterable
from dataclasses import replace

from epijax.model.equations import Equations
from epijax.model.expressions.formula import Formula
from epijax.model.expressions.syntax import Call, names_in

DAWN = "start of the day"  # no name in a model has spaces


def level_of(name: str) -> str:
    return f"level of {name}"


def rise_in(name: str) -> str:
    return f"rise in {name}"


def with_lines(equations: Equations, names: Iterable[str]) -> Equations:
    """Return the equations with each of `names` as its `level_of` plus the share of its `rise_in` since `DAWN`."""
    lines = {n: Call("+", (level_of(n), Call("*", (rise_in(n), Call("-", ("t", DAWN)))))) for n in names}
    formulas = tuple((name, Formula(line, tuple(names_in(line)))) for name, line in lines.items())
    return replace(equations, formulas=equations.formulas + formulas) if formulas else equations
