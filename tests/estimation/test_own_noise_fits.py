"""Estimates with noise of a study's own, against SciPy's maxima and closed forms. The data are synthetic."""

import re
import shutil
from pathlib import Path

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import curve_fit, minimize

import epijax
from epijax import InputError
from tests.observe.own_noise_data import DATES, DAY, DAYS, curve, levels, study_of

pytestmark = pytest.mark.long

MEAN, NORMAL = curve(100, 0.04), np.random.default_rng(1).standard_normal((8, DAYS))
SIGMA = {"value": 200, "bounds": [0.1, 1e4]}


def highest(log_likelihood, start):
    options = {"xatol": 1e-9, "fatol": 1e-10, "maxiter": 20_000, "maxfev": 20_000}
    found = minimize(lambda x: -log_likelihood(*x * start), np.ones(len(start)), method="Nelder-Mead", options=options)
    return -found.fun, found.x * start


def check_maximum(run, log_likelihood, **truth):
    best, at = highest(log_likelihood, np.array(list(truth.values())))
    assert run.summary["status"] == "converged"
    assert run.summary["log_likelihood"] == pytest.approx(best, abs=2e-3)
    assert [run.summary["parameters"][name] for name in truth] == pytest.approx(at, rel=0.02)


def test_a_constant_sd_is_the_root_mean_square_and_an_ordinary_parameter(tmp_path):
    values = MEAN + 20 * NORMAL[0]
    run = epijax.fit(study_of({"a": {"sd": "sigma"}}, sigma=SIGMA), data=levels(a=values), out=tmp_path)
    best, covariance = curve_fit(lambda _, *x: curve(*x), DAY, values, [100, 0.04])
    sigma, details = np.sqrt(np.mean((values - curve(*best)) ** 2)), run.summary["parameter_details"]
    assert run.summary["parameters"]["sigma"] == pytest.approx(sigma, rel=1e-4)
    assert run.summary["log_likelihood"] == pytest.approx(-DAYS / 2 * np.log(2 * np.pi * np.e * sigma**2), abs=1e-5)
    assert np.ptp(details["rate"]["range"]) / 2 == pytest.approx(
        stats.t.ppf(0.975, 46) * covariance[1, 1] ** 0.5, rel=0.02
    )
    assert not details["sigma"]["flags"] and "sigma" not in " ".join(run.summary["warnings"] + run.summary["notes"])
    table = run.tables["predictive"]
    assert np.mean(table.predicted_upper - table.predicted_lower) == pytest.approx(2 * 1.96 * sigma, rel=0.02)
    drawn = epijax.load(tmp_path).draws["sigma"]
    assert np.median(drawn) == pytest.approx(sigma, rel=0.1) and drawn.std() > 0.07 * sigma
    assert not run.tables["trajectory"].filter(regex="noise|fitted").size


def test_hes_variance_and_a_correlation_reach_scipys_maximum():
    def sds(mean, rho, psi):
        return np.sqrt(mean * (1 - rho + psi**2 * mean)), 0.1 * mean

    def log_likelihood(size, rate, psi, r):
        mean = curve(size, rate)
        own = np.array(sds(mean, 0.5, psi))
        return (
            stats.multivariate_normal(cov=[[1, r], [r, 1]]).logpdf(((values - mean) / own).T).sum() - np.log(own).sum()
        )

    values = MEAN + np.array(sds(MEAN, 0.5, 0.12)) * [NORMAL[1], 0.8 * NORMAL[1] + 0.6 * NORMAL[2]]
    observe = {
        "a": {"sd": "sqrt(mean * (1 - rho + psi^2 * mean))"},
        "b": {"sd": "0.1 * mean", "correlation": {"a": "r"}},
    }
    study = study_of(observe, rho=0.5, psi={"value": 0.5, "bounds": [0, 1]}, r={"value": 0, "bounds": [-1, 1]})
    run = epijax.fit(study, data=levels(a=values[0], b=values[1]))
    check_maximum(run, log_likelihood, size=100, rate=0.04, psi=0.12, r=0.8)
    assert run.draws["r"].mean() == pytest.approx(run.summary["parameters"]["r"], abs=0.05)


def test_functions_reach_scipys_maximum_and_a_folder_cannot_hold_them(tmp_path):
    random = np.random.default_rng(2)
    counts = random.negative_binomial(15, 15 / (15 + MEAN)) * (random.random(DAYS) > 0.2)
    heavy = MEAN + 10 * random.standard_cauchy(DAYS)

    def log_likelihood(size, rate, phi, gate, scale):
        mean = curve(size, rate)
        chances = gate * (counts == 0) + (1 - gate) * stats.nbinom.pmf(counts, phi, phi / (phi + mean))
        return np.log(chances).sum() + stats.cauchy.logpdf(heavy, mean, scale).sum()

    observe = {
        "a": {"noise": lambda mean, phi, gate: dist.ZeroInflatedNegativeBinomial2(mean, phi, gate=gate)},
        "b": {"noise": lambda mean, scale: dist.Cauchy(mean, scale)},
    }
    study = study_of(observe, phi={"value": 2, "bounds": [0.1, 1e3]}, gate={"bounds": [0.001, 0.9]}, scale=SIGMA)
    run = epijax.fit(study, data=levels(a=counts, b=heavy), out=tmp_path)
    check_maximum(run, log_likelihood, size=100, rate=0.04, phi=15, gate=0.2, scale=10)
    assert run.draws["gate"].mean() == pytest.approx(np.mean(counts == 0), abs=0.04)
    assert (run.tables["predictive"].query("series == 'a'").predicted_lower == 0).all()
    with pytest.raises(InputError, match="Python functions, which a folder cannot hold"):
        _ = epijax.load(tmp_path).draws
    with pytest.raises(InputError, match="Python function, which text cannot hold"):
        epijax.fit(tmp_path / "study.toml")


def test_the_posterior_of_a_functions_sd_is_that_of_quadrature():
    values = MEAN + 20 * NORMAL[3]
    sigma = {"prior": {"half_normal": 30}, "bounds": [1, 200], "value": 10}
    study = study_of({"a": {"noise": lambda mean, s: dist.Normal(mean, s)}}, size=100, rate=0.04, s=sigma)
    run = epijax.sample(study, data=levels(a=values))
    grid = np.linspace(1, 200, 20_000)
    below = np.cumsum(np.exp(stats.norm.logpdf(values[:, None], MEAN[:, None], grid).sum(axis=0) - grid**2 / 1800))
    known = np.interp([0.025, 0.975], below / below[-1], grid)
    np.testing.assert_allclose(np.quantile(run.draws["s"], [0.025, 0.975]), known, rtol=0.04)
    assert run.summary["predictive"]["coverage"]["a"] > 0.88


def regions(sigmas):
    frames = [
        levels(a=MEAN + sigma * NORMAL[at]).assign(region=f"r{at}").head(DAYS - 5 * at)
        for at, sigma in enumerate(sigmas)
    ]
    return pd.concat(frames), [np.sum((frame.level_a - MEAN[: len(frame)]) ** 2) for frame in frames]


def test_regions_of_a_batch_have_their_own_sd_or_share_one():
    data, _ = regions([10, 20, 40])
    squares = []
    for _, own in data.groupby("region"):
        best, _ = curve_fit(
            lambda day, size, rate: size * np.exp(rate * day), DAY[: len(own)], own.level_a, [100, 0.04]
        )
        squares.append(np.sum((own.level_a - curve(*best)[: len(own)]) ** 2))
    alone = epijax.batch(study_of({"a": {"sd": "sigma"}}, sigma=SIGMA), data=data).tables["regions"]
    np.testing.assert_allclose(alone.sigma, np.sqrt(squares / data.groupby("region").size()), rtol=1e-3)
    shared = epijax.batch(study_of({"a": {"sd": "sigma"}}, sigma=SIGMA | {"across": "shared"}), data=data)
    np.testing.assert_allclose(shared.tables["regions"].sigma, np.sqrt(sum(squares) / (len(data) - 6)), rtol=0.03)


def test_a_smooth_walk_integrates_over_an_sd_and_a_correlation():
    level = 300 * np.exp(0.5 * np.sin(DAY / 8))
    errors = 15 * np.array([NORMAL[4], 0.7 * NORMAL[4] + 0.51**0.5 * NORMAL[5]])
    observe = {"a": {"sd": "sigma"}, "b": {"sd": "sigma", "correlation": {"a": "r"}}}
    study = study_of(observe, rate=0.0, sigma=SIGMA | {"value": 50}, r={"value": 0, "bounds": [-0.99, 0.99]})
    study["parameters"] |= {
        "size": {"value": 300, "bounds": [1, 1e5], "drift": "roughness", "smooth": 6},
        "roughness": {"value": 0.1, "bounds": [0.001, 3]},
    }
    study["fit"] = {}
    run = epijax.fit(study, data=levels(a=level + errors[0], b=level + errors[1]))
    found, ranges = run.summary["parameters"], run.summary["parameter_details"]
    assert run.summary["status"] == "converged"
    assert found["sigma"] == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.12)
    assert found["r"] == pytest.approx(np.corrcoef(errors)[0, 1], abs=0.12)
    assert 1.25 < np.divide(*ranges["sigma"]["range"][::-1]) < 1.7


def test_a_particle_filter_has_scipys_likelihood_where_chance_plays_no_part():
    """The flow is by chance, and the observed curves do not read it."""
    values = (MEAN + 20 * NORMAL[6:]).round()
    observe = {
        "a": {"sd": "sqrt(mean * (1 - rho + psi^2 * mean))"},
        "b": {"sd": "sigma", "correlation": {"a": 0.3}, "days": [5, 40]},
        "c": {"noise": lambda mean, sigma: dist.NegativeBinomial2(mean, sigma)},
    }
    study = study_of(observe, size=100, rate=0.04, rho=0.5, psi=0.1, N=100, sigma={"value": [20, 30], "changes": [20]})
    study["model"] |= {"compartments": ["S", "R"], "flows": {"leaving": "S -> R: S / 50"}}
    study["stochastic"] = {"enabled": True, "runs": 50, "particles": 16}
    run = epijax.fit(study, data=levels(a=values[0], b=values[1], c=values[1]))
    sd, sigma, has_b = np.sqrt(MEAN * (0.5 + 0.01 * MEAN)), np.where(DAY >= 20, 30, 20), (DAY >= 5) & (DAY <= 40)
    b = stats.norm.logpdf(values[1], MEAN + 0.3 * sigma * (values[0] - MEAN) / sd, sigma * 0.91**0.5)
    known = (
        stats.norm.logpdf(values[0], MEAN, sd)
        + has_b * b
        + stats.nbinom.logpmf(values[1], sigma, sigma / (sigma + MEAN))
    )
    assert run.summary["log_likelihood"] == pytest.approx(known.sum(), abs=1e-6)


def test_a_forecast_of_a_week_has_the_noise_of_its_seven_days():
    new = (500 + 20 * NORMAL[0]).round()
    study = {
        "model": {"outputs": {"confirmed": "level * t"}},
        "data": {"synthetic": True},
        "parameters": {"level": {"value": 400, "bounds": [1, 1e4]}, "sigma": SIGMA | {"value": 20}},
        "observe": {"confirmed": {"sd": "sigma"}},
        "sample": {"method": "laplace"},
    }
    data = pd.DataFrame({"date": DATES[:-1], "confirmed": np.cumsum(new)})
    table = epijax.forecast(study, data=data).tables["forecasts"]
    ends = table[table.horizon == table.horizon.max()].set_index("output_type_id").value
    sd = new[1:].std(ddof=1) * np.sqrt(7 + 49 / (DAYS - 1))
    assert ends[0.975] - ends[0.025] == pytest.approx(2 * 1.96 * sd, rel=0.1)


def test_the_manuals_examples_run(cli):
    root = Path(__file__).parents[2]
    page = (root / "docs/observing.md").read_text(encoding="utf-8")
    study, shown, script = (
        re.search(rf"```{kind}\n(.*?)```", page, re.DOTALL)[1] for kind in ("toml", "text", "python")
    )
    shutil.copytree(root / "data", "data")
    Path("he.toml").write_text(study)
    status, printed, _ = cli("fit", "he.toml", "--draws", 0)
    assert status == 0 and re.search(r"psi +[\d.]{4}", shown)[0] in printed
    exec(script, names := {})
    assert names["run"].status == "converged"
