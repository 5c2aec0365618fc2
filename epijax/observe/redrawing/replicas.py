"""A likelihood's counts as they might have been, for a parametric bootstrap."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from epijax.observe.counts import Counts
from epijax.observe.function_noise import FunctionNoise
from epijax.observe.likelihood import Likelihood
from epijax.observe.own_noise import OwnNoise
from epijax.observe.redrawing.scatter import Reports, Scatter, is_misfit, scatter_of

_LEAST_COUNTS = 8  # with a variance of 1 or more, for their residuals to be judged
_LEAST_FOR_CORRELATION = 20  # counts: fewer can show that there is some, but not how much
_DOUBT_OF_INDEPENDENCE = 0.1
_SIGNIFICANT = 0.01
_TRIES = 32  # at a count within its range, after which the nearest bound is taken
_SLIGHT = np.full(1, 0.1)  # the spread that it is drawn with, where the fitted one is not at hand


class Excess(NamedTuple):
    """How a series' residuals go beyond its stated noise."""

    variance: float  # over the stated
    is_overdispersed: bool
    is_correlated: bool
    is_drawn: bool  # whether the replicas have it


class Replicas(NamedTuple):
    likelihoods: list[Likelihood]
    excess: dict[str, Excess]  # by series


def replicas_of(
    likelihood: Likelihood,
    curves: Float[np.ndarray, "1+axis series count"],
    noise: Float[np.ndarray, " noise"],
    count: int,
    random: np.random.Generator,
) -> Replicas:
    """Draw `count` likelihoods with new counts. `curves` are the expected counts at the fit, and then their slopes."""
    stated = likelihood.replicas(np.tile(curves[0], (count, 1, 1)), noise, random)
    columns, excess = [], dict[str, Excess]()
    spreads = likelihood.spreads_of_counts(noise, np, likelihood.inputs_in(curves[0]))
    given = zip(likelihood.counts, likelihood.split(curves), spreads, stated, strict=True)
    for counts, (mean, *slopes), spread, drawn in given:
        variance = np.asarray(counts.noise.variance(mean, spread, counts.tried))
        centre = _centre(counts, mean, spread)
        judged, errors = variance >= (1 if counts.unit is None else counts.unit**2), drawn - centre
        reports = Reports(*(part[judged] for part in _reports(counts, mean, spread, np.transpose(slopes))))
        if judged.sum() >= _LEAST_COUNTS:
            scatter = scatter_of(reports, 0 * variance[None, judged], variance[None, judged])
            excess |= {counts.name: found} if (found := _excess(counts, scatter)) else {}
        if counts.name in excess and excess[counts.name].is_drawn:
            kinds, path = scatter.draw(random, count)
            errors *= np.sqrt(kinds.independent[:, :1] / variance[judged][0])
            errors[:, judged] += np.sqrt(kinds.correlated) * path
        elif counts.has_fitted_noise:  # a fitted spread is too small on average, and is itself in doubt
            size, freedom = _freedom(likelihood, counts, len(slopes))
            errors *= np.sqrt(size / random.chisquare(freedom, (count, 1)))
        columns.append(_made_possible(counts, centre + errors, drawn))
    replicas = [
        replace(
            likelihood, counts=tuple(replace(c, observed=row) for c, row in zip(likelihood.counts, rows, strict=True))
        )
        for rows in zip(*columns, strict=True)
    ]
    return Replicas(replicas, excess)


def _centre(counts: Counts, mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Return the mean of the reports, which a user's function may shift, as by inflating the zeros."""
    return counts.noise.centre(mean, spread, counts.tried) if isinstance(counts.noise, FunctionNoise) else mean


def _made_possible(counts: Counts, widened: np.ndarray, drawn: np.ndarray) -> np.ndarray:
    """Return draws whose errors were widened, as values that the family could have given."""
    if not isinstance(noise := counts.noise, FunctionNoise):
        return widened if counts.is_signed else np.clip(widened, min(0, drawn.min()), counts.trials)
    if noise.is_unbounded:
        return widened
    if noise.is_discrete:  # a 0 may be a state of its own
        return np.where(drawn == 0, 0, widened.round().clip(drawn.min(), counts.trials))
    return widened.clip(drawn.min(axis=0), drawn.max(axis=0))


def profile_allowance(likelihood: Likelihood, axes: int) -> float:
    """Return the rise in -2 log likelihood that ends a 95% interval: 3.84, or more where a spread is fitted."""
    from scipy.special import chdtri, fdtri

    sizes = [_freedom(likelihood, counts, axes) for counts in likelihood.counts if counts.has_fitted_noise]
    return max([chdtri(1, 0.05), *(size * np.log1p(fdtri(1, freedom, 0.95) / freedom) for size, freedom in sizes)])


def misfits(likelihood: Likelihood, expected: Float[np.ndarray, "series count"]) -> list[str]:
    """Name the series that the model does not follow."""
    noise = np.zeros(len(likelihood.spreads))
    own = likelihood.spreads_of_counts(noise, np, likelihood.inputs_in(expected))
    spreads = (
        each if isinstance(c.noise, OwnNoise) else _SLIGHT for c, each in zip(likelihood.counts, own, strict=True)
    )
    return [
        counts.name
        for counts, mean, spread in zip(likelihood.counts, likelihood.split(expected), spreads, strict=True)
        if len(mean) >= _LEAST_COUNTS and is_misfit(_reports(counts, mean, spread, np.zeros((len(mean), 0))))
    ]


def _reports(counts: Counts, mean: np.ndarray, spread: np.ndarray, slopes: np.ndarray) -> Reports:
    spans = counts.last_day - counts.first_day + 1
    # Each group begins so long after the last, in whole weeks, that its residuals owe that one nothing.
    days = counts.last_day + (0 if counts.group is None else 7 * (counts.last_day.max() + 1000) * counts.group)
    return Reports(
        days, _filled_in(counts, mean, spread), _centre(counts, mean, spread), slopes, spans / np.median(spans)
    )


def _filled_in(counts: Counts, mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Draw each suppressed count from within its range. A run of middles would seem a misfit, and too smooth."""
    if counts.bounds is None:
        return counts.observed
    means = np.tile(np.nan_to_num(mean).clip(0, 1e12), (_TRIES, 1))
    drawn = counts.noise.draw(np.random.default_rng(0), means, spread, counts.tried)
    nearest = drawn.clip(*counts.ranges)
    return nearest[np.abs(nearest - drawn).argmin(axis=0), np.arange(len(mean))]


def _freedom(likelihood: Likelihood, counts: Counts, axes: int) -> tuple[int, float]:
    """Return a series' number of counts, and its degrees of freedom after its share of the fitted parameters."""
    size, total = len(counts.observed), sum(len(each.observed) for each in likelihood.counts)
    return size, max(1.0, size - (axes - len(likelihood.spreads) - len(likelihood.noise_only)) * size / total)


def _excess(counts: Counts, scatter: Scatter) -> Excess | None:
    from scipy.special import chdtrc

    is_overdispersed = not counts.has_fitted_noise and bool(chdtrc(scatter.freedom, scatter.squares[0]) < _SIGNIFICANT)
    is_correlated = bool(scatter.chances[0] < _DOUBT_OF_INDEPENDENCE)
    is_drawn = is_overdispersed or len(scatter.gaps) >= _LEAST_FOR_CORRELATION
    found = Excess(scatter.squares[0] / scatter.freedom, is_overdispersed, is_correlated, is_drawn)
    return found if is_overdispersed or is_correlated else None
