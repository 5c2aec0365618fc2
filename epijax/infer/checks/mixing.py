"""Rank-normalised split R-hat and effective sample sizes, after Vehtari et al. (2021).

They agree with ArviZ's, which takes as long to import as a posterior does to sample.
"""

from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

_TAILS = (0.05, 0.95)  # the quantiles of the tail ESS as it is published
Chains = Float[np.ndarray, "parameter chain draw"]


class Mixing(NamedTuple):
    rhat: Float[np.ndarray, " parameter"]
    ess_bulk: Float[np.ndarray, " parameter"]
    ess_tail: Float[np.ndarray, " parameter"]


def mixing_of(draws: Float[np.ndarray, "chain draw parameter"], tails: tuple[float, float] = _TAILS) -> Mixing:
    """Return each parameter's R-hat and its bulk and tail effective sizes, which are NaN if it never moved."""
    half, whole = draws.shape[1] // 2, np.moveaxis(draws, -1, 0)
    split = np.concatenate([whole[..., :half], whole[..., -half:]], axis=1)
    bulk, folded = map(_normal_scores, (split, np.abs(split - np.median(split, axis=(1, 2), keepdims=True))))
    with np.errstate(all="ignore"):
        at_ends = [_effective(1.0 * (split <= end)) for end in np.quantile(whole, tails, axis=(1, 2), keepdims=True)]
        return Mixing(np.maximum(_rhat(bulk), _rhat(folded)), _effective(bulk), np.minimum(*at_ends))


def _normal_scores(chains: Chains) -> Chains:
    """Return the normal scores of the draws' ranks. Ties, as from rejected moves, share their mean rank."""
    scores = []
    for values in chains.reshape(len(chains), -1):
        _, place, counts = np.unique(values, return_inverse=True, return_counts=True)
        scores.append(_at_half_ranks(len(values))[2 * counts.cumsum() - counts - 1][place])
    return np.reshape(scores, chains.shape)


@lru_cache(maxsize=4)
def _at_half_ranks(count: int) -> np.ndarray:
    lower = np.array(
        list(map(NormalDist().inv_cdf, ((np.arange(2, count + 2) / 2 - 3 / 8) / (count + 1 / 4)).tolist()))
    )
    return np.concatenate([lower, -lower[-2::-1]])


def _variances(chains: Chains) -> tuple[np.ndarray, np.ndarray]:
    """Return the variance within the chains, and that over them all."""
    within, length = chains.var(axis=2, ddof=1).mean(axis=1), chains.shape[2]
    return within, within * (length - 1) / length + chains.mean(axis=2).var(axis=1, ddof=1)


def _rhat(chains: Chains) -> np.ndarray:
    within, overall = _variances(chains)
    return np.sqrt(overall / within)


def _effective(chains: Chains) -> np.ndarray:
    """Return each parameter's effective sample size.

    Autocorrelations are summed in pairs, for as long as those are positive, and may not rise (Geyer, 1992).
    """
    (within, overall), length, count = _variances(chains), chains.shape[2], chains[0].size
    power = np.abs(np.fft.rfft(chains - chains.mean(axis=2, keepdims=True), 2 * length)) ** 2
    covariance = np.fft.irfft(power.mean(axis=1))[:, : (length - 1) // 2 * 2] / length
    correlation = 1 - (within[:, None] - covariance) / overall[:, None]
    correlation[:, 0] = 1
    pairs = np.minimum.accumulate(correlation[:, ::2] + correlation[:, 1::2], axis=1)
    pairs[:, -1] = 0
    following = correlation[np.arange(len(chains)), 2 * np.argmax(pairs <= 0, axis=1)]
    time = 2 * pairs.clip(0).sum(axis=1) - 1 + following.clip(0)
    return np.where(overall > 0, count / np.maximum(time, 1 / np.log10(count)), np.nan)
