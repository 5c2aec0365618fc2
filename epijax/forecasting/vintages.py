"""The data as they were known on each day that is forecast from."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import pandas as pd

from epijax._errors import InputError
from epijax._wording import listed
from epijax.data.covariates import known_by
from epijax.data.series import Kind, column_of
from epijax.data.vintages.completeness import newest, newest_with_completeness
from epijax.forecasting.targets import totals_of
from epijax.forecasting.weeks import WEEK, last_week_end

_LEAST_WEEKS = 8  # of data, before a backtest begins by default


class Targets(NamedTuple):
    """What is to be forecast."""

    series: tuple[str, ...]
    weekday: int  # on which weeks end
    horizon: int


class Vintage(NamedTuple):
    as_of: pd.Timestamp
    tables: dict[str, pd.DataFrame]  # by region, with nothing from after `as_of` but what is planned
    last_day: pd.Timestamp  # with data, in any region
    reference: pd.Timestamp  # the end of the last whole week

    def about_laggards(self, series: Sequence[str]) -> list[str]:
        """Return a warning of the regions whose reports stop within the last whole week, or just before it."""
        ends = {
            region: pd.concat(totals_of(rows, name) for name in series).index.max()
            for region, rows in self.tables.items()
        }
        behind = [region for region, end in ends.items() if self.reference - WEEK <= end < self.reference]
        if not behind:
            return []
        return [
            f"The week to {self.reference.date()} is not wholly reported in {len(behind):,} of {len(ends):,} regions "
            f"({listed(behind)}). To forecast from the week before, add --until {(self.reference - WEEK).date()}."
        ]


def vintage_on(
    table: pd.DataFrame, as_of: pd.Timestamp, asked: Targets, nowcasts: bool, planned: Sequence[str] = ()
) -> Vintage:
    if "as_of" in table:
        if as_of < (earliest := table["as_of"].min()):
            raise InputError(f"The earliest vintage is of {earliest.date()}. Give that day or a later one.")
        table = (newest_with_completeness if nowcasts else newest)(table[table["as_of"] <= as_of])
    known = known_by(table, as_of, planned)
    if not (known["date"] <= as_of).any():
        raise InputError(f"The data begin on {table['date'].min().date()}, after {as_of.date()}. Give a later day.")
    counted = known["date"][known.filter([column_of(name, Kind.EVENTS) for name in asked.series]).notna().any(axis=1)]
    last_day = (counted if len(counted) else known["date"]).max()
    regions = dict(iter(known.groupby("region", sort=False)))
    return Vintage(as_of, regions, last_day, last_week_end(last_day, asked.weekday))


def backtest_days(
    table: pd.DataFrame, first: date | None, last: date | None, weekday: int, end: pd.Timestamp
) -> list[pd.Timestamp]:
    """Return the days to forecast from: each vintage, or else week, that a whole week of data to `end` can score."""
    begin = table["date"].min()
    if "as_of" in table:
        days = sorted(table["as_of"].unique())
    else:
        start = first or last_week_end(min(begin + _LEAST_WEEKS * WEEK, end - WEEK), weekday)
        days = list(pd.date_range(start, table["date"].max(), freq=WEEK))
    days = [day for day in days if (first or date.min) <= day.date() <= (last or date.max)]
    if not (days := [day for day in days if begin <= day and last_week_end(day, weekday) + WEEK <= end]):
        raise InputError(
            f"No day from --first to --last has data before it and a week after it: they run from {begin.date()} to "
            f"{end.date()}. Change those dates."
        )
    return days
