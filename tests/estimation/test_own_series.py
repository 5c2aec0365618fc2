"""Series with names of the user's own, numbered time and rates by the week. All data are synthetic, from SciPy."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import epijax
from epijax import InputError, Model
from epijax.observe.measured import Measured
from epijax.observe.noises import NOISES
from epijax.study.data.loading import load_region
from epijax.study.files.file import read_study
from epijax.study.files.options import Options
from epijax.study.resolve import set_up

pytestmark = pytest.mark.long

TRUTH = {"beta": 0.14, "wet": 0.02, "I0": 300, "shed": 2e-7}
STUDY = """
[model]
compartments = ["S", "I"]
initial = { I = "I0" }
flows = { infection = "S -> I: (beta + wet * rainfall) * S * I / N", recovery = "I -> : 0.15 * I" }
[data]
sources = ["admitted.csv", "sewer.csv", "weather.csv"]
population = 2e6
start = 2026-01-03
columns = { new_admissions = "value", level_load = "copies" }
[parameters]
beta = { value = 0.2, bounds = [0.01, 1] }
wet = { value = 0.01, bounds = [0, 0.1] }
I0 = { value = 100, bounds = [1, 5000] }
shed = { value = 1e-6, bounds = [1e-8, 1e-5] }
rainfall = { data = "new_rain" }
[observe.admissions]
model = "0.05 * total(recovery)"
noise = "poisson"
[observe.load]
model = "shed * I"
every = 1
[fit]
starts = 4
draws = 0
[capacity]
admissions = 200
load = 0.005
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, random, day = tmp_path_factory.mktemp("own"), np.random.default_rng(1), np.arange(183)
    rain, dates = (5 + 4 * np.sin(day / 11)).round(1), pd.date_range("2026-01-03", periods=len(day))

    def change(t, y):
        infection = (TRUTH["beta"] + TRUTH["wet"] * np.interp(t, day, rain)) * y[0] * y[1] / 2e6
        return [-infection, infection - 0.15 * y[1], 0.05 * 0.15 * y[1]]

    _, ill, admitted = solve_ivp(change, (0, 182), [2e6 - 300, 300, 0], t_eval=day, rtol=1e-9, max_step=0.5).y
    weeks = pd.DataFrame({"week_start": dates[1::7], "value": random.poisson(np.diff(admitted[::7]))})
    weeks.drop(index=13).to_csv(folder / "admitted.csv", index=False)  # near the peak
    load = TRUTH["shed"] * ill * random.lognormal(0, 0.05, len(day))
    pd.DataFrame({"date": dates, "copies": load})[3::4].to_csv(folder / "sewer.csv", index=False)
    pd.DataFrame({"date": dates, "new_rain": rain}).to_csv(folder / "weather.csv", index=False)
    (folder / "study.toml").write_text(STUDY)
    return folder


@pytest.fixture(scope="module")
def fitted(folder):
    return epijax.fit(folder / "study.toml", out=folder / "run")


def test_events_a_level_and_a_driver_recover_known_parameters(fitted, folder):
    assert fitted.status == "converged"
    for name, true in TRUTH.items():  # the first week has some 20 admissions, so I0 is the least sure
        assert fitted.summary["parameters"][name] == pytest.approx(true, rel=0.1 if name == "I0" else 0.03)
    observed = fitted.tables["predictive"].groupby("series")["observed"]
    assert observed.get_group("admissions").tolist() == pd.read_csv(folder / "admitted.csv").value.tolist()
    np.testing.assert_allclose(observed.get_group("load"), pd.read_csv(folder / "sewer.csv").copies, rtol=1e-12)
    assert {"admissions", "new_admissions", "load", "data_rain"} <= set(fitted.figures)
    assert any("7 days with no count" in warning for warning in fitted.warnings)


def test_the_folder_repeats_that_run(fitted, folder):
    again = epijax.fit(folder / "run/study.toml", out=folder / "run")
    assert again.cost == pytest.approx(fitted.cost, rel=1e-9)


def test_each_has_a_capacity(folder):
    run = epijax.fit(folder / "study.toml", until="2026-03-01")
    baseline, course = epijax.scenarios(run).tables["scenarios"].iloc[0], run.trajectory["2026-03-02":]
    assert baseline.days_over_load == (course.load > 0.005).sum() > 0
    assert baseline.days_over_new_admissions == (course.new_admissions > 200).sum() > 0
    assert baseline.final_admissions == pytest.approx(run.summary["metrics"]["final_admissions"], rel=1e-4)


def test_the_noise_of_a_measurement_does_not_depend_on_its_unit(float64):
    mean, value = np.array([3e-6, 5e-4]), np.array([4e-6, 4e-4])
    found = Measured(NOISES["lognormal"]).distribution(mean, 0.3, np.full(2, 1e-12)).log_prob(value)
    np.testing.assert_allclose(found, stats.lognorm.logpdf(value, 0.3, scale=mean * np.exp(-0.045)), rtol=1e-6)


@pytest.mark.parametrize(
    ("entry", "message"), [({"noise": "poisson"}, "for counts"), ({"counts": "total"}, "never summed")]
)
def test_a_level_is_not_observed_as_a_count(folder, monkeypatch, entry, message):
    monkeypatch.chdir(folder)
    study = tomllib.loads(STUDY)
    study["observe"]["load"] |= entry
    with pytest.raises(InputError, match=message):
        epijax.fit(study)


@pytest.mark.parametrize(("unit", "days"), [("week", 7), ("year", 365.25)])
def test_rates_by_the_week_or_the_year_are_those_by_the_day(unit, days):
    def model(per, **more):
        return Model(
            compartments=["S", "I"],
            flows={
                "infection": f"S -> I: {0.4 * per} * (1 + 0.2 * cos(t / {9 / per})) * S * I / N",
                "recovery": f"I -> : 0.5 * infection(t - {5 / per}) + {0.01 * per} * I",
            },
            parameters={"N": 1e4},
            initial={"I": 100},
            outputs={"ever": "total(infection)", "daily": f"infection / {per}"},
            **more,
        )

    ours, plain = (epijax.simulate(each, days=40).trajectory for each in (model(days, rates_per=unit), model(1)))
    np.testing.assert_allclose(ours[["I", "ever", "daily"]], plain[["I", "ever", "daily"]], rtol=1e-6)


def test_data_expressions_keep_to_the_unit_of_rates():
    weekly = {"rates_per": "week", "outputs": {"doses": "pace * t"}}
    parameters = {"pace": {"data": "new_doses"}, "earlier": {"value": "last(doses(t - 1))"}}
    study = read_study({"model": weekly, "parameters": parameters | {"free": {"bounds": [0, 1]}}})
    table = pd.DataFrame({"week": [1, 2, 3, 4], "new_doses": [7, 70, 700, 14]})
    setup = set_up(study, load_region(study, Options(table)).table)
    assert setup.followed["pace"].known[7::7] == pytest.approx([70, 700, 14]) and setup.constants["earlier"] == 777


LINE = {
    "model": {"outputs": {"confirmed": "first + rate * t"}},
    "parameters": {"first": {"value": "first(confirmed)"}, "rate": {"value": 10, "bounds": [1, 1000]}},
    "fit": {"starts": 2, "draws": 39},
}


def test_numbered_time_stays_numbered_in_a_whole_run(cli, tmp_path):
    counts = pd.DataFrame({"week": range(1, 21), "new_cases": np.random.default_rng(0).poisson(700, 20)})
    run = epijax.fit(LINE, data=counts, start=2, until=18, out="run")
    assert run.summary["parameters"]["rate"] == pytest.approx(100, rel=0.03) and "week 2 to week 18" in repr(run)
    assert run.trajectory.index[[0, 1, 7, -1]].tolist() == [2, 2.143, 3, 70] and run.plot("confirmed").data[0].x[0] == 2
    status, out, said = cli("scenarios", "run", "--scale", "rate=2", "--start", "week 20")
    assert status == 0 and epijax.load("run").summary["metrics"] == run.summary["metrics"]
    assert cli("scenarios", "run", "--scale", "rate=2", "--start", "20")[1] == out
    epijax.batch(LINE, data=counts, out="all")
    texts = {path.name: path.read_text("utf-8") for path in tmp_path.rglob("*.*")} | {"terminal": out + said}
    for name, text in texts.items():
        text = max(re.split(r"<script>.{100000,}?</script>", text, flags=re.DOTALL), key=len)  # plotly's own code
        assert not re.search(r"\d{4}-\d\d-\d\d|(January|May|July) \d{4}", text), name
    with pytest.raises(InputError, match="--year"):
        epijax.forecast(data=counts)


def test_a_guess_is_a_warning_of_every_verb_and_groups_run_as_regions():
    dates = pd.date_range("2026-01-03", periods=20, freq="7D")
    rising = pd.concat(
        pd.DataFrame({"date": dates, "age": age, "cases": n * np.arange(1, 21)}) for age, n in (("a", 70), ("b", 140))
    )
    quick = LINE | {"sample": {"method": "laplace", "draws": 50}}
    runs = [verb(quick, data=rising) for verb in (epijax.simulate, epijax.fit, epijax.forecast)]
    runs.append(by_age := epijax.batch(quick, data=rising, reading={"by": "age"}))
    assert all(any("--column new_confirmed=cases" in warning for warning in run.warnings) for run in runs)
    assert by_age.metrics.rate.to_dict() == pytest.approx({"a": 10, "b": 20})
    with pytest.raises(InputError, match="--where age=a"):
        epijax.fit(quick, data=rising, reading={"by": "age"})


def test_nothing_personal_reaches_a_run_folder(tmp_path):
    onsets = pd.date_range("2026-03-01", periods=30).repeat(5)
    cases = pd.DataFrame({"name": [f"PERSON{n}" for n in range(150)], "home_address": "HOUSE7", "date_onset": onsets})
    run = epijax.fit(LINE, data=cases, reading={"line_list": True}, draws=0, out=tmp_path)
    assert run.summary["parameters"]["rate"] == pytest.approx(5)
    assert not [
        path for path in tmp_path.rglob("*.*") if re.search("PERSON\\d|HOUSE7|home_address", path.read_text("utf-8"))
    ]
