"""A daily series read through a gamma distribution of delays. docs/methods.md has the equations."""

import math
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np

DELAYED = "delayed"
LONGEST_REACH = 1024  # days
_REACH_UNIT = 64  # so that like delays share a program
_NO_DELAY = 1e-3  # days
Operand: TypeAlias = Any  # a number, or an array of NumPy or of JAX


def reach_for(mean: np.ndarray, sd: np.ndarray) -> int:
    """Return how many days hold all but about 1 in 50,000 of each of these distributions."""
    days = np.max(mean + 4 * sd + 6 * sd**2 / np.maximum(mean, _NO_DELAY))
    return _REACH_UNIT * math.ceil((days + 2) / _REACH_UNIT)


def daily_shares(mean: Operand, sd: Operand, reach: int, arrays: ModuleType) -> Operand:
    """Return the share of what happens evenly through one day that is seen 0, 1, 2 ... days later.

    The integral is over the root of the delay, in which the density is finite and short delays have many nodes.
    """
    nodes = 2 * reach + 128
    root = (np.arange(nodes) + 0.5) * math.sqrt(reach - 1) / nodes
    mean = arrays.maximum(mean, _NO_DELAY)
    scale = arrays.maximum(sd**2 / mean, 4 * (root[1] - root[0]) ** 2)  # no narrower than the nodes are apart
    log_density = (2 * mean / scale - 1) * np.log(root) - root**2 / scale
    weights = arrays.exp(log_density - log_density.max())
    shares = np.maximum(0, 1 - np.abs(root**2 - np.arange(reach)[:, None])) @ (weights / weights.sum())
    # A traced value cannot raise an error, and must not give a plausible wrong answer.
    return shares * arrays.where(mean + 3 * sd <= reach, 1.0, np.nan)


def delayed(arrays: ModuleType, reach: float, series: Operand, mean: Operand, sd: Operand, *growth: Operand) -> Operand:
    """Return the series as it is seen after a gamma distribution of delays.

    Before day 0 the series stood still, or with a rate of `growth` its daily rises grew to that of the first day.
    """
    if not arrays.ndim(series):
        return series
    mean, sd, *rate = (arrays.ravel(arrays.asarray(each))[0] for each in (mean, sd, *growth))
    rises, ago = arrays.diff(series), np.arange(int(reach) - 1, 0, -1)
    earlier = np.zeros(len(ago))
    if rate:  # a decline that was steeper than the delay's tail would put everything in the far past
        steepest = -arrays.maximum(mean, _NO_DELAY) / (2 * sd**2 + 2 * mean + _NO_DELAY)
        earlier = rises[0] * arrays.exp(-arrays.maximum(rate[0], steepest) * ago)
    seen = arrays.convolve(arrays.concatenate([earlier, rises]), daily_shares(mean, sd, int(reach), arrays), "valid")
    return arrays.cumsum(arrays.concatenate([series[:1], seen]))
