import jax
import numpy as np
import pytest
from scipy.optimize import brentq

import epijax
from epijax import InputError, Model, Parameter

pytestmark = pytest.mark.usefixtures("float64")

# A empties at a rate that steps up on day 4, and each person then waits in B for `lag` days.
QUEUE = Model(
    compartments=["A", "B", "C"],
    flows={"enter": "A -> B: rate * A", "leave": "B -> C: enter(t - lag)"},
    parameters={"rate": Parameter([0.1, 0.4], changes=[4]), "lag": Parameter(3, bounds=(0, 6))},
    initial={"A": 1000, "B": 300},
)


def entered(t):
    return 1000 * (1 - np.exp(-0.1 * np.clip(t, 0, 4) - 0.4 * np.maximum(t - 4, 0)))


def left(t, lag):
    """Those who were waiting on day 0 leave evenly."""
    return entered(t - lag) + 300 * np.minimum(t / lag, 1)


@pytest.mark.parametrize("lag", [3.0, 2.37, 0.5, 0.02])
def test_a_lagged_flow_passes_on_what_flowed_at_the_rate_of_that_time(lag):
    found = epijax.integrate(QUEUE, {"lag": lag}, days=20, steps_per_day=16)["C"]
    np.testing.assert_allclose(found, left(np.arange(21.0), max(lag, 1 / 16)), atol=1e-4)  # at least one step


def test_it_is_an_output_and_has_the_exact_derivative_by_its_lag():
    def solved(lag):
        return epijax.integrate(QUEUE, {"lag": lag}, days=20, steps_per_day=16, outputs=["C", "leave"])

    day = np.arange(21.0)
    np.testing.assert_allclose(solved(2.37)["leave"], (left(day + 1e-6, 2.37) - left(day, 2.37)) / 1e-6, rtol=1e-4)
    slopes = jax.jacfwd(solved)(2.37)["C"]
    np.testing.assert_allclose(slopes, (left(day, 2.37 + 1e-6) - left(day, 2.37)) / 1e-6, atol=0.01)


@pytest.mark.parametrize("recovery", ["onset(t - 7)", "infection(t - 10)"])
def test_two_fixed_waits_in_strata_give_the_final_size_and_leave_nobody_behind(recovery):
    flows = {
        "infection": "S -> E: 0.2 * S * contact(I / N)",
        "onset": "E -> I: infection(t - 3)",
        "recovery": f"I -> R: {recovery}",
    }
    how = {"strata": {"a": 1, "b": 2}, "contacts": [[1, 0.5], [0.25, 1.25]], "parameters": {"N": 1e6}}
    model = Model(compartments=["S", "E", "I", "R"], flows=flows, initial={"E": 5, "I": 10}, **how)
    found = epijax.integrate(model, days=500)
    assert found["R"][-1] == pytest.approx(1e6 * brentq(lambda z: 1 - z - np.exp(-2.1 * z), 0.1, 1), rel=1e-4)
    assert min(found["E"].min(), found["I"].min()) > -1e-6 and found["E"][-1] + found["I"][-1] < 1e-6


def test_a_lagged_flow_that_ends_no_wait_was_constant_before_day_0():
    model = Model(compartments=["A"], flows={"go": "A -> : A / 10"}, initial={"A": 50}, outputs={"seen": "go(t - 3)"})
    expected = 5 * np.exp(-np.maximum(np.arange(11) - 3, 0) / 10)
    np.testing.assert_allclose(epijax.integrate(model, days=10)["seen"], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("rate", "message"),
    [("entre(t - 2)", "not a compartment or a flow. Did you mean 'enter'"), ("leave(t - 2)", "defined in a circle")],
)
def test_a_lagged_flow_that_cannot_be_is_refused(rate, message):
    with pytest.raises(InputError, match=message):
        Model(compartments=["A", "B"], flows={"enter": "A -> B: A", "leave": f"B -> : {rate}"})


@pytest.mark.parametrize("lag", [2.0, 2.1, 2.25])
def test_the_derivative_in_a_lag_counts_a_jump_in_the_flow(lag, float64):
    """One person a day enters from day 0, so 10 - lag have left by day 10."""
    model = Model(
        compartments=["waiting", "done"],
        flows={"entry": "-> waiting: 1", "exit": "waiting -> done: entry(t - lag)"},
        parameters={"lag": Parameter(2, bounds=(1, 5))},
    )
    left = jax.value_and_grad(lambda lag: epijax.integrate(model, {"lag": lag}, days=10)["done"][-1])(lag)
    assert np.array(left) == pytest.approx([10 - lag, -1])
