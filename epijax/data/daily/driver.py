"""A parameter that follows the data, such as the tests a day, and how it goes on after them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from epijax.data.daily.observed import Observed
from epijax.data.daily.smoothing import bridge


@dataclass(frozen=True)
class Driver:
    expression: str
    constants: Mapping[str, float]
    before: float | None  # its value on day 0, if reports begin later
    growth: float  # a day, after the last report
    limit: float | None
    interpolate: bool = False  # within each day

    def reported(self, observed: Observed) -> Float[np.ndarray, " day"]:
        return observed.daily(self.expression, self.constants, bridged=True)

    def filled(self, reported: Float[np.ndarray, " day"]) -> np.ndarray:
        """Return the reported values with no gap from day 0, up to the last day that is known."""
        known = np.flatnonzero(np.isfinite(reported))
        series = reported[: known[-1] + 1].copy()
        if known[0] > 0:
            series[0] = series[known[0]] if self.before is None else self.before
        return bridge(series)


class Followed(NamedTuple):
    """A driver's values for as long as the data give them."""

    driver: Driver
    known: Float[np.ndarray, "*row known"]
    along: tuple[str, ...] = ()  # the dimensions that are its rows, if those are no draws

    def over(self, days: int) -> Float[np.ndarray, "*row day"]:
        ahead = np.arange(1, days + 2 - self.known.shape[-1])
        later = grown(self.known[..., -1:], self.driver.growth, ahead, self.driver.limit)
        return np.concatenate([self.known, later], axis=-1)


def grown(level: np.ndarray, growth: float, days: np.ndarray, limit: float | None) -> np.ndarray:
    """Return `level` after each of `days` at `growth` a day, held between where it began and any `limit`."""
    line = level + growth * days
    return line if limit is None else np.clip(line, np.minimum(level, limit), np.maximum(level, limit))
