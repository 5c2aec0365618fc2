"""A problem's axes in their own units, to and from a dictionary of parameters."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from epijax._arrays import Array, Arrays, Tree
from epijax._errors import InputError, suggest
from epijax.model.equations import Equations
from epijax.model.groups.by_label import has_labels, in_order
from epijax.model.parameters.schedule import Steps, Values, is_schedule
from epijax.model.parameters.space import Space

_ROUNDING = 1e-6  # of a value's room: so far beyond its bounds, it is taken to be on them


def named_values(
    natural: Float[Array, " axis"], space: Space, equations: Equations, declared: Values
) -> dict[str, Tree]:
    """Return each free parameter in the form that a user gives it, with any groups that are held."""
    values = space.values(natural[: space.parameters], declared)
    found = {
        name: natural[span] if span.stop > span.start + 1 else natural[span.start]
        for name, span in space.named_spans.items()
    }
    return found | {name: _as_given(name, values, equations) for name in space.spans}


def named_draws(
    draws: Float[np.ndarray, "draw parameter"], space: Space, equations: Equations, declared: Values
) -> dict[str, np.ndarray]:
    """Return `named_values` with a first axis of draws. A pytree's weights stay one vector."""
    flat = replace(equations, trees=())
    each = [named_values(draw, space, flat, declared) for draw in draws]
    return {name: np.stack([values[name] for values in each]) for name in space.spans}


def natural_of(
    given: Mapping[str, Tree], start: Array, space: Space, equations: Equations, declared: Values, arrays: Arrays
) -> Float[Array, " axis"]:
    """Return `start` with the given values in their places."""
    axes, spans, places = list(start), space.named_spans, {each.name: each.places for each in space.layout}
    labels = space.all_labels
    for name, value in sorted(given.items(), key=lambda item: "[" in item[0]):
        structure = dict(equations.trees).get(name)
        if equations.groups and (own := equations.axes_of(name)) and has_labels(value):
            value = in_order(name, value, [equations.groups.dimensions[axis] for axis in own])
        numbers = structure.flattened(name, value) if structure else arrays.ravel(arrays.asarray(value, float))
        if name not in spans and name not in labels:
            if not _is_held_at(name, numbers, declared):
                raise InputError(_why_not_free(name, declared, [*spans, *labels]))
            continue
        span = spans.get(name) or slice(labels.index(name), labels.index(name) + 1)
        size = _levels(declared[name]).size if places.get(name) else span.stop - span.start
        if numbers.size not in (1, size):
            remedy = "Give one for each, or one for all." if arrays is np else "Use jax.vmap for many points."
            raise InputError(f"{name} has {size} values, and is given {numbers.size}. {remedy}")
        numbers = arrays.broadcast_to(numbers, (size,))
        axes[span] = list(numbers[np.array(places[name])] if places.get(name) else numbers)
    return _within_bounds(arrays.stack(axes), space, labels, arrays)


def _levels(value: Tree) -> Array:
    return value.levels if is_schedule(value) else value


def _as_given(name: str, values: Values, equations: Equations) -> Tree:
    value = values[name]
    return equations.as_given(name, _levels(value), in_time=isinstance(value, Steps))


def _is_held_at(name: str, numbers: Array, declared: Values) -> bool:
    """A run's summary lists the parameters that it held too, and may be passed whole."""
    if name not in declared or not isinstance(numbers, np.ndarray):
        return False
    levels = np.ravel(_levels(declared[name]))
    return numbers.size in (1, levels.size) and np.allclose(numbers, levels, rtol=_ROUNDING, atol=0)


def _why_not_free(name: str, declared: Values, known: list[str]) -> str:
    if name.partition("[")[0] in declared and name.partition("[")[0] not in known:
        return f"{name} is held fixed, and so is no part of a point. Give it bounds, or change its value in the study."
    return f"The problem has no free parameter {name!r}. {suggest(name, known)}"


def _within_bounds(natural: Array, space: Space, labels: list[str], arrays: Arrays) -> Array:
    numbers, noise = natural[: space.parameters], natural[space.parameters :]
    lower, upper = space.room(numbers, arrays)
    slack = _ROUNDING * (space.upper - space.lower)
    is_within = arrays.concatenate([(numbers >= lower - slack) & (numbers <= upper + slack), noise > 0])
    if arrays is np and not is_within.all():
        axis = int(is_within.argmin())
        allowed = f"from {lower[axis]:g} to {upper[axis]:g}" if axis < space.parameters else "above 0"
        raise InputError(f"{labels[axis]} is {natural[axis]:g}, and must be {allowed}. Change it, or its bounds.")
    return arrays.where(is_within, natural, np.nan)
