"""Fits by likelihood, and the parts of a posterior, against SciPy and ArviZ. Data are synthetic unless stated."""

import json
from pathlib import Path

import arviz
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from scipy.optimize import brentq, minimize, minimize_scalar

import epijax
from epijax import InputError

DAY, DATES = np.arange(1, 41), pd.date_range("2024-01-01", periods=41)
NEW = np.random.default_rng(3).poisson(np.diff(400 * np.exp(0.04 * np.arange(41))))
GROWTH = {
    "model": {"outputs": {"confirmed": "size * exp(rate * t)"}},
    "ahead": 20,
    "data": {"synthetic": True},
    "parameters": {"size": {"value": 100, "bounds": [1, 1e4]}, "rate": {"value": 0.1, "bounds": [0.001, 0.3]}},
    "observe": {"confirmed": {"noise": "poisson"}},
    "fit": {"starts": 4},
}


def table_of(new, **more):
    return pd.DataFrame({"date": DATES, "confirmed": np.cumsum([400, *new]), **more})


def observing(**entry):
    return GROWTH | {"observe": {"confirmed": entry}}


def expected(size, rate):
    return np.diff(size * np.exp(rate * np.arange(41))) + 1e-3  # the least count that is ever expected


def deviance(size, rate):
    return -2 * stats.poisson.logpmf(NEW, expected(size, rate)).sum()


def profile(rate):
    return deviance(NEW.sum() / np.expm1(40 * rate), rate)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    return epijax.fit(GROWTH, data=table_of(NEW), out=tmp_path_factory.mktemp("fit"))


def test_a_study_that_only_observes_is_fitted_by_likelihood(fitted):
    best, summary = minimize_scalar(profile, bounds=(0.01, 0.1), options={"xatol": 1e-9}), fitted.summary
    assert summary["fit"]["method"] == "likelihood" and summary["parameters"]["rate"] == pytest.approx(best.x, rel=1e-3)
    assert summary["log_likelihood"] == pytest.approx(-best.fun / 2, abs=2e-3)
    assert summary["aic"] == pytest.approx(best.fun + 4, abs=4e-3)
    again = epijax.fit(fitted.folder / "study.toml").summary
    assert (again["aic"], again["metric_ranges"]) == (summary["aic"], summary["metric_ranges"])


def test_its_intervals_and_curves_are_the_profiles(fitted):
    rate, least = fitted.summary["parameters"]["rate"], -2 * fitted.summary["log_likelihood"]
    ends = [brentq(lambda x: profile(x) - least - stats.chi2.ppf(0.95, 1), rate, far) for far in (0.01, 0.1)]
    np.testing.assert_allclose(
        np.array(fitted.summary["parameter_details"]["rate"]["range"]) - rate, np.array(ends) - rate, rtol=0.01
    )
    curve = fitted.tables["profiles"].query("parameter == 'rate'")
    assert len(curve) >= 9 and curve.loss.iloc[[0, -1]].min() > 3.85
    np.testing.assert_allclose(curve.loss, curve.value.map(profile) - least, atol=0.02)
    drawn = np.quantile(fitted.tables["draws"].rate, [0.025, 0.975])
    assert np.ptp(drawn) == pytest.approx(np.ptp(ends), rel=0.2)


def test_noise_beyond_what_is_stated_widens_the_ranges_and_loses_on_aic(fitted, cli):
    random = np.random.default_rng(4)
    rough = table_of(random.poisson(expected(400, 0.04) * random.gamma(5, 0.2, 40)))
    runs = {
        noise: epijax.fit(observing(noise=noise), data=rough, out=noise) for noise in ("poisson", "negative_binomial")
    }
    assert "times the variance of the stated noise" in runs["poisson"].warnings[0]
    narrow, wide, right = (
        np.ptp(run.summary["parameter_details"]["rate"]["range"]) for run in (fitted, *runs.values())
    )
    assert wide > 2 * narrow and wide == pytest.approx(right, rel=0.4)
    new = np.diff(rough.confirmed)

    def cost(x):
        return -2 * stats.nbinom.logpmf(new, np.exp(x[2]), 1 / (1 + expected(np.exp(x[0]), x[1]) / np.exp(x[2]))).sum()

    best = minimize(cost, [6, 0.04, 1.6], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-7, "maxfev": 3000})
    ranked = epijax.compare(*runs.values())
    assert list(ranked.index) == ["negative_binomial", "poisson"] and list(ranked.parameters) == [3, 2]
    assert ranked.aic.iloc[0] == pytest.approx(best.fun + 6, abs=0.01)
    assert runs["negative_binomial"].summary["parameters"]["noise_confirmed"] == pytest.approx(
        np.exp(-best.x[2] / 2), rel=0.01
    )
    assert "lowest AIC" in cli("compare", *runs)[1]
    with pytest.raises(InputError, match="very same counts"):
        epijax.compare(fitted, runs["poisson"])


def test_a_batch_by_likelihood_has_the_rows_of_single_fits(fitted):
    data = pd.concat([table_of(NEW, region="unnamed"), table_of(2 * NEW, region="Other")[:25]])
    row = epijax.batch(GROWTH, data=data, intervals=True).metrics.loc["unnamed"]
    assert row.aic == pytest.approx(fitted.summary["aic"], abs=1e-3)
    for name, table in (("rate", fitted.parameters), ("final_confirmed", fitted.metrics)):
        assert [row[f"{name}_lower"], row[f"{name}_upper"]] == pytest.approx(
            [table.lower[name], table.upper[name]], rel=2e-3
        )


def test_a_share_of_those_tested_is_the_logistic_regression():
    random = np.random.default_rng(5)
    tested = random.integers(50, 300, 40)
    chance = special.expit(-3 + 0.06 * np.arange(41))
    positive = random.binomial(tested, (chance[1:] + chance[:-1]) / 2)
    study = observing(model="positivity", noise="binomial", trials="tests", counts="share") | {
        "model": {"outputs": {"positivity": "1 / (1 + exp(-a - b * t))"}},
        "parameters": {"a": {"value": 0, "bounds": [-8, 2]}, "b": {"value": 0, "bounds": [-1, 1]}},
    }
    data = table_of(positive, tests=np.cumsum([1000, *tested]))

    def cost(x):
        daily = special.expit(x[0] + x[1] * np.arange(41))
        return -stats.binom.logpmf(positive, tested, (daily[1:] + daily[:-1]) / 2).sum()

    run, best = epijax.fit(study, data=data, draws=39), minimize(cost, [-3, 0.06], method="Nelder-Mead", tol=1e-9)
    assert list(run.summary["parameters"].values()) == pytest.approx(best.x, rel=2e-3)
    assert run.summary["log_likelihood"] == pytest.approx(-best.fun, abs=0.01)
    with pytest.raises(InputError, match=r"has \d+ of 3 trials on 2024"):
        epijax.fit(
            study
            | observing(model="positivity", noise="beta_binomial", trials=3, counts="share")
            | {k: study[k] for k in ("model", "parameters")},
            data=data,
        )


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"noise": "binomial"}, "needs `trials`"),
        ({"noise": "poisson", "trials": 100}, "not for poisson"),
        ({"noise": "poisson", "dispersion": {"gamma": [2, 1]}}, "has no `dispersion`"),
        ({"dispersion": {"gamma": [2, 1]}, "spread": {"half_normal": 1}}, "Keep one"),
        ({"noise": "negbinomial"}, "Did you mean '(negative_)?binomial'"),
        ({"every": 20}, "lower `every`"),
    ],
)
def test_an_observation_that_cannot_be_obeyed_is_refused(entry, message):
    with pytest.raises(InputError, match=message):
        epijax.fit(observing(**entry), data=table_of(NEW))


def test_the_numpyro_model_and_a_relation_have_the_density_written_by_hand(float64):
    from numpyro.infer.util import log_density

    study = GROWTH | {
        "relations": {"severe": {"rate": "share * 50", "total": "confirmed", "days": 10, "lead": 3, "within": 0.2}}
    }
    study["parameters"] = study["parameters"] | {"share": {"prior": {"beta": [2, 5]}}}
    model = epijax.numpyro_model(study, data=table_of(NEW))

    def by_hand(z):
        size, rate, share = [1, 0.001, 0] + special.expit(z) * [9999, 0.299, 1]
        prior = stats.norm.logpdf(z[:2], special.logit([99 / 9999, 0.099 / 0.299]), [2, 1]).sum()
        prior += stats.beta.logpdf(share, 2, 5) + np.log(share * (1 - share))
        ratio = 10 * share * 50 / (size * (np.exp(13 * rate) - np.exp(3 * rate)))
        return prior + stats.norm.logpdf(np.log(ratio), 0, 0.2) - deviance(size, rate) / 2

    points = np.array([-3.2, -1.9, -0.5]) + np.random.default_rng(0).normal(0, [0.03, 0.02, 0.5], (8, 3))
    assert np.ptp([log_density(model, (), {}, {"z": z})[0] - by_hand(z) for z in points]) < 0.02
    assert np.ptp([by_hand(z) for z in points]) > 5


@pytest.fixture(scope="module")
def school(real_data, tmp_path_factory):
    """The real counts, with the set-up of Grinsztajn et al.'s Stan case study."""
    data = real_data / "flu_1978/influenza_england_1978_school.csv"
    return epijax.sample(SCHOOL, data=data, draws=2000, out=tmp_path_factory.mktemp("school"))


SCHOOL = Path(__file__).parents[2] / "data/school-stan.toml"


def test_the_school_posterior_is_the_reference(school):
    found = pd.concat([school.parameters, school.metrics]).loc[["beta", "gamma", "r0"], ["value", "lower", "upper"]]
    reference = np.array([[1.73, 1.64, 1.85], [0.54, 0.46, 0.64], [3.19, 2.73, 3.83]])
    assert school.status == "converged" and (abs(found.to_numpy(float) - reference) <= [[0.015], [0.015], [0.08]]).all()


def test_a_short_series_keeps_its_profile_intervals_and_warns_of_correlation(real_data):
    run = epijax.fit(SCHOOL, data=next(real_data.glob("flu_1978/*.csv")), draws=39)
    assert "correlated" in run.warnings[0] and "may be too narrow" in run.warnings[0]
    assert run.parameters.loc["gamma", ["lower", "upper"]].tolist() == pytest.approx([0.46, 0.64], abs=0.02)


def test_leave_one_out_is_arvizs(school):
    loo = arviz.loo(arviz.from_netcdf(school.folder / "posterior.nc"), pointwise=True, reff=1.0)
    pointwise, total = (loo.loo_i, loo.elpd_loo) if arviz.__version__.startswith("0.") else (loo.elpd_i, loo.elpd)
    np.testing.assert_allclose(school.tables["predictive"].elpd, pointwise, atol=1e-3)
    assert json.loads((school.folder / "summary.json").read_text())["predictive"]["elpd_loo"] == pytest.approx(
        total, abs=0.01
    )


def test_the_numpyro_model_has_the_samplers_own_density(school, float64):
    import jax
    from numpyro.infer.util import log_density

    stored, model = (
        arviz.from_netcdf(school.folder / "posterior.nc"),
        epijax.numpyro_model(school.folder / "study.toml", steps_per_day=16),
    )
    beta, gamma, spread = (stored.posterior[name].values[0, :50] for name in ("beta", "gamma", "noise_active"))
    z = np.column_stack([special.logit(beta / 10), special.logit(gamma / 5), np.log(spread)])
    density = jax.jit(jax.vmap(lambda z: log_density(model, (), {}, {"z": z})[0]))(z)
    found = stored.sample_stats
    np.testing.assert_allclose(density, found["lp"].values[0, :50], atol=0.05)
    assert np.ptp(density) > 2
