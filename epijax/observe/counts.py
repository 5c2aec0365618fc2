"""Counts over periods, and how each is summed from the model's daily series."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple, Self, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from epijax._arrays import Array, Arrays, Numeric
from epijax.execute.layout import batching
from epijax.execute.layout.jobs import power_of_four
from epijax.model.parameters.priors import Stated
from epijax.observe.censored import Censored, is_within
from epijax.observe.noises import Noise
from epijax.solve.by_group import stacked

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

# Over more days than this, a difference of totals is picked out and not multiplied out, which costs days squared.
_LONG, _FEW = 255, 2
_LEAST_ROOM = 16  # counts in a range: the usual rules of suppression then share a program

Inputs: TypeAlias = Sequence[Float[Array, "input *row count"]]  # of each series


class SpreadPrior(NamedTuple):
    """A prior on the spread to some `power`: 2 is the inverse of the dispersion, and -2 the dispersion."""

    stated: Stated
    power: int = 1


class Partner(NamedTuple):
    """An earlier series whose errors may be correlated with those of this one."""

    series: int
    input: int | None  # the one that is their correlation, or None for 0


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Counts:
    """Observed counts, each expected to be `offset + weights @ output`."""

    name: str = field(metadata={"static": True})
    output: str = field(metadata={"static": True})
    noise: Noise = field(metadata={"static": True})
    weights: Float[np.ndarray, "count day"]
    observed: Float[np.ndarray, " count"]
    first_day: Int[np.ndarray, " count"]  # the days of data that each count covers
    last_day: Int[np.ndarray, " count"]
    offset: Float[np.ndarray, " count"] | None = None
    trials: Float[np.ndarray, " count"] | None = None
    weekday: Float[np.ndarray, "count 7"] | None = None  # if the day of the week has an effect
    prior: SpreadPrior | None = field(default=None, metadata={"static": True})  # if the noise has a spread to fit
    # A relation is a ratio of two such sums, "observed" to be 1 within an sd of its log.
    over: "Counts | None" = None
    within: Float[np.ndarray, " count"] | None = None  # also the spread of any other noise, if that is fixed
    unit: Float[np.ndarray, " count"] | None = None  # of a level that is measured and not counted
    # The newest counts may be a share of what will be reported. That is in `weights`, and this is the sd of its log.
    doubt: Float[np.ndarray, " count"] | None = None
    on_days: Int[np.ndarray, "count few"] | None = None  # if `weights` has only those that are not 0
    real: Bool[np.ndarray, " count"] | None = None  # if some are padding
    # Counts by group follow one another, and share their noise. Each group has a label, and its series in the model.
    groups: tuple[tuple[str, str], ...] = field(default=(), metadata={"static": True})
    group: Int[np.ndarray, " count"] | None = None
    # If some are suppressed: the least and the most at which each would be. One that is within them is known no better.
    bounds: Float[np.ndarray, "count 2"] | None = None
    censored: Censored | None = field(default=None, metadata={"static": True})
    portion: Float[np.ndarray, " count"] | None = None  # of the usual period, if suppressed reports cut some short
    # What the noise, and then the correlations, read on each count's last day: the model's series, or each group's.
    inputs: tuple[tuple[str, ...], ...] = field(default=(), metadata={"static": True})
    reads_a_free_parameter: bool = field(default=False, metadata={"static": True})  # its noise does
    is_signed: bool = field(default=False, metadata={"static": True})  # what is expected may then be 0 or less
    partners: tuple[Partner, ...] = field(default=(), metadata={"static": True})
    paired: Int[np.ndarray, "count partner"] | None = None  # each partner's count of the same date and group, or -1

    @property
    def outputs(self) -> list[str]:
        own = [series for _, series in self.groups] or [self.output]
        return [*own, *(self.over.outputs if self.over else ())]

    @property
    def has_fitted_noise(self) -> bool:
        return bool(self.prior) or self.reads_a_free_parameter

    @property
    def labels(self) -> np.ndarray:
        """The label of each count's group, as "[old]", or nothing."""
        each = np.array([f"[{label}]" for label, _ in self.groups] or [""], object)
        return each[np.zeros(len(self.observed), int) if self.group is None else self.group]

    @property
    def tried(self) -> Float[np.ndarray, " count"]:
        """What a family of noise takes as its last argument."""
        return next((given for given in (self.trials, self.unit) if given is not None), np.ones(len(self.observed)))

    @property
    def is_hidden(self) -> Bool[np.ndarray, " count"]:
        return np.zeros(len(self.observed), bool) if self.bounds is None else is_within(self.observed, self.bounds)

    @property
    def exact(self) -> Float[np.ndarray, " count"]:
        """The counts, with each that is suppressed missing."""
        return np.where(self.is_hidden, np.nan, self.observed)

    @property
    def ranges(self) -> Float[np.ndarray, "2 count"]:
        """The least and the most that each count can be."""
        exact = np.stack([self.observed, self.observed])
        return exact if self.bounds is None else np.where(self.is_hidden, self.bounds.T, exact)

    def with_ranges(self, ranges: Float[np.ndarray, "2 count"]) -> Self:
        """Return these counts, each known only to lie in its range.

        Had an exact count been in the commonest range, it would have been suppressed too, as its replicas then are.
        """
        bounds, is_hidden = ranges.T, ranges[1] > ranges[0]
        if not is_hidden.any():
            return self
        distinct, times = np.unique(bounds[is_hidden], axis=0, return_counts=True)
        usual = distinct[times.argmax()]
        if not is_within(self.observed[~is_hidden], usual).any():
            bounds = np.where(is_hidden[:, None], bounds, usual)
        bounds = bounds if self.trials is None else np.minimum(bounds, self.trials[:, None])
        room = power_of_four(max(_LEAST_ROOM, int(np.diff(bounds).max()) + 1))
        return replace(self, bounds=bounds, censored=Censored(self.noise, room))

    def distribution(self, mean: Array, spread: Numeric, which: Array | slice = slice(None)) -> "Distribution":
        """Return the distribution of the counts `which`."""
        tried = self.tried[which] if isinstance(which, slice) else jnp.asarray(self.tried)[which]
        if self.censored is None:
            return self.noise.distribution(mean, spread, tried)
        return self.censored.distribution(mean, spread, tried, jnp.asarray(self.bounds)[which])

    def summed(self, series: Mapping[str, Array]) -> Array:
        if self.group is not None:
            table = stacked(series, self.outputs)
            rows = (
                table[self.group, : self.weights.shape[1]]
                if self.on_days is None
                else table.at[self.group[:, None], self.on_days].get(mode="promise_in_bounds")
            )
            total: Array = (self.weights * rows).sum(axis=1)
        elif self.on_days is None:
            total = self.weights @ series[self.output][: self.weights.shape[1]]
        else:
            total = (
                self.weights * jnp.asarray(series[self.output]).at[self.on_days].get(mode="promise_in_bounds")
            ).sum(axis=1)
        total = total if self.offset is None else total + self.offset
        if not self.is_signed:
            total = kept_positive(total) if self.unit is None else self.unit * kept_positive(total / self.unit)
        return total / self.over.summed(series) if self.over else total

    def inputs_from(self, series: Mapping[str, Array], arrays: Arrays = jnp) -> list[Float[Array, "*run count"]]:
        """Return each input on each count's last day. In NumPy, the series may be those of many runs."""
        tables = (
            stacked(series, names) if arrays is jnp else np.stack([series[name] for name in names], axis=-2)
            for names in self.inputs
        )
        return [table[..., self.rows_among(table.shape[-2]), self.last_day] for table in tables]

    def rows_among(self, series: int) -> Int[Array, " count"]:
        """Return the row that each count reads, of an input that has so many series."""
        return np.zeros(len(self.observed), int) if self.group is None or series == 1 else self.group

    def padded(self, count: int, days: int) -> Self:
        if (days > _LONG or self.groups) and np.count_nonzero(self.weights, axis=1).max() <= _FEW:
            is_used = self.weights != 0
            on_days = np.column_stack([is_used.argmax(axis=1), is_used.shape[1] - 1 - is_used[:, ::-1].argmax(axis=1)])
            weights = np.take_along_axis(self.weights, on_days, axis=1) / (1 + (np.diff(on_days) == 0))
        else:
            weights, on_days = np.pad(self.weights, ((0, 0), (0, days + 1 - self.weights.shape[1]))), None
        longer = batching.padded(replace(self, weights=weights, on_days=on_days, over=None), count)
        over = self.over and self.over.padded(count, days)
        return replace(longer, over=over, real=np.arange(count) < len(self.observed))


def by_group(output: str, groups: Mapping[tuple[str, str], Counts]) -> Counts:
    """Join the counts of several groups into one series, which takes no longer to compile."""
    each = [
        replace(counts, output=output, group=np.full(len(counts.observed), at), bounds=None, censored=None)
        for at, counts in enumerate(groups.values())
    ]
    if any(counts.portion is not None for counts in each):
        each = [c if c.portion is not None else replace(c, portion=np.ones(len(c.observed))) for c in each]
    ranges = np.hstack([counts.ranges for counts in groups.values()])
    return replace(batching.joined(each), groups=tuple(groups)).with_ranges(ranges)


def kept_positive(expected: Array, arrays: Arrays = jnp) -> Array:
    """Keep an expected count smoothly above 0, where a lagged outflow or an empty day would take it."""
    return (expected + arrays.sqrt(expected**2 + 0.01)) / 2 + 1e-3
