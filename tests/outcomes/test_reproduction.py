from pathlib import Path

import jax
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import gamma as erlang

import epijax
from epijax import InputError, Model
from epijax.model.model import equations_of, values_of
from epijax.outcomes.reproduction.next_generation import basic_reproduction_number

EXAMPLES = Path(__file__).parents[2] / "data"


def sipherd(alpha, beta, delta, xi_I, xi_P, omega, eta, mu_0, nu_0, nu_1, tests, sigma, tau):
    mu, nu = mu_0 * tests, nu_0 + nu_1 * tests
    detected = delta / (sigma + tau) * (mu + xi_I * nu / (nu + omega) + xi_P * mu / (mu + eta))
    return (alpha + xi_I * beta / (nu + omega) + xi_P * alpha / (mu + eta) + detected) / (mu + xi_I + xi_P)


def sepiahcrd(beta_0, beta_min, r, eta, sigma_P, f, phi_IH, c_t, phi_AH, gamma_I, gamma_A, delta_I, delta_A):
    days = eta / sigma_P + (1 - f) / (phi_IH + gamma_I + delta_I) + eta * f / (c_t * phi_AH + gamma_A + delta_A)
    return (beta_min + (beta_0 - beta_min) * np.exp(-r)) * days


@pytest.mark.parametrize("closed_form", [sipherd, sepiahcrd])
def test_the_automatic_r0_is_the_closed_form(float64, closed_form):
    model, random = epijax.builtin_model(closed_form.__name__), np.random.default_rng(0)
    names = closed_form.__code__.co_varnames[: closed_form.__code__.co_argcount]
    drawn = {name: random.uniform(0.01, 0.9, 200) for name in names}
    found = jax.jit(jax.vmap(lambda some: basic_reproduction_number(equations_of(model), values_of(model) | some)))(
        drawn
    )
    np.testing.assert_allclose(found, closed_form(**drawn), rtol=1e-9)


def test_sir_has_the_textbook_size_growth_elasticities_and_thresholds():
    run = epijax.simulate("sir", days=600, set={"N": 1e6, "I_0": 1, "beta": 0.5, "gamma": 0.2})
    size = brentq(lambda z: 1 - z - (1 - 1e-6) * np.exp(-2.5 * z), 0.1, 1)
    assert run.summary["metrics"]["final_confirmed"] == pytest.approx(1e6 * size, rel=1e-5)
    assert run.summary["reproduction"]["r0"]["doubling_time"] == pytest.approx(np.log(2) / 0.3)
    table = run.tables["reproduction"].set_index("parameter")
    np.testing.assert_allclose(table[["elasticity", "threshold"]], [[1, 0.2], [-1, 0.5]], rtol=1e-7)


def elasticities_of(flows, compartments="SIR", **parameters):
    model = Model(compartments=list(compartments), flows=flows, initial={"S": 1e6, "I": 1}, parameters=parameters)
    return epijax.simulate(model, days=5).tables["reproduction"].set_index("parameter")["elasticity"].to_dict()


def test_elasticities_are_exact():
    """R0 is beta exp(-k) sigma / ((sigma + mu) (gamma + mu)). Central differences are off by 1e-8 or more."""
    flows = {
        "infection": "S -> E: beta * exp(-k) * S * I / 1e6",
        "onset": "E -> I: sigma * E",
        "recovery": "I -> R: gamma * I",
        "early_death": "E -> : mu * E",
        "death": "I -> : mu * I",
    }
    found = elasticities_of(flows, "SEIR", beta=9.0, k=3.0, sigma=0.3, gamma=0.2, mu=0.05)
    exact = {"beta": 1, "k": -3, "sigma": 0.05 / 0.35, "gamma": -0.2 / 0.25, "mu": -0.05 / 0.35 - 0.05 / 0.25}
    assert found == pytest.approx(exact, rel=1e-12)


def test_a_group_that_is_fully_protected_still_gives_its_protection_an_elasticity():
    """R0 is beta / gamma times (0.6 + 0.4 (1 - efficacy)), though nobody is infected in the second group."""
    model = {
        "compartments": ["S", "I", "R"],
        "dimensions": {"dose": ["none", "one"]},
        "flows": {
            "infection": "S -> I: beta * (1 - efficacy * doses) * S * sum(I) / sum(N)",
            "recovery": "I -> R: gamma * I",
        },
        "initial": {"I": 10},
    }
    parameters = {"beta": 0.5, "gamma": 0.2, "efficacy": 1.0}
    parameters |= {"N": {"value": [6e5, 4e5], "along": "dose"}, "doses": {"value": [0, 1], "along": "dose"}}
    table = epijax.simulate({"model": model, "parameters": parameters}, days=5).tables["reproduction"]
    exact = {"beta": 1, "gamma": -1, "efficacy": -0.4 / 0.6, "doses": -0.4 / 0.6}
    assert table.set_index("parameter")["elasticity"].to_dict() == pytest.approx(exact, rel=1e-12)


def test_a_root_of_zero_spoils_no_elasticity():
    flows = {"infection": "S -> I: beta / (1 + sqrt(t / tau)) * S * I / 1e6", "recovery": "I -> R: gamma * I"}
    found = elasticities_of(flows, beta=0.5, tau=30.0, gamma=0.2)
    assert found == pytest.approx({"beta": 1, "tau": 0, "gamma": -1})


def test_the_growth_rate_with_a_lag_is_that_of_the_trajectory():
    flows = {"infection": "S -> I: 0.6 * S / (S + I + R) * I(t - 3)", "recovery": "I -> R: 0.2 * I"}
    run = epijax.simulate(Model(compartments=["S", "I", "R"], flows=flows, initial={"S": 1e15, "I": 1}), days=80)
    seen = np.log(run.trajectory.I.iloc[-1] / run.trajectory.I.iloc[-2])
    assert run.summary["reproduction"]["r0"]["growth_rate"] == pytest.approx(seen, rel=1e-4)
    assert run.summary["metrics"]["r0"] == pytest.approx(3)


def test_strata_give_the_contact_matrixs_r0_and_final_sizes():
    run = epijax.simulate(EXAMPLES / "two-ages.toml", days=800)
    exposure = 0.05 * np.array([[9, 2], [3, 4]]) / [0.25, 0.125]
    assert run.summary["metrics"]["r0"] == pytest.approx(np.linalg.eigvals(exposure).max(), rel=1e-9)
    size = np.ones(2)
    for _ in range(500):
        size = 1 - (1 - 1e-5) * np.exp(-exposure @ size)
    np.testing.assert_allclose(run.trajectory[["R_young", "R_old"]].iloc[-1], size * [6e5, 4e5], rtol=1e-4)
    assert run.summary["metrics"]["final_infected"] == pytest.approx(size @ [6e5, 4e5], rel=1e-4)


def test_stages_give_an_erlang_wait_and_keep_each_exits_share(float64):
    flows = {"enter": "A -> X: 1e3 * A", "cure": "X -> R: 0.15 * X", "die": "X -> D: 0.05 * X"}
    model = Model(compartments=["A", "X", "R", "D"], flows=flows, initial={"A": 1}, stages={"X": 3})
    found = epijax.integrate(model, days=30, steps_per_day=1000)
    np.testing.assert_allclose(found["X"][1:], erlang.sf(np.arange(1, 31) - 1e-3, 3, scale=5 / 3), atol=1e-5)
    np.testing.assert_allclose(found["R"][1:], 3 * found["D"][1:])
    with pytest.raises(InputError, match="must be a rate times X"):
        Model(compartments=["X"], flows={"leave": "X -> : X ^ 2"}, stages={"X": 2})
