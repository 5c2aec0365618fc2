"""Studies that set themselves up from the data."""

import numpy as np
import pandas as pd
import pytest

import epijax
from epijax.data.artefacts.treatment import treated
from epijax.data.daily.observed import observed_from
from epijax.data.daily.turning_points import turning_points

pytestmark = pytest.mark.long


def miss(run, name):
    data = run.tables["data"].set_index("date")[name]
    return np.sqrt(((run.trajectory[name] - data) ** 2).mean()) / data.max()


@pytest.fixture(scope="module")
def italy(real_data):
    return epijax.read(next(real_data.glob("italy_dpc/*.csv")), population=60.3e6, until="2020-06-01")


def test_italy_with_no_other_flag(cli, real_data):
    file = real_data / "italy_dpc/dpc-covid19-ita-andamento-nazionale.csv"
    status, _, error = cli(
        "fit", "sipherd", "--data", file, "--population", 60300000, "--until", "2020-06-01", "--out", "r", "--draws", 39
    )
    run = epijax.load("r")
    assert (status, run.status) == (0, "converged") and "starts on 2020-02-24" in error and "alpha changes on" in error
    assert miss(run, "confirmed") < 0.03 and miss(run, "active") < 0.03
    assert epijax.fit("r/study.toml").cost == run.cost


@pytest.mark.parametrize(
    ("absent", "said"),
    [
        (["tests"], "No tests"),
        (["recovered", "active"], "Recoveries"),
        (["recovered", "active", "deaths"], "No deaths"),
    ],
)
def test_what_is_not_reported_is_done_without_and_said(italy, absent, said):
    run = epijax.fit("sipherd", data=italy.drop(columns=absent), draws=39)
    assert "COVID-19" in run.warnings[0] and "P_SI = 0.17" in run.warnings[0]
    assert run.status == "converged" and miss(run, "confirmed") < 0.03
    assert any(warning.startswith(said) for warning in run.warnings)
    assert ("ifr" in run.summary["metrics"]) == ("deaths" not in absent)


def test_weekly_reports_give_the_daily_answer(italy):
    daily, weekly = (epijax.fit("sipherd", data=table, draws=39) for table in (italy, italy.iloc[::7]))
    assert len(weekly.tables["comparison"].query("term == 'confirmed'")) == 15
    assert weekly.trajectory.confirmed["2020-04-16"] == pytest.approx(
        daily.trajectory.confirmed["2020-04-16"], rel=0.02
    )


def test_turning_points_find_known_breaks():
    growth = np.select([np.arange(90) < 30, np.arange(90) < 60], [0.06, -0.05], 0.04)
    np.testing.assert_allclose(turning_points(100 * np.exp(growth.cumsum()), 2, lead=4), [26, 56], atol=2)


def treat(rules=None, **columns):
    dates = pd.date_range("2020-03-01", periods=len(columns["confirmed"]))
    notes = []
    usual = {"negative_days": "spread", "backlogs": "spread", "stopped": "mask"} | (rules or {})
    return treated(observed_from(pd.DataFrame({"date": dates, **columns})), notes, **usual).series, notes


@pytest.mark.parametrize(("fault", "key"), [(-500, "negative_days"), (2000, "backlogs")])
def test_a_faulty_day_is_spread_masked_or_kept(fault, key):
    total = np.cumsum([100.0] * 40 + [fault] + [100] * 9)
    series, notes = treat(confirmed=total, active=total - 5)
    rises = np.diff(series["confirmed"])
    assert rises.min() > 50 and rises.max() < 200 and "2020-04-10" in notes[0]
    np.testing.assert_array_equal(series["confirmed"][40:], total[40:])
    np.testing.assert_allclose(series["active"], series["confirmed"] - 5)
    assert np.isnan(treat({key: "mask"}, confirmed=total)[0]["confirmed"][40])
    np.testing.assert_array_equal(treat({key: "keep"}, confirmed=total)[0]["confirmed"], total)


def test_recoveries_that_stop_are_masked_with_the_active_cases():
    confirmed = 50.0 * np.arange(80)
    recovered = np.minimum(confirmed / 2, 1000)
    series, notes = treat(confirmed=confirmed, recovered=recovered, active=confirmed - recovered)
    assert np.isfinite(series["active"]).sum() == 41 and "stands still" in notes[0]
