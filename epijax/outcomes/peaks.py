"""The highest day of a series. One that is still rising when the run ends has had no peak."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

_LEVEL = 1e-9  # days that differ by less, relative to the highest, tie


class Peak(NamedTuple):
    height: Float[np.ndarray, " row"]
    day: Float[np.ndarray, " row"]
    is_rising: Bool[np.ndarray, " row"]  # then the height and the day are only the least that they can be


def peak_of(daily: Float[np.ndarray, "row day"], first_day: int, margin: float = 0.0) -> Peak:
    """Find each row's peak. One on the last day, or within a `margin` of the days before it, is still rising."""
    is_finite = np.isfinite(daily).all(axis=1)
    daily = np.where(is_finite[:, None], daily, 0)
    height, days = daily.max(axis=1), daily.shape[1]
    place = np.argmax(daily >= (height - _LEVEL * np.abs(height))[:, None], axis=1)
    last_days = max(1, int(margin * days))
    return Peak(
        np.where(is_finite, height, np.nan),
        np.where(is_finite, place + first_day, np.nan),
        is_finite & (place >= days - last_days),
    )


def censored(ends: Float[np.ndarray, "3 ..."], open_ended: Float[np.ndarray, "3 ..."]) -> Float[np.ndarray, "3 ..."]:
    """Censor a central value and range where some draws give only a lower bound, as a rising curve's peak does.

    `open_ended` is the central value and range of 1 for such a draw and 0 for any other. Nothing is left if the
    central value falls among them, and no upper end if that does.
    """
    is_unknown = np.stack([open_ended[0] > 0, open_ended[0] > 0, open_ended[2] > 0])
    return np.where(is_unknown, np.nan, ends)
