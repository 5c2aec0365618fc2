"""What it takes for XLA to fill a CPU's vector registers."""

from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import Float

from epijax._arrays import Array, Tree
from epijax.execute.batching import on_cpu

_REGISTER = 8  # doubles, at the most


def kept_apart(values: Tree) -> Tree:
    """Worked out once. On a CPU, XLA would else repeat all that leads to them in each formula that reads them."""
    return jax.lax.optimization_barrier(values) if on_cpu() else values


def linearised(
    function: Callable[[Array], jax.Array], point: Float[Array, " axis"]
) -> tuple[Float[jax.Array, "..."], Float[jax.Array, "axis ..."]]:
    """The value, and its slope along each axis. Spare lanes fill the last register, as a part of one is slower."""
    axes = len(point)
    register = _REGISTER // 2 if axes <= _REGISTER // 2 else _REGISTER
    tangents = np.eye(-(-axes // register) * register if on_cpu() else axes, axes, dtype=point.dtype)
    value, slopes = jax.vmap(lambda axis: jax.jvp(function, (point,), (axis,)), out_axes=(None, 0))(tangents)
    return value, slopes[:axes]
