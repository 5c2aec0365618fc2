"""The values that a constant of a model can take, which fix how much room compiled code must have for it."""

from collections.abc import Mapping, Sequence
from itertools import product

import jax
import numpy as np
from jaxtyping import Float

from epijax._errors import suggest
from epijax.model.equations import Scope
from epijax.model.expressions.evaluation import CONSTANTS
from epijax.model.expressions.formula import OF_A_FUNCTION, Formula
from epijax.model.expressions.syntax import ExpressionError
from epijax.model.groups.strata import stacks_in
from epijax.model.parameters.parameter import Parameter

_NOT_KNOWN = (
    "is set by a function or a traced number, and its range must be known when the model is made. Declare a "
    "parameter with bounds for it, and give its value in integrate(model, values)."
)


def parameters_in(formulas: Sequence[Formula], definitions: Mapping[str, Formula]) -> list[str]:
    """Return the undefined names that the formulas come down to, through all their `definitions`."""
    found, pending = set[str](), [name for each in formulas for name in each.names]
    while pending:
        if (name := pending.pop()) not in found:
            found.add(name)
            pending += definitions[name].names if name in definitions else ()
    return sorted(found - set(definitions))


def at_corners(
    what: str, formulas: Sequence[Formula], definitions: Mapping[str, Formula], numbers: Mapping[str, Parameter]
) -> Float[np.ndarray, "formula corner"]:
    """Evaluate formulas at the parameters' values, and then at the corners of their bounds, in each of any groups.

    `what` names the formulas in errors.
    """
    choices: dict[str, tuple[object, ...]] = {}
    for name in parameters_in(formulas, definitions):
        if (given := numbers.get(name)) is None and name in CONSTANTS:
            choices[name] = (CONSTANTS[name],)
        elif given is None and name.startswith(OF_A_FUNCTION):
            raise ExpressionError(f"{what} {_NOT_KNOWN}", name.removeprefix(OF_A_FUNCTION))
        elif given is None:
            remedy = f"Use numbers and parameters. {suggest(name, numbers)}"
            raise ExpressionError(f"{what} depends on {name!r}, which is no constant of the model. {remedy}", name)
        elif given.daily or given.changes or given.drift:
            raise ExpressionError(f"{what} depends on {name}, which changes in time. Make it constant.", name)
        else:
            choices[name] = (given.value, *(end + 0 * given.value for end in given.bounds or ()))
    # No group reads another's own parameter, so those of one name go to their bounds together.
    stacked = {name: key for key, stack in stacks_in(definitions).items() for name in stack.names}
    leaders = {name: stacked.get(name, name) for name in choices}
    counts = {leaders[name]: len(each) for name, each in sorted(choices.items(), key=lambda item: len(item[1]))}

    def at(corner: Mapping[str, int]) -> np.ndarray:
        scope = Scope(
            definitions, {name: each[corner[leaders[name]] % len(each)] for name, each in choices.items()}, np
        )
        return np.array(np.broadcast_arrays(*(each(scope, np) for each in formulas)), float).reshape(len(formulas), -1)

    try:
        with jax.ensure_compile_time_eval(), np.errstate(all="ignore"):
            return np.hstack(
                [at(dict(zip(counts, each, strict=True))) for each in product(*map(range, counts.values()))]
            )
    except jax.errors.TracerArrayConversionError:
        raise ExpressionError(f"{what} {_NOT_KNOWN}") from None
    except RecursionError:
        raise ExpressionError(f"{what} is defined in a circle. Give one of its names a number.") from None
