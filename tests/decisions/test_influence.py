"""The influence of counts and assumptions, against closed forms and real refits. All data are synthetic."""

import numpy as np
import pandas as pd
import pytest

import epijax
from tests.core.outbreaks import TRUTH, cases

pytestmark = pytest.mark.long

DAYS = 50
DATES = pd.date_range("2024-01-01", periods=DAYS + 1)
FLOWS = {
    "infection": "S -> I: beta * S * I / N",
    "recovery": "I -> R: gamma * I",
    "death": "I -> D: mortality * I",
}
BETA = {"value": 0.3, "bounds": [0.01, 2], "changes": [25]}
SIRD = {
    "model": {
        "compartments": ["S", "I", "R", "D"],
        "flows": FLOWS,
        "initial": {"I": "I_0"},
        "outputs": {"confirmed": "I_0 + total(infection)", "active": "I", "deaths": "D", "infected": "N - S"},
    },
    "data": {"population": 1e8},
    "days": 63,
    "fit": {"starts": 2},
}


def outbreak(seed=0):
    """Counts in hundreds, so that 1% of one is whole."""
    random = np.random.default_rng(seed)
    new = np.append(20, np.diff(cases(**TRUTH)))
    ill = np.convolve(new, 0.8 ** np.arange(DAYS + 1))[: DAYS + 1]
    means = {
        "new_cases": new,
        "new_recovered": 0.19 * np.append(0, ill[:-1]),
        "new_deaths": 0.01 * np.append(0, ill[:-1]),
    }
    counts = {name: 100 * np.round(10 * mean * random.lognormal(0, 0.1, DAYS + 1)) for name, mean in means.items()}
    return pd.DataFrame({"date": DATES, **counts})


def figures(study, data, **options):
    metrics = epijax.fit(study, data=data, checks=False, **options).summary["metrics"]
    return pd.Series({name: each for name, each in metrics.items() if isinstance(each, float)})


def by_refits(study, data, column, row, share=0.01, **options):
    """Return the change for 1% more in one count, from refits on either side."""
    lower, higher = (data.astype({column: float}) for _ in range(2))
    lower.loc[row, column] *= 1 - share
    higher.loc[row, column] *= 1 + share
    return (figures(study, higher, **options) - figures(study, lower, **options)) * 0.005 / share


def analysed(study, data, parameter="beta", **options):
    return epijax.sensitivity(epijax.fit(study, data=data, checks=False, **options), parameter=parameter, samples=16)


def effects(run, series, date, **others):
    table = run.tables["influence"]
    for column, value in ({"series": series, "date": date} | others).items():
        table = table[table[column] == value]
    return table.set_index("metric")["effect"]


def assert_agree(found, refitted):
    assert len(found) and (found != 0).any()
    assert found.to_dict() == pytest.approx(refitted[found.index].to_dict(), rel=0.05, abs=1e-9)


def assert_assumption_agrees(run, study, data, name, value, **options):
    lower, higher = (
        figures(study | {"parameters": study["parameters"] | {name: value * factor}}, data, **options)
        for factor in (1, 1.002)
    )
    table = run.tables["assumptions"]
    found = table[table["parameter"] == name].set_index("metric")["elasticity"]
    assert found.to_dict() == pytest.approx(((higher / lower - 1) / 0.002).to_dict(), rel=0.05, abs=1e-3)


def test_a_line_through_running_totals_has_the_influence_of_its_normal_equations(cli):
    new = np.array([0, 110, 90, 130, 70, 100, 120.0])
    study = {
        "model": {"outputs": {"confirmed": "share * rate * t"}},
        "parameters": {"rate": {"bounds": [0, 900]}, "share": 0.5},
        "days": 16,
    }
    epijax.fit(study, data=pd.DataFrame({"date": DATES[:7], "new_cases": new}), checks=False, out="run")
    status, printed, _ = cli("sensitivity", "run", "--samples", 16)
    table, day = pd.read_csv("run/influence.csv"), np.arange(7)
    assert list(table) == ["metric", "series", "date", "effect"] and table["date"].iloc[-1] == "2024-01-07"
    # The total goes on from the last report, for ten more days at the fitted slope.
    of_the_slope = day[::-1].cumsum()[::-1] / (day @ day)
    np.testing.assert_allclose(table["effect"], 0.01 * new * (1 + 10 * of_the_slope), rtol=1e-4)
    assert status == 0 and "Sobol index" in printed and "leans most on the confirmed cases of the week to 7" in printed
    assert "assumptions" not in epijax.load("run").tables  # the fit makes up for any other share


def test_least_squares_by_every_route_from_a_reopened_run(tmp_path):
    study = SIRD | {
        "parameters": {
            "beta": BETA | {"order": "decreasing"},
            "gamma": 0.19,
            "I_0": {"value": "first(active)"},
            "mortality": {"data": "smooth(new_deaths, 7) / smooth(active, 7)"},
        },
        "objective": {
            "confirmed": {"weight": "1 / peak(confirmed)"},
            "active": {"weight": "1 / sqrt(peak(active))", "scale": "sqrt"},
        },
    }
    data = outbreak()
    data.loc[35, "new_recovered"] = -20_000  # a correction, which is spread over the weeks before
    epijax.fit(study, data=data, checks=False, out=tmp_path)
    run = epijax.sensitivity(tmp_path, parameter="beta", samples=16)
    assert set(run.tables["influence"]["series"]) == {"confirmed", "recovered", "deaths"}
    assert {"r0", "rt", "ifr", "final_deaths"} <= set(run.tables["influence"]["metric"])
    for series, column, row in [
        ("confirmed", "new_cases", 0),
        ("confirmed", "new_cases", 22),
        ("recovered", "new_recovered", 30),
        ("deaths", "new_deaths", 48),
    ]:
        assert_agree(effects(run, series, DATES[row]), by_refits(study, data, column, row))
    assert_assumption_agrees(run, study, data, "gamma", 0.19)


@pytest.mark.parametrize(
    "holding",
    [{}, {"limits": {"r0": [0.1, 2]}}, {"beta": BETA | {"bounds": [0.01, "0.4 + peak(new_confirmed) / 1e9"]}}],
)
def test_a_likelihood_of_weeks_whether_or_not_a_bound_or_a_limit_holds_it(holding):
    parameters = {"beta": holding.get("beta", BETA), "gamma": 0.19, "mortality": 0.01, "I_0": {"bounds": [1e3, 1e6]}}
    study = SIRD | {"parameters": parameters, "observe": {"confirmed": {"every": 7}}}
    study, data = study | {"limits": holding.get("limits", {})}, outbreak()
    run = analysed(study, data)
    for row in (data["new_cases"].idxmax(), 47):
        found, refitted = effects(run, "confirmed", DATES[row]), by_refits(study, data, "new_cases", row)
        if "limits" in holding:
            assert abs(found.pop("r0")) < 1e-5
        assert_agree(found, refitted)
    assert_assumption_agrees(run, study, data, "mortality", 0.01)


def test_a_smooth_walk_with_weekdays_and_a_fitted_roughness():
    data = outbreak()[["date", "new_cases"]]
    options = {"generation_time": (5, 2.5), "delay": (3, 1.5), "draws": 0}
    run = analysed("outbreak", data, "transmission", **options)
    for row in (38, 48, 50):
        assert_agree(effects(run, "confirmed", DATES[row]), by_refits("outbreak", data, "new_cases", row, **options))
    longer = figures("outbreak", data, **options | {"generation_time": (5.05, 2.525)})
    table = run.tables["assumptions"].set_index(["parameter", "metric"])["effect"]
    assert table["generation_time", "rt"] == pytest.approx(longer["rt"] - run.summary["metrics"]["rt"], rel=0.05)
    assert "Rt leans most on the confirmed cases of the week to" in repr(run)


def test_groups_and_levels():
    day, random = np.arange(8), np.random.default_rng(2)
    rows = [
        {
            "date": DATES[t],
            "age": age,
            "new_cases": 100 * random.poisson(rate),
            "icu": 100 * random.poisson(rate * (1 + t)),
        }
        for age, rate in (("young", 30), ("old", 10))
        for t in day
    ]
    study = {
        "model": {
            "dimensions": {"age": ["young", "old"]},
            "compartments": ["C"],
            "flows": {"arrival": "-> C: rate"},
            "outputs": {"confirmed": "C", "icu": "stay * (C + rate)"},
        },
        "parameters": {"rate": {"along": "age", "value": 2000, "bounds": [1, 1e4]}, "stay": 0.9},
        "data": {"by": ["age"]},
        "days": 20,
    }
    run = analysed(study, data := pd.DataFrame(rows), "rate")
    assert_agree(effects(run, "confirmed", DATES[3], group="old"), by_refits(study, data, "new_cases", 11))
    assert_agree(effects(run, "icu", DATES[7], group="young"), by_refits(study, data, "icu", 7))


def test_what_a_flat_optimum_leaves_open_is_withheld():
    study = {
        "model": {"outputs": {"infected": "rate * t", "confirmed": "share * infected"}},
        "parameters": {"rate": {"bounds": [0, 900]}, "share": {"value": 0.5, "bounds": [0, 1]}},
        "days": 16,
    }
    run = analysed(study, pd.DataFrame({"date": DATES[:7], "new_cases": [0, 110, 90, 130, 70, 100, 120]}), "rate")
    assert set(run.tables["influence"]["metric"]) == {"final_confirmed"}
    assert any(
        "final_infected" in note and "do not determine rate and share" in note
        for note in run.summary["sensitivity"]["notes"]
    )


SHARE = {
    "model": {"outputs": {"positive": "base * exp(growth * t)", "infected": "1000 * (exp(growth * t) - 1) * base"}},
    "parameters": {"base": {"value": 0.1, "bounds": [0.001, 0.3]}, "growth": {"value": 0.01, "bounds": [0, 0.1]}},
    "observe": {"confirmed": {"model": "positive", "counts": "share", "noise": "binomial", "trials": "tests"}},
    "days": 20,
}


def positives():
    tests = 1000 * np.random.default_rng(4).integers(5, 15, 12)
    positive = np.random.default_rng(5).binomial(tests, 0.1 * np.exp(0.05 * np.arange(12)))
    return pd.DataFrame({"date": DATES[:12], "new_cases": positive.round(-2), "new_tests": tests})


def test_the_trials_of_a_share():
    run = analysed(SHARE, data := positives(), "growth")
    assert_agree(effects(run, "confirmed", DATES[10]), by_refits(SHARE, data, "new_cases", 10))
    assert_agree(effects(run, "tests", DATES[2]), by_refits(SHARE, data, "new_tests", 2))


def test_a_posterior_has_the_influence_of_its_mode_and_says_so():
    new = np.array([0, 30, 50, 20, 40, 60])
    study = {
        "model": {"outputs": {"confirmed": "rate * t"}},
        "parameters": {"rate": {"bounds": [0, 1e6], "prior": {"gamma": [50, 2]}}},
        "observe": {"confirmed": {"noise": "poisson"}},
        "days": 15,
    }
    data = pd.DataFrame({"date": DATES[:6], "new_cases": new})
    run = epijax.sensitivity(epijax.sample(study, data=data, method="laplace", checks=False), samples=16)
    # The posterior is gamma, with a mean of (50 + the counts) / (2 + 5 days), and ten days are to come.
    np.testing.assert_allclose(run.tables["influence"]["effect"], 0.01 * new * (1 + 10 / 7), rtol=1e-3)
    assert any("posterior's mode" in note for note in run.summary["sensitivity"]["notes"])


def test_a_fit_that_stopped_short_has_no_influence():
    run = analysed(SHARE | {"fit": {"iterations": 1, "starts": 1}}, positives(), "growth")
    assert "influence" not in run.tables and "is withheld, because the run did not converge" in repr(run)


def test_a_covariate_by_group_that_runs_past_the_counts():
    random = np.random.default_rng(0)
    rows = [
        {"date": DATES[t], "age": age, "new_cases": cases if t < 10 else np.nan, "new_doses": doses}
        for age, rate in (("young", 30), ("old", 10))
        for t, (cases, doses) in enumerate(100 * random.poisson(rate, (16, 2)))
    ]
    study = {
        "model": {
            "dimensions": {"age": ["young", "old"]},
            "compartments": ["C"],
            "flows": {"arrival": "-> C: share * given"},
            "outputs": {"confirmed": "C"},
        },
        "parameters": {
            "share": {"bounds": [0, 9]},
            "given": {"data": "smooth(new_doses, 3)", "along": "age", "interpolate": True},
        },
        "data": {"by": ["age"], "columns": {"new_doses": "new_doses"}},
        "days": 20,
    }
    run = analysed(study, data := pd.DataFrame(rows), "share")
    assert_agree(effects(run, "doses", DATES[9], group="old"), by_refits(study, data, "new_doses", 16 + 9))
