"""A pure JAX function of named values, written as text or as a Python function."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache

import jax.numpy as jnp

from epijax._arrays import Arrays, is_traced
from epijax._errors import InputError
from epijax.model.delays.convolution import DELAYED
from epijax.model.expressions.evaluation import Operand, check_functions, evaluate, shift_of
from epijax.model.expressions.syntax import Call, ExpressionError, Node, names_in, parse, rewrite, unparse, walk

TOTAL = "total_"
OF_A_FUNCTION = "function_of_"  # before the name under which a Python function stands in rewritten text
FormulaLike = str | float | Callable[..., Operand]


@dataclass(frozen=True)
class Lag:
    """A compartment or a flow as it was `delay` days ago."""

    of: str
    delay: "Formula"


@dataclass(frozen=True)
class Formula:
    """`names` are what it reads. Formulas with the same text are equal, and so share compiled code."""

    body: Node | Callable[..., Operand]
    names: tuple[str, ...]
    lags: tuple[tuple[str, Lag], ...] = ()
    text: str = field(default="", compare=False)

    def __call__(self, values: Mapping[str, Operand], arrays: Arrays = jnp) -> Operand:
        if callable(self.body):
            return self.body(*(values[name] for name in self.names))
        return evaluate(self.body, values, arrays)

    def calls(self, *names: str) -> list[Call]:
        """Return its calls of the functions or operators with these names, or of any. A Python function shows none."""
        nodes = () if callable(self.body) else walk(self.body)
        return [node for node in nodes if isinstance(node, Call) and (not names or node.name in names)]

    def rewritten(self, change: Callable[[Node], Node | None]) -> "Formula":
        """Return it with each node that `change` answers for replaced. It must still read the same names."""
        return self if callable(self.body) else replace(self, body=rewrite(self.body, change))


def formula(source: "FormulaLike | Formula") -> Formula:
    if isinstance(source, Formula):
        return source
    if is_traced(source) and not callable(source):
        return Formula(lambda: source, (), text="a traced number")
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
            raise ExpressionError(
                f"{node.name}() needs strata or dimensions, and cannot set a wait. Declare them, or correct {text!r}.",
                text,
            )
        if isinstance(node, Call) and node.name == "wait" and len(node.arguments) > 1:
            raise ExpressionError(f"wait() belongs in a flow, as in E -> I: wait(5, 2). Correct {text!r}.", text)
        if shift := shift_of(node):
            lags[unparse(node)] = Lag(shift[0], from_tree(shift[1]))
            return unparse(node)
        return None

    tree = rewrite(written, name_special_forms)
    check_functions(tree, text, ("total", DELAYED))
    names = tuple(dict.fromkeys(names_in(tree)))
    return Formula(tree, names, tuple(lags.items()), text)
