"""How a model's states move. Whatever comes after the solver asks its dynamics, and never which kind they are."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from epijax._wording import counted, number
from epijax.model.equations import Equations
from epijax.model.events.switches import with_thresholds, with_time_in_functions
from epijax.solve.accuracy import Solved, refine
from epijax.solve.projection import ParameterSets, Projection, accurate


class Dynamics(Protocol):
    @property
    def series(self) -> tuple[str, ...]:
        """The series that a solution has beside the model's own."""

    @property
    def drifting(self) -> tuple[str, ...]:
        """The parameters that are part of the state."""

    @property
    def fixed_until(self) -> float:
        """The day up to which the past is given, so that no change can alter it."""

    @property
    def peak_margin(self) -> float:
        """The share of a run's days, at its end, in which the highest count may still be part of a rise."""

    def implicit_solver(self, equations: Equations) -> str | None:
        """Return the name of the implicit method that solves these equations, if one does."""

    def why_inaccurate(self, equations: Equations, steps: int, error: float, tolerance: float) -> str:
        """Return the warning for a solution whose error is above the tolerance."""

    def prepared(self, projection: Projection) -> Projection:
        """Return the projection as one of these dynamics."""

    def accurate(
        self, projection: Projection, sets: ParameterSets, changes: np.ndarray, tolerance: float
    ) -> tuple[Projection, float]:
        """Return the projection at the step that these rows need, and its error."""

    def refined(
        self, solve: Callable[[int], Solved], series_of: Callable[[Solved], np.ndarray], tolerance: float, steps: int
    ) -> tuple[Solved, int, float]:
        """Return one row's solution at a step that meets `tolerance`, those steps a day, and its error."""


@dataclass(frozen=True)
class Deterministic:
    """Differential equations, with any lags."""

    series = drifting = ()
    fixed_until, peak_margin = -math.inf, 0.0
    accurate, refined = staticmethod(accurate), staticmethod(refine)

    def implicit_solver(self, equations: Equations) -> str | None:
        return "Kvaerno5" if equations.is_stiff else None

    def why_inaccurate(self, equations: Equations, steps: int, error: float, tolerance: float) -> str:
        warning = (
            f"The solver's error is {number(error, 2)} at {counted(steps, 'step')} a day, above the tolerance of "
            f"{number(tolerance)}."
        )
        if hidden := with_time_in_functions(equations):
            warning += (
                f" The solver cannot see a switch within a Python function, as in {hidden[0]}: make it a parameter in "
                'text, such as "closed": "t >= 30", for the function to read.'
            )
        if tested := with_thresholds(equations):
            warning += (
                f" The flow {tested[0]} jumps where a compartment passes a threshold: in place of (I > 100), write a "
                "smooth step such as (1 + tanh((I - 100) / 5)) / 2. To stop it when its source S is empty, write "
                "(S > 0)."
            )
        warning += " A rate may be very fast, or switch on and off many times a day: slow it, or write its mean."
        return warning if equations.lags or equations.is_stiff else f"{warning} Or set stiff = true under [model]."

    def prepared(self, projection: Projection) -> Projection:
        return projection


DETERMINISTIC: Dynamics = Deterministic()
