"""What the name in a change stands for in a model with groups."""

from collections.abc import Callable

from epijax.model.expressions.syntax import ExpressionError
from epijax.model.groups.dimensions import POPULATION
from epijax.model.groups.readout import meaning_of
from epijax.model.groups.strata import by_stratum
from epijax.model.model import Model, equations_of, parameter_names
from epijax.model.transitions import flows_in


def targets_in_groups(
    model: Model, written: str, targets_of_whole: Callable[[str], tuple[str, ...]]
) -> tuple[str, ...]:
    """Resolve `beta[old]`, `infection_old`, the strata's contacts, or a flow that is made of others.

    Return nothing for any other name, or a model with no groups. `targets_of_whole` resolves a name with no labels.
    """
    equations = equations_of(model)
    if not (groups := equations.groups):
        return ()
    name, labels = meaning_of(equations, written)
    if model.strata and written in (sizes := groups.columns(POPULATION, 0)):
        name, labels = POPULATION, (groups.label(0, sizes.index(written)),)
    by_strata = [own for own in (by_stratum(name), name) if own in dict(equations.formulas) and model.strata]
    is_plain = name in (*parameter_names(model), *equations.transfers) and not (by_strata and labels)
    if name in model.flows and name not in equations.transfers:
        wholes = flows_in(equations, name)
    elif by_strata and not is_plain:
        wholes = (by_strata[0],)
    elif labels:
        wholes = targets_of_whole(name)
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
