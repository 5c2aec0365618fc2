"""From draws of a posterior to quantiles of the counts that will be reported."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from epijax.execute.batching import joined
from epijax.forecasting.weeks import LEVELS
from epijax.infer.estimate import Estimate
from epijax.observe.noises import Noise
from epijax.solve.integrate import padded_days
from epijax.solve.projection import projected, projection_of

_REPORTS = 4  # drawn for each expected count


def expected_weeks(
    estimate: Estimate, outputs: Sequence[str], last_day: int, week_ends: np.ndarray, seed: int
) -> Float[np.ndarray, "draw output week"]:
    """The rise of each running total between `week_ends`."""
    days = max(last_day, int(week_ends[0])) + 7 * (len(week_ends) - 1)
    walked = estimate.carried_on(last_day, days, seed)
    projection = projection_of(walked.model, outputs, padded_days(days), stochastic=estimate.stochastic)
    projection = projection if estimate.stochastic else projection.at_steps(max(2, estimate.steps))
    draws = walked.sets(days).rows(walked.drawn)
    return joined(projected(projection, draws, reduce=lambda series: np.diff(series[..., week_ends])))


def reported(
    expected: Float[np.ndarray, "draw week"], noise: Noise, spread: np.ndarray, so_far: tuple[float, float], seed: int
) -> Float[np.ndarray, "week level"]:
    """Quantiles, given the count and the usual share of the first week that are already in."""
    mean = np.tile(expected.clip(1e-9, 1e12), (_REPORTS, 1))
    mean[:, 0] *= 1 - so_far[1]
    counts = noise.draw(np.random.default_rng(seed), mean, np.tile(spread, _REPORTS)[:, None], np.ones(1))
    counts = counts.clip(0).round() * 1.0
    counts[:, 0] += so_far[0]
    return np.quantile(counts, LEVELS, axis=0).T
