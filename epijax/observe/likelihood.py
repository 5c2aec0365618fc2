"""A likelihood: independent counts, each series with its family of noise, its spread and its weekday effects."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from epijax._arrays import Array, Arrays, arrays_for
from epijax.execute.compiling.programs import compiled
from epijax.execute.layout import batching
from epijax.execute.layout.jobs import power_of_four
from epijax.observe.censored import InRange
from epijax.observe.counts import Counts, SpreadPrior

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

_CONTRASTS = np.linalg.svd(np.ones((1, 7)))[2][1:].T  # six orthonormal contrasts of the seven weekdays
_WEEKDAY_PRIOR = SpreadPrior(("lognormal", 1.0, 0.3))
_LEAST_ROOM = 16  # counts, in a padded series


class NoiseParameter(NamedTuple):
    label: str
    about: str
    prior: SpreadPrior


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Likelihood:
    """The likelihood of series of counts. Its terms are the log of each expected count, and then of each spread."""

    counts: tuple[Counts, ...]
    room: int | None = field(default=None, metadata={"static": True})  # the days that it is padded to

    @property
    def outputs(self) -> list[str]:
        return [output for counts in self.counts for output in counts.outputs]

    @property
    def known(self) -> Bool[np.ndarray, "series count"]:
        return side_by_side([np.ones(len(counts.observed)) for counts in self.counts], np) > 0

    @property
    def family(self) -> Hashable:
        return jax.tree.structure(self)

    @property
    def last_day(self) -> int:
        return self.room or self.counts[0].weights.shape[-1] - 1

    @property
    def spreads(self) -> list[NoiseParameter]:
        return [
            NoiseParameter(f"noise_{counts.name}", f"overdispersion of {counts.name}, as a spread", counts.prior)
            for counts in self.counts
            if counts.prior
        ]

    @property
    def contrasts(self) -> list[NoiseParameter]:
        return [
            NoiseParameter(f"weekday_{counts.name}[{index}]", f"weekday contrast of {counts.name}", _WEEKDAY_PRIOR)
            for counts in self.counts
            if counts.weekday is not None
            for index in range(6)
        ]

    def spread_of(self, noise: Float[Array, "*row noise"], arrays: Arrays = np) -> list[np.ndarray]:
        """Return each series' spread, in a shape that broadcasts over its counts. It is 0 if there is none."""
        fitted = (arrays.exp(noise[..., axis, None]) for axis in range(len(self.spreads)))
        return [next(fitted) if c.prior else np.zeros(1) if c.within is None else c.within for c in self.counts]

    def spreads_of_counts(self, noise: Float[Array, "*row noise"], arrays: Arrays = np) -> list[np.ndarray]:
        """Return each count's spread, which is wider for the counts that are not yet complete.

        It is wider too for a portion of a period, so that the portions have the variance of the whole between them.
        """
        given = zip(self.counts, self.spread_of(noise, arrays), strict=True)
        pairs = ((c, spread if c.portion is None else spread / arrays.sqrt(c.portion)) for c, spread in given)
        return [spread if c.doubt is None else arrays.sqrt(spread**2 + c.doubt**2) for c, spread in pairs]

    def split(self, predicted: Float[Array, "*row series count"]) -> list[np.ndarray]:
        return [predicted[..., row, : len(c.observed)] for row, c in enumerate(self.counts)]  # type: ignore[misc]

    def weekday_factors(self, noise: Float[Array, "*row noise"], arrays: Arrays = jnp) -> list[Array]:
        """Return, for each series, what the days of the week do to each count."""
        contrasts = (noise[..., first : first + 6] for first in range(len(self.spreads), noise.shape[-1], 6))

        def factors(weekday: np.ndarray) -> Array:
            effects = arrays.exp(next(contrasts) @ _CONTRASTS.T)
            return effects / effects.mean(axis=-1, keepdims=True) @ weekday.T

        return [np.ones(1) if counts.weekday is None else factors(counts.weekday) for counts in self.counts]

    def predict(self, series: Mapping[str, Array], noise: Array) -> jax.Array:
        pairs = zip(self.counts, self.weekday_factors(noise), strict=True)
        return jnp.asarray(side_by_side([counts.summed(series) * factors for counts, factors in pairs], jnp))

    def by_name(self, predicted: Float[Array, "series count"]) -> dict[str, Array]:
        return {c.name: mean for c, mean in zip(self.counts, self.split(predicted), strict=True) if c.over is None}

    def observed(self) -> dict[str, Array]:
        arrays, data = arrays_for(self), (counts for counts in self.counts if counts.over is None)
        return {c.name: c.observed if c.real is None else arrays.where(c.real, c.observed, np.nan) for c in data}

    def observed_days(self) -> dict[str, Array]:
        return {counts.name: counts.last_day for counts in self.counts if counts.over is None}

    def with_observed(self, observed: Mapping[str, jax.Array]) -> Self:
        def changed(counts: Counts, values: jax.Array) -> Counts:
            is_known = ~jnp.isnan(values)
            return replace(counts, observed=jnp.where(is_known, values, counts.observed), real=is_known)  # type: ignore[arg-type]

        return replace(
            self, counts=tuple(changed(c, observed[c.name]) if c.name in observed else c for c in self.counts)
        )

    def log_chance(self, predicted: jax.Array, noise: Array, with_relations: bool = True) -> jax.Array:
        each = zip(self.counts, self.pointwise(self.split(predicted), noise), strict=True)
        return jnp.concatenate([logs for counts, logs in each if with_relations or counts.over is None]).sum()

    def distributions(self, means: Sequence[Array], noise: Array) -> Iterator["Distribution"]:
        for counts, mean, spread in zip(self.counts, means, self.spreads_of_counts(noise, jnp), strict=True):
            yield counts.distribution(mean, spread)

    def pointwise(self, means: Sequence[Array], noise: Array) -> list[jax.Array]:
        """Return each count's log likelihood."""
        pairs = zip(self.distributions(means, noise), self.counts, strict=True)
        return [each.log_prob(c.observed) * (1 if c.real is None else c.real) for each, c in pairs]

    def terms(self, predicted: jax.Array, noise: Array) -> jax.Array:
        return jnp.concatenate([*map(jnp.log, self.split(predicted)), noise[: len(self.spreads)]])

    def cost(self, terms: jax.Array) -> jax.Array:
        return -2 * jnp.concatenate(self.pointwise(*self._parts(terms))).sum()

    def information(self, terms: jax.Array) -> jax.Array:
        """Return Fisher's information, as for normal errors of the same variance, less what suppression hides."""
        means, noise = self._parts(terms)

        def log_variances(noise: jax.Array) -> list[jax.Array]:
            given = zip(self.counts, means, self.spreads_of_counts(noise, jnp), strict=True)
            return [jnp.log(counts.noise.variance(mean, spread, counts.tried)) for counts, mean, spread in given]

        of_means, of_spreads = [], []
        found = jax.jvp(log_variances, (noise,), (jnp.ones_like(noise),))
        spreads = self.spreads_of_counts(noise, jnp)
        for counts, mean, spread, log_variance, slope in zip(self.counts, means, spreads, *found, strict=True):
            real = 1 if counts.real is None else counts.real
            of_mean = real * mean**2 * jnp.exp(-log_variance)
            if counts.censored and counts.bounds is not None:
                hidden = counts.censored.in_range(mean, spread, counts.tried, counts.bounds)
                of_mean = jnp.where(counts.is_hidden, real * hidden.information, of_mean)
                real = real * jnp.where(counts.is_hidden, jnp.abs(jnp.expm1(hidden.log_chance)), 1)
            of_means.append(of_mean)
            of_spreads += [jnp.sum(real * slope**2, keepdims=True) / 2] if counts.prior else []
        return jnp.concatenate([*of_means, *of_spreads])

    @property
    def is_hidden(self) -> Bool[np.ndarray, " count"]:
        return np.hstack([counts.is_hidden for counts in self.counts])

    def of_hidden(self, means: Float[np.ndarray, "*row count"], noise: Float[np.ndarray, "*row noise"]) -> InRange:
        """Return what is known of the suppressed counts, one series after another, given the means of all counts."""
        parts = np.split(means, np.cumsum([len(counts.observed) for counts in self.counts])[:-1], axis=-1)
        found = []
        for counts, mean, spread in zip(self.counts, parts, self.spreads_of_counts(noise), strict=True):
            if counts.censored and (own := counts.is_hidden).any():
                spreads = np.broadcast_to(spread, mean.shape)[..., own]
                found.append(
                    counts.censored.worked_out(mean[..., own], spreads, counts.tried[own], counts.ranges.T[own])
                )
        return InRange(*(np.concatenate(part, axis=-1) for part in zip(*found, strict=True)))

    def variance(self, cost: jax.Array) -> float:
        return 1.0

    def magnitude(self) -> jax.Array:
        return 100 * jnp.sqrt(self._size)

    def relative(self, cost: jax.Array) -> jax.Array:
        return cost / self._size

    def replicas(
        self, predicted: Float[np.ndarray, "row series count"], noise: np.ndarray, random: np.random.Generator
    ) -> list[Float[np.ndarray, "row count"]]:
        """Draw counts that the model might have produced."""
        given = zip(
            self.counts, self.split(np.nan_to_num(predicted).clip(0, 1e12)), self.spreads_of_counts(noise), strict=True
        )
        return [counts.noise.draw(random, mean, spread, counts.tried).astype(float) for counts, mean, spread in given]

    def shape_for(self, others: Sequence[Self], days: int) -> Self:
        longest = np.max([[len(counts.observed) for counts in other.counts] for other in others], axis=0)
        sizes = (1 if c.over else power_of_four(max(_LEAST_ROOM, n)) for c, n in zip(self.counts, longest, strict=True))
        counts = tuple(
            c.padded(min(size, max(days + 1, most)), days)
            for c, size, most in zip(self.counts, sizes, longest.tolist(), strict=True)
        )
        return replace(self, counts=counts, room=days)

    def padded(self, shape: Self) -> tuple[Self, range]:
        pairs = zip(self.counts, shape.counts, strict=True)
        counts = tuple(own.padded(len(room.observed), shape.last_day) for own, room in pairs)
        return replace(self, counts=counts, room=shape.room), range(len(counts))

    @property
    def _size(self) -> jax.Array:
        return jnp.asarray(sum(len(c.observed) if c.real is None else c.real.sum() for c in self.counts), float)

    def _parts(self, terms: jax.Array) -> tuple[list[jax.Array], jax.Array]:
        *logs, noise = jnp.split(terms, np.cumsum([len(counts.observed) for counts in self.counts]))
        return [jnp.exp(part) for part in logs], noise


def log_likelihoods(
    likelihood: Likelihood, predicted: Float[np.ndarray, "row series count"], noise: Float[np.ndarray, "row noise"]
) -> list[Float[np.ndarray, "row count"]]:
    rows = (predicted, noise)
    return batching.joined(batching.in_chunks(lambda rows: _pointwise(likelihood, *rows), rows, min(len(noise), 1000)))


@compiled()
def _pointwise(likelihood: Likelihood, predicted: jax.Array, noise: jax.Array) -> list[jax.Array]:
    return likelihood.pointwise(likelihood.split(predicted), noise)


def side_by_side(
    series: Sequence[Float[Array, "*row count"]], arrays: Arrays
) -> Float[np.ndarray, "*row series count"]:
    longest = max(each.shape[-1] for each in series)
    widths = ([(0, 0)] * (each.ndim - 1) + [(0, longest - each.shape[-1])] for each in series)
    return arrays.stack(list(map(arrays.pad, series, widths)), axis=-2)
