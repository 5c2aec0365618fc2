"""Totals, peaks, fatality ratios and R0 that could not be so. Every truth is a closed form or SciPy's solution."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import epijax
from epijax import Model, Parameter
from epijax.api.run import Run, results_of
from epijax.forecasting.peaks import PeakForecast
from epijax.model.model import equations_of, values_of
from epijax.outcomes.anchors import Anchor, Past, anchor_for
from epijax.outcomes.peaks import censored, peak_of
from epijax.outcomes.reproduction.missing_people import why_no_r0
from epijax.runs.summary import Interval

TODAY, DAYS, FATALITY = 50, 150, 0.02
MODEL = Model(
    compartments=["S", "I", "H", "R", "D"],
    flows={
        "infection": "S -> I: beta * S * I / N",
        "recovery": "I -> R: 0.18 * I",
        "admission": "I -> H: 0.02 * I",
        "discharge": "H -> R: 0.8 * H / stay",
        "death": "H -> D: 0.2 * H / stay",
    },
    parameters={"N": 1e6, "beta": Parameter(0.4, bounds=(0.1, 1)), "stay": 20},
    initial={"I": 20},
    outputs={"confirmed": "total(infection) / 4", "deaths": "D", "infected": "N - S"},
)


def solved(beta, factor=1.0, first=0, last=DAYS):
    """Cases and deaths by day, with transmission times `factor` from day `first` to day `last`."""

    def field(_, y, rate):
        S, I, H, _ = y
        return [-rate * S * I / 1e6, rate * S * I / 1e6 - 0.2 * I, 0.02 * I - H / 20, 0.01 * H]

    states = [[1e6 - 20, 20, 0, 0]]
    for day in range(DAYS):
        rate = beta * (factor if first <= day <= last else 1)
        states.append(solve_ivp(field, (0, 1), states[-1], args=(rate,), rtol=1e-9, atol=1e-9).y[:, -1])
    S, *_, deaths = np.transpose(states)
    return {"confirmed": (1e6 - 20 - S) / 4, "deaths": deaths}


def fitted(deaths_reported):
    """Few cases are reported on the last days, so that the curve ends above the reports. Deaths are not fitted."""
    true = {name: totals[: TODAY + 1] for name, totals in solved(0.4).items()}
    new = np.random.default_rng(0).poisson(np.diff(true["confirmed"])) * np.where(np.arange(TODAY) < TODAY - 2, 1, 0.05)
    table = pd.DataFrame(
        {
            "date": pd.date_range("2026-01-01", periods=TODAY + 1),
            "confirmed": np.cumsum([0, *new]).round(),
            "deaths": (deaths_reported * true["deaths"]).round(),
        }
    )
    study = {"model": MODEL, "days": DAYS, "data": {"synthetic": True}, "objective": {"confirmed": {}}}
    return epijax.fit(study, data=table, draws=39, starts=2)


@pytest.fixture(scope="module")
def run():
    return fitted(2)


@pytest.fixture(scope="module")
def early():
    return epijax.simulate(MODEL, days=40)


def test_a_curve_above_the_last_report_is_kept_and_waits_for_the_projection(run):
    own, reported = solved(run.summary["parameters"]["beta"])["confirmed"], run.tables["data"].confirmed.iloc[-1]
    assert own[TODAY] > reported + own[TODAY + 1] - own[TODAY]
    later = np.maximum(own[TODAY], reported + own[TODAY + 1 :] - own[TODAY])
    np.testing.assert_allclose(run.trajectory.confirmed, [*own[: TODAY + 1], *later], rtol=1e-3)
    assert run.summary["metrics"]["final_confirmed"] == run.trajectory.confirmed.iloc[-1]


@pytest.mark.parametrize("past", Past)
@pytest.mark.parametrize(
    "reported",
    [[0, 4, 9, 12], [0, 30, 60, 90], [0, 50, 60, 25], [40, 40, 35, 30], [0, 1, 1, np.nan]],
    ids=["below", "above", "corrected", "below the first", "unknown"],
)
def test_no_row_falls_or_ends_below_the_report(past, reported):
    rows = np.array([[0, 10, 20, 30, 35, 36], [0, 10, 20, 30, 30, 30], [0, 0, 0, 0, 0, 0], [5, 9, 14, 12, 3, 4.0]])
    anchor = anchor_for(np.array(reported, float), np.ones(4, bool), past)
    shown = anchor.applied(rows)
    assert (np.diff(shown) >= 0).all() and (shown[:, anchor.day + 1 :] >= anchor.total).all()
    assert shown[1, -1] == anchor.total + rows[1, -1] - rows[1, anchor.day]
    if past == Past.COSTED:
        assert shown[0, : anchor.day + 1].tolist() == rows[0, : anchor.day + 1].tolist()


def test_counts_that_are_still_coming_in_are_the_least_that_there_will_be():
    anchor = anchor_for(np.array([0, 10, 31, 30.0]), np.arange(4) < 2, Past.STRETCHED)
    shown = anchor.applied(np.array([[0, 10, 15, 20, 22.0], [0, 10, 35, 50, 52.0]]))
    assert shown.tolist() == [[0, 10, 30, 35, 37], [0, 10, 35, 50, 52]]


def test_a_floor_lifts_only_what_is_below_it():
    shown = Anchor(2, 8, Past.STRETCHED, only_lifts=True).applied(np.array([[2, 3, 5, 6.0], [2, 6, 9, 9.0]]))
    assert shown.tolist() == [[2, 4, 8, 9], [2, 6, 9, 9]]


def what_if(run, factor, first, days):
    change = {"parameter": "beta", "scale": factor, "start": first, "days": days}
    added = epijax.scenarios(run, study={"scenarios": {"other": {"counterfactual": True, "changes": [change]}}})
    beta = run.summary["parameters"]["beta"]
    other, baseline = solved(beta, factor, first, first + days - 1), solved(beta)
    return added, {name: other[name] - baseline[name] for name in other}, baseline


@pytest.mark.parametrize(("factor", "first", "days"), [(0.5, 20, 14), (0.8, 20, 200), (0.7, TODAY + 1, 200)])
def test_what_is_averted_is_the_models_own_on_every_day(run, factor, first, days):
    """Twice the model's deaths were reported. A pause only puts them off, and so averts next to none."""
    added, difference, _ = what_if(run, factor, first, days)
    outcomes, courses = added.tables["scenarios"].iloc[1], added.tables["scenario_trajectories"]
    for name in ("confirmed", "deaths"):
        assert outcomes[f"final_{name}_difference"] == pytest.approx(difference[name][-1], rel=2e-3, abs=1)
    baseline, other = (courses[courses.scenario == name].deaths.to_numpy() for name in ("baseline", "other"))
    np.testing.assert_allclose(other - baseline, difference["deaths"], rtol=1e-3, atol=1)
    np.testing.assert_allclose(baseline, run.trajectory.deaths, rtol=1e-3)
    assert other[-1] == pytest.approx(outcomes.final_deaths)


def test_no_more_is_averted_than_was_reported_or_is_to_come():
    run = fitted(0.5)
    added, difference, own = what_if(run, 0.1, 10, 200)
    outcomes, scale = added.tables["scenarios"], run.tables["data"].deaths.iloc[-1] / own["deaths"][TODAY]
    assert -difference["deaths"][-1] > outcomes.final_deaths[0]
    assert outcomes.final_deaths[1] == pytest.approx(scale * (own["deaths"] + difference["deaths"])[-1], rel=1e-3)
    assert "scaled down to the reports, past and future alike" in " ".join(added.warnings)


def test_a_total_that_the_model_lets_fall_is_said_to_be_none():
    flows = {"infection": "S -> I: 0.4 * S * I / N", "cure": "I -> R: I / 5", "waning": "R -> S: R / 60"}
    how = {
        "parameters": {"N": 1e4},
        "initial": {"I": 10},
        "outputs": {"infected": "N - S", "deaths": "total(cure) / 99"},
    }
    run = epijax.simulate(Model(compartments=["S", "I", "R"], flows=flows, **how), days=100)
    assert "infected can fall" in " ".join(run.warnings) and run.summary["metrics"]["ifr"] is None


def test_cases_that_are_still_rising_have_no_peak(early, run):
    assert early.summary["metrics"]["peak_date"] is None and "no peak date" in " ".join(early.summary["notes"])
    day = np.diff(solved(run.summary["parameters"]["beta"])["confirmed"]).argmax() + 1
    assert pd.Timestamp(run.summary["metrics"]["peak_date"]) == run.trajectory.index[day]


def test_nor_has_a_scenario_or_a_varied_curve(early, tmp_path):
    added = epijax.scenarios(early, scale={"beta": 0.3}, start="2020-01-20", out=tmp_path)
    table = epijax.load(tmp_path).tables["scenarios"]
    assert table.peak_height_rising.tolist() == [1, 0] and table.peak_date.isna().tolist() == [True, False]
    assert table.peak_height.isna().tolist() == [True, False] and table.peak_height_difference.isna().all()
    assert table.peak_I[0] == pytest.approx(early.trajectory.I.iloc[-1], rel=1e-3) and table.peak_I_rising[0] == 1
    assert "still rising" in " ".join(added.warnings) and "still rising" in (tmp_path / "report.html").read_text(
        "utf-8"
    )
    varied = epijax.sensitivity(early, parameter=["beta"], samples=16).tables["sensitivity"].set_index("outcome")
    assert varied.loc["peak_height", ["value", "down", "up", "total"]].isna().all()
    assert varied.loc["final_deaths"].notna().all()


def test_a_range_has_no_end_among_draws_that_are_still_rising():
    peak = peak_of(np.array([[1, 3, 2.0], [1, 2, 3], [2, 2, 2], [1, np.nan, 3]]), 1)
    assert peak.is_rising.tolist() == [False, True, False, False] and peak.day[[0, 2]].tolist() == [2, 1]
    ends = np.array([5.0, 4, 9])
    np.testing.assert_array_equal(censored(ends, np.array([0, 0, 1])), [5, 4, np.nan])
    assert np.isnan(censored(ends, np.array([1, 0, 1]))).all() and Interval(5, 4).said() == "5 (4 to unknown)"


def test_noise_makes_no_peak_of_growing_counts():
    counts = np.random.default_rng(0).poisson(50 * np.exp(0.03 * np.arange(100)), (200, 100))
    assert peak_of(counts, 1, margin=0.1).is_rising.all() and not peak_of(counts, 1).is_rising.all()


@pytest.mark.parametrize(("chances", "known"), [([0.2, 0.79, 0.01], 3), ([0.2, 0.6, 0.2], 2), ([0.1, 0.2, 0.7], 0)])
def test_a_forecasts_last_week_is_no_peak(chances, known):
    peak = PeakForecast(pd.date_range("2026-01-03", periods=3, freq="7D"), np.array(chances), np.arange(100.0))
    assert sum(np.isfinite(peak.height_at(level)) for level in (0.025, 0.5, 0.975)) == known
    assert peak.ends[-1] not in [peak.week_at(level) for level in (0.025, 0.5, 0.975)]


def test_the_fatality_ratio_counts_those_who_are_yet_to_die(early):
    assert early.trajectory.eval("deaths / infected").iloc[-1] < FATALITY / 4
    assert early.summary["metrics"]["ifr"] == pytest.approx(FATALITY, rel=1e-4)
    assert epijax.simulate(MODEL, days=40, set={"stay": 250}).summary["metrics"]["ifr"] == pytest.approx(
        FATALITY, rel=1e-3
    )


def test_it_is_withheld_if_they_cannot_be_followed_to_an_outcome():
    run = epijax.simulate(MODEL, days=40, set={"stay": 5000})
    assert run.summary["metrics"]["ifr"] is None and "fatality ratio is withheld" in repr(run)


def measles(infection="beta * S * I / N", compartments="S I", **initial):
    return Model(
        compartments=compartments.split(),
        flows={"infection": f"S -> I: {infection}", "recovery": f"I -> {'R' * ('R' in compartments)}: I / 8"},
        parameters={"N": 1e6, "beta": 3, "size": 1e6},
        initial={"S": "0.03 * N", "I": 10} | initial,
        outputs={"confirmed": "total(infection)"},
    )


def test_r0_is_withheld_without_the_immune_and_rt_stays():
    run = epijax.simulate(measles(), days=20)
    assert "r0" not in run.summary["metrics"] and "r0" not in run.summary.get("reproduction", {})
    assert run.trajectory.rt.iloc[0] == pytest.approx(0.72)
    assert run.warnings[0].startswith("R0 is withheld") and "R = N - S - I" in run.warnings[0]
    mended = epijax.simulate(measles(compartments="S I R", R="N - S - I"), days=20)
    assert mended.summary["metrics"]["r0"] == pytest.approx(24)


def dengue(hosts, mosquitoes):
    flows = ["S -> I: S * V / N", "I -> : I / 5", "M -> V: M * I / N", "V -> : V / 10"]
    return Model(
        compartments=["S", "I", "M", "V"],
        flows={f"f{at}": flow for at, flow in enumerate(flows)},
        parameters={"N": 1e6},
        initial={"S": hosts, "I": 1, "M": mosquitoes},
    )


@pytest.mark.parametrize(
    ("model", "is_withheld"),
    [
        (measles(compartments="S I R"), True),
        (measles("beta * S * I / size", S=3e4), True),
        (measles("3e-6 * S * I"), True),
        (dengue(3e4, 2e6), True),
        (measles("beta * S * I / (S + I)"), False),
        (measles(S="N"), False),
        (measles("beta * S * I", S="1 - I", I="10 / N"), False),
        (dengue(1e6, 2e5), False),
    ],
    ids=["empty R", "another name", "mass action", "few hosts", "living", "whole", "shares", "few vectors"],
)
def test_which_models_lack_people(model, is_withheld):
    assert bool(why_no_r0(equations_of(model), values_of(model))) == is_withheld


def test_the_check_of_every_run_can_fail(run, impossible):
    results = results_of(run)
    course, summary = results.tables["trajectory"], results.summary
    so_far = course.deaths.iloc[60] / course.infected.iloc[60]

    def with_course(table, **metrics):
        changed = summary.changed(metrics=summary.metrics | {name: Interval(value) for name, value in metrics.items()})
        return replace(results, summary=changed, tables={"data": results.tables["data"], "trajectory": table})

    for spoilt, words in (
        (with_course(course.assign(confirmed=course.confirmed.mask(course.index == 99, 1e5))), "confirmed falls"),
        (with_course(course, final_deaths=1.0), "deaths is below"),
        (with_course(course, peak_date=summary.window.end), "peak is on the last day"),
        (with_course(course[:61], ifr=so_far), "deaths so far"),
    ):
        Run(spoilt)
        assert words in impossible.pop() and not impossible
