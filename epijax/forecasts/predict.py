"""From draws of a posterior to quantiles of the counts that will be reported."""

from collections.abc import Sequence

import numpy as np

from epijax.analysis.sweep import sweep_of, swept
from epijax.forecasts.weeks import LEVELS
from epijax.infer.bayes.noise import draw
from epijax.infer.bayes.posterior import Posterior
from epijax.infer.drift import carried_on
from epijax.model.model import Model
from epijax.solve.batching import joined
from epijax.solve.integrate import padded_days

_REPORTS = 4  # drawn for each expected count


def expected_weeks(
    model: Model,
    posterior: Posterior,
    z: np.ndarray,
    outputs: Sequence[str],
    last_day: int,
    saturdays: np.ndarray,
    seed: int,
) -> np.ndarray:
    """The rise of each running total between `saturdays` [draw, output, week]."""
    days = last_day + 7 * (len(saturdays) - 1)
    model, numbers = carried_on(model, posterior.numbers(z, np), last_day, days, seed)
    sweep = sweep_of(model, (), outputs, padded_days(days)).at_steps(max(2, posterior.grid.most_steps))
    return joined(swept(sweep, numbers, np.zeros((1, 2, 0)), lambda series: np.diff(series[..., saturdays])))


def reported(
    expected: np.ndarray, noise: str, spread: np.ndarray, so_far: tuple[float, float], seed: int
) -> np.ndarray:
    """Quantiles [week, level], given the count and the usual share of the first week that are already in."""
    mean = np.tile(expected.clip(1e-9, 1e12), (_REPORTS, 1))
    mean[:, 0] *= 1 - so_far[1]
    counts = draw(noise, np.random.default_rng(seed), mean, np.tile(spread, _REPORTS)[:, None]).clip(0).round() * 1.0
    counts[:, 0] += so_far[0]
    return np.quantile(counts, LEVELS, axis=0).T
