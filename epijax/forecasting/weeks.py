"""A forecast's weeks, and its quantiles."""

from calendar import day_name
from collections.abc import Sequence

import numpy as np
import pandas as pd

from epijax._wording import listed
from epijax.data.artefacts.treatment import treated
from epijax.data.daily.observed import Observed, bound_columns, observed_from
from epijax.data.daily.smoothing import bridge
from epijax.data.series import PERIOD, Kind, column_of, completeness_of
from epijax.data.time.moments import days_from
from epijax.forecasting.targets import totals_of
from epijax.study.files.schema import StudySpec

LEVELS = np.round([0.01, 0.025, *np.arange(0.05, 0.96, 0.05), 0.975, 0.99], 3)
WEEK = pd.Timedelta(weeks=1)
SATURDAY = 5


def last_week_end(day: pd.Timestamp, weekday: int) -> pd.Timestamp:
    return day - pd.Timedelta(days=(day.day_of_week - weekday) % 7)


def own_weekday(table: pd.DataFrame, series: Sequence[str], warnings: list[str]) -> int | None:
    """Return the day on which the data's weeks end, if they are weekly."""
    is_counted = table.filter([column_of(name, Kind.EVENTS) for name in series]).notna().any(axis=1)
    rows = table.loc[is_counted, ["region", "date"]].drop_duplicates().sort_values("date")
    is_a_week = rows.groupby("region")["date"].diff().dropna() == WEEK
    if not is_a_week.mean() > 0.5:
        return None
    rows = rows.loc[is_a_week.index[is_a_week]]
    weekday = int(rows["date"].dt.day_of_week.mode().iloc[0])
    if len(others := rows["region"][rows["date"].dt.day_of_week != weekday]):
        warnings.append(
            f"Most weeks end on {day_name[weekday]}. Those that do not were interpolated, in {listed(others)}."
        )
    return weekday


def observed_of(table: pd.DataFrame, name: str) -> Observed:
    """Return one series of one region's table as it was reported, with what is known of its completeness and bounds."""
    levels = [column_of(each, Kind.LEVEL) for each in completeness_of(name)] + bound_columns(name)
    return observed_from(table.filter(["date", column_of(name, Kind.EVENTS), PERIOD + name, *levels]))


def with_faults_treated(observed: Observed, spec: StudySpec) -> Observed:
    """Treat a series as the study's fit does. The regression pools pauses unless the study says to keep them."""
    rules = spec.faults.model_dump()
    if spec.pooled_regression:
        rules["pauses"] = spec.faults.pauses or "pool"
    return treated(observed, [], **rules)


def weekly_rises(observed: Observed, name: str, weekday: int, daily: np.ndarray | None = None) -> pd.Series:
    """Return the events in each week, by its last day, or else the sum of `daily`.

    A week with a day that no count covers is left out, and so is one whose days are all artefacts.
    """
    days, total = days_from(observed.first, observed.length), bridge(observed.series[name])
    total = total if daily is None else np.where(np.isnan(total), np.nan, np.nancumsum(daily))
    ends = days.day_of_week == weekday
    running = (total, observed.uncovered(name).cumsum(), observed.omitted(name).cumsum())
    rises, uncovered, omitted = (np.diff(each[ends]) for each in running)
    return pd.Series(rises, days[ends][1:])[(uncovered == 0) & (omitted < 7)].dropna()


def weekly_counts(table: pd.DataFrame, name: str, weekday: int = SATURDAY) -> pd.Series:
    """Return the weekly counts of a series in one region's table, as they were reported."""
    column = column_of(name, Kind.EVENTS)
    if column not in table or table[column].isna().all():
        return pd.Series([], table["date"][:0], float)
    return weekly_rises(observed_from(table.filter(["date", column, PERIOD + name])), name, weekday)


def week_so_far(table: pd.DataFrame, name: str, reference: pd.Timestamp, spec: StudySpec) -> tuple[float, float]:
    """Return what one region has reported after the `reference` day, and the expected share of its week that this is.

    That is the share that such days have lately had, less what is still to be reported of them.
    """
    known = totals_of(table, name)
    if not 0 < (days := (known.index.max() - reference).days) < 7:
        return 0.0, 0.0
    dates = pd.date_range(reference - 4 * WEEK, known.index.max())
    daily = known.reindex(dates).interpolate(limit_area="inside")
    new = daily.diff().iloc[1:].clip(lower=0).to_numpy()
    if not np.isfinite(new).all():
        return 0.0, 0.0
    usual = new.copy()  # an artefact is in its own week's count, but tells nothing of a weekday's share
    for artefact in with_faults_treated(observed_of(table, name), spec).artefacts:
        own = (dates[1:] >= pd.Timestamp(artefact.first)) & (dates[1:] <= pd.Timestamp(artefact.last))
        usual[own] = artefact.typical / ((artefact.last - artefact.first).days + 1)
    column = column_of(completeness_of(name)[0], Kind.LEVEL)
    complete = table.set_index("date").reindex(daily.index[1:], columns=[column])[column].fillna(1).to_numpy()
    by_day = (usual / complete)[:28].reshape(4, 7).sum(axis=0) + 1
    return float(new[28:].sum()), float(by_day[:days] @ complete[28:] / by_day.sum())
