"""Small synthetic regions whose transmission rates vary around a common one, made with no code of the package's."""

from copy import deepcopy

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

COMMON, SPREAD, RECOVERY, WEEKS = 0.32, 0.1, 0.2, 5
STUDY = {
    "model": {
        "compartments": ["S", "I", "R"],
        "flows": {"infection": "S -> I: beta * S * I / N", "recovery": "I -> R: gamma * I"},
        "initial": {"I": "seed"},
        "outputs": {"confirmed": "0.02 * total(infection)"},
    },
    "ahead": 28,
    "data": {"start": "2026-01-04", "synthetic": True},
    "observe": {"confirmed": {}},
}


def study(across, **others):
    beta = {"value": 0.4, "bounds": [0.05, 3]} | ({"across": across} if across else {})
    return deepcopy(STUDY) | {
        "parameters": {"beta": beta, "gamma": RECOVERY, "seed": {"value": 5, "bounds": [0.1, 1000]}} | others
    }


def regions(count, seed, spread=SPREAD):
    """Weekly counts with about 20 cases in all, and each region's true rate."""
    random, frames, truth = np.random.default_rng(seed), [], {}
    for name in (f"Town {number}" for number in range(count)):
        people, first, beta = (
            int(random.uniform(2e3, 2e4)),
            np.exp(random.normal(1.2, 0.5)),
            COMMON * np.exp(random.normal(0, spread)),
        )

        def slopes(_, y, beta=beta, people=people):
            return [-beta * y[0] * y[1] / people, beta * y[0] * y[1] / people - RECOVERY * y[1]]

        left = solve_ivp(
            slopes, (0, 7 * WEEKS), [people - first, first], t_eval=range(0, 7 * WEEKS + 1, 7), rtol=1e-9
        ).y[0]
        counts = random.negative_binomial(25, 25 / (25 - 0.02 * np.diff(left)))
        ends = pd.date_range("2026-01-11", periods=WEEKS, freq="7D")
        frames.append(pd.DataFrame({"week_ending": ends, "region": name, "new_cases": counts, "population": people}))
        truth[name] = beta
    return pd.concat(frames), pd.Series(truth)
