"""Runs in whole people, against exact distributions and the deterministic solve."""

from functools import reduce
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epijax
from benchmarks.small_outbreaks import final_sizes
from epijax.estimation.methods.stochastic import simulation
from epijax.execute.layout.batching import using_workers
from epijax.solve import projection

EXAMPLES = Path(__file__).parents[2] / "data"
SIR = {
    "days": 150,
    "model": {
        "compartments": ["S", "I", "R"],
        "flows": {"infection": "S -> I: R0 * 0.2 * S * I / N", "recovery": "I -> R: 0.2 * I"},
        "initial": {"I": "first"},
        "outputs": {"confirmed": "total(infection)"},
    },
    "parameters": {"N": 30, "R0": 2, "first": 1},
}


def simulate(study, runs=4000, **options):
    return epijax.simulate(study, stochastic=True, runs=runs, **options)


def study_of(flows, initial, days=10, **more):
    ends = (end.strip() for flow in flows.values() for end in flow.partition(":")[0].split("->"))
    compartments = list(dict.fromkeys(filter(str.isupper, ends)))
    model = {"compartments": compartments, "flows": flows, "initial": initial}
    return {"days": days, "parameters": {"N": 1000}, **more, "model": model | more.get("model", {})}


def assert_follows(counts, cdf):
    """Chance alone gives so large a gap less than once in a thousand."""
    below = np.bincount(counts).cumsum() / len(counts)
    assert np.abs(below - cdf(np.arange(len(below)))).max() < 1.95 / np.sqrt(len(counts))


@pytest.mark.parametrize("r0", [0.8, 3])
def test_final_sizes_among_30_are_the_exact_ones(r0):
    run = simulate(SIR, 40_000, set={"R0": r0})
    ends, exact = run.tables["runs"], final_sizes(30, r0).cumsum()
    assert len(ends) == 40_000 and (ends[["S", "I", "R"]].sum(axis=1) == 30).all() and (ends["I"] == 0).all()
    assert (ends["outbreak_size"] == ends["R"]).all() and (ends["confirmed"] == ends["R"] - 1).all()
    assert_follows(ends["R"], exact.take)
    sizes = run.tables["final_size"]
    np.testing.assert_allclose(sizes["at_most"], exact[sizes["size"]], atol=0.01)


@pytest.mark.parametrize(("r0", "first"), [(1.6, 1), (3, 1), (2, 3)])
def test_early_extinction_is_1_over_r0_for_each_first_case(r0, first):
    run, exact = simulate(SIR, 8000, set={"R0": r0, "N": 1e5, "first": first}), r0**-first
    assert run.summary["metrics"]["chance_dying_out"] == pytest.approx(
        exact, abs=3.3 * stats.bernoulli(exact).std() / 89
    )


def test_a_run_depends_on_its_seed_and_its_number_alone(monkeypatch):
    many = simulate(SIR, 2500).tables["runs"]
    pd.testing.assert_frame_equal(simulate(SIR, 70).tables["runs"], many[:70])
    assert not simulate(SIR, 70, seed=1).tables["runs"].equals(many[:70])
    monkeypatch.setattr(simulation, "_RUNS_A_BLOCK", 333)
    monkeypatch.setattr(projection, "RUNS_AT_ONCE", 5)
    with using_workers(1):
        pd.testing.assert_frame_equal(simulate(SIR, 2500).tables["runs"], many)


def test_the_step_is_finer_for_faster_rates_and_a_fixed_one_is_obeyed():
    slow, fast = (simulate(SIR, 10, set={"R0": r0}).summary["solver"]["steps_per_day"] for r0 in (1, 20))
    assert slow < fast
    run = simulate(study_of({"a": "A -> B: 2 * A", "b": "B -> C: 9 * B"}, {}, 1, stochastic={"steps_per_day": 1}))
    assert run.summary["solver"]["steps_per_day"] == 1 and (run.tables["runs"]["C"] == 0).all()
    assert_follows(run.tables["runs"]["A"], stats.binom(1000, np.exp(-2)).cdf)


def test_exits_compete_stages_wait_arrivals_are_poisson_and_tallies_follow_their_events():
    flows = {
        "recovery": "I -> R: 0.15 * I",
        "death": "I -> D: 0.05 * I",
        "onset": "E -> C: E / 8",
        "waited": "W -> X: wait(8, 8 / sqrt(2))",
        "arrival": "-> A: rate",
        "burial": "-> B: death",
        "report": "-> T: 0.3 * recovery",
    }
    study = study_of(flows, {"I": 40, "E": 24, "W": 30}, model={"stages": {"E": 3}})
    study["parameters"] |= {"rate": {"value": [0.2, 1.0], "changes": [6]}}
    ends, gone = simulate(study, 20_000).tables["runs"], 1 - np.exp(-2)
    assert (ends[["I", "R", "D"]].sum(axis=1) == 40).all() and (ends["B"] == ends["D"]).all()
    assert (ends["T"] <= ends["R"]).all()
    exact = {
        "D": stats.binom(40, gone / 4),
        "R": stats.binom(40, gone * 3 / 4),
        "T": stats.binom(40, 0.3 * gone * 3 / 4),
        "A": stats.poisson(6 * 0.2 + 4),
    }
    for name, distribution in exact.items():
        assert_follows(ends[name], distribution.cdf)
    # Those of day 0 are spread evenly over the stages, as if they had come at a steady rate.
    staged = {"C": (8, stats.gamma([1, 2, 3], scale=8 / 3).cdf(10)), "W": (15, stats.gamma([1, 2], scale=4).sf(10))}
    for name, (people, chances) in staged.items():
        each = (stats.binom(people, chance).pmf(range(people + 1)) for chance in chances)
        assert_follows(ends[name], reduce(np.convolve, each).cumsum().take)
    assert ends["R"].cov(ends["D"]) == pytest.approx(-40 * gone**2 * 3 / 16, rel=0.06)


def test_noise_on_a_rate_keeps_its_mean_and_makes_counts_negative_binomial():
    study = study_of({"arrival": "-> A: 3"}, {"A": 0}, stochastic={"noise": {"arrival": 1.5}})
    size = 10 / 1.5**2  # gamma white noise, over ten days
    assert_follows(simulate(study, 20_000).tables["runs"]["A"], stats.nbinom(size, size / (size + 30)).cdf)


@pytest.mark.long
def test_a_large_population_follows_the_deterministic_solve_with_groups_routes_and_schedules():
    flows = {
        "infection": "S -> E: beta * S * contact(mixing, I / (S + E + I + R))",
        "onset": "E -> I: wait(4, 4 / sqrt(2))",
        "recovery": "I -> R: 0.2 * I",
        "death": "I -> : 0.01 * I",
        "moving": "each -> each[via travel]: each",
    }
    study = study_of(flows, {"I[east]": 2e6}, 80, model={"dimensions": {"town": ["east", "west"]}})
    study["model"]["outputs"] = {"confirmed": "delayed(total(onset), 3, 2)"}
    study["parameters"] = {
        "N": {"along": "town", "value": [6e8, 3e8]},
        "beta": {"value": [0.6, 0.3], "changes": [30]},
        "mixing": {"along": ["town", "town"], "value": [[1, 0.1], [0, 0.8]]},
        "travel": {"along": ["town", "town"], "value": [[0, 0.01], [0.03, 0]]},
    }
    curve, run = epijax.simulate(study).trajectory, simulate(study, 16)
    assert curve["R_west"].max() > 1e8 and (run.tables["runs"]["S_west"] % 1 == 0).all()
    for name in (f"{name}_{town}" for name in ("S", "E", "I", "R", "confirmed") for town in ("east", "west")):
        np.testing.assert_allclose(run.trajectory[name], curve[name], atol=3e-3 * curve[name].max(), err_msg=name)


@pytest.mark.parametrize(
    ("flows", "reason"),
    [
        ({"net": "A -> B: 0.1 * A - 0.2 * B"}, "net cannot be made stochastic.*gain less a loss"),
        ({"out": "A -> : 0.1 * A", "copy": "-> B: 0.1 * A"}, "copy cannot be made stochastic.*formula of out"),
        ({"out": "A -> B: 0.1 * A", "on": "B -> C: 0.5 * out"}, "on cannot be made stochastic.*whoever is there"),
        ({"wave": "-> A: cos(t)"}, "wave cannot be made stochastic: by .* negative"),
    ],
)
def test_a_flow_that_cannot_be_stochastic_is_refused_with_the_reason(flows, reason):
    with pytest.raises(epijax.InputError, match=reason):
        simulate(study_of(flows, {}), 10)


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (["simulate", EXAMPLES / "two-ages.toml", "--runs", 10], "--stochastic"),
        (["simulate", EXAMPLES / "two-ages.toml", "--stochastic", "--runs", 0], "runs"),
        (["fit", EXAMPLES / "small-seir.toml", "--particles", 100], "--stochastic"),
        (["fit", EXAMPLES / "small-seir.toml", "--stochastic", "--method", "least-squares"], "own method"),
        (["fit", "logistic", "--data", EXAMPLES / "small-outbreak.csv", "--stochastic"], "a curve"),
    ],
)
def test_an_option_is_obeyed_or_refused(arguments, reason, cli):
    status, _, error = cli(*arguments)
    assert status == 2 and reason in error


def test_a_group_is_no_name_for_a_compartment():
    model = SIR["model"] | {"compartments": ["S", "I", "R[old]"], "dimensions": {"age": ["young", "old"]}}
    with pytest.raises(epijax.InputError, match="cannot name a compartment"):
        simulate(SIR | {"model": model})


def test_noise_on_an_unknown_flow_is_refused():
    with pytest.raises(epijax.InputError, match=r"infektion.*infection"):
        simulate(SIR | {"stochastic": {"noise": {"infektion": 1}}})


def test_scenarios_share_their_random_numbers(tmp_path):
    scenarios = {
        name: {"changes": {"parameter": "R0", "scale": by, "start": 0}} for name, by in [("same", 1), ("less", 0.9)]
    }
    simulate(SIR | {"scenarios": scenarios}, 2000, out=tmp_path)
    table = epijax.scenarios(tmp_path).tables["scenarios"].set_index("scenario")
    assert table.loc["same", ["mean_final_confirmed_change", "mean_final_confirmed_change_error"]].tolist() == [0, 0]
    before, after = (stats.rv_discrete(values=(range(31), final_sizes(30, r0))) for r0 in (2, 1.8))
    change, error = table.loc["less", ["mean_final_confirmed_change", "mean_final_confirmed_change_error"]]
    assert change == pytest.approx(after.mean() - before.mean(), abs=3.3 * error)
    assert error < 0.6 * np.sqrt((before.var() + after.var()) / 2000)
