"""How fast the last counts grow, by no model: a check on any headline about growth."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from epijax.data.artefacts.neighbours import tally_of
from epijax.data.daily.observed import Observed
from epijax.data.series import completeness_of

_LEAST_SHARE = 0.5  # of a count that must be in, for it to be corrected and used
_PERIODS = 10  # that the noise is learnt from
_LEAST_NOISE = 0.05  # the sd of the log of a week's count, beyond chance
_PLAIN, _LEAST_PLAIN = 1.2, 20  # a factor in each of two periods, and a count
_SDS = NormalDist().inv_cdf(0.975)


class RecentGrowth(NamedTuple):
    """The daily exponential rate between the last periods of a week or more, and its 95% interval."""

    counts: list[float]  # in each of those periods, the earliest first
    days: int  # in the last period
    rate: float
    lower: float
    upper: float
    is_plain: bool  # large counts rose, or fell, by `_PLAIN` twice running, whatever the interval

    @property
    def is_clear(self) -> bool:
        return self.is_plain or self.lower > 0 or self.upper < 0


def recent_growth(observed: Observed, text: str) -> RecentGrowth | None:
    """Compare the last three periods of a running total if they go one way, and else the last two.

    Counts that are incomplete are corrected first, and the interval allows any suppressed ones their whole range.
    It returns None if there are not two periods in a row, or if those ranges hide the trend.
    """
    counts, days, nowcast_sd, below, above = _periods(observed, text)[:, -_PERIODS:]
    if len(counts) < 2:
        return None
    name = observed.read_by(text)[0]
    unit = counts.mean() / 1e4 if name in observed.fractional else 1.0  # a rate has no known chance of counting
    logs, poisson_variance = np.log((counts + unit / 2) / days), unit / (counts + unit / 2)
    # A second difference has six times the variance of each log, whatever the trend.
    noise = np.median(np.diff(logs, 2) ** 2 / 0.455 / 6 - poisson_variance[1:-1]) if len(logs) > 2 else 0.0
    variance, middles = poisson_variance + nowcast_sd**2 + max(noise, _LEAST_NOISE**2), np.cumsum(days) - days / 2
    first = -3 if len(logs) > 2 and np.prod(np.diff(logs[-3:])) > 0 else -2
    apart = middles[-1] - middles[first]
    rate, error = (logs[-1] - logs[first]) / apart, _SDS * np.sqrt(variance[-1] + variance[first]) / apart
    is_plain = first == -3 and counts[-3:].min() >= _LEAST_PLAIN and np.abs(np.diff(logs[-3:])).min() >= np.log(_PLAIN)
    down = -np.log1p(-np.minimum(below, counts) * poisson_variance / unit)
    up = np.log1p(above * poisson_variance / unit)
    slower, faster = (down[-1] + up[first]) / apart, (up[-1] + down[first]) / apart
    is_plain = is_plain and (down + up)[-3:].max() < np.log(_PLAIN) / 2
    rate, lower, upper = np.add(rate, [0, -error - slower, error + faster]).tolist()
    found = RecentGrowth(counts[first:].tolist(), int(days[-1]), rate, lower, upper, bool(is_plain))
    return found if found.is_clear or max(slower, faster) <= error else None


def _periods(observed: Observed, text: str) -> Float[np.ndarray, "5 period"]:
    """Return each period's count, days, nowcast sd and two slacks, from the last sound report back to the last gap."""
    tally, ones = tally_of(observed.daily(text, {})), np.ones(observed.last_day + 1)
    share, sd = (
        np.nan_to_num(observed.daily(name, {}) if name in observed.series else usual * ones, nan=usual)[tally.ends]
        for name, usual in zip(completeness_of(observed.read_by(text)[0]), (1.0, 0.0), strict=True)
    )
    is_omitted, is_gap = observed.omitted(text)[tally.ends], observed.uncovered(text)[tally.ends]
    end = int(np.flatnonzero((share >= _LEAST_SHARE) & ~is_omitted & ~is_gap).max(initial=-1)) + 1
    slack = np.diff(observed.slack_of(text).cumsum(axis=1)[:, np.append(tally.eves[:1], tally.ends)])
    found: list[tuple[float, ...]] = []
    while end and len(found) < _PERIODS:
        first = int(np.searchsorted(tally.eves, tally.ends[end - 1] - 7, "right")) - 1
        if first < 0 or is_gap[first:end].any():
            break
        own, days = slice(first, end), int(tally.ends[end - 1] - tally.eves[first])
        if len(found) < 2 and is_omitted[own].all():
            break
        count = max(0.0, float(np.sum(tally.counts[own] / share[own])))
        found.append((count, days, float(sd[own].mean()), *np.sum(slack[:, own] / share[own], axis=1)))
        end = first
    return np.array(found[::-1], float).reshape(-1, 5).T
