"""The chance that an outbreak is over, if some more days pass with no case reported."""

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from epijax._arrays import Array
from epijax.estimation.describing.course import Course
from epijax.execute.compiling.programs import compiled
from epijax.infer.checks.weights import effective_size
from epijax.model.transitions import CARRIERS
from epijax.observe.counts import Counts
from epijax.observe.noises import Noise
from epijax.observe.own_noise import OwnNoise, own_spread
from epijax.observe.sequential import NEXT_TO_NONE
from epijax.study.setup import Setup

SURE = 0.95
_LEAST_RUNS = 30  # effective, of those that stay quiet
_CERTAIN = 0.999


def cases_in(course: Course) -> Counts | None:
    """Return the first series of events that is counted, and whose silence therefore has a probability."""
    every = course.setup.likelihood.counts if course.setup.likelihood else ()
    are_events = (each for each in every if np.allclose(each.weights.sum(axis=1), 0))
    return next((each for each in are_events if each.noise.is_discrete and not each.noise.has_trials), None)


def quiet_table(course: Course, counts: Counts) -> pd.DataFrame:
    """Tabulate the chance that the outbreak is over after each further day with no report.

    Each run counts as much as it is likely to bring no report. The table ends where too few runs do.
    """
    setup, today, period = course.setup, course.setup.known_days, int(np.median(counts.last_day - counts.first_day + 1))
    ahead = np.arange(setup.days - today + 1)
    eves = np.maximum(ahead - 1, 0) // period * period
    totals = np.stack([course.solved.series[name][1:, today:] for name in counts.outputs])
    spreads = _spreads_ahead(course, counts)
    within = np.asarray(
        _log_chance_of_none(counts.noise, np.maximum(totals - totals[..., eves], NEXT_TO_NONE), spreads)
    ).sum(axis=0)
    log_weights = within + np.cumsum(np.where(ahead % period == 0, within, 0), axis=1)[:, eves]
    weights = np.exp(log_weights - log_weights.max(axis=0))
    chances = np.average(course.series[CARRIERS][1:, today:] == 0, axis=0, weights=weights)
    runs = effective_size(weights.T)
    table = pd.DataFrame(
        {
            "date": setup.dates[today:],
            "quiet_days": today - _last_case(setup, counts) + ahead,
            "chance_over": chances,
            "standard_error": np.sqrt(chances * (1 - chances) / runs),
            "chance_of_no_case": np.exp(log_weights).mean(axis=0).clip(0, 1),
        }
    )
    is_wanted = (runs >= _LEAST_RUNS) & np.append(True, chances[:-1] < _CERTAIN)
    return table[np.logical_and.accumulate(is_wanted)]


def _spreads_ahead(course: Course, counts: Counts) -> np.ndarray:
    if not isinstance(counts.noise, OwnNoise):
        return course.estimate.spreads[counts.name][:, None]
    series, ahead = course.solved.series, np.s_[1:, course.setup.known_days :]
    inputs = np.empty((counts.noise.inputs, len(counts.outputs), *series[counts.outputs[0]][ahead].shape))
    for rows, names in zip(inputs, counts.inputs, strict=False):
        rows[:] = [series[name][ahead] for name in names]
    return own_spread(inputs, 1.0, 0.0)


def _last_case(setup: Setup, counts: Counts) -> int:
    """Return the day of the last case's report, which may be inside a longer count."""
    total = setup.observed.daily(setup.source_of(counts.name), setup.constants)
    known = np.flatnonzero(np.isfinite(total))
    return int(known[1:][np.diff(total[known]) > 0].max(initial=0))


@compiled(static=1)
def _log_chance_of_none(noise: Noise, expected: Float[jax.Array, "group run day"], spreads: Array) -> jax.Array:
    return noise.distribution(expected, spreads, np.ones(1)).log_prob(0.0)
