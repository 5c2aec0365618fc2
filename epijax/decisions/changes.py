"""Changes to parameters, as a scale and a shift for each name on each day."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from epijax._arrays import Array, Arrays, Numeric
from epijax._errors import InputError, suggest
from epijax.model.expressions.syntax import ExpressionError
from epijax.model.groups.dimensions import POPULATION
from epijax.model.groups.readout import meaning_of
from epijax.model.groups.strata import by_stratum
from epijax.model.model import Model, equations_of, parameter_names
from epijax.model.transitions import flows_in
from epijax.model.transmission.contagion import contagion_of, why_unclear
from epijax.model.transmission.transmitting import transmitting

TRANSMISSION = "transmission"


class Change(NamedTuple):
    names: tuple[str, ...]
    operation: str  # "set", "scale" or "add"
    amount: Numeric  # a number, or one a day
    weight: Float[Array, " day"]  # how much of the change is in force, from 0 to 1


def targets(model: Model, name: str) -> tuple[str, ...]:
    """What a name stands for: a parameter, a flow, or every flow that creates infections."""
    equations = equations_of(model)
    known = [*parameter_names(model), *(flow.name for flow in equations.flows)]
    contagion = contagion_of(equations)
    if name in known:
        return (name,)
    if equations.groups and (in_groups := _in_groups(model, name)):
        return in_groups
    if name == TRANSMISSION and contagion:
        return transmitting(equations, contagion)
    if name == TRANSMISSION:
        raise InputError(
            f"{model.name} has no flow of infections to change, because {why_unclear(equations)} "
            f"Or name one of {', '.join(known)}."
        )
    raise InputError(
        f"{model.name} has no parameter {name!r}. {suggest(name, known + [TRANSMISSION] * bool(contagion))}"
    )


def _in_groups(model: Model, written: str) -> tuple[str, ...]:
    """For `beta[old]`, `infection_old`, the strata's contacts, or a flow that is made of others."""
    equations = equations_of(model)
    (name, labels), groups = meaning_of(equations, written), equations.groups
    assert groups is not None
    if model.strata and written in (sizes := groups.columns(POPULATION, 0)):
        name, labels = POPULATION, (groups.label(0, sizes.index(written)),)
    by_strata = [own for own in (by_stratum(name), name) if own in dict(equations.formulas) and model.strata]
    is_plain = name in (*parameter_names(model), *equations.transfers) and not (by_strata and labels)
    if name in model.flows and name not in equations.transfers:
        wholes = flows_in(equations, name)
    elif by_strata and not is_plain:
        wholes = (by_strata[0],)
    elif labels:
        wholes = targets(model, name)
    else:
        return ()
    if not labels:
        return wholes
    found, faults = [], []
    for whole in wholes:  # transmission to the old leaves that to mosquitoes alone
        try:
            groups.mask(labels, whole, groups.axes_of(whole))
            found.append(f"{whole}[{', '.join(labels)}]")
        except ExpressionError as fault:
            faults.append(fault)
    if faults and not found:
        raise faults[0]
    return tuple(found)


def first_day(change: Float[np.ndarray, "2 name day"]) -> int:
    """On which anything is changed, or the last if nothing is."""
    is_changed = np.any((change[0] != 1) | (change[1] != 0), axis=0)
    return int(is_changed.argmax()) if is_changed.any() else len(is_changed) - 1


def phased(days: int, first: int, last: int | None, ramp: int) -> np.ndarray:
    """The weight of a change that starts on `first`, is whole `ramp` days later and ends after `last`."""
    day = np.arange(days + 1)
    return np.clip((day - first + 1) / max(ramp, 1), 0, 1) * (day <= (days if last is None else last))


def composed(
    changes: Sequence[Change], names: Sequence[str], days: int, arrays: Arrays = np
) -> Float[np.ndarray, "2 name day"]:
    """The scales and the shifts after each change in turn."""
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
