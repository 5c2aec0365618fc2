"""The worst parameter of two small posteriors, on one core, with warm-up and without compilation."""

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

from benchmarks.measure import Row, on_cores
from benchmarks.rivals import stan_outbreaks
from benchmarks.sampling import Rate, our_rate, rate_of
from epijax.api.opening import StudyLike, open_region
from epijax.execute.compiling.runtime import cache_folder
from epijax.infer.laplace.mode import Mode, mode_of
from epijax.study.files.options import Options
from epijax.study.resolve import set_up
from epijax.study.setup import Method

SCHOOL = Path(__file__).parent.parent / "data/school-stan.toml"
SEIR = {
    "model": {
        "compartments": ["S", "E", "I", "R"],
        "flows": {
            "infection": "S -> E: beta * S * I / N",
            "onset": "E -> I: sigma * E",
            "recovery": "I -> R: gamma * I",
        },
        "initial": {"E": "I_0", "I": "I_0"},
        "outputs": {"confirmed": "reported * total(onset)"},
    },
    "data": {"population": 1e6, "synthetic": True},
    "parameters": {
        "beta": {"value": 0.5, "bounds": [0, 5], "prior": {"lognormal": [0.5, 0.5]}},
        "sigma": {"value": 0.3, "bounds": [0, 2], "prior": {"lognormal": [1 / 3, 0.2]}},
        "gamma": {"value": 0.2, "bounds": [0, 2], "prior": {"lognormal": [0.2, 0.2]}},
        "reported": {"value": 0.3, "bounds": [0, 1], "prior": {"beta": [2, 4]}},
        "I_0": {"value": 20, "bounds": [0.1, 1000], "prior": {"lognormal": [20, 1]}},
    },
    "observe": {"confirmed": {"every": 1}},
}


def synthetic_reports() -> pd.DataFrame:
    def slope(_: float, y: np.ndarray) -> list[float]:
        infections = 0.45 * y[0] * y[2] / 1e6
        return [-infections, infections - y[1] / 3, y[1] / 3 - 0.2 * y[2], y[1] / 3]

    onsets, random = (
        solve_ivp(slope, (0, 100), [1e6 - 40, 20, 20, 0], t_eval=range(101), rtol=1e-9).y[3],
        np.random.default_rng(0),
    )
    new = random.poisson(0.3 * np.diff(onsets) * random.gamma(20, 1 / 20, 100))
    return pd.DataFrame({"date": pd.date_range("2026-01-01", periods=101), "confirmed": np.cumsum([0, *new])})


def with_stan(found: Mode, population: float, steps: int, is_whitened: bool, ours: Rate) -> Rate:
    """Stan starts at the mode. Whitened by the Laplace approximation it has a dense metric for nothing."""
    space, [counts] = found.given.space, found.given.observations.counts
    data = {
        "days": len(counts.observed),
        "counts": counts.observed.astype(int).tolist(),
        "population": population,
        "steps": steps,
        "size": space.parameters,
        "lowest": space.lower.tolist(),
        "highest": space.upper.tolist(),
        "centre": found.z.tolist(),
        "factor": (found.factor if is_whitened else np.eye(space.axes)).tolist(),
    }
    warmup, chains = (200, 4) if is_whitened else (500, 1)  # on a ridge, a diagonal metric takes minutes a chain
    with on_cores(1):
        seconds, z = stan_outbreaks.sample(data, warmup, chains)
    theirs = rate_of(seconds, space.natural(z))
    error = ours.draws.std(axis=(0, 1)) * np.sqrt(1 / ours.effective + 1 / theirs.effective)
    assert np.all(np.abs(theirs.draws.mean(axis=(0, 1)) - ours.draws.mean(axis=(0, 1))) < 5 * error), (
        "another posterior"
    )
    return theirs


def rows() -> Iterator[Row]:
    folder = Path(os.environ.get("EPIJAX_DATA") or cache_folder() / "data")
    studies: dict[str, tuple[StudyLike, Options]] = {
        "School SIR": (SCHOOL, Options(folder / "flu_1978/influenza_england_1978_school.csv")),
        "SEIR, 100 synthetic daily counts": (SEIR, Options(synthetic_reports())),
    }
    for name, given in studies.items():
        study, dataset = open_region(*given)
        setup = set_up(study, dataset.table, Method.POSTERIOR)
        found, ours = mode_of(setup.posterior, setup.settings), our_rate(setup)
        run = partial(with_stan, found, setup.spec.data.population, ours=ours)
        rates = {way: run(*way) for way in ((0, False), (0, True), (found.steps, True))}
        (steps, is_whitened), best = max(rates.items(), key=lambda item: item[1].a_second)
        tuned = f"Stan at its best ({'RK4 by hand' if steps else 'rk45'}, {'dense' if is_whitened else 'diagonal'})"
        yield Row(f"{name}, times more", str(ours), f"{tuned}, {best}", ours.a_second / best.a_second, at_least=10)
        usual = rates[0, False]
        yield Row(f"{name}, times more", str(ours), f"Stan with rk45, {usual}", ours.a_second / usual.a_second)
