"""Synthetic work on whatever JAX finds, GPUs included. It needs no data, no compiler and no extra."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import epijax
from benchmarks.measure import Row, duration, timed

REGIONS = 256


def rows() -> Iterator[Row]:
    found = epijax.devices()
    yield Row("Devices", ", ".join(found["devices"]), found["layout"])
    simulated, random = epijax.simulate({"model": "seiqrdp", "days": 80}), np.random.default_rng(0)
    course = simulated.trajectory[["confirmed", "recovered", "deaths"]].diff().fillna(0)
    table = pd.concat(
        (course * random.gamma(30, random.uniform(0.3, 3) / 30, course.shape))
        .cumsum()
        .round()
        .reset_index()
        .assign(region=f"Synthetic {number}", population=6e7)
        for number in range(REGIONS)
    )
    grid = {"alpha": np.linspace(0.5, 1.5, 100).tolist(), "beta": np.linspace(0.5, 1.5, 100).tolist()}
    outbreak = epijax.simulate({"model": "sipherd", "days": 500})
    work = {
        f"A `seiqrdp` batch of {REGIONS} regions": lambda: epijax.batch("seiqrdp", data=table),
        "10,000 SIPHERD scenarios of 500 days": lambda: epijax.scenarios(outbreak, scale=grid),
    }
    for name, call in work.items():
        first, again = (timed(call)[0] for _ in range(2))
        yield Row(name, duration(again), f"{duration(first)} the first time")
