"""Synthetic weekly admissions from a seasonal SIRS model, by code that shares nothing with the package."""

import numpy as np
import pandas as pd

ADMISSIONS = {"new_admissions": "value"}


def seasons(regions=("Alabama", "Ohio", "Texas", "Utah"), last="2025-06-28", years=4, seed=0):
    """Weeks end on the day that `last` is."""
    random, ends = np.random.default_rng(seed), pd.date_range(end=last, periods=52 * (years + 6), freq="7D")
    sizes, phases = np.geomspace(5e4, 8e5, len(regions)), random.normal(0, 6, len(regions))
    susceptible, infected, wobble, weeks = np.full(len(regions), 0.7), np.full(len(regions), 1e-4), 0, []
    for end in ends:
        wobble, new = 0.7 * wobble + random.normal(0, 0.015) + random.normal(0, 0.015, len(regions)), 0
        for day in range(end.day_of_year - 6, end.day_of_year + 1):
            beta = 0.33 * np.exp(wobble) * (1 + 0.2 * np.cos(2 * np.pi * (day + phases + 10) / 365))
            infections = beta * susceptible * (infected + 2e-5)
            susceptible, infected = susceptible - infections + (1 - susceptible) / 900, 0.75 * infected + infections
            new += infections
        weeks.append(random.poisson(0.03 * sizes * new))
    wide = pd.DataFrame(weeks, ends.rename("date"), pd.Index(regions, name="region")).iloc[-52 * years :]
    return wide.stack().rename("value").reset_index()


def with_total(table, name="US"):
    return pd.concat([table, table.groupby("date", as_index=False).value.sum().assign(region=name)])
