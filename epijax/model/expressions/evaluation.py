"""The operators and functions of expressions, computed with NumPy or with JAX. It imports no JAX itself."""

import math
import operator
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np

from epijax._errors import suggest
from epijax._wording import counted
from epijax.model.delays.convolution import DELAYED, delayed
from epijax.model.expressions.syntax import PICK, Call, ExpressionError, Node, walk
from epijax.model.groups.operations import OPERATIONS, across

Operand: TypeAlias = Any  # whatever has arithmetic: a number, an array of either library, or a user's own result
CONSTANTS = {"pi": math.pi}  # unless the name is given another meaning
COMPARISONS = ("<", "<=", ">", ">=")
EITHER = "#either"  # its second argument if its first is not 0, and else its third. No text can spell it
_OPERATORS: dict[str, Callable[..., Operand]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "negate": operator.neg,
    "<": lambda a, b: (a < b) * 1.0,
    "<=": lambda a, b: (a <= b) * 1.0,
    ">": lambda a, b: (a > b) * 1.0,
    ">=": lambda a, b: (a >= b) * 1.0,
}
# Each function's name in NumPy and in JAX, and its number of arguments.
FUNCTIONS = {
    **{name: (name, 1) for name in ("exp", "log", "sqrt", "abs", "sin", "cos", "tanh")},
    "min": ("minimum", 2),
    "max": ("maximum", 2),
}
_ARRAY_FUNCTIONS = {**FUNCTIONS, "/": ("divide", 2), "^": ("power", 2), EITHER: ("where", 3)}


def evaluate(tree: Node, values: Mapping[str, Operand], arrays: ModuleType) -> Operand:
    """Compute the tree's value with `arrays`, which is `jax.numpy` or `numpy`."""
    if isinstance(tree, str):
        return values[tree]
    if not isinstance(tree, Call):
        return tree
    arguments = [evaluate(argument, values, arrays) for argument in tree.arguments]
    if tree.name in _OPERATORS:
        return _OPERATORS[tree.name](*arguments)
    if tree.name in OPERATIONS:
        return across(tree, arguments, arrays)
    if tree.name == DELAYED:
        return delayed(arrays, *arguments)
    if tree.name == "/" and arrays is not np:
        # A divisor is most often constant: its reciprocal then leaves the solver's loop.
        return arguments[0] * arrays.divide(1.0, arguments[1])
    return getattr(arrays, _ARRAY_FUNCTIONS[tree.name][0])(*arguments)


def check_functions(tree: Node, text: str, others: tuple[str, ...] = ()) -> None:
    for node in walk(tree):
        if not isinstance(node, Call) or node.name in _OPERATORS or node.name in OPERATIONS:
            continue
        if node.name == PICK:
            raise ExpressionError(
                f"Square brackets name a group, and are not allowed in {text!r}. To multiply, use round ones.", text
            )
        if node.name == DELAYED and DELAYED in others:
            if len(node.arguments) not in (3, 4):
                raise ExpressionError(f"Write a delay as delayed(series, mean, sd). Correct {text!r}.", text)
            continue
        if node.name not in _ARRAY_FUNCTIONS:
            raise ExpressionError(
                f"{node.name!r} in {text!r} is not a function. {suggest(node.name, [*FUNCTIONS, *others])} "
                f"To multiply, write {node.name} * (...); a lagged state or flow is written as I(t - 5).",
                text,
            )
        if len(node.arguments) != (count := _ARRAY_FUNCTIONS[node.name][1]):
            raise ExpressionError(f"{node.name} takes {counted(count, 'argument')}. Correct {text!r}.", text)


def shift_of(node: Node) -> tuple[str, Node] | None:
    """Return `("H", lag)` if the node reads `H(t - lag)`. `H(t + 5)` has a lag of -5."""
    if not isinstance(node, Call) or len(node.arguments) != 1 or node.options or node.name in (*FUNCTIONS, "negate"):
        return None
    time, terms = node.arguments[0], []
    while isinstance(time, Call) and time.name in ("+", "-"):
        terms.append(time.arguments[1] if time.name == "-" else Call("negate", time.arguments[1:]))
        time = time.arguments[0]
    if time != "t" or not terms:
        return None
    lag = terms.pop()
    for term in reversed(terms):
        lag = Call("+", (lag, term))
    return node.name, lag
