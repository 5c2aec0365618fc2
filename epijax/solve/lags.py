"""How long a model's history buffers must be, and whether given values fit in them."""

import jax
import numpy as np

from epijax._errors import InputError
from epijax.model.equations import Equations, Scope
from epijax.model.model import Model, equations_of, numbers_of
from epijax.model.parameters.ranges import at_corners, parameters_in
from epijax.model.parameters.schedule import Values

LONGEST_LAG = 3650


def longest_lags(model: Model) -> tuple[float, ...]:
    """Return the most that each lag can be, at its parameters' values and at the corners of their bounds."""
    equations, numbers = equations_of(model), numbers_of(model)
    longest = []
    for name, lag in equations.lags:
        [days] = at_corners(f"The lag in {name}", [lag.delay], equations.definitions, numbers)
        if not all(0 <= day <= LONGEST_LAG for day in days):
            worst = next(day for day in days if not 0 <= day <= LONGEST_LAG)
            read = ", ".join(parameters_in([lag.delay], equations.definitions))
            raise InputError(
                f"The lag in {name} can be {worst:g} days, and must be from 0 to {LONGEST_LAG}. "
                f"Change the value or the bounds of {read or 'the lag'}."
            )
        longest.append(float(np.ceil(max(days))))
    return tuple(longest)


def check_lags(equations: Equations, values: Values, longest: tuple[float, ...]) -> None:
    """Refuse a lag that the buffer cannot hold. Traced values cannot be checked, and give NaN."""
    for (name, lag), limit in zip(equations.lags, longest, strict=True):
        days = lag.delay(Scope(equations.definitions, values))
        each = () if isinstance(days, jax.core.Tracer) else np.ravel(days).tolist()
        if beyond := [day for day in each if not 0 <= day <= limit]:
            raise InputError(
                f"The lag in {name} is {beyond[0]:g} days, beyond the history buffer of 0 to {limit:g} days. "
                f"Declare {lag.delay.text} with bounds that include it, as in Parameter(5, bounds=(0, 30))."
            )
