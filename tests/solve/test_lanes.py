"""The layouts for a CPU's lanes give what JAX's own transformations of the plain loop give."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from epijax import Model, Parameter
from epijax.execute.layout.lanes import linearised, values_and_gradients
from epijax.model.model import equations_of, values_of
from epijax.model.parameters.schedule import Daily, Steps
from epijax.solve.integrate import TimeGrid, integrate
from epijax.solve.stepping.lanes import many_tangents, many_values
from epijax.solve.stepping.loop import step_loop

pytestmark = pytest.mark.usefixtures("float64")

# A lagged flow, a lagged state, steps, a daily series, time itself and a function that only takes numbers.
MODEL = Model(
    compartments=["S", "I"],
    flows={
        "infection": "S -> I: beta * season * S * I(t - late) / N",
        "recovery": "I -> : infection(t - wait) * exp(-t / 50)",
        "waning": (None, "S", lambda I, season: jnp.array([I, season]).sum() / 100),
    },
    parameters={
        "N": 1000,
        "beta": Parameter([0.5, 0.2], changes=[6]),
        "season": 1,
        "late": Parameter(1.3, bounds=(0, 3)),
        "wait": Parameter(2.6, bounds=(1, 5)),
        "I_0": 10,
    },
    initial={"I": "I_0"},
)
POINT = np.array([0.5, 0.2, 0.01, 1.3, 2.6, 10])
ROWS = POINT * np.random.default_rng(0).uniform(0.6, 1.5, (8, len(POINT)))


def solved(layout, steps, x):
    given = {"beta": Steps(x[:2], np.array([6])), "season": Daily(1 + x[2] * np.arange(16.0))}
    values = values_of(MODEL) | given | dict(zip(("late", "wait", "I_0"), x[3:], strict=True))
    found = integrate(equations_of(MODEL), values, TimeGrid(15, (3.0, 5.0), 2), ("I", "recovery"), steps, 12, layout)
    return jnp.stack(list(found.values()))[:, :13]


@pytest.fixture(scope="module")
def plain():
    return jax.jit(partial(solved, step_loop, np.int32(2)))


def differences(plain, x):
    return np.array([(plain(x + nudge) - plain(x - nudge)) / (2 * nudge.max()) for nudge in 1e-6 * np.diag(x)])


def test_each_lane_is_its_own_solve_also_with_lags_of_its_own(plain):
    found = jax.jit(jax.vmap(partial(solved, many_values, np.int32(2))))(ROWS)
    np.testing.assert_allclose(found, [plain(row) for row in ROWS], rtol=1e-12)


def test_tangents_are_exact_also_in_the_lags(plain):
    value, slopes = jax.jit(partial(linearised, partial(solved, many_tangents, np.int32(2)), has_lanes=True))(POINT)
    np.testing.assert_allclose(value, plain(POINT), rtol=1e-12)
    np.testing.assert_allclose(slopes, differences(plain, POINT), rtol=1e-5, atol=1e-6)
    tangent = jax.jit(lambda x: jax.jvp(partial(solved, step_loop, np.int32(2)), (x,), (ROWS[0],))[1])(POINT)
    np.testing.assert_allclose(np.tensordot(ROWS[0], slopes, 1), tangent, rtol=1e-11)


def test_gradients_in_lanes_equal_finite_differences(plain):
    _, gradients = jax.jit(partial(values_and_gradients, lambda x: solved(many_values, 2, x).sum()))(ROWS)
    np.testing.assert_allclose(gradients, [differences(plain, row).sum(axis=(1, 2)) for row in ROWS], rtol=1e-5)
