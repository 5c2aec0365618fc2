"""The chance that a count lies in a range, which is all that a suppressed report tells."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from epijax._arrays import Array, Numeric
from epijax.execute.compiling.programs import compiled
from epijax.execute.layout import batching
from epijax.observe.noises import HasTails, Noise
from epijax.observe.own_noise import OwnNoise, spread_rows

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

WIDEST = 4096  # counts in a range, each of which costs as much as a report
_CHUNK = 512


class InRange(NamedTuple):
    """The log of a range's chance, and its slope and information in the log of the mean."""

    log_chance: Array
    slope: Array
    information: Array


def is_within(values: Array, bounds: Float[Array, "count 2"]) -> Bool[np.ndarray, " count"]:
    """Say which values round to a count of their range. A range of one count hides nothing."""
    least, most = bounds[..., 0], bounds[..., 1]
    return (most > least) & ((values >= least - 0.5) | (least == 0)) & (values < most + 0.5)  # type: ignore[return-value]


@dataclass(frozen=True)
class Censored:
    """A family of noise, seen through ranges of up to `room` counts."""

    noise: Noise
    room: int

    def distribution(self, mean: Array, spread: Numeric, tried: Array, bounds: Array) -> "Distribution":
        """Return the family's distribution, in which any value within its bounds has the chance of them all."""
        from epijax.observe.noises._densities import Coarsened

        exact = self.noise.distribution(mean, spread, tried)
        return Coarsened(exact, self.log_chance(mean, spread, tried, bounds), bounds, is_within)

    def log_chance(self, mean: Array, spread: Numeric, tried: Array, bounds: Array) -> jax.Array:
        least, most = bounds[..., 0], bounds[..., 1]
        if not self.noise.is_discrete and isinstance(self.noise, HasTails):
            return _between(self.noise, mean, spread, least, most)
        counts = least[..., None] + jnp.arange(self.room)
        each = self.noise.distribution(*(jnp.asarray(part)[..., None] for part in (mean, spread, tried)))
        logs = each.log_prob(jnp.minimum(counts, most[..., None]))
        return jax.nn.logsumexp(jnp.where(counts <= most[..., None], logs, -jnp.inf), axis=-1)

    def in_range(self, mean: Array, spread: Numeric, tried: Array, bounds: Array) -> InRange:
        """Return a range's log chance, with the information of an exact count less the part that the range hides.

        That part is the variance of the count's score within the range, which follows from the slope and the bend.
        """

        def with_slope(function: Callable[[Array], Array]) -> Callable[[Array], jax.Array]:
            return lambda logs: jnp.stack(jax.jvp(function, (logs,), (jnp.ones_like(logs),)))

        twice = with_slope(with_slope(lambda logs: self.log_chance(jnp.exp(logs), spread, tried, bounds)))
        (log_chance, slope), (_, bend) = twice(jnp.log(mean))
        variance, rise = with_slope(lambda logs: self.noise.variance(jnp.exp(logs), spread, tried))(jnp.log(mean))
        left = -bend + (slope * (1 - rise / variance) if self.noise.is_discrete else 0)
        return InRange(log_chance, slope, jnp.nan_to_num(left).clip(0, mean**2 / variance))

    def worked_out(self, mean: np.ndarray, spread: np.ndarray, tried: np.ndarray, bounds: np.ndarray) -> InRange:
        """Return `in_range` in NumPy, from one program whatever the shape."""
        columns = np.broadcast_arrays(mean, *spread_rows(self.noise, spread), tried, bounds[..., 0], bounds[..., 1])
        rows = np.stack(columns, axis=-1).reshape(-1, len(columns))
        found = batching.joined(batching.in_chunks(lambda chunk: _in_range(self, chunk), rows, _CHUNK))
        return InRange(*(part.reshape(columns[0].shape) for part in found))


@compiled(static=1)
def _in_range(censored: Censored, rows: Float[jax.Array, "count column"]) -> InRange:
    spread = rows[:, 1:-3].T if isinstance(censored.noise, OwnNoise) else rows[:, 1]
    return censored.in_range(rows[:, 0], spread, rows[:, -3], rows[:, -2:])


def _between(noise: HasTails, mean: Array, spread: Numeric, least: Array, most: Array) -> jax.Array:
    """Return the log chance of a count from `least` to `most`, by the nearer tail, which keeps the digits.

    A continuous value is rounded to a count, and one below 0 to none.
    """
    below_least, above_least = noise.log_tails(jnp.maximum(least, 1) - 0.5, mean, spread)
    below_most, above_most = noise.log_tails(jnp.maximum(most, 1) + 0.5, mean, spread)
    is_high = below_least > above_least
    larger, smaller = jnp.where(is_high, above_least, below_most), jnp.where(is_high, above_most, below_least)
    return jnp.where(least > 0, larger + jnp.log(-jnp.expm1(jnp.minimum(smaller - larger, -1e-12))), below_most)
