"""Roots of emptied compartments are solved, and what cannot be solved is named."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import epijax
from epijax import InputError, Model
from epijax.model.model import values_of
from epijax.outcomes.failures import why_not_finite

DATES = pd.date_range("2020-01-01", periods=60)
AGES = {"dimensions": {"age": ["young", "old"]}}


def sir(infection="beta * S * I / N", recovery="I / 5", parameters=None, **more):
    flows = {"infection": ("S", "I", infection), "recovery": ("I", "R", recovery)}
    parameters = {"beta": 0.5, "N": 10_000} | (parameters or {})
    return Model(compartments=["S", "I", "R"], flows=flows, parameters=parameters, **{"initial": {"I": 10}} | more)


@pytest.mark.parametrize("stiff", [False, pytest.param(True, marks=pytest.mark.long)])
def test_a_root_empties_its_compartment_and_the_run_goes_on(stiff):
    def slopes(t, y):
        s, i = y[0], max(y[1], 0)
        infection, recovery = 2 * s * i**0.97 / 1e4, 0.5 * i + 2 * np.sqrt(i)
        return -infection, infection - recovery, recovery

    truth = solve_ivp(slopes, (0, 60), (9990, 10, 0), t_eval=np.arange(61), rtol=1e-9, atol=1e-9).y
    run = epijax.simulate(sir("2 * S * I^0.97 / N", "0.5 * I + 2 * sqrt(I)", stiff=stiff), days=60)
    assert run.status == "converged" and not any("negative" in warning for warning in run.warnings)
    np.testing.assert_allclose(run.trajectory[["S", "I", "R"]].T, truth, atol=1)
    assert run.trajectory.I.iloc[-1] == run.trajectory.I.min() == 0 and round(run.trajectory.R.iloc[-1], -1) == 9320


def test_an_emptied_compartment_has_a_finite_gradient(float64):
    model = sir("0", "k * sqrt(I)", {"k": 1.0}, initial={"I": 16})  # I = (4 - k t / 2)², until it is 0

    def waiting(k):
        return epijax.integrate(model, {"k": k}, days=12, steps_per_day=32)["I"].sum()

    day = np.arange(13)
    root = np.maximum(4 - 0.9 * day / 2, 0)
    np.testing.assert_allclose(jax.value_and_grad(waiting)(0.9), (np.sum(root**2), -np.sum(root * day)), rtol=2e-3)


def test_a_failed_simulation_names_its_one_cause():
    run = epijax.simulate(sir("beta * sqrt(1 - t / 40) * S * I / N"), days=60)
    assert run.status == "failed" and run.warnings == [
        "The solve failed after day 40 (10 February 2020): the flow infection takes the square root of a negative "
        "number, in sqrt(1 - t / 40). Keep that number from falling below 0, as with max(0, ...)."
    ]


CASES = {
    "log": (sir(recovery="log(20.3 - t) * I / 9"), "after day 20", "flow recovery takes the log of a negative number"),
    "division": (
        sir(parameters={"beta": "0.3 + 1e-6 / (t - 7)"}),
        "on day 7",
        "flow infection divides by zero, in 1e-06 / (t - 7), in the formula for beta.",
    ),
    "power": (sir(recovery="(I - 20)^0.5"), "on day 0", "flow recovery takes a fractional power, or root, of a neg"),
    "overflow": (sir(outputs={"x": "exp(100 * t)"}), "on day 8", "the output x overflows, in exp(100 * t)."),
    "initial": (sir(initial={"I": "log(beta - 0.5)"}), "on day 0", "initial value of I takes the log of zero"),
    "delay": (
        sir(outputs={"x": "sqrt(10.5 - delayed(t, 5, 1))"}),
        "on day 16",
        "the output x takes the square root of a negative number",
    ),
    "lag": (  # I = 10 + t
        sir("1", "0 * log(20.3 - I(t - 3))"),
        "after day 13",
        "flow recovery takes the log of a negative number, in log(20.3 - I(t - 3)).",
    ),
    "groups": (
        sir(
            "beta * sqrt(end - t) * S * sum(I / N) / 20",
            parameters={"end": epijax.Parameter([70, 12.5], along="age"), "N": epijax.Parameter(5000, along="age")},
            **AGES,
        ),
        "after day 12",
        "flow infection (age old) takes the square root of a negative number, in sqrt(end - t).",
    ),
    "wait": (sir("log(9.5 - t)", "wait(5, 2.5)"), "after day 9", "flow infection takes the log of zero"),
    "runaway": (
        Model(compartments=["I"], flows={"infection": "-> I: I^2 / 105"}, initial={"I": 10}),
        "after day 10",
        "flow infection grows without limit",
    ),
    "fast": (sir(recovery="500 * I"), "after day", "flow recovery is too fast for the solver's step"),
    "mass action": (sir("beta * S * I"), "after day 0", "flow infection is too fast"),
    "stiff": (sir("sqrt(5.5 - t)", "500 * I", stiff=True), "after day 5", "flow infection takes the square root"),
    "function": (
        sir(lambda t: jnp.sqrt(3.2 - t)),
        "after day 3",
        "a Python function whose result is not finite, in sq",
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_operation_that_fails_is_named(case, float64):
    model, when, what = CASES[case]
    found = why_not_finite(model, values_of(model), DATES, 64)
    assert when in found and what in found, found


@pytest.mark.long
def test_a_failed_fit_and_a_failed_posterior_name_it_too():
    study = {
        "model": {"outputs": {"confirmed": "rate * t * sqrt(8.5 - t)"}},
        "parameters": {"rate": {"value": 10, "bounds": [1, 100]}},
        "observe": {"confirmed": {"noise": "poisson"}},
    }
    data, cause = pd.DataFrame({"date": DATES[:20], "new_cases": 10}), "output confirmed takes the square root of a neg"
    run = epijax.fit(study, data=data, starts=2)
    assert run.status == "failed" and sum(cause in warning for warning in run.warnings) == 1
    assert not any("too fast" in warning for warning in run.warnings)
    with pytest.raises(InputError, match=cause):
        epijax.sample(study, data=data)
