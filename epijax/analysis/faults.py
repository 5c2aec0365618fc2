"""What is wrong with a trajectory, in words that name the cause."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from epijax.analysis.metrics import running_cases
from epijax.model.equations import Equations

_NEGLIGIBLE = 1e-6  # of a compartment's peak


def divergence(equations: Equations, series: Mapping[str, np.ndarray], dates: pd.DatetimeIndex) -> str | None:
    names = [name for name in (*equations.compartments, *dict(equations.outputs)) if name in series]
    broken = ~np.isfinite([series[name] for name in names])
    if not broken.any():
        return None
    day = int(broken.any(axis=0).argmax())
    which = ", ".join(name for name, row in zip(names, broken, strict=True) if row[day])
    return (
        f"The solution diverged: {which} stopped being finite on {dates[day].date()}. A rate is too fast for "
        "any step, grows without limit, or divides by zero. Lower it, or narrow its bounds."
    )


def negative_compartments(equations: Equations, series: Mapping[str, np.ndarray], dates: pd.DatetimeIndex) -> list[str]:
    found = []
    lags = dict(equations.lags)
    for name in equations.compartments:
        people = np.where(np.isfinite(series[name]), series[name], 0)
        below = people < -_NEGLIGIBLE * np.abs(people).max()
        if not below.any():
            continue
        day = int(below.argmax())
        outflows = [flow.name for flow in equations.flows if flow.source == name]
        lagged = [flow for flow in outflows if equations.reads([flow]) & set(lags)]
        blind = [flow for flow in outflows if name not in equations.reads([flow])]
        if day == 0:
            cause = "Its initial value is negative: check the population and the other initial values."
        elif lagged:
            cause = (
                f"The lagged outflow {' and '.join(lagged)} removes people according to an earlier count, which "
                "overshoots once rate times lag passes 1/e. Shorten the lag or lower the rate."
            )
        elif blind:
            cause = f"The outflow {' and '.join(blind)} goes on when {name} is empty. Make it depend on {name}."
        else:
            cause = "A flow into it runs backwards: check for a negative rate or a negative compartment upstream."
        found.append(
            f"{name} goes negative on {dates[day].date()}, down to {people.min():,.4g} people, and is not clipped. "
            f"{cause} Do not rely on figures after that date."
        )
    return found


def unfinished(series: Mapping[str, np.ndarray], dates: pd.DatetimeIndex) -> str | None:
    cases = running_cases(series)
    if cases is None or len(cases) < 8 or not cases[-1] - cases[-8] > 0.002 * cases[-1]:
        return None
    return f"The outbreak is not over when the run ends on {dates[-1].date()}: final figures are those of that day."
