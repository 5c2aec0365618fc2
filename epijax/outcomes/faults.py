"""What is wrong with a trajectory, in words that name the cause."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from epijax._wording import day as dated
from epijax._wording import number
from epijax.data.series import CASES, DEATHS
from epijax.model.delays.waits import repeated_formulas
from epijax.model.equations import Equations
from epijax.model.expressions.roots import NEGLIGIBLE
from epijax.model.model import Model, equations_of, numbers_of
from epijax.model.parameters.schedule import Values
from epijax.model.transmission.contagion import contagion_of
from epijax.model.transmission.terms import in_numpy
from epijax.outcomes.failures import why_not_finite
from epijax.outcomes.metrics import running_cases
from epijax.outcomes.names import INFECTED


def divergence(
    model: Model, series: Mapping[str, np.ndarray], values: Values, dates: pd.DatetimeIndex, steps: int
) -> str | None:
    """Say why `series` stop being finite, if they do. They were solved with these `values`, at `steps` steps a day."""
    equations = equations_of(model)
    names = [name for name in (*equations.compartments, *dict(equations.outputs)) if name in series]
    broken = ~np.isfinite([series[name] for name in names])
    if not broken.any():
        return None
    day = int(broken.any(axis=0).argmax())
    which = ", ".join(name for name, row in zip(names, broken, strict=True) if row[day])
    return why_not_finite(model, {name: values[name] for name in numbers_of(model)}, dates[: day + 1], steps) or (
        f"The solve failed: {which} stopped being finite on {dated(dates[day])}, and no one operation was found to be "
        "at fault. Look in trajectory.csv for what grows or turns negative before then."
    )


def lost_rows(series: Mapping[str, np.ndarray], names: Iterable[str], noun: str) -> list[str]:
    """Warn of the rows of series [row, day] that are not finite, since ranges are taken over the others alone."""
    is_lost = ~np.all([np.isfinite(series[name]).all(axis=1) for name in names], axis=0)
    if not is_lost.any():
        return []
    return [
        f"The solution stops being finite in {is_lost.sum():,} of {len(is_lost):,} {noun}, which are left out of "
        "the ranges from there on, so those may be too narrow. Narrow the bounds of fast rates, or project fewer days."
    ]


def beyond_population(equations: Equations, series: Mapping[str, np.ndarray], population: float | None) -> str | None:
    """Warn of more cases than people, in a model in which nobody is born or can be infected twice."""
    contagion = contagion_of(equations)
    targets = {flow.target for flow in (*equations.flows, *equations.moves.values())}
    if not population or (contagion and targets.intersection(contagion.susceptible)):
        return None
    for name in (CASES, INFECTED, DEATHS):
        if name in series and (most := series[name].max()) > 1.001 * population:
            return (
                f"The model's {name} reaches {most:,.0f}, above the population of {population:,.0f}. "
                "Check the population, or use a model that runs out of susceptible people."
            )
    return None


def negative_compartments(equations: Equations, states: Mapping[str, np.ndarray], dates: pd.DatetimeIndex) -> list[str]:
    """Warn of each compartment that goes negative, with the likely cause. `states` have their axes of groups."""
    found = []
    lags = dict(equations.lags)
    for name in equations.compartments:
        people = np.where(np.isfinite(states[name]), states[name], 0)
        below = people < -NEGLIGIBLE * np.abs(people).max(axis=0)
        if not below.any():
            continue
        day, *cell = np.argwhere(below)[0].tolist()
        where = equations.where(name, cell)
        outflows = [flow.name for flow in equations.flows if flow.source == name]
        lagged = [flow for flow in outflows if equations.reads([flow]) & set(lags)]
        functions = [flow.name for flow in equations.flows if flow.source == name and callable(flow.rate.body)]
        if day == 0:
            cause = "Its initial value is negative: check the population and the other initial values."
        elif any(wait.outflow.source == name for wait in repeated_formulas(equations)):
            cause = f"The lagged outflow {' and '.join(lagged)} takes out people who never came in."
        elif lagged:
            cause = (
                f"The lagged outflow {' and '.join(lagged)} removes people according to an earlier count, which "
                "overshoots once rate times lag passes 1/e. Shorten the lag or lower the rate."
            )
        elif functions:
            cause = (
                f"The outflow {' and '.join(functions)} may go on when {name} is empty, or a flow into it run "
                "backwards. An outflow that is written as text stops by itself."
            )
        else:
            cause = "A flow into it runs backwards: check for a negative rate or a negative compartment upstream."
        found.append(
            f"{name}{where} goes negative on {dated(dates[day])}, down to {number(people.min())} people, and is not "
            f"clipped. {cause} Do not rely on figures after that date."
        )
    return found


def beyond_empty_groups(
    equations: Equations, day_zero: Mapping[str, np.ndarray], states: Mapping[str, np.ndarray]
) -> list[str]:
    """Warn of people in a group whose population is 0, who count for nothing in a share of it."""
    with_axes = [name for name in equations.compartments if equations.axes_of(name)]
    if not with_axes or equations.population not in equations.reads(equations.transfers):
        return []
    is_empty = np.asarray(in_numpy(equations, day_zero)[equations.population]) == 0
    return [
        f"People reach {name}{equations.where(name, cells[0, 1:])}, where N is 0, so that they are in no share such "
        "as I / N. Divide by those who are there, as in I / (S + I + R)."
        for name in with_axes
        if len(cells := np.argwhere((states[name] > NEGLIGIBLE) & is_empty))
    ][:1]


def unfinished(series: Mapping[str, np.ndarray], dates: pd.DatetimeIndex) -> str | None:
    cases = running_cases(series)
    if cases is None or len(cases) < 8 or not 0.998 * cases[-1] > cases[-8]:
        return None
    return f"The outbreak is not over when the run ends on {dated(dates[-1])}: final figures are those of that day."
