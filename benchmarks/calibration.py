"""`python -m benchmarks.calibration [OUTBREAKS]`: how often 90% intervals hold the truth.

Each synthetic outbreak draws the demo study's parameters from their priors, and its counts from the
likelihood. A right sampler then covers 90% of the time, whatever the priors are.
"""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd

from epijax.estimation.synthetic import synthetic_outbreak
from epijax.execute.compiling.runtime import computing
from epijax.execute.layout.batching import in_parallel
from epijax.execute.storage.checkpoint import Checkpoint
from epijax.infer.fitting.descent import evaluated
from epijax.infer.fitting.padding import padding_of
from epijax.infer.fitting.search import Settings
from epijax.infer.laplace.mode import mode_of
from epijax.infer.samplers import SAMPLERS, Sampling
from epijax.observe.likelihood import Likelihood
from epijax.outcomes.metrics import metrics_of
from epijax.outcomes.trajectories import trajectories
from epijax.solve.projection import ParameterSets
from epijax.study.data.loading import load_region
from epijax.study.files.file import read_study
from epijax.study.files.options import Options
from epijax.study.resolve import set_up
from epijax.study.setup import Method

FIGURES = ["P_SI", "ifr", "r0"]


def ranks(outbreaks: int, how: Sampling) -> pd.DataFrame:
    """For each outbreak, the share of the posterior that lies below the truth."""
    study = read_study("demo")
    table = load_region(study, Options(synthetic_outbreak(0, study.spec.days or 0)[0])).table
    setup = set_up(study, table, Method.POSTERIOR)
    template = setup.posterior
    space, likelihood = template.space, template.observations

    def rank(seed: int) -> dict[str, float]:
        truth, settings = template.prior_draws(1, 1_000_000 + seed), Settings(starts=8, seed=seed)
        [exact] = padding_of(template).drive(
            [evaluated(template, template.space.position_of(truth), settings.effort(8))]
        )
        drawn = likelihood.replicas(exact.predicted, truth[:, space.parameters :], np.random.default_rng(seed))
        counts = tuple(replace(old, observed=new) for old, [new] in zip(likelihood.counts, drawn, strict=True))
        mode = mode_of(replace(template, observations=Likelihood(counts)), settings)
        sample = SAMPLERS["hmc"].sample(mode, how._replace(seed=seed), Checkpoint())
        numbers = space.at_z(np.vstack([truth, sample.pooled[:: max(1, len(sample.pooled) // 250)]]))
        solved = trajectories(setup.model, setup.days, 1e-3, ParameterSets(numbers, {}))
        values = metrics_of(solved, None) | dict(zip(space.labels, numbers.T, strict=True))
        return {name: np.mean(values[name][1:] < values[name][0]) for name in FIGURES} | {
            "rhat": sample.diagnostics.max_rhat
        }

    return pd.DataFrame(in_parallel(rank, range(outbreaks)))


def main() -> None:
    with computing():
        found = ranks(int(sys.argv[1]) if sys.argv[1:] else 100, Sampling(chains=8, draws=100))
    coverage = found[FIGURES].apply(lambda column: column.between(0.05, 0.95).mean())
    print(f"{len(found)} synthetic outbreaks, none left out; {(found['rhat'] > 1.1).sum()} with R-hat above 1.1")
    for name, share in coverage.items():
        print(f"{name}: 90% intervals hold the truth {share:.0%} of the time (target: 83 to 97%)")
    sys.exit(not coverage.between(0.83, 0.97).all())


if __name__ == "__main__":
    main()
