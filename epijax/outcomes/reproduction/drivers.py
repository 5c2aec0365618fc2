"""What drives the reproduction number: shares, elasticities, thresholds and the rate of growth."""

from collections.abc import Callable, Generator, Mapping
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from epijax._arrays import Array
from epijax.execute.compiling.programs import compiled
from epijax.execute.layout import batching
from epijax.model.adjusted import adjustable, adjusted
from epijax.model.equations import Equations
from epijax.model.expressions.evaluation import Operand
from epijax.model.expressions.syntax import picked_from
from epijax.model.groups.dimensions import POPULATION
from epijax.model.model import Model, equations_of, parameter_names
from epijax.model.transmission.contagion import Contagion, find_contagion
from epijax.model.transmission.terms import in_numpy
from epijax.outcomes.reproduction.growth import Lagged, growth_rate
from epijax.outcomes.reproduction.next_generation import Linearised, Rates, by_name, valid_or_nan

_SCAN = np.concatenate([[0], np.geomspace(1e-4, 1e3, 57)])  # multiples of a value, searched for R = 1
_NUDGE = 1e-4  # of a value, where a formula has no finite derivative
_MOST_TRIALS = 80  # for a root within a step of the scan
_AT_THE_ROOT = 1e-13
_MOST_VARIED_ALONE = 20  # strata
_ROWS = 32  # in a call, which itself costs as much as many rows

State = Mapping[str, Operand]  # one day's parameters, compartments, totals and `t`


class Drivers(NamedTuple):
    number: float
    shares: dict[str, float]
    growth_rate: float  # a day; NaN if no real rate solves the linearised equations
    values: dict[str, float]
    elasticities: dict[str, float]
    thresholds: dict[str, float]  # NaN if no value of that parameter alone gives R = 1


def driving_parameters(model: Model, contagion: Contagion) -> dict[str, str]:
    """Map each parameter that acts on the infected from its name in results to its name for `adjustable`."""
    equations = equations_of(model)
    read = equations.reads((flow for name in contagion.infected for _, flow in equations.flows_of(name)), lagged=True)
    if contagion.has_fixed_waits:
        read |= equations.reads(name for lagged, lag in equations.lags if lagged in read for name in lag.delay.names)
    return {
        shown: part
        for name in parameter_names(model)
        if name in read and name not in (POPULATION, *dict(equations.trees))
        if not equations.reads([name]) & (equations.moving - {"t"})
        for shown, part in _parts_of(model, name).items()
    }


def _parts_of(model: Model, name: str) -> dict[str, str]:
    """Return the parts of a parameter that are varied. A formula that differs between strata has one for each."""
    equations = equations_of(model)
    if not (0 < len(model.strata) <= _MOST_VARIED_ALONE and name in equations.definitions and equations.shape_of(name)):
        return {name: name}
    parts = zip(equations.parts(name), equations.picks(name), strict=True)
    return {shown: part for shown, part in parts if shown not in model.parameters}


def _level(equations: Equations, name: str, scope: State) -> float:
    whole, labels = picked_from(name)
    if labels:
        return scope[whole][equations.mask_of(name)].item()
    return 1.0 if equations.shape_of(name) else float(scope[name])


class _Transmission(NamedTuple):
    shares: Float[Array, "*row infected"]
    transmission: Lagged
    transitions: Lagged
    slope: Float[Array, "*row"]  # of the reproduction number, in the row's direction


@compiled(static=3)
def _at_shifts(equations: Equations, names: tuple[str, ...], keys: tuple[str, ...], rows: Array) -> _Transmission:
    return jax.vmap(partial(_at_shift, equations, names, keys))(rows)


def _at_shift(equations: Equations, names: tuple[str, ...], keys: tuple[str, ...], numbers: Array) -> _Transmission:
    """Return the transmission with `names` shifted, and the exact slope of its reproduction number in one direction.

    `numbers` are the state's under `keys`, the shifts, and the direction. One array is the quickest to pass.
    """
    size = len(equations.cells(keys))
    linearised = partial(_linearised, equations, names, equations.unflattened(numbers[:size], keys))
    shifts, direction = numbers[size:].reshape(2, len(names))
    shares, slopes, (transmission, transitions) = jax.jvp(linearised, (shifts,), (direction,), has_aux=True)
    return _Transmission(valid_or_nan(shares), transmission, transitions, slopes.sum())


def _linearised(
    equations: Equations, names: tuple[str, ...], state: State, shifts: Float[Array, " name"]
) -> tuple[jax.Array, tuple[Lagged, Lagged]]:
    """Return the shares of the reproduction number, and the matrices of transmission and of transitions.

    Values by group are taken as 1 times themselves, and it is that multiple which is shifted.
    """
    contagion = find_contagion(equations)
    changes = {
        name: (1 + by, 0.0) if equations.shape_of(name) else (1.0, by) for name, by in zip(names, shifts, strict=True)
    }
    found = Linearised(equations, contagion, adjusted(state, changes), adjustable(equations, names))
    size = len(equations.cells(contagion.infected))

    def stacked(rates: Rates) -> Lagged:
        rates = {(): jnp.zeros((size, size))} | rates
        return Lagged(jnp.array([found.days(lags) for lags in rates]), jnp.stack(list(rates.values())))  # type: ignore[arg-type]

    return found.shares(), (stacked(found.transmission), stacked(found.transitions))


def _shifted(
    equations: Equations,
    names: tuple[str, ...],
    state: State,
    shifts: Float[np.ndarray, "row name"],
    directions: Float[np.ndarray, "row name"] | float = 0.0,
) -> _Transmission:
    keys = tuple(sorted(state))
    states = np.tile(equations.flattened(state, keys, np), (len(shifts), 1))
    rows = np.hstack([states, shifts, np.broadcast_to(directions, shifts.shape)])
    with batching.using_workers(1):
        return batching.joined(batching.in_chunks(partial(_at_shifts, equations, names, keys), rows, _ROWS))


def number_at(model: Model, contagion: Contagion, state: State) -> float:
    names = tuple(driving_parameters(model, contagion).values())
    return float(_shifted(equations_of(model), names, state, np.zeros((1, len(names)))).shares.sum())


def drivers(model: Model, contagion: Contagion, state: State) -> Drivers | None:
    """Return what drives the reproduction number at `state`, or None if it is not finite there."""
    equations, driving = equations_of(model), driving_parameters(model, contagion)
    names = tuple(driving.values())
    scope, shifted = in_numpy(equations, state), partial(_shifted, equations, names, state)
    levels = np.array([_level(equations, name, scope) for name in names])

    def numbers(values: Float[np.ndarray, "name trial"]) -> Float[np.ndarray, "name trial"]:
        """Return the reproduction number with each parameter alone at each of its values."""
        shifts = (values - levels[:, None])[..., None] * np.eye(len(names))[:, None]
        return np.reshape(shifted(np.vstack([*shifts])).shares.sum(axis=1) if names else [], values.shape)

    directions = np.vstack([np.zeros(len(names)), np.diag(levels)])  # none, then the log of each parameter
    unshifted = shifted(np.zeros_like(directions), directions)
    parts, transmission, transitions, _ = batching.rows_of(unshifted, np.array(0))
    if not np.isfinite(parts).all():
        return None
    slopes = unshifted.slope[1:]
    if not np.isfinite(slopes).all():  # the chain rule meets 0 times infinity, as in sqrt(t / tau) on day 0
        above, below = numbers(np.outer(levels, [1 + _NUDGE, 1 - _NUDGE])).T
        slopes = np.where(np.isfinite(slopes), slopes, (above - below) / (2 * _NUDGE))
    elasticities = slopes / (parts.sum() or np.nan) + 0.0  # with no -0
    thresholds = _roots(lambda values: numbers(values) - 1, np.outer(np.where(levels, levels, 1e-3), _SCAN), levels)
    growth = growth_rate(transmission, transitions, contagion.has_fixed_waits)
    every = {
        n: share
        for block, own in by_name(equations, contagion, parts).items()
        for n, share in zip(block, own.tolist(), strict=True)
    }
    shares = {part: every[part] for part in equations.parts_of_each(contagion.infectious)}
    columns = (dict(zip(driving, row.tolist(), strict=True)) for row in (levels, elasticities, thresholds))
    return Drivers(float(parts.sum()), shares, growth, *columns)


def _roots(
    function: Callable[[np.ndarray], np.ndarray], grids: Float[np.ndarray, "row point"], near: Float[np.ndarray, " row"]
) -> Float[np.ndarray, " row"]:
    """Find each row's zero, with one call of `function` for a trial in every row."""
    searches = dict(enumerate(map(_root, grids, function(grids), near)))
    places, heights = near.copy(), [None] * len(near)
    while searches:
        for row, search in list(searches.items()):
            try:
                places[row] = search.send(heights[row])
            except StopIteration as finished:
                places[row] = finished.value
                del searches[row]
        heights = function(np.where(np.isnan(places), near, places)[:, None])[:, 0].tolist()
    return places


def _root(grid: np.ndarray, heights: np.ndarray, near: float) -> Generator[float, float | None, float]:
    """Find the zero nearest to `near`, among those that `grid` brackets. Yield each trial, and be sent its height.

    By false position, as in the Illinois method, since importing SciPy's solvers takes longer than a fit does.
    """
    height = dict(zip(grid.tolist(), heights.tolist(), strict=True))
    for first in np.argsort(np.abs(grid[:-1] - near), kind="stable"):
        (kept, latest), weight = grid[first : first + 2].tolist(), 1.0
        for _ in range(_MOST_TRIALS):
            if not height[kept] * height[latest] <= 0:  # also where the function has no value
                break
            best = min(kept, latest, key=lambda value: abs(height[value]))
            if abs(height[best]) < _AT_THE_ROOT or abs(latest - kept) < _AT_THE_ROOT * abs(best):
                return best
            trial = latest + (kept - latest) * height[latest] / (height[latest] - weight * height[kept])
            height[trial] = yield trial
            kept, weight = (kept, weight / 2) if height[trial] * height[latest] > 0 else (latest, 1.0)
            latest = trial
        else:
            return latest
    return np.nan
