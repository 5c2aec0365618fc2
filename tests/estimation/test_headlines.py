"""A headline is withheld, or doubted in its own words, wherever it could mislead."""

import numpy as np
import pandas as pd
import pytest

import epijax
from epijax import InputError
from epijax.outcomes.trend import verdict_on
from tests.data.spoiled import backlog, holiday, steady, table_of
from tests.estimation.test_invariance import WAITS, fit

TWO_CLUSTERS = table_of(np.array([1, 0, 0, 1, 2, 1, 0, 3, 2, 1, 1, 0, 1, *[0] * 40, 1, 2, 4, 3, 2, 1, 0]))


def headline(run):
    return str(run).partition("Warning:")[0]


@pytest.mark.long
def test_a_rising_wave_of_influenza_is_rising_with_a_population_or_without(real_data):
    vintages = pd.read_csv(real_data / "flusight" / "vintages_2024-25.csv.gz", dtype={"location": str})
    table = vintages[vintages["as_of"] == "2025-02-05"]
    given = {"columns": {"new_admissions": "value"}, "disease": "influenza", "start": "2024-11-02"}
    places = ["Texas", "US", "Florida", "New York", "Ohio"]
    limited, unlimited = (
        epijax.batch("outbreak", data=data, region=places, **given).tables["regions"].set_index("region")
        for data in (table, table.drop(columns="population"))
    )
    assert (limited["status"] == "converged").all() and limited["chance_growing"]["Texas"] > 0.75
    np.testing.assert_allclose(limited["rt"], unlimited["rt"], atol=0.03)


@pytest.fixture
def unfollowed(monkeypatch):
    """No start follows a series whose counts pass 1,000."""
    monkeypatch.setattr(
        "epijax.infer.laplace.smoothing.misfits", lambda _, expected: ["confirmed"] * bool(expected.max() > 1000)
    )


def test_a_walk_that_follows_from_no_start_has_no_answer(unfollowed, tmp_path):
    run = epijax.load(fit(table_of(steady(0, level=5000))).save(tmp_path))
    assert run.status == "not_converged" and run.metrics["value"].isna().all()
    assert "There is no answer. The model does not follow the data" in headline(run) and "Rt was" not in str(run)
    assert "Is it growing?" not in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.long
def test_nor_has_its_posterior_and_a_batch_does_not_count_it(unfollowed):
    tables = {"Large": table_of(steady(0, 0.04, 5000)), "Small": table_of(steady(1, 0.04, 50))}
    run = epijax.sample("outbreak", data=tables["Large"], method="laplace", **WAITS)
    assert run.metrics["value"].isna().all() and sum("does not follow" in each for each in run.warnings) == 1
    both = pd.concat(table.assign(region=name) for name, table in tables.items())
    run = epijax.batch("outbreak", data=both, **WAITS)
    assert "growing in 1." in headline(run) and "There is no answer for 1 region: Large." in headline(run)
    assert run.tables["regions"].set_index("region")["rt"].isna().to_dict() == {"Large": True, "Small": False}


def test_a_model_that_goes_against_the_last_counts_is_doubted_in_its_headline():
    study = {
        "model": {"outputs": {"confirmed": "size * (exp(rate * t) - 1) / rate", "growth_rate": "rate + 0 * t"}},
        "parameters": {"size": {"value": 100, "bounds": [1, 1e4]}, "rate": {"value": -0.01, "bounds": [-0.2, -1e-3]}},
        "observe": {"confirmed": {}},
    }
    falling = steady(0, -0.04, 100, days=63)
    turned, still = (np.append(falling, steady(1, rate, level, days=21)) for rate, level in ((0.04, 230), (-0.04, 43)))
    run = epijax.fit(study, data=table_of(turned), starts=2, draws=0)
    assert run.summary["last_counts"]["is_opposed"] and "disagree on the direction" in headline(run)
    assert run.summary["last_counts"]["growth_rate"][0] == pytest.approx(0.04, abs=0.01)
    assert not epijax.fit(study, data=table_of(still), starts=2, draws=0).summary["last_counts"]["is_opposed"]


def test_last_zeros_have_two_readings_and_a_flag_settles_them():
    ended = table_of(holiday(steady(2, level=30), -1, 21))
    silent, over = fit(ended), fit(ended, keep="zeros")
    assert "can be read in two ways" in headline(silent) and "--keep zeros" in headline(silent)
    assert silent.metrics["lower"]["rt"] < 1 < silent.metrics["upper"]["rt"]
    assert "two ways" not in str(over) and over.trajectory["new_confirmed"].iloc[83] < 0.5


@pytest.mark.long
def test_a_forecast_carries_both_readings_until_it_is_told_which():
    ended = table_of(holiday(steady(2, level=30), -1, 21))
    both, over = (epijax.forecast(data=ended, keep=keep) for keep in (None, "zeros"))
    ends = [
        run.tables["forecasts"].query("horizon == 1").set_index("output_type_id")["value"][[0.025, 0.975]].tolist()
        for run in (both, over)
    ]
    assert ends[0][0] == ends[1][0] == 0 and ends[0][1] > 210 > ends[1][1]
    assert over.tables["forecasts"].query("output_type_id == 0.5")["value"].max() == 0
    assert "--keep zeros" in headline(both) and "two ways" not in str(over)


def test_a_real_surge_can_be_kept(cli, tmp_path):
    table_of(backlog(steady(3), -1)).to_csv(tmp_path / "cases.csv", index=False)
    command = ("fit", "outbreak", "--data", "cases.csv", "--generation-time", "5,2.5", "--delay", "3,1.5")
    assert "--keep backlogs" in cli(*command, "--out", "left")[1]
    assert "--keep backlogs" not in cli(*command, "--keep", "backlogs", "--out", "kept")[1]
    left, kept = (epijax.load(tmp_path / name).summary["metrics"]["rt"] for name in ("left", "kept"))
    assert kept > left + 0.1
    status, _, message = cli(*command, "--keep", "spikes")
    assert status == 2 and "zeros, backlogs" in message


def line_list(size, dies, seed=0):
    """Synthetic cases over 100 days. `dies` gives the chance of death by day of onset, and death takes ten days."""
    random, start = np.random.default_rng(seed), pd.Timestamp("2031-03-03")
    onset = np.sort(random.integers(0, 100, size))
    end = onset + random.poisson(10, size)
    has_died = (random.random(size) < dies(onset)) & (end < 100)
    dates = {"date_onset": onset, "date_death": np.where(has_died, end, np.nan)}
    return pd.DataFrame({name: start + pd.to_timedelta(days, "D") for name, days in dates.items()})


BY_DEATH = {"reading": {"line_list": True}, "columns": {"deaths": "date_death"}}


@pytest.mark.long
def test_the_fatality_ratio_is_the_share_who_died_once_deaths_have_stopped():
    rows = line_list(1100, lambda onset: 0.35 * (onset < 30))
    run = fit(rows, delay=None, **BY_DEATH)  # with one, those infected before the first onset would not count
    assert run.summary["metrics"]["cfr"] == pytest.approx(rows["date_death"].count() / 1100, rel=0.08)
    later = fit(rows, delay=None, start="2031-03-15", **BY_DEATH)
    assert [each.summary["parameters"]["no_earlier_cases"] for each in (run, later)] == [1, 0]


@pytest.mark.long
def test_cases_lost_to_follow_up_are_named_beside_the_fatality_ratio():
    rows = line_list(1100, lambda _: 0.3)
    rows["outcome"] = np.where(rows["date_death"].notna(), "died", np.resize(["recovered", "unknown"], 1100))
    assert "the fatality ratio may be too low" in headline(fit(rows, **BY_DEATH))


@pytest.mark.long
def test_a_list_of_the_admitted_so_far_is_no_falling_outbreak():
    random = np.random.default_rng(0)
    onset = np.repeat(np.arange(70), random.poisson(10 * np.exp(0.03 * np.arange(70))))
    days = pd.DataFrame({"date_onset": onset, "date_admission": onset + random.poisson(4, len(onset))})
    rows = days[days["date_admission"] < 70].apply(pd.to_datetime, unit="D", origin="2031-03-03")
    run = fit(rows, reading={"line_list": True})
    assert run.metrics["lower"]["growth_rate"] < 0.03 < run.metrics["upper"]["growth_rate"]
    assert run.summary["metrics"]["chance_growing"] > 0.75
    admitted, is_first = rows["date_admission"], rows.index == 0
    for unsound in (admitted.where(rows.index % 2 == 0), admitted.mask(is_first, admitted + pd.Timedelta(days=365))):
        text = headline(fit(rows.assign(date_admission=unsound), reading={"line_list": True}))
        assert "Subject to the doubt below, on" in text and "looks cut short" in text


@pytest.mark.long
def test_a_batch_says_in_its_row_which_region_looks_cut_short():
    whole = steady(0)
    short = np.append(whole[:-5], np.round(whole[-5:] * [0.8, 0.65, 0.5, 0.4, 0.3]))
    both = pd.concat(table_of(counts).assign(region=name) for name, counts in (("Whole", whole), ("Short", short)))
    rows = epijax.batch("outbreak", data=both, **WAITS).tables["regions"].set_index("region")
    assert rows["warnings"].fillna("").str.contains("cut short").to_dict() == {"Whole": False, "Short": True}


@pytest.mark.parametrize(("last", "is_named"), [("2030-12-23", False), ("2030-12-28", True), ("2031-01-06", True)])
def test_counts_that_end_at_the_turn_of_the_year_are_doubted(last, is_named):
    table = table_of(steady(0)).assign(date=lambda table: pd.date_range(end=last, periods=len(table)))
    assert ("add --until 2030-12-23." in headline(fit(table))) == is_named


def test_two_clusters_are_named_with_a_start_that_parts_them():
    [warning] = [each for each in fit(TWO_CLUSTERS).warnings if "two clusters" in each]
    assert "40 days of none before 2025-05-25" in warning and warning.endswith("--start 2025-05-20.")
    assert not any("two clusters" in each for each in fit(TWO_CLUSTERS, generation_time=(15, 7.5)).warnings)


@pytest.mark.long
def test_one_chain_has_no_answer_for_two_clusters():
    run = fit(TWO_CLUSTERS, generation_time=(3, 1.5), delay=(2, 1), stochastic=True)
    assert run.status == "not_converged" and run.metrics["value"].isna().all()
    assert "There is no answer. The cases fall in two clusters" in headline(run)
    assert max(len(trace.x) for trace in run.plot("confirmed").data) <= len(TWO_CLUSTERS) + 1


@pytest.mark.parametrize(
    ("chance", "words"),
    [(0.979, "growing"), (0.974, "probably growing"), (0.746, "probably growing"), (0.021, "shrinking")],
)
def test_the_words_follow_the_percentage_that_is_shown(chance, words):
    assert verdict_on(chance) == words


ONLY_IMPORTS = table_of(steady(0, level=2)).assign(new_imported=lambda table: table["new_cases"])


@pytest.mark.parametrize(
    ("study", "data", "cause"),
    [
        ("outbreak", ONLY_IMPORTS, "no case is local"),
        ("outbreak", table_of(np.zeros(40)), "too few cases"),
        ("small-outbreak", table_of(np.zeros(40)), "too few cases"),
        ("small-outbreak", table_of(steady(0) / 830), "are not counts"),
        ("sir", table_of(np.resize([0, 0, 0, 0, 0, 0, 1], 40)).assign(population=1e5), "never rises above 5"),
        ("sipherd", table_of(steady(0)).rename(columns={"new_cases": "new_deaths"}), "needs confirmed"),
        ("logistic", table_of(steady(0)).rename(columns={"new_cases": "new_deaths"}), "needs confirmed"),
    ],
)
def test_a_refusal_gives_its_cause_and_no_formula_of_a_built_in_study(study, data, cause):
    waits = WAITS if "outbreak" in study else {"population": 1e6}
    with pytest.raises(InputError, match=cause) as refusal:
        epijax.fit(study, data=data, **waits)
    assert not set("()>*") & set(str(refusal.value))


def test_a_users_own_formula_is_quoted():
    study = {"model": "logistic", "data": {"start": "confirmed > 1e9"}}
    with pytest.raises(InputError, match="The study's formula is 'confirmed > 1e9'"):
        epijax.fit(study, data=table_of(steady(0)))
