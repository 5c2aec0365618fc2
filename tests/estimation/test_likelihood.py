"""One likelihood at stated values, against SciPy and against exact sums over a model's paths."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

import epijax
from epijax.api.run import results_of
from epijax.estimation.describing.course import course_of
from epijax.execute.compiling.runtime import computing
from tests.infer.test_particles import CASES, FIRST, FREE, GAMMA, PEOPLE, RHO, forward, moves, table_of, tiny

pytestmark = pytest.mark.long


def test_a_deterministic_model_has_its_exact_likelihood():
    study = tiny(FREE, stochastic={}, observe={"confirmed": {"every": 1}}, tolerance=1e-5)
    run = epijax.likelihood(study, data=table_of(CASES), set={"beta": "0.9", "noise_confirmed": 0.5})

    def slopes(_, y):
        return [-0.9 * y[0] * y[1] / PEOPLE, 0.9 * y[0] * y[1] / PEOPLE - GAMMA * y[1]]

    left = integrate.solve_ivp(slopes, (0, 10), [PEOPLE - FIRST, FIRST], t_eval=range(11), rtol=1e-10).y[0]
    mean = -RHO * np.diff(left)
    mean = (mean + np.sqrt(mean**2 + 0.01)) / 2 + 1e-3  # as docs/methods.md keeps it above 0
    assert run.summary["log_likelihood"] == pytest.approx(stats.nbinom(4, 4 / (4 + mean)).logpmf(CASES).sum(), abs=1e-4)
    assert run.summary["log_likelihood_error"] == 0 and run.summary["parameters"]["beta"] == 0.9
    with pytest.raises(epijax.InputError, match=r"beta is 7, and must be from 0\.05 to 3"):
        epijax.likelihood(study, data=table_of(CASES), set={"beta": 7})
    with pytest.raises(epijax.InputError, match="Add --stochastic"):
        epijax.likelihood(study, data=table_of(CASES), particles=10)


def test_a_filter_gives_its_value_and_error_and_nothing_is_written(cli, tmp_path):
    run = epijax.likelihood(tiny(), data=table_of(CASES), set={"beta": 0.9})
    value, error = (run.summary[key] for key in ("log_likelihood", "log_likelihood_error"))
    assert 0 < error < 0.1 and value == pytest.approx(forward(moves(0.9), CASES)[0], abs=0.01 + 3 * error)
    folder = run.save(tmp_path / "saved")
    assert epijax.load(folder).summary["log_likelihood"] == value
    status, out, _ = cli("likelihood", folder / "study.toml")
    assert status == 0 and f"is {value:.2f} (Monte Carlo error" in out and list(tmp_path.iterdir()) == [folder]


def test_a_collapse_withholds_the_value():
    run = epijax.likelihood(tiny(), data=table_of(CASES), set={"beta": 0})
    assert run.status == "not_converged" and run.summary["log_likelihood"] is None and "withheld" in repr(run)


DELAYED = {
    "days": 20,
    "model": {
        "compartments": ["A", "B"],
        "flows": {"entry": "-> A: 0.7", "leaving": "A -> B: entry(t - lag)"},
        "initial": {"A": 0},
        "outputs": {"confirmed": "total(entry)", "deaths": "B", "earlier": "A(t - lag)"},
    },
    "data": {"synthetic": True},
    "faults": {"backlogs": "keep", "stopped": "keep"},
    "parameters": {"lag": 3},
    "observe": {"confirmed": {"noise": "poisson", "every": 1}, "deaths": {"noise": "poisson", "every": 1}},
    "stochastic": {"enabled": True, "particles": 1024, "runs": 1000},
    "tolerance": 1e-2,
}
ENTERED, LEFT = [1, 0, 2, 0, 1, 0, 4, 0], [0, 0, 0, 1, 0, 3, 0, 1]


def test_particles_carry_their_history_and_runs_go_on_from_it():
    """Each day's entries are reported then, and again three days later, so the days are independent."""
    run = epijax.fit(DELAYED, data=table_of(ENTERED).assign(deaths=np.cumsum([0, *LEFT])), checks=False)
    people = np.arange(30)
    weights = [stats.poisson(0.7).pmf(people) * stats.poisson(people).pmf(count) for count in ENTERED]
    weights[:5] = [own * stats.poisson(people).pmf(count) for own, count in zip(weights, LEFT[3:], strict=False)]
    error = run.summary["stochastic"]["filter"]["standard_error"]
    assert run.summary["log_likelihood"] == pytest.approx(np.log(np.sum(weights, axis=1)).sum(), abs=0.05 + 3 * error)
    ends, entered = run.tables["runs"], np.sum([own @ people / own.sum() for own in weights])
    assert ends["B"].mean() == pytest.approx(entered + 0.7 * 9, abs=0.5)
    for name in ("A", "earlier"):
        assert ends[name].mean() == pytest.approx(0.7 * 3, abs=0.2)
    assert run.trajectory["B"].iloc[10] - run.trajectory["B"].iloc[9] >= 2  # those of the day with four reports
    setup, runs = results_of(run).estimated
    finer = replace(runs, dynamics=replace(runs.dynamics, steps=2 * runs.dynamics.steps + 1))
    with computing():
        series = course_of(setup, finer).solved.series
    came, left = series["confirmed"], series["B"]
    assert (left % 1 == 0).all() and (left[:, 12] >= came[:, 8]).all() and (left[:, 12] <= came[:, 10]).all()
    np.testing.assert_allclose(left[:, 9:12].mean(axis=0), came[:, 6:9].mean(axis=0), atol=0.2)


def by_age(stochastic=False, **rate):
    model = {"compartments": ["A"], "flows": {"entry": "-> A: rate"}, "initial": {"A": 0}}
    return {
        "model": model | {"dimensions": {"age": ["young", "old"]}, "outputs": {"confirmed": "total(entry)"}},
        "parameters": {"rate": {"along": "age", "value": [1, 2], "bounds": [0, 9], **rate}},
        "faults": {"backlogs": "keep", "stopped": "keep"},
        "observe": {"confirmed": {"noise": "poisson", "every": 1}},
        "stochastic": {"enabled": stochastic},
    }


def scored(study, **values):
    return epijax.likelihood(study, data=table_of(2 * ENTERED), set=values).summary


@pytest.mark.parametrize("stochastic", [False, True])
def test_a_walk_goes_on_however_its_groups_are_set(stochastic):
    study = by_age(stochastic, drift=1)
    plain = scored(study, **{f"rate{step}[old]": 0.5 for step in ([""] if stochastic else ["[0]", "[1]"])})
    for values in ({"rate[age=old]": 0.5}, {"rate": {"young": 1, "old": 0.5}}, {"rate": "1,0.5"}):
        found = scored(study, **values)
        assert (found["log_likelihood"], found["parameters"]) == (plain["log_likelihood"], plain["parameters"])


def test_no_value_of_a_group_is_passed_over():
    exact = pytest.approx(stats.poisson(0.5 + 3).logpmf(2 * ENTERED).sum(), abs=0.1)
    assert scored(by_age(), **{"rate": 3, "rate[age=young]": 0.5})["log_likelihood"] == exact
    assert scored(by_age(held=["young"]), rate=[0.5, 3])["log_likelihood"] == exact
    summed_up = scored(by_age(held=["young"], drift=1), **{"rate[0][young]": 1.0, "rate[1][old]": 3})["parameters"]
    assert summed_up == {"rate[0][old]": 2, "rate[1][old]": 3}
    with pytest.raises(epijax.InputError, match="cannot change a group that is `held`"):
        scored(by_age(held=["young"], drift=1), rate=[0.5, 3])
