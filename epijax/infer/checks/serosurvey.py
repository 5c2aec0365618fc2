"""What a serosurvey that has not been made would be worth."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from epijax.infer.checks.weights import effective_size

NARROWED = ("infected_to_date", "ifr")  # the figures that a survey is judged by
SENSITIVITY, SPECIFICITY, LAG = 0.9, 0.995, 14  # of a planned survey


def survey_value(
    prevalence: np.ndarray, figures: Mapping[str, np.ndarray], sizes: Sequence[int], seed: int
) -> pd.DataFrame:
    """Tabulate the typical width of each 95% range after a survey of each size.

    The survey's result is drawn from the posterior, and reweights it.
    """
    random, rows = np.random.default_rng(seed), []
    is_finite = np.isfinite([prevalence, *figures.values()]).all(axis=0)
    prevalence, figures = prevalence[is_finite], {name: values[is_finite] for name, values in figures.items()}
    if not is_finite.any():
        return pd.DataFrame({"tested": [], "effective_draws": []})
    chance = np.clip(prevalence * SENSITIVITY + (1 - prevalence) * (1 - SPECIFICITY), 1e-9, 1 - 1e-9)
    for size in (0, *sizes):
        positive = random.binomial(size, random.choice(chance, 200))[:, None]
        log_weight = positive * np.log(chance) + (size - positive) * np.log1p(-chance)
        weight = np.exp(log_weight - log_weight.max(axis=1, keepdims=True))
        weight /= weight.sum(axis=1, keepdims=True)
        row = {"tested": size, "effective_draws": np.median(effective_size(weight))}
        for name, values in figures.items():
            order = np.argsort(values)
            below = weight[:, order].cumsum(axis=1)
            lower, upper = (values[order][(below >= level).argmax(axis=1)] for level in (0.025, 0.975))
            row[name] = np.median(upper - lower)
        rows.append(row)
    return pd.DataFrame(rows)
