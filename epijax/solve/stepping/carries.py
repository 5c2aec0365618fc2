"""What a loop starts from, in the form that JAX traces most quickly."""

import jax
import jax.numpy as jnp

from epijax._arrays import Tree


def varying_with(carry: Tree, others: Tree) -> Tree:
    """Return the same numbers, but mapped and differentiated wherever any of `others` is.

    JAX traces a loop again each time it finds one more part of the carry that is, and each loop around it does too.
    XLA drops the link.
    """
    links = [jnp.ravel(leaf)[0] for leaf in jax.tree.leaves(others) if jnp.size(leaf)]
    nothing = jnp.where(False, sum(links), 0)
    return jax.tree.map(lambda leaf: leaf + nothing.astype(leaf.dtype), carry)
