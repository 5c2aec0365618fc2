"""A parameter's values by group, put in the order of the model's labels."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from epijax._errors import suggest
from epijax.model.expressions.syntax import ExpressionError
from epijax.model.groups.dimensions import Dimension, Groups, is_matrix
from epijax.model.groups.operations import Axes
from epijax.model.parameters.parameter import ArrayParameter, Parameter


def _no_dimensions(name: str, along: Sequence[str]) -> ExpressionError:
    return ExpressionError(f"{name} is along {along[0]}, and the model has no dimensions. Declare them.", name)


def axes_along(name: str, along: Sequence[str], groups: Groups | None) -> Axes:
    """Return the axes of the dimensions `along`, in the order given."""
    if groups is None:
        raise _no_dimensions(name, along)
    axes = tuple(map(groups.axis, along))
    if is_matrix(axes) and len(axes) > 2:
        raise ExpressionError(f"{name} has a dimension twice, as a matrix does, and so can have no other.", name)
    return axes


def matched(name: str, parameter: Parameter, groups: Groups | None) -> Parameter:
    if not parameter.along or isinstance(parameter, ArrayParameter):
        return parameter
    if groups is None:
        raise _no_dimensions(name, parameter.along)
    axes = axes_along(name, parameter.along, groups)
    values = _in_time(name, parameter, [groups.dimensions[axis] for axis in axes])
    order = np.argsort(axes, kind="stable")
    faults = {"is not a finite number for {}. Give it one.": ~np.isfinite(values)}
    if is_matrix(axes):  # the diagonal of a matrix of moves may hold minus the rest of its row
        is_between = ~np.eye(values.shape[-1], dtype=bool)
        faults["is negative for {}. Contacts and moves between groups are from 0 up."] = (values < 0) & is_between
    for fault, is_wrong in faults.items():
        if is_wrong.any():
            places = zip(axes, np.argwhere(is_wrong)[0, 1:], strict=True)
            where = ", ".join(f"{groups.names[a]} {groups.dimensions[a].labels[i]!r}" for a, i in places)
            raise ExpressionError(f"{name} {fault.format(where)}", name)
    own: dict[str, Any] = {part.name: getattr(parameter, part.name) for part in fields(Parameter)}
    axes = tuple(sorted(axes))
    kept = np.flatnonzero(groups.mask(parameter.held, name, axes)).tolist() if parameter.held else []
    if len(kept) == values[0].size:
        raise ExpressionError(f"Every group of {name} is held. Use fixed = true.", name)
    own.update(value=values.transpose(0, *order + 1), along=[groups.names[axis] for axis in axes])
    return ArrayParameter(
        **own,
        dimensions=tuple(groups.dimensions[axis] for axis in axes),
        shape=groups.shape(axes),
        kept=tuple(kept),
    )


def _in_time(name: str, parameter: Parameter, dimensions: Sequence[Dimension]) -> np.ndarray:
    """Return a parameter's values by group, with a first axis for its steps or days."""
    value, steps = parameter.value, len(parameter.changes) + 1
    is_a_list = isinstance(value, list | tuple | np.ndarray) and (parameter.daily or steps > 1)
    if not (is_a_list and (_depth(value) > len(dimensions) or any(map(has_labels, value)))):
        return np.repeat(in_order(name, value, dimensions)[None], steps, axis=0)
    if not parameter.daily and len(value) != steps:
        raise ExpressionError(f"{name} has {len(value)} sets of values and {steps} steps. Give one for each.", name)
    return np.array([in_order(name, each, dimensions) for each in value])


def has_labels(value: object) -> bool:
    return isinstance(value, Mapping | pd.Series | pd.DataFrame)


def _depth(value: object) -> int:
    is_a_list = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)
    return 1 + _depth(value[0]) if is_a_list and len(value) else 0  # type: ignore[arg-type, index]


def in_order(name: str, value: object, dimensions: Sequence[Dimension]) -> np.ndarray:
    shape = tuple(len(dimension.labels) for dimension in dimensions)
    if isinstance(value, pd.Series) and value.index.nlevels > 1:
        value = {label: part.droplevel(0) for label, part in value.groupby(level=0)}
    if dimensions and has_labels(value):
        items = value.iterrows() if isinstance(value, pd.DataFrame) else value.items()  # type: ignore[attr-defined]
        return np.array([in_order(name, part, dimensions[1:]) for part in _by_label(name, list(items), dimensions[0])])
    try:
        numbers = np.asarray(value, float)
    except (TypeError, ValueError):
        numbers = None
    if numbers is not None and numbers.shape in ((), shape):
        return np.broadcast_to(numbers, shape)
    if not dimensions or not isinstance(value, list | tuple | np.ndarray):
        raise ExpressionError(f"{name} has {str(value)[:40]!r} in the place of a number. Check its `along`.", name)
    if len(value) != shape[0]:
        raise ExpressionError(
            f"{name} has {len(value)} values, and {dimensions[0].name} has {shape[0]} groups. Give one for each.",
            name,
        )
    return np.array([in_order(name, part, dimensions[1:]) for part in value])


def _by_label(name: str, items: Sequence[tuple[object, object]], dimension: Dimension) -> list[object]:
    given, known = dict[str, object](), set(dimension.labels)
    for key, part in items:
        if (label := str(key).strip()) not in known:
            remedy = suggest(label, dimension.labels)
            raise ExpressionError(
                f"{name} has a value for {label!r}, which is no group of {dimension.name}. {remedy}", name
            )
        if label in given:
            raise ExpressionError(f"{name} has two values for {dimension.name} {label!r}. Keep one.", name)
        given[label] = part
    if missing := [label for label in dimension.labels if label not in given]:
        raise ExpressionError(
            f"{name} has no value for {dimension.name} {missing[0]!r}. Give one for each group.", name
        )
    return [given[label] for label in dimension.labels]
