"""What has to be said wherever a run's R0 and Rt are shown, or would have been."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from epijax._errors import optional
from epijax._wording import day, number
from epijax.model.delays.waits import acting_early, as_lagged_flow, repeated_formulas
from epijax.model.equations import Equations
from epijax.model.expressions.evaluation import Operand, evaluate
from epijax.model.model import Model, equations_of
from epijax.model.parameters.drift import smoothed
from epijax.model.transmission.contagion import contagion_of
from epijax.model.transmission.terms import FlowTerm, in_numpy
from epijax.outcomes.reproduction.conventions import about_mixing, changing_names, conventions
from epijax.outcomes.trajectories import RT, Trajectories

NO_R0 = "R0 is withheld"


class Remarks(NamedTuple):
    warnings: list[str]
    notes: list[str]


def has_r0(model: Model) -> bool:
    """Say whether the first Rt is an R0. A walk with no susceptibles has none, as it takes up an outbreak midway."""
    contagion = contagion_of(equations_of(model))
    return not smoothed(model) or bool(contagion and contagion.susceptible)


def about_reproduction(model: Model, solved: Trajectories, dates: pd.DatetimeIndex) -> Remarks:
    equations = equations_of(model)
    warnings = _withheld_numbers(equations, solved, dates, "R0 and Rt are" if has_r0(model) else "Rt is")
    if not equations.flows:  # nobody looks for R0 in a curve
        return Remarks([], warnings)
    if solved.no_r0 and has_r0(model):
        warnings.insert(0, f"{NO_R0}, because {solved.no_r0}")
    with optional("The check of fixed waits", warnings):
        warnings += _leaking_waits(equations, solved.state_on(0)) + acting_early(equations, changing_names(model))
    warnings += about_mixing(equations)
    return Remarks(warnings, [] if solved.withheld or not has_r0(model) else conventions(model, not solved.no_r0))


def _leaking_waits(equations: Equations, day_zero: Mapping[str, float]) -> list[str]:
    """Warn of waits written as a repeated formula that do not balance. They do from only one initial value."""
    waits, found = repeated_formulas(equations), []
    scope, lags = in_numpy(equations, day_zero), dict(equations.lags)

    def days(term: FlowTerm) -> Operand:
        return max(
            (sum(lags[name].delay(scope) for name in leaf.lags) for route in term.routes for leaf in route), key=np.max
        )

    for name in dict.fromkeys(str(wait.outflow.source) for wait in waits):
        own = [wait for wait in waits if wait.outflow.source == name]
        lengths = {outflow: days(outflow) - days(inflow) for outflow, inflow in own}
        # Where others leave during the wait, a steady state lies between what comes out and what goes in.
        least = sum(evaluate(outflow.rate, scope, np) * length for outflow, length in lengths.items())
        most = sum(evaluate(term.rate, scope, np) for term in {wait.inflow for wait in own}) * max(
            lengths.values(), key=np.max
        )
        least, most, there = np.sum(least), np.sum(most), np.sum(day_zero[name])
        if not 0.99 * least <= there <= 1.01 * max(least, most):
            found.append(
                f"{as_lagged_flow(*own[0])} As it is, {number(least)} are let out as having come before day 0, "
                f"when {name} holds {number(there)}."
            )
    return found


def _withheld_numbers(equations: Equations, solved: Trajectories, dates: pd.DatetimeIndex, subject: str) -> list[str]:
    """Say why R0 and Rt are missing, altogether or on some days. A solution that diverged has its own warning."""
    if solved.withheld:
        return [f"{subject} withheld, because {solved.withheld}"]
    is_solved = np.isfinite([solved.series[name] for name in equations.compartments]).all(axis=0)
    days = np.flatnonzero((is_solved & ~np.isfinite(solved.series[RT])).any(axis=0))
    if not days.size:
        return []
    return [
        f"Rt is withheld on {days.size:,} of the days, from {day(dates[days[0]])}, because at those days' rates "
        "the infected would never all leave, or a rate or a count is negative. Check the rates that change."
    ]
