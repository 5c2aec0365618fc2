"""The filter run again and again at one point: its likelihood, how noisy that is, and where it collapses."""

from datetime import timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from epijax._progress import step
from epijax._wording import counted, day, listed, number
from epijax.execute.layout.batching import joined
from epijax.infer.particles.evaluations import mean_of
from epijax.infer.particles.filter import Filter, Filtered, filtered
from epijax.runs.summary import Filtering
from epijax.study.setup import Setup

_PRECISE = 0.1  # a standard error of the log likelihood
_COLLAPSED = 3  # effective particles
_TOO_NOISY = 3  # an sd of the log likelihood


class Repeats(NamedTuple):
    log_likelihoods: Float[np.ndarray, " repeat"]
    filtering: Filtering
    days: pd.DataFrame  # how the filter fared on each that has counts


def repeated(
    setup: Setup, given: Filter, z: Float[np.ndarray, " axis"], seeds: Int[np.ndarray, " repeat"], least: int
) -> Repeats:
    """Filter with the `least` first seeds, and then with twice as many until the mean is precise or they run out."""
    parts: list[Filtered] = []

    def until(done: int, count: int) -> Float[np.ndarray, "repeat day"]:
        more = seeds[done:count]
        with step(f"Filtering {len(more)} {'more ' if done else ''}times at these values", len(more)) as advance:
            for some in filtered(given, np.tile(z, (len(more), 1)), more):
                parts.append(some)
                advance(len(some.increments))
        return np.vstack([some.increments for some in parts])

    increments = until(0, least)
    while (
        mean_of(totals := increments.sum(axis=1))[1] > _PRECISE
        and len(totals) < len(seeds)
        and totals.std() < _TOO_NOISY
    ):
        increments = until(len(totals), 2 * len(totals))
    has_counts = np.flatnonzero(np.any([schedule.is_real.any(axis=1) for schedule in given.count_schedules], axis=0))
    effective = np.median(joined(parts).effective, axis=0)[has_counts]
    columns = {"effective_particles": effective, "log_likelihood": mean_of(increments.T)[0][has_counts]}
    value, error = map(float, mean_of(totals))
    filtering = Filtering(
        particles=given.particles,
        steps_per_day=int(given.steps),
        log_likelihood=value if effective.all() else np.nan,
        standard_error=error if effective.all() else np.nan,
        sd=totals.std(ddof=1),
        collapses=[
            setup.observed.start + timedelta(int(at))
            for at in has_counts[effective < min(_COLLAPSED, given.particles / 2)]
        ],
    )
    return Repeats(totals, filtering, pd.DataFrame({"date": setup.dates[has_counts], **columns}))


def doubts_about_the_filter(filtering: Filtering, days: pd.DataFrame) -> tuple[list[str], list[str]]:
    """Return what makes the likelihood unusable, and what only calls for care."""
    collapse = _about_collapse(filtering, days)
    if (days["effective_particles"] == 0).any() or filtering.sd > _TOO_NOISY:
        return collapse or [_about_noise(filtering)], []
    return [], collapse


def _about_collapse(filtering: Filtering, days: pd.DataFrame) -> list[str]:
    particles = counted(filtering.particles, "particle")
    if len(impossible := days["date"][days["effective_particles"] == 0]):
        return [
            f"The particle filter collapses on {day(impossible.iloc[0])}: none of its {particles} could have given "
            "that count, so the likelihood is withheld. Check the count and the first number infected, add a flow of "
            "imported cases, or count over longer periods with `every`."
        ]
    if not filtering.collapses:
        return []
    return [
        f"The particle filter collapses on {listed(map(day, filtering.collapses))}, where fewer than {_COLLAPSED} "
        f"of its {particles} fit the count. Check that count, allow more noise in the reports or in transmission, or "
        "give more --particles."
    ]


def _about_noise(filtering: Filtering) -> str:
    return (
        f"With {counted(filtering.particles, 'particle')} the log likelihood has an sd of {number(filtering.sd, 2)}, "
        "which is too noisy to rely on. Give more --particles, or allow more noise in the reports."
    )
