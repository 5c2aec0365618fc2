"""Which series are covariates, where the counts end beside them, and which of them are plans."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epijax._errors import InputError, suggest
from epijax._time import DAY, stamp
from epijax.data.schema import Note, Panel
from epijax.data.series import KNOWN, POPULATION, bounds_of, column_of, series_in

_PLANNED_FROM = 28  # days past the counts. A series that is merely reported sooner than they are leads by less


@dataclass(frozen=True)
class SeriesUse:
    """What a study does with series. The data need not have them all."""

    fitted: frozenset[str] = frozenset()
    followed: frozenset[str] = frozenset()  # by a parameter
    planned: tuple[str, ...] | None = None  # the covariates that are known ahead, if the study says

    @property
    def covariates(self) -> frozenset[str]:
        return _with_bounds(self.followed - self.fitted)

    def counts_among(self, names: Collection[str]) -> list[str]:
        """Return the series with which the data end: those that are fitted, or else all but the covariates."""
        covariates = self.covariates
        return [name for name in names if name in self.fitted] or [name for name in names if name not in covariates]

    def plans_among(self, series: Sequence[Panel], *, is_as_then_known: bool) -> frozenset[str]:
        """Return the covariates that go on past the last day asked for.

        Unless the study names them, they are the user's own that run well past the last count in the files.
        """
        present = {panel.name for panel in series}
        covariates = sorted(present & self.covariates)
        if self.planned is not None:
            for name in (name for name in self.planned if name not in self.covariates):
                remedy = suggest(name, covariates) if covariates else "Remove it."
                raise InputError(
                    f"`planned` under [data] has {name!r}, which is no covariate: a series that a "
                    f"parameter follows, and that is not fitted. {remedy}"
                )
            return _with_bounds(self.planned)
        own = [name for name in covariates if name not in KNOWN]
        if not own or is_as_then_known or (end := last_report(series, self.counts_among(present))) is None:
            return frozenset()
        ends = {name: last_report(series, [name]) for name in own}
        return _with_bounds(name for name, last in ends.items() if last and last >= end + _PLANNED_FROM * DAY)

    def within_their_rows(self, panels: list[Panel]) -> list[Panel]:
        """Return one file's panels without the zeros that only a covariate's later rows made room for."""
        counts = [panel for panel in panels if panel.name not in (*self.covariates, POPULATION)]
        dates = [trace.dates for panel in counts for trace in panel.traces if trace.dates is not None]
        end = last_report(panels, self.covariates)
        if end is None or not dates or end < (last := np.nanmax(np.concatenate(dates))) + _PLANNED_FROM * DAY:
            return panels
        # A row may be dated by the first day of its period, and a panel is by the last.
        last = min((day for panel in counts for day in panel.dates[panel.dates >= last][:1]), default=last)
        return [panel if panel.name in self.covariates else panel.between(None, last) for panel in panels]

    def about_the_cut(self, series: Sequence[Panel], plans: Collection[str], last: np.datetime64) -> Iterator[Note]:
        """Say what became of the later values of the user's own covariates, unless the study has chosen."""
        own = sorted((self.followed - self.fitted - KNOWN.keys()) if self.planned is None else ())
        for name in (name for name in own if (end := last_report(series, [name])) and end > last):
            if name in plans:
                text = f"was taken as a plan, and goes on after {stamp(last)}. To cut it there, write planned = []"
            else:
                text = f'was cut at {stamp(last)}. If it is known ahead, write planned = ["{name}"]'
            yield Note(f"{name} {text} under [data].")


def last_report(
    series: Iterable[Panel], names: Collection[str], until: np.datetime64 | None = None
) -> np.datetime64 | None:
    """Return the last date with a value of any of these series, in any place."""
    panels = (panel.between(None, until) for panel in series if panel.name in names)
    return max((day for p in panels for day in p.dates[~np.isnan(p.values).all(axis=0)][-1:]), default=None)


def without_plans(table: pd.DataFrame, planned: Collection[str]) -> pd.DataFrame:
    """Return the rows of a clean table that have a report."""
    return table.dropna(subset=_reported_in(table, planned), how="all") if planned else table


def known_by(table: pd.DataFrame, day: pd.Timestamp, planned: Collection[str]) -> pd.DataFrame:
    """Return a clean table up to that day, and after it the planned series alone."""
    is_past = table["date"] <= day
    if not planned:
        return table[is_past]
    reported = _reported_in(table, planned)
    plans = [column for name, kind in series_in(table).items() if (column := column_of(name, kind)) not in reported]
    known = table.assign(**{column: table[column].where(is_past) for column in reported})
    return known[is_past | known[plans].notna().any(axis=1)]


def _reported_in(table: pd.DataFrame, planned: Collection[str]) -> list[str]:
    return [column_of(name, kind) for name, kind in series_in(table).items() if name not in _with_bounds(planned)]


def _with_bounds(names: Iterable[str]) -> frozenset[str]:
    return frozenset(each for name in names for each in (name, *bounds_of(name)))
