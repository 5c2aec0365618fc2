"""Switches and pulses as a user meets them: in studies, scenarios and fits, and when they are written wrongly."""

import re
import tomllib
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import epijax
from epijax import InputError, Model
from epijax.model.events.emptying import unbounded_names
from epijax.model.model import equations_of

MANUAL = Path(__file__).parents[2] / "docs/events.md"


def sir(infection="0.4 * S * I / N", **more):
    flows = {"infection": f"S -> I: {infection}", "recovery": "I -> R: I / 5"} | more.pop("flows", {})
    return Model(compartments=["S", "I", "R"], flows=flows, parameters={"N": 1e4}, initial={"I": 10}, **more)


def infections(days, closing, day, coverage=0.2, beta=0.4):
    """Return the running total of the manual's example."""
    y, now, rows = np.array([1e6 - 20, 20, 0]), 0, {0: 0.0}
    for end in sorted({closing, day, days}):
        rate = beta * (1 - 0.3 * (now >= closing))

        def slopes(t, y, rate=rate):
            return np.array([-1, 1, 1]) * rate * y[0] * y[1] / 1e6 - [0, y[1] / 5, 0]

        solved = solve_ivp(slopes, (now, end), y, dense_output=True, rtol=1e-10, atol=1e-8)
        rows |= {t: solved.sol(t)[2] for t in range(days + 1) if now < t <= end}
        y, now = solved.y[:, -1] * [1 - coverage * (end == day), 1, 1], end
    return np.array(list(rows.values()))


def example():
    return re.findall(r"```toml\n(.*?)```", MANUAL.read_text(), re.DOTALL)[0]


@pytest.mark.long
def test_the_manuals_example_and_its_scenarios(cli):
    Path("campaign.toml").write_text(example())
    assert cli("simulate", "campaign.toml", "--out", "campaign")[0] == cli("scenarios", "campaign")[0] == 0
    run = epijax.load("campaign")
    assert run.status == "converged" and run.summary["solver"]["steps_per_day"] <= 2
    np.testing.assert_allclose(run.trajectory.infected, infections(200, 30.5, 45), rtol=2e-4)
    assert run.trajectory.index[run.trajectory.doses > 0][0] == pd.Timestamp("2021-03-02")
    expected = [infections(200, 30.5, *changed)[-1] for changed in ((45,), (45, 0), (66,))]
    np.testing.assert_allclose(pd.read_csv("campaign/scenarios.csv").final_infected, expected, rtol=2e-4)
    assert "campaign" in [flow["name"] for flow in run.summary["diagram"]["flows"]]
    assert "campaign_day" not in tomllib.loads(Path("campaign/study.toml").read_text())["parameters"]


@pytest.mark.long
def test_a_fit_recovers_the_times_of_a_switch_and_a_pulse():
    study = tomllib.loads(example()) | {"fit": {"draws": 0, "starts": 4}, "days": 100, "scenarios": {}}
    study["model"]["outputs"] = {"confirmed": "total(infection)"}
    study["parameters"] |= {
        "closing": {"value": 20, "bounds": [10, 40]},
        "campaign_day": {"value": 60, "bounds": [41, 80]},
    }
    data = pd.DataFrame({"date": pd.date_range("2021-01-15", periods=101), "confirmed": infections(100, 27.3, 52.6)})
    run = epijax.fit(study, data=data)
    found = [run.summary["parameters"][name] for name in ("closing", "campaign_day")]
    assert run.status == "converged" and found == pytest.approx([27.3, 52.6], abs=0.01)


def test_yearly_pulses_follow_the_calendar_and_a_run_says_what_it_could_not_move():
    pulses = {
        "entry": {"move": "-> A: 100", "on": date(2022, 9, 1), "every": "year"},
        "cull": {"move": "B -> : 2 * B", "on": [-3, 400]},
        "greedy": {"move": "B -> : 500", "on": 700},
    }
    model = Model(compartments=["A", "B"], flows={"leaving": "A -> B: 2"}, pulses=pulses)
    run = epijax.simulate(model, days=1200, start="2023-01-01")
    rows = run.trajectory
    assert list(rows.index[rows.A.diff() > 0].strftime("%F")) == ["2023-09-02", "2024-09-02", "2025-09-02"]
    assert run.status == "converged" and rows.A.min() == rows.B.min() == 0
    assert any("cull falls 3 days before the start" in warning for warning in run.warnings)
    assert any("greedy asks for more than B holds on 1 December 2024" in warning for warning in run.warnings)
    assert any("A is empty by 2 January 2023" in warning for warning in run.warnings)


def test_a_pulse_into_or_out_of_a_fixed_wait_is_warned_of():
    moves = {"tracing": "E -> X: 0.5 * E", "visit": "-> E: 5", "elsewhere": "-> X: 5"}
    model = Model(
        compartments=["E", "I", "X"],
        flows={"arrival": "-> E: 10", "onset": "E -> I: arrival(t - 2)"},
        initial={"E": 0},
        pulses={name: {"move": move, "on": 5} for name, move in moves.items()},
    )
    out, into = (warning for warning in epijax.simulate(model, days=10).warnings if "fixed wait" in warning)
    assert "tracing takes people out" in out and "visit brings people to" in into


def test_a_pulse_takes_from_every_stage_and_is_not_scaled_as_a_rate(float64):
    model = Model(
        compartments=["E", "Q"],
        flows={"onset": "E -> : 0 * E", "release": "Q -> : 0 * Q"},
        stages={"E": 2, "Q": 2},
        initial={"E": 100},
        pulses={"tracing": {"move": "E -> Q: 30", "on": "1 / 7"}},
        rates_per="week",
    )
    found = epijax.integrate(model, days=2, steps_per_day=1, outputs=["E_1", "E_2", "Q_1", "Q_2", "total_tracing"])
    np.testing.assert_allclose(np.transpose(list(found.values()))[1:], [[50, 50, 0, 0, 0], [35, 35, 30, 0, 30]])


@pytest.mark.parametrize(
    ("pulse", "message"),
    [
        ({"move": "S -> X: S", "on": 1}, "The pulse campaign names 'X', which is not a compartment"),
        ({"move": "S -> R: share * S", "on": 1}, "The pulse campaign uses 'share', which the model does not define"),
        ({"move": "S -> R: S", "on": "I"}, "The time of the pulse campaign depends on I"),
        ({"move": "S -> R: S"}, "needs a `move` and a time"),
        ({"move": "S -> R: S", "on": "2021-13-01"}, "which is no date"),
        ({"move": "S -> R: S", "on": 1, "every": 0}, "cannot come every 0"),
        ({"move": "S -> R: S", "on": 1, "evry": 7}, "Did you mean 'every'"),
        ({"move": "S -> R: campaign", "on": 1}, r"has no rate. Write total\(campaign\)"),
    ],
)
def test_a_faulty_pulse_is_refused(pulse, message):
    with pytest.raises(InputError, match=message):
        sir(pulses={"campaign": pulse})


def test_the_engine_refuses_what_it_cannot_place():
    model = sir(pulses={"campaign": {"move": "S -> R: S / 2", "on": date(2021, 3, 1)}})
    with pytest.raises(InputError, match="a jump and no rate"):
        epijax.core.vector_field(model)
    with pytest.raises(InputError, match=r"with_parameters\(campaign_day="):
        epijax.integrate(model, days=10)


@pytest.mark.parametrize(
    ("outflow", "is_unbounded"),
    [
        *((text, True) for text in ("50", "50 * (S > 0)", "50 * S / (S + R)", "S^0.9 * I", "recovery / 2")),
        *((text, True) for text in ("min(50, S)", "50 * S / max(1, S + R)")),
        *(
            (text, False)
            for text in ("S * I / (S + I + R)", "S * I^0.9 / (S + I)", "S / (1 + S / N)", "S - R", "S(t - 2)")
        ),
    ],
)
def test_only_an_outflow_that_can_overdraw_is_held_back(outflow, is_unbounded):
    assert unbounded_names(equations_of(sir(outflow))) == ({"infection"} if is_unbounded else set())


@pytest.mark.long
def test_a_threshold_that_cannot_be_stepped_to_gets_its_remedy():
    run = epijax.simulate(sir("0.6 * (I < 500) * S * I / N"), days=40)
    assert run.status == "not_converged" and any("smooth step" in warning for warning in run.warnings)
