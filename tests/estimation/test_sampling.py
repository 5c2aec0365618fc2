import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import epijax
from epijax.infer.samplers import _rounds
from epijax.study.files.file import read_study
from epijax.study.files.options import Options, with_options, with_quickest_sampler

pytestmark = pytest.mark.long

STUDY = """
[model]
compartments = ["S", "I", "R"]
flows = { infection = "S -> I: beta * S * I / N", recovery = "I -> R: 0.2 * I" }
initial = { I = 50 }
outputs = { confirmed = "seen * total(infection)", infected = "N - S" }
[data]
population = 1e6
synthetic = true
[parameters]
beta = { value = 0.35, bounds = [0.05, 2] }
seen = { value = 0.3, bounds = [0.01, 1] }
"""


@pytest.fixture
def outbreak(cli):
    Path("study.toml").write_text(STUDY)
    course = epijax.simulate("study.toml", days=42, set={"beta": 0.4, "seen": 0.2}).trajectory
    weekend = np.where(course.index[1:].day_of_week >= 5, 0.5, 1.2)
    new = np.random.default_rng(0).poisson(np.diff(course.confirmed) * weekend)
    table = pd.DataFrame({"date": course.index, "region": "Synthetica", "confirmed": np.cumsum([0, *new])})
    table.drop(index=[20, 21]).to_csv("cases.csv", index=False)
    return ("sample", "study.toml", "--data", "cases.csv")


def test_a_killed_run_resumes_to_the_same_draws_and_a_changed_one_is_refused(cli, outbreak, monkeypatch):
    command, advance, rounds = (*outbreak, "--draws", 300), _rounds._AdaptingRounds._next_round, []
    assert cli(*command, "--out", "whole")[0] == 0

    def dying(run):
        rounds.append(run._rounds())
        if len(rounds) in (3, 7):
            raise KeyboardInterrupt
        return advance(run)

    monkeypatch.setattr(_rounds._AdaptingRounds, "_next_round", dying)
    assert cli(*command, "--out", "broken")[0] != 0
    status, _, error = cli(*command, "--until", "2020-02-05", "--out", "broken")
    assert status == 2 and "other data" in error
    assert cli(*command, "--seed", 1, "--out", "broken")[0] == 2
    assert cli(*command, "--out", "broken")[0] != 0 and cli(*command, "--out", "broken")[0] == 0
    assert rounds[:8] == [0, 1, 2, 2, 3, 4, 5, 5]
    assert Path("broken/draws.csv").read_text() == Path("whole/draws.csv").read_text()


def test_too_few_draws_are_not_converged_with_advice(cli, outbreak):
    status, out, error = cli(*outbreak, "--draws", 20, "--chains", 1, "--out", "run")
    assert status == 0 and "NOT CONVERGE" in out and "Take more --draws" in error
    assert json.loads(Path("run/summary.json").read_text())["diagnostics"]["draws"] == 20


def test_a_weekday_effect_is_found_to_predict_better(cli, outbreak):
    Path("weekday.toml").write_text(STUDY + "[observe.confirmed]\nweekday = true\nnoise = 'poisson'")
    runs = [epijax.sample(f"{n}.toml", data="cases.csv", method="laplace", out=n) for n in ("study", "weekday")]
    ranked = epijax.compare(*runs)
    assert ranked.index[0] == "weekday" and ranked.difference.iloc[1] < -2 * ranked.standard_error.iloc[1]
    for name, truth in (("beta", 0.4), ("seen", 0.2)):
        assert runs[1].parameters.lower[name] < truth < runs[1].parameters.upper[name]
    counts = runs[0].tables["predictive"]
    assert len(counts) == 40 and counts.observed.sum() == pd.read_csv("cases.csv").confirmed.iloc[-1]
    assert "weekday" in cli("compare", "study", "weekday")[1]


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("[observe.confirmed]\n[observe.again]\nmodel = 'infected'\ndata = 'confirmed'", "same cases twice"),
        ("[observe.confirmed]\ncounts = 'level'", "not independent"),
        (
            "[[serosurveys]]\ndate = 2020-02-01\ntested = 5\npositive = 9\nsensitivity = 1\nspecificity = 1",
            "no more positive",
        ),
    ],
)
def test_unsound_likelihoods_are_refused(cli, outbreak, more, message):
    Path("study.toml").write_text(STUDY + more)
    status, _, error = cli(*outbreak)
    assert status == 2 and message in error


@pytest.mark.parametrize(
    ("stated", "method", "chains"),
    [
        ({}, "hmc", 8),
        ({"sample.draws": 100}, "hmc", 4),
        ({"sample.chains": 4}, "hmc", 4),
        ({"sample.method": "nuts"}, "nuts", 4),
        ({"sample.method": "laplace"}, "laplace", 4),
    ],
)
def test_what_is_stated_of_the_sampler_is_obeyed(stated, method, chains):
    study = with_options(with_options(read_study("sir"), Options(settings=stated)), Options(settings={"seed": 1}))
    sample = with_quickest_sampler(study).spec.sample
    assert (sample.method, sample.chains) == (method, chains)
