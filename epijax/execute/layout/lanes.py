"""What it takes for XLA to fill a CPU's vector registers."""

import re
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from epijax._arrays import Array, Tree
from epijax.execute.compiling.jax_internals import calls_as_kernels, not_inlined
from epijax.execute.compiling.xla_options import flags_in_force
from epijax.execute.layout.batching import on_cpu

LANES = 8  # doubles in the widest register
_LARGE_MATRIX = 25  # rows
# What fits in one kernel, with its derivatives and under `vmap`. Indexing by an array or a traced number does not,
# since it can become a scatter, which then fails to compile.
_KERNEL_PRIMITIVES = re.compile(
    "abs|add|add_any|and|broadcast_in_dim|concatenate|convert_element_type|cos|div|eq|exp|expm1|floor|ge|gt"
    "|integer_pow|iota|jit|le|log|log1p|logistic|lt|max|min|mul|ne|neg|not|optimization_barrier|or|pow|reshape|scan"
    "|select_n|sin|slice|sqrt|square|squeeze|stop_gradient|sub|tanh"
)


def kept_apart(values: Tree) -> Tree:
    """Return `values`, worked out once. On a CPU, XLA would else repeat that work in each formula that reads them."""
    return jax.lax.optimization_barrier(values) if on_cpu() else values


def product(left: Float[jax.Array, "row inner"], right: Float[jax.Array, "inner column"]) -> jax.Array:
    """Multiply two matrices inside a loop. On a CPU, XLA's own product of large ones leaves the registers empty."""
    if not on_cpu() or len(right) < _LARGE_MATRIX:
        return left @ right
    left, right = (jnp.pad(each, ((0, -len(right) % LANES), (0, 0))) for each in (left.T, right))

    def add(total: jax.Array, rows: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, None]:
        return total + sum(rows[0][at, :, None] * rows[1][at] for at in range(LANES)), None

    blocks = (left.reshape(-1, LANES, left.shape[1]), right.reshape(-1, LANES, right.shape[1]))
    return jax.lax.scan(add, jnp.zeros((left.shape[1], right.shape[1]), left.dtype), blocks)[0]


def as_subroutine(function: Callable[..., Tree]) -> Callable[..., Tree]:
    """Return `function`, traced once for all its calls and with its results kept apart."""
    traced = jax.jit(function)

    def call(*given: Tree) -> Tree:
        results = traced(*given)
        if on_cpu() and jax.__version_info__ < (0, 12):  # these drop a barrier before it has acted
            marked = not_inlined(results) if any(map(jnp.ndim, results)) else results
            if marked is not None:
                return marked
        return kept_apart(results)

    return call


def as_one_kernel(function: Callable[..., Tree]) -> Callable[..., Tree]:
    """Return `function` so that, where it can be, it is one CPU kernel even in a program without our XLA options.

    It is traced at each call, so use it inside a `compiled` function. From jax 0.12, or after `prepare`, XLA's own
    choice of kernels is as good.
    """
    if not on_cpu() or jax.__version_info__ >= (0, 12) or "xla_cpu_small_while_loop" in flags_in_force():
        return function
    from jax.extend.core import Jaxpr, jaxpr_as_fun, subjaxprs  # a later JAX may move them

    def fits(jaxpr: Jaxpr) -> bool:
        is_plain = all(_KERNEL_PRIMITIVES.fullmatch(equation.primitive.name) for equation in jaxpr.eqns)
        return is_plain and all(map(fits, subjaxprs(jaxpr)))

    def call(*given: Tree) -> Tree:
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(*given)
        run = jaxpr_as_fun(traced)
        if fits(traced.jaxpr):
            with calls_as_kernels():
                results = jax.jit(run)(*jax.tree.leaves(given))
        else:
            results = run(*jax.tree.leaves(given))
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return call


def tangent_count(axes: int, has_lanes: bool) -> int:
    """Return the tangents that so many axes take. Spare lanes fill the last register, as part of one is slower."""
    register = LANES // 2 if axes <= LANES // 2 else LANES
    return -(-axes // register) * register if has_lanes and on_cpu() else axes


def linearised(
    function: Callable[[Array], jax.Array], point: Float[Array, " axis"], *, has_lanes: bool
) -> tuple[Float[jax.Array, "..."], Float[jax.Array, "axis ..."]]:
    """Return the value and its slope along each axis. A function `has_lanes` if its solve gives one to each axis."""
    axes = len(point)
    tangents = np.eye(tangent_count(axes, has_lanes), axes, dtype=point.dtype)
    value, slopes = jax.vmap(lambda axis: jax.jvp(function, (point,), (axis,)), out_axes=(None, 0))(tangents)
    return value, slopes[:axes]


def values_and_gradients(
    function: Callable[[Array], jax.Array], rows: Float[Array, "row axis"]
) -> tuple[Float[jax.Array, " row"], Float[jax.Array, "row axis"]]:
    """Return each row's value and gradient. Mapping comes first, so that the backward pass runs in the same lanes."""
    values, pull_back = jax.vjp(jax.vmap(function), rows)
    return values, pull_back(jnp.ones_like(values))[0]


def in_lanes(function: Callable[[Tree], Tree], rows: Tree, lanes: int = LANES) -> Tree:
    """Apply a function of several rows. A CPU takes `lanes` rows at a time, with the last repeated to fill them."""
    if not on_cpu():
        return function(rows)
    count = len(jax.tree.leaves(rows)[0])

    def folded(part: Array) -> jax.Array:
        filled = jnp.concatenate([part, part[-1:].repeat(-count % lanes, axis=0)]) if count % lanes else part
        return jnp.reshape(filled, (-1, lanes, *part.shape[1:]))

    found = jax.lax.map(function, jax.tree.map(folded, rows))
    return jax.tree.map(lambda part: part.reshape(-1, *part.shape[2:])[:count], found)
