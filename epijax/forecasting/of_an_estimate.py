"""One region's weekly quantiles, from an estimate of any kind."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from epijax._errors import InputError, TooLittleDataError
from epijax._wording import number
from epijax.data.series import Kind, column_of
from epijax.forecasting.predict import expected_weeks, reported, reported_with_own_noise
from epijax.forecasting.weeks import WEEK, week_so_far, weekly_counts
from epijax.infer.estimate import Draws
from epijax.model.model import series_names
from epijax.model.parameters.drift import drifting
from epijax.observe.counts import Counts
from epijax.observe.noises import NOISES
from epijax.observe.own_noise import OwnNoise
from epijax.runs.estimates import fitted_spreads
from epijax.runs.results import Estimated
from epijax.study.files.observe_schema import COUNT_NOISE
from epijax.study.setup import Setup

_MOST_LOST = 0.01  # of the draws: with more left out, the outermost quantiles are surely wrong
_RECENT_WEEKS = 8  # whose errors stand in for the noise of a fit by least squares
_LEAST_SPREAD, _LEAST_DRAWS = 1e-3, 500


class ModelForecast(NamedTuple):
    quantiles: dict[str, np.ndarray]  # for each series
    faults: list[str]
    cautions: list[str]


class Weeks(NamedTuple):
    """What a model is to forecast."""

    outputs: list[str]
    reference: pd.Timestamp
    ends: np.ndarray  # the day of the reference, and of each week's end after it


def weeks_for(setup: Setup, name: str, series: list[str], reference: pd.Timestamp, horizons: int) -> Weeks:
    """Return the weeks to forecast, or refuse before anything is estimated. `name` is the study's."""
    outputs = [each for each in series if each in series_names(setup.model)]
    if not outputs:
        raise InputError(f"{name} has no output that the data have too. Add one called {' or '.join(series)}.")
    ends = (reference.date() - setup.observed.start).days + 7 * np.arange(horizons + 1)
    if ends[0] < 7:
        raise TooLittleDataError("There is less than one whole week of data. Forecast from a later day.")
    return Weeks(outputs, reference, ends)


def with_its_noise(estimated: Estimated, values: Mapping[str, object]) -> Estimated:
    """Give each draw of a best fit the spreads that were fitted. `values` are the central values, by label."""
    setup, estimate = estimated
    if estimate.spreads or (likelihood := setup.likelihood) is None:
        return estimated
    fitted = np.log(np.array([values.get(label) for label in fitted_spreads(setup).values()], float))
    if np.isnan(fitted).any():
        raise InputError("The run kept no estimate of its noise, which a forecast needs. Run it again.")
    count, stated = max(1, len(estimate.draws)), zip(likelihood.counts, likelihood.spread_of(fitted), strict=True)
    return Estimated(setup, replace(estimate, spreads={each.name: np.resize(own[:1], count) for each, own in stated}))


def forecast_from(estimated: Estimated, name: str, table: pd.DataFrame, weeks: Weeks, seed: int) -> ModelForecast:
    """Project every draw, and add the noise of reporting. `table` has the region's totals, with no groups."""
    (setup, estimate), found = estimated, ModelForecast({}, [], [])
    if weeks.ends[0] > setup.today:
        found.cautions.append("The last week before the reference date is not wholly reported, so it is forecast too.")
    found.cautions.extend(_about_its_kind(estimated))
    observing = {output: _counts_for(setup, name, output, found.cautions) for output in weeks.outputs}
    parts = {
        output: counts.outputs if counts and counts.output == output else [output]
        for output, counts in observing.items()
    }
    names = [part for each in parts.values() for part in each]
    past = 0 if setup.likelihood else min(_RECENT_WEEKS, weeks.ends[0] // 7)
    ends = np.append(weeks.ends[0] - 7 * np.arange(past, 0, -1), weeks.ends)
    expected = expected_weeks(estimate, names, setup.today, ends, seed)
    is_finite = np.isfinite(expected).all(axis=(1, 2))
    _judge_lost_draws(is_finite, found)
    kept = np.resize(np.flatnonzero(is_finite), max(is_finite.sum(), 0 if len(estimate.draws) else _LEAST_DRAWS))
    for output, counts in observing.items():
        own = table if output in setup.incomplete else table.filter(["date", column_of(output, Kind.EVENTS)])
        so_far = week_so_far(own, output, weeks.reference, setup.spec)
        means = expected[kept][:, [names.index(part) for part in parts[output]]]
        if counts is None:
            spread = _spread_of_errors(
                own, output, weeks.reference, np.median(means[:, 0, :past], axis=0), found.cautions
            )
            noise = NOISES[COUNT_NOISE], np.full(len(kept), spread), np.ones(1)
            found.quantiles[output] = reported(means[..., past:], *noise, True, so_far, seed)
        elif isinstance(counts.noise, OwnNoise):
            given = estimate, counts, counts.noise, setup.today, weeks.ends
            found.quantiles[output] = reported_with_own_noise(*given, so_far, seed)
        else:
            days = np.median(counts.last_day - counts.first_day + 1)
            spreads = estimate.spreads[counts.name][kept] / np.sqrt(max(1.0, 7 / days))  # from a day's to a week's
            noise = counts.noise, spreads, counts.tried[:1]
            found.quantiles[output] = reported(means, *noise, counts.unit is None, so_far, seed)
    return found


def _about_its_kind(estimated: Estimated) -> list[str]:
    setup, estimate = estimated
    found = []
    if estimate.kind in (Draws.NONE, Draws.NEAR_BEST):
        found.append(
            "The run has no draws of its parameters, so the intervals allow only for noise in the reports, and are too "
            "narrow. Repeat a fit with its checks, or a batch with --intervals."
        )
    if drifting(setup.model) and estimate.kind not in (Draws.POSTERIOR, Draws.RUNS):
        found.append(
            "A best fit holds what drifts where it last was, so the intervals are too narrow. Use a posterior."
        )
    return found


def _counts_for(setup: Setup, study: str, output: str, cautions: list[str]) -> Counts | None:
    """Return the observed series whose noise the output takes, or None if the fit was by least squares."""
    if setup.likelihood is None:
        return None
    series = setup.likelihood.counts
    counts = next((counts for counts in series if counts.output == output), series[0])
    if counts.output != output and isinstance(counts.noise, OwnNoise):
        raise InputError(
            f"{study} does not observe {output}, and the noise that it gives {counts.name} is for that "
            f"series alone. Add [observe.{output}], or forecast with --series {counts.output}."
        )
    if counts.output != output:
        cautions.append(
            f"{study} does not observe {output}, so their forecast borrows another series' "
            "noise and may start at the wrong level."
        )
    if counts.noise.has_trials:
        raise InputError(f"{study} observes {counts.name} out of trials, which are not known ahead. Use another noise.")
    return counts


def _spread_of_errors(
    table: pd.DataFrame, name: str, reference: pd.Timestamp, fitted: np.ndarray, cautions: list[str]
) -> float:
    """Return the overdispersion that has the variance of the last weeks' errors, whatever their cause."""
    ends = pd.date_range(end=reference, periods=len(fitted), freq=WEEK)
    counts = weekly_counts(table, name, reference.day_of_week).reindex(ends).to_numpy(float)
    if not (is_known := np.isfinite(counts)).any():
        raise TooLittleDataError(f"There is no whole week of {name} lately, from which to judge their noise.")
    counts, fitted = counts[is_known], fitted[is_known]
    beyond_poisson = np.sum((counts - fitted) ** 2 - fitted) / max(np.sum(fitted**2), 1.0)
    spread = float(np.sqrt(max(beyond_poisson, _LEAST_SPREAD**2)))
    cautions.append(
        f"Least squares has no model of noise, so that of {name} is a negative binomial with the spread of the fit's "
        f"recent weekly errors, {number(spread, 2)}. A fit by likelihood has sounder intervals."
    )
    return spread


def _judge_lost_draws(is_finite: np.ndarray, found: ModelForecast) -> None:
    remedy = "Narrow the bounds of fast rates, or forecast fewer weeks."
    if not is_finite.any():
        raise InputError(f"The solution is not finite over the weeks ahead in any draw. {remedy}")
    if not is_finite.all():
        found.cautions.append(
            f"Draws whose solution is not finite were left out, so the intervals may be too narrow. {remedy}"
        )
    if np.mean(~is_finite) > _MOST_LOST:
        found.faults.append(
            f"The solution is not finite in {np.sum(~is_finite):,} of {len(is_finite):,} draws. {remedy}"
        )
