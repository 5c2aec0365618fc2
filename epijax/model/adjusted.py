"""A model in which any parameter, formulas included, can be scaled and shifted from outside."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from epijax.model.equations import Equations
from epijax.model.formula import Formula
from epijax.model.schedule import Values


def scale_of(name: str) -> str:
    return f"scale of {name}"


def shift_of(name: str) -> str:
    return f"shift of {name}"


def unadjusted(name: str) -> str:
    return f"unadjusted {name}"


@dataclass(frozen=True)
class _Line:
    """Equal instances hash alike, so that adjusted models share compiled code."""

    def __call__(self, value: Any, scale: Any, shift: Any) -> Any:
        return value * scale + shift


def adjustable(equations: Equations, names: Iterable[str]) -> Equations:
    """Each of `names` becomes its old self times `scale_of(name)` plus `shift_of(name)`."""
    formulas = dict(equations.formulas)
    for name in names:
        if name in formulas:
            formulas[unadjusted(name)] = formulas[name]
        formulas[name] = Formula(_Line(), (unadjusted(name), scale_of(name), shift_of(name)))
    return replace(equations, formulas=tuple(formulas.items()))


def adjusted(values: Values, changes: dict[str, tuple[Any, Any]]) -> dict[str, Any]:
    """The values for an `adjustable` model, given each name's scale and shift."""
    renamed = {unadjusted(name) if name in changes else name: value for name, value in values.items()}
    for name, (scale, shift) in changes.items():
        renamed[scale_of(name)], renamed[shift_of(name)] = scale, shift
    return renamed
