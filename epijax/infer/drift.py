"""Parameters that drift: a random walk from week to week, through the data and on into the future.

The walk is on the log odds of the value's place between its bounds. Well below the upper bound, that is the log scale.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from epijax.infer.space import space_of
from epijax.model.model import Model, numbers_of
from epijax.model.parameter import Parameter, levels_of

WEEK = 7


def _drifting(model: Model) -> dict[str, Parameter]:
    return {name: given for name, given in numbers_of(model).items() if given.drift and given.free}


def log_odds(numbers: Any, lower: Any, upper: Any, arrays: Any = np) -> Any:
    share = (numbers - lower) / (upper - lower)
    return arrays.log((share + 1e-9) / (1 - share + 1e-9))


def with_weeks(model: Model, last_day: int) -> Model:
    """Each drifting parameter that has no steps yet gets one a week, counted back from the last day of data."""
    weeks = list(range(last_day - WEEK, WEEK // 2, -WEEK))[::-1]
    stepped = {name: replace(given, changes=weeks) for name, given in _drifting(model).items() if not given.changes}
    return model.with_parameters(**stepped) if stepped and weeks else model


def walks_of(model: Model) -> np.ndarray:
    """For each free axis [2, axis]: the sd of its step, or 0 if it takes none, and how much of the last it keeps."""
    rows = [
        (given.drift, 1 - given.reversion) if given.drift and index else (0.0, 0.0)
        for given in numbers_of(model).values()
        if given.free
        for index in range(len(levels_of(given)))
    ]
    return np.array(rows).reshape(-1, 2).T


def carried_on(model: Model, numbers: np.ndarray, last_day: int, days: int, seed: int) -> tuple[Model, np.ndarray]:
    """The model with weekly steps up to `days`, and each row of `numbers` with a walk of its own through them."""
    drifting, weeks = _drifting(model), list(range(last_day, days, WEEK))
    if not drifting or not weeks:
        return model, numbers
    layout, columns, later = space_of(numbers_of(model))[0].layout, [], {}
    for index, ((name, count, _), end) in enumerate(zip(layout, np.cumsum([n for _, n, _ in layout]), strict=True)):
        columns.append(numbers[:, end - count : end])
        if (given := drifting.get(name)) and given.bounds and given.drift:
            (lower, upper), levels = given.bounds, levels_of(given)
            centre, odds = log_odds(levels[-1], lower, upper), log_odds(numbers[:, end - 1], lower, upper)
            for noise in np.random.default_rng([seed, index]).standard_normal((len(weeks), len(numbers))):
                odds = centre + (1 - given.reversion) * (odds - centre) + given.drift * noise
                columns.append((lower + (upper - lower) / (1 + np.exp(-odds)))[:, None])
            later[name] = replace(given, value=[*levels, *[levels[-1]] * len(weeks)], changes=[*given.changes, *weeks])
    return model.with_parameters(**later), np.hstack(columns)
