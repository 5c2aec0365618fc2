"""All regions' weekly counts of one series as a matrix, mended and corrected for reports still to come."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Float

from epijax.data.daily.smoothing import bridge
from epijax.data.places.subtotals import total_among
from epijax.data.series import completeness_of
from epijax.forecasting.regression.smoothing import gaussian_mean, weighted_mean
from epijax.forecasting.targets import totals_of
from epijax.forecasting.vintages import Vintage
from epijax.forecasting.weeks import WEEK, observed_of, weekly_rises, with_faults_treated
from epijax.study.files.schema import StudySpec

_LEAST_WEEKS, _MOST_WEEKS = 3, 1100
_MOST_NOWCAST_SD = 0.5  # the sd of a log
THIS_WAVE = 26  # weeks
_TWO_SEASONS = 78  # weeks: a whole year before this wave
_UNPRECEDENTED = 4  # a wave so many times higher than any before is of a new kind


@dataclass(frozen=True)
class WeeklyCounts:
    regions: list[str]
    ends: pd.DatetimeIndex
    reported: Float[np.ndarray, "region week"]
    counts: Float[np.ndarray, "region week"]  # as they are expected to end up
    nowcast_variance: Float[np.ndarray, "region week"]  # the variance of their logs

    @property
    def is_unprecedented(self) -> bool:
        """Whether there are earlier years, and they had nothing like this wave."""
        total = np.nansum(self.counts, axis=0)
        return len(total) >= _TWO_SEASONS and total[-THIS_WAVE:].max() > _UNPRECEDENTED * (total[:-THIS_WAVE].max() + 1)

    @property
    def has_seasons(self) -> bool:
        return len(self.ends) >= _TWO_SEASONS and not self.is_unprecedented

    @cached_property
    def seasonal(self) -> Float[np.ndarray, "region week"]:
        """Log counts less their trend over years. Half of the regions' mean is added, to steady the smallest."""
        logs = np.log1p(self.counts)
        logs = logs - gaussian_mean(logs, THIS_WAVE)
        return logs + weighted_mean(logs, np.ones(1)) / 2

    def parts(self) -> dict[str, list[str]]:
        """Return the parts of each region that is a sum of others."""
        return parts_among(self.regions, self.reported[:, -THIS_WAVE:])


def parts_among(regions: list[str], counts: Float[np.ndarray, "region period"]) -> dict[str, list[str]]:
    """Return the parts of each region that is a sum: of the regions that bear its name, or of all the rest."""
    recent, found = dict(zip(regions, counts, strict=True)), dict[str, list[str]]()
    families: dict[str, list[str]] = {}
    for region in regions:
        families.setdefault(region.partition(", ")[2], []).append(region)

    def look_among(family: list[str]) -> None:
        if (whole := total_among(np.array([recent[region] for region in family]), least_parts=2)) is not None:
            found[family[whole]] = family[:whole] + family[whole + 1 :]

    for parent in sorted(families.keys() & recent.keys()):
        look_among([parent, *families[parent]])
    inside = {part for parts in found.values() for part in parts}
    look_among([region for region in regions if region not in inside])
    return found


def history_of(vintage: Vintage, name: str, spec: StudySpec, end: pd.Timestamp) -> WeeklyCounts | None:
    """Return the counts in weeks up to `end`, of the regions that still report, and at least once a week."""
    start = spec.data.start if isinstance(spec.data.start, date) else date.min
    ends = pd.date_range(end=end, periods=min(_MOST_WEEKS, max(0, (end.date() - start).days + 1) // 7), freq=WEEK)
    found = {}
    for region, table in vintage.tables.items():
        dates = totals_of(table, name).index[-9:]
        if len(dates) > 1 and (dates[1:] - dates[:-1]).median() <= WEEK and vintage.reference - dates[-1] <= WEEK:
            weeks = np.array([each.reindex(ends) for each in _weeks(table, name, spec, end.day_of_week)])
            if np.isfinite(weeks[1]).sum() >= _LEAST_WEEKS:
                found[region] = weeks
    if not found:
        return None
    matrices = np.stack(list(found.values()), axis=1)
    first = np.isfinite(matrices[1]).any(axis=0).argmax()
    reported, counts, sd = matrices[..., first:]
    return WeeklyCounts(list(found), ends[first:], reported, counts, np.nan_to_num(sd).clip(0, _MOST_NOWCAST_SD) ** 2)


def _weeks(table: pd.DataFrame, name: str, spec: StudySpec, weekday: int) -> tuple[pd.Series, pd.Series, pd.Series]:
    """Return a region's weekly counts as reported and as expected in the end, and the sd of the latter's log."""
    observed = observed_of(table, name)
    mended = with_faults_treated(observed, spec)
    total = mended.series[name]
    # A day has the share of the report that covers it.
    report = np.flatnonzero(np.isfinite(total))
    report = report[np.searchsorted(report, np.arange(len(total))).clip(max=len(report) - 1)]
    share, sd = (mended.series.get(each, np.full(len(total), np.nan))[report] for each in completeness_of(name))
    expected = np.diff(bridge(total), prepend=np.nan) / np.nan_to_num(share, nan=1)
    return (
        weekly_rises(observed, name, weekday),
        weekly_rises(mended, name, weekday, expected).clip(lower=0),
        weekly_rises(mended, name, weekday, sd / 7),
    )
