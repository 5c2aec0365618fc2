"""Arithmetic as text, parsed into a tree. Nothing here is ever run as Python."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from epijax._errors import InputError
from epijax._look_alikes import plain

MAX_LENGTH = 2000
MAX_NESTING = 30
MAX_OPERATIONS = 200

NAME = r"[^\W\d]\w*"
PICK = "[]"  # as in S[old]
_LABEL = r"""(?:\w+ *= *)?(?:'[^']*'|"[^"]*")|[^\s\],][^\],]*"""
LABELS = rf"\[\s*(?>{_LABEL})\s*(?:,\s*(?>{_LABEL})\s*)*\]"
_TOKEN = re.compile(
    rf"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME})"
    rf"|(?P<symbol>\*\*|[<>]=?|[-+*/^(),])|(?P<labels>{LABELS})|(?P<other>\S))"
)
DATE = re.compile(r"(?<![\w.\[])(?:19|20)\d\d-[01]\d-[0-3]\d(?![\w.\]])")  # which is never meant as a subtraction
_PRECEDENCE = {"<": 1, "<=": 1, ">": 1, ">=": 1, "+": 2, "-": 2, "*": 3, "/": 3, "^": 5}
_NEGATION, _PICKING = 4, 6


@dataclass(frozen=True)
class Call:
    """An operator or a function, applied to arguments."""

    name: str
    arguments: tuple["Node", ...]
    options: tuple[Any, ...] = ()  # what is no number: labels, or the axes that it works along


Node = float | str | Call


class ExpressionError(InputError):
    """A fault in one expression. `text` lets a study file point to the line that holds it."""

    def __init__(self, message: str, text: str = "") -> None:
        super().__init__(message)
        self.text = text


@lru_cache(maxsize=4096)
def parse(text: str) -> Node:
    if len(text) > MAX_LENGTH:
        raise ExpressionError(
            f"An expression has {len(text):,} characters and the limit is {MAX_LENGTH:,}. "
            "Give its parts names of their own.",
            text,
        )
    parser = _Parser(text)
    if day := DATE.search(text):
        remedy = "Give the time from the start, in the unit of t. Dates are for a study file's formulas and parameters."
        raise parser.fault(f"the date {day[0]} has no meaning here", remedy)
    if word := re.search(r"(?<=[\w)]) +(and|or) +[\w(]", re.sub(LABELS, "", text)):
        raise parser.fault(
            f"there is no {word[1]!r}", "Write (a > b) * (c < d) for both, and max(a > b, c < d) for either."
        )
    tree = parser.expression(0, 0)
    if parser.tokens:
        found = parser.tokens[-1][1]
        raise parser.fault(f"{found!r} is out of place", "Put an operator such as * between two terms.")
    if sum(isinstance(node, Call) for node in walk(tree)) > MAX_OPERATIONS:
        raise parser.fault(f"it has over {MAX_OPERATIONS} operations", "Give its parts names of their own.")
    return tree


def as_meant(text: str) -> str:
    """Return a formula without look-alikes. Labels stay as typed, since they must match those of the groups."""
    return re.sub(r"(\[[^\]]*)|[^\[]+", lambda piece: piece[1] or plain(piece[0]), text)


def picked_from(text: str) -> tuple[str, tuple[str, ...]]:
    """Split `S[old, north]` into its name and its labels. Any other text is all name."""
    if not (match := re.fullmatch(rf"([^\[]*?)\s*({LABELS})\s*", text)):
        return text, ()
    return match[1], tuple(label.strip() for label in re.findall(_LABEL, match[2][1:-1]))


def walk(tree: Node) -> Iterator[Node]:
    pending = [tree]
    while pending:
        node = pending.pop()
        yield node
        if isinstance(node, Call):
            pending.extend(reversed(node.arguments))


def names_in(tree: Node) -> list[str]:
    """Return the names in a tree, in order and as often as they occur."""
    return [node for node in walk(tree) if isinstance(node, str)]


def rewrite(tree: Node, replace: Callable[[Node], Node | None]) -> Node:
    """Return the tree with each outermost node that `replace` answers for swapped for its answer."""
    replacement = replace(tree)
    if replacement is not None:
        return replacement
    if isinstance(tree, Call):
        return Call(tree.name, tuple(rewrite(argument, replace) for argument in tree.arguments), tree.options)
    return tree


def unparse(tree: Node, outer: int = 0) -> str:
    if isinstance(tree, str):
        return tree
    if not isinstance(tree, Call):
        number = repr(float(tree)).removesuffix(".0").replace("inf", "1e999")  # "inf" would be a name
        return f"({number})" if tree < 0 else number
    if tree.name == PICK:
        own, text = _PICKING, f"{unparse(tree.arguments[0], _PICKING + 1)}[{', '.join(tree.options)}]"
    elif tree.name == "negate":
        own, text = _NEGATION, "-" + unparse(tree.arguments[0], _NEGATION)
    elif tree.name in _PRECEDENCE:
        own, power = _PRECEDENCE[tree.name], tree.name == "^"
        left, right = tree.arguments
        text = f"{unparse(left, own + power)} {tree.name} {unparse(right, own + (not power))}"
    else:
        return f"{tree.name}({', '.join([*map(unparse, tree.arguments), *map(repr, tree.options)])})"
    return f"({text})" if own < outer else text


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens: list[tuple[str, str]] = []
        for match in _TOKEN.finditer(as_meant(text).replace("−", "-").replace("\ufeff", "")):
            kind = str(match.lastgroup)
            if kind == "other":
                raise self.fault(
                    f"{match[kind]!r} is not allowed", "Use numbers, names, + - * / ^ < > and round brackets."
                )
            self.tokens.append((kind, "^" if match[kind] == "**" else match[kind]))
        self.tokens.reverse()

    def fault(self, cause: str, remedy: str) -> ExpressionError:
        shown = self.text if len(self.text) <= 80 else self.text[:77] + "..."
        return ExpressionError(f"Cannot read {shown!r}: {cause}. {remedy}", self.text)

    def take(self, symbol: str) -> bool:
        found = bool(self.tokens) and self.tokens[-1] == ("symbol", symbol)
        if found:
            self.tokens.pop()
        return found

    def close(self) -> None:
        if not self.take(")"):
            raise self.fault("a bracket is not closed", "Add the missing ) or the operator before it.")

    def expression(self, weakest: int, depth: int) -> Node:
        if depth > MAX_NESTING:
            raise self.fault(f"it is nested over {MAX_NESTING} deep", "Give its parts names of their own.")
        left = self.operand(depth + 1)
        if self.tokens and self.tokens[-1][0] == "labels":
            left = Call(PICK, (left,), picked_from(self.tokens.pop()[1])[1])
        while self.tokens and _PRECEDENCE.get(self.tokens[-1][1], 0) > weakest:
            symbol = self.tokens.pop()[1]
            left = Call(symbol, (left, self.expression(_PRECEDENCE[symbol] - (symbol == "^"), depth + 1)))
        return left

    def operand(self, depth: int) -> Node:
        if self.take("-"):
            return Call("negate", (self.expression(_NEGATION, depth),))
        if self.take("("):
            inner = self.expression(0, depth)
            self.close()
            return inner
        if not self.tokens or self.tokens[-1][0] in ("symbol", "labels"):
            place = f"before {self.tokens[-1][1]!r}" if self.tokens else "at the end"
            raise self.fault(f"a term is missing {place}", "Add a number or a name there.")
        kind, token = self.tokens.pop()
        if kind == "number":
            return float(token)
        if not self.take("("):
            return token
        arguments = [self.expression(0, depth)]
        while self.take(","):
            arguments.append(self.expression(0, depth))
        self.close()
        if token == "negate" and len(arguments) > 1:  # the tree's name for a minus sign
            raise self.fault("negate takes 1 argument", "Write a minus sign before each term.")
        return Call(token, tuple(arguments))
