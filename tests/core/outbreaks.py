"""A synthetic SIR outbreak and its study, made with SciPy alone."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

N, GAMMA, DAYS, CHANGE = 100_000, 0.2, 50, 25
TRUTH = {"beta": np.array([0.45, 0.15]), "I_0": 20.0}
FLOWS = {"infection": "S -> I: beta * S * I / N", "recovery": "I -> R: gamma * I"}


def solved(beta, I_0, days=DAYS, gamma=GAMMA):
    """S, I and R on each day, where `beta` is a function of the day or its two steps."""
    rate = beta if callable(beta) else lambda day: beta[int(day >= CHANGE)]
    rows = [np.array([N - I_0, I_0, 0.0])]
    for day in range(days):

        def slopes(t, y, beta=rate(day)):  # noqa: B008
            return [-beta * y[0] * y[1] / N, beta * y[0] * y[1] / N - gamma * y[1], gamma * y[1]]

        rows.append(solve_ivp(slopes, (0, 1), rows[-1], rtol=1e-11, atol=1e-9).y[:, -1])
    return np.array(rows).T


def cases(beta, I_0, days=DAYS):
    return N - I_0 - solved(beta, I_0, days)[0]


COUNTS = np.random.default_rng(1).poisson(np.diff(cases(**TRUTH)))
DATA = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=DAYS + 1), "confirmed": np.append(0, COUNTS.cumsum())})
OUTBREAK = {
    "model": {
        "compartments": ["S", "I", "R"],
        "flows": FLOWS,
        "initial": {"I": "I_0"},
        "outputs": {"confirmed": "total(infection)"},
    },
    "days": 80,
    "data": {"start": "2024-01-01", "synthetic": True},
    "parameters": {
        "N": N,
        "gamma": GAMMA,
        "beta": {"value": [0.4, 0.2], "bounds": [0, 2], "changes": [CHANGE]},
        "I_0": {"value": 10, "bounds": [1, 100]},
    },
}
SQUARES = OUTBREAK | {"objective": {"confirmed": {}}}
POISSON = OUTBREAK | {"observe": {"confirmed": {"noise": "poisson", "every": 1}}}


def approx(expected, **tolerances):
    """`pytest.approx`, which cannot read an array of JAX's."""
    return pytest.approx(np.asarray(expected), **tolerances)


def with_parameters(study, **parameters):
    return study | {"parameters": study["parameters"] | parameters}
