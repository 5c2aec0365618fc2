"""Whether the chains can be trusted."""

import numpy as np
from jaxtyping import Bool

from epijax._record import Real, Record
from epijax.infer.checks.mixing import Mixing

CHI_SQUARED_95 = 3.84  # the rise in a profile's cost at the ends of a 95% interval
MOST_RHAT = 1.01
LEAST_ESS = 400
MOST_DIVERGENCES = 0.005


class Diagnostics(Record):
    method: str
    max_rhat: Real  # NaN where there are no chains
    min_ess_bulk: Real
    divergences: int
    draws: int
    chains: int
    pareto_k: Real | None = None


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
    """Return each failed check by name, with advice."""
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
