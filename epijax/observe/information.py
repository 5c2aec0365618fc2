"""Fisher's information of a likelihood's counts, which shapes a search's steps and a region's Gaussian."""

from collections.abc import Callable, Iterator, Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Float

from epijax._arrays import Array, Numeric
from epijax.observe.correlated import Conditioning
from epijax.observe.counts import Counts, Inputs
from epijax.observe.own_noise import OwnNoise


def of_a_family(
    counts: Counts, mean: jax.Array, spread_at: Callable[[jax.Array], Array], noise: jax.Array
) -> tuple[Float[jax.Array, " count"], Float[jax.Array, " 1"]]:
    """Return the information of the log of each mean, and of the log of the spread.

    It is that of normal errors with the same variance, less what suppression hides.
    """

    def log_variance_at(noise: jax.Array) -> jax.Array:
        return jnp.log(counts.noise.variance(mean, spread_at(noise), counts.tried))

    log_variance, slope = jax.jvp(log_variance_at, (noise,), (jnp.ones_like(noise),))
    weight: Numeric = 1 if counts.real is None else counts.real
    of_mean = weight * mean**2 * jnp.exp(-log_variance)
    if counts.censored and counts.bounds is not None:
        hidden = counts.censored.in_range(mean, spread_at(noise), counts.tried, counts.bounds)
        of_mean = jnp.where(counts.is_hidden, weight * hidden.information, of_mean)
        weight = weight * jnp.where(counts.is_hidden, jnp.abs(jnp.expm1(hidden.log_chance)), 1)
    return jnp.asarray(of_mean), jnp.sum(weight * slope**2, keepdims=True) / 2


def whitened_terms(
    series: Sequence[Counts], means: Sequence[Array], spreads: Sequence[Array], inputs: Inputs
) -> Iterator[Float[Array, "term count"]]:
    """Yield terms that each have an information of 1, for the series that are correlated or have noise of their own."""
    conditioning = Conditioning(series, inputs)
    alone = conditioning.alone(means, spreads)
    for row, (counts, mean, spread) in enumerate(zip(series, means, spreads, strict=True)):
        weight: Numeric = 1.0 if counts.real is None else counts.real
        if row in alone:
            yield weight * conditioning.given(row, alone[row]).whitened()
            conditioning.learn(row, counts.observed)
        elif isinstance(counts.noise, OwnNoise):
            if counts.censored and counts.bounds is not None:  # a range that is nearly certain tells little
                held = jax.lax.stop_gradient((mean, spread, counts.tried, counts.bounds))
                surprise = jnp.abs(jnp.expm1(counts.censored.log_chance(*held)))
                weight = weight * jnp.where(counts.is_hidden, jnp.sqrt(surprise), 1)
            yield weight * counts.noise.whitened(jnp.asarray(mean), jnp.asarray(spread), counts.tried)
