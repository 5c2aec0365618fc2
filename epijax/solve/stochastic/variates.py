"""Random numbers for many runs at once, each a function of its run's key and of its own place in the run.

Counts are drawn by inversion, so one uniform number makes each, and a higher rate never gives a lower count. That is
what lets scenarios share their chance. JAX's own samplers reject and draw again, which does not.
"""

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import UInt64

from epijax._arrays import Numeric, Whole

Key: TypeAlias = UInt64[jax.Array, "..."]
_EXACT_UP_TO = 16  # a mean count. Beyond it, the distribution function is off by under 2e-4
_MOST_TRIED = 80  # counts, in case rounding leaves their probabilities just short of 1
_MOST_APART = 2  # flows. Drawn apart they are quicker, but each is then compiled
# Those of SplitMix64 (Steele, Lea and Flood, 2014).
_STRIDE, _FIRST, _SECOND = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))
_BITS_OF_ONE = np.uint64(0x3FF0000000000000)


def key_of(seed: Numeric) -> Key:
    return folded(jnp.uint64(0), seed)


def folded(key: Key, place: Whole | Numeric) -> Key:
    """Derive a new key from `key` and a number, as `jax.random.fold_in` does."""
    bits = key + (jnp.asarray(place).astype(jnp.uint64) + 1) * _STRIDE
    bits = (bits ^ (bits >> 30)) * _FIRST
    bits = (bits ^ (bits >> 27)) * _SECOND
    return bits ^ (bits >> 31)


def uniform(key: Key, shape: Sequence[int] = ()) -> jax.Array:
    """Draw uniform numbers, which are never 0 or 1."""
    bits = folded(key, np.arange(math.prod(shape)).reshape(shape)) if shape else key
    return lax.bitcast_convert_type((bits >> 12) | _BITS_OF_ONE, jnp.float64) - (1 - 2.0**-53)


def normal(chance: jax.Array) -> jax.Array:
    """Return the standard normal quantile, to within 5.4 sds. In single precision it takes a fraction of the time."""
    centred = jnp.clip(2 * chance - 1, 6e-8 - 1, 1 - 6e-8).astype(jnp.float32)
    return math.sqrt(2) * lax.erf_inv(centred).astype(chance.dtype)


def _for_all_runs(function: Callable[..., jax.Array]) -> Callable[..., list[jax.Array]]:
    """Apply an elementwise function to lists of arrays. Under `vmap` too it sees one flat array for each argument.

    So it can stop a loop, or skip a branch, for all runs together, and is compiled once for any number of flows.
    """

    @custom_vmap
    def flat(*lists: list[jax.Array]) -> list[jax.Array]:
        found = function(*(jnp.concatenate([part.ravel() for part in each]) for each in lists))
        pieces = jnp.split(found, np.cumsum([part.size for part in lists[0]])[:-1])
        return [piece.reshape(part.shape) for piece, part in zip(pieces, lists[0], strict=True)]

    @flat.def_vmap
    def _(runs: int, are_mapped: list[list[bool]], *lists: list[jax.Array]) -> tuple[list[jax.Array], list[bool]]:
        def mapped(part: jax.Array, is_mapped: bool) -> jax.Array:
            return part if is_mapped else jnp.broadcast_to(part, (runs, *part.shape))

        return flat(*jax.tree.map(mapped, list(lists), list(are_mapped))), [True] * len(lists[0])

    def on_lists(*lists: Sequence[Numeric]) -> list[jax.Array]:
        alike = [jnp.broadcast_arrays(*parts) for parts in zip(*lists, strict=True)]
        if len(alike) <= _MOST_APART:
            return [flat(*([part] for part in parts))[0] for parts in alike]
        return flat(*map(list, zip(*alike, strict=True)))

    return on_lists


@custom_vmap
def in_any_run(holds: jax.Array) -> jax.Array:
    return holds.any()


@in_any_run.def_vmap
def _(runs: int, are_mapped: list[bool], holds: jax.Array) -> tuple[jax.Array, bool]:
    return in_any_run(holds), False


@_for_all_runs
def binomial(chance: jax.Array, people: jax.Array, hazard: jax.Array) -> jax.Array:
    """Return how many of `people` leave, if each stays with probability exp(-hazard)."""
    stays = jnp.exp(-hazard)
    leaves = jnp.where(hazard < 1e-5, hazard * (1 - hazard / 2), 1 - stays)
    most_leave = (stays < 0.5) & (people > 0)  # then those who stay are counted
    log_other = lax.cond(most_leave.any(), lambda: jnp.where(most_leave, jnp.log(leaves), -hazard), lambda: -hazard)
    share, chance = jnp.where(most_leave, stays, leaves), jnp.where(most_leave, 1 - chance, chance)
    log_none = jnp.where(people > 0, people * log_other, 0)
    count = jnp.minimum(_quantile(chance, people * share, share, log_none), people)
    return jnp.where(most_leave, people - count, count)


@_for_all_runs
def poisson(chance: jax.Array, mean: jax.Array) -> jax.Array:
    return _quantile(chance, mean, jnp.zeros_like(mean), -mean)


def _quantile(chance: jax.Array, mean: jax.Array, share: jax.Array, log_none: jax.Array) -> jax.Array:
    """Return the quantile of a binomial count with this mean and `share` of successes, or of a Poisson if that is 0."""
    is_large, scale = mean > _EXACT_UP_TO, 1 / (1 - share)

    def one_more(carry: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        tried, count, left, mass = carry
        following = mass * jnp.maximum(mean - tried * share, 0) * (scale * (1 / (tried + 1)))
        return tried + 1, count + (left > 0), left - following, following

    none = jnp.where(is_large, 1, jnp.exp(log_none))
    first: tuple[jax.Array, ...] = (jnp.zeros((), mean.dtype), jnp.zeros_like(mean), chance - none, none)
    count = lax.while_loop(lambda carry: (carry[2] > 0).any() & (carry[0] < _MOST_TRIED), one_more, first)[1]
    return lax.cond(is_large.any(), lambda: jnp.where(is_large, _expanded(chance, mean, share), count), lambda: count)


def _expanded(chance: jax.Array, mean: jax.Array, share: jax.Array) -> jax.Array:
    """Return the Cornish-Fisher expansion of the quantile, to the order of 1 / sd (Giles and Beentjes, 2024)."""
    w, sd, both = normal(chance), jnp.sqrt(mean * (1 - share)), share * (1 - share)
    skew = (2 + 2 * share + (1 - 2 * share) * w * w) / 6
    tails = w * (14 * both - 2 - (1 + 2 * both) * w * w) / (72 * sd)
    return jnp.maximum(0, jnp.floor(mean + sd * w + skew + tails))


def gamma(key: Key, shape: Numeric) -> jax.Array:
    """Draw one gamma number with a scale of 1, by Marsaglia and Tsang's method (2000) at `shape` + 1."""
    centre = shape + 2 / 3

    def tried(carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        attempt, found = carry
        w, chance = normal(uniform(folded(key, 2 * attempt))), uniform(folded(key, 2 * attempt + 1))
        root = jnp.maximum(1e-9, 1 + w / jnp.sqrt(9 * centre))
        is_taken = jnp.log(chance) < w * w / 2 + centre * (1 - root**3 + 3 * jnp.log(root))
        return attempt + 1, jnp.where(is_taken & (found < 0), centre * root**3, found)

    first = (jnp.int32(0), -jnp.ones_like(centre * uniform(key)))
    found = lax.while_loop(lambda carry: in_any_run((carry[1] < 0) & (centre > 0)), tried, first)[1]
    return found * uniform(key) ** (1 / shape)
