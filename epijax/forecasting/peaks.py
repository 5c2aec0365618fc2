"""The week and height of a season's peak, from the weeks so far and trajectories of the rest."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from epijax.forecasting.history import THIS_WAVE, WeeklyCounts
from epijax.forecasting.paths import Paths
from epijax.forecasting.regression.smoothing import WEEKS_A_YEAR, weighted_mean
from epijax.forecasting.weeks import WEEK

_OFF_SEASON_SD = 6  # weeks, over which the quietest time of year is judged


class PeakForecast(NamedTuple):
    ends: pd.DatetimeIndex  # of the season's weeks
    chances: Float[np.ndarray, " week"]  # that each is the highest
    heights: Float[np.ndarray, " draw"]

    def week_at(self, level: float) -> pd.Timestamp:
        """Return a quantile of the peak's week, or NaT for the last, as counts highest then may be rising still."""
        week = np.searchsorted(np.cumsum(self.chances), level)
        return self.ends[week] if week < len(self.ends) - 1 else pd.NaT

    def height_at(self, level: float) -> float:
        """Return a quantile of the peak's height, or NaN if more draws may be rising still than lie above it."""
        return np.nan if pd.isna(self.week_at(max(level, 0.5))) else np.quantile(self.heights, level).round()


def season_of(history: WeeklyCounts, region: str, weeks_ahead: int) -> pd.DatetimeIndex:
    """Return the weeks of the year from one quietest week to the next, or with no earlier season, those about now."""
    now = history.ends[-1]
    if not history.has_seasons:
        return pd.date_range(history.ends[-THIS_WAVE:][0], now + weeks_ahead * WEEK, freq=WEEK)
    ahead = np.arange(1, 53)
    apart = (ahead[:, None] + np.arange(len(history.ends))[::-1] + WEEKS_A_YEAR / 2) % WEEKS_A_YEAR - WEEKS_A_YEAR / 2
    usual = weighted_mean(
        history.seasonal[history.regions.index(region)][None], np.exp(-((apart / _OFF_SEASON_SD) ** 2) / 2), axis=1
    )
    return pd.date_range(end=now + int(ahead[usual.argmin()]) * WEEK, periods=52, freq=WEEK)


def peak_in(ends: pd.DatetimeIndex, paths: Paths, region: str, reference: pd.Timestamp) -> PeakForecast:
    """Return the chance that each of these weeks is the peak, and draws of its height. Ties share the chance."""
    behind, ahead = (max(0, each // WEEK) for each in (reference - ends[0] + WEEK, ends[-1] - reference))
    weeks = np.hstack([paths.behind(region, behind), paths.ahead(region, max(1, ahead))])
    weeks = np.nan_to_num(weeks[:, (ends - reference).days // 7 + behind - 1], nan=-1)
    is_highest = weeks == (heights := weeks.max(axis=1))[:, None]
    return PeakForecast(ends, np.mean(is_highest / is_highest.sum(axis=1, keepdims=True), axis=0), heights.clip(0))
