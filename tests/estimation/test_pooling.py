"""Regions that share or pool parameters."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

import epijax
from benchmarks.small_regions import COMMON, regions, study
from epijax import InputError
from epijax.estimation.describing.residuals import about_errors
from epijax.infer.pooling import sampling
from epijax.infer.pooling.gaussian import gaussian_of
from epijax.infer.pooling.hyperprior import Common
from epijax.infer.pooling.regional import Refitting, RegionQuadratic

pytestmark = pytest.mark.xdist_group("pooling")
DATA, TRUTH = regions(40, 50)


def test_the_gaussian_is_that_of_the_whole_linear_model():
    """Each region measures its own axis, a pooled one and a shared one, with correlated errors."""
    random, count = np.random.default_rng(0), 6
    roots, seen = random.standard_normal((count, 3, 3)) + 2 * np.eye(3), random.standard_normal((count, 3))
    covariances, common = (
        roots @ roots.swapaxes(1, 2) / 10,
        Common(np.array([0.3, -1]), np.array([2.0, 1]), np.c_[[1.0, 0]], np.ones(1)),
    )
    near = [
        (np.array([1, 2]), RegionQuadratic(None, z, np.zeros(3), np.linalg.inv(each)))
        for z, each in zip(seen, covariances, strict=True)
    ]
    gaussian = gaussian_of(common, np.array([0.1, 0.2]), near)

    def by_hand(spread):
        prior = np.kron(np.ones((count, count)), np.diag([0, *common.sd**2])) + np.kron(
            np.eye(count), np.diag([1e7, spread**2, 0])
        )
        noise, mean = (
            np.einsum("rs,rij->risj", np.eye(count), covariances).reshape(prior.shape),
            np.tile([0, *common.centre], count),
        )
        gain = prior @ np.linalg.inv(prior + noise)
        density = multivariate_normal(mean, prior + noise).logpdf(seen.ravel()) + np.log(spread) - spread**2 / 2
        return density, mean + gain @ (seen.ravel() - mean), noise @ gain.T

    (density, mean, covariance), at = by_hand(0.4), np.log([0.4])
    near, far = gaussian.log_marginal(np.log([[0.4], [1.5]]))
    assert near - far == pytest.approx(density - by_hand(1.5)[0], abs=1e-5)
    np.testing.assert_allclose(gaussian.at_mean(at).z.ravel(), mean, atol=1e-5)
    ways = np.array([gaussian.placed(at, white).z.ravel() - mean for white in np.eye(gaussian.white_size)])
    np.testing.assert_allclose(ways.T @ ways, covariance, atol=1e-5)


@pytest.fixture(scope="module")
def pooled(tmp_path_factory):
    return epijax.batch(study("pooled"), data=DATA, intervals=True, out=tmp_path_factory.mktemp("pooled"))


def error(run):
    return np.sqrt(np.mean((run.metrics["beta"] - TRUTH) ** 2))


@pytest.mark.long
def test_a_region_with_no_case_has_no_relative_error(pooled):
    table, totals = (
        pooled.tables["regions"].set_index("region"),
        DATA.groupby("region").sum(numeric_only=True).iloc[:, 0],
    )
    assert (totals == 0).any() and table["error"].isna().to_dict() == (totals == 0).to_dict()
    assert not table["warnings"][totals == 0].fillna("").str.contains("of their peak").any()


def test_a_model_that_expects_many_where_there_were_none_is_said_to_miss():
    setup, none = SimpleNamespace(model=SimpleNamespace(descriptions={})), np.array([0, np.nan, 0])
    assert about_errors(setup, {"deaths": (none, np.array([0, 40, 2.0]))}) == []
    [warning] = about_errors(setup, {"deaths": (none, np.array([0, 2, 40.0]))})
    assert warning.endswith("which are all 0, while the model reaches 40.")


@pytest.mark.long
def test_pooling_cuts_the_error_and_its_intervals_hold(pooled):
    alone, table = epijax.batch(study(None), data=DATA), pooled.metrics
    assert pooled.status == "converged" and error(pooled) < 0.7 * error(alone)
    assert TRUTH.between(table["beta_lower"], table["beta_upper"]).mean() >= 0.85  # 34 of 40: one time in 300 is less
    assert set(alone.metrics) - {"aic"} <= set(table)
    stored = epijax.load(pooled.folder)
    assert stored.summary["common"]["beta"]["value"][1] < COMMON < stored.summary["common"]["beta"]["value"][2]
    drawn_in = stored.tables["pooling"].set_index("region")["drawn_in"]
    assert drawn_in.between(0, 1).all() and drawn_in.corr(DATA.groupby("region")["new_cases"].sum(), "spearman") < -0.7
    assert "pooled_beta" in stored.figures


@pytest.mark.long
def test_little_memory_means_one_region_at_a_time_and_the_same_result(pooled, monkeypatch):
    sizes, refit = set(), Refitting.__call__
    monkeypatch.setattr(Refitting, "__call__", lambda work, some: sizes.add(len(some)) or refit(work, some))
    found = epijax.batch(study("pooled"), data=DATA, memory=1e-6).metrics
    assert sizes == {1}
    np.testing.assert_allclose(found["beta"], pooled.metrics["beta"], rtol=1e-6)


@pytest.mark.long
def test_what_is_shared_is_the_same_everywhere_and_a_region_too_short_is_skipped():
    data = pd.concat([regions(40, 51, spread=0)[0], DATA[:1].assign(region="Short")])
    run = epijax.batch(study("shared"), data=data, intervals=True)
    table, (value, lower, upper) = run.metrics.drop("Short"), run.summary["common"]["beta"]["value"]
    assert run.metrics["status"]["Short"] == "skipped" and lower < COMMON < upper < 1.2 * lower
    np.testing.assert_allclose(table[["beta", "beta_lower", "beta_upper"]], [[value, lower, upper]] * 40)


@pytest.mark.extended
def test_a_common_value_that_the_data_bound_on_one_side_has_the_range_of_its_profile():
    """Before susceptibles run out, the share that is reported trades off with the seed, unless it is tiny."""
    tables = study("pooled", share={"value": 0.5, "bounds": [1e-3, 1], "across": "shared"})
    tables["model"]["outputs"]["confirmed"] += " * share"
    run, exact = (epijax.batch(tables, data=DATA, method=method) for method in ("laplace", "sample"))
    lower, true_lower = (each.summary["common"]["share"]["value"][1] for each in (run, exact))
    assert lower == pytest.approx(true_lower, rel=0.3)
    assert exact.summary["diagnostics"]["min_ess_bulk"] > 200  # with the common values moved apart, it is under 100
    assert any("lopsided in the common value of share" in warning for warning in run.warnings)


@pytest.mark.extended
def test_nuts_agrees_with_the_approximation_and_resumes(pooled, tmp_path, monkeypatch):
    whole, rounds, advance = epijax.batch(study("pooled"), data=DATA, method="sample"), [], sampling._after_a_round
    width = whole.metrics["beta_upper"] - whole.metrics["beta_lower"]
    assert whole.status == "converged" and ((whole.metrics["beta"] - pooled.metrics["beta"]).abs() < 0.1 * width).all()

    def cut_short_once(joint, state, *others):
        rounds.append(int(state["rounds"]))
        if len(rounds) == 4:
            raise KeyboardInterrupt
        return advance(joint, state, *others)

    monkeypatch.setattr(sampling, "_after_a_round", cut_short_once)
    with pytest.raises(KeyboardInterrupt):
        epijax.batch(study("pooled"), data=DATA, method="sample", out=tmp_path)
    resumed = epijax.batch(study("pooled"), data=DATA, method="sample", out=tmp_path)
    assert rounds[:5] == [0, 1, 2, 3, 3]
    pd.testing.assert_frame_equal(resumed.metrics, whole.metrics)


@pytest.mark.extended
def test_nuts_keeps_apart_regions_that_have_other_parameters():
    """Every other region is cut before a step in gamma, and so has an axis fewer and a program of its own."""
    data, truth = regions(18, 52, spread=0.3)
    data = data[data["region"].isin(truth.index[::2]) | (data["week_ending"] < "2026-02-05")]
    gamma = {"value": 0.2, "bounds": [0.1, 0.4], "changes": [29], "prior": {"lognormal": [0.2, 0.05]}}
    rough, exact = (epijax.batch(study("pooled", gamma=gamma), data=data, method=how) for how in ("laplace", "sample"))
    assert exact.metrics["gamma[1]"].notna().sum() == 9 and (exact.metrics["status"] == "converged").all()
    width = exact.metrics["beta_upper"] - exact.metrics["beta_lower"]
    assert ((exact.metrics["beta"] - rough.metrics["beta"]).abs() < width / 4).all()
    assert truth.between(exact.metrics["beta_lower"], exact.metrics["beta_upper"]).sum() >= 15  # less, 1 time in 90


@pytest.mark.extended
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("how", [{"intervals": True}, {"method": "sample", "draws": 100, "chains": 2}])
def test_a_dask_cluster_gives_the_same(how):
    from distributed import LocalCluster

    quiet = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}, "memory_limit": None}
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **quiet) as cluster:
        there = epijax.batch(study("pooled"), data=DATA, scheduler=cluster.scheduler_address, **how)
    pd.testing.assert_frame_equal(there.metrics, epijax.batch(study("pooled"), data=DATA, **how).metrics)


@pytest.mark.parametrize(
    ("changed", "how", "said"),
    [
        ({}, {"method": "least-squares"}, "pooled by likelihood"),
        ({}, {"region": "Town 1"}, "two regions or more"),
        ({"gamma": {"value": 0.2, "across": "shared"}}, {}, "Only what is estimated can be shared"),
        ({"seed": {"bounds": [1, "population"], "across": "pooled"}}, {}, "other bounds in Town 0 and Town 1"),
    ],
)
def test_what_cannot_be_pooled_is_refused(changed, how, said):
    with pytest.raises(InputError, match=said):
        epijax.batch(study("pooled", **changed), data=DATA, **how)
