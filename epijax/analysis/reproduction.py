"""What drives the reproduction number: shares, elasticities, thresholds and the rate of growth."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from epijax.model.adjusted import adjustable, adjusted
from epijax.model.equations import Equations, Scope
from epijax.model.model import POPULATION, Model, equations_of, parameter_names
from epijax.model.next_generation import all_susceptible, contagion_of, disease_free, linearised, shares
from epijax.model.schedule import Values, on_day

_SCAN = np.concatenate([[0], np.geomspace(1e-4, 1e3, 57)])  # multiples of a value, searched for R = 1


class Drivers(NamedTuple):
    number: float
    shares: dict[str, float]
    growth_rate: float  # a day; NaN if no real rate solves the linearised equations
    values: dict[str, float]
    elasticities: dict[str, float]
    thresholds: dict[str, float]  # NaN if no value of that parameter alone gives R = 1


def driving_parameters(model: Model) -> tuple[str, ...]:
    equations = equations_of(model)
    contagion = contagion_of(equations)
    infected = contagion.infected if contagion else ()
    read = equations.reads(flow for name in infected for _, flow in equations.flows_of(name))
    return tuple(
        name
        for name in parameter_names(model)
        if name in read and name != POPULATION and not equations.reads([name]) & (equations.moving - {"t"})
    )


@partial(jax.jit, static_argnames=("equations", "names"))
def _evaluate(
    equations: Equations, names: tuple[str, ...], state: Values, shifts: jax.Array, discounts: jax.Array
) -> Any:
    contagion, shiftable = contagion_of(equations), adjustable(equations, names)
    assert contagion is not None
    known = adjusted(state, {name: (1.0, shifts[index]) for index, name in enumerate(names)})
    new, transitions = linearised(shiftable, contagion, known, dict(zip(dict(equations.lags), discounts, strict=True)))
    return shares(shiftable, contagion, known), new - transitions


def drivers(model: Model, values: Values, day: int = 0, people: Mapping[str, float] | None = None) -> Drivers | None:
    """With that day's parameters, and with everyone susceptible unless `people` gives the compartments."""
    equations, names = equations_of(model), driving_parameters(model)
    contagion = contagion_of(equations)
    if contagion is None:
        return None
    state = on_day(values, day) | {"t": float(day)}
    if people is None:
        state = all_susceptible(equations, contagion, state) | {"t": float(day)}
    else:
        state = disease_free(equations, contagion, state | dict.fromkeys(equations.totals, 0.0) | dict(people))
    state = jax.device_put({name: np.float64(value) for name, value in state.items()})
    scope = Scope(equations.definitions, jax.device_get(state))
    levels = {name: float(scope[name]) for name in names}
    lags = np.array([float(lag.delay(scope)) for _, lag in equations.lags])

    def evaluate(index: int = 0, shift: float = 0.0, rate: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        shifts = shift * (np.arange(len(names)) == index)
        parts, change = _evaluate(equations, names, state, shifts, np.exp(np.minimum(-rate * lags, 50)))
        return np.asarray(parts), np.asarray(change)

    parts = evaluate()[0]
    if not np.isfinite(parts).all():
        return None
    elasticities, thresholds = {}, {}
    for index, (name, level) in enumerate(levels.items()):
        nudge = 1e-5
        rise = evaluate(index, nudge * level)[0].sum() - evaluate(index, -nudge * level)[0].sum()
        elasticities[name] = float(rise / (2 * nudge * parts.sum())) if parts.sum() else np.nan

        def excess(value: float, index: int = index, level: float = level) -> float:
            found = evaluate(index, value - level)[0]
            return float(found.sum() - 1) if found.min() > -1e-12 else np.nan  # a share above 1, say, is no value

        thresholds[name] = _root(excess, _SCAN * (level or 1e-3), level)

    def lead(rate: float) -> float:
        return float(np.linalg.eigvals(evaluate(rate=rate)[1]).real.max() - rate)

    rates = np.sinh(np.linspace(-5, 7, 121)) / 50
    growth = _root(lead, rates, rates[-1]) if len(lags) else lead(0.0)
    by_name = {name: float(parts[contagion.infected.index(name)]) for name in contagion.infectious}
    return Drivers(float(parts.sum()), by_name, growth, levels, elasticities, thresholds)


def _root(function: Any, grid: np.ndarray, near: float) -> float:
    """The zero of `function` nearest to `near`, among those that `grid` brackets."""
    from scipy.optimize import brentq

    heights = np.array([function(place) for place in grid])
    crossings = np.flatnonzero(heights[:-1] * heights[1:] <= 0)
    if not crossings.size:
        return np.nan
    first = crossings[np.argmin(np.abs(grid[crossings] - near))]
    return float(brentq(function, grid[first], grid[first + 1], xtol=1e-300, rtol=1e-12))
