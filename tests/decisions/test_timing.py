"""When a scenario's changes act, and what is said of those that cannot."""

import numpy as np

import epijax
from epijax.outcomes.future import outcomes_of

STUDY = {
    "days": 100,
    "data": {"start": "2026-01-04"},
    "model": {
        "compartments": ["S", "I", "R"],
        "flows": {"infection": "S -> I: 0.5 * S * I / N", "recovery": "I -> R: 0.2 * I"},
        "initial": {"I": 5, "R": "coverage * N"},
        "outputs": {"confirmed": "total(infection)"},
    },
    "parameters": {"N": 1000, "coverage": 0.2},
}


def test_a_late_change_to_an_initial_value_is_dated_and_explained():
    late = {"changes": {"parameter": "coverage", "set": 0.9, "start": 10}}
    run = epijax.scenarios(epijax.simulate(STUDY | {"scenarios": {"late": late}}))
    assert str(run.tables["scenarios"]["start"][1]).startswith("2026-01-14")
    assert any("Only the initial values read coverage" in warning for warning in run.warnings)


def test_a_number_added_to_a_flow_is_not_left_to_overdraw_its_source_in_silence():
    added = {name: {"changes": {"parameter": "infection", "add": add}} for name, add in (("few", 0.1), ("many", 20))}
    run = epijax.scenarios(epijax.simulate(STUDY | {"scenarios": added}))
    assert run.tables["scenarios"]["final_confirmed"].gt(1000).tolist() == [False, False, True]
    [warning] = (warning for warning in run.warnings if "goes below zero in S," in warning)
    assert warning.startswith("Under “many”")


def test_the_dip_after_the_first_cases_ends_no_wave():
    wave = 100 * np.exp(-(((np.arange(60) - 30) / 8) ** 2))
    new = np.array([[first, 1, 0.5, *wave] for first in (2, 50)])
    totals = np.cumsum(np.insert(new, 0, 0, axis=1), axis=1)
    assert outcomes_of({"infected": totals}, ["infected"], 10, {})["second_wave"].tolist() == [0, 1]
