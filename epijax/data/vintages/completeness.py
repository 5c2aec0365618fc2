"""How much of the newest counts is still to be reported, from how earlier counts grew.

docs/outbreak.md has the method.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from epijax.data.series import CASES, Kind, column_of, completeness_of, events_in

LONGEST_DELAY = 120  # days
# These were chosen with FluSight's vintages in view.
_HALF_LIFE_PERIODS, _LEAST_HALF_LIFE = 8, 21  # of the weight of an earlier count
_ENOUGH = 25  # a period with so many events has half the weight of one with very many
_ROUNDS = 5
_COMPLETE, _LEAST_SHARE = 0.01, 0.01  # a share this near to 1 is complete
# A series looks cut short if it ends so many sds under its trend. By day, the worst of seven spans is judged.
_SDS, _SDS_BY_DAY = 2.5, 3.0
_MOST_OF_WEEK_BEFORE = 0.9  # days that look cut short have under this share of the same days a week before
_TURNING = 0.15  # the sd of the log of a count about its trend, because trends turn


class Triangle(NamedTuple):
    """Each period's count as it was known on each of several days. The last is the newest."""

    counts: Float[np.ndarray, "vintage period"]
    known_on: np.ndarray  # datetime64[D]
    ends: np.ndarray


def shares_reported(triangle: Triangle) -> Float[np.ndarray, "2 period"]:
    """Return the share of its final count that each period has, and the sd of its log, with NaN where it is complete.

    A chain ladder: what earlier periods had at the same age, over what they are now expected to reach.
    """
    counts, ages = triangle.counts, (triangle.known_on[:, None] - triangle.ends).astype(int)
    length = _length(triangle.ends)
    share, sd = np.ones(len(triangle.ends)), np.zeros(len(triangle.ends))
    is_known = np.isfinite(counts[:-1] + counts[-1]) & (counts[:-1] >= 0) & (counts[-1] >= 0)
    for period in np.flatnonzero(ages[-1] <= LONGEST_DELAY):
        vintages, earlier = np.nonzero(
            is_known[:, :period] & (np.abs(ages[:-1, :period] - ages[-1, period]) < length / 2)
        )
        if earlier.size:
            weights = 0.5 ** (
                (ages[-1, earlier] - ages[-1, period]) / max(_HALF_LIFE_PERIODS * length, _LEAST_HALF_LIFE)
            )
            share[period], sd[period] = _share(counts[vintages, earlier], counts[-1, earlier] / share[earlier], weights)
    is_open = np.cumsum(np.abs(share - 1) > _COMPLETE) > 0
    is_open |= (np.arange(len(share)) == len(share) - 1) & (sd > _COMPLETE)
    return np.where(is_open, [share, sd], np.nan)


def _length(ends: np.ndarray) -> float:
    return float(np.median(np.diff(ends).astype(int))) if len(ends) > 1 else 1.0


def _share(then: np.ndarray, final: np.ndarray, recency: np.ndarray) -> tuple[float, float]:
    """Return the share reported, and the sd of its log. One odd period does not move it.

    It is drawn to 1 as far as the periods disagree. It is never above 1: a count that is revised down was in error,
    which says nothing of the next.
    """
    if not final.any():
        return 1.0, 0.0
    weights, shares = recency / recency.max() / (final + _ENOUGH), then / np.maximum(final, 1)
    influence, total = weights * final, weights @ final
    share = _median(shares, influence)
    scatter = _median(np.abs(shares - share), influence) * final
    for _ in range(_ROUNDS):
        room = np.hypot(1 + 2 * np.sqrt(abs(share * (1 - share)) * final), scatter)
        kept = np.clip(then, share * final - room, share * final + room)
        share = float(np.clip(weights @ kept / total, _LEAST_SHARE, 1))
    of_mean = np.sum((weights * (np.minimum(kept, final) - share * final)) ** 2) / (total * share) ** 2
    few = (influence @ influence / total**2) ** 2 / 2
    share **= max(0, 1 - few - of_mean / (np.log(share) ** 2 + 1e-12))
    # Its sd has what varies between periods beyond chance, and the error of their mean.
    beyond = ((then - share * final) / np.maximum(final, then + 1)) ** 2 - share * (1 - share) / np.maximum(final, 1)
    return share, float(np.sqrt(max(influence @ beyond / total, 0) / share**2 + of_mean + few * np.log(share) ** 2))


def _median(values: np.ndarray, weights: np.ndarray) -> float:
    below = np.cumsum(weights[order := np.argsort(values)])
    return float(values[order][np.searchsorted(below, below[-1] / 2)])


def newest(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table's latest vintage, if it has vintages."""
    if "as_of" not in table:
        return table
    return table[table["as_of"] == table["as_of"].max()].drop(columns="as_of").reset_index(drop=True)


def newest_with_completeness(table: pd.DataFrame) -> pd.DataFrame:
    """Return the latest vintage, with how complete each series of events is, as the earlier vintages tell."""
    latest = newest(table)
    names = events_in(table) if "as_of" in table else []
    for name in names:
        found, column = dict[tuple[str, ...], Triangle](), column_of(name, Kind.EVENTS)
        for region, rows in table.dropna(subset=column).groupby("region", sort=False):
            totals = rows.pivot(index="as_of", columns="date", values=column)
            if totals.index[-1] == table["as_of"].max():
                totals = totals.loc[:, totals.iloc[-1].notna()]
                found[region,] = Triangle(np.diff(totals, prepend=np.nan), _days(totals.index), _days(totals.columns))
        latest = _with_shares(latest, name, ["region"], found)
    return latest


def with_completeness_of_cases(table: pd.DataFrame, reports: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """Return the table with how complete its newest cases are.

    `reports` are a line list's cases, as a `count` for each of `keys`, `date` and `as_of`.
    """
    last, found = max(reports["as_of"].max(), table["date"].max()), {}  # quiet days bring no report
    days = pd.date_range(last - pd.Timedelta(days=2 * LONGEST_DELAY), last)
    own = dict(iter(reports.groupby(list(keys), sort=False)))
    for key, rows in table.dropna(subset=CASES).groupby(list(keys), sort=False):
        ends = _days(rows["date"][rows["date"] >= days[0]])
        if key in own and len(ends):
            period = np.where(own[key]["date"] < days[0], -1, np.searchsorted(ends, _days(own[key]["date"])))
            new = own[key].assign(period=period).pivot_table("count", "as_of", "period", "sum")
            counts = new.reindex(index=days, columns=range(len(ends))).fillna(0).cumsum().to_numpy(float)
            vintages = np.arange(len(days))[:: -round(_length(ends))][::-1]  # each at the same point of a period
            found[key] = Triangle(counts[vintages], _days(days)[vintages], ends)
    return _with_shares(table, CASES, keys, found)


def _with_shares(
    table: pd.DataFrame, name: str, keys: Sequence[str], triangles: dict[tuple[str, ...], Triangle]
) -> pd.DataFrame:
    columns, dates = np.full((2, len(table)), np.nan), _days(table["date"])
    for key, rows in table.groupby(list(keys), sort=False).indices.items():
        if (triangle := triangles.get(key if isinstance(key, tuple) else (key,))) is not None:
            _, at, periods = np.intersect1d(dates[rows], triangle.ends, return_indices=True)
            columns[:, rows[at]] = shares_reported(triangle)[:, periods].round(4)
    headers = (column_of(each, Kind.LEVEL) for each in completeness_of(name))
    return table if np.isnan(columns).all() else table.assign(**dict(zip(headers, columns, strict=True)))


def _days(dates: pd.Series | pd.Index) -> np.ndarray:
    return dates.to_numpy().astype("datetime64[D]")


def shortfall(total: Float[np.ndarray, " day"]) -> tuple[int, float] | None:
    """If a running total ends far under its trend, return over how many days, and their share of the trend."""
    known = np.flatnonzero(np.isfinite(total))
    days, rises = np.diff(known), np.diff(total[known]).clip(0)
    is_daily = len(days) >= 28 and bool(np.all(days[-28:] == 1))
    judged, found = 21 if is_daily else 4, []
    if len(days) <= judged:
        return None
    terms = [np.ones(len(days)), known[1:] - days / 2]
    if is_daily:
        terms += [known[1:] % 7 == weekday for weekday in range(6)]
    design, logs = np.transpose(terms), np.log((rises + 0.5) / days)
    for last in range(1, 8 if is_daily else 2):
        before, span = slice(-last - judged, -last), int(days[-last:].sum())
        solver = np.linalg.pinv(design[before])
        trend = design @ (solver @ logs[before])
        expected, missed = np.exp(trend[-last:]) @ days[-last:], (logs - trend)[before]
        noise = max(missed @ missed / (judged - len(terms)), last / expected)
        leverage = np.sum((design[-last:].mean(axis=0) @ solver) ** 2)
        sd = np.sqrt(noise * (1 / last + leverage) + _TURNING**2)
        share = (rises[-last:].sum() + 0.5) / expected
        # After a step up, level counts are under the trend too, but not under the same days a week before.
        if not is_daily or rises[-last:].sum() < _MOST_OF_WEEK_BEFORE * rises[-last - 7 : -7].sum():
            found.append((np.log(share) / sd, span, float(rises[-last:].sum() / expected)))
    return min(found)[1:] if found and min(found)[0] < -(_SDS_BY_DAY if is_daily else _SDS) else None
