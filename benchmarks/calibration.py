"""`python -m benchmarks.calibration [OUTBREAKS]`: how often 90% intervals hold the truth.

Each synthetic outbreak draws the demo study's parameters from their priors, and its counts from the
likelihood. A right sampler then covers 90% of the time, whatever the priors are.
"""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd

from epijax._runtime import computing
from epijax.analysis.metrics import metrics_of
from epijax.analysis.trajectories import trajectories
from epijax.infer.bayes import diagnostics, evaluate
from epijax.infer.bayes.laplace import laplace
from epijax.solve.batching import in_parallel
from epijax.study.demo import synthetic_outbreak
from epijax.study.file import read_study
from epijax.study.options import Options, load_region
from epijax.study.sampling.chains import sample_chains
from epijax.study.sampling.observations import posterior_for
from epijax.study.sampling.predictive import by_series
from epijax.study.schema import SampleSpec
from epijax.study.setup import set_up

FIGURES = ["P_SI", "ifr", "r0"]


def ranks(outbreaks: int, spec: SampleSpec) -> pd.DataFrame:
    """For each outbreak, the share of the posterior that lies below the truth."""
    study = read_study("demo")
    table = load_region(study, Options(synthetic_outbreak(0, study.spec.days or 0)[0])).table
    setup, template = posterior_for(study, set_up(study, table, sampling=True))

    def rank(seed: int) -> dict[str, float]:
        truth = template.prior_draws(1, np.random.default_rng([1, seed]))
        counts = evaluate.replicate(template, truth, evaluate.predict(template, truth, 8).expected, seed)[0]
        observed = zip(template.counts, by_series(template, counts).values(), strict=True)
        posterior = replace(template, counts=tuple(replace(old, observed=new) for old, new in observed))
        chains = sample_chains(laplace(posterior, seed, 8), spec, seed, None)
        z = chains.z.reshape(-1, truth.shape[1])
        numbers = posterior.numbers(np.vstack([truth, z[:: max(1, len(z) // 250)]]), np)
        solved = trajectories(setup.model, setup.days, 1e-3, numbers)
        values = metrics_of(solved.series, solved.r0, None) | dict(zip(posterior.labels, numbers.T, strict=False))
        rhat = diagnostics.overall(chains.z, chains.diverging)["max_rhat"]
        return {name: np.mean(values[name][1:] < values[name][0]) for name in FIGURES} | {"rhat": rhat}

    return pd.DataFrame(in_parallel(rank, range(outbreaks)))


def main() -> None:
    with computing():
        found = ranks(int(sys.argv[1]) if sys.argv[1:] else 100, SampleSpec(chains=2, draws=250))
    coverage = found[FIGURES].apply(lambda column: column.between(0.05, 0.95).mean())
    print(f"{len(found)} synthetic outbreaks, none left out; {(found['rhat'] > 1.1).sum()} with R-hat above 1.1")
    for name, share in coverage.items():
        print(f"{name}: 90% intervals hold the truth {share:.0%} of the time (target: 83 to 97%)")
    sys.exit(not coverage.between(0.83, 0.97).all())


if __name__ == "__main__":
    main()
