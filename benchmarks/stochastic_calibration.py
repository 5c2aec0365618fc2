"""`python -m benchmarks.stochastic_calibration [OUTBREAKS]`: how often stochastic intervals hold the truth.

Each synthetic outbreak draws its parameters from the priors, and its course by Gillespie's exact method. A right
posterior then has the truth at a rank that is uniform, whatever the priors are.
"""

import sys

import numpy as np
import pandas as pd
from scipy import stats

import epijax
from benchmarks.small_outbreaks import STUDY, from_the_priors

FIGURES = ["beta", "gamma", "rho", "r0", "final_size"]


def ranks_of(seed: int, **options: int) -> dict[str, float]:
    """The share of the posterior below the truth, with ties split at random."""
    table, truth = from_the_priors(seed)
    run = epijax.sample(
        STUDY, data=table, columns={"total_confirmed": "total_cases"}, stochastic=True, seed=seed, **options
    )
    draws, tie = (
        run.tables["draws"].assign(final_size=run.tables["runs"]["outbreak_size"]),
        np.random.default_rng(seed).random(),
    )
    ranks = {name: np.mean(draws[name] < truth[name]) + tie * np.mean(draws[name] == truth[name]) for name in FIGURES}
    told = {"chance_over": run.summary["metrics"]["chance_over"]["median"], "converged": run.status == "converged"}
    return ranks | told | {"over": truth["over"], "cases": table["total_cases"].iloc[-1]}


def main() -> None:
    found = pd.DataFrame(map(ranks_of, range(int(sys.argv[1]) if sys.argv[1:] else 200)))
    print(f"{len(found)} synthetic outbreaks, none left out, of which {(~found['converged']).sum()} did not converge")
    print(f"Their reported cases have quartiles of {found['cases'].quantile([0.25, 0.5, 0.75]).tolist()}")
    uniform = {name: stats.kstest(found[name], "uniform").pvalue for name in FIGURES}
    for name in FIGURES:
        held = [found[name].between(0.5 - level / 2, 0.5 + level / 2).mean() for level in (0.5, 0.95)]
        print(f"{name}: in the 50% and 95% intervals {held[0]:.1%} and {held[1]:.1%}, p = {uniform[name]:.2f}")
    for chances, rows in found.groupby(
        pd.cut(found["chance_over"], [0, 0.2, 0.8, 1], include_lowest=True), observed=True
    ):
        print(f"Over, {chances}: {rows['chance_over'].mean():.0%} said, {rows['over'].mean():.0%} of {len(rows)} were")
    sys.exit(int(min(uniform.values()) < 0.01 / len(FIGURES)))


if __name__ == "__main__":
    main()
