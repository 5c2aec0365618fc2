"""From an estimate's draws to quantiles of the counts that will be reported."""

from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float

from epijax.execute.layout.batching import joined
from epijax.forecasting.weeks import LEVELS
from epijax.infer.estimate import Estimate
from epijax.observe.counts import Counts
from epijax.observe.noises import Noise
from epijax.observe.own_noise import OwnNoise, own_spread
from epijax.solve.integrate import padded_days
from epijax.solve.projection import projected, projection_of

_MOST_SILENT = 0.9
_REPORTS = 4  # drawn for each expected count


def expected_weeks(
    estimate: Estimate, outputs: Sequence[str], last_day: int, week_ends: np.ndarray, seed: int
) -> Float[np.ndarray, "draw output week"]:
    """Return the rise of each running total between `week_ends`."""
    return _at_week_ends(estimate, outputs, last_day, week_ends, seed, np.diff)


def _at_week_ends(
    estimate: Estimate,
    outputs: Sequence[str],
    last_day: int,
    week_ends: np.ndarray,
    seed: int,
    reduce: Callable[[np.ndarray], np.ndarray],
) -> Float[np.ndarray, "draw output week"]:
    days = max(last_day + 1, int(week_ends[-1]))
    walked = estimate.carried_on(last_day, days, seed)
    projection = projection_of(walked.model, outputs, padded_days(days)).at_steps(max(2, estimate.steps))
    projection = estimate.dynamics.prepared(projection)
    draws = walked.sets(days).rows(walked.drawn)
    return joined(projected(projection, draws, reduce=lambda series: reduce(series[..., week_ends])))


def reported(
    expected: Float[np.ndarray, "draw group week"],
    noise: Noise,
    spread: Float[np.ndarray, " draw"],
    tried: np.ndarray,
    is_whole: bool,
    so_far: tuple[float, float],
    seed: int,
) -> Float[np.ndarray, "week level"]:
    """Return quantiles of the groups' sum, given the count and the usual share of the first week that are in."""
    mean = np.tile(expected.clip(1e-9, 1e12), (_REPORTS, 1, 1))
    mean[..., 0] *= 1 - so_far[1]
    drawn = noise.draw(np.random.default_rng(seed), mean, np.tile(spread, _REPORTS)[:, None, None], tried)
    return _quantiles_of(drawn.sum(axis=1), is_whole, so_far)


def reported_with_own_noise(
    estimate: Estimate,
    counts: Counts,
    noise: OwnNoise,
    last_day: int,
    week_ends: np.ndarray,
    so_far: tuple[float, float],
    seed: int,
) -> Float[np.ndarray, "week level"]:
    """Return `reported` for noise of a study's own, which holds for the groups and the periods that were fitted.

    So a week is the sum of a draw for each of those. What the noise reads is projected with the counts.
    """
    inputs = counts.inputs[: noise.inputs]
    names = list(dict.fromkeys([*counts.outputs, *(name for each in inputs for name in each)]))
    ends = _at_week_ends(estimate, names, last_day, week_ends, seed, np.asarray)
    ends = np.tile(ends[np.isfinite(ends).all(axis=(1, 2))], (_REPORTS, 1, 1))
    periods = max(1, round(7 / np.median(counts.last_day - counts.first_day + 1)))
    mean = np.diff(ends[:, : len(counts.outputs)]).clip(1e-9, 1e12) / periods
    mean[..., 0] *= 1 - so_far[1]
    values = np.empty((len(inputs), *mean.shape))
    for rows, each in zip(values, inputs, strict=True):
        rows[:] = ends[:, [names.index(name) for name in each], 1:]
    random, spread = np.random.default_rng(seed), own_spread(values, 1.0, 0.0)
    drawn = [counts.noise.draw(random, mean, spread, counts.tried[:1]) for _ in range(periods)]
    return _quantiles_of(np.sum(drawn, axis=(0, 2)), counts.unit is None, so_far)


def _quantiles_of(
    drawn: Float[np.ndarray, "draw week"], is_whole: bool, so_far: tuple[float, float]
) -> Float[np.ndarray, "week level"]:
    drawn = drawn.clip(0).round() * 1.0 if is_whole else drawn.clip(0)
    drawn[:, 0] += so_far[0]
    return np.quantile(drawn, LEVELS, axis=0).T


def chance_of_no_reports(silent_days: int) -> float:
    """Return the chance that a run of zeros goes on. It is a judgement: none after a week, and half after three."""
    return float(np.clip((silent_days - 7) / 28, 0, _MOST_SILENT))


def chance_of_no_events(quiet_days: int, quantiles: Float[np.ndarray, "week level"]) -> float:
    """Return the chance that a week or more of real zeros goes on, if next week's 95% interval leaves 0 out.

    It is Laplace's rule of succession, in weeks, and a judgement too.
    """
    leaves_out_zero = np.interp(0.025, LEVELS, quantiles[0]) > 0
    return quiet_days / (quiet_days + 7) if quiet_days >= 7 and leaves_out_zero else 0.0


def with_zeros(quantiles: Float[np.ndarray, "week level"], share: float) -> Float[np.ndarray, "week level"]:
    """Return the quantiles of a mixture that is 0 with this chance."""
    levels = (LEVELS - share) / (1 - share)
    return np.array([np.where(levels > 0, np.interp(levels, LEVELS, week), 0) for week in quantiles]).round()
