"""Runs in whole people with lags, against closed forms, an event-driven simulation and the delay equations."""

import heapq

import numpy as np
import pytest
from scipy import optimize, special, stats

import epijax
from tests.solve.test_stochastic import assert_follows, simulate, study_of

pytestmark = pytest.mark.long

PERIOD = 4.3
FIXED_SIR = {
    "days": 60,
    "model": {
        "compartments": ["S", "I", "R"],
        "flows": {"infection": "S -> I: R0 / period * S * I / N", "recovery": "I -> R: infection(t - period)"},
        "initial": {"I": 1},
        "outputs": {"confirmed": "total(infection)"},
    },
    "parameters": {"N": 20, "R0": 2, "period": PERIOD},
}


def further_cases(susceptible, rate):
    """Ball's (1986) distribution of the final size. The first case has a uniform part of the period left."""
    chances = []
    for size in range(susceptible + 1):
        force = rate * PERIOD * (susceptible - size)
        first = special.exprel(-force)
        terms = [special.comb(susceptible - k, size - k) * np.exp(force * k) / first for k in range(size + 1)]
        chances.append((special.comb(susceptible, size) - np.dot(terms[:-1], chances)) / terms[-1])
    return np.array(chances)


def test_final_sizes_with_a_fixed_infectious_period_are_the_exact_ones():
    ends = simulate(FIXED_SIR, 20_000).tables["runs"]
    assert (ends["I"] == 0).all() and (ends["S"] + ends["R"] == 20).all()
    assert_follows(ends["confirmed"], further_cases(19, 2 / PERIOD / 20).cumsum().take)


def test_early_extinction_is_that_of_poisson_offspring():
    each = optimize.brentq(lambda q: q - np.exp(2 * (q - 1)), 0, 0.9)
    exact = special.exprel(2 * (each - 1))
    found = simulate(FIXED_SIR, 8000, set={"N": 1e5}).summary["metrics"]["chance_dying_out"]
    assert found == pytest.approx(exact, abs=3.3 * np.sqrt(exact * (1 - exact) / 8000))


def one_by_one(random, days):
    """Follow each person of the model below. Those of day 0 have a uniform part of their wait left."""
    counts, events = dict.fromkeys("EIRDX", 0), []

    def exposed(time, wait):
        death = random.exponential(1 / 0.1)
        heapq.heappush(events, (time + min(death, wait), "E", "X" if death < wait else "I"))
        counts["E"] += 1

    def ill(time, share=1.0):
        wait, outcome = (1.5, "D") if random.random() < 0.3 else (3.7, "R")
        heapq.heappush(events, (time + share * wait, "I", outcome))

    for _ in range(6):
        exposed(0, 2.4 * random.random())
    for _ in range(3):
        counts["I"] += 1
        ill(0, random.random())
    time, susceptible = 0.0, 31
    while True:
        rate = 0.9 * susceptible * counts["I"] / 40
        infection = time + (random.exponential(1 / rate) if rate else np.inf)
        if (time := min(infection, events[0][0] if events else np.inf)) > days:
            return counts
        if time == infection:
            susceptible -= 1
            exposed(time, 2.4)
            continue
        _, source, target = heapq.heappop(events)
        counts[source], counts[target] = counts[source] - 1, counts[target] + 1
        if target == "I":
            ill(time)


WAITS = {
    "infection": "S -> E: 0.9 * S * I / N",
    "onset": "E -> I: exp(-0.1 * 2.4) * infection(t - 2.4)",
    "loss": "E -> X: 0.1 * E",
    "death": "I -> D: 0.3 * onset(t - 1.5)",
    "recovery": "I -> R: 0.7 * onset(t - 3.7)",
}


def test_shares_other_exits_and_waits_in_a_row_follow_an_event_driven_simulation():
    study, random = study_of(WAITS, {"E": 6, "I": 3}, 9, parameters={"N": 40}), np.random.default_rng(0)
    ends, peer = simulate(study, 8000).tables["runs"], [one_by_one(random, 9) for _ in range(8000)]
    for name in "EIRDX":
        assert stats.ks_2samp(ends[name], [counts[name] for counts in peer]).pvalue > 0.002, name
    assert (ends["outbreak_size"] == 40 - ends["S"]).all()
    assert (ends["still_infected"] == ends["E"] + ends["I"]).all()
    ends = simulate(study | {"days": 63}, 2000).tables["runs"]
    assert (ends[["E", "I"]] == 0).all(axis=None) and (ends[list("SRDX")].sum(axis=1) == 40).all()


def test_a_large_population_follows_the_delay_equations_with_groups_and_a_lag_for_each():
    flows = {
        "infection": "S -> E: beta * S * contact(mixing, (I + 0.2 * I(t - 1.3)) / N)",
        "onset": "E -> I: infection(t - latent)",
        "admission": "I -> H: share * infection(t - 8)",
        "recovery": "I -> R: (1 - share) * infection(t - 8)",
        "discharge": "H -> R: 0.1 * H(t - 2.5)",
        "report": "-> C: 0.4 * onset(t - 3.1)",
    }
    study = study_of(flows, {"E[young]": 4e6, "I[young]": 2e6}, 60, model={"dimensions": {"age": ["young", "old"]}})
    study["model"]["outputs"] = {"earlier": "I(t - 1.3)", "seen": "infection(t - 8)"}
    study["parameters"] = {
        "N": {"along": "age", "value": [6e8, 3e8]},
        "latent": {"along": "age", "value": [2.2, 3.0]},
        "share": {"along": "age", "value": [0.1, 0.4]},
        "beta": {"value": [0.5, 0.3], "changes": [30]},
        "mixing": {"along": ["age", "age"], "value": [[1, 0.1], [0.3, 0.8]]},
    }
    curve, run = epijax.simulate(study).trajectory, simulate(study, 16)
    assert curve["R_old"].max() > 1e8 and (run.tables["runs"]["H_old"] % 1 == 0).all()
    for name in (f"{name}_{age}" for name in (*"SEIHRC", "earlier", "seen") for age in ("young", "old")):
        np.testing.assert_allclose(run.trajectory[name], curve[name], atol=3e-3 * curve[name].max(), err_msg=name)


def test_sipherd_runs_in_whole_people():
    study = {"model": "sipherd", "days": 60, "parameters": {"N": 2000, "I_0": 3, "sigma": 0.09}, "tolerance": 0.02}
    run = simulate(study, 200)
    ends = run.tables["runs"][list("SEIPHRD")]
    assert (ends.sum(axis=1) == 2000).all() and (ends >= 0).all(axis=None) and run.status == "converged"
    assert ends["D"].mean() == pytest.approx(epijax.simulate(study).trajectory["D"].iloc[-1], rel=0.3)


def test_with_a_fixed_step_everyone_stays_for_just_the_lag():
    flows = {"entry": "-> A: 3", "leaving": "A -> B: entry(t - 4)", "count": "-> C: entry(t - 4)"}
    study = study_of(flows, {"A": 5}, stochastic={"steps_per_day": 2}, model={"outputs": {"came": "total(entry)"}})
    run = simulate(study, 1).trajectory
    np.testing.assert_array_equal(run["B"][4:], 5 + run["came"][:-4])
    np.testing.assert_array_equal(run["C"], run["B"])


@pytest.mark.parametrize(
    ("flows", "reason"),
    [
        ({"go": "A -> B: 0.1 * A", "on": "C -> D: go(t - 3)"}, "on cannot.*whoever is there"),
        ({"go": "A -> B: 0.1 * A", "on": "B -> C: sqrt(go(t - 3))"}, "on cannot.*not a share"),
        ({"go": "A -> B: 0.1 * A", "on": "B -> C: 0.1 * A(t - 3)"}, r"on cannot.*such as go\(t - 5\)"),
        ({"go": "A -> B: A", "on": "B -> C: B", "off": "B -> : B", "out": "C -> : go(t - 9)"}, "out cannot.*off"),
        ({"go": "A -> B: 0.1 * A", "on": "B -> C: 1.5 * go(t - 3)"}, "on cannot.*more people than came"),
    ],
)
def test_a_lagged_flow_that_cannot_move_those_who_came_is_refused(flows, reason):
    with pytest.raises(epijax.InputError, match=reason):
        simulate(study_of(flows, {}, stochastic={"steps_per_day": 1}), 10)


@pytest.mark.parametrize(
    ("flows", "pulses", "remedy"),
    [
        ({"imports": "-> I: 0.1"}, {}, r"whom imports brings would stay infected.*imports\(t - 5\)"),
        ({}, {"seed": {"move": ["S -> I: 3"], "on": [10]}}, "whom seed brings would stay infected.*cannot be lagged"),
    ],
)
def test_people_who_would_never_leave_a_fixed_infectious_period_are_refused(flows, pulses, remedy):
    model = FIXED_SIR["model"] | {"flows": FIXED_SIR["model"]["flows"] | flows, "pulses": pulses}
    with pytest.raises(epijax.InputError, match=remedy):
        simulate(FIXED_SIR | {"model": model}, 10)


@pytest.mark.parametrize("departure", ["imports(t - 3)", "0.5 * I"])
def test_imports_leave_a_fixed_wait_by_an_exit_of_their_own(departure):
    flows = FIXED_SIR["model"]["flows"] | {"imports": "-> I: 2 * (t < 1)", "departure": f"I -> R: {departure}"}
    ends = simulate(FIXED_SIR | {"model": FIXED_SIR["model"] | {"flows": flows}}, 200).tables["runs"]
    assert (ends["I"] == 0).all() and (ends["S"] + ends["R"]).mean() == pytest.approx(22, abs=0.4)
