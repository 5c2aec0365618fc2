"""Pulses, switches, interpolated inputs and noise in stochastic runs, against exact distributions."""

import numpy as np
import pytest
from scipy import stats

from tests.solve.test_stochastic import assert_follows, simulate, study_of

pytestmark = pytest.mark.long


def test_pulses_move_whole_people_at_their_moments():
    pulses = {
        "campaign": {"move": ["S -> V: 0.3 * S", "S -> W: 0.5 * S"], "on": [2.25]},
        "seeding": {"move": ["P -> Q: 7"], "on": [1], "every": 3},
        "imports": {"move": ["-> M: 2"], "on": [0, 4.999, 10]},
    }
    model = {"compartments": list("SIVWXPQM"), "pulses": pulses, "outputs": {"given": "total(campaign)"}}
    flows = {"infection": "S -> I: 0.4 * S", "waning": "V -> X: 0.2 * V"}
    ends = simulate(study_of(flows, {"S": 60, "P": 18}, model=model), 10_000).tables["runs"]
    assert (ends[list("SIVWX")].sum(axis=1) == 60).all() and (ends["given"] == ends[list("VWX")].sum(axis=1)).all()
    assert (ends["Q"] == 18).all() and (ends["P"] == 0).all() and (ends["M"] == 4).all()
    left = np.exp(-0.4 * 2.25)
    assert_follows(ends["W"], stats.binom(60, 0.5 * left).cdf)
    assert_follows(ends["V"], stats.binom(60, 0.3 * left * np.exp(-0.2 * 7.75)).cdf)
    assert ends["W"].cov(ends["V"] + ends["X"]) == pytest.approx(-60 * 0.15 * left**2, rel=0.25)


def test_ageing_moves_everyone_once_and_a_pulse_takes_people_out_of_a_fixed_wait():
    pulses = {"ageing": {"move": ["A -> A[age + 1]: A"], "on": [3]}, "cull": {"move": ["B -> D: 0.5 * B"], "on": [5.5]}}
    model = {"compartments": list("ABCD"), "pulses": pulses, "dimensions": {"age": ["a", "b", "c"]}}
    flows = {"entry": "-> B[b]: 2 * (t < 5)", "leaving": "B[b] -> C[b]: entry(t - 2)"}
    ends = simulate(study_of(flows, {"A[a]": 5, "A[b]": 9}, model=model, parameters={}), 4000).tables["runs"]
    assert (ends[["A_a", "A_b", "A_c", "B"]] == [0, 5, 9, 0]).all(axis=None)
    assert_follows(ends["D_b"], stats.poisson(2 * 1.5 / 2).cdf)
    assert_follows(ends["C_b"], stats.poisson(2 * 3.5 + 2 * 1.5 / 2).cdf)


def test_switches_within_a_step_and_interpolated_inputs_are_exact():
    flows = {"burst": "-> A: 40 * (t >= 2.1) * (t < 2.2)", "rain": "-> B: wet", "flood": "-> C: 9 * (wet > 5)"}
    wet = {"daily": [0, 0, 8, 2], "interpolate": True}
    ends = simulate(study_of(flows, {"A": 0}, 4, parameters={"wet": wet}), 10_000).tables["runs"]
    for name, mean in {"A": 4, "B": 4 + 5 + 2, "C": 9 * (3 / 8 + 1 / 2)}.items():
        assert_follows(ends[name], stats.poisson(mean).cdf)


def test_the_sd_of_noise_is_that_of_its_mean_over_the_unit_of_the_rates():
    """Over a time T, a count of mean m has the variance m + m² sd² / T (He, Ionides and King, 2010)."""
    sd, years = 0.0878, 28 / 365.25
    study = study_of({"arrival": "-> A: 600"}, {"A": 0}, 28, model={"rates_per": "year"})
    counts = simulate(study | {"stochastic": {"noise": {"arrival": sd}}}, 20_000).tables["runs"]["A"]
    mean, size = 600 * years, years / sd**2
    assert counts.var() == pytest.approx(mean + mean**2 * sd**2 / years, rel=0.04)
    assert_follows(counts, stats.nbinom(size, size / (size + mean)).cdf)


def test_a_fixed_step_meets_a_switch_on_its_day_whatever_the_unit_of_time():
    flows = {"from_then": "A -> B: 1e4 * A * (t >= 5 / 7)", "after_then": "C -> D: 1e4 * C * (t > 5 / 7)"}
    study = study_of(flows, {"A": 9, "C": 9}, model={"rates_per": "week"}, stochastic={"steps_per_day": 1})
    run = simulate(study, 1).trajectory
    assert run["B"].iloc[5:8].tolist() == [0, 9, 9] and run["D"].iloc[5:8].tolist() == [0, 0, 9]
