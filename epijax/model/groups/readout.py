"""A series for all groups together, or for some: `I`, `I_old` or `I[young, old]`.

Counts are added up before anything else is done with them, so `I / N` for two groups is the share of both.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from epijax.model.delays.convolution import DELAYED
from epijax.model.equations import Equations, cached_for_equations
from epijax.model.expressions.syntax import Call, ExpressionError, Node, names_in, picked_from
from epijax.model.groups.dimensions import NO_GROUPS, is_matrix, joint, without
from epijax.model.groups.operations import DIVISOR, GATHER, LINEAR, OPERATIONS, OWN, Axes, operation

Labels = tuple[str, ...]


class SeriesBlock(NamedTuple):
    """A tree with one value for each of `names`, or one for them all."""

    names: tuple[str, ...]
    tree: Node


class NoSumError(ExpressionError):
    """A rate that differs between groups has no value for several together."""


class _GroupReader:
    def __init__(self, equations: Equations) -> None:
        self.equations, self.groups = equations, equations.groups or NO_GROUPS
        self._counts = {*equations.moving, *equations.transfers, self.groups.population} - {"t"}
        self._columns: dict[str, tuple[str, Labels]] = {}

    def axes(self, node: Node) -> Axes:
        if not isinstance(node, Call):
            return self.groups.axes_of(node) if isinstance(node, str) else ()
        return node.options[0] if node.name in OPERATIONS else joint(*map(self.axes, node.arguments))

    def has_counts(self, node: Node) -> bool:
        return bool(self.equations.reads(names_in(node)) & self._counts)

    def _body(self, node: Node) -> Node | None:
        """Return the tree that a name stands for, unless it is itself a count."""
        found = self.equations.definitions.get(node) if isinstance(node, str) and node not in self._counts else None
        return None if found is None or callable(found.body) else found.body

    def adds_up(self, node: Node) -> bool:
        """Say whether a node's sum over groups is its value for them together. A Python function's is taken to be."""
        if not isinstance(node, Call):
            return self.has_counts(node) if (body := self._body(node)) is None else self.adds_up(body)
        first, last = (node.arguments or (0.0,))[0], (node.arguments or (0.0,))[-1]
        if node.name in ("*", "/"):
            pairs = [(first, last), (last, first)][: 2 if node.name == "*" else 1]
            return any(self.adds_up(one) and not (self.axes(other) and self.has_counts(other)) for one, other in pairs)
        if node.name in ("+", "-"):
            return self.adds_up(first) and self.adds_up(last) and self.axes(first) == self.axes(last)
        if node.name == DELAYED:
            return self.adds_up(node.arguments[1])
        return node.name == OWN or (node.name in (*LINEAR, "negate") and self.adds_up(first))

    def pieces(self, node: Node) -> Iterator[Node]:
        """Yield the parts of a tree that are gathered, and of which the rest is then a function."""
        if not self.axes(node):
            return
        if (body := self._body(node)) is not None and self.has_counts(node):
            yield from self.pieces(body)
        elif isinstance(node, Call) and self._is_passed_through(node):
            yield from (piece for argument in node.arguments for piece in self.pieces(argument))
        else:
            yield node

    def _is_passed_through(self, node: Call) -> bool:
        if node.name in OPERATIONS and node.name != DIVISOR:
            return False
        return all(self.has_counts(part) for part in node.arguments if self.axes(part)) or not self.adds_up(node)

    def gathered(self, node: Node, name: str, sets: Sequence[dict[int, tuple[int, ...]]]) -> Node:
        if not (axes := self.axes(node)):
            return node
        if (body := self._body(node)) is not None and self.has_counts(node):
            return self.gathered(body, name, sets)
        if isinstance(node, Call) and self._is_passed_through(node):
            return Call(node.name, tuple(self.gathered(part, name, sets) for part in node.arguments), node.options)
        asked = tuple(axis for axis in axes if any(axis in chosen for chosen in sets))
        members = np.zeros((len(sets), *map(self.groups.size, asked)), bool)
        for row, chosen in zip(members[:, None], sets, strict=True):
            row[np.ix_((0,), *(chosen.get(axis, range(self.groups.size(axis))) for axis in asked))] = True
        if not self.adds_up(node) and (asked != axes or members.sum() > len(sets)):
            raise NoSumError(
                f"{name} differs by {self.groups.said(axes)} and is no count, so it has no value for several groups "
                "together. Write it as a count, or as one count over another.",
                name,
            )
        return operation(GATHER, (), (node,), without(axes, asked), members.tobytes(), len(sets))

    def shown_axes(self, name: str) -> Axes:
        """Return the axes that all the parts of `name` have: `I / N` is not by vaccine state if N is not."""
        pieces = [set(self.axes(piece)) for piece in self.pieces(name)]
        return joint(set.intersection(*pieces)) if pieces else ()

    def shown(self, name: str) -> list[str]:
        if is_matrix(self.groups.axes_of(name)):
            return []
        rates = joint(*(self.axes(piece) for piece in self.pieces(name) if not self.adds_up(piece)))
        along = [axis for axis in self.shown_axes(name) if rates in ((), (axis,))]
        columns = [column for axis in along for column in self.groups.columns(name, axis)]
        return columns if rates else [*columns, name]

    def meaning(self, wanted: str) -> tuple[str, Labels]:
        """Return the model's own name for a wanted series, and the labels of its groups."""
        if not self._columns:
            self._columns = {
                column: (name, (self.groups.label(axis, index),))
                for name, axes in self.groups.axes
                for axis in axes
                for index, column in enumerate(self.groups.columns(name, axis))
            }
        is_own = wanted in self.equations.definitions or wanted in self.equations.moving
        return (wanted, ()) if is_own else self._columns.get(wanted) or picked_from(wanted)


@cached_for_equations
def _reader_of(equations: Equations) -> _GroupReader:
    return _GroupReader(equations)


def shown_names(equations: Equations, names: Iterable[str]) -> tuple[str, ...]:
    """Name each series for every group of each of its dimensions, and for them all, as far as it has such values."""
    if not equations.groups:
        return tuple(names)
    return tuple(dict.fromkeys(column for name in names for column in _reader_of(equations).shown(name)))


def shown_axes(equations: Equations, name: str) -> Axes:
    return _reader_of(equations).shown_axes(name) if equations.groups else ()


def meaning_of(equations: Equations, wanted: str) -> tuple[str, Labels]:
    return _reader_of(equations).meaning(wanted) if equations.groups else (wanted, ())


@cached_for_equations
def blocks_for(equations: Equations, wanted: tuple[str, ...]) -> tuple[SeriesBlock, ...]:
    """Return one block for all that is wanted of a name along the same dimensions.

    Compiling then does not grow with the number of groups.
    """
    reader, asked = _reader_of(equations), dict[tuple[str, Axes], dict[str, dict[int, tuple[int, ...]]]]()
    for each in wanted:
        name, labels = reader.meaning(each)
        chosen = reader.groups.chosen(labels, name, reader.groups.axes_of(name))
        asked.setdefault((name, joint(chosen)), {})[each] = chosen
    return tuple(
        SeriesBlock(tuple(sets), reader.gathered(name, name, list(sets.values()))) for (name, _), sets in asked.items()
    )
