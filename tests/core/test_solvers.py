"""diffrax's solvers on our models, and our vector fields in diffrax, against SciPy and closed forms."""

import math

import diffrax
import jax
import numpy as np
import pytest

import epijax
from epijax import Model, Parameter, core
from tests.core.outbreaks import CHANGE, DATA, FLOWS, GAMMA, SQUARES, TRUTH, N, approx, solved

pytestmark = pytest.mark.usefixtures("float64")
SIR = Model(
    compartments=["S", "I", "R"],
    flows=FLOWS,
    parameters={"N": N, "gamma": GAMMA, "beta": Parameter([0.4, 0.2], changes=[CHANGE]), "I_0": 10},
    initial={"I": "I_0"},
)
DELAYED = Model(
    compartments=["X"], flows={"loss": "X -> : rate * X(t - 2)"}, parameters={"rate": 0.3}, initial={"X": 1}
)


def delayed_decay(t, rate):
    """The method of steps, from a constant past."""
    return sum((-rate) ** k * max(t - 2 * (k - 1), 0) ** k / math.factorial(k) for k in range(int(t // 2) + 2))


def long(*values):
    return pytest.param(*values, marks=pytest.mark.long)


@pytest.mark.parametrize(
    ("solver", "error"),
    [
        (diffrax.Tsit5(), 1e-6),
        long(diffrax.Dopri8(), 1e-6),
        long(diffrax.Kvaerno5(), 1e-5),
        long(diffrax.KenCarp4(), 1e-5),
        long(diffrax.Heun(), 2e-3),
        long(diffrax.Euler(), 0.2),
    ],
    ids=lambda given: type(given).__name__,
)
def test_a_solver_agrees_with_scipy_and_with_the_default_in_value_and_gradient(solver, error):
    def infected(values, solver):
        return epijax.integrate(SIR, values, days=50, solver=solver)["I"]

    assert infected(TRUTH, solver) == approx(solved(**TRUTH)[1], rel=error)
    theirs, ours = (jax.grad(lambda v, each=each: infected(v, each)[-1])(TRUTH)["beta"] for each in (solver, None))
    assert theirs == approx(ours, rel=2 * max(error, 1e-5))


def test_eulers_error_halves_with_its_step_and_a_controller_is_obeyed():
    def error(**how):
        return np.abs(epijax.integrate(SIR, TRUTH, days=50, **how)["I"] / solved(**TRUTH)[1] - 1).max()

    coarse, fine = (error(solver=diffrax.Euler(), steps_per_day=steps) for steps in (16, 32))
    assert coarse / fine == approx(2, rel=0.05)
    tight = diffrax.PIDController(rtol=1e-10, atol=1e-10)
    assert error(solver=diffrax.Bosh3(), stepsize_controller=tight) < 1e-8 < error(solver=diffrax.Bosh3())


@pytest.mark.parametrize("solver", [diffrax.Tsit5(), long(diffrax.Kvaerno5())], ids=lambda given: type(given).__name__)
def test_a_solver_takes_lags(solver):
    def at_the_end(rate):
        return epijax.integrate(DELAYED, {"rate": rate}, days=9, solver=solver)["X"][-1]

    value, slope = jax.value_and_grad(at_the_end)(0.3)
    assert value == approx(delayed_decay(9, 0.3), abs=1e-6)
    assert slope == approx((delayed_decay(9, 0.30001) - delayed_decay(9, 0.29999)) / 2e-5, abs=1e-5)


@pytest.mark.long
def test_a_problem_is_fitted_through_a_solver_of_diffraxs():
    theirs, ours = (core.fit(core.problem(SQUARES, data=DATA, solver=each)) for each in (diffrax.Tsit5(), None))
    assert theirs.converged and theirs.point == approx(ours.point, abs=1e-4)


def by_diffrax(model, values, state, days):
    controller = diffrax.ClipStepSizeController(diffrax.PIDController(1e-10, 1e-8), jump_ts=np.arange(1.0, days))
    term, saved = diffrax.ODETerm(core.vector_field(model)), diffrax.SaveAt(ts=np.arange(days + 1.0))
    return diffrax.diffeqsolve(
        term, diffrax.Tsit5(), 0, days, None, state, values, saveat=saved, stepsize_controller=controller
    ).ys


def test_a_vector_field_is_solved_by_diffrax_and_counts_a_total():
    found = by_diffrax(SIR, TRUTH, core.initial_state(SIR, TRUTH) | {"total_infection": 0.0}, 50)
    S, I, _ = solved(**TRUTH)
    assert found["I"] == approx(I, rel=1e-7) and found["total_infection"][-1] == approx(S[0] - S[-1])


@pytest.mark.long
def test_a_vector_field_has_groups_stages_and_every_kind_of_schedule():
    model = Model(
        compartments=["S", "I", "R"],
        dimensions={"age": ["young", "old"], "place": ["north", "south", "east"]},
        flows={"infection": "S -> I: beta * season * S * sum(I) / sum(N)", "recovery": "I -> R: gamma * I"},
        stages={"I": 2},
        parameters={
            "N": Parameter([[100, 200, 300], [400, 500, 600]], along=["age", "place"]),
            "beta": Parameter([[0.5, 0.3], [0.2, 0.1]], along="age", changes=[6]),
            "season": Parameter([1, 2, 0.5], changes=[4, 9], smooth=4),
            "gamma": Parameter([0.1, 0.2, 0.3], daily=True),
        },
        initial={"I": 1},
    )
    found = by_diffrax(model, None, core.initial_state(model), 12)
    assert found["R"] == approx(epijax.integrate(model, days=12, steps_per_day=16)["R"], rel=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: core.vector_field(DELAYED), "solver="),
        (lambda: core.vector_field(SIR)(0.0, {"S": 1.0, "I": 1.0}, None), "lacks R"),
        (lambda: epijax.integrate(SIR, days=5, solver=diffrax.Tsit5), "already made"),
        (lambda: epijax.integrate(SIR, days=5, stepsize_controller=diffrax.ConstantStepSize()), "solver"),
    ],
)
def test_bad_input_is_refused_with_a_remedy(call, message):
    with pytest.raises(epijax.InputError, match=message):
        call()
