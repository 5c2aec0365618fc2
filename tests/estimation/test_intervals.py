"""A least-squares fit's intervals, and what is said with them. All data are synthetic."""

import re
import threading

import numpy as np
import pandas as pd
import pytest

import epijax
from benchmarks import coverage, outbreaks
from epijax import InputError
from epijax._wording import percent
from epijax.execute.compiling import programs
from epijax.execute.layout import batching
from epijax.runs.summary import Interval

pytestmark = pytest.mark.long

DAY, DATES = np.arange(61), pd.date_range("2024-03-01", periods=61)
STEADY = {
    "days": 100,
    "data": {"synthetic": True},
    "model": {
        "compartments": ["C", "D"],
        "flows": {"report": "-> C: rate", "death": "-> D: mortality"},
        "outputs": {"confirmed": "C", "deaths": "D", "infected": "C / found"},
    },
    "parameters": {
        "rate": {"value": 50, "bounds": [1, 5000], "about": "reports, a day"},
        "found": {"value": 0.25, "prior": {"lognormal": [0.25, 0.2]}},
        "mortality": {"data": "smooth(new_deaths, 7)"},
    },
    "objective": {"confirmed": {}},
    "fit": {"starts": 2},
}


def table_of(cases, seed=0):
    deaths = np.random.default_rng(seed).poisson(20, 60)
    return pd.DataFrame({"date": DATES, "confirmed": np.cumsum([0, *cases]), "deaths": np.cumsum([0, *deaths])})


DATA = table_of(np.random.default_rng(1).poisson(400, 60))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return epijax.fit(STEADY, data=DATA, draws=999, out=tmp_path_factory.mktemp("fit"))


def width(table, name):
    return table.upper[name] - table.lower[name]


def test_the_interval_of_a_slope_through_a_running_total_is_its_closed_form(run):
    weights = np.cumsum(DAY[::-1])[::-1][1:] / (DAY @ DAY)  # of each day's count in the estimate
    sd = np.sqrt(np.diff(DATA.confirmed).var(ddof=1) * weights @ weights)
    assert width(run.parameters, "rate") == pytest.approx(2 * 2.0 * sd, rel=0.15)
    assert "95%" in run.summary["range_meaning"] and not run.parameters["flags"]["rate"]


def test_a_fixed_parameter_is_drawn_from_its_prior_and_a_series_that_follows_the_data_is_redrawn(run):
    value, lower, upper = run.metrics.loc["infected_to_date"]
    np.testing.assert_allclose([lower / value, upper / value], np.exp([-1.96 * 0.2, 1.96 * 0.2]), rtol=0.02)
    assert run.parameters.value["found"] == 0.25
    # The last week's mean of counts with a variance of 20 goes on for 40 days.
    assert width(run.metrics, "final_deaths") == pytest.approx(2 * 1.96 * 40 * np.sqrt(20 / 7), rel=0.25)


def test_a_reported_total_goes_on_from_its_report(run):
    course, bands, (cases, deaths) = (
        run.tables["trajectory"],
        run.tables["bands"],
        DATA.iloc[-1][["confirmed", "deaths"]],
    )
    rate = run.summary["parameters"]["rate"]
    later = np.maximum(60 * rate, cases + rate * np.arange(1, 41))
    np.testing.assert_allclose(course.confirmed, np.append(rate * DAY, later))
    np.testing.assert_allclose(course.new_confirmed[1:], rate)
    assert course.deaths[60] == pytest.approx(deaths) and bands.loc[
        60, ["deaths_lower", "deaths_upper"]
    ].tolist() == pytest.approx([deaths] * 2)
    assert course.deaths.is_monotonic_increasing and (bands.confirmed_lower[61:] > cases).all()
    # Nothing in this model says who is yet to die.
    assert run.summary["metrics"]["ifr"] is None and "fatality ratio is withheld" in " ".join(run.warnings)


@pytest.mark.parametrize("source", ["memory", "folder"])
def test_scenarios_use_the_same_draws(run, source):
    table = epijax.scenarios(run if source == "memory" else run.folder, scale={"rate": 0.5}).tables["scenarios"]
    for name in ("final_confirmed", "final_deaths", "final_infected"):
        assert table.loc[0, [name, f"{name}_lower", f"{name}_upper"]].tolist() == pytest.approx(
            run.metrics.loc[name].tolist()
        )
    saved = table.loc[1, ["final_confirmed_difference_upper", "final_confirmed_difference_lower"]]
    assert (-saved).tolist() == pytest.approx((39 / 2 * run.parameters.loc["rate", ["lower", "upper"]]).tolist())


def test_a_cap_on_a_total_counts_from_the_report(run):
    reported = run.metrics.upper["final_confirmed"] - 2000
    plans = {
        "optimize": {"levers": {"less": {"parameter": "rate", "scale": 0}}, "share": 0.5, "every": 50, "most_change": 1}
    }
    found = epijax.optimize(run, study=plans, cap={"confirmed": reported})
    strength, rate = found.tables["schedule"].less[0], run.tables["draws"].rate.median()
    assert DATA.confirmed.iloc[-1] + rate * (40 - 39 * strength) == pytest.approx(reported, rel=2e-3)


def test_a_model_that_does_not_follow_the_data_is_said_first(run):
    wave = np.random.default_rng(2).poisson(400 + 200 * np.sin(DAY[1:] / 7))
    assert (
        "does not follow the data for confirmed cases" in epijax.fit(STEADY, data=table_of(wave), draws=39).warnings[0]
    )
    assert not any("does not follow" in warning for warning in run.warnings)
    both = pd.concat([DATA.assign(region="Level"), table_of(wave).assign(region="Wavy")])
    rows = epijax.batch(STEADY, data=both, intervals=True, draws=39)
    assert re.search("does not follow the data in 1 region, .*: Wavy", rows.warnings[0])
    assert rows.metrics.rate_lower["Level"] < 400 < rows.metrics.rate_upper["Level"]
    assert "--draws only with --intervals" in epijax.batch(STEADY, data=both, draws=39).warnings[-1]


def test_fewer_infections_than_reports_get_a_note(run):
    every_one = STEADY | {"parameters": STEADY["parameters"] | {"found": {"prior": {"lognormal": [1, 0.2]}}}}
    assert any("below the" in note for note in epijax.fit(every_one, data=DATA, draws=39).summary["notes"])
    assert not any("below the" in note for note in run.summary["notes"])


def test_an_interval_reaches_both_ends_of_a_flat_valley():
    model = {"outputs": {"confirmed": "rate * t * (1 + 1e-4 * (side - 0.5)^2 * t)"}}
    parameters = {"rate": STEADY["parameters"]["rate"], "side": {"value": 0.9, "bounds": [0, 1]}}
    rising = table_of(np.random.default_rng(3).poisson(400 + DAY[1:]))
    found = epijax.fit({"model": model, "parameters": parameters, "fit": {"starts": 1}}, data=rising, draws=39)
    assert found.parameters.loc["side", ["value", "lower", "upper"]].tolist() == pytest.approx([1, 0, 1], abs=1e-6)


def test_a_term_that_the_cost_all_but_ignores_has_a_say_in_the_interval():
    def rate(weight):  # the cases say that it is 400, and the deaths 200
        objective = {"confirmed": {}, "deaths": {"model": "C / 10", "weight": weight}}
        return epijax.fit(STEADY | {"objective": objective}, data=DATA, draws=39).parameters.loc["rate"]

    heard, swamped = rate(1), rate(1e-3)
    assert swamped.value == pytest.approx(heard.value, rel=0.01) and swamped.lower < heard.lower - 5


def test_with_no_draws_there_are_no_intervals_and_it_says_so():
    alone = epijax.fit(STEADY, data=DATA, draws=0)
    assert alone.summary["metric_ranges"] == {} and "bands" not in alone.tables and "with no intervals" in repr(alone)
    with pytest.raises(InputError, match="at least 39 draws"):
        epijax.fit(STEADY, data=DATA, draws=10)


def test_a_narrow_interval_gets_the_digits_that_show_it():
    assert Interval(0.3012, 0.2991, 0.3034).said(percent) == "30.1% (29.9% to 30.3%)"
    assert Interval(2.0, 2.0, 2.0 + 1e-9).said() == "2"


def test_what_a_person_reads(run):
    text = repr(run)
    assert re.search(r"rate +[\d.]+ \([\d.]+ to [\d.]+\) +reports, a day", text)
    assert not re.search(
        r"unnamed|\(s\)|\de[+-]\d", text + run._repr_html_().partition("&lt;main&gt;")[0].partition("&lt;header")[2]
    )


@pytest.mark.parametrize("rough", [False, True])
def test_intervals_hold_the_truth_of_outbreaks_made_by_other_code(rough):
    study, table, truth = outbreaks.hospital(40, rough, seed=7)
    rows = epijax.batch(study | {"fit": {"draws": 79, "starts": 4}}, data=table, intervals=True).metrics
    assert coverage.held(rows, truth).min() >= 34 / 40  # 95% would do worse once in 300 times
    error = (rows.r0.to_numpy() / truth.r0 - 1).std()
    assert coverage.widths(rows, truth).r0 == pytest.approx(2 * 1.96 * error, rel=0.35)


def test_the_programs_that_are_readied_beside_the_search_are_those_that_a_fit_then_runs(monkeypatch):
    asked, usual = {False: set(), True: set()}, programs._slot_for

    def slot_for(signature, device):
        if signature.function.__name__ != "in_turn":
            asked[threading.current_thread() is threading.main_thread()].add(signature)
        return usual(signature, device)

    monkeypatch.setattr(programs, "_slot_for", slot_for)
    monkeypatch.setattr(batching, "in_parallel", map)
    monkeypatch.setattr(batching, "cores", lambda: 2)
    epijax.fit(STEADY, data=DATA, draws=39)
    assert asked[False] and asked[False] == asked[True]
