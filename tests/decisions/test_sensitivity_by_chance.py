"""Sensitivity of stochastic runs, against closed forms. All data are synthetic."""

import numpy as np
import pandas as pd
import pytest

import epijax
from epijax.decisions.sensitivity.indices import indices_of_a_mean, sobol

# Births and deaths: the mean is exp((birth - death) t), and one line dies out with the chance death / birth.
BRANCHING = {
    "model": {
        "compartments": ["I"],
        "flows": {"infection": "-> I: birth * I", "recovery": "I -> : death * I"},
        "initial": {"I": 1},
        "outputs": {"confirmed": "share * total(infection)", "active": "I"},
    },
    "parameters": {"birth": 0.4, "death": 0.2, "share": 1},
    "days": 20,
}


def test_chance_does_not_bias_the_sobol_indices_of_a_mean():
    random = np.random.default_rng(0)

    def twice(points):
        mean = 2 * points[:, 0] + points[:, 1]
        return (mean + 3 * points[:, 1] * random.standard_normal((2, len(points)))).T

    found, _ = sobol(twice, 2, 32_768, 0, indices_of_a_mean)
    for index, error in ((found.first_order, found.first_order_error), (found.total, found.total_error)):
        assert np.all(np.abs(index[0] - [0.8, 0.2]) < 3.5 * error[0]) and error.max() < 0.08


@pytest.mark.long
def test_means_over_runs_follow_the_branching_process(cli):
    epijax.simulate(BRANCHING, stochastic=True, out="run")
    status, printed, _ = cli("sensitivity", "run", "--parameter", "birth", "--parameter", "death", "--samples", 64)
    assert status == 0 and "mean over 1,000 stochastic runs" in printed and "no count has any influence" in printed
    run = epijax.load("run")
    table = run.tables["sensitivity"].set_index(["outcome", "parameter"])

    def cases(birth, death=0.2):
        return birth / (birth - death) * np.expm1((birth - death) * 20)

    def over(birth, death=0.2):
        return death * np.expm1((birth - death) * 20) / (birth * np.exp((birth - death) * 20) - death)

    for outcome, truth in (("final_confirmed", cases), ("chance_dying_out", over)):
        row = table.loc[outcome, "birth"]
        assert row["value"] == pytest.approx(truth(0.4), abs=3.5 * row["value_error"])
        assert row["up"] - row["value"] == pytest.approx(truth(0.44) - truth(0.4), abs=3.5 * row["up_error"])
    assert (
        table.loc[("chance_dying_out", "birth"), "up_error"] < table.loc[("chance_dying_out", "birth"), "value_error"]
    )
    last = run.tables["elasticities"].groupby("parameter").last().loc["death"]
    assert last["active"] == pytest.approx(-0.04 * 20 / np.log(1.1 / 0.9), abs=3.5 * last["active_error"])
    assert last["active_error"] < 0.5


@pytest.mark.long
def test_after_a_filter_changes_start_where_the_data_end():
    data = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=9), "new_cases": [0, 1, 0, 1, 2, 1, 3, 2, 4]})
    study = BRANCHING | {"observe": {"confirmed": {"noise": "poisson"}}}
    fitted = epijax.fit(study, data=data, stochastic=True, particles=128, runs=128, checks=False)
    run = epijax.sensitivity(fitted, parameter=["birth", "share"], samples=16)
    curves = run.tables["sensitivity_curves"].set_index(["parameter", "date"])
    rises = curves.eval("confirmed_up - confirmed").unstack("parameter")
    assert not rises.iloc[:9].any(axis=None) and (rises.iloc[-1] > 0).all()
    own = curves.loc["share", "confirmed"]
    assert rises["share"].iloc[-1] == pytest.approx(0.1 * (own.iloc[-1] - own.iloc[8]))
    assert "influence" not in run.tables and "particle filter's likelihood has no derivative" in repr(run)
