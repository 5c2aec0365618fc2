import subprocess
import sys

import numpy as np
import pytest

import epijax
from epijax import InputError, Model, Parameter

SIR = {
    "compartments": ["S", "I", "R"],
    "flows": {"infection": "S -> I: beta * S * I / N", "recovery": "I -> R: gamma * I"},
    "parameters": {"N": 1000, "beta": 0.5, "gamma": 0.2},
    "initial": {"I": 1},
}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"flows": {"infection": "S -> I: betta * S"}}, "'betta'.*Did you mean 'beta'"),
        ({"flows": {"infection": ("S", "I", lambda S, gama: S)}}, "'gama'.*Did you mean 'gamma'"),
        ({"flows": {"infection": "S -> X: beta"}}, "'X', which is not a compartment"),
        ({"flows": {"infection": "beta * S"}}, "must read like"),
        ({"flows": {"recovery": "I -> R: I(t - S)"}}, "must be constant"),
        ({"outputs": {"cases": "total(infektion)"}}, "Did you mean 'infection'"),
        ({"outputs": {"beta": "I"}}, "both a parameter and an output"),
        ({"parameters": {"N": 1, "beta": "gamma", "gamma": "2 * beta"}}, "circle"),
    ],
)
def test_a_fault_in_the_description_is_named(change, message):
    with pytest.raises(InputError, match=message):
        Model(**SIR | change)


def test_a_mistyped_parameter_gets_the_nearest_name():
    with pytest.raises(InputError, match="Did you mean 'gamma'"):
        Model(**SIR).with_parameters(gama=1)
    with pytest.raises(InputError, match="Did you mean 'beta'"):
        epijax.integrate(Model(**SIR), {"Beta": 1}, days=5)


@pytest.mark.parametrize(
    "arguments",
    [
        {"value": [1, 2], "changes": [3, 4]},
        {"value": 1, "changes": [4, 3]},
        {"value": 1, "changes": [1.5]},
        {"value": 1, "bounds": (2, 1)},
        {"value": float("nan")},
        {"value": 1, "order": "down"},
    ],
)
def test_an_impossible_parameter_is_refused(arguments):
    with pytest.raises(InputError):
        Parameter(**arguments)


def test_functions_and_text_describe_the_same_model(float64):
    text = Model(**SIR | {"flows": SIR["flows"] | {"recovery": "I -> R: gamma * I(t - 1.5)"}})
    flows = {
        "infection": ("S", "I", lambda beta, S, I, N: beta * S * I / N),
        "recovery": ("I", "R", lambda gamma, earlier: gamma * earlier),
    }
    functions = Model(**SIR | {"flows": flows}, lags={"earlier": ("I", 1.5)})
    expected, found = (epijax.integrate(model, days=30)["R"] for model in (text, functions))
    np.testing.assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("rate", "total"),
    [
        (2.0, lambda t: 2 * t),
        (Parameter([1, 3, 0], changes=[2, 5]), lambda t: np.minimum(t, 2) + 3 * np.clip(t - 2, 0, 3)),
        (
            Parameter([1, 2, 4], daily=True),
            lambda t: np.minimum(t, 1) + 2 * np.clip(t - 1, 0, 1) + 4 * (t - 2).clip(0),
        ),
        ("exp(-t / 3)", lambda t: 3 * (1 - np.exp(-t / 3))),
    ],
)
def test_each_kind_of_parameter_integrates_to_its_closed_form(float64, rate, total):
    model = Model(compartments=["X"], flows={"arrival": "-> X: rate"}, parameters={"rate": rate})
    np.testing.assert_allclose(epijax.integrate(model, days=8)["X"], total(np.arange(9.0)), rtol=1e-7)


def test_importing_and_running_leave_the_users_precision_alone():
    code = (
        "import os, sys; flags = os.environ.get('XLA_FLAGS'); import epijax, epijax.cli.main;"
        "assert 'jax' not in sys.modules and os.environ.get('XLA_FLAGS') == flags;"
        "m = epijax.Model(compartments=['X'], flows={'loss': 'X -> : X / 10'}, initial={'X': 1});"
        "assert epijax.simulate(m, days=3).trajectory.X.dtype == 'float64';"
        "import jax.numpy as jnp; assert jnp.ones(1).dtype == 'float32';"
        "x = epijax.integrate(m, days=3)['X']; assert x.dtype == 'float32' and abs(x[3] - 0.740818) < 1e-5"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
