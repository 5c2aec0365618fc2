"""What the growth ahead is regressed on: the trend, other seasons, and how many have lately been infected."""

from collections.abc import Iterator
from itertools import count
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from epijax.forecasting.regression.smoothing import (
    ByWeek,
    exponential_mean,
    gaussian_mean,
    in_other_years,
    shifted,
    weighted_mean,
)
from epijax.forecasting.regression.trends import Trends

Cause: TypeAlias = Literal["trend", "holidays", "season", "susceptibles"]


class Predictor(NamedTuple):
    cause: Cause
    size: float  # its usual sd, against which the prior of its weight is set


SHARED = {
    "growth": Predictor("trend", 0.17),
    "earlier_growth": Predictor("trend", 0.17),
    "holidays_ahead": Predictor("holidays", 0.08),
    "holidays_now": Predictor("holidays", 0.05),
    "seasonal_change": Predictor("season", 0.3),
    "seasonal_gap": Predictor("season", 0.6),
    "depletion": Predictor("susceptibles", 0.5),
    "height": Predictor("susceptibles", 1.0),
}
OWN = {
    "own_growth": Predictor("trend", 0.07),
    "own_lead": Predictor("trend", 0.3),
    "own_surprise": Predictor("trend", 0.12),
    "own_seasonal_change": Predictor("season", 0.15),
    "own_seasonal_gap": Predictor("season", 0.3),
    "own_depletion": Predictor("susceptibles", 0.25),
}
_SEASON_SD = 3  # weeks: what changes faster than this, and does so each year, is put down to holidays
_WAVE, _USUAL = 8, 52  # half-lives in weeks, of the counts that have lately used up susceptibles and of the usual ones
_UNLIKE = 2.5  # a year whose log level was so far from this one's has about a third of the weight
# The most that a term counts for. Influenza's seasons stay within these, and nothing is known beyond them.
_MOST_GAP, _MOST_DEPLETION, _MOST_HEIGHT = 3, 2, 6


class Terms(NamedTuple):
    shared: Float[np.ndarray, "week term"]
    own: Float[np.ndarray, "region week term"]  # less their mean over regions


def terms_by_lead(trends: Trends) -> Iterator[Terms]:
    """Yield the terms for one week ahead, then two, and so on. No week's terms know what came later in its year."""
    is_known, region_weights = np.isfinite(trends.logs), trends.region_weights
    counts, departure = (np.where(is_known, each, np.nan) for each in (np.exp(trends.level), trends.own.level))
    level = _pooled_level(counts)
    season, own_season = gaussian_mean(level, _SEASON_SD), gaussian_mean(departure, _SEASON_SD)
    growth = np.append(np.nan, trends.growth[1:])
    holidays = growth - gaussian_mean(growth, _SEASON_SD)
    season_then, own_season_then = in_other_years(season), in_other_years(own_season)
    similarity = np.nan_to_num(np.exp(-exponential_mean((season_then - season) ** 2, 13) / _UNLIKE**2), nan=0.5)

    def as_in_other_years(values: Float[np.ndarray, "year *region week"]) -> ByWeek:
        weights = similarity if values.ndim == 2 else similarity[:, None]
        return weighted_mean(values.clip(-_MOST_GAP, _MOST_GAP), weights, of_zero=1)

    usual = exponential_mean(counts, _USUAL)
    depletion = np.minimum(exponential_mean(counts, _WAVE) / usual - 1, 2 * _MOST_DEPLETION)
    terms = {
        "growth": trends.shared.growth,
        "earlier_growth": (shifted(growth, -1) + shifted(growth, -2)) / 2,
        "holidays_ahead": np.zeros(len(level)),
        "holidays_now": as_in_other_years(in_other_years(holidays)),
        "depletion": np.minimum(weighted_mean(depletion, is_known), _MOST_DEPLETION),
        "height": np.minimum(weighted_mean(counts / usual - 1, is_known), _MOST_HEIGHT),
        "own_growth": trends.own.growth,
        "own_lead": trends.own.level - exponential_mean(departure, 6),
        "own_surprise": trends.logs - np.cumsum(trends.growth) - trends.own.level,
        "own_depletion": depletion,
    }
    for lead in count(1):
        ahead, own_ahead = in_other_years(season, lead), in_other_years(own_season, lead)
        terms |= {
            "holidays_ahead": terms["holidays_ahead"] + as_in_other_years(in_other_years(holidays, lead)),
            "seasonal_change": as_in_other_years(ahead - season_then),
            "seasonal_gap": as_in_other_years(ahead - level),
            "own_seasonal_change": as_in_other_years(own_ahead - own_season_then),
            "own_seasonal_gap": as_in_other_years(own_ahead - trends.own.level),
        }
        shared, own = (np.stack([terms[name] for name in names], axis=-1) for names in (SHARED, OWN))
        yield Terms(np.nan_to_num(shared), np.nan_to_num(own - weighted_mean(own, region_weights[..., None])))


def _pooled_level(counts: ByWeek) -> Float[np.ndarray, " week"]:
    """Return the log of the regions' mean count, each over its own mean."""
    is_known = np.isfinite(counts)
    mean = weighted_mean(counts / weighted_mean(counts, is_known, axis=1)[:, None], is_known)
    return np.log(np.where(mean > 0, mean, np.nan))
