"""A likelihood's counts in the order of time: what each day adds to those that are open, and which it completes."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from epijax._arrays import Array, Arrays, Whole
from epijax.observe.counts import Counts, kept_positive
from epijax.observe.likelihood import Likelihood, side_by_side

NEXT_TO_NONE = 1e-8  # what a run with no cases is taken to expect, so that a search can tell bad from worse


class CountSchedule(NamedTuple):
    """The days on which one series' counts are summed. A slot holds one count at a time, while it is being summed."""

    outputs: Int[np.ndarray, " slot"]  # among the series' own
    weights: Float[np.ndarray, "day slot"]
    closing: Bool[np.ndarray, "day slot"]
    slots: Int[np.ndarray, "day completed"]  # these are padded to the most that a day completes
    counts: Int[np.ndarray, "day completed"]
    is_real: Bool[np.ndarray, "day completed"]

    def on(self, day: Whole) -> "CountSchedule":
        """Return one day's entries, without the axis of days."""
        return CountSchedule._make([self.outputs, *(jnp.asarray(part)[day] for part in self[1:])])

    def padded(self, days: int) -> "CountSchedule":
        """Return the schedule for so many days, of which those added have no counts."""
        longer = (np.pad(part, ((0, days - len(part)), (0, 0))) for part in self[1:])
        return CountSchedule._make([self.outputs, *longer])


def count_schedule_of(counts: Counts) -> CountSchedule:
    days, is_read = counts.weights.shape[1], counts.weights != 0
    firsts, lasts = is_read.argmax(axis=1), days - 1 - is_read[:, ::-1].argmax(axis=1)
    groups = np.zeros(len(firsts), int) if counts.group is None else counts.group
    owners, busy_until, slot_of = list[int](), list[int](), np.zeros(len(firsts), int)
    for count in np.argsort(firsts, kind="stable"):
        free = (at for at, owner in enumerate(owners) if owner == groups[count] and busy_until[at] < firsts[count])
        if (slot := next(free, len(owners))) == len(owners):
            owners.append(groups[count])
            busy_until.append(0)
        slot_of[count], busy_until[slot] = slot, lasts[count]
    holds = slot_of[:, None] == np.arange(len(owners))
    ends = lasts == np.arange(days)[:, None]
    completed = np.argsort(~ends, axis=1, kind="stable")[:, : ends.sum(axis=1).max()]
    return CountSchedule(
        np.array(owners),
        counts.weights.T @ holds,
        ends @ holds,
        slot_of[completed],
        completed,
        np.take_along_axis(ends, completed, axis=1),
    )


def expected_from(counts: Counts, sums: Array, which: Array | slice, arrays: Arrays = jnp) -> Array:
    """Return the expected values of the counts `which`, from a run's `sums`.

    Unlike a curve, a run may well have no cases, and then none can be reported.
    """
    sums = sums if counts.offset is None else sums + arrays.asarray(counts.offset)[which]
    if counts.is_signed:
        return sums
    if counts.noise.is_discrete:
        return arrays.maximum(sums, NEXT_TO_NONE)
    unit = 1.0 if counts.unit is None else arrays.asarray(counts.unit)[which]
    return unit * kept_positive(sums / unit, arrays)


def expected_along(
    likelihood: Likelihood, series: Mapping[str, Float[np.ndarray, "run day"]], noise: Float[np.ndarray, "run noise"]
) -> Float[np.ndarray, "run series count"]:
    """Return the expected counts along runs that are complete, and then what their noise reads."""

    def expected(counts: Counts) -> Array:
        groups = np.zeros(len(counts.observed)) if counts.group is None else counts.group
        parts = (
            series[name][:, : likelihood.last_day + 1] @ (counts.weights.T * (groups == at))
            for at, name in enumerate(counts.outputs)
        )
        return expected_from(counts, sum(parts), slice(None), np)  # type: ignore[arg-type]

    pairs = zip(likelihood.counts, likelihood.weekday_factors(noise, np), strict=True)
    inputs = (row for counts in likelihood.counts for row in counts.inputs_from(series, np))
    return side_by_side([*(expected(counts) * factors for counts, factors in pairs), *inputs], np)


def scores(
    likelihood: Likelihood,
    today: Sequence[CountSchedule],
    sums: Sequence[Float[jax.Array, "run slot"]],
    outputs: Float[jax.Array, "run output"],
    noise: Array,
) -> tuple[Float[jax.Array, "series run"], Bool[jax.Array, "series run"]]:
    """Return each run's log likelihood of the counts that a day completes, and whether it could have given them."""
    done = likelihood.of_some([each.counts for each in today], [each.is_real for each in today])
    expected = [
        expected_from(counts, own[:, each.slots], slice(None))
        for counts, each, own in zip(done.counts, today, sums, strict=True)
    ]
    means: list[Array] = [mean * factor for mean, factor in zip(expected, done.weekday_factors(noise), strict=True)]
    logs, are_possible = [], []
    distributions = done.distributions(means, noise, done.inputs_among(outputs))
    for counts, each, mean, distribution in zip(done.counts, today, expected, distributions, strict=True):
        least: Array = counts.observed
        if counts.bounds is not None:
            least = jnp.where(counts.is_hidden, counts.bounds[:, 0], counts.observed)
        is_impossible = each.is_real & (least > 0) & (mean <= NEXT_TO_NONE) & counts.noise.is_discrete
        logs.append(jnp.where(each.is_real, distribution.log_prob(counts.observed), 0).sum(axis=1))
        are_possible.append(~is_impossible.any(axis=1))
    return jnp.stack(logs), jnp.stack(are_possible)
