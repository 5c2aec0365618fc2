"""A value that is not finite, traced back to the operation that made it so."""

import re
from enum import Enum, auto
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epijax.model.equations import Scope
from epijax.model.expressions.evaluation import Operand, evaluate
from epijax.model.expressions.syntax import Call, Node
from epijax.model.groups.operations import DIVISOR


class Cause(Enum):
    NEGATIVE_ROOT = auto()
    NEGATIVE_POWER = auto()
    NEGATIVE_LOG = auto()
    LOG_OF_ZERO = auto()
    POWER_OF_ZERO = auto()
    DIVISION = auto()
    OVERFLOW = auto()
    FUNCTION = auto()  # in Python
    RUNAWAY = auto()  # a state grows without limit
    TOO_FAST = auto()  # for the solver's step


class Blame(NamedTuple):
    cause: Cause
    path: tuple[str, ...]  # from the name that was asked about to the one whose formula has the operation
    operation: Node | None = None  # in a Python function, JAX's name for it
    cell: tuple[int, ...] = ()  # the first group of the first name in which it shows


def is_finite(value: Operand) -> bool:
    return bool(np.isfinite(value).all())


def blame_for(name: str, scope: Scope) -> Blame | None:
    """Find the operation that makes `name` not finite, in a `scope` that computes in NumPy.

    Return None if the name is finite, or if the fault lies in what the scope was given.
    """
    if is_finite(value := scope[name]) or (found := _within(name, (), scope)) is None:
        return None
    return found._replace(cell=tuple(np.argwhere(~np.isfinite(value))[0].tolist()) if np.ndim(value) else ())


def _within(node: Node, path: tuple[str, ...], scope: Scope) -> Blame | None:
    if isinstance(node, str):
        return _in_formula(node, (*path, node), scope)
    if not isinstance(node, Call):
        return Blame(Cause.OVERFLOW, path)
    # Among groups, a divisor of 0 is made infinite on purpose.
    parts = [part.arguments[0] if isinstance(part, Call) and part.name == DIVISOR else part for part in node.arguments]
    values = [evaluate(part, scope, np) for part in parts]
    for part, value in zip(parts, values, strict=True):
        if not is_finite(value):
            return _within(part, path, scope)
    return Blame(_cause(node.name, values, ~np.isfinite(evaluate(node, scope, np))), path, node)


def _in_formula(name: str, path: tuple[str, ...], scope: Scope) -> Blame | None:
    if (written := scope.definitions.get(name)) is None:
        return None
    if not callable(written.body):
        return _within(written.body, path, scope)
    for read in written.names:
        if not is_finite(scope[read]):
            return _within(read, path, scope)
    try:
        with jax.debug_nans(True), jax.debug_infs(True):
            written.body(*(jnp.asarray(scope[read]) for read in written.names))
    except FloatingPointError as error:
        if named := re.search(r"encountered in (?:jit\()?(\w+)", str(error)):
            return Blame(Cause.FUNCTION, path, named[1])
    return Blame(Cause.FUNCTION, path)


def _cause(operation: str, arguments: list[Operand], is_broken: np.ndarray) -> Cause:
    if operation not in ("sqrt", "log", "/", "^"):
        return Cause.OVERFLOW
    first, last = (np.broadcast_to(arguments[at], np.shape(is_broken))[is_broken][0] for at in (0, -1))
    if operation == "sqrt":
        return Cause.NEGATIVE_ROOT
    if operation == "log":
        return Cause.NEGATIVE_LOG if first < 0 else Cause.LOG_OF_ZERO
    if operation == "/":
        return Cause.DIVISION if last == 0 else Cause.OVERFLOW
    if first < 0 and last % 1:
        return Cause.NEGATIVE_POWER
    return Cause.POWER_OF_ZERO if first == 0 else Cause.OVERFLOW
