"""A problem's methods, against SciPy."""

import doctest

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import epijax
from epijax import core
from tests.core.outbreaks import COUNTS, DATA, GAMMA, POISSON, SQUARES, TRUTH, N, approx, cases, solved, with_parameters

pytestmark = pytest.mark.usefixtures("float64")


@pytest.fixture(scope="module")
def squares():
    return core.problem(SQUARES, data=DATA)


@pytest.fixture(scope="module")
def poisson():
    return core.problem(POISSON, data=DATA)


def test_values_and_points_are_inverses_and_what_is_left_out_stays(squares):
    assert squares.start.shape == (3,)
    assert squares.values(squares.start)["beta"] == approx(np.array([0.4, 0.2]))
    values = squares.values(squares.point({"beta": [0.3, 0.1]}))
    assert values["beta"] == approx(np.array([0.3, 0.1])) and values["I_0"] == approx(10)
    assert squares.values(squares.point({"beta[1]": 0.7}))["beta"] == approx(np.array([0.4, 0.7]))
    points = np.random.default_rng(0).normal(size=(5, 3))
    assert jax.jit(jax.vmap(lambda z: squares.point(squares.values(z))))(points) == approx(points)


def test_the_series_and_the_cost_are_scipys(squares):
    point, (S, I, _) = squares.point(TRUTH), solved(**TRUTH, days=80)
    series = squares.series(point)
    assert series["I"] == approx(I, rel=1e-5)
    assert series["new_confirmed"][1:] == approx(-np.diff(S), rel=1e-5)
    assert series["rt"] == approx(series["beta"] / GAMMA * S / N, rel=1e-5)
    assert squares.cost(point) == approx(np.sum((cases(**TRUTH) - DATA["confirmed"]) ** 2), rel=1e-3)
    assert core.r0(squares, point) == approx(0.45 / GAMMA)


def test_the_likelihood_is_poissons_and_the_density_adds_the_prior_and_the_jacobian():
    stated = {"value": 10, "bounds": [1, 100], "prior": {"gamma": [3, 0.1]}}
    problem = core.problem(with_parameters(POISSON, I_0=stated), data=DATA, steps_per_day=8)

    def log_likelihood(values):
        expected = np.diff(cases(**values))
        return stats.poisson.logpmf(
            COUNTS, (expected + np.hypot(expected, 0.1)) / 2 + 0.001
        ).sum()  # the documented floor

    def log_posterior(values):
        of_beta = stats.norm.logpdf(special.logit(values["beta"] / 2), special.logit([0.2, 0.1])).sum()
        jacobian = (values["I_0"] - 1) * (100 - values["I_0"])
        return log_likelihood(values) + of_beta + stats.gamma.logpdf(values["I_0"], 3, scale=10) + np.log(jacobian)

    other = {"beta": np.array([0.44, 0.16]), "I_0": 25.0}
    assert problem.log_likelihood(problem.point(TRUTH)) == approx(log_likelihood(TRUTH), abs=1e-3)
    rise = problem.log_density(problem.point(other)) - problem.log_density(problem.point(TRUTH))
    assert rise == approx(log_posterior(other) - log_posterior(TRUTH), abs=1e-3)


@pytest.mark.parametrize("method", ["cost", "log_likelihood", "log_density"])
def test_a_problem_is_an_argument_of_jit_and_has_the_gradient_of_its_differences(poisson, method):
    function, point = jax.jit(lambda problem, z: getattr(problem, method)(z)), poisson.start
    differences = [(function(poisson, point + h) - function(poisson, point - h)) / 2e-6 for h in 1e-6 * np.eye(3)]
    assert jax.grad(function, 1)(poisson, point) == approx(np.array(differences), rel=1e-6)


def test_other_data_make_the_problem_that_reading_them_would(squares, poisson):
    doubled = DATA.assign(confirmed=2 * DATA["confirmed"])
    for problem, study in ((squares, SQUARES), (poisson, POISSON)):
        read = core.problem(study, data=doubled)
        assert read.observed["confirmed"] == approx(2 * problem.observed["confirmed"])
        assert problem.with_observed(read.observed).cost(read.start) == approx(read.cost(read.start))
        both = jax.tree.map(lambda *leaves: jnp.stack(leaves), problem, read)
        costs = jax.vmap(lambda each: each.cost(each.start))(both)
        assert costs == approx(np.array([problem.cost(problem.start), read.cost(read.start)]))


def test_what_is_missing_is_left_out(poisson):
    point, counts = poisson.point(TRUTH), poisson.observed["confirmed"]
    without = poisson.with_observed({"confirmed": counts.at[7].set(np.nan)})
    its_own = stats.poisson.logpmf(counts[7], poisson.expected(point)["confirmed"][7])
    assert poisson.log_likelihood(point) - without.log_likelihood(point) == approx(its_own)
    assert np.isfinite(jax.grad(without.log_density)(point)).all()


def test_a_projection_is_scipys_under_the_same_change_and_has_its_derivative(squares):
    point, later = squares.point(TRUTH), np.arange(81) >= 40

    def final(factor):
        return core.project(squares, point, scale={"transmission": jnp.where(later, factor, 1)})["R"][-1]

    def by_scipy(factor):
        return solved(lambda day: 0.45 if day < 25 else 0.15 * (factor if day >= 40 else 1), 20.0, 80)[2, -1]

    value, slope = jax.value_and_grad(final)(2.0)
    assert np.array([value, slope]) == approx((by_scipy(2.0), (by_scipy(2.001) - by_scipy(1.999)) / 0.002), rel=1e-4)
    sooner = core.project(squares, point, add={"gamma": 0.1})["I"]
    assert sooner == approx(solved(**TRUTH, days=80, gamma=0.3)[1], rel=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda problem: problem.point({"bta": 0.3}), "beta"),
        (lambda problem: problem.point({"gamma": 0.3}), "held fixed"),
        (lambda problem: problem.point({"I_0": 300}), "from 1 to 100"),
        (lambda problem: problem.cost(np.zeros((2, 3))), "vmap"),
        (lambda problem: problem.with_observed({"deaths": np.zeros(51)}), "confirmed"),
        (lambda problem: problem.with_observed({"confirmed": np.zeros(5)}), "NaN"),
        (lambda problem: core.project(problem, problem.start, scale={"beta": np.ones(3)}), "81"),
        (lambda problem: core.project(problem, problem.start, scale={"beta": -1}), "negative"),
        (lambda problem: problem.cost({"I_0": 3}), "problem.point"),
        (lambda problem: problem.with_observed(np.zeros(51)), "dictionary"),
        (lambda problem: core.fit(SQUARES), "core.problem"),
        (lambda problem: core.problem(SQUARES, data=DATA, by="age"), "reading"),
        (lambda problem: core.fit(problem, optimizer="adam"), "optax"),
        (lambda problem: core.problem(POISSON | {"stochastic": {"enabled": True}}, data=DATA), "deterministic"),
    ],
)
def test_bad_input_is_refused_with_a_remedy(squares, call, message):
    with pytest.raises(epijax.InputError, match=message):
        call(squares)


@pytest.mark.long
def test_groups_are_matched_by_label_and_changed_alone():
    by_age = {"along": "age", "value": {"young": 0.4, "old": 0.3}, "bounds": [0, 2]}
    study = with_parameters(POISSON, N={"along": "age", "value": [N, N]}, beta=by_age, I_0=40)
    study["model"] = study["model"] | {"dimensions": {"age": ["young", "old"]}}
    data = pd.concat([DATA.assign(age="old"), DATA.assign(age="young", confirmed=2 * DATA["confirmed"])])
    problem = core.problem(study, data=data, reading={"by": ["age"]})
    is_old = np.array(problem.observed_groups["confirmed"]) == "old"
    assert problem.observed["confirmed"][is_old] == approx(COUNTS)
    point = problem.point({"beta": pd.Series({"old": 0.25, "young": 0.35})})
    assert problem.values(point)["beta"] == approx([0.35, 0.25])
    series = core.project(problem, point, scale={"transmission[old]": 0.5})
    assert series["I_young"] == approx(solved([0.35] * 2, 20.0, 80)[1], rel=1e-4)
    assert series["I_old"] == approx(solved([0.125] * 2, 20.0, 80)[1], rel=1e-4)


def test_a_run_gives_back_its_problem_and_draws_also_from_its_folder(tmp_path):
    made = epijax.fit(POISSON, data=DATA, starts=2, draws=39, out=tmp_path / "run")
    for run in (made, epijax.load(made.folder)):
        problem, draws = run.problem, run.draws
        assert problem.cost(problem.start) == approx(run.cost, rel=1e-7)
        assert problem.values(problem.start)["I_0"] == approx(run.summary["parameters"]["I_0"], rel=1e-7)
        series = problem.series(problem.start)
        assert set(series) == set(run.trajectory)
        assert series["I"] == approx(run.trajectory["I"].to_numpy(), rel=1e-5)
        assert draws["beta"].shape == (39, 2)
        r0 = jax.vmap(lambda values, problem=problem: core.r0(problem, problem.point(values)))(draws)
        assert r0 == approx(run.tables["draws"]["r0"].to_numpy(), rel=1e-5)


@pytest.mark.parametrize("function", [core.fit, core.vector_field])
def test_the_examples_in_docstrings_run(function):
    [example] = doctest.DocTestFinder().find(function, globs={})
    assert doctest.DocTestRunner().run(example).failed == 0
