"""A total that has been reported goes on from what was reported, and not from where the model had got to."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Rows = Float[np.ndarray, "set day"]


class Past(Enum):
    """What is shown up to the last report."""

    STRETCHED = auto()  # to meet that report
    KEPT = auto()  # the model's own curve, but scaled down if it is above the total by the end
    COSTED = auto()  # likewise, but never the best fit's, since a sum of squares is made of it


class Anchor(NamedTuple):
    day: int  # of the last complete report
    total: float
    past: Past
    first: float = np.nan  # the total on day 0
    incomplete: tuple[float, ...] = ()  # the totals so far of the days after `day`, or NaN
    is_fitted: bool = False
    population: float = np.inf
    only_lifts: bool = False  # a curve that is above the report goes on as it is

    def applied(self, rows: Rows) -> Rows:
        """Add the model's rises after the last report to that report. No row falls: one above it waits for it."""
        past, reached = rows[:, : self.day + 1], rows[:, self.day, None]
        reported = self._reported(reached)
        later = self._above_incomplete(reported + rows[:, self.day :] - reached)
        later = np.maximum.accumulate(self.capped(later, rows[:, -1:]), axis=1)
        if self.past == Past.STRETCHED:
            past = _stretched(past, self._start(rows), reported)
        else:
            final = later[:, -1:]
            past = np.where(reached > final, _stretched(past, np.minimum(rows[:, :1], final), final), past)
        if self.past == Past.COSTED:
            past[0] = rows[0, : self.day + 1]
        return np.maximum.accumulate(np.hstack([past, later[:, 1:]]), axis=1)

    def capped(self, shifted: np.ndarray, own_final: np.ndarray) -> np.ndarray:
        """Keep the shift alone from taking a total beyond the population. Reinfections may take it there."""
        is_within = np.maximum(own_final, self.total) <= self.population * (1 + 1e-9)
        return np.where(is_within, np.minimum(shifted, self.population), shifted)

    def rescaled(self, values: Rows, baseline: Rows) -> Rows:
        """Scale the rises of `values` by the one factor that takes the `baseline` to the last report."""
        first, reached, start = baseline[:, :1], baseline[:, self.day, None], self._start(baseline)
        rise = reached - first
        return start + (values - first) * np.divide(self._reported(reached) - start, rise, 0 * rise, where=rise > 0)

    def _reported(self, reached: np.ndarray) -> np.ndarray:
        return np.maximum(reached, self.total) if self.only_lifts else np.full_like(reached, self.total)

    def _start(self, rows: Rows) -> np.ndarray:
        first = rows[:, :1] if np.isnan(self.first) else self.first
        return np.minimum(first, self._reported(rows[:, self.day, None]))

    def _above_incomplete(self, later: Rows) -> Rows:
        """Lift the rows to the reports that are still coming in, which are the least that there will be."""
        least = np.full(later.shape[1], np.nan)
        least[1 : 1 + len(self.incomplete)] = self.incomplete[: len(least) - 1]
        return later + np.maximum.accumulate(np.fmax(least - later, 0), axis=1)


def _stretched(past: Rows, start: np.ndarray, end: np.ndarray) -> Rows:
    """Stretch a curve from `start` to `end`, in its own shape. One that never rose makes one step, on its last day."""
    rise = past - past[:, :1]
    with np.errstate(all="ignore"):
        share = np.where(rise[:, -1:] > 0, np.clip(rise / rise[:, -1:], 0, 1), 0 * rise)
    share[:, -1] = 1 + 0 * rise[:, -1]  # no number where the solution has none
    return np.where(share == 1, end, start + share * (end - start))


def anchor_for(reported: Float[np.ndarray, " day"], is_complete: np.ndarray, past: Past) -> Anchor:
    day = int(np.flatnonzero(np.isfinite(reported) & is_complete)[-1])
    # A total that was later corrected downwards is no lower limit.
    least = np.where(np.isfinite(reported), np.fmin.accumulate(reported[::-1])[::-1], np.nan)
    return Anchor(day, float(least[day]), past, float(reported[0]), tuple(least[day + 1 :].tolist()))
