"""Trajectories that have the forecast's quantiles in each week, and hang together over weeks and regions."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float

from epijax.forecasting.ensemble import Pooled
from epijax.forecasting.history import WeeklyCounts
from epijax.forecasting.weeks import LEVELS

DRAWS = 2000
_NOISE_SHARE, _CORRELATION = 0.2, 0.4  # for a study's forecast, which no regression tells these of
_MEMORY, _SPAN = 0.3, 8  # errors at leads a < b correlate by (a / b)^_MEMORY, and not at all over some _SPAN weeks
_FURTHEST = 3  # sds


def between_quantiles(quantiles: Float[np.ndarray, "week level"], scores: np.ndarray) -> Float[np.ndarray, "row week"]:
    """Return the counts at these normal scores, taking log(1 + count) as linear in them between and past quantiles."""
    from scipy.special import ndtri

    known, logs, week = ndtri(LEVELS), np.log1p(quantiles), np.arange(len(quantiles))
    below = np.clip(np.searchsorted(known, scores) - 1, 0, len(known) - 2)
    along = (scores.clip(-_FURTHEST, _FURTHEST) - known[below]) / np.diff(known)[below]
    return np.expm1((1 - along) * logs[week, below] + along * logs[week, below + 1]).clip(0)


@dataclass(frozen=True)
class Paths:
    """The trajectories of one series.

    They are drawn afresh when asked for, and always alike, so thousands of regions need no memory.
    """

    quantiles: Mapping[str, Float[np.ndarray, "week level"]]  # of each region, up to the horizon
    history: WeeklyCounts | None
    pooled: Pooled | None
    seed: int

    @cached_property
    def parts(self) -> dict[str, list[str]]:
        """The parts of each parent that is forecast as their sum. A study's own forecasts are left as they are."""
        found = self.history.parts() if self.history and self.pooled else {}
        return {parent: parts for parent, parts in found.items() if self.quantiles.keys() >= {parent, *parts}}

    def weeks_of(self, region: str) -> int:
        """Return how many weeks ahead a region's trajectories can go."""
        if region in self.parts:
            return min(map(self.weeks_of, self.parts[region]))
        return len((self.pooled.quantiles if self.pooled else {}).get(region, self.quantiles[region]))

    def reaches_a_peak(self, region: str) -> bool:
        """Return whether a region's trajectories go far enough to show a peak, as only the regression's do."""
        if region in self.parts:
            return all(map(self.reaches_a_peak, self.parts[region]))
        return self.pooled is not None and region in self.pooled.quantiles

    def ahead(self, region: str, weeks: int) -> Float[np.ndarray, "draw week"]:
        if region in self.parts:
            return sum((self.ahead(part, weeks) for part in self.parts[region]), np.zeros((DRAWS, weeks)))
        noise_share, correlation = np.full(weeks, _NOISE_SHARE), np.full(weeks, _CORRELATION)
        if self.pooled:
            row, leads = self.pooled.rows.get(region), self.pooled.prediction.weeks[:weeks]
            correlation = np.array([lead.correlation for lead in leads])
            noise_share = noise_share if row is None else np.array([lead.noise_share[row] for lead in leads])
        shared, own = (self._normal(weeks, *key) @ _lead_cholesky(weeks).T for key in (("shared",), ("own", region)))
        persistent = np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own
        scores = np.sqrt(1 - noise_share) * persistent + np.sqrt(noise_share) * self._normal(weeks, "passing", region)
        return between_quantiles(self._carried_on(region)[:weeks], scores).round()

    def behind(self, region: str, weeks: int) -> Float[np.ndarray, "draw week"]:
        """Return draws of the last weeks as they may be once all is reported, with NaN where they are not known."""
        known = np.full((2, weeks), np.nan)
        if weeks and self.history and region in self.history.regions:
            row, had = self.history.regions.index(region), min(weeks, len(self.history.ends))
            known[:, -had:] = self.history.counts[row, -had:], self.history.nowcast_variance[row, -had:]
        return np.round(known[0] * np.exp(np.sqrt(known[1]) * self._normal(1, "late", region)))

    def _carried_on(self, region: str) -> Float[np.ndarray, "week level"]:
        """Return a region's quantiles. Past the horizon they are the regression's, moved to join the ensemble's."""
        near = self.quantiles[region]
        if not self.pooled or region not in self.pooled.quantiles:
            return near
        far = np.log1p(self.pooled.quantiles[region][len(near) - 1 :])
        fading = 0.5 ** (np.arange(1, len(far))[:, None] / _SPAN)
        return np.vstack([near, np.sort(np.expm1(far[1:] + fading * (np.log1p(near[-1]) - far[0])).clip(0))])

    def _normal(self, weeks: int, *key: str) -> Float[np.ndarray, "draw week"]:
        """Return standard normal draws in opposite pairs. More weeks leave the first ones as they were."""
        random = np.random.default_rng([self.seed, *(zlib.crc32(part.encode()) for part in key)])
        half = random.standard_normal((weeks, DRAWS // 2)).T
        return np.vstack([half, -half])


def _lead_cholesky(weeks: int) -> Float[np.ndarray, "week week"]:
    """Return the Cholesky factor of the correlation between leads."""
    lead = np.arange(1, weeks + 1)
    near = np.minimum.outer(lead, lead) / np.maximum.outer(lead, lead)
    return np.linalg.cholesky(near**_MEMORY * np.exp(-((np.subtract.outer(lead, lead) / _SPAN) ** 2) / 2))
