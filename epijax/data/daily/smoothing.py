"""Daily series with their gaps bridged, or averaged over a window."""

import numpy as np
from jaxtyping import Float

from epijax._errors import InputError


def bridge(values: Float[np.ndarray, "*row day"]) -> np.ndarray:
    """Return the values with the gaps between reports filled by straight lines. The ends stay unknown."""
    if values.ndim > 1:
        return np.array([*map(bridge, values)])
    known = np.flatnonzero(np.isfinite(values))
    if not known.size:
        return values
    return np.interp(np.arange(len(values)), known, values[known], left=np.nan, right=np.nan)


def centred_mean(values: Float[np.ndarray, "*row day"], width: float | np.ndarray) -> np.ndarray:
    """Return the mean of the `width` days around each. Near an end the window stops there, and keeps its width.

    A window cut short would hold only part of a week, and so carry the weekend into a projection.
    """
    if len(wrong := np.extract(np.clip(width, 1, 1000) != width, width)):
        raise InputError(f"smooth() cannot average over {wrong[0]:g} days. Give from 1 to 1000.")
    values, size = np.broadcast_arrays(values, np.round(width).astype(int))
    known, day = np.isfinite(values), np.arange(values.shape[-1])
    first, end = known.argmax(axis=-1, keepdims=True), len(day) - known[..., ::-1].argmax(axis=-1, keepdims=True)
    lower = np.clip(day - size // 2, first, np.maximum(first, end - size))
    upper = np.minimum(lower + size, end)

    def in_window(series: np.ndarray) -> np.ndarray:
        before = np.insert(np.cumsum(series, axis=-1), 0, 0, axis=-1)
        return np.take_along_axis(before, upper, -1) - np.take_along_axis(before, lower, -1)

    count = in_window(known)
    usable = (count > 0) & (day >= first - size // 2) & (day < end + size // 2)
    return np.where(usable, in_window(np.where(known, values, 0)) / np.maximum(count, 1), np.nan)
