"""The hub's weeks, which end on Saturday, and its quantiles."""

import numpy as np
import pandas as pd

from epijax.data.moments import days_from
from epijax.data.observed import bridge, observed_from
from epijax.data.series import PERIOD

LEVELS = np.round([0.01, 0.025, *np.arange(0.05, 0.96, 0.05), 0.975, 0.99], 3)
WEEK = pd.Timedelta(weeks=1)


def last_saturday(day: pd.Timestamp) -> pd.Timestamp:
    return day - pd.Timedelta(days=(day.day_of_week - 5) % 7)


def weekly_counts(table: pd.DataFrame, name: str) -> pd.Series:
    """One region's events in each week, by its Saturday. A week with a day that no count covers is left out."""
    if name not in table or table[name].isna().all():
        return pd.Series([], table["date"][:0], float)
    observed = observed_from(table.filter(["date", name, PERIOD + name]))
    days = days_from(observed.first, observed.length)
    daily = pd.DataFrame({"total": bridge(observed.series[name]), "uncovered": observed.uncovered(name).cumsum()}, days)
    weekly = daily[days.day_of_week == 5].diff()
    return weekly["total"][weekly["uncovered"] == 0].dropna()


def week_so_far(total: pd.Series, reference: pd.Timestamp) -> tuple[float, float]:
    """What is reported after the `reference` Saturday, and the share of a week that such days have lately had."""
    known = total.dropna()
    daily = known.reindex(pd.date_range(reference - 4 * WEEK, known.index.max())).interpolate(limit_area="inside")
    new, days = daily.diff().iloc[1:].clip(lower=0).to_numpy(), (known.index.max() - reference).days
    if not 0 < days < 7 or not np.isfinite(new).all():
        return 0.0, 0.0
    by_day = new[:28].reshape(4, 7).sum(axis=0) + 1
    return float(new[28:].sum()), float(by_day[:days].sum() / by_day.sum())
