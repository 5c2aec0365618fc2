"""Draws from the Gaussian at the mode, checked by their importance weights and, if those allow, corrected by them."""

from dataclasses import dataclass

import numpy as np

from epijax._wording import number, percent
from epijax.execute.storage.checkpoint import Checkpoint
from epijax.infer.checks.diagnostics import Diagnostics
from epijax.infer.checks.importance import smoothed
from epijax.infer.checks.weights import effective_size
from epijax.infer.laplace.mode import Mode, WalkMode
from epijax.infer.laplace.smoothing import MOST_LOST, Smoothing
from epijax.infer.samplers import Sample, Sampler, Sampling

_USUAL_DRAWS = 1000  # for each chain that was asked for
WALK_DRAWS = 500
_MOST_PARETO_K = 0.7
_LEAST_EFFICIENCY = 0.1


@dataclass(frozen=True)
class Laplace:
    def sample(self, mode: Mode, how: Sampling, checkpoint: Checkpoint) -> Sample:
        random, count = np.random.default_rng(how.seed), how.chains * (how.draws or _USUAL_DRAWS)
        if isinstance(mode, WalkMode):
            return of_a_walk(mode.smoothing, how.chains * how.draws if how.draws else WALK_DRAWS, how.seed)
        standard = random.standard_normal((count, len(mode.z)))
        z, k, efficiency = mode.z + standard @ mode.factor.T, np.inf, 0.0
        log_ratio = mode.log_density(z) + np.sum(standard**2, axis=1) / 2
        if np.isfinite(log_ratio).any():
            log_weight, k = smoothed(np.where(np.isfinite(log_ratio), log_ratio, -np.inf))
            weight = np.exp(log_weight) / np.exp(log_weight).sum()
            efficiency = float(effective_size(weight)) / count
        checks = Diagnostics(
            method="laplace",
            max_rhat=np.nan,
            min_ess_bulk=efficiency * count,
            divergences=0,
            draws=count,
            chains=1,
            pareto_k=k,
        )
        if k < _MOST_PARETO_K and efficiency > _LEAST_EFFICIENCY:
            return Sample(z[None, random.choice(count, count, p=weight)], checks, [], {})
        fault = (
            "The Laplace approximation cannot be trusted: the posterior is not close to a Gaussian "
            f"(Pareto k {number(k, 2)}, {percent(efficiency)} of draws effective). Use --method hmc."
        )
        return Sample(z[None], checks, [fault], {})


def of_a_walk(smoothing: Smoothing, count: int, seed: int) -> Sample:
    """Draw from a walk's Laplace approximation, and check that each draw can be brought to the data.

    Importance weights would say little over so many axes.
    """
    z, lost = smoothing.draws(count, seed) if count else (np.zeros((0, len(smoothing.near.z))), 0.0)
    checks = Diagnostics(method="laplace", max_rhat=np.nan, min_ess_bulk=len(z), divergences=0, draws=len(z), chains=1)
    return Sample(z[None], checks, faults_of_a_walk(smoothing.settled, lost), {})


def faults_of_a_walk(is_settled: bool, lost: float, to_sample: str = "`epijax sample`") -> list[str]:
    faults = []
    if not is_settled:
        faults.append(
            "The search for the walk and its roughness did not settle. "
            "Raise `iterations` under [fit], or fit a shorter period."
        )
    if lost > MOST_LOST:
        faults.append(
            f"The Laplace approximation cannot be trusted: {percent(lost)} of its draws do not follow the data, as "
            "when counts stay at 0 for long, or fall faster than the generation time allows. Fit one outbreak with "
            f"--start and --until, or use {to_sample}."
        )
    return faults


PART: Sampler = Laplace()
