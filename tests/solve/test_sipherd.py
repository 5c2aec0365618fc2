"""The built-in model against a solve that shares no code with it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import epijax
from epijax import Parameter

pytestmark = pytest.mark.usefixtures("float64")

DAYS, N = 60, 5.1e7
TESTS = np.linspace(500, 15000, DAYS)
MODEL = epijax.builtin_model("sipherd").with_parameters(
    N=N,
    alpha=Parameter([0.45, 0.17], changes=[18]),
    beta=Parameter([0.16, 0.11], changes=[18]),
    mu_0=2e-5,
    nu_0=0.07,
    nu_1=9.7e-5,
    sigma=0.03,
    tests=Parameter(TESTS, daily=True),
    t_R=Parameter(10.6, bounds=(1, 14)),
    t_D=Parameter(1.3, bounds=(1, 14)),
    I_0=150,
    active_0=20,
)


def scipy_solution():
    """The paper's equations in fractions, a day at a time, with the past from SciPy's dense output."""
    p0 = 0.36 * 150
    first = np.array([0, p0 * 0.65 / 0.35, 150, p0, 20, 0, 0, 20]) / N
    first[0] = 1 - first[1:7].sum()
    pieces, states = [], [first]

    def past(t):
        return first[4] if t <= 0 else pieces[min(int(t), len(pieces) - 1)](t)[4]

    for day in range(DAYS):
        alpha, beta = (0.45, 0.16) if day < 18 else (0.17, 0.11)
        nu, mu = 0.07 + 9.7e-5 * TESTS[day], 2e-5 * TESTS[day]

        def field(t, y, alpha=alpha, beta=beta, nu=nu, mu=mu):
            s, e, i, p, h = y[:5]
            new, found = s * (alpha * (e + p) + beta * i + 0.006 * h), mu * (e + p) + nu * i
            cured, dead = 0.03 * past(t - 10.6), 0.002 * past(t - 1.3)
            rest = [found - cured - dead, 0.07 * i + 0.1 * p + cured, dead, found]
            return [
                -new,
                new - (mu + 0.272) * e,
                0.2 * e - (nu + 0.07) * i,
                0.072 * e - (mu + 0.1) * p,
                *rest,
            ]

        solved = solve_ivp(field, (day, day + 1), states[-1], "DOP853", rtol=1e-10, atol=1e-17, dense_output=True)
        pieces.append(solved.sol)
        states.append(solved.y[:, -1])
    return dict(zip([*"SEIPHRD", "confirmed"], np.transpose(states) * N, strict=True))


def test_simulate_refines_its_step_until_it_agrees_with_scipy():
    run, expected = epijax.simulate(MODEL, days=DAYS), scipy_solution()
    assert run.summary["solver"]["steps_per_day"] > 1
    for name, series in expected.items():
        np.testing.assert_allclose(run.trajectory[name], series, rtol=1e-4, atol=1e-7 * series.max())
    coarse = epijax.integrate(MODEL, days=DAYS, steps_per_day=1)["I"]
    assert np.abs(coarse / expected["I"] - 1).max() > 1e-4


def test_the_population_is_conserved():
    solution = epijax.integrate(MODEL, days=500)
    np.testing.assert_allclose(sum(solution[name] for name in "SEIPHRD"), N, rtol=1e-13)


def loss(x):
    values = {"alpha": x[:2], "nu_0": x[2], "I_0": x[3], "t_R": x[4], "t_D": x[5], "sigma": x[6]}
    solution = epijax.integrate(MODEL, values, days=DAYS)
    return jnp.log(jnp.sum(solution["active"] ** 2 + solution["deaths"] ** 2))


X = np.array([0.45, 0.17, 0.07, 150, 10.6, 1.3, 0.03])


@pytest.mark.parametrize("derivative", [jax.grad, jax.jacfwd])
def test_gradients_equal_finite_differences(derivative):
    expected = [(loss(X + step) - loss(X - step)) / (2 * step.sum()) for step in np.diag(1e-5 * X)]
    np.testing.assert_allclose(jax.jit(derivative(loss))(X), expected, rtol=1e-6)


def test_a_batch_equals_its_members():
    batch = X * np.linspace(0.8, 1.2, 3)[:, None]
    np.testing.assert_allclose(jax.jit(jax.vmap(loss))(batch), [loss(x) for x in batch], rtol=1e-12)


def test_the_solve_and_its_gradient_lower_for_cuda():
    exported = jax.export.export(jax.jit(jax.vmap(jax.value_and_grad(loss))), platforms=["cuda"])(np.tile(X, (4, 1)))
    assert exported.platforms == ("cuda",) and "custom_call" not in exported.mlir_module()
