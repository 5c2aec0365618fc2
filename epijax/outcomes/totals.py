"""Whether an output that is taken for a running total is one."""

import numpy as np
from jaxtyping import Bool, Float

_ROUNDING = 1e-6  # of its highest value


def falls(totals: Float[np.ndarray, "*row day"]) -> Bool[np.ndarray, "*row day"]:
    """Say for each day whether the total is below an earlier value."""
    with np.errstate(invalid="ignore"):
        highest = np.fmax.accumulate(totals, axis=-1)
        return totals < highest - _ROUNDING * np.abs(highest[..., -1:])
