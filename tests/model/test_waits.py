"""Waits and delays by mean and sd, against the moments asked for and SciPy's gamma distribution."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epijax
from epijax import InputError, Model, Parameter


def moments_of_leaving(mean, sd):
    """Of people who arrive at once, through a compartment that empties in a twentieth of a day."""
    model = Model(
        compartments=["A", "W", "R"],
        flows={"enter": "A -> W: 20 * A", "leave": "W -> R: wait(mean, sd)"},
        parameters={"mean": mean, "sd": sd},
        initial={"A": 1},
    )
    left = 1 - np.asarray(epijax.integrate(model, days=600, steps_per_day=16)["R"])
    first, second = np.trapezoid(left), 2 * np.trapezoid(left * np.arange(601)) + 1 / 6
    return first - 0.05, np.sqrt(second - first**2 - 0.05**2)


@pytest.mark.parametrize(
    ("mean", "sd"),
    [(12.0, 6.0), (11.7, 4.3), (10.0, 9.0), (10.0, 15.0), (14.0, Parameter(6.1, bounds=(4, 12)))],
    ids=["four stages", "between seven and eight", "near an exponential", "wider", "fitted"],
)
def test_a_wait_has_the_mean_and_sd_asked_for(float64, mean, sd):
    assert moments_of_leaving(mean, sd) == pytest.approx((mean, getattr(sd, "value", sd)), rel=2e-3)


def test_ways_out_keep_their_shares_and_r0_is_transmission_times_the_mean():
    model = Model(
        compartments=["S", "I", "R", "D"],
        flows={
            "infection": "S -> I: 0.4 * S * I / N",
            "recovery": "I -> R: (1 - p) * wait(6, 3.7)",
            "death": "I -> D: p * wait(6, 3.7)",
        },
        parameters={"N": 1e5, "p": 0.2},
        initial={"I": 10},
    )
    run = epijax.simulate(model, days=300)
    last = run.trajectory.iloc[-1]
    assert run.summary["metrics"]["r0"] == pytest.approx(2.4)
    assert last["D"] / last["R"] == pytest.approx(0.25)
    assert np.log(last["S"] / 1e5) == pytest.approx(-2.4 * (1 - last["S"] / 1e5), rel=1e-3)  # the final size


def pulse(**parameters):
    return Model(
        compartments=["A", "B"],
        flows={"event": "A -> B: 0.15 * A"},
        outputs={"confirmed": "delayed(B, mean, sd)"},
        parameters=parameters,
        initial={"A": 1e5},
    )


def seen_by_quadrature(mean, sd, days):
    waits = stats.gamma((mean / sd) ** 2, scale=sd**2 / mean).ppf((np.arange(20_000) + 0.5) / 20_000)
    return 1e5 * (1 - np.exp(-0.15 * np.maximum(0, np.arange(days + 1)[:, None] - waits))).mean(axis=1)


@pytest.mark.parametrize(("mean", "sd"), [(7.0, 3.0), (2.5, 4.0), (20.0, 2.0)])
def test_a_delay_is_a_convolution_with_a_gamma_distribution(float64, mean, sd):
    ours = epijax.integrate(pulse(mean=mean, sd=sd), days=60)["confirmed"]
    assert np.abs(ours - seen_by_quadrature(mean, sd, 60)).max() < 200  # of 100,000, from counting by whole days


def test_a_fit_recovers_a_delay():
    data = pd.DataFrame({"date": pd.date_range("2025-01-01", periods=61), "confirmed": seen_by_quadrature(8, 3, 60)})
    model = pulse(mean=Parameter(4, bounds=(1, 15)), sd=Parameter(2, bounds=(1, 6)))
    found = epijax.fit(model, data=data.round({"confirmed": 0}), starts=2, draws=0).summary["parameters"]
    assert (found["mean"], found["sd"]) == pytest.approx((8, 3), rel=0.02)


@pytest.mark.parametrize(
    ("flows", "said"),
    [
        ({"out": "A -> B: wait(5, 0.1)"}, "over 50 stages"),
        ({"out": "A -> B: wait(5, 1e999)"}, "Keep the sd under"),
        ({"out": "A -> B: wait(1e-5, 2)"}, "Keep the sd under"),
        ({"out": "A -> B: wait(-5, 2)"}, "Keep it above 0"),
        ({"out": "A -> B: 0.5 * wait(5, 2)"}, "add up to 1"),
        ({"out": "A -> B: wait(B, 2)"}, "no constant"),
        ({"one": "A -> B: wait(5, 2) / 2", "other": "A -> : wait(6, 2) / 2"}, "the same wait"),
        ({"out": "-> B: wait(5, 2)"}, "no source"),
        ({"out": "A -> B: delayed(A, 5, 2)"}, "for outputs and observations"),
    ],
)
def test_what_cannot_be_a_wait_is_refused_with_the_reason(flows, said):
    with pytest.raises(InputError, match=said):
        Model(compartments=["A", "B"], flows=flows, parameters={}, initial={"A": 1})
