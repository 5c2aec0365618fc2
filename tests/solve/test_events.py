"""Switches, pulses, interpolated inputs and empty compartments, against SciPy restarted at each event."""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import beta as beta_function

import epijax
from epijax import Model, Parameter
from epijax.execute.layout.lanes import linearised
from epijax.model.events.emptying import unbounded_outflows
from epijax.model.model import equations_of, values_of
from epijax.solve.integrate import TimeGrid, integrate
from epijax.solve.stepping.lanes import many_tangents, many_values

pytestmark = pytest.mark.usefixtures("float64")


def restarted(slopes, start, days, times=(), jump=lambda t, y: y):
    """Return the rows [state, day] from before any jump. `slopes` also gets the stretch's middle, and the past."""
    edges, pieces, y = sorted({0, days, *(t for t in times if 0 < t < days)}), [], np.array(start, float)

    def past(t, near):
        return next((solution(t) for end, solution in pieces if near <= end), None) if near > 0 else np.array(start)

    for first, last in pairwise(edges):
        middle = (first + last) / 2
        solved = solve_ivp(
            lambda t, y: slopes(t, y, middle, lambda lag: past(t - lag, middle - lag)),  # noqa: B023
            (first, last),
            jump(first, y.copy()),
            "DOP853",
            dense_output=True,
            rtol=1e-12,
            atol=1e-10,
        )
        pieces.append((last, solved.sol))
        y = solved.y[:, -1]
    return np.transpose([past(day, day) for day in range(days + 1)])


def solved(model, names, days, steps, values=None):
    """Solve with traced steps, so that all step sizes share a program."""
    values = values_of(model) | {name: np.asarray(value) for name, value in (values or {}).items()}
    return np.asarray(_solved(equations_of(model), tuple(names), days, values, steps))


@partial(jax.jit, static_argnums=(0, 1, 2))
def _solved(equations, names, days, values, steps):
    series = integrate(equations, values, TimeGrid(days, (6.0,) * len(equations.lags), 16), names, steps)
    return jnp.stack([series[name] for name in names])


def error(found, truth):
    return np.max(np.abs(found - truth) / np.abs(truth).max(axis=-1, keepdims=True))


def slope_of(function, x, nudge=1e-4):
    return (function(x + nudge) - function(x - nudge)) / (2 * nudge)


# A switch, a window, a corner inside a corner, school terms, and a campaign.
EVERYTHING = Model(
    compartments=["S", "I", "R"],
    flows={
        "infection": "S -> I: beta * S * I / N",
        "recovery": "I -> R: (0.2 + 0.1 * min(1, max(0, (t - 4.3) / 5)) + 0.2 * (t >= 12) * (12.4 > t)) * I",
    },
    parameters={
        "N": 1000,
        "t0": 7.3,
        "day": 9.6,
        "beta": "0.7 - 0.3 * (t > t0 + 2.5) + 0.2 * (sin(2 * pi * t / 11) > 0.3)",
    },
    pulses={"campaign": {"move": "S -> R: 0.3 * S", "on": "day"}},
    initial={"I": 10},
    outputs={"doses": "total(campaign)"},
)
SHOWN = ("S", "I", "R", "doses")


def everything(t0=7.3, day=9.6):
    def slopes(t, y, near, _):
        beta = 0.7 - 0.3 * (near > t0 + 2.5) + 0.2 * (np.sin(2 * np.pi * near / 11) > 0.3)
        infection = beta * y[0] * y[1] / 1000
        recovery = (0.2 + 0.1 * np.clip((t - 4.3) / 5, 0, 1) + 0.2 * (12 < near < 12.4)) * y[1]
        return -infection, infection - recovery, recovery, 0

    first = np.arcsin(0.3) * 11 / (2 * np.pi)
    times = [t0 + 2.5, day, 4.3, 9.3, 12, 12.4, first, 5.5 - first, 11 + first, 16.5 - first]
    return restarted(slopes, (990, 10, 0, 0), 20, times, lambda t, y: y + (t == day) * 0.3 * y[0] * np.r_[-1, 0, 1, 1])


@pytest.mark.parametrize("times", [{}, {"t0": 7.5, "day": 10.0}, {"day": 0.0}])
def test_switches_and_pulses_keep_the_fourth_order(times):
    errors = [error(solved(EVERYTHING, SHOWN, 20, steps, times), everything(**times)) for steps in (1, 2, 3, 4)]
    assert errors[0] < 1e-3 and errors[1] < errors[0] / 8 and errors[2] < errors[1] / 3 and errors[3] < errors[1] / 10


@pytest.mark.parametrize("point", [(7.3, 9.6), (8.5, 14.0)])
def test_the_derivative_in_an_events_time_is_right_also_on_the_grid(point):
    expected = [
        slope_of(lambda t0: everything(t0, point[1])[:, -1], point[0]),
        slope_of(lambda day: everything(point[0], day)[:, -1], point[1]),
    ]
    np.testing.assert_allclose(_forwards(np.array(point)), expected, rtol=1e-3, atol=1e-4)
    np.testing.assert_allclose(_backwards(np.array([point] * 2))[1], np.array(expected)[:, 2], rtol=1e-3)


def _last_day(point, layout, steps=4):
    values = values_of(EVERYTHING) | {"t0": point[0], "day": point[1]}
    series = integrate(equations_of(EVERYTHING), values, TimeGrid(25, (), 4), SHOWN, steps, 20, layout)
    return jnp.stack([series[name][-1] for name in SHOWN])


@jax.jit
def _forwards(point):
    return linearised(partial(_last_day, layout=many_tangents, steps=jnp.int32(4)), point, has_lanes=True)[1]


@jax.jit
def _backwards(points):
    return jax.grad(lambda points: jax.vmap(partial(_last_day, layout=many_values))(points)[:, 2].sum())(points)


@pytest.mark.long
@pytest.mark.parametrize("solver", ["implicit", "Tsit5"])
def test_other_solvers_step_to_events(solver):
    model, chosen = (replace(EVERYTHING, stiff=True), None) if solver == "implicit" else (EVERYTHING, diffrax.Tsit5())

    def solve(t0):
        series = epijax.integrate(model, {"t0": t0}, days=20, outputs=SHOWN, solver=chosen)
        return jnp.stack([series[name] for name in SHOWN])

    found, slope = jax.jvp(solve, (7.5,), (1.0,))
    assert error(found, everything(7.5)) < 1e-6
    np.testing.assert_allclose(slope[:, -1], slope_of(lambda t0: everything(t0)[:, -1], 7.5), rtol=1e-3, atol=1e-4)


BY_AGE = Model(
    compartments=["S", "I"],
    dimensions={"age": ["young", "middle", "old"]},
    flows={"infection": "S -> I: 26 * (1 - 0.8 * (t >= closing)) * S * sum(I) / sum(N)"},
    parameters={
        "N": Parameter([300, 500, 200], along="age"),
        "closing": Parameter([0.01, 0.02, 0.02], along="age"),
        "visit": Parameter([0.03, 0.03, 0.05], along="age"),
    },
    pulses={
        "ageing": {
            "move": ["each -> each[age + 1]: each / 2", "-> S[young]: 40", "S[old] -> : S"],
            "on": 2,
            "every": 7.5,
        },
        "treatment": {"move": "I -> S: 0.5 * I", "on": "visit"},
    },
    initial={"I": "0.1 * N"},
    rates_per="year",
)


def by_age(closing=(0.01, 0.02, 0.02), visit=(0.03, 0.03, 0.05)):
    closing, visit = 365.25 * np.array(closing), 365.25 * np.array(visit)

    def slopes(t, y, near, _):
        infection = 26 / 365.25 * (1 - 0.8 * (near >= closing)) * y[:3] * y[3:].sum() / 1000
        return *-infection, *infection

    def jump(t, y):
        (s, i), change = y.reshape(2, 3), np.zeros((2, 3))
        if t in (2, 9.5, 17):
            change = np.diff(-np.pad(y.reshape(2, 3)[:, :2] / 2, ((0, 0), (1, 1)))) + np.array(
                [[40, 0, -s[2]], [0] * 3]
            )
        return y + (change + np.outer([1, -1], 0.5 * i * (t == visit))).ravel()

    return restarted(slopes, (270, 450, 180, 30, 50, 20), 20, [2, 9.5, 17, *closing, *visit], jump)


def test_groups_have_their_own_times_and_derivatives_also_where_they_coincide():
    def solve(closing, visit):
        series = epijax.integrate(BY_AGE, {"closing": closing, "visit": visit}, days=20, steps_per_day=1)
        return jnp.concatenate([series["S"].T, series["I"].T])

    closing, visit, one = np.array([0.01, 0.02, 0.02]), np.array([0.03, 0.03, 0.05]), np.eye(3)[1]
    found, slope = jax.jvp(solve, (closing, visit), (one, one))
    assert error(found, by_age()) < 1e-6
    # Which of two pulses comes first matters, so the slope is that of a later time.
    expected = slope_of(lambda by: by_age(closing + by * one, visit + by * one), 1e-7, 5e-8)
    np.testing.assert_allclose(slope[:, -1], expected[:, -1], rtol=1e-4)


def test_simultaneous_moves_see_the_same_state_and_share_what_there_is():
    pulses = {
        "swap": {"move": ["A -> B: A", "B -> A: B"], "on": 1},
        "first": {"move": "A -> C: 30", "on": 2},
        "second": {"move": ["A -> B: 10", "C -> B: C"], "on": [-1, 2]},
    }
    model = Model(compartments=["A", "B", "C"], initial={"A": 100, "B": 20}, pulses=pulses)
    found = solved(model, ("A", "B", "C", "total_first", "total_second"), 3, 1)
    np.testing.assert_allclose(found.T, [[100, 20, 0, 0, 0]] * 2 + [[20, 100, 0, 0, 0], [0, 105, 15, 15, 5]], atol=0)


LAGGING = Model(
    compartments=["S", "I", "R"],
    flows={
        "infection": "S -> I: (0.5 - 0.3 * (t >= t0)) * S * I(t - late) / N",
        "recovery": "I -> R: infection(t - wait)",
    },
    parameters={"N": 1000, "t0": 6.3, "day": 3.6, "late": 2.3, "wait": 5.4},
    pulses={"arrival": {"move": "-> I: 50", "on": "day"}},
    initial={"I": 10},
)


def lagging(t0=6.3, day=3.6, late=2.3, wait=5.4):
    def slopes(t, y, near, past):
        def infection(lag):
            return (0.5 - 0.3 * (near - lag >= t0)) * (past(lag) if lag else y)[0] * past(lag + late)[1] / 1000

        recovery = infection(wait) if near > wait else 10 / wait
        return -infection(0), infection(0) - recovery, recovery

    times = {first + m * late + n * wait for first in (0, t0, day) for m in range(9) for n in range(4)}
    times = {day, *(round(time, 9) for time in times if abs(time - day) > 1e-8)}
    return restarted(slopes, (990, 10, 0), 18, times, lambda t, y: y + (t == day) * np.r_[0, 50, 0])


@pytest.mark.parametrize("times", [{}, {"t0": 7.0, "day": 3.0, "late": 2.0, "wait": 5.0}])
def test_an_event_echoes_through_lags_at_the_right_time(times):
    errors = [error(solved(LAGGING, "SIR", 18, steps, times), lagging(**times)) for steps in (1, 4)]
    assert errors[0] < 1e-4 and errors[1] < errors[0] / 50


@pytest.mark.long
@pytest.mark.parametrize("point", [(6.3, 3.6, 2.3, 5.4), (6.5, 3.25, 2.0, 5.0)])
def test_derivatives_pass_through_echoes(point):
    names = ("t0", "day", "late", "wait")
    found = jax.grad(lambda values: epijax.integrate(LAGGING, values, days=18)["R"][-1])(
        dict(zip(names, point, strict=True))
    )
    expected = [slope_of(lambda by, axis=axis: lagging(*(point + by * axis))[2, -1], 0) for axis in np.eye(4)]
    np.testing.assert_allclose([found[name] for name in names], expected, rtol=1e-3)


def test_a_lag_of_nothing_sees_a_pulse_at_once():
    model = Model(
        compartments=["A"],
        flows={"exit": "A -> : 0.2 * A(t - 0)"},
        initial={"A": 100},
        pulses={"arrival": {"move": "-> A: 50", "on": 2.4}},
    )
    days = np.arange(9)
    truth = 100 * np.exp(-0.2 * days) + 50 * np.exp(-0.2 * (days - 2.4)) * (days > 2.4)
    assert error(solved(model, "A", 8, 8), truth) < 1e-4


@pytest.mark.parametrize("rate", ["max(0, wave)^1.5", "rain^1.5"])
def test_a_corner_at_0_may_be_under_a_root(rate):
    rainy = {"wave": "sin(2 * pi * t / 7)", "rain": "max(0, wave)"}
    model = Model(compartments=["B"], flows={"birth": f"-> B: {rate} + 0 * rain"}, parameters=rainy)
    assert solved(model, "B", 14, 16)[0, -1] == pytest.approx(7 / np.pi * beta_function(1.25, 0.5), rel=1e-5)


@pytest.mark.parametrize("derivative", [jax.grad, jax.jacfwd])
def test_a_root_of_what_is_cut_off_at_0_has_a_derivative(derivative):
    warmth = np.arange(11.0)
    parameters = {"T": Parameter(warmth, daily=True), "T0": 3.1}
    model = Model(compartments=["B"], flows={"birth": "-> B: sqrt(max(0, T - T0))"}, parameters=parameters)
    found = derivative(lambda least: epijax.integrate(model, {"T0": least}, days=10)["B"][-1])(3.1)
    assert found == pytest.approx(-0.5 * np.sum((warmth[4:10] - 3.1) ** -0.5), rel=1e-5)


@pytest.mark.parametrize("sign", [">=", ">"])
def test_a_switch_on_a_whole_week_comes_on_time(sign):
    flows = {"arrival": f"-> E: 14 * (1 + (t {sign} weeks))", "onset": "E -> I: arrival(t - 0.3)"}
    model = Model(compartments=["E", "I"], flows=flows, initial={"E": 0}, parameters={"weeks": 1}, rates_per="week")

    def by_the_end(weeks):
        return epijax.integrate(model, {"weeks": weeks}, days=35, steps_per_day=1)["I"][-1]

    weeks = np.arange(1.0, 5.0)
    found, slopes = jax.vmap(jax.value_and_grad(by_the_end))(weeks)
    assert found == pytest.approx(14 * (2 * 4.7 - weeks), rel=1e-9) and slopes == pytest.approx(-14 + 0 * weeks)


def test_an_interpolated_input_is_solved_as_straight_lines():
    days = np.arange(31)
    rate = 0.3 + 0.25 * np.sin(days / 3)
    model = Model(
        compartments=["S", "I"],
        flows={"infection": "S -> I: max(0.1, beta) * S * I / N"},
        parameters={"N": 1000, "beta": Parameter(rate, daily=True, interpolate=True)},
        initial={"I": 1},
    )
    fine = np.linspace(0, 30, 300_001)
    exposure = np.cumsum(np.r_[0, np.maximum(0.1, np.interp(fine[1:] - 5e-5, days, rate))])[::10_000] * 1e-4
    errors = [error(solved(model, "I", 30, steps), 1000 / (1 + 999 * np.exp(-exposure))) for steps in (1, 4)]
    assert errors[0] < 1e-3 and errors[1] < errors[0] / 100
    field = epijax.core.vector_field(model)(2.25, {"S": 1000.0, "I": 1.0}, None)
    assert field["I"] == pytest.approx(0.75 * rate[2] + 0.25 * rate[3])


def vaccinating(flow):
    return Model(
        compartments=["S", "I", "V"],
        flows={"infection": "S -> I: 0.4 * S * I / N", "vaccination": f"S -> V: {flow}", "births": "-> S: 5"},
        parameters={"N": 1000, "doses": 80},
        initial={"I": 30},
    )


def vaccinated(doses=80.0):
    def slopes(t, y):
        return 5 - 0.4 * y[0] * y[1] / 1000 - doses, 0.4 * y[0] * y[1] / 1000, doses

    def empty(t, y):
        return y[0]

    empty.terminal = True
    until = solve_ivp(slopes, (0, 20), (970, 30, 0), "DOP853", events=empty, dense_output=True, rtol=1e-12, atol=1e-10)
    days = np.arange(21)
    return until.sol(np.minimum(days, until.t[-1])) + np.outer([0, 0, 5], np.maximum(days - until.t[-1], 0))


@pytest.mark.parametrize("flow", ["doses", "doses * (S > 0)"])
def test_an_empty_compartment_passes_on_only_what_comes_in(flow):
    names = ("S", "I", "V", "total_vaccination", "vaccination")
    coarse, fine = (solved(vaccinating(flow), names, 20, steps) for steps in (1, 4))
    assert error(coarse[:3], vaccinated()) < 1e-4 and error(fine[:3], vaccinated()) < 1e-6
    assert (coarse[0, 12:] == 0).all() and coarse[0].min() == 0
    np.testing.assert_allclose(coarse[:3].sum(axis=0), 1000 + 5 * np.arange(21), rtol=1e-13)
    np.testing.assert_allclose(coarse[3], coarse[2], rtol=1e-13)
    np.testing.assert_allclose(coarse[4, [0, -1]], [80, 5])


@pytest.mark.long
def test_a_ring_of_empty_compartments_passes_on_nobody_and_a_pulse_sees_that():
    model = Model(
        compartments=["A", "B", "C", "D"],
        flows={"there": "A -> B: 30", "back": "B -> A: 10", "out": "B -> C: 5"},
        pulses={"count": {"move": "-> D: out", "on": [5, 25]}},
        initial={"A": 100},
    )
    left, counted = solved(model, "CD", 40, 16)
    assert left[-1] == left[22] == pytest.approx(100, abs=0.2) and counted[-1] == 5


def test_a_group_that_empties_at_a_steps_end_spoils_no_other():
    people = np.array([100, 100.3, 101.7])
    model = Model(
        compartments=["A", "C"],
        dimensions={"place": ["a", "b", "c"]},
        flows={"exit": "A -> : 50 * (A > 0)", "stay": "-> C: A"},
        parameters={"first": Parameter(people, along="place")},
        initial={"A": "first"},
    )
    np.testing.assert_allclose(epijax.integrate(model, {}, days=4)["C"][-1], people**2 / 100, rtol=1e-9)


@pytest.mark.long
def test_the_derivative_passes_through_an_emptying():
    slope = jax.grad(lambda doses: epijax.integrate(vaccinating("doses"), {"doses": doses}, days=20)["V"][-1])(80.0)
    assert slope == pytest.approx(slope_of(vaccinated, 80.0)[2, -1], rel=1e-4)


def test_a_shortage_passes_along_groups_and_frees_doses_for_the_next():
    model = Model(
        compartments=["S"],
        dimensions={"age": ["young", "old"], "dose": ["none", "one", "two"]},
        flows={
            "old_first": "S[old, none] -> S[old, one]: 40",
            "young_next": "S[young, none] -> S[young, one]: 40 * (S[old, none] <= 0)",
            "second": "S[old, one] -> S[old, two]: 100",
        },
        initial={"S[old, none]": 100, "S[young, none]": 130},
    )
    found, days = epijax.integrate(model, days=7, steps_per_day=1)["S"], np.arange(8)
    old, young = np.minimum(40 * days, 100), np.clip(40 * (days - 2.5), 0, 130)
    np.testing.assert_allclose(
        found.reshape(8, 6).T, [130 - young, young, 0 * days, 100 - old, 0 * days, old], atol=1e-9
    )


@pytest.mark.parametrize(("rate", "can_empty"), [("doses / (S + R)", True), ("min(doses / (S + R), 0.5)", False)])
def test_only_an_outflow_with_no_cap_on_its_rate_is_watched(rate, can_empty):
    model = epijax.Model(
        compartments=["S", "R", "V"], flows={"dose": f"S -> V: {rate} * S"}, parameters={"N": 99, "doses": 5}
    )
    assert bool(unbounded_outflows(equations_of(model))) == can_empty
