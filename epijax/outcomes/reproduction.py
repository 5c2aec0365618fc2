"""What drives the reproduction number: shares, elasticities, thresholds and the rate of growth."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epijax.execute.programs import compiled
from epijax.model.adjusted import adjustable, adjusted
from epijax.model.contagion import Contagion, contagion_of
from epijax.model.equations import Equations
from epijax.model.model import POPULATION, Model, equations_of, parameter_names
from epijax.model.terms import in_numpy
from epijax.outcomes.growth import Lagged, growth_rate
from epijax.outcomes.next_generation import Linearised, Rates, sound

_SCAN = np.concatenate([[0], np.geomspace(1e-4, 1e3, 57)])  # multiples of a value, searched for R = 1
_NUDGE = 1e-4
_MOST_TRIALS = 80  # for a root within a step of the scan
_AT_THE_ROOT = 1e-13

State = Mapping[str, float]  # one day's parameters, compartments, totals and `t`


class Drivers(NamedTuple):
    number: float
    shares: dict[str, float]
    growth_rate: float  # a day; NaN if no real rate solves the linearised equations
    values: dict[str, float]
    elasticities: dict[str, float]
    thresholds: dict[str, float]  # NaN if no value of that parameter alone gives R = 1


def driving_parameters(model: Model, contagion: Contagion) -> tuple[str, ...]:
    equations = equations_of(model)
    read = equations.reads((flow for name in contagion.infected for _, flow in equations.flows_of(name)), lagged=True)
    if contagion.has_fixed_waits:
        read |= equations.reads(name for lagged, lag in equations.lags if lagged in read for name in lag.delay.names)
    return tuple(
        name
        for name in parameter_names(model)
        if name in read and name != POPULATION and not equations.reads([name]) & (equations.moving - {"t"})
    )


@compiled(static=3)
def _evaluate(
    equations: Equations, names: tuple[str, ...], keys: tuple[str, ...], numbers: np.ndarray
) -> tuple[jax.Array, Lagged, Lagged]:
    """`numbers` are the state's under `keys`, then a shift for each of `names`. One array is the quickest to pass."""
    state, shifts = dict(zip(keys, numbers, strict=False)), numbers[len(keys) :]
    contagion = contagion_of(equations)
    assert contagion is not None
    known = adjusted(state, {name: (1.0, shifts[index]) for index, name in enumerate(names)})
    found, size = Linearised(equations, contagion, known, adjustable(equations, names)), len(contagion.infected)

    def stacked(rates: Rates) -> Lagged:
        rates = {(): jnp.zeros((size, size))} | rates
        return Lagged(jnp.array([found.days(lags) for lags in rates]), jnp.stack(list(rates.values())))  # type: ignore[arg-type]

    return sound(found.shares()), stacked(found.transmission), stacked(found.transitions)


def _shifted(
    equations: Equations, names: tuple[str, ...], state: State
) -> Callable[[np.ndarray], tuple[jax.Array, Lagged, Lagged]]:
    keys = tuple(sorted(state))
    numbers = np.array([state[key] for key in keys], float)
    return lambda shifts: _evaluate(equations, names, keys, np.concatenate([numbers, shifts]))


def number_at(model: Model, contagion: Contagion, state: State) -> float:
    names = driving_parameters(model, contagion)
    return float(np.asarray(_shifted(equations_of(model), names, state)(np.zeros(len(names)))[0]).sum())


def drivers(model: Model, contagion: Contagion, state: State) -> Drivers | None:
    """None if the reproduction number is not finite at `state`."""
    equations, names = equations_of(model), driving_parameters(model, contagion)
    scope, evaluate = in_numpy(equations, state), _shifted(equations, names, state)
    levels = {name: float(scope[name]) for name in names}

    def number(index: int, shift: float) -> float:
        return float(np.asarray(evaluate(shift * (np.arange(len(names)) == index))[0]).sum())

    parts, transmission, transitions = jax.device_get(evaluate(np.zeros(len(names))))
    if not np.isfinite(parts).all():
        return None
    elasticities, thresholds = {}, {}
    for index, (name, level) in enumerate(levels.items()):
        rise = number(index, _NUDGE * level) - number(index, -_NUDGE * level)
        elasticities[name] = float(rise / (2 * _NUDGE * parts.sum())) if parts.sum() else np.nan

        def excess(value: float, index: int = index, level: float = level) -> float:
            return number(index, value - level) - 1

        thresholds[name] = _root(excess, _SCAN * (level or 1e-3), level)
    growth = growth_rate(transmission, transitions, contagion.has_fixed_waits)
    by_name = {name: float(parts[contagion.infected.index(name)]) for name in contagion.infectious}
    return Drivers(float(parts.sum()), by_name, growth, levels, elasticities, thresholds)


def _root(function: Callable[[float], float], grid: np.ndarray, near: float) -> float:
    """The zero of `function` nearest to `near`, among those that `grid` brackets.

    By false position, as in the Illinois method, since importing SciPy's solvers takes longer than a fit does.
    """
    height = cache(function)
    for first in np.argsort(np.abs(grid[:-1] - near), kind="stable"):
        (kept, latest), weight = grid[first : first + 2].tolist(), 1.0
        for _ in range(_MOST_TRIALS):
            if not height(kept) * height(latest) <= 0:  # also where the function has no value
                break
            best = min(kept, latest, key=lambda value: abs(height(value)))
            if abs(height(best)) < _AT_THE_ROOT or abs(latest - kept) < _AT_THE_ROOT * abs(best):
                return best
            trial = latest + (kept - latest) * height(latest) / (height(latest) - weight * height(kept))
            kept, weight = (kept, weight / 2) if height(trial) * height(latest) > 0 else (latest, 1.0)
            latest = trial
        else:
            return latest
    return np.nan
