"""Changes to parameters, as a scale and a shift for each name on each day."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from epijax._arrays import Array, Arrays, Numeric
from epijax._errors import InputError, suggest
from epijax.decisions.group_targets import targets_in_groups
from epijax.model.expressions.syntax import picked_from
from epijax.model.model import Model, equations_of, parameter_names
from epijax.model.transmission.contagion import contagion_of, why_unclear
from epijax.model.transmission.transmitting import transmitting

TRANSMISSION = "transmission"


class Change(NamedTuple):
    names: tuple[str, ...]
    operation: str  # "set", "scale" or "add"
    amount: Numeric  # a number, or one a day
    weight: Float[Array, " day"]  # how much of the change is in force, from 0 to 1


def targets(model: Model, name: str) -> tuple[str, ...]:
    """Return what a name stands for: a parameter, a flow, a pulse's moves, or every flow that creates infections."""
    equations = equations_of(model)
    known = [*parameter_names(model), *(flow.name for flow in equations.flows), *model.pulses]
    contagion = contagion_of(equations)
    if name in dict(equations.trees):
        raise InputError(
            f"{name} is a pytree, and cannot be changed as one number. Name a formula or flow that reads it."
        )
    if name in known:
        return equations.moves_of(name) or (name,)
    if in_groups := targets_in_groups(model, name, partial(targets, model)):
        return in_groups
    if name == TRANSMISSION and contagion:
        return transmitting(equations, contagion)
    if name == TRANSMISSION:
        raise InputError(
            f"{model.name} has no flow of infections to change, because {why_unclear(equations)} "
            f"Or name one of {', '.join(known)}."
        )
    choices = [*known, TRANSMISSION] if contagion else known
    raise InputError(f"{model.name} has no parameter {name!r}. {suggest(name, choices)}")


def changed_names(changes: Iterable[Change]) -> set[str]:
    """Return the names that these changes act on, without the labels of any groups."""
    return {picked_from(name)[0] for change in changes for name in change.names}


def first_day(change: Float[np.ndarray, "2 name day"]) -> int:
    """Return the first day on which anything is changed, or the last day if nothing is."""
    is_changed = np.any((change[0] != 1) | (change[1] != 0), axis=0)
    return int(is_changed.argmax()) if is_changed.any() else len(is_changed) - 1


def phased(days: int, first: int, last: int | None, ramp: int) -> np.ndarray:
    """Return the weight of a change that starts on `first`, is whole `ramp` days later and ends after `last`."""
    day = np.arange(days + 1)
    return np.clip((day - first + 1) / max(ramp, 1), 0, 1) * (day <= (days if last is None else last))


def composed(
    changes: Sequence[Change], names: Sequence[str], days: int, arrays: Arrays = np
) -> Float[np.ndarray, "2 name day"]:
    """Return the scales and the shifts after each change in turn."""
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
