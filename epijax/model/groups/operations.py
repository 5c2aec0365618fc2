"""What formulas do across groups, at one moment, with NumPy or with JAX. It imports no JAX itself.

A value is a number, a square matrix, or an array with an axis for each of the model's dimensions, of length 1 where
it is the same for all. No text can spell these operations: `axes.py` writes them, once it knows each name's axes.
"""

import math
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np

from epijax.model.expressions.syntax import Call, Node

Operand: TypeAlias = Any  # a number, or an array of either library
Axes: TypeAlias = tuple[int, ...]  # of the model's dimensions, in rising order. A matrix has one of them twice
Shape: TypeAlias = tuple[int, ...]

CONSTANT, SUM, TAKE, SPREAD, NEXT, ABOVE = "#constant", "#sum", "#take", "#spread", "#next", "#above"
MIX, STACK, LEAVING, ROUTES = "#mix", "#stack", "#leaving", "#routes"
DIVISOR, GATHER, OWN = "#divisor", "#gather", "#own"
_FUSED = 32  # groups
LINEAR = (SUM, TAKE, SPREAD, NEXT, ABOVE, OWN)  # in their one argument


def operation(name: str, axes: Axes, arguments: tuple[Node, ...], *details: object) -> Call:
    """Return the node for an operation whose result has these `axes`."""
    return Call(name, arguments, (axes, *details))


def constant(values: np.ndarray, axes: Axes) -> Call:
    return operation(CONSTANT, axes, (), np.asarray(values, float).tobytes(), np.shape(values))


def unspread(node: Node) -> Node:
    """Return what a node repeats for each group, or else the node itself."""
    return node.arguments[0] if isinstance(node, Call) and node.name == SPREAD else node


def across(call: Call, arguments: list[Operand], arrays: ModuleType) -> Operand:
    axes, *details = call.options
    result = OPERATIONS[call.name](arrays, *arguments, *details)
    return result if axes or call.name == GATHER else arrays.reshape(result, ())


def _take(arrays: ModuleType, x: Operand, axis: int, indices: tuple[int, ...]) -> Operand:
    first, *others = (x[(slice(None),) * axis + (slice(index, index + 1),)] for index in indices)
    return sum(others, first)


def _next(arrays: ModuleType, x: Operand, axis: int) -> Operand:
    """Give each group what the one before it has."""
    widths = [(int(at == axis), 0) for at in range(x.ndim)]
    return arrays.pad(x[(slice(None),) * axis + (slice(-1),)], widths)


def _above(arrays: ModuleType, x: Operand, axis: int) -> Operand:
    return _mix(arrays, np.triu(np.ones((x.shape[axis],) * 2), 1), x, axis)


def _mix(arrays: ModuleType, matrix: Operand, x: Operand, axis: int) -> Operand:
    """Give group i the sum over j of `matrix[i, j] * x[j]`."""
    # A product of matrices is a call out of the compiled loop, which only pays for large ones.
    if len(matrix) <= _FUSED:
        weights = matrix.T[(None,) * (x.ndim - 1)]
        return arrays.moveaxis((arrays.moveaxis(x, axis, -1)[..., None] * weights).sum(axis=-2), -1, axis)
    return arrays.moveaxis(arrays.tensordot(x, matrix, (axis, 1)), -1, axis)


def _stack(arrays: ModuleType, *given: Operand) -> Operand:
    """Stack values along a model's only dimension. One that is itself an array gives its own group's value."""
    if arrays is np or len(given) <= _FUSED:
        return arrays.stack([x[at] if np.ndim(x) else arrays.asarray(x, float) for at, x in enumerate(given)])
    place, stacked = arrays.arange(len(given)), 0.0  # XLA takes seconds to compile a join of many numbers
    for at, x in enumerate(given):
        stacked = arrays.where(place == at, x, stacked)
    return stacked


def _leaving(arrays: ModuleType, matrix: Operand, shape: Shape) -> Operand:
    return (matrix * (1 - np.eye(len(matrix)))).sum(axis=1).reshape(shape)


def _routes(arrays: ModuleType, matrix: Operand) -> Operand:
    """Return at [i, j] the share of those who leave group j that goes to group i."""
    return (matrix * (1 - np.eye(len(matrix)))).T / _divisor(arrays, _leaving(arrays, matrix, (1, -1)))


def _divisor(arrays: ModuleType, x: Operand) -> Operand:
    """Make a divisor of 0 infinite, so that a share of an empty group is 0."""
    return arrays.where(x == 0, math.inf, x)


def _gather(arrays: ModuleType, x: Operand, unasked: Axes, members: bytes, count: int) -> Operand:
    """Return the sum over each of `count` sets of groups."""
    x, table = arrays.ravel(x.sum(axis=unasked) if unasked else x), np.frombuffer(members, bool).reshape(count, -1)
    if table.shape[0] == table.shape[1] and np.array_equal(table, np.eye(count)):
        return x
    if (table.sum(axis=1) == 1).all():
        return x[table.argmax(axis=1)]
    return table.astype(float) @ x


OPERATIONS: dict[str, Callable[..., Operand]] = {
    CONSTANT: lambda arrays, values, shape: np.frombuffer(values).reshape(shape),
    SUM: lambda arrays, x, axes: arrays.sum(x, axis=axes, keepdims=True),
    SPREAD: lambda arrays, x, shape: arrays.broadcast_to(x, shape),
    OWN: lambda arrays, x: x,  # in an output of strata, the term that is summed over whichever groups are asked for
    TAKE: _take,
    NEXT: _next,
    ABOVE: _above,
    MIX: _mix,
    STACK: _stack,
    LEAVING: _leaving,
    ROUTES: _routes,
    DIVISOR: _divisor,
    GATHER: _gather,
}
