"""A covariate that the bootstrap draws again, and that runs past the counts. The data are synthetic."""

import numpy as np
import pandas as pd
import pytest

import epijax

pytestmark = pytest.mark.long

STUDY = {
    "ahead": 40,
    "model": {
        "compartments": ["S", "F"],
        "flows": {"found": "S -> F: positive * swabs"},
        "outputs": {"confirmed": "F"},
    },
    "data": {"population": 1e7},
    "parameters": {"positive": {"value": 0.1, "bounds": [0.01, 0.5]}, "swabs": {"data": "new_tests"}},
    "observe": {"confirmed": {"noise": "poisson"}},
    "fit": {"starts": 1, "draws": 39},
}


def test_every_draw_follows_the_later_values_also_when_reopened(tmp_path):
    random, dates = np.random.default_rng(0), pd.date_range("2025-01-04", periods=131)
    tests = np.concatenate([random.poisson(1000, 71), np.full(60, 3000)])
    cases = np.concatenate([random.poisson(50, 71), np.full(60, np.nan)])
    run = epijax.fit(STUDY, data=pd.DataFrame({"date": dates, "new_tests": tests, "new_cases": cases}), out=tmp_path)
    assert run.summary["window"]["until"] == "2025-03-15"
    bands = run.tables["bands"][["swabs_lower", "swabs_upper"]].to_numpy()
    assert (bands[71:] == 3000).all() and (bands[1:71, 0] < bands[1:71, 1]).all()
    later = epijax.scenarios(tmp_path, scale={"positive": 0.5}, days=150).tables["scenario_trajectories"]
    last = later[later["scenario"] == "baseline"][["confirmed", "confirmed_lower", "confirmed_upper"]].diff().iloc[-1]
    assert last["confirmed"] == pytest.approx(3000 * run.parameters["value"]["positive"])
    assert last.to_numpy() == pytest.approx(150, rel=0.15)
