"""Fits of suppressed counts, against SciPy's likelihood and the known parameters of synthetic data."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import brentq, minimize, minimize_scalar

import epijax

pytestmark = pytest.mark.long

SIZE, RATE, DAYS = 8.0, 0.09, 50
BOUNDS = {name: name for name in ("level_least_confirmed", "level_most_confirmed")}
CURVE = {
    "model": {"outputs": {"confirmed": "size * exp(rate * t)"}},
    "ahead": 20,
    "data": {"synthetic": True},
    "parameters": {"size": {"value": 100, "bounds": [0.1, 1e4]}, "rate": {"value": 0.05, "bounds": [0.001, 0.3]}},
    "fit": {"starts": 4},
}
STUDY = CURVE | {"observe": {"confirmed": {"noise": "poisson"}}}


def expected(size, rate):
    return np.diff(size * np.exp(rate * np.arange(DAYS + 1))) + 1e-3  # the least count that is ever expected


def table_of(new, least=0, most=10, **more):
    """Return the counts as an agency would publish them, with the middle of each range in its place."""
    is_hidden = np.append(False, (new >= least) & (new <= most))
    shown = np.where(is_hidden, least + (most - least) // 2, np.append(0, new))
    bounds = {name: np.where(is_hidden, end, np.nan) for name, end in zip(BOUNDS, (least, most), strict=True)}
    dates = pd.date_range("2024-02-01", periods=len(shown))
    return pd.DataFrame({"date": dates, "confirmed": shown.cumsum(), **bounds, **more})


NEW = np.random.default_rng(5).poisson(expected(SIZE, RATE))
TABLE, HIDDEN = table_of(NEW), int(np.sum(NEW < 11))


def deviance(size, rate, new=NEW):
    known = stats.poisson(expected(size, rate))
    return -2 * np.where(new < 11, known.logcdf(10), known.logpmf(new)).sum()


def best_of(cost, start=(2, RATE)):
    return minimize(cost, start, method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-8})


def profile(rate):
    return minimize_scalar(lambda x: deviance(np.exp(x), rate), bounds=(0, 4), options={"xatol": 1e-8}).fun


BEST = best_of(lambda x: deviance(np.exp(x[0]), x[1]))
ENDS = np.array([brentq(lambda x: profile(x) - BEST.fun - 3.8415, BEST.x[1], far) for far in (0.06, 0.12)])


def about_suppression(run):
    return [text for text in (*run.warnings, *run.summary["notes"]) if "suppressed report" in text]


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    return epijax.fit(STUDY, data=TABLE, columns=BOUNDS, out=tmp_path_factory.mktemp("fit"))


def test_a_fit_has_scipys_likelihood_and_profile_and_is_repeated_from_its_folder(fitted):
    summary = fitted.summary
    assert summary["log_likelihood"] == pytest.approx(-BEST.fun / 2, abs=0.02)
    np.testing.assert_allclose(summary["parameter_details"]["rate"]["range"], ENDS, atol=0.02 * np.ptp(ENDS))
    assert np.ptp(np.quantile(fitted.tables["draws"].rate, [0.025, 0.975])) == pytest.approx(np.ptp(ENDS), rel=0.25)
    [said] = about_suppression(fitted)
    assert f"{HIDDEN} suppressed reports" in said and f"from {NEW[NEW > 10].sum():,} to" in said
    assert not any("follow" in text or "in range" in text for text in fitted.warnings)
    assert epijax.fit(fitted.folder / "study.toml").summary["aic"] == summary["aic"]


def test_the_figures_have_ranges_in_place_of_middles_and_none_of_the_bounds(fitted):
    figures = {path.stem: pd.read_csv(path) for path in (fitted.folder / "figures").iterdir()}
    assert not any("least" in name or "most" in name for name in figures)
    for name, column in (("new_confirmed", "data_new_confirmed"), ("predictive_confirmed", "observed")):
        ranges = figures[name].dropna(subset=f"{column}_upper")
        assert ranges[[f"{column}_lower", f"{column}_upper"]].to_numpy().tolist() == [[0, 10]] * HIDDEN
        assert ranges[column].isna().all() and figures[name][column].count() == DAYS - HIDDEN


def test_a_batch_recovers_the_rate_where_the_middles_and_the_exact_counts_alone_do_not():
    counts = np.random.default_rng(0).poisson(expected(SIZE, RATE), (24, DAYS))
    data = pd.concat([table_of(new, region=f"Town {at}") for at, new in enumerate(counts)])
    rates = epijax.batch(STUDY, data=data, columns=BOUNDS).metrics["rate"]
    middles = epijax.batch(STUDY, data=data.drop(columns=list(BOUNDS))).metrics["rate"]
    dropped = [
        best_of(lambda x, new=new: -stats.poisson.logpmf(new, expected(np.exp(x[0]), x[1]))[new > 10].sum()).x[1]
        for new in counts
    ]
    error = 3 * rates.std() / np.sqrt(len(rates))
    assert abs(rates.mean() - RATE) < error < RATE - max(middles.mean(), np.mean(dropped))


def test_rare_events_by_week_keep_their_rate_and_show_no_false_overdispersion():
    """Weeks with a report of 1-4 are cut into days and weeks of zeros are not, which must tell nothing by itself."""
    counts = np.random.default_rng(0).poisson(np.diff(8 * np.exp(0.02 * np.arange(121))), (16, 120))
    data = pd.concat([table_of(new, 1, 4, region=f"Town {at}") for at, new in enumerate(counts)])
    found = epijax.batch(CURVE | {"observe": {"confirmed": {}}}, data=data, columns=BOUNDS).metrics
    assert found["rate"].mean() == pytest.approx(0.02, abs=0.003) and found["noise_confirmed"].median() < 0.3


def test_regions_that_share_a_rate_have_the_joint_fit_though_one_suppresses_nothing():
    other = np.random.default_rng(6).poisson(expected(200, RATE)).clip(11)
    data = pd.concat([TABLE.assign(region="Small"), table_of(other, region="Large")])
    parameters = STUDY["parameters"] | {"rate": STUDY["parameters"]["rate"] | {"across": "shared"}}
    found = epijax.batch(STUDY | {"parameters": parameters}, data=data, columns=BOUNDS).metrics
    best = best_of(lambda x: deviance(np.exp(x[0]), x[1]) + deviance(np.exp(x[2]), x[1], other), (2, RATE, 5)).x
    assert found.loc["Small", ["size", "rate"]].tolist() == pytest.approx([np.exp(best[0]), best[1]], rel=0.02)


def test_groups_each_have_their_own_ranges():
    other = np.random.default_rng(7).poisson(expected(SIZE, RATE))
    data = pd.concat([TABLE.assign(age="young"), table_of(other, age="old")])
    model = {"dimensions": {"age": ["young", "old"]}, "compartments": ["I"], "flows": {"growth": "-> I: rate * I"}}
    model |= {"initial": {"I[young]": "size", "I[old]": "size"}, "outputs": {"confirmed": "total(growth)"}}
    run = epijax.fit(STUDY | {"model": model}, data=data, columns=BOUNDS, reading={"by": ["age"]}, draws=0)
    best = best_of(lambda x: deviance(np.exp(x[0]), x[1]) + deviance(np.exp(x[0]), x[1], other))
    assert run.summary["log_likelihood"] == pytest.approx(-best.fun / 2, abs=0.05)
    assert f"{HIDDEN + np.sum(other < 11)} suppressed reports" in about_suppression(run)[0]


def test_a_posterior_is_as_wide_as_the_profile():
    run = epijax.sample(STUDY, data=TABLE, columns=BOUNDS)
    rate = run.summary["parameters"]["rate"]
    np.testing.assert_allclose([rate["lower"], rate["upper"]], ENDS, atol=0.15 * np.ptp(ENDS))
    assert not any("range that" in text or "follow" in text for text in run.warnings)


def test_outbreak_finds_steady_growth_behind_the_middles():
    run = epijax.fit("outbreak", data=TABLE, columns=BOUNDS, start="2024-02-01")
    bands = run.tables["bands"].iloc[10:DAYS]
    assert run.status == "converged" and (bands["growth_rate_lower"] < RATE).all()
    assert (bands["growth_rate_upper"] > RATE).all() and bands["growth_rate_lower"].iloc[25] > RATE / 2


def test_each_use_of_the_middles_is_warned_of_with_their_number():
    said = f"confirmed has {HIDDEN} suppressed reports, and the middle of each range was used"
    squares = epijax.fit(CURVE, data=TABLE, columns=BOUNDS, draws=0)
    forecast = epijax.forecast(data=TABLE, columns=BOUNDS)
    assert all(any(text.startswith(said) for text in run.warnings) for run in (squares, forecast))
