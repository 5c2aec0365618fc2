"""Which dimensions each formula has, and its `sum`, `contact`, `above` and brackets as operations along them."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epijax.model.delays.convolution import DELAYED
from epijax.model.expressions.evaluation import shift_of
from epijax.model.expressions.formula import TOTAL, Formula
from epijax.model.expressions.syntax import PICK, Call, ExpressionError, Node, unparse
from epijax.model.groups.dimensions import Groups, is_matrix, joint, without
from epijax.model.groups.operations import ABOVE, DIVISOR, MIX, OPERATIONS, SPREAD, SUM, TAKE, Axes, constant, operation
from epijax.model.groups.strata import CONTACTS
from epijax.model.parameters.trees import Structure, reading_trees


class TreeWithAxes(NamedTuple):
    """A tree that can be evaluated, and the axes of its value."""

    tree: Node
    axes: Axes


def summed(term: TreeWithAxes, over: Axes) -> TreeWithAxes:
    over, left = tuple(axis for axis in term.axes if axis in over), without(term.axes, over)
    return TreeWithAxes(operation(SUM, left, (term.tree,), over), left) if over else term


def spread(term: TreeWithAxes, axes: Axes, groups: Groups) -> TreeWithAxes:
    return term if term.axes == axes else TreeWithAxes(operation(SPREAD, axes, (term.tree,), groups.shape(axes)), axes)


def times(term: TreeWithAxes, values: np.ndarray, axes: Axes) -> TreeWithAxes:
    return TreeWithAxes(Call("*", (term.tree, constant(values, axes))), joint(term.axes, axes))


def in_group(term: TreeWithAxes, axis: int, index: int, groups: Groups) -> TreeWithAxes:
    """Put all of a term in one group of a dimension that it lacks."""
    return times(term, np.eye(groups.size(axis))[index].reshape(groups.shape((axis,))), (axis,))


def taken(term: TreeWithAxes, chosen: Mapping[int, tuple[int, ...]]) -> TreeWithAxes:
    for axis in (axis for axis in chosen if axis in term.axes):
        left = without(term.axes, (axis,))
        term = TreeWithAxes(operation(TAKE, left, (term.tree,), axis, chosen[axis]), left)
    return term


class AxesResolver:
    """The axes of a model's formulas, resolved as each is first read. `known` has those of whatever else has any."""

    def __init__(
        self,
        groups: Groups,
        known: Mapping[str, Axes],
        trees: Mapping[str, Node],
        functions: Mapping[str, Formula],
        pytrees: Mapping[str, Structure],
    ) -> None:
        self.groups, self.axes, self._trees, self._functions = groups, dict(known), trees, functions
        self._pytrees = pytrees
        self.resolved: dict[str, Node] = {}
        self.forms: dict[str, Callable[[Call], TreeWithAxes]] = {
            PICK: self._picked,
            "sum": self._sum,
            "contact": self._contact,
            "above": self._above,
            "total": self._total,
        }

    def axes_of(self, name: str) -> Axes:
        if name not in self.axes and (name in self._trees or name in self._functions):
            self.axes[name] = ()  # a circle ends here, and is told of when the model is checked
            if name in self._functions:
                self.axes[name] = self._of_function(name)
            else:
                self.resolved[name], self.axes[name] = self.resolve(self._trees[name])
        return self.axes.get(name, ())

    def resolve(self, node: Node) -> TreeWithAxes:
        if not isinstance(node, Call):
            axes = self.axes_of(node) if isinstance(node, str) else ()
            # A function's result may have axes of length 1 alone.
            return TreeWithAxes(
                operation(SUM, (), (node,), None) if node in self._functions and not axes else node, axes
            )
        if node.name in self.forms and not (node.name == "above" and len(node.arguments) == 1):
            return self.forms[node.name](node)
        parts = [self.resolve(argument) for argument in node.arguments]
        trees = tuple(part.tree for part in parts)
        if node.name == SPREAD:
            return spread(self.plain(parts[0], node), node.options[0], self.groups)
        if node.name in OPERATIONS:
            return TreeWithAxes(Call(node.name, trees, node.options), node.options[0])
        if shift_of(node):
            self._check_within(node, parts[0].axes, self.axes_of(node.name), "lag")
            return TreeWithAxes(Call(node.name, trees), self.axes_of(node.name))
        if node.name == DELAYED:
            self._check_within(node, joint(*(part.axes for part in parts)), parts[0].axes, "delay")
        if node.name == "/" and parts[1].axes:
            trees = (trees[0], operation(DIVISOR, parts[1].axes, trees[1:]))
        if len(kinds := {part.axes for part in parts} - {()}) > 1:
            for part in parts:
                self.plain(part, node)
        return TreeWithAxes(Call(node.name, trees), kinds.pop() if len(kinds) == 1 else joint(*kinds))

    def plain(self, term: TreeWithAxes, within: Node) -> TreeWithAxes:
        if is_matrix(term.axes):
            raise ExpressionError(
                f"{_shown(within)} has a matrix along {self.groups.said(term.axes)} where it needs a value for each "
                "group. Apply a matrix with contact(MATRIX, I / N), or in a flow such as S -> S[via MATRIX]: S.",
                _shown(within),
            )
        return term

    def _check_within(self, node: Call, axes: Axes, own: Axes, noun: str) -> None:
        if extra := without(axes, own):
            raise ExpressionError(
                f"The {noun} in {_shown(node)} differs by {self.groups.said(extra)}, and what it acts on does not. "
                "Give both the same dimensions.",
                node.name,
            )

    def _total(self, node: Call) -> TreeWithAxes:
        return TreeWithAxes(node, self.axes_of(TOTAL + str(node.arguments[0])))

    def _picked(self, node: Call) -> TreeWithAxes:
        term = self.plain(self.resolve(node.arguments[0]), node)
        return taken(term, self.groups.chosen(node.options, _shown(node.arguments[0]), term.axes))

    def _along(self, node: Call, term: TreeWithAxes) -> Axes:
        """Return the axes of the dimensions that follow a function's first argument."""
        axes = joint(self.groups.axis(name if isinstance(name, str) else unparse(name)) for name in node.arguments[1:])
        if lacking := without(axes, term.axes):
            raise ExpressionError(
                f"{_shown(node)} is along {self.groups.said(lacking)}, which {_shown(node.arguments[0])} does not "
                "have. Leave that dimension out.",
                node.name,
            )
        return axes

    def _sum(self, node: Call) -> TreeWithAxes:
        term = self.plain(self.resolve(node.arguments[0]), node)
        return summed(term, self._along(node, term) or term.axes)

    def _above(self, node: Call) -> TreeWithAxes:
        term = self.plain(self.resolve(node.arguments[0]), node)
        if len(axes := self._along(node, term)) != 1:
            raise ExpressionError(f"above() takes a term and one dimension. Correct {_shown(node)}.", "above")
        return TreeWithAxes(operation(ABOVE, term.axes, (term.tree,), axes[0]), term.axes)

    def _contact(self, node: Call) -> TreeWithAxes:
        *given, last = node.arguments
        matrix, term = self.resolve(given[0] if given else CONTACTS), self.plain(self.resolve(last), node)
        if len(given) > 1 or not is_matrix(matrix.axes):
            raise ExpressionError(
                f"{_shown(node)} needs a matrix, as in contact({CONTACTS}, I / N). Declare one as a parameter with "
                f"along = {[self.groups.names[0]] * 2}.".replace("'", '"'),
                "contact",
            )
        if (axis := matrix.axes[0]) not in term.axes:
            raise ExpressionError(
                f"{_shown(node)} mixes along {self.groups.names[axis]}, which {_shown(last)} does not have.", "contact"
            )
        return TreeWithAxes(operation(MIX, term.axes, (matrix.tree, term.tree), axis), term.axes)

    def _of_function(self, name: str) -> Axes:
        function, groups = reading_trees(self._functions[name], self._pytrees, has_groups=True), self.groups
        sizes = {
            each: (self._pytrees[each].size,) if each in self._pytrees else groups.shape(self.axes_of(each))
            for each in function.names
        }
        shapes = {each: jax.ShapeDtypeStruct(size, jnp.float32) for each, size in sizes.items()}
        given = ", ".join(f"{each} {size}" for each, size in sizes.items())
        try:
            shape = jax.eval_shape(lambda values: jnp.asarray(function(values)), shapes).shape
        except (TypeError, ValueError, IndexError) as error:
            raise ExpressionError(f"{name} fails on arrays of the shapes {given}: {error}", name) from error
        axes = tuple(axis for axis, length in enumerate(shape) if length > 1)
        if not axes or (axes[-1] < len(groups.dimensions) and groups.shape(axes) == shape):
            return axes
        if matrices := [(at, at) for at in range(len(groups.dimensions)) if groups.shape((at, at)) == shape]:
            return matrices[0]
        raise ExpressionError(
            f"{name} gives the shape {shape}, from {given}. Give a number, or an axis for each of "
            f"{', '.join(groups.names)} in turn, of length 1 where it has none: sum with keepdims=True.",
            name,
        )


def _shown(node: Node) -> str:
    """Return a node's text as it was written, as far as the model's own rewriting lets that be told."""
    while isinstance(node, Call) and node.name in OPERATIONS and node.arguments:
        node = node.arguments[0]
    text = unparse(node)
    return text if "#" not in text else f"{getattr(node, 'name', '')}(...)"
