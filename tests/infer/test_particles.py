"""The particle filter, and what rests on it, against a forward algorithm over every state of a tiny model."""

from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import epijax
from benchmarks import consett
from benchmarks.stochastic_calibration import FIGURES, ranks_of
from epijax.api.opening import open_region
from epijax.execute.layout import batching
from epijax.infer.particles import evaluations
from epijax.infer.particles.filter import filter_of, filter_rows
from epijax.study.files.options import Options
from epijax.study.resolve import set_up

pytestmark = pytest.mark.long

PEOPLE, FIRST, GAMMA, RHO = 12, 2, 0.3, 0.8
CASES = [1, 0, 2, 1, 0, 1, 0, 0, 0, 0]
STATES = [(s, i) for s in range(PEOPLE - FIRST + 1) for i in range(PEOPLE - s + 1)]
S, I = np.array(STATES).T
BETAS = np.geomspace(0.05, 3, 120)
FREE = {"value": 0.6, "bounds": [0.05, 3], "prior": {"lognormal": [0.7, 0.6]}}


def tiny(beta=0.6, **more):
    return {
        "days": 60,
        "model": {
            "compartments": ["S", "I", "R"],
            "flows": {"infection": "S -> I: beta * S * I / N", "recovery": f"I -> R: {GAMMA} * I"},
            "initial": {"I": FIRST},
            "outputs": {"confirmed": f"{RHO} * total(infection)"},
        },
        "data": {"population": PEOPLE, "synthetic": True},
        "faults": {"backlogs": "keep", "stopped": "keep"},
        "parameters": {"beta": beta},
        "observe": {"confirmed": {"noise": "poisson"}},
        "stochastic": {"enabled": True, "particles": 512, "runs": 2000},
        "tolerance": 1e-3,
    } | more


def table_of(cases):
    return pd.DataFrame(
        {"date": pd.date_range("2026-01-04", periods=len(cases) + 1), "confirmed": np.cumsum([0, *cases])}
    )


def moves(beta, days=1):
    """The chance of going from each state to each other, in continuous time."""
    rates = np.zeros((len(STATES),) * 2)
    for at, (s, i) in enumerate(STATES):
        for following, rate in (((s - 1, i + 1), beta * s * i / PEOPLE), ((s, i - 1), GAMMA * i)):
            if rate:
                rates[at, STATES.index(following)] = rate
    return linalg.expm(days * (rates - np.diag(rates.sum(axis=1))))


def forward(step, cases, reports=stats.poisson):
    """The log likelihood, and the chance of each state on the last day."""
    chances = 1.0 * ((S == PEOPLE - FIRST) & (I == FIRST))
    for count in cases:
        chances = chances @ (step * reports(RHO * np.maximum(S[:, None] - S, 0)).pmf(count))
    return np.log(chances.sum()), chances / chances.sum()


def assert_likelihood(run, exact):
    found = run.summary["stochastic"]["filter"]
    assert 0 < found["standard_error"] < 0.05
    assert run.summary["log_likelihood"] == pytest.approx(exact, abs=0.01 + 3 * found["standard_error"])


@pytest.fixture(scope="module")
def filtered(tmp_path_factory):
    return epijax.fit(tiny(), data=table_of(CASES), out=tmp_path_factory.mktemp("filtered"))


def test_the_likelihood_is_the_exact_one(filtered):
    assert_likelihood(filtered, forward(moves(0.6), CASES)[0])
    assert filtered.status == "converged" and filtered.summary["stochastic"]["filter"]["collapses"] == []


def test_a_suppressed_count_has_the_chance_of_its_range():
    def as_published(mean):
        known = stats.poisson(mean)
        return SimpleNamespace(pmf=lambda count: known.cdf(4) - known.cdf(0) if count else known.pmf(0))

    is_hidden = np.array([0, *CASES]) > 0
    bounds = {f"level_{end}_confirmed": np.where(is_hidden, at, np.nan) for end, at in (("least", 1), ("most", 4))}
    data = table_of(2 * is_hidden[1:]).assign(**bounds)
    run = epijax.fit(tiny(), data=data, columns={name: name for name in bounds}, checks=False)
    assert_likelihood(run, forward(moves(0.6), CASES, as_published)[0])


def test_runs_go_on_from_the_filtered_state(filtered):
    today = forward(moves(0.6), CASES)[1]
    assert filtered.summary["metrics"]["chance_over"] == pytest.approx(today[I == 0].sum(), abs=0.07)
    sizes, exact = filtered.tables["final_size"], np.bincount(PEOPLE - S, today @ moves(0.6, 50)).cumsum()
    np.testing.assert_allclose(sizes["at_most"], exact[sizes["size"]], atol=0.07)


def test_the_chance_that_it_is_over_after_days_with_no_case(filtered):
    table, step = filtered.tables["quiet_days"], moves(0.6)
    assert table["quiet_days"][0] == 4 and len(table) > 8
    for more, row in table[:9].iterrows():
        longer, today = forward(step, CASES + [0] * more)
        assert row["chance_over"] == pytest.approx(today[I == 0].sum(), abs=0.07)
        assert row["chance_of_no_case"] == pytest.approx(np.exp(longer - forward(step, CASES)[0]), abs=0.04)


def test_a_folder_gives_the_same_runs_again_to_its_scenarios(filtered):
    table = epijax.scenarios(filtered.folder).tables["scenarios"].set_index("scenario")
    sizes, same = table["mean_final_outbreak_size"], filtered.tables["runs"]["outbreak_size"].mean()
    assert sizes["transmission down 20%"] < sizes["baseline"] < sizes["transmission up 20%"]
    assert sizes["baseline"] == pytest.approx(same, abs=0.05)


def test_the_page(filtered, open_page):
    text = open_page(filtered.folder / "report.html").inner_text("body")
    assert "Monte Carlo error" in text and "chance that it was over by 14 January 2026" in text
    assert {"final_size", "quiet_days", "effective_particles"} <= set(filtered.figures)


def test_a_collapse_names_its_date_and_withholds_the_likelihood():
    run = epijax.fit(tiny(beta=0), data=table_of([0, 0, 2, 0, 0, 0, 0, 0, 0, 0]))
    assert run.status == "not_converged" and run.summary.get("log_likelihood") is None
    assert any("collapses on 7 January 2026" in warning for warning in run.warnings)


def test_counts_of_several_days_with_negative_binomial_noise():
    def reports(mean):
        return stats.nbinom(4, 4 / (4 + np.maximum(mean, 1e-12)))

    run = epijax.fit(tiny(observe={"confirmed": {"every": 2, "dispersion": 4}}), data=table_of(CASES))
    assert_likelihood(run, forward(moves(0.6, 2), np.reshape(CASES, (-1, 2)).sum(axis=1), reports)[0])


def test_groups_and_delays_have_the_deterministic_likelihood_where_chance_is_slight():
    rows = [
        (f"2026-01-{4 + day:02}", age, cases + day % 3) for age, cases in (("a", 9), ("b", 20)) for day in range(21)
    ]
    model = {
        "compartments": ["S", "I"],
        "dimensions": {"age": ["a", "b"]},
        "flows": {"infection": "S -> I: force * S"},
        "outputs": {"confirmed": "1e-6 * delayed(total(infection), 2, 1)"},
    }
    parameters = {"N": {"along": "age", "value": [1e9, 2e9]}, "force": {"value": [0.012, 0.01], "changes": [9]}}
    study = tiny(model=model, parameters=parameters, data={"by": "age"}, days=30)
    data = pd.DataFrame(rows, columns=["date", "age", "new_cases"])
    curve = epijax.simulate(study | {"stochastic": {}}, data=data).trajectory
    expected = np.concatenate([curve[f"confirmed_{age}"].diff()[1:21] for age in "ab"])
    exact = stats.poisson(expected).logpmf(data["new_cases"][data["date"] > "2026-01-04"]).sum()
    assert epijax.fit(study, data=data, runs=50).summary["log_likelihood"] == pytest.approx(exact, abs=0.05)


def test_a_fit_with_groups_tells_what_drives_transmission():
    study = tiny(data={}, parameters={"beta": 0.6, "N": {"along": "age", "value": [PEOPLE, 5]}})
    study["model"] |= {"dimensions": {"age": ["a", "b"]}, "initial": {"I[a]": FIRST}}
    run = epijax.fit(study, data=table_of(CASES), runs=20, particles=64)
    assert run.summary["reproduction"]["r0"]["value"] == pytest.approx(0.6 / GAMMA)


@pytest.fixture(scope="module")
def exact():
    return np.array([forward(moves(beta), CASES)[0] for beta in BETAS])


class TestOneParameterFree:
    def test_the_maximum(self, exact):
        run = epijax.fit(tiny(FREE), data=table_of(CASES), runs=200)
        assert run.status == "converged"
        assert forward(moves(run.parameters["value"]["beta"]), CASES)[0] > exact.max() - 0.15

    def test_the_posterior_which_resumes(self, exact, tmp_path, monkeypatch):
        whole, calls = evaluations.filtered, []

        def counted(*arguments):
            if (calls.append(1), len(calls))[1] == 12:
                raise KeyboardInterrupt
            return whole(*arguments)

        def sample(**options):
            return epijax.sample(tiny(FREE), data=table_of(CASES), runs=200, **options)

        monkeypatch.setattr(evaluations, "filtered", counted)
        with pytest.raises(KeyboardInterrupt):
            sample(out=tmp_path)
        resumed, with_a_break = sample(out=tmp_path), len(calls)
        run = sample()
        assert with_a_break == len(calls) - with_a_break + 1
        assert resumed.summary["parameters"] == run.summary["parameters"] and run.status == "converged"
        weights = np.exp(exact) * stats.norm(np.log(0.7), 0.6).pdf(np.log(BETAS))
        found = run.summary["parameters"]["beta"]
        below = np.interp([found[end] for end in ("lower", "median", "upper")], BETAS, weights.cumsum() - weights / 2)
        assert np.all(np.abs(below / weights.sum() - [0.025, 0.5, 0.975]) < [0.02, 0.07, 0.02])


def test_the_filter_lowers_for_cuda(float64, monkeypatch):
    monkeypatch.setattr(batching, "backend", lambda: "gpu")
    opened, dataset = open_region(tiny(FREE), Options(table_of(CASES)))
    setup = set_up(opened, dataset.table)
    given = filter_of(setup.posterior, setup.stochastic, 64)
    program = jax.jit(lambda z, seeds: list(filter_rows(True, given, z, seeds)))
    exported = jax.export.export(program, platforms=["cuda"])(np.zeros((3, 1)), np.arange(3))
    assert exported.platforms == ("cuda",) and "custom_call" not in exported.mlir_module()


class TestConsett:
    @pytest.fixture
    def cases(self, real_data):
        return real_data / "measles_consett" / "Measles_Consett_1948.csv"

    def test_the_likelihood_at_the_reference(self, cases):
        run = epijax.fit(consett.study(**consett.VALUES), data=cases, runs=100)
        assert run.summary["log_likelihood"] == pytest.approx(consett.REFERENCE, abs=0.5)

    def test_a_search_from_the_bounds(self, cases):
        run = epijax.fit(consett.study(), data=cases, runs=100, draws=0)
        assert run.summary["log_likelihood"] == pytest.approx(consett.REFERENCE, abs=1)


@pytest.mark.extended
def test_posteriors_are_calibrated_on_simulated_outbreaks():
    found = pd.DataFrame(map(ranks_of, range(60)))
    for name in FIGURES:
        assert stats.kstest(found[name], "uniform").pvalue > 0.002, name
        assert found[name].between(0.025, 0.975).mean() > 0.85, name
