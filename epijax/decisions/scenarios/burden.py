"""What a scenario averts: by a date or between two, in each group, and for each dose that it adds."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from epijax._errors import InputError
from epijax._time import stamp
from epijax.decisions.scenarios.experiment import Frame, GroupSeries
from epijax.decisions.scenarios.solutions import ByName
from epijax.infer.estimate import Draws
from epijax.outcomes.metrics import error_of_the_mean
from epijax.outcomes.totals import falls
from epijax.runs.summary import SUFFIXES

_LEAST_DOSES = 0.5  # a smaller difference is none


class Period(NamedTuple):
    """The days from `first` to `last`, both included. Each is a date or a day number."""

    first: date | int | None = None  # by default, the scenario's first day
    last: date | int | None = None  # by default, the run's last


def check_periods(periods: Sequence[Period], dates: pd.DatetimeIndex) -> None:
    for period in periods:
        first, last = (None if day is None else _day_on(dates, day) for day in period)
        if any(day is not None and not 0 <= day < len(dates) for day in (first, last)):
            raise InputError(
                f"What is averted can be counted from {stamp(dates[0].date())} to {stamp(dates[-1].date())}, when the "
                "run ends. Choose days between those, or give more --days."
            )
        if first is not None and last is not None and first > last:
            raise InputError("The two days of --averted-between are the wrong way round. Give the earlier first.")


def _day_on(dates: pd.DatetimeIndex, day: date | int) -> int:
    return (day - dates[0].date()).days if isinstance(day, date) else day


def averted_table(
    frame: Frame, scenario: str, since: int | None, baseline: ByName, shown: ByName, periods: Sequence[Period]
) -> pd.DataFrame:
    """Return a row for each period and running total, and each group's. `since` is the scenario's first day."""
    burdens = [name for name in frame.burdens if name in frame.totals or not falls(baseline[name][0]).any()]
    parts = {name: GroupSeries("", "", name) for name in burdens}
    parts |= {name: part for name, part in frame.groups.items() if part.series in burdens}
    spans = list(dict.fromkeys(_days_of(period, frame.dates, since or 0) for period in periods))
    cells = [(name, first, last) for first, last in spans for name in parts]
    if not cells:
        return pd.DataFrame()

    def counted_in(series: ByName) -> np.ndarray:
        # A period from day 0 includes those who are counted on that day.
        return np.column_stack(
            [series[name][:, last] - (series[name][:, first - 1] if first else 0) for name, first, last in cells]
        )

    names, firsts, lasts = map(list, zip(*cells, strict=True))
    keys = {key: [getattr(parts[name], key) or None for name in names] for key in ("series", "dimension", "group")}
    with np.errstate(all="ignore"):
        doses = shown[frame.doses][:, lasts] - baseline[frame.doses][:, lasts] if frame.doses else None
        figures = dict(_figures(frame, counted_in(baseline), counted_in(shown), doses))
    dates = {"first_date": frame.dates[firsts], "last_date": frame.dates[lasts]}
    return pd.DataFrame({"scenario": scenario, **keys, **dates, **figures})


def _days_of(period: Period, dates: pd.DatetimeIndex, since: int) -> tuple[int, int]:
    """Return a period's first and last days. In a batch, it may begin before a region's day 0."""
    last = len(dates) - 1 if period.last is None else max(0, _day_on(dates, period.last))
    return min(since, last) if period.first is None else max(0, _day_on(dates, period.first)), last


def _figures(
    frame: Frame, baseline: np.ndarray, scenario: np.ndarray, doses: np.ndarray | None
) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the columns, from counts by set and series. Each is worked out within a draw, and then summed up."""
    averted, estimate = baseline - scenario, frame.estimate
    figures = {"averted": averted, "share": np.where(baseline > 0, averted / baseline, np.nan)}
    if doses is not None:
        figures |= {"doses": doses, "per_dose": np.where(np.abs(doses) >= _LEAST_DOSES, averted / doses, np.nan)}
    for name, values in figures.items():
        yield from zip((name + end for end in SUFFIXES), estimate.interval(values), strict=True)
    if estimate.kind == Draws.RUNS:  # most pairs of runs may not differ at all, so the median can miss the effect
        runs = averted[estimate.drawn]
        yield "mean_averted", runs.mean(axis=0)
        yield "mean_averted_error", error_of_the_mean(runs)


def groups_table(frame: Frame, scenario: str, baseline: ByName, shown: ByName) -> pd.DataFrame:
    """Return each group's totals on the last day, and their differences from the baseline's."""
    table = pd.DataFrame(
        [(scenario, *group) for group in frame.groups.values()], columns=["scenario", *GroupSeries._fields]
    )
    usual, finals = (np.column_stack([series[name][:, -1] for name in frame.groups]) for series in (baseline, shown))
    for figure, values in (("final", finals), ("difference", finals - usual)):
        table[[figure + end for end in SUFFIXES]] = frame.estimate.interval(values).T
    return table
