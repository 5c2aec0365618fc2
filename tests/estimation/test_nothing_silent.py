"""Numbers that would be wrong are withheld with a word, and no diagnostic costs a run. All data are synthetic."""

import json
from dataclasses import replace
from pathlib import Path

import arviz
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import epijax
from epijax import InputError, Model, Parameter
from epijax.estimation.methods.posterior import checks as sampling
from epijax.infer.checks.importance import smoothed
from epijax.infer.samplers import hmc

pytestmark = pytest.mark.long

NEW = np.random.default_rng(0).poisson(50, 28)
DATES = pd.date_range("2024-01-06", periods=29)
STEADY = pd.DataFrame({"date": DATES, "confirmed": np.cumsum([0, *NEW]), "deaths": 0})
# The rate has a prior and no bounds, and the likelihood of the deaths is the same at every rate.
LINE = """
model.outputs = { confirmed = "rate * t", deaths = "0 * t" }
data = { start = 2024-01-06, synthetic = true }
ahead = 28
parameters.rate = { prior = { normal = [45, 2] } }
observe = { confirmed = { noise = "poisson" }, deaths = { noise = "poisson" } }
sample = { chains = 2, draws = 400 }
"""


def exact_posterior(levels):
    rate = np.linspace(40, 60, 20001)
    density = np.exp(stats.norm.logpdf(rate, 45, 2) + stats.poisson.logpmf(NEW[:, None], rate).sum(axis=0))
    return np.interp(levels, density.cumsum() / density.sum(), rate)


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    (path := tmp_path_factory.mktemp("line") / "line.toml").write_text(LINE)
    return path


@pytest.fixture(scope="module")
def sampled(line):
    return epijax.sample(line, data=STEADY, out=line.parent / "run")


def test_a_prior_alone_frees_a_parameter_for_sampling_but_not_for_a_fit(line, sampled):
    found = sampled.parameters.loc["rate", ["value", "lower", "upper"]]
    np.testing.assert_allclose(found.astype(float), exact_posterior([0.5, 0.025, 0.975]), atol=0.45)
    with pytest.raises(InputError, match="use sample, which needs only a prior"):
        epijax.fit(line, data=STEADY)


def test_it_does_so_in_a_batch_a_forecast_and_scenarios(line, sampled):
    middle = exact_posterior(0.5)
    assert epijax.batch(line, data=STEADY, method="laplace").metrics.rate.iloc[0] == pytest.approx(middle, abs=0.2)
    forecast = epijax.forecast(line, data=STEADY).tables["forecasts"]
    assert forecast.query("target == 'wk inc case' and output_type_id == 0.5").value.mean() == pytest.approx(
        7 * middle, abs=3
    )
    halved = epijax.scenarios(sampled.folder, scale={"rate": 0.5}).tables["scenarios"]
    assert halved.final_confirmed[1] == pytest.approx(STEADY.confirmed.iloc[-1])  # half of twice the days


def test_a_count_whose_likelihood_is_constant_is_scored_by_that_constant(sampled):
    counts = sampled.tables["predictive"].set_index("series")
    np.testing.assert_allclose(counts.elpd["deaths"], -0.051)  # the least count that is ever expected
    assert (counts.pareto_k < 0.7).all()
    np.testing.assert_allclose(counts.elpd["confirmed"], stats.poisson.logpmf(NEW, exact_posterior(0.5)), atol=0.15)


@pytest.mark.parametrize(("count", "k"), [(1000, 0), (10, np.inf)])
def test_equal_or_too_few_weights_are_no_fault(count, k):
    log_weight, found = smoothed(np.full(count, -3.0))
    assert found == k and np.exp(log_weight) == pytest.approx(1 / count)


def test_the_netcdf_has_the_samplers_statistics_and_the_counts_dates(sampled):
    stored = arviz.from_netcdf(sampled.folder / "posterior.nc")
    rate, found = stored.posterior["rate"].values, stored.sample_stats
    density = stats.norm.logpdf(rate, 45, 2) + stats.poisson.logpmf(NEW[:, None, None], rate + 1e-3).sum(axis=0)
    assert np.ptp(found["lp"].values - density - np.log((rate - 33) * (57 - rate))) < 1e-3  # on the logit scale
    assert "tree_depth" not in found and (found["n_steps"] > 0).all()  # HMC builds no tree
    assert found["step_size"].shape == (2, 400) and (found["step_size"] > 0).all()
    for group in (stored.observed_data, stored.log_likelihood, stored.posterior_predictive):
        assert pd.DatetimeIndex(group["confirmed"]["confirmed_date"].values).tolist() == DATES[1:].tolist()


@pytest.mark.parametrize(
    ("broken", "lost"),
    [
        ("profiles_at", "profiles"),
        ("netcdf", None),
        ("predictive.psis_loo", None),
        ("log_likelihoods", "predictive"),
        ("identifiability.verdicts", "identifiability"),
    ],
)
def test_a_diagnostic_that_fails_costs_only_itself(line, sampled, broken, lost, monkeypatch, tmp_path, left_out):
    left_out()
    home = "epijax.estimation.describing.draft" if broken == "netcdf" else sampling.__name__
    monkeypatch.setattr(f"{home}.{broken}", lambda *_: 1 / 0)
    run = epijax.sample(line, data=STEADY, out=tmp_path)
    assert sum("ZeroDivisionError" in warning or "left out" in warning for warning in run.warnings) == 1
    assert run.summary["parameters"] == sampled.summary["parameters"] and (tmp_path / "report.html").exists()
    assert set(sampled.tables) - set(run.tables) == {lost} - {None}


@pytest.mark.parametrize("check", ["add_predictions", "profiles_at"])
def test_a_posterior_that_is_stopped_in_its_checks_keeps_its_draws(line, sampled, check, monkeypatch, tmp_path):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(sampling, check, lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        epijax.sample(line, data=STEADY, out=tmp_path)
    kept = epijax.load(tmp_path)
    assert kept.summary["parameters"] == sampled.summary["parameters"] and (tmp_path / "posterior.nc").exists()
    assert "the profile likelihood" in kept.summary["unchecked"] and "same command" in kept.warnings[0]
    epijax.scenarios(tmp_path, scale={"rate": 0.5}, out=tmp_path)
    run = epijax.sample(line, data=STEADY, out=tmp_path)
    assert "unchecked" not in run.summary and {*sampled.tables, "scenarios"} <= set(run.tables)


def test_a_posteriors_checks_can_be_skipped(line, sampled):
    run = epijax.sample(line, data=STEADY, checks=False)
    assert run.summary["parameters"] == sampled.summary["parameters"] and "the predictive check" in run.warnings[0]
    assert set(sampled.tables) - set(run.tables) == {"predictive", "identifiability", "profiles"}
    with pytest.raises(InputError, match="lacks its checks"):
        epijax.compare(run, sampled)


@pytest.mark.parametrize("fault", ["another sampler", "cut short"])
def test_a_checkpoint_that_cannot_be_resumed_is_kept_and_said_to_be(line, sampled, fault, monkeypatch, tmp_path):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(sampling, "course_of", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        epijax.sample(line, data=STEADY, out=tmp_path)
    checkpoint = tmp_path / "checkpoint.npz"
    if fault == "cut short":
        checkpoint.write_bytes(checkpoint.read_bytes()[:500])
    else:
        monkeypatch.setattr(hmc, "PART", replace(hmc.PART, version=hmc.PART.version + 1))
    before, run = checkpoint.read_bytes(), epijax.sample(line, data=STEADY, out=tmp_path)
    assert any("cannot be resumed. It is kept as checkpoint-1.npz" in warning for warning in run.warnings)
    assert (tmp_path / "checkpoint-1.npz").read_bytes() == before
    assert run.summary["parameters"] == sampled.summary["parameters"]


def test_draws_with_no_solution_are_counted_in_a_posterior_and_a_forecast(tmp_path):
    # For rates above `most`, the curve has stopped being a number by day 56.
    most = exact_posterior(0.8)
    (path := tmp_path / "line.toml").write_text(
        LINE.replace("rate * t", f"rate * t + 0 * sqrt({56 * most} - rate * t)")
    )
    run = epijax.sample(path, data=STEADY, out=tmp_path / "run")
    lost = run.tables["draws"].rate > most
    assert f"stops being finite in {lost.sum()} of 800 draws" in " ".join(run.warnings) and 100 < lost.sum() < 220
    assert run.tables["draws"].peak_date.isna().equals(lost) and run.tables["bands"].confirmed_upper.notna().all()
    forecast = epijax.forecast(path, data=STEADY)
    assert forecast.status == "not_converged" and "not finite in" in forecast.tables["tasks"].reason[0]
    assert any("were left out, so the intervals may be too narrow" in warning for warning in forecast.warnings)


@pytest.mark.parametrize(
    "model",
    [
        'model.outputs = { confirmed = "rate * t + 0 * sqrt(1800 - rate * t)", deaths = "0 * t" }',
        'model = { compartments = ["C"], flows.report = "-> C: rate + 0 * sqrt(1800 - C)", initial.C = 0, '
        'outputs = { confirmed = "C", deaths = "0 * t" } }',
    ],
    ids=["curve", "compartment"],
)
def test_what_diverges_after_the_days_asked_for_has_no_part_in_a_batchs_posterior(model, tmp_path):
    rest = LINE.strip().partition("\n")[2].replace("ahead = 28", "ahead = 0")
    (path := tmp_path / "line.toml").write_text(f"{model}\n{rest}")
    row = epijax.batch(path, data=STEADY, method="laplace").metrics.iloc[0]
    found = row[["rate", "rate_lower", "rate_upper"]].astype(float)
    np.testing.assert_allclose(found, exact_posterior([0.5, 0.025, 0.975]), atol=0.45)


def test_sobol_indices_leave_out_a_few_rows_that_diverge_and_are_withheld_for_many(cli):
    curve = Model(
        parameters={"a": 1, "b": 1, "most": 1.099}, outputs={"confirmed": "(a + 2 * b) * t + 0 * sqrt(most - a)"}
    )
    few = epijax.sensitivity(epijax.simulate(curve, days=10), parameter=["a", "b"])
    indices = few.tables["sensitivity"].query("outcome == 'final_confirmed'")
    np.testing.assert_allclose(indices[["first_order", "total"]].T, [[0.2, 0.8]] * 2, atol=0.015)
    assert any("which were left out" in warning for warning in few.warnings)
    many = epijax.sensitivity(epijax.simulate(curve, days=10, set={"most": 1.05}), parameter=["a", "b"], out="run")
    assert many.tables["sensitivity"].total.isna().all() and "The Sobol indices are withheld" in repr(many)
    assert json.loads(Path("run/summary.json").read_text())["sensitivity"]["warnings"]


def test_a_scenarios_peak_is_that_of_confirmed_cases_as_the_runs_is(tmp_path):
    model = Model(
        compartments=["S", "I", "R"],
        flows={"infection": "S -> I: 0.3 * S * I / N", "report": "I -> R: 0.1 * I"},
        parameters={"N": 1e5},
        initial={"I": 10},
        outputs={"confirmed": "R / 4", "infected": "N - S"},
    )
    run = epijax.scenarios(epijax.simulate(model, days=100), out=tmp_path)

    def field(_, y):
        return [-3e-6 * y[0] * y[1], 3e-6 * y[0] * y[1] - 0.1 * y[1], 0.1 * y[1]]

    S, _, R = solve_ivp(field, (0, 100), [1e5 - 10, 10, 0], t_eval=range(101), rtol=1e-10).y
    baseline = run.tables["scenarios"].iloc[0]
    for height, day, new in (
        (baseline.peak_height, baseline.peak_date, np.diff(R) / 4),
        (baseline.peak_new_infected, baseline.peak_date_infected, -np.diff(S)),
    ):
        assert (
            height == pytest.approx(new.max(), rel=1e-3) and pd.Timestamp(day) == run.trajectory.index[new.argmax() + 1]
        )
    assert baseline.peak_date == run.summary["metrics"]["peak_date"] != baseline.peak_date_infected
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Most new confirmed cases in a day" in page and "Most new infections in a day" in page


IN_BED = pd.DataFrame(
    {"date": pd.date_range("2026-03-01", periods=12), "active": [2, 6, 18, 50, 110, 160, 150, 115, 75, 45, 25, 12]}
)
RISING = pd.DataFrame(
    {"date": pd.date_range("2026-03-01", periods=15), "confirmed": (10 * 1.25 ** np.arange(15)).round()}
)


@pytest.mark.parametrize(("study", "data", "size"), [("sir", IN_BED, "N"), ("logistic", RISING, "K")])
def test_a_fitted_size_is_at_most_the_population(study, data, size):
    run = epijax.fit(study, data=data, population=300)
    assert run.summary["metrics"]["final_confirmed"] <= run.summary["parameters"][size] == pytest.approx(300)
    assert "at_upper_bound" in run.parameters["flags"][size]


def test_a_population_is_obeyed_refused_or_warned_of():
    with pytest.raises(InputError, match="the population is only 100"):
        epijax.fit("sir", data=IN_BED, population=100)
    assert epijax.simulate("sir", population=5e6).summary["parameters"]["N"] == 5e6
    stated = {"model": "sir", "parameters": {"N": 2000}}
    assert epijax.simulate(stated, population=900).trajectory.S.iloc[0] == 800
    assert "The model has N = 2,000" in " ".join(epijax.simulate(stated | {"data": {"population": 900}}).warnings)
    growing = Model(parameters={"r": Parameter(0.5)}, outputs={"confirmed": "exp(r * t)"})
    assert "above the population of 900" in " ".join(epijax.simulate(growing, population=900, days=20).warnings)
