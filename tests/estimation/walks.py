"""Synthetic epidemics whose transmission changes in time, made with no code of the package's."""

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

WEEKS, RECOVERY, PEOPLE, AGES = 8, 0.2, 1e7, ("young", "adult", "old")


def rising(day):
    return 0.22 + 0.14 * day / (7 * WEEKS)


def falling(day):
    return 0.36 - 0.2 * day / (7 * WEEKS)


def steady(day):
    return 0.25 + 0 * day


def weekly_cases(beta, seed, first=200, weeks=WEEKS, **labels):
    """Return the counts of an SIR epidemic, with a spread of 5% beyond Poisson noise."""

    def slopes(day, y):
        infections = beta(day) * y[0] * y[1] / PEOPLE
        return [-infections, infections - RECOVERY * y[1]]

    days = 7 * np.arange(weeks + 1)
    left = solve_ivp(slopes, (0, days[-1]), [PEOPLE - first, first], t_eval=days, rtol=1e-10, atol=1e-6).y[0]
    counts = np.random.default_rng(seed).negative_binomial(400, 400 / (400 - np.diff(left)))
    ends = pd.date_range("2026-01-11", periods=weeks, freq="7D")
    return pd.DataFrame({"week_ending": ends, "new_cases": counts, **labels})


def by_age(seed=0, **labels):
    """Return three age groups that do not mix, of which the second has a steady rate."""
    paths = zip(AGES, (rising, steady, falling), strict=True)
    return pd.concat(weekly_cases(path, [seed, at], age=age, **labels) for at, (age, path) in enumerate(paths))


def study(beta, ages=False, **others):
    model = {
        "compartments": ["S", "I", "R"],
        "flows": {"infection": "S -> I: beta * S * I / N", "recovery": "I -> R: gamma * I"},
        "initial": {"I": "seed"},
        "outputs": {"confirmed": "total(infection)"},
    }
    along = {"along": "age"} if ages else {}
    parameters = {
        "beta": {"value": 0.25, "bounds": [0, 3]} | along | beta,
        "gamma": RECOVERY,
        "seed": {"value": 200} | along,
        "N": {"value": PEOPLE} | along,
    }
    return {
        "model": model | ({"dimensions": {"age": list(AGES)}} if ages else {}),
        "ahead": 28,
        "data": {"start": "2026-01-04", "synthetic": True} | ({"by": ["age"]} if ages else {}),
        "observe": {"confirmed": {"spread": [0.05, 0.5]}},
        "parameters": parameters | others,
    }
