"""Each value with its period: the long table, and what the clean table must add to its dates to tell the same."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from epijax._time import DAY, UNIT_DAYS
from epijax.data.series import PERIOD, Kind, column_of, series_in
from epijax.data.time.moments import unit_in

_DIGITS = 12  # that survive adding up and taking apart


def _reports(table: pd.DataFrame, column: str, groups: Sequence[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the rows that have a value, their dates, and the days since the series' last one, or 0 for its first."""
    rows = np.flatnonzero(table[column].notna())
    keys = [table[name].array[rows] for name in ("region", *groups, "as_of") if name in table]
    ends = table["date"].to_numpy().astype("datetime64[D]")[rows]
    is_first = np.ones(len(rows), bool)
    is_first[1:] = np.any([np.asarray(key[1:] != key[:-1], bool) for key in keys], axis=0)
    return rows, ends, np.where(is_first, 0, np.diff(ends.astype(int), prepend=0))


def long_table(table: pd.DataFrame, groups: Sequence[str]) -> pd.DataFrame:
    """Return the clean table with a row for each value and its period.

    A first running total holds all that came before, and is shown in a period as long as the next.
    """
    frames = []
    for name, kind in series_in(table).items():
        rows, ends, since = _reports(table, column := column_of(name, kind), groups)
        values = table[column].to_numpy(float)[rows]
        days = table[PERIOD + name].to_numpy()[rows] if PERIOD + name in table else np.full(len(rows), np.nan)
        if kind == Kind.EVENTS:
            decimals = _DIGITS - int(np.log10(max(np.abs(values).max(initial=0), 1e-100)))
            values = np.where(since > 0, np.diff(values, prepend=0), values)
            values = np.where(values % 1, values.round(decimals), values)
            days = np.where(np.isnan(days), np.where(since > 0, since, np.append(since[1:], 0)), days)
        starts = ends - DAY * (np.fmax(days, 1).astype(int) - 1)
        if kind == Kind.EVENTS and PERIOD + name not in table:  # a first month is as long as itself
            is_month = (since == 0) & (days >= 28) & (days <= 31) & ((ends + DAY).astype("datetime64[M]") > ends)
            starts = np.where(is_month, ends.astype("datetime64[M]").astype("datetime64[D]"), starts)
        if (unit := unit_in(table["date"])) and unit != "day":  # from the first week's number, not from its first day
            starts = np.minimum(ends, starts + DAY * (round(UNIT_DAYS[unit]) - 1))
            starts = np.where((ends - starts).astype(int) < UNIT_DAYS[unit] / 2, ends, starts)
        rest = table.iloc[rows]
        frame = {"start": starts.astype("datetime64[us]"), "end": rest["date"], "region": rest["region"]}
        frame |= {"series": name, "kind": kind.value, "value": values}
        frames.append(pd.DataFrame(frame | {key: rest[key] for key in (*groups, "as_of") if key in table}))
    return (
        pd.concat(frames, ignore_index=True)
        if frames
        else pd.DataFrame({"end": table["date"], "region": table["region"]})
    )


def with_needed_periods(
    table: pd.DataFrame, groups: Sequence[str], day_zero: np.datetime64 | None, *, are_days_known: bool
) -> pd.DataFrame:
    """Return the table with the days of a period only where its dates do not tell them.

    That is where a period does not reach back to the last report, or a study starts before a series' first. After days
    with no row, a day's count may hold theirs too. Unless the user says what they mean, it covers them all.
    """
    needed = {}
    for name, kind in series_in(table).items():
        if kind == Kind.EVENTS and PERIOD + name in table:
            rows, ends, since = _reports(table, column_of(name, kind), groups)
            days = table[PERIOD + name].to_numpy()[rows]
            is_needed = (days < since) & ((days > 1) | are_days_known)
            if day_zero is not None:
                is_needed |= (since == 0) & (days <= (ends - day_zero).astype(int))
            if is_needed.any():
                needed[PERIOD + name] = pd.Series(days[is_needed], table.index[rows[is_needed]])
    return without_periods(table).assign(**needed) if needed else without_periods(table)


def without_periods(table: pd.DataFrame) -> pd.DataFrame:
    periods = [name for name in table if name.startswith(PERIOD)]
    return table.drop(columns=periods) if periods else table
