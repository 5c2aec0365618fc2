"""What drives a run's reproduction number, as a part of its summary and a table."""

from typing import Any

import numpy as np
import pandas as pd

from epijax.analysis.reproduction import drivers
from epijax.analysis.trajectories import Trajectories
from epijax.infer.space import space_of
from epijax.model.model import equations_of, numbers_of, values_of
from epijax.study.setup import Setup


def add_drivers(
    summary: dict[str, Any],
    tables: dict[str, pd.DataFrame],
    setup: Setup,
    solved: Trajectories,
    numbers: np.ndarray | None = None,
) -> None:
    """At the first row of `solved`, whose free parameters are `numbers`."""
    model, today = setup.model, setup.observed.last_day
    space, declared = space_of(numbers_of(model))
    values = space.values(declared if numbers is None else numbers, values_of(model))
    found = {"r0": drivers(model, values)}
    if summary["window"]["until"]:
        people = {name: solved.series[name][0, today] for name in equations_of(model).compartments}
        found["rt"] = drivers(model, values, today, people)
    frames = []
    for moment, result in found.items():
        if result is not None:
            rate = result.growth_rate
            summary.setdefault("reproduction", {})[moment] = {
                "value": result.number,
                "shares": result.shares,
                "growth_rate": rate,
                "doubling_time": np.log(2) / rate if rate > 0 else None,
                "halving_time": -np.log(2) / rate if rate < 0 else None,
            }
            columns = {"value": result.values, "elasticity": result.elasticities, "threshold": result.thresholds}
            frames.append(pd.DataFrame(columns).rename_axis("parameter").reset_index().assign(of=moment))
    if frames:
        tables["reproduction"] = pd.concat(frames, ignore_index=True)
