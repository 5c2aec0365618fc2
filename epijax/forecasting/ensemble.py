"""The pooled regression's part in the default forecast: its quantiles for each region, and how much they count."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float

from epijax.data.series import CASES, DEATHS
from epijax.forecasting.history import WeeklyCounts, history_of
from epijax.forecasting.regression.predict import Prediction, predicted
from epijax.forecasting.targets import totals_of
from epijax.forecasting.vintages import Vintage
from epijax.forecasting.weeks import LEVELS, week_so_far
from epijax.study.files.schema import StudySpec

# The regression's share, without earlier seasons and with them. The study's model has the rest. It counts for more
# where it has both cases and deaths, as it knows that one follows the other.
_SHARES = (0.5, 1.0)
_SHARES_OF_BOTH = {CASES: (0.0, 0.75), DEATHS: (0.0, 0.25)}
_NEW_WAVE = 13  # weeks that are kept of an unprecedented one. The quiet before it would make it look nearly spent
_WAVE_AHEAD, _SEASON_AHEAD = 13, 53  # weeks in which a peak is looked for


@dataclass(frozen=True)
class Pooled:
    """The regression of one series."""

    history: WeeklyCounts  # in weeks that end on the reference date
    prediction: Prediction
    quantiles: dict[str, Float[np.ndarray, "week level"]]  # by region
    share: float
    is_corrected: bool  # whether any part of the forecast allows for late reports
    rows: dict[str, int]  # each region's, in the prediction


def pooled_on(
    vintage: Vintage, series: tuple[str, ...], spec: StudySpec, horizon: int, to_the_peak: bool
) -> dict[str, Pooled]:
    histories = {name: past for name in series if (past := history_of(vintage, name, spec, vintage.reference))}
    has_both = {CASES, DEATHS} <= {
        name for table in vintage.tables.values() for name in table.dropna(axis=1, how="all")
    }
    found = {}
    for name, history in histories.items():
        totals = {region: totals_of(vintage.tables[region], name) for region in history.regions}
        # Days after the last whole week count too: the regression then sees weeks that end with the data.
        end = max(vintage.reference, pd.Series([total.index[-1] for total in totals.values()]).quantile(0.5, "lower"))
        newest = (end > vintage.reference and history_of(vintage, name, spec, end)) or history
        seen = slice(-_NEW_WAVE if history.is_unprecedented else 0, None)
        peak_within = _SEASON_AHEAD if history.has_seasons else _WAVE_AHEAD
        weeks = max(horizon, peak_within) if to_the_peak else horizon
        prediction = predicted(newest.counts[:, seen], newest.nowcast_variance[:, seen], weeks)
        days = (newest.ends[-1] - vintage.reference).days
        quantiles = {
            region: _from_the_reference(
                ahead, days, *week_so_far(vintage.tables[region], name, vintage.reference, spec)
            )
            for region, ahead in zip(newest.regions, prediction.quantiles, strict=True)
            if region in totals
        }
        share = (_SHARES_OF_BOTH.get(name, _SHARES) if has_both else _SHARES)[history.has_seasons]
        rows = {region: row for row, region in enumerate(newest.regions)}
        is_corrected = bool(share or (name in spec.observe and spec.observe[name].nowcast))
        found[name] = Pooled(history, prediction, quantiles, share, is_corrected, rows)
    return found


def _from_the_reference(ahead: np.ndarray, days: int, so_far: float, share: float) -> Float[np.ndarray, "week level"]:
    """Return quantiles for weeks that end on the reference day, from those of weeks that end `days` later.

    The first week has `so_far` already, which is usually that `share` of it.
    """
    median = ahead[0, len(LEVELS) // 2]
    rest = (1 - share) * median + np.sqrt(1 - share) * (ahead[0] - median)
    return np.vstack([so_far + rest.clip(0), ahead[1:] + days / 7 * (ahead[:-1] - ahead[1:])]).round()
