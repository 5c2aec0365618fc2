"""How scenarios are summed up over smooth curves, and over runs that differ by chance."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from epijax.infer.estimate import Estimate
from epijax.model.transitions import CARRIERS
from epijax.outcomes.extinction import dies_out
from epijax.outcomes.metrics import error_of_the_mean
from epijax.outcomes.names import DYING_OUT
from epijax.solve.stochastic.dynamics import Stochastic

_SECOND_WAVE = "second_wave"
CHANCES = (_SECOND_WAVE, DYING_OUT)  # outcomes that happen or not, and so have a mean and no range
Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class OverCurves:
    checked: slice  # the sets in which nothing may go below zero
    never_negative = "count"

    def outcomes(self, usual: Columns, series: Mapping[str, np.ndarray]) -> Columns:
        return usual

    def means(self, name: str, values: Float[np.ndarray, "member draw"]) -> Columns:
        return {name: np.ma.masked_invalid(values).mean(axis=1).filled(np.nan)} if name in CHANCES else {}


@dataclass(frozen=True)
class OverRuns:
    dynamics: Stochastic
    checked, never_negative = slice(None), "rate"

    def outcomes(self, usual: Columns, series: Mapping[str, np.ndarray]) -> Columns:
        """Leave out second waves, of which chance alone makes many, and add whether each run dies out."""
        found = {name: values for name, values in usual.items() if name != _SECOND_WAVE}
        if CARRIERS in series:
            found[DYING_OUT] = 1.0 * dies_out(series, int(self.dynamics.fixed_until), self.dynamics.major)
        return found

    def means(self, name: str, values: Float[np.ndarray, "member run"]) -> Columns:
        """Return the columns for the mean of a chance or a final total, for its change, and for that change's error.

        Most pairs of runs may not differ at all, and so a median difference can miss what a scenario does.
        """
        if name not in CHANCES and not name.startswith("final_"):
            return {}
        name, changes = name if name in CHANCES else f"mean_{name}", values - values[0]
        error = error_of_the_mean(changes.T)
        return {name: values.mean(axis=1), f"{name}_change": changes.mean(axis=1), f"{name}_change_error": error}


def summing_up_of(estimate: Estimate) -> OverCurves | OverRuns:
    if isinstance(estimate.dynamics, Stochastic):
        return OverRuns(estimate.dynamics)
    return OverCurves(slice(estimate.typical, estimate.typical + 1))
