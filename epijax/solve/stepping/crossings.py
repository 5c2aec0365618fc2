"""The time within a step at which something passes through 0, with its derivative."""

from collections.abc import Callable, Sequence
from itertools import accumulate

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Bool, Float

from epijax._arrays import Numeric, Tree
from epijax.solve.stepping.system import State

_NEWTON_STEPS = 3
_NEARLY_EQUAL = 64  # rounding errors
# Of the time: what passes through 0 at each switch, and the side that it is then on.
Gaps = Callable[[jax.Array], tuple[Float[jax.Array, " switch"], Bool[jax.Array, " switch"]]]


def rounding_at(time: Numeric) -> jax.Array:
    """Return the days within which two times count as one."""
    time = lax.stop_gradient(jnp.asarray(time, float))
    return jnp.minimum(_NEARLY_EQUAL * jnp.finfo(time.dtype).eps * (1 + jnp.abs(time)), 1e-3)


def with_value(tangent_of: jax.Array, value: jax.Array) -> jax.Array:
    """Return `value`, with the derivative of the number that it corrects."""
    return lax.stop_gradient(value) + (tangent_of - lax.stop_gradient(tangent_of))


def without_rounding(rest: Numeric, whole: Numeric) -> jax.Array:
    """Return what is left of a `whole` that was taken away, with 0 for a rounding error."""
    return jnp.where(jnp.abs(rest) < _NEARLY_EQUAL * jnp.finfo(jnp.result_type(rest)).eps * jnp.abs(whole), 0.0, rest)


def first_flip(
    gaps: Gaps, sides: Bool[jax.Array, " switch"], start: jax.Array, now: jax.Array, end: jax.Array
) -> tuple[jax.Array, Bool[jax.Array, " switch"]]:
    """Return the time of the first switch that has left these `sides` by a step's `end`, and which it is.

    One that is on its new side all through the step was flipped by another, and so flips `now`.
    """
    never = jnp.full_like(end, jnp.inf)
    if not sides.size:
        return never, sides
    last, sides_at_end = gaps(end)
    flips = sides_at_end != sides

    def located() -> tuple[jax.Array, jax.Array]:
        # The sides tell, and not the gaps' signs: at a tie, rounding can leave a gap just short of 0.
        first, sides_at_start = gaps(start)
        crosses = flips & (sides_at_start != sides_at_end) & (first != last) & jnp.isfinite(first - last)
        times = jnp.where(crosses, start + _ratio(first, first - last, crosses) * (end - start), now)
        for _ in range(_NEWTON_STEPS):
            time = earliest(jnp.where(flips, times, jnp.inf))[0]
            gap, slope, _sides = jax.jvp(gaps, (time,), (jnp.ones_like(time),), has_aux=True)
            is_steep = crosses & (slope * (last - first) > 0) & jnp.isfinite(slope)
            better = time - _ratio(gap, slope, is_steep)
            times = jnp.where(is_steep, with_value(better, jnp.clip(better, start, end)), times)
        return earliest(jnp.where(flips, times, jnp.inf))

    return lax.cond(flips.any(), located, lambda: (never, flips))


def _ratio(above: jax.Array, below: jax.Array, is_wanted: jax.Array) -> jax.Array:
    """Divide where it is wanted. Elsewhere the result is 0, and cannot spoil a derivative."""
    return jnp.where(is_wanted, above, 0.0) / jnp.where(is_wanted, below, 1.0)


def earliest(times: Tree) -> tuple[jax.Array, Tree]:
    """Return the least of a pytree of times, and the pytree with True in its place alone."""
    leaves, structure = jax.tree.flatten(times)
    flat = jnp.concatenate([leaf.ravel() for leaf in leaves])
    is_first = jnp.arange(flat.size) == jnp.argmin(flat)
    parts = jnp.split(is_first, list(accumulate(leaf.size for leaf in leaves))[:-1])
    places = [part.reshape(leaf.shape) for part, leaf in zip(parts, leaves, strict=True)]
    return jnp.where(is_first, flat, 0.0).sum(), jax.tree.unflatten(structure, places)


def share_to_zero(
    before: State, slopes: State, after: State, span: jax.Array, is_over: Sequence[jax.Array]
) -> jax.Array:
    """Return the share of a piece after which the first overdrawn state is 0, on a parabola through its two ends."""
    shares = []
    for first, slope, last, over in zip(before, slopes, after, is_over, strict=True):
        rise = slope * span
        root = jnp.sqrt(jnp.where(over, rise * rise - 4 * first * (last - first - rise), 1.0))
        # Each form of the root loses its digits where the other keeps them.
        falling, rising = over & (rise <= 0), over & (rise > 0)
        share = _ratio(2 * first, root - rise, falling) + _ratio(root + rise, 2 * (first + rise - last), rising)
        shares.append(jnp.where(over, share, 1.0))
    return earliest(shares)[0]
