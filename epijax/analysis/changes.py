"""Changes to parameters, as a scale and a shift for each name on each day."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from epijax._errors import InputError, suggest
from epijax.model.model import Model, equations_of, parameter_names
from epijax.model.next_generation import contagion_of

TRANSMISSION = "transmission"


class Change(NamedTuple):
    names: tuple[str, ...]
    operation: str  # "set", "scale" or "add"
    amount: Any  # a number, or one a day
    weight: Any  # [day]: how much of the change is in force, from 0 to 1


def targets(model: Model, name: str) -> tuple[str, ...]:
    """What a name stands for: a parameter, a flow, or every flow that creates infections."""
    equations = equations_of(model)
    known = [*parameter_names(model), *(flow.name for flow in equations.flows)]
    contagion = contagion_of(equations)
    if name in known:
        return (name,)
    if name == TRANSMISSION and contagion:
        return tuple(flow.name for flow in contagion.infections)
    if name == TRANSMISSION:
        raise InputError(f"{model.name} has no flow of infections to change. Name one of {', '.join(known)}.")
    raise InputError(
        f"{model.name} has no parameter {name!r}. {suggest(name, known + [TRANSMISSION] * bool(contagion))}"
    )


def phased(days: int, first: int, last: int | None, ramp: int) -> np.ndarray:
    """The weight of a change that starts on `first`, is whole `ramp` days later and ends after `last`."""
    day = np.arange(days + 1)
    return np.clip((day - first + 1) / max(ramp, 1), 0, 1) * (day <= (days if last is None else last))


def composed(changes: Sequence[Change], names: Sequence[str], days: int, arrays: Any = np) -> Any:
    """[scale and shift, name, day] after each change in turn."""
    scales, shifts = dict.fromkeys(names, np.ones(days + 1)), dict.fromkeys(names, np.zeros(days + 1))
    for change in changes:
        weight = change.weight
        factor = {"scale": 1 + weight * (change.amount - 1), "set": 1 - weight, "add": 1.0}[change.operation]
        for name in change.names:
            scales[name] = scales[name] * factor
            shifts[name] = shifts[name] * factor + (0.0 if change.operation == "scale" else weight * change.amount)
    if not names:
        return np.zeros((2, 0, days + 1))
    return arrays.stack([arrays.stack(list(part.values())) for part in (scales, shifts)])
