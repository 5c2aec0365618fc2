"""What scenarios avert, and their paired samples, against SciPy."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import epijax

START, DAYS, PEOPLE = date(2026, 1, 1), 150, np.array([6e4, 4e4])
STUDY = {
    "model": {
        "compartments": ["S", "I", "R", "V"],
        "dimensions": {"age": ["young", "old"]},
        "flows": {
            "infection": "S -> I: beta * S * sum(I) / sum(N)",
            "recovery": "I -> R: 0.2 * I",
            "vaccination": "S -> V: uptake * S",
        },
        "initial": {"I": 10},
        "outputs": {"infected": "total(infection)", "admitted": "0.02 * total(infection)"},
    },
    "data": {"start": START},
    "days": DAYS,
    "parameters": {
        "beta": 0.36,
        "uptake": {"value": 0.001, "along": "age"},
        "N": {"value": PEOPLE.tolist(), "along": "age"},
    },
    "scenarios": {
        "campaign": {"changes": [{"parameter": "uptake[old]", "set": 0.02, "start": 10}]},
        "lockdown": {"changes": [{"parameter": "beta", "scale": 0.55, "start": 10, "until": 140}]},
    },
}


def truth(beta=lambda day: 0.36, uptake=lambda day: np.array([0.001, 0.001]), days=DAYS):
    """Infections and doses so far, each by day and age."""

    def slopes(t, y, day):
        s, i = y[:2], y[2:4]
        infection = beta(day) * s * i.sum() / PEOPLE.sum()
        return np.concatenate([-infection - uptake(day) * s, infection - 0.2 * i, infection, uptake(day) * s])

    states = [np.concatenate([PEOPLE - [6, 4], [6, 4], np.zeros(4)])]
    for day in range(days):
        states.append(solve_ivp(slopes, (day, day + 1), states[-1], args=(day,), rtol=1e-9, atol=1e-9).y[:, -1])
    return np.array(states)[:, 4:6], np.array(states)[:, 6:]


@pytest.fixture(scope="module")
def simulated():
    return epijax.simulate(STUDY)


@pytest.fixture(scope="module")
def run(simulated, tmp_path_factory):
    asked = {
        "averted_by": "2026-03-01",
        "averted_between": (date(2026, 2, 1), 70),
        "doses": "vaccination",
        "samples": 1,
    }
    return epijax.scenarios(simulated, **asked, out=tmp_path_factory.mktemp("burden") / "run")


def test_what_is_averted_by_a_date_between_two_by_group_and_for_each_dose(run):
    (usual, few), (fewer, many) = truth(), truth(uptake=lambda day: np.array([0.001, 0.02 if day >= 10 else 0.001]))
    table = epijax.load(run.folder).tables["averted"].query("scenario == 'campaign'").fillna({"group": "all"})
    days = [(table[end] - pd.Timestamp(START)).dt.days.rename(end) for end in ("first_date", "last_date")]
    table = table.set_index(["series", "group", *days])
    assert len(table) == 2 * 3 * 3
    for first, last in [(10, DAYS), (10, 59), (31, 70)]:
        for group, ages in {"all": [0, 1], "young": [0], "old": [1]}.items():
            baseline, scenario = ((each[last] - each[first - 1])[ages].sum() for each in (usual, fewer))
            doses, row = (many - few)[last].sum(), table.loc["infected", group, first, last]
            expected = [baseline - scenario, 1 - scenario / baseline, doses, (baseline - scenario) / doses]
            assert row[["averted", "share", "doses", "per_dose"]].tolist() == pytest.approx(expected, rel=2e-3)
            assert table["averted"]["admitted", group, first, last] == pytest.approx(0.02 * expected[0], rel=2e-3)


def test_a_wave_that_is_only_postponed_is_said_to_be(run):
    longer = DAYS + 730
    averted = (truth(days=longer)[0] - truth(lambda day: 0.36 * (0.55 if 10 <= day <= 140 else 1), days=longer)[0]).sum(
        1
    )
    postponed = run.tables["scenarios"].set_index("scenario")["postponed"]
    assert postponed["lockdown"] == pytest.approx(1 - averted[-1] / averted[DAYS], abs=1e-3)
    said = [warning for warning in run.warnings if "postpones" in warning]
    assert len(said) == 1 and "“lockdown”" in said[0]


def test_the_hubs_table_has_whole_weeks_to_saturday_by_group(run):
    hub = run.tables["scenario_hub"].query("scenario_id == 'baseline' and target == 'inc infected'")
    assert set(hub["origin_date"]) == {pd.Timestamp("2025-12-28")} and set(hub["output_type"]) == {"sample"}
    assert (hub["target_end_date"] == hub["origin_date"] + pd.to_timedelta(7 * hub["horizon"] - 1, "D")).all()
    weekly = np.diff(truth()[0][2::7], axis=0)  # day 2 is the first Saturday
    for group, expected in {"all": weekly.sum(axis=1), "old": weekly[:, 1]}.items():
        assert hub["value"][hub["age_group"] == group].to_numpy() == pytest.approx(expected, rel=2e-3)


def test_the_stored_command_repeats_it(run, cli, monkeypatch):
    monkeypatch.chdir(run.folder)
    status, printed, _ = cli(*run.summary["scenarios"]["repeat"].split()[1:])
    assert status == 0 and "Averted by 1,000 doses" in printed
    pd.testing.assert_frame_equal(epijax.load(".").tables["averted"], run.tables["averted"], check_dtype=False)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"averted_by": "2027-01-01"}, "give more --days"),
        ({"averted_between": (50, 40)}, "wrong way round"),
        ({"averted_between": [50]}, "a first and a last day"),
        ({"doses": "vaccinations"}, "no flow or output"),
        ({"samples": 10}, "only one set of values"),
        ({"samples": 0}, "1 or more"),
        ({"region": "North"}, "regions of a batch"),
    ],
)
def test_what_cannot_be_obeyed_is_refused(simulated, asked, message):
    with pytest.raises(epijax.InputError, match=message):
        epijax.scenarios(simulated, **asked)


def test_a_scenarios_file_of_covariates_is_kept_with_the_run(tmp_path):
    dates = pd.date_range(START, periods=DAYS + 1)
    for name, later in {"planned": 0.001, "more": 0.02}.items():
        pd.DataFrame({"date": dates, "level_rate": np.where(np.arange(DAYS + 1) < 10, 0.001, later)}).to_csv(
            tmp_path / f"{name}.csv", index=False
        )
    study = STUDY | {
        "parameters": STUDY["parameters"] | {"uptake": {"data": "rate"}},
        "data": {"start": START, "sources": [str(tmp_path / "planned.csv")]},
        "scenarios": {"more": {"covariates": str(tmp_path / "more.csv")}},
    }
    folder, table = epijax.simulate(study, out=tmp_path / "run").folder, pd.read_csv(tmp_path / "more.csv")
    (tmp_path / "more.csv").unlink()
    expected = truth(uptake=lambda day: 0.02 if day >= 10 else 0.001)[0][-1].sum()
    for run in (epijax.scenarios(folder), epijax.scenarios(folder, covariates=table)):
        assert run.tables["scenarios"]["final_infected"][1] == pytest.approx(expected, rel=1e-3)
    with pytest.raises(epijax.InputError, match="Cannot read the covariates"):
        epijax.scenarios(folder, covariates=tmp_path / "more.csv")
