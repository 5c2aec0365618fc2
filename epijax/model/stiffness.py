"""Whether a model has a rate so fast that explicit steps would have to be minutes long."""

import math
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from epijax.model.equations import Equations, Scope, initial_scope
from epijax.model.events.emptying import unbounded_names
from epijax.model.events.switches import with_thresholds
from epijax.model.expressions.formula import from_tree
from epijax.model.groups.operations import constant
from epijax.model.model import Model, equations_of, numbers_of
from epijax.model.parameters.parameter import Parameter

# A day. Explicit steps are stable up to 2.8 over the rate, so these take 32 and 64 steps a day.
_FAST_AT_ITS_VALUES, _FAST_WITHIN_BOUNDS = 80.0, 170.0
_SAFE_STEP, _MOST_STEPS = 1.4, 64  # a step times its rate. A long chain of stages amplifies errors beyond this
_NUDGE = 1e-6


def stiff_rate(model: Model) -> float | None:
    """Return any rate, a day, that makes the model stiff: at its values, or with one fitted parameter at a bound."""
    found = _rates(model, [name for name, given in numbers_of(model).items() if given.free])
    is_stiff = found > np.where(np.arange(len(found)) < 2, _FAST_AT_ITS_VALUES, _FAST_WITHIN_BOUNDS)
    return float(found[is_stiff][0]) if is_stiff.any() else None


def stable_steps(model: Model, names: Collection[str]) -> int:
    """Return the steps a day, as a power of two, that stay stable with any one of these parameters at a bound."""
    if not names or equations_of(model).is_stiff:
        return 1
    return 2 ** math.ceil(math.log2(np.clip(_rates(model, names).max(initial=0) / _SAFE_STEP, 1, _MOST_STEPS)))


def _rates(model: Model, names: Collection[str]) -> np.ndarray:
    """Return the fastest rate at the model's highest and lowest values, and then with each of `names` at each bound."""
    equations, numbers = _without_cutoffs(equations_of(model)), numbers_of(model)
    stated = [{name: _in_time(given, extreme) for name, given in numbers.items()} for extreme in (np.max, np.min)]
    read = equations.reads(flow.name for flow in equations.flows)
    ends = [
        stated[0] | {name: end + 0 * stated[0][name]}
        for name in names
        if name in read
        for end in numbers[name].bounds or ()
    ]
    if equations.compartments:
        with suppress(Exception), np.errstate(all="ignore"):  # a user's function may take no arrays
            if equations.groups:
                return np.array([_fastest_exit(equations, values) for values in (*stated, *ends)])
            return _fastest(equations, [*stated, *ends])
    return np.zeros(0)


def _without_cutoffs(equations: Equations) -> Equations:
    """Stop the flows such as `doses * (S > 0)`, whose jump at 0 would look like a fast rate."""
    cut = unbounded_names(equations).intersection(with_thresholds(equations))
    stopped = {name: from_tree(constant(np.zeros(equations.shape_of(name)), equations.axes_of(name))) for name in cut}
    return replace(equations, flows=tuple(replace(f, rate=stopped.get(f.name, f.rate)) for f in equations.flows))


def _in_time(given: Parameter, extreme: Callable[..., np.ndarray]) -> np.ndarray:
    return extreme(given.value, axis=0) if given.daily or given.changes else np.asarray(given.value)


def _fastest_exit(equations: Equations, values: Mapping[str, np.ndarray]) -> float:
    """Return the fastest rate as `_fastest` does, but by outflows alone.

    Nudging a compartment in all its groups would not show moves among them.
    """
    start, fastest = initial_scope(equations, values, np), 0.0
    first = {name: start[name] for name in equations.compartments}
    even = np.mean([np.abs(people).mean() for people in first.values()])
    known, nudge = {**values, "t": 0.0, **equations.filled(equations.totals, 0.0)}, _NUDGE * (1e-6 + even)
    for people in (first, equations.filled(first, even)):
        before = Scope(equations.steady, known | people, np)
        for name in people:
            after = Scope(equations.steady, known | people | {name: people[name] + nudge}, np)
            exits = (flow for flow in equations.flows if flow.source == name)
            rate = sum(flow.at_end(-1, after[flow.name] - before[flow.name], before, np) for flow in exits) / nudge
            fastest = max(fastest, np.where(np.isfinite(rate), rate, 0).max())
    return fastest


def _fastest(equations: Equations, sets: list[Mapping[str, np.ndarray]]) -> np.ndarray:
    """Return each set's fastest rate at which a compartment settles: on day 0, or with everyone spread evenly."""
    names, values = equations.compartments, {name: np.array([each[name] for each in sets]) for name in sets[0]}
    start = initial_scope(equations, values, np)
    first = np.array([np.broadcast_to(start[name], len(sets)) for name in names])
    people = np.stack([first, np.broadcast_to(np.abs(first).mean(axis=0), first.shape)], axis=1)  # [name, state, set]
    nudge = _NUDGE * (1e-6 + np.abs(people[:, 1]))
    nudged = people[:, None] + np.eye(len(names), len(names) + 1)[..., None, None] * nudge[:, None, None]
    known = {**values, "t": 0.0, **dict.fromkeys(equations.totals, 0.0), **dict(zip(names, nudged, strict=True))}
    scope = Scope(equations.steady, known, np)
    change = np.array([np.broadcast_to(equations.change_in(name, scope), nudged.shape[1:]) for name in names])
    own = (change[:, -1] - change[np.arange(len(names)), np.arange(len(names))]) / nudge[:, None]
    return np.where(np.isfinite(own), own, 0).max(axis=(0, 1))
