import math

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import epijax
from epijax import InputError, Model, Parameter
from epijax.solve.stepping.carries import varying_with
from epijax.solve.stepping.history import lag_reader_of
from epijax.solve.stepping.runge_kutta import DelayRK4

pytestmark = pytest.mark.usefixtures("float64")

DECAY = Model(
    compartments=["X", "gone"],
    flows={"loss": "X -> gone: rate * X(t - lag)"},
    parameters={"rate": 0.3, "lag": Parameter(1, bounds=(0, 4))},
    initial={"X": 1},
    outputs={"earlier": "X(t - lag)"},
)


def exact(t, rate, lag):
    """x' = -rate x(t - lag) with x = 1 before 0, by the method of steps."""
    pieces = range(math.floor(max(t, 0) / lag) + 2)
    return sum((-rate * max(t - (k - 1) * lag, 0)) ** k / math.factorial(k) for k in pieces) if t > 0 else 1.0


def error(lag, steps, rate=0.3, days=10):
    found = epijax.integrate(DECAY, {"lag": lag, "rate": rate}, days=days, steps_per_day=steps)["X"]
    return np.abs(found - np.array([exact(t, rate, lag) for t in range(days + 1)])).max()


@pytest.mark.parametrize("lag", [1.0, 3.0, 4.0, 2.37, 0.6, 0.1])
def test_agrees_with_the_closed_form(lag):
    assert error(lag, 16) < 1e-5


def test_a_lag_under_one_step_and_no_lag_at_all():
    # The first step knows only the constant past, which costs at most (rate * step)² / 2.
    assert error(0.1, 4) < (0.3 / 4) ** 2 / 2
    found = epijax.integrate(DECAY, {"lag": 0.0}, days=10, steps_per_day=16)["X"]
    np.testing.assert_allclose(found, np.exp(-0.3 * np.arange(11)), rtol=3e-4)


def test_a_lagged_state_can_be_an_output():
    found = epijax.integrate(DECAY, {"lag": 2.37}, days=10, steps_per_day=16)["earlier"]
    np.testing.assert_allclose(found, [exact(t - 2.37, 0.3, 2.37) for t in range(11)], atol=1e-5)


def test_the_order_of_convergence_is_four():
    errors = [error(1.0, steps, rate=1.0) for steps in (1, 2, 4, 8, 16)]
    orders = np.log2(np.divide(errors[:-1], errors[1:]))
    assert np.all(orders[1:] > 3.8) and np.all(orders[1:] < 4.2)


def test_a_kink_between_steps_leaves_at_least_second_order():
    assert np.log2(error(4 / 3, 2) / error(4 / 3, 32)) / 4 > 1.9


@pytest.mark.parametrize("lag", [2.37, 2.0])
@pytest.mark.parametrize("derivative", [jax.grad, jax.jacfwd])
def test_the_derivative_by_the_lag_is_that_of_the_exact_solution(derivative, lag):
    found = derivative(lambda lag: epijax.integrate(DECAY, {"lag": lag}, days=9, steps_per_day=16)["X"][-1])(lag)
    expected = (exact(9, 0.3, lag + 1e-6) - exact(9, 0.3, lag - 1e-6)) / 2e-6
    assert found == pytest.approx(expected, rel=5e-3)


@pytest.mark.parametrize("is_looped", [False, True])
def test_diffeqsolve_drives_the_same_solver_to_the_same_result(is_looped):
    solver = DelayRK4((lag_reader_of(0, jnp.ones(()), 2.37, 16, 4),), 0.25, is_looped)
    term = diffrax.ODETerm(lambda t, y, args: (-0.3 * args[1][0],))
    saved = diffrax.SaveAt(ts=jnp.arange(11.0))
    solution = diffrax.diffeqsolve(term, solver, 0.0, 10.0, 0.25, (jnp.ones(()),), (None, [jnp.ones(())]), saveat=saved)
    np.testing.assert_allclose(solution.ys[0], epijax.integrate(DECAY, {"lag": 2.37}, days=10)["X"], atol=1e-13)


def test_a_link_that_speeds_tracing_passes_on_no_number_and_no_derivative():
    def linked(x):
        return varying_with((jnp.ones(2), x), [jnp.sqrt(x - x), jnp.array([jnp.nan]), jnp.zeros(0)])

    (ones, x), (none, one) = jax.jvp(linked, (3.0,), (1.0,))
    assert (ones.tolist(), x, none.tolist(), one) == ([1, 1], 3, [0, 0], 1)


def test_a_lag_beyond_the_buffer_is_named_or_when_traced_gives_nan():
    with pytest.raises(InputError, match=r"X\(t - lag\) is 6 days, beyond the history buffer of 0 to 4"):
        epijax.integrate(DECAY, {"lag": 6.0}, days=10)
    found = jax.vmap(lambda lag: epijax.integrate(DECAY, {"lag": lag}, days=10)["X"][-1])(jnp.array([2.0, 6.0, -1.0]))
    assert np.isfinite(found[0]) and np.isnan(found[1:]).all()


def test_an_ordinary_model_carries_no_history():
    model = Model(compartments=["X"], flows={"loss": "X -> : X / k"}, parameters={"k": 10}, initial={"X": 1})
    assert "dynamic_update_slice" in str(jax.make_jaxpr(lambda k: epijax.integrate(DECAY, {"lag": k}, days=5))(1.0))
    assert "dynamic_update_slice" not in str(jax.make_jaxpr(lambda k: epijax.integrate(model, {"k": k}, days=5))(1.0))
