"""Names for arrays, to go with jaxtyping's axes as in `Float[Array, "row day"]`."""

from types import ModuleType
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

# Much of the engine runs on the host with NumPy and in compiled code with JAX, and takes either module as `arrays`.
Array: TypeAlias = jax.Array | np.ndarray
Arrays: TypeAlias = ModuleType
Numeric: TypeAlias = Array | float
Whole: TypeAlias = Array | np.integer | int  # a count, which compiled code may get as an argument
Tree: TypeAlias = Any  # any nesting of arrays that JAX can flatten


def is_traced(*trees: Tree) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def arrays_for(*trees: Tree) -> Arrays:
    """Return `jax.numpy` if any of these is traced, and else NumPy, which compiles nothing and can check values."""
    return jnp if is_traced(*trees) else np
