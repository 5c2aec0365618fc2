"""Whether an outbreak is growing, how fast and how surely, from draws of its growth rate."""

from enum import StrEnum

import numpy as np
from jaxtyping import Float

LEVEL_RT = 0.005  # an Rt this near to 1 is shown as 1, and goes neither way
_SURE, _LIKELY = 98, 75  # percent


def chance_of_growth(rates: Float[np.ndarray, "draw ..."]) -> np.ndarray:
    return np.sum(rates > 0, axis=0) / np.maximum(np.isfinite(rates).sum(axis=0), 1)


def doubling_times(rates: Float[np.ndarray, "3 ..."]) -> Float[np.ndarray, "3 ..."]:
    """Turn a rate and the ends of its range into days to double and the ends of theirs, or NaN with no growth."""
    with np.errstate(divide="ignore"):
        return np.where((rates > 0) & (rates[0] > 0), np.log(2) / rates, np.nan)[[0, 2, 1]]


def halving_times(rates: Float[np.ndarray, "3 ..."]) -> Float[np.ndarray, "3 ..."]:
    return doubling_times(-rates[[0, 2, 1]])


class Verdict(StrEnum):
    GROWING = "growing"
    PROBABLY_GROWING = "probably growing"
    UNCLEAR = "neither clearly growing nor shrinking"
    PROBABLY_SHRINKING = "probably shrinking"
    SHRINKING = "shrinking"


def verdict_on(chance: float) -> Verdict:
    """Put a chance of growth in words. It goes by the percentage that is shown, so that one figure has one wording."""
    shown = round(100 * chance)
    if shown >= _LIKELY:
        return Verdict.GROWING if shown >= _SURE else Verdict.PROBABLY_GROWING
    if shown <= 100 - _LIKELY:
        return Verdict.SHRINKING if shown <= 100 - _SURE else Verdict.PROBABLY_SHRINKING
    return Verdict.UNCLEAR
