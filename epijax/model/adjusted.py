"""A model in which any parameter, formula or flow can be scaled and shifted from outside."""

from collections.abc import Iterable
from dataclasses import replace

from epijax.model.equations import Equations
from epijax.model.expressions.evaluation import Operand
from epijax.model.expressions.formula import Formula
from epijax.model.expressions.syntax import Call, Node, names_in, picked_from
from epijax.model.groups.operations import constant
from epijax.model.parameters.schedule import Values


def scale_of(name: str) -> str:
    return f"scale of {name}"


def shift_of(name: str) -> str:
    return f"shift of {name}"


def is_shift(name: str) -> bool:
    return name.startswith(shift_of(""))


def unadjusted(name: str) -> str:
    return f"unadjusted {name}"


def adjustable(equations: Equations, names: Iterable[str]) -> Equations:
    """Return the equations with each of `names` as its old self times `scale_of(name)` plus `shift_of(name)`.

    One such as `beta[old]` does so in those groups alone, and after any change to the whole.
    """
    formulas, flows, groups = dict(equations.formulas), dict(equations.transfers), equations.groups
    lines: dict[str, Node] = {}
    for name in sorted(names, key=lambda name: bool(picked_from(name)[1])):
        (whole, labels), scale, shift = picked_from(name), scale_of(name), shift_of(name)
        parts: tuple[Node, Node] = (scale, shift)
        if groups and labels:
            mask = constant(equations.mask_of(name), equations.axes_of(whole))
            parts = (Call("+", (1.0, Call("*", (mask, Call("-", (scale, 1.0)))))), Call("*", (mask, shift)))
        lines[whole] = Call("+", (Call("*", (lines.get(whole, unadjusted(whole)), parts[0])), parts[1]))
    for name, tree in lines.items():
        line = Formula(tree, tuple(dict.fromkeys(names_in(tree))))
        if name in equations.definitions:
            formulas[unadjusted(name)] = equations.definitions[name]
        if name in flows:
            flows[name] = replace(flows[name], rate=line)
        else:
            formulas[name] = line
    groups = groups and groups.knowing({unadjusted(name): groups.axes_of(name) for name in lines})
    return replace(equations, formulas=tuple(formulas.items()), flows=tuple(flows.values()), groups=groups)


def adjusted(values: Values, changes: dict[str, tuple[Operand, Operand]]) -> dict[str, Operand]:
    """Return the values for an `adjustable` model, given each name's scale and shift."""
    changed = {picked_from(name)[0] for name in changes}
    renamed = {unadjusted(name) if name in changed else name: value for name, value in values.items()}
    for name, (scale, shift) in changes.items():
        renamed[scale_of(name)], renamed[shift_of(name)] = scale, shift
    return renamed
