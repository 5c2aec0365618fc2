"""A tree of arrays as one array, since each array that is handed to compiled code costs about as much as a solve."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from epijax._arrays import Array, Arrays, Tree


class Layout(NamedTuple):
    tree: jax.tree_util.PyTreeDef
    shapes: tuple[tuple[int, ...], ...]
    kinds: tuple[str, ...]  # a double holds any count or flag exactly


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Packed:
    numbers: Float[Array, "*row number"]
    layout: Layout = field(metadata={"static": True})

    def holding(self, numbers: Array) -> "Packed":
        return replace(self, numbers=numbers)

    def unpacked(self) -> Tree:
        leaves, first, rows = [], 0, self.numbers.shape[:-1]
        for shape, kind in zip(self.layout.shapes, self.layout.kinds, strict=True):
            leaves.append(
                self.numbers[..., first : (first := first + math.prod(shape))].reshape(rows + shape).astype(kind)
            )
        return self.layout.tree.unflatten(leaves)


def packed(tree: Tree, rows: tuple[int, ...] = (), arrays: Arrays = np) -> Packed:
    """Return the leaves side by side in one array. Every leaf's shape begins with `rows`."""
    given, structure = jax.tree.flatten(tree)
    leaves = [arrays.asarray(leaf) for leaf in given]
    shapes = tuple(leaf.shape[len(rows) :] for leaf in leaves)
    flat = [leaf.reshape(*rows, math.prod(shape)) for leaf, shape in zip(leaves, shapes, strict=True)]
    numbers = arrays.concatenate(flat, axis=-1, dtype=float)
    return Packed(numbers, Layout(structure, shapes, tuple(leaf.dtype.str for leaf in leaves)))
