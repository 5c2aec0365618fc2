"""A pure JAX function of named values, written as text or as a Python function."""

import inspect
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import jax.numpy as jnp

from epijax._errors import InputError, suggest
from epijax.model.expression import Call, ExpressionError, Node, parse, rewrite, unparse, walk

TOTAL = "total_"
FormulaLike = str | float | Callable[..., Any]

_OPERATORS: dict[str, Callable[..., Any]] = {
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
_ARRAY_FUNCTIONS = {**FUNCTIONS, "/": ("divide", 2), "^": ("power", 2)}


def evaluate(tree: Node, values: Mapping[str, Any], arrays: Any = jnp) -> Any:
    """The tree's value, computed with `arrays`, which is `jax.numpy` or `numpy`."""
    if isinstance(tree, str):
        return values[tree]
    if not isinstance(tree, Call):
        return tree
    arguments = [evaluate(argument, values, arrays) for argument in tree.arguments]
    if tree.name in _OPERATORS:
        return _OPERATORS[tree.name](*arguments)
    if tree.name == "/" and arrays is jnp:
        # A divisor is most often constant: its reciprocal then leaves the solver's loop.
        return arguments[0] * jnp.divide(1.0, arguments[1])
    return getattr(arrays, _ARRAY_FUNCTIONS[tree.name][0])(*arguments)


def check_functions(tree: Node, text: str, others: tuple[str, ...] = ()) -> None:
    for node in walk(tree):
        if not isinstance(node, Call) or node.name in _OPERATORS:
            continue
        if node.name not in _ARRAY_FUNCTIONS:
            raise ExpressionError(
                f"{node.name!r} in {text!r} is not a function. {suggest(node.name, [*FUNCTIONS, *others])} "
                f"To multiply, write {node.name} * (...); a lagged state or flow is written as I(t - 5).",
                text,
            )
        if len(node.arguments) != (count := _ARRAY_FUNCTIONS[node.name][1]):
            raise ExpressionError(f"{node.name} takes {count} argument(s). Correct {text!r}.", text)


def shift_of(node: Node) -> tuple[str, Node] | None:
    """`("H", lag)` if the node reads `H(t - lag)`. `H(t + 5)` has a lag of -5."""
    if not isinstance(node, Call) or len(node.arguments) != 1 or node.name in (*FUNCTIONS, "negate"):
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


@dataclass(frozen=True)
class Lag:
    """A compartment or a flow as it was `delay` days ago."""

    of: str
    delay: "Formula"


@dataclass(frozen=True)
class Formula:
    """`names` are what it reads. Formulas with the same text are equal, and so share compiled code."""

    body: Node | Callable[..., Any]
    names: tuple[str, ...]
    lags: tuple[tuple[str, Lag], ...] = ()
    text: str = field(default="", compare=False)

    def __call__(self, values: Mapping[str, Any]) -> Any:
        if callable(self.body):
            return self.body(*(values[name] for name in self.names))
        return evaluate(self.body, values)

    @property
    def is_text(self) -> bool:
        return not callable(self.body)


def formula(source: "FormulaLike | Formula") -> Formula:
    if isinstance(source, Formula):
        return source
    if callable(source):
        arguments = inspect.signature(source).parameters.values()
        if any(
            argument.kind not in (argument.POSITIONAL_ONLY, argument.POSITIONAL_OR_KEYWORD) for argument in arguments
        ):
            raise InputError("A function names what it reads as plain arguments, as in lambda S, I, beta: ...")
        names = tuple(argument.name for argument in arguments if argument.default is argument.empty)
        return Formula(source, names, text=f"a Python function of {', '.join(names) or 'nothing'}")
    return _from_text(source if isinstance(source, str) else repr(float(source)))


@lru_cache(maxsize=4096)
def _from_text(text: str) -> Formula:
    return from_tree(parse(text), text)


def from_tree(written: Node, text: str | None = None) -> Formula:
    text = text or unparse(written)
    lags: dict[str, Lag] = {}

    def name_special_forms(node: Node) -> str | None:
        if isinstance(node, Call) and node.name == "total":
            if len(node.arguments) != 1 or not isinstance(node.arguments[0], str):
                raise ExpressionError(f"total() takes the name of one flow. Correct {text!r}.", text)
            return TOTAL + node.arguments[0]
        if isinstance(node, Call) and node.name in ("contact", "sum"):
            raise ExpressionError(f"{node.name}() needs strata. Declare them, or correct {text!r}.", text)
        if shift := shift_of(node):
            lags[unparse(node)] = Lag(shift[0], from_tree(shift[1]))
            return unparse(node)
        return None

    tree = rewrite(written, name_special_forms)
    check_functions(tree, text, ("total",))
    names = tuple(dict.fromkeys(node for node in walk(tree) if isinstance(node, str)))
    return Formula(tree, names, tuple(lags.items()), text)
