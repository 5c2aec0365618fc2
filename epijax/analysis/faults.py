"""What is wrong with a trajectory, in words that name the cause."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from epijax._errors import optional
from epijax.analysis.conventions import changing_names, conventions
from epijax.analysis.metrics import running_cases
from epijax.analysis.trajectories import RT, Trajectories
from epijax.model.contagion import contagion_of
from epijax.model.equations import Equations
from epijax.model.formula import evaluate
from epijax.model.model import Model, equations_of
from epijax.model.schedule import Values
from epijax.model.terms import Term, in_numpy
from epijax.model.waits import acting_early, as_lagged_flow, repeated_formulas

_NEGLIGIBLE = 1e-6  # of a compartment's peak


def divergence(equations: Equations, series: Mapping[str, np.ndarray], dates: pd.DatetimeIndex) -> str | None:
    names = [name for name in (*equations.compartments, *dict(equations.outputs)) if name in series]
    broken = ~np.isfinite([series[name] for name in names])
    if not broken.any():
        return None
    day = int(broken.any(axis=0).argmax())
    which = ", ".join(name for name, row in zip(names, broken, strict=True) if row[day])
    return (
        f"The solution diverged: {which} stopped being finite on {dates[day].date()}. A rate is too fast for "
        "any step, grows without limit, or divides by zero. Lower it, or narrow its bounds."
    )


def lost_rows(series: Mapping[str, np.ndarray], names: Iterable[str], noun: str) -> list[str]:
    """Ranges are taken over the rows [row, day] that are finite, which must not go unsaid."""
    is_lost = ~np.all([np.isfinite(series[name]).all(axis=1) for name in names], axis=0)
    if not is_lost.any():
        return []
    return [
        f"The solution stops being finite in {is_lost.sum():,} of {len(is_lost):,} {noun}, which are left out of "
        "the ranges from there on, so those may be too narrow. Narrow the bounds of fast rates, or project fewer days."
    ]


def beyond_population(equations: Equations, series: Mapping[str, np.ndarray], population: float | None) -> str | None:
    """More cases than people, in a model in which nobody is born or can be infected twice."""
    contagion = contagion_of(equations)
    if not population or (contagion and any(flow.target in contagion.susceptible for flow in equations.flows)):
        return None
    for name in ("confirmed", "infected", "deaths"):
        if name in series and (most := series[name].max()) > 1.001 * population:
            return (
                f"The model's {name} reaches {most:,.0f}, above the population of {population:,.0f}. "
                "Check the population, or use a model that runs out of susceptible people."
            )
    return None


def negative_compartments(equations: Equations, series: Mapping[str, np.ndarray], dates: pd.DatetimeIndex) -> list[str]:
    found = []
    lags = dict(equations.lags)
    for name in equations.compartments:
        people = np.where(np.isfinite(series[name]), series[name], 0)
        below = people < -_NEGLIGIBLE * np.abs(people).max()
        if not below.any():
            continue
        day = int(below.argmax())
        outflows = [flow.name for flow in equations.flows if flow.source == name]
        lagged = [flow for flow in outflows if equations.reads([flow]) & set(lags)]
        blind = [flow for flow in outflows if name not in equations.reads([flow])]
        if day == 0:
            cause = "Its initial value is negative: check the population and the other initial values."
        elif any(wait.outflow.source == name for wait in repeated_formulas(equations)):
            cause = f"The lagged outflow {' and '.join(lagged)} takes out people who never came in."
        elif lagged:
            cause = (
                f"The lagged outflow {' and '.join(lagged)} removes people according to an earlier count, which "
                "overshoots once rate times lag passes 1/e. Shorten the lag or lower the rate."
            )
        elif blind:
            cause = f"The outflow {' and '.join(blind)} goes on when {name} is empty. Make it depend on {name}."
        else:
            cause = "A flow into it runs backwards: check for a negative rate or a negative compartment upstream."
        found.append(
            f"{name} goes negative on {dates[day].date()}, down to {people.min():,.4g} people, and is not clipped. "
            f"{cause} Do not rely on figures after that date."
        )
    return found


def _leaking_waits(equations: Equations, day_zero: Values) -> list[str]:
    """A wait that is written as a repeated formula balances from only one initial value."""
    waits, found = repeated_formulas(equations), []
    scope, lags = in_numpy(equations, day_zero), dict(equations.lags)

    def days(term: Term) -> float:
        return max(sum(float(lags[name].delay(scope)) for name in leaf.lags) for route in term.routes for leaf in route)

    for name in dict.fromkeys(str(wait.outflow.source) for wait in waits):
        own = [wait for wait in waits if wait.outflow.source == name]
        lengths = {outflow: days(outflow) - days(inflow) for outflow, inflow in own}
        # Where others leave during the wait, a steady state lies between what comes out and what goes in.
        least = sum(evaluate(outflow.rate, scope, np) * length for outflow, length in lengths.items())
        most = sum(evaluate(term.rate, scope, np) for term in {wait.inflow for wait in own}) * max(lengths.values())
        if not 0.99 * least <= day_zero[name] <= 1.01 * max(least, most):
            found.append(
                f"{as_lagged_flow(*own[0])} As it is, {least:,.3g} are let out as having come before day 0, "
                f"when {name} holds {day_zero[name]:,.3g}."
            )
    return found


def _withheld_numbers(equations: Equations, solved: Trajectories, dates: pd.DatetimeIndex) -> list[str]:
    """Why R0 and Rt are missing, altogether or on some days. A solution that diverged has its own warning."""
    if solved.withheld:
        return [f"R0 and Rt are withheld, because {solved.withheld}"]
    is_solved = np.isfinite([solved.series[name] for name in equations.compartments]).all(axis=0)
    days = np.flatnonzero((is_solved & ~np.isfinite(solved.series[RT])).any(axis=0))
    if not days.size:
        return []
    return [
        f"Rt is withheld on {days.size:,} of the days, from {dates[days[0]].date()}, because at those days' rates "
        "the infected would never all leave, or a rate or a count is negative. Check the rates that change."
    ]


class Remarks(NamedTuple):
    warnings: list[str]
    notes: list[str]


def about_reproduction(model: Model, solved: Trajectories, dates: pd.DatetimeIndex) -> Remarks:
    """What has to be said wherever a run's R0 and Rt are shown, or would have been."""
    equations = equations_of(model)
    warnings = _withheld_numbers(equations, solved, dates)
    if not equations.flows:  # nobody looks for R0 in a curve
        return Remarks([], warnings)
    with optional("The check of fixed waits", warnings):
        warnings += _leaking_waits(equations, solved.state_on(0)) + acting_early(equations, changing_names(model))
    return Remarks(warnings, [] if solved.withheld else conventions(model))


def unfinished(series: Mapping[str, np.ndarray], dates: pd.DatetimeIndex) -> str | None:
    cases = running_cases(series)
    if cases is None or len(cases) < 8 or not cases[-1] - cases[-8] > 0.002 * cases[-1]:
        return None
    return f"The outbreak is not over when the run ends on {dates[-1].date()}: final figures are those of that day."
