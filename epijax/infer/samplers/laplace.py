"""Draws from the Gaussian at the mode, checked by their importance weights and, if those allow, corrected by them."""

from dataclasses import dataclass

import numpy as np

from epijax._wording import number, percent
from epijax.execute.checkpoint import Checkpoint
from epijax.infer.diagnostics import Diagnostics
from epijax.infer.importance import smoothed
from epijax.infer.mode import Mode
from epijax.infer.samplers import Sample, Sampler, Sampling

_USUAL_DRAWS = 1000  # for each chain that was asked for
_MOST_PARETO_K = 0.7
_LEAST_EFFICIENCY = 0.1


@dataclass(frozen=True)
class Laplace:
    def sample(self, mode: Mode, how: Sampling, checkpoint: Checkpoint) -> Sample:
        random, count = np.random.default_rng(how.seed), how.chains * (how.draws or _USUAL_DRAWS)
        standard = random.standard_normal((count, len(mode.z)))
        z, k, efficiency = mode.z + standard @ mode.factor.T, np.inf, 0.0
        log_ratio = mode.log_density(z) + np.sum(standard**2, axis=1) / 2
        if np.isfinite(log_ratio).any():
            log_weight, k = smoothed(np.where(np.isfinite(log_ratio), log_ratio, -np.inf))
            weight = np.exp(log_weight) / np.exp(log_weight).sum()
            efficiency = 1 / np.sum(weight**2) / count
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


PART: Sampler = Laplace()
