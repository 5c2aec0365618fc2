"""Whether the chains can be trusted, and how well the posterior predicts counts that it has not seen."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from epijax._record import Real, Record

MOST_RHAT = 1.01
LEAST_ESS = 400
MOST_DIVERGENCES = 0.005
_LEAST_FOR_A_TAIL = 25  # draws


class Diagnostics(Record):
    method: str
    max_rhat: Real  # NaN where there are no chains
    min_ess_bulk: Real
    divergences: int
    draws: int
    chains: int
    pareto_k: Real | None = None


class Mixing(NamedTuple):
    """Rank-normalised split R-hat and effective sample sizes."""

    rhat: Float[np.ndarray, " parameter"]
    ess_bulk: Float[np.ndarray, " parameter"]
    ess_tail: Float[np.ndarray, " parameter"]


def mixing(draws: Float[np.ndarray, "chain draw parameter"]) -> Mixing:
    from arviz_stats.base import array_stats

    half = draws.shape[1] // 2
    split = draws if len(draws) > 1 else np.concatenate([draws[:, :half], draws[:, half : 2 * half]])
    axes = {"chain_axis": 0, "draw_axis": 1}
    return Mixing(
        array_stats.rhat(split, **axes),
        array_stats.ess(draws, method="bulk", **axes),
        array_stats.ess(draws, method="tail", prob=(0.025, 0.975), **axes),
    )


def of_chains(method: str, found: Mixing, diverging: Bool[np.ndarray, "chain draw"]) -> Diagnostics:
    return Diagnostics(
        method=method,
        max_rhat=np.max(np.nan_to_num(found.rhat, nan=np.inf)),
        min_ess_bulk=np.min(np.nan_to_num(found.ess_bulk)),
        divergences=int(diverging.sum()),
        draws=diverging.size,
        chains=len(diverging),
    )


def faults(found: Diagnostics) -> dict[str, str]:
    """Each failed check, with advice."""
    advice = {}
    if found.max_rhat > MOST_RHAT:
        advice["rhat"] = (
            f"The chains disagree: R-hat is {found.max_rhat:.3f}, above {MOST_RHAT}. Take more --draws. "
            "If that does not help, the posterior has several modes: narrow the priors."
        )
    if found.min_ess_bulk < LEAST_ESS:
        advice["ess"] = (
            f"There are only {found.min_ess_bulk:.0f} effective draws, under {LEAST_ESS}. Take more --draws."
        )
    if found.divergences >= MOST_DIVERGENCES * found.draws:
        advice["divergences"] = (
            f"{found.divergences:,} of {found.draws:,} draws diverged, so part of the posterior was missed. Raise "
            "`acceptance` under [sample] towards 0.99, or fix one of two parameters that trade off."
        )
    return advice


def smoothed(log_ratio: np.ndarray) -> tuple[np.ndarray, float]:
    """Pareto-smoothed log importance weights that sum to 1, and the k of their tail."""
    from arviz_stats.base import array_stats
    from scipy.special import logsumexp

    log_ratio = np.maximum(log_ratio - log_ratio.max(), -700)
    plain = log_ratio - logsumexp(log_ratio)
    tail = np.sort(log_ratio)[-int(min(len(log_ratio) / 5, 3 * np.sqrt(len(log_ratio)))) :]
    if len(log_ratio) < _LEAST_FOR_A_TAIL:
        return plain, np.inf
    if np.ptp(tail) < 1e-9:  # the largest weights are equal, so there is no tail, and ArviZ refuses to fit one
        return plain, 0.0
    with np.errstate(all="ignore"):  # one draw may have all the weight
        log_weight, k = array_stats.psislw(-log_ratio)
    return (log_weight, float(k)) if np.isfinite(k) and not np.isnan(log_weight).any() else (plain, np.inf)


def psis_loo(log_likelihood: Float[np.ndarray, "draw count"]) -> tuple[np.ndarray, np.ndarray]:
    """For each count, its log predictive density when it is left out, and the Pareto k."""
    from scipy.special import logsumexp

    by_count = np.nan_to_num(log_likelihood.T, nan=-1e6, neginf=-1e6)
    if by_count.shape[1] < 100:
        return np.full((2, len(by_count)), np.nan)  # type: ignore[return-value]
    log_weight, k = map(np.array, zip(*map(smoothed, -by_count), strict=True))
    return logsumexp(log_weight + by_count, axis=1), k
