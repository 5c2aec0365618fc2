"""What a loop starts from, in the form that JAX traces most quickly."""

import jax
import jax.numpy as jnp

from epijax._arrays import Tree


def varying_with(carry: Tree, others: Tree) -> Tree:
    """Return a loop's first carry unchanged, but so that `vmap` and `jvp` take it to depend on all the `others`.

    Otherwise JAX finds the dependent parts of the carry a few at a time, and traces the loop and those within it
    again for each. XLA drops the false dependence.
    """
    links = [jnp.ravel(leaf)[0] for leaf in jax.tree.leaves(others) if jnp.size(leaf)]
    nothing = jnp.where(False, sum(links), 0)
    return jax.tree.map(lambda leaf: leaf + nothing.astype(leaf.dtype), carry)
