"""Parameters that are pytrees, such as a network's weights.

The engine holds one as a flat vector. Only the Python functions that read it see the tree.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from epijax._arrays import Array, Tree, arrays_for
from epijax._errors import InputError
from epijax.model.expressions.evaluation import Operand
from epijax.model.expressions.formula import Formula
from epijax.model.expressions.syntax import ExpressionError


def is_tree(value: object) -> bool:
    """Say whether a value is more than a number, a list of numbers or a formula."""
    if _is_array(value):
        return np.size(value) > 1  # type: ignore[arg-type]
    leaves = jax.tree.leaves(value)
    if callable(value):  # a network holds its weights
        return any(map(_is_array, leaves))
    is_a_list = type(value) in (list, tuple) and all(np.ndim(leaf) == 0 for leaf in leaves)
    return not is_a_list and any(map(_is_weight, leaves)) and leaves[0] is not value


def _is_array(leaf: object) -> bool:
    return isinstance(leaf, jax.Array | np.ndarray)


def _is_weight(leaf: object) -> bool:
    """Whole numbers in an array stay as they are, since they may be indices."""
    if _is_array(leaf):
        return bool(jnp.issubdtype(leaf.dtype, jnp.floating))  # type: ignore[attr-defined]
    return isinstance(leaf, float | np.floating)


@dataclass(frozen=True)
class Structure:
    """What a tree is without its weights."""

    definition: jax.tree_util.PyTreeDef
    shapes: tuple[tuple[int, ...] | None, ...]  # of each leaf, or None if it is no weight
    others: tuple["_Kept", ...]  # those leaves, such as an activation function

    @property
    def size(self) -> int:
        return sum(math.prod(shape) for shape in self.shapes if shape is not None)

    def flattened(self, name: str, tree: Tree) -> Float[Array, " weight"]:
        leaves, arrays = jax.tree.leaves(tree), arrays_for(tree)
        # Gradients and optimisers leave out what is no weight.
        weights = [leaf for leaf in leaves if _is_weight(leaf)] if len(leaves) > 1 else leaves
        shapes, wanted = [np.shape(leaf) for leaf in weights], [shape for shape in self.shapes if shape is not None]
        if shapes not in (wanted, [(self.size,)]):
            raise InputError(
                f"{name} was declared with arrays of the shapes {wanted}, and is given {shapes}. "
                "Give a tree like the declared one, and use jax.vmap for many."
            )
        return arrays.concatenate([arrays.ravel(arrays.asarray(leaf, float)) for leaf in weights])

    def unflattened(self, weights: Float[Array, " weight"]) -> Tree:
        leaves, others, first = [], iter(self.others), 0
        for shape in self.shapes:
            if shape is None:
                leaves.append(next(others).leaf)
            else:
                leaves.append(weights[first : first + math.prod(shape)].reshape(shape))
                first += math.prod(shape)
        return jax.tree.unflatten(self.definition, leaves)


@dataclass(frozen=True, eq=False)
class _Kept:
    """A leaf that is no weight. It may not be hashable, and so is known by its identity."""

    leaf: object

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Kept) and other.leaf is self.leaf

    def __hash__(self) -> int:
        return id(self.leaf)


def structure_of(tree: Tree) -> Structure:
    leaves, definition = jax.tree.flatten(tree * 1.0 if _is_array(tree) else tree)
    shapes = tuple(np.shape(leaf) if _is_weight(leaf) else None for leaf in leaves)
    return Structure(definition, shapes, tuple(_Kept(leaf) for leaf in leaves if not _is_weight(leaf)))


@dataclass(frozen=True)
class _GivenTrees:
    """A user's function, which gets each tree whole and, without groups, each other argument as one number."""

    function: Callable[..., Operand]
    structures: tuple[Structure | None, ...]  # for each argument
    has_groups: bool

    def __call__(self, *arguments: Operand) -> Operand:
        def of_one_moment(*arguments: Operand) -> Operand:
            pairs = zip(self.structures, arguments, strict=True)
            found = self.function(*(form.unflattened(jnp.asarray(each)) if form else each for form, each in pairs))
            return found if self.has_groups else _one_number(found)

        if self.has_groups:
            return of_one_moment(*arguments)
        signature = ",".join(f"(weights{at})" if form else "()" for at, form in enumerate(self.structures)) + "->()"
        return jnp.vectorize(of_one_moment, signature=signature)(*arguments)


def _one_number(found: Operand) -> Operand:
    if np.size(found) != 1:
        raise InputError(f"A function of the model returns the shape {np.shape(found)}. Make it return one number.")
    return jnp.reshape(found, ())


def reading_trees(written: Formula, structures: Mapping[str, Structure], has_groups: bool) -> Formula:
    """Return the formula in a form that takes the flat vector of any tree that it reads."""
    if not (read := [name for name in written.names if name in structures]):
        return written
    if not callable(written.body):
        raise ExpressionError(
            f"{read[0]} holds several values, which a formula in text cannot read. Values by group need `along`, and "
            "values in time `changes` or `daily`. For a pytree, write the formula as a Python function.",
            read[0],
        )
    return replace(written, body=_GivenTrees(written.body, tuple(map(structures.get, written.names)), has_groups))
