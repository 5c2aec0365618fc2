"""A likelihood: series of counts, each with its family of noise, its spread and its weekday effects."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from epijax._arrays import Array, Arrays, arrays_for
from epijax.execute.compiling.programs import compiled
from epijax.execute.layout import batching
from epijax.execute.layout.jobs import power_of_four
from epijax.observe.censored import InRange
from epijax.observe.correlated import Conditioning, correlated_among, gains_from_the_others
from epijax.observe.counts import Counts, Inputs, SpreadPrior
from epijax.observe.function_noise import FunctionNoise
from epijax.observe.information import of_a_family, whitened_terms
from epijax.observe.own_noise import OwnNoise, own_spread

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

_CONTRASTS = np.linalg.svd(np.ones((1, 7)))[2][1:].T  # six orthonormal contrasts of the seven weekdays
_WEEKDAY_PRIOR = SpreadPrior(("lognormal", 1.0, 0.3))
_LEAST_ROOM = 16  # counts, in a padded series
_MOST_DRAWN = 1e12  # an expected count


class NoiseParameter(NamedTuple):
    label: str
    about: str
    prior: SpreadPrior


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Likelihood:
    """The likelihood of series of counts.

    What it predicts is a row of expected counts for each series, and then a row for each of their `inputs`.
    """

    counts: tuple[Counts, ...]
    room: int | None = field(default=None, metadata={"static": True})  # the days that it is padded to
    noise_only: tuple[str, ...] = field(default=(), metadata={"static": True})  # the free parameters that move no mean

    @property
    def outputs(self) -> list[str]:
        """The model's series that are compared with the data, and then those that the noise reads."""
        return [*self.compared, *(name for counts in self.counts for names in counts.inputs for name in names)]

    @property
    def compared(self) -> list[str]:
        return [output for counts in self.counts for output in counts.outputs]

    @property
    def known(self) -> Bool[np.ndarray, "series count"]:
        inputs = [np.zeros(1) for counts in self.counts for _ in counts.inputs]
        return side_by_side([*(np.ones(len(counts.observed)) for counts in self.counts), *inputs], np) > 0

    @property
    def correlated(self) -> list[int]:
        """The places of the series whose errors are correlated."""
        return correlated_among(self.counts)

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

    def spreads_of_counts(
        self, noise: Float[Array, "*row noise"], arrays: Arrays = np, inputs: Inputs = ()
    ) -> list[np.ndarray]:
        """Return what each series' family takes as the spread of each count. All that uses the noise gets it here.

        It is wider for the counts that are not yet complete, and for a portion of a period, so that the portions have
        the variance of the whole between them.
        """

        def widened(row: int, counts: Counts, spread: np.ndarray) -> np.ndarray:
            portion, doubt = counts.portion, counts.doubt
            if isinstance(counts.noise, OwnNoise):
                own = inputs[row][: counts.noise.inputs]
                return own_spread(own, 1.0 if portion is None else portion, 0.0 if doubt is None else doubt, arrays)
            spread = spread if portion is None else spread / arrays.sqrt(portion)
            return spread if doubt is None else arrays.sqrt(spread**2 + doubt**2)

        return list(map(widened, range(len(self.counts)), self.counts, self.spread_of(noise, arrays)))

    def split(self, predicted: Float[Array, "*row series count"]) -> list[np.ndarray]:
        return [predicted[..., row, : len(c.observed)] for row, c in enumerate(self.counts)]  # type: ignore[misc]

    def inputs_in(self, predicted: Float[Array, "*row series count"], arrays: Arrays = np) -> Inputs:
        ends = np.cumsum([len(self.counts), *(len(counts.inputs) for counts in self.counts)])
        return [
            arrays.moveaxis(predicted[..., first:last, : len(counts.observed)], -2, 0)
            for counts, first, last in zip(self.counts, ends, ends[1:], strict=False)
        ]

    def inputs_among(self, outputs: Float[jax.Array, "run output"]) -> Inputs:
        """Return the inputs of counts that all end on the day on which runs have these `outputs`."""
        found, first = [], len(self.compared)
        for counts in self.counts:
            columns = jnp.zeros((0, len(counts.observed)), int)
            for names in counts.inputs:
                columns, first = jnp.vstack([columns, first + counts.rows_among(len(names))]), first + len(names)
            found.append(jnp.moveaxis(outputs[:, columns], 1, 0))
        return found

    def weekday_factors(self, noise: Float[Array, "*row noise"], arrays: Arrays = jnp) -> list[Array]:
        """Return, for each series, what the days of the week do to each count."""
        contrasts = (noise[..., first : first + 6] for first in range(len(self.spreads), noise.shape[-1], 6))

        def factors(weekday: np.ndarray) -> Array:
            effects = arrays.exp(next(contrasts) @ _CONTRASTS.T)
            return effects / effects.mean(axis=-1, keepdims=True) @ weekday.T

        return [np.ones(1) if counts.weekday is None else factors(counts.weekday) for counts in self.counts]

    def predict(self, series: Mapping[str, Array], noise: Array) -> jax.Array:
        pairs = zip(self.counts, self.weekday_factors(noise), strict=True)
        means = [counts.summed(series) * factors for counts, factors in pairs]
        return jnp.asarray(side_by_side([*means, *(row for c in self.counts for row in c.inputs_from(series))], jnp))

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

    def of_some(self, which: Sequence[Int[Array, " some"]], real: Sequence[Bool[Array, " some"]]) -> Self:
        """Return the likelihood of some counts of each series, such as those that a day completes."""

        def some(counts: Counts, own: Array, is_real: Array) -> Counts:
            taken = jax.tree.map(lambda column: jnp.asarray(column)[own], counts)
            matches = [taken.paired[:, at, None] == which[each.series] for at, each in enumerate(counts.partners)]
            places = [jnp.where(match.any(axis=1), match.argmax(axis=1), -1) for match in matches]
            return replace(taken, real=is_real, paired=jnp.column_stack(places) if places else None)

        return replace(self, counts=tuple(map(some, self.counts, which, real)))

    def log_chance(self, predicted: jax.Array, noise: Array, with_relations: bool = True) -> jax.Array:
        pointwise = self.pointwise(self.split(predicted), noise, self.inputs_in(predicted, jnp))
        each = zip(self.counts, pointwise, strict=True)
        return jnp.concatenate([logs for counts, logs in each if with_relations or counts.over is None]).sum()

    def distributions(
        self,
        means: Sequence[Array],
        noise: Array,
        inputs: Inputs = (),
        observe: Callable[[Counts, "Distribution"], Array] = lambda counts, _: counts.observed,
    ) -> list["Distribution"]:
        """Return each series' distribution given those before it, whose counts `observe` gives, such as by a draw."""
        spreads, conditioning = self.spreads_of_counts(noise, jnp, inputs), Conditioning(self.counts, inputs)
        alone, found = conditioning.alone(means, spreads), []
        for row, counts in enumerate(self.counts):
            if row in alone:
                found.append(conditioning.given(row, alone[row]).distribution())
                conditioning.learn(row, observe(counts, found[-1]))
            else:
                found.append(counts.distribution(means[row], spreads[row]))
                observe(counts, found[-1])
        return found

    def pointwise(self, means: Sequence[Array], noise: Array, inputs: Inputs = ()) -> list[jax.Array]:
        """Return each count's log likelihood, given the series before its own."""
        pairs = zip(self.distributions(means, noise, inputs), self.counts, strict=True)
        return [each.log_prob(c.observed) * (1 if c.real is None else c.real) for each, c in pairs]

    def given_the_rest(self, means: Sequence[Array], noise: Array, inputs: Inputs) -> list[jax.Array]:
        """Return each count's log likelihood given all the others, which is what leaving it out takes away."""
        apart = replace(self, counts=tuple(replace(counts, partners=()) for counts in self.counts))
        gains = gains_from_the_others(self.counts, means, self.spreads_of_counts(noise, jnp, inputs), inputs)
        alone = apart.pointwise(means, noise, inputs)
        return [logs + gains[row] if row in gains else logs for row, logs in enumerate(alone)]

    def terms(self, predicted: jax.Array, noise: Array) -> jax.Array:
        """Return the expected counts, as logs unless they are signed, the logs of the spreads, and the inputs.

        With noise of a study's own, or correlation, the information is not diagonal in those. So they are followed by
        terms in which it is, which shape a search's steps and which the cost does not read.
        """
        means, inputs = self.split(predicted), self.inputs_in(predicted, jnp)
        logs = (mean if counts.is_signed else jnp.log(mean) for counts, mean in zip(self.counts, means, strict=True))
        whitened = whitened_terms(self.counts, means, self.spreads_of_counts(noise, jnp, inputs), inputs)
        more = [*(rows for rows in inputs if len(rows)), *whitened]
        return jnp.concatenate([*logs, noise[: len(self.spreads)], *map(jnp.ravel, more)])

    def cost(self, terms: jax.Array) -> jax.Array:
        return -2 * jnp.concatenate(self.pointwise(*self._parts(terms))).sum()

    def information(self, terms: jax.Array) -> jax.Array:
        means, noise, inputs = self._parts(terms)

        def spread_at(row: int, noise: jax.Array) -> Array:
            return self.spreads_of_counts(noise, jnp, inputs)[row]

        of_means, of_spreads = [], []
        for row, (counts, mean) in enumerate(zip(self.counts, means, strict=True)):
            if isinstance(counts.noise, OwnNoise) or row in self.correlated:  # the whitened terms have it all
                of_mean, of_spread = jnp.zeros_like(mean), jnp.zeros(1)
            else:
                of_mean, of_spread = of_a_family(counts, mean, partial(spread_at, row), noise)
            of_means.append(of_mean)
            of_spreads += [of_spread] if counts.prior else []
        found = [*of_means, *of_spreads, *(jnp.zeros(rows.size) for rows in inputs if len(rows))]
        whitened = len(terms) - sum(map(len, found))
        return jnp.concatenate([*found, jnp.ones(whitened)] if whitened else found)

    @property
    def is_hidden(self) -> Bool[np.ndarray, " count"]:
        return np.hstack([counts.is_hidden for counts in self.counts])

    def of_hidden(
        self, means: Float[np.ndarray, "*row count"], noise: Float[np.ndarray, "*row noise"], inputs: Inputs = ()
    ) -> InRange:
        """Return what is known of the suppressed counts, one series after another, given the means of all counts."""
        found, spreads = [], self.spreads_of_counts(noise, np, inputs)
        for counts, mean, spread in zip(self.counts, self._by_series(means), spreads, strict=True):
            if counts.censored and (own := counts.is_hidden).any():
                theirs = np.broadcast_to(spread, (*spread.shape[:-1], len(own)))[..., own]
                found.append(
                    counts.censored.worked_out(mean[..., own], theirs, counts.tried[own], counts.ranges.T[own])
                )
        return InRange(*(np.concatenate(part, axis=-1) for part in zip(*found, strict=True)))

    def working_variances(
        self, means: Float[np.ndarray, " count"], noise: Float[np.ndarray, " noise"], inputs: Inputs = ()
    ) -> Float[np.ndarray, " count"]:
        """Return the variances of normal errors that would tell as much of these means, one series after another."""
        given = zip(self.counts, self._by_series(means), self.spreads_of_counts(noise, np, inputs), strict=True)
        return np.hstack(
            [
                1 / c.noise.information_of_mean(mean, spread, c.tried)
                if isinstance(c.noise, FunctionNoise)
                else c.noise.variance(mean, spread, c.tried)
                for c, mean, spread in given
            ]
        )

    def decorrelated(self, errors: Float[np.ndarray, "*row count"], inputs: Inputs) -> Float[np.ndarray, "*row count"]:
        """Return the independent parts of errors that each have an sd of 1, one series after another."""
        parts = dict(enumerate(self._by_series(errors)))
        independent = Conditioning(self.counts, inputs, np).decorrelated({row: parts[row] for row in self.correlated})
        return np.concatenate([independent.get(row, part) for row, part in parts.items()], axis=-1)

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
        predicted = np.nan_to_num(predicted)
        pairs, inputs = zip(self.counts, self.split(predicted), strict=True), self.inputs_in(predicted)
        means = [mean.clip(-_MOST_DRAWN if counts.is_signed else 0, _MOST_DRAWN) for counts, mean in pairs]
        spreads, conditioning = self.spreads_of_counts(noise, np, inputs), Conditioning(self.counts, inputs, np)
        alone, drawn = conditioning.alone(means, spreads), []
        for row, (counts, mean) in enumerate(zip(self.counts, means, strict=True)):
            if row in alone:
                drawn.append(conditioning.given(row, alone[row]).value_at(random.standard_normal(mean.shape)))
                conditioning.learn(row, drawn[-1])
            else:
                drawn.append(counts.noise.draw(random, mean, spreads[row], counts.tried).astype(float))
        return drawn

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
        return replace(self, counts=counts, room=shape.room), range(len(self.known))

    @property
    def _size(self) -> jax.Array:
        return jnp.asarray(sum(len(c.observed) if c.real is None else c.real.sum() for c in self.counts), float)

    def _by_series(self, values: Float[np.ndarray, "*row count"]) -> list[np.ndarray]:
        return np.split(values, np.cumsum([len(counts.observed) for counts in self.counts])[:-1], axis=-1)

    def _parts(self, terms: jax.Array) -> tuple[list[jax.Array], jax.Array, Inputs]:
        sizes = [len(counts.observed) for counts in self.counts]
        *logs, noise = jnp.split(terms, np.cumsum(sizes))
        inputs, first = [], len(self.spreads)
        for counts, size in zip(self.counts, sizes, strict=True):
            inputs.append(noise[first : (first := first + len(counts.inputs) * size)].reshape(-1, size))
        means = [part if counts.is_signed else jnp.exp(part) for counts, part in zip(self.counts, logs, strict=True)]
        return means, noise[: len(self.spreads)], inputs


def log_likelihoods(
    likelihood: Likelihood, predicted: Float[np.ndarray, "row series count"], noise: Float[np.ndarray, "row noise"]
) -> list[Float[np.ndarray, "row count"]]:
    """Return each count's log likelihood given all the others."""
    rows = (predicted, noise)
    return batching.joined(batching.in_chunks(lambda rows: _pointwise(likelihood, *rows), rows, min(len(noise), 1000)))


@compiled()
def _pointwise(likelihood: Likelihood, predicted: jax.Array, noise: jax.Array) -> list[jax.Array]:
    given = likelihood.split(predicted), noise, likelihood.inputs_in(predicted, jnp)
    return likelihood.given_the_rest(*given) if likelihood.correlated else likelihood.pointwise(*given)


def side_by_side(
    series: Sequence[Float[Array, "*row count"]], arrays: Arrays
) -> Float[np.ndarray, "*row series count"]:
    longest = max(each.shape[-1] for each in series)
    widths = ([(0, 0)] * (each.ndim - 1) + [(0, longest - each.shape[-1])] for each in series)
    return arrays.stack(list(map(arrays.pad, series, widths)), axis=-2)
