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

    def reported(self, observed: Observed) -> Float[np.ndarray, "*row day"]:
        """Return its values on the days of the data."""
        return self.course(observed.running_on(self.expression))[..., : observed.last_day + 1]

    def course(self, observed: Observed) -> Float[np.ndarray, "*row day"]:
        """Return its values on the days of the data, and on any that they have ahead."""
        values = observed.daily(self.expression, self.constants, bridged=True)
        is_known = np.isfinite(values)
        first = is_known.argmax(axis=-1, keepdims=True)
        if self.before is None or first.min() <= observed.last_day - observed.days_ahead:
            return values
        return np.where(np.arange(values.shape[-1]) < first, self.before, values)  # a plan does not reach into the past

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
    # If they run past the data: all of them, from day 0. Draws differ in `known` alone, which ends with the data.
    course: Float[np.ndarray, "*group day"] | None = None

    def over(self, days: int) -> Float[np.ndarray, "*row day"]:
        known = self.known
        if self.course is not None:
            later = self.course[..., known.shape[-1] :]
            known = np.concatenate([known, np.broadcast_to(later, (*known.shape[:-1], later.shape[-1]))], axis=-1)
        beyond = grown(known[..., -1:], self.driver.growth, np.arange(1, days + 2 - known.shape[-1]), self.driver.limit)
        return np.concatenate([known, beyond], axis=-1)[..., : days + 1]

    @property
    def last_day(self) -> int:
        """The last that the data give."""
        return (self.known if self.course is None else self.course).shape[-1] - 1


def grown(level: np.ndarray, growth: float, days: np.ndarray, limit: float | None) -> np.ndarray:
    """Return `level` after each of `days` at `growth` a day, held between where it began and any `limit`."""
    line = level + growth * days
    return line if limit is None else np.clip(line, np.minimum(level, limit), np.maximum(level, limit))
