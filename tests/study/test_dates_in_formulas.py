"""A date in a study is that day, and a pulse that a scenario changes happens once."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import epijax

STUDY = """
days = 40
[model]
compartments = ["S", "V"]
rates_per = "week"
flows = { leave = "S -> V: 0.7 * SWITCH * S" }
pulses = { campaign = { move = "S -> V: coverage * S", on = 2021-02-10 } }
outputs = { infected = "total(leave) + total(campaign)" }
[data]
start = 2021-01-15
[parameters]
N = 1000
coverage = 0.5
"""


def study(switch="(t >= 2021-01-25)", more=""):
    return tomllib.loads(STUDY.replace("SWITCH", switch) + more)


@pytest.mark.parametrize(
    ("switch", "more"),
    [
        ("(t >= 2021-01-25)", ""),
        ("(t >= closing)", "closing = 2021-01-25"),
        ("(t >= closing)", 'closing = { value = "2021-01-25", bounds = [2021-01-20, 2021-02-01] }'),
    ],
)
def test_a_switch_comes_on_its_date(switch, more, tmp_path):
    day = np.arange(41)
    expected = 1000 * np.exp(-0.1 * np.maximum(day - 10, 0)) * np.where(day > 26, 0.5, 1)
    run = epijax.simulate(study(switch, more), out=tmp_path / "run")
    for each in (run, epijax.simulate(run.folder / "study.toml")):
        assert each.trajectory["S"].to_numpy() == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("unit", ["week", "month", "year"])
def test_a_date_is_that_very_day_in_any_unit_of_time(unit):
    dates, given = pd.date_range("2021-01-16", periods=20).strftime("%F"), study("0")
    given["model"]["rates_per"] = unit
    given["model"]["outputs"] |= {
        name: " + ".join(f"(t {sign} {date})" for date in dates) for name, sign in (("reached", ">="), ("passed", ">"))
    }
    given["model"]["pulses"]["campaign"]["move"] = "S -> V: coverage * S * (t >= 2021-02-05)"
    given["parameters"]["campaign_day"] = "2021-02-05"
    found, day = epijax.simulate(given).trajectory, np.arange(41)
    assert found["reached"].tolist() == day.clip(0, 20).tolist()
    assert found["passed"].tolist() == (day - 1).clip(0, 20).tolist()
    assert found["S"].tolist() == np.where(day > 21, 500, 1000).tolist()


def test_a_date_is_never_taken_for_arithmetic():
    with pytest.raises(epijax.InputError, match="the date 2021-01-25 has no meaning here"):
        epijax.Model(compartments=["S", "V"], flows={"leave": "S -> V: (t >= 2021-01-25) * S"})
    for written in ("01/03/2021", "1 March 2021"):
        given = study()
        given["model"]["pulses"]["campaign"]["on"] = written
        with pytest.raises(epijax.InputError, match="which is no date"):
            epijax.simulate(given)


def test_a_scenario_cannot_double_or_lose_a_pulse_and_is_told_if_it_overdraws():
    run = epijax.simulate(study())
    for day, start in ((33, 28), (19, 22)):
        with pytest.raises(epijax.InputError, match="twice, or not at all"):
            epijax.scenarios(run, set={"campaign_day": day}, start=start)
    found = epijax.scenarios(run, set={"campaign_day": 33, "coverage": [0.9, 60, -0.1]}, start=26)
    assert found.tables["scenarios"]["final_infected"][1] == pytest.approx(1000 * (1 - 0.1 * np.exp(-3)), rel=1e-5)
    assert [text.split("”")[0][-4:] for text in found.warnings if "the pulse campaign" in text] == [" 60)", "0.1)"]


def test_a_swapped_level_rises_to_its_first_value_and_its_end_is_told():
    dates = pd.to_datetime(["2021-01-15", "2021-01-25", "2021-02-24"])
    given = study("0") | {"parameters": {"N": 1000, "coverage": 0, "uptake": {"data": "share(t + 1 / 7) - share"}}}
    given["model"] = given["model"] | {
        "flows": {"leave": "S -> V: 7 * uptake * N"},
        "pulses": {},
        "outputs": {"infected": "V"},
    }
    run = epijax.simulate(given, data=pd.DataFrame({"date": dates, "level_share": 0.1}))
    step = pd.DataFrame({"date": pd.to_datetime(["2021-02-04", "2021-02-09"]), "level_share": 0.3})
    found = epijax.scenarios(run, covariates=[step, step.assign(level_share=[0.2, 0.3])])
    assert found.tables["scenarios"]["final_infected"].tolist() == pytest.approx([0, 200, 200 + 15 * 20], abs=1e-3)
    assert sum("has no data after 2021-02-09" in text for text in found.warnings) == 1
