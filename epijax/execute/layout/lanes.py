"""What it takes for XLA to fill a CPU's vector registers."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata
from jaxtyping import Float

from epijax._arrays import Array, Tree
from epijax.execute.layout.batching import on_cpu

LANES = 8  # doubles in the widest register


def kept_apart(values: Tree) -> Tree:
    """Worked out once. On a CPU, XLA would else repeat all that leads to them in each formula that reads them."""
    return jax.lax.optimization_barrier(values) if on_cpu() else values


def as_subroutine(function: Callable[..., Tree]) -> Callable[..., Tree]:
    """Traced once for all its calls, whose results are kept apart."""
    traced = jax.jit(function)

    def call(*given: Tree) -> Tree:
        results = traced(*given)
        if on_cpu() and jax.__version_info__ < (0, 12):  # these drop a barrier before it has acted
            return set_xla_metadata(results, inlineable="false") if any(map(jnp.ndim, results)) else results
        return kept_apart(results)

    return call


def linearised(
    function: Callable[[Array], jax.Array], point: Float[Array, " axis"]
) -> tuple[Float[jax.Array, "..."], Float[jax.Array, "axis ..."]]:
    """The value, and its slope along each axis. Spare lanes fill the last register, as a part of one is slower."""
    axes = len(point)
    register = LANES // 2 if axes <= LANES // 2 else LANES
    tangents = np.eye(-(-axes // register) * register if on_cpu() else axes, axes, dtype=point.dtype)
    value, slopes = jax.vmap(lambda axis: jax.jvp(function, (point,), (axis,)), out_axes=(None, 0))(tangents)
    return value, slopes[:axes]


def values_and_gradients(
    function: Callable[[Array], jax.Array], rows: Float[Array, "row axis"]
) -> tuple[Float[jax.Array, " row"], Float[jax.Array, "row axis"]]:
    """The rows are mapped before they are differentiated, so that the way back runs in the same lanes."""
    values, pull_back = jax.vjp(jax.vmap(function), rows)
    return values, pull_back(jnp.ones_like(values))[0]


def in_lanes(function: Callable[[Tree], Tree], rows: Tree, lanes: int = LANES) -> Tree:
    """A function of several rows. A CPU takes so many `lanes` at a time, with the last row repeated to fill them."""
    if not on_cpu():
        return function(rows)
    count = len(jax.tree.leaves(rows)[0])

    def folded(part: Array) -> jax.Array:
        filled = jnp.concatenate([part, part[-1:].repeat(-count % lanes, axis=0)]) if count % lanes else part
        return jnp.reshape(filled, (-1, lanes, *part.shape[1:]))

    found = jax.lax.map(function, jax.tree.map(folded, rows))
    return jax.tree.map(lambda part: part.reshape(-1, *part.shape[2:])[:count], found)
