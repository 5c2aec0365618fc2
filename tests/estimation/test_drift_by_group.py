"""Values by group that drift, fitted to synthetic epidemics whose rates are known."""

import numpy as np
import pandas as pd
import pytest

import epijax
from tests.estimation.walks import AGES, by_age, falling, rising, steady, study, weekly_cases

pytestmark = [pytest.mark.long, pytest.mark.xdist_group("drift_by_group")]
PATHS, DAYS = {"young": rising, "old": falling}, np.array([17, 31, 45])
PLAIN = {"drift": 0.1, "held": ["adult"]}
SMOOTH = study(
    {"drift": "roughness", "smooth": 7, "held": ["adult"]}, ages=True, roughness={"value": 0.1, "bounds": [0.01, 2]}
)


def assert_follows_the_paths(run, within):
    for age, path in PATHS.items():
        np.testing.assert_allclose(run.trajectory[f"beta_{age}"].iloc[DAYS], path(DAYS), atol=within)
    np.testing.assert_allclose(run.trajectory["beta_adult"], 0.25)


@pytest.mark.parametrize("method", ["likelihood", "least-squares"])
def test_a_fit_follows_each_group(method):
    assert_follows_the_paths(epijax.fit(study(PLAIN, ages=True), data=by_age(), method=method, starts=2, draws=0), 0.03)


def test_smooth_walks_follow_each_group_and_go_on_from_a_folder(tmp_path):
    run = epijax.fit(SMOOTH, data=by_age(), out=tmp_path)
    assert run.status == "converged"
    assert_follows_the_paths(run, 0.015)
    bands = run.tables["bands"]
    widths = (bands["beta_young_upper"] - bands["beta_young_lower"]).to_numpy()
    assert widths[-1] > 3 * widths[31] > 0
    stored, held = epijax.scenarios(tmp_path), epijax.scenarios(run)
    pd.testing.assert_frame_equal(stored.tables["scenarios"], held.tables["scenarios"], rtol=1e-4)


def test_a_posterior_of_a_batch_follows_each_group():
    data = pd.concat(by_age(seed, region=f"Town {seed}") for seed in range(2))
    table = epijax.batch(study(PLAIN, ages=True), data=data, method="laplace").metrics
    np.testing.assert_allclose(
        table[["beta[4][young]", "beta[4][old]"]], [[rising(31.5), falling(31.5)]] * 2, atol=0.02
    )


def test_ordered_steps_bind_only_the_group_that_breaks_the_order():
    steps = {"changes": [28], "order": "decreasing", "held": ["adult"]}
    found = epijax.fit(study(steps, ages=True), data=by_age(), starts=2, draws=0).summary["parameters"]
    assert found["beta[1][young]"] == pytest.approx(found["beta[0][young]"], rel=1e-3)
    assert found["beta[1][old]"] < 0.8 * found["beta[0][old]"]


@pytest.mark.extended
def test_a_particle_filter_follows_each_group():
    paths = zip(AGES, (rising, steady, falling), strict=True)
    data = pd.concat(weekly_cases(path, at, first=20, weeks=6, age=age) for at, (age, path) in enumerate(paths))
    tables = study({"drift": 0.15, "held": ["adult"]}, ages=True, seed={"value": 20, "along": "age"})
    tables["observe"]["confirmed"]["spread"] = 0.2
    rates = epijax.fit(tables, data=data, stochastic=True, particles=256, runs=100).trajectory
    for age, path in PATHS.items():
        np.testing.assert_allclose(rates[f"beta_{age}"].iloc[[7, 28]], path(np.array([7, 28])), atol=0.03)
    np.testing.assert_allclose(rates["beta_adult"], 0.25)
