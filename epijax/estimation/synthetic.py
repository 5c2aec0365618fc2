"""A synthetic outbreak with known parameters, reported with noise."""

import numpy as np
import pandas as pd

from epijax.catalog import builtin_model
from epijax.model.parameters.parameter import Parameter
from epijax.outcomes.metrics import metrics_of
from epijax.outcomes.trajectories import first_row, trajectories

REGION = "Synthetica"
POPULATION = 5e6
_DAYS = 90


def synthetic_outbreak(seed: int, days_ahead: int) -> tuple[pd.DataFrame, dict[str, float]]:
    """Return the clean table of a made-up region, and the true values of what a fit estimates."""
    random = np.random.default_rng(seed)
    tests = np.minimum(200 + 120 * np.arange(_DAYS + 1), 9000)
    model = builtin_model("sipherd").with_parameters(
        N=POPULATION,
        alpha=Parameter([0.3, 0.07], changes=[25]),
        beta=Parameter([0.22, 0.045], changes=[25]),
        delta=0.005,
        nu_0=0.016,  # finds about 17% of early symptomatic cases, as the study assumes
        nu_1=1e-6,
        sigma=0.04,
        tau=0.0012,
        t_R=7,
        t_D=4,
        I_0=250,
        active_0=30,
        tests=Parameter(tests.tolist(), daily=True),
    )
    solved = trajectories(model, days_ahead, 1e-4)
    true = {name: series[: _DAYS + 1] for name, series in first_row(solved.series).items()}
    true["recovered"] = true["confirmed"] - true["active"] - true["deaths"]

    def reported(total: np.ndarray) -> np.ndarray:
        rates = np.diff(total) * random.gamma(150, 1 / 150, _DAYS)
        return np.round(total[0]) + np.concatenate([[0], random.poisson(rates).cumsum()])

    table = pd.DataFrame({"date": pd.date_range("2020-03-01", periods=_DAYS + 1), "region": REGION})
    for name in ("confirmed", "deaths", "recovered"):
        table[name] = reported(true[name])
    table = table.assign(tests=tests.cumsum(), population=POPULATION)
    truth = {name: rows[0] for name, rows in metrics_of(solved, _DAYS).items()}
    for name in ("confirmed", "deaths"):  # what has been reported is past, so the true total goes on from it
        truth[f"final_{name}"] += table[name].iloc[-1] - true[name][-1]
    return table, truth
