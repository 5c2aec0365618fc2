"""How long a model's history buffers must be, and whether given values fit in them."""

from itertools import product

import jax
import numpy as np

from epijax._errors import InputError
from epijax.model.equations import Equations, Scope
from epijax.model.model import Model, equations_of, numbers_of
from epijax.model.schedule import Values

LONGEST_LAG = 3650


def longest_lags(model: Model) -> tuple[float, ...]:
    """The most that each lag can be, at its parameters' values and at the corners of their bounds."""
    equations, numbers = equations_of(model), numbers_of(model)
    longest = []
    for name, lag in equations.lags:
        choices = {}
        for read in sorted(equations.reads(lag.delay.names) & set(numbers)):
            parameter = numbers[read]
            if parameter.daily or parameter.changes:
                raise InputError(f"The lag in {name} depends on {read}, which changes in time. Make it constant.")
            choices[read] = (parameter.value, *(parameter.bounds or ()))
        corners = [dict(zip(choices, corner, strict=True)) for corner in product(*choices.values())]
        with jax.ensure_compile_time_eval(), np.errstate(all="ignore"):
            days = [float(lag.delay(Scope(equations.definitions, corner, np), np)) for corner in corners]
        if not all(0 <= day <= LONGEST_LAG for day in days):
            worst = next(day for day in days if not 0 <= day <= LONGEST_LAG)
            raise InputError(
                f"The lag in {name} can be {worst:g} days, and must be from 0 to {LONGEST_LAG}. "
                f"Change the value or the bounds of {', '.join(choices) or 'the lag'}."
            )
        longest.append(float(np.ceil(max(days))))
    return tuple(longest)


def check_lags(equations: Equations, values: Values, longest: tuple[float, ...]) -> None:
    """Refuse a lag that the buffer cannot hold. Traced values cannot be checked, and give NaN."""
    for (name, lag), limit in zip(equations.lags, longest, strict=True):
        days = lag.delay(Scope(equations.definitions, values))
        if not isinstance(days, jax.core.Tracer) and not 0 <= float(days) <= limit:
            raise InputError(
                f"The lag in {name} is {float(days):g} days, beyond the history buffer of 0 to {limit:g} days. "
                f"Declare {lag.delay.text} with bounds that include it, as in Parameter(5, bounds=(0, 30))."
            )
