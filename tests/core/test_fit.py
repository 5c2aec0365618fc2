"""The pure fit: its optimum against SciPy's, and its derivatives against refits."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.optimize import least_squares

import epijax
from epijax import core
from tests.core.outbreaks import DATA, POISSON, SQUARES, TRUTH, approx, cases, with_parameters


@pytest.fixture(scope="module")
def squares():
    return core.problem(SQUARES, data=DATA)


@pytest.fixture(scope="module")
def by_scipy():
    def residuals(x):
        return cases(x[:2], x[2]) - DATA["confirmed"]

    return least_squares(residuals, [0.45, 0.15, 20], x_scale=[0.1, 0.1, 10], xtol=1e-12, ftol=1e-12, diff_step=1e-6)


def numbers(problem, point):
    values = problem.values(point)
    return jnp.append(values["beta"], values["I_0"])


def test_the_optimum_is_scipys(squares, by_scipy, float64):
    solution = jax.jit(core.fit)(squares)
    assert solution.converged and not solution.at_bounds.any() and solution.solver_error < 1e-4
    assert numbers(squares, solution.point) == approx(by_scipy.x, rel=1e-4)
    assert solution.cost == approx(2 * by_scipy.cost, rel=1e-4)


def test_it_computes_in_single_precision_if_the_caller_does(squares, by_scipy):
    solution = core.fit(squares)
    assert solution.point.dtype == np.float32 and solution.converged
    assert numbers(squares, solution.point) == approx(by_scipy.x, rel=2e-3)


def test_many_data_sets_under_vmap_are_each_fitted_as_alone_and_one_failure_spoils_no_other(float64):
    problem = core.problem(POISSON, data=DATA)
    counts = np.random.default_rng(2).poisson(np.diff(cases(**TRUTH)), (200, 50)).astype(float)
    counts[0] = np.nan
    solutions = jax.vmap(lambda each: core.fit(problem.with_observed({"confirmed": each})))(counts)
    assert not solutions.converged[0] and solutions.converged[1:].all()
    assert solutions.point[7] == approx(core.fit(problem.with_observed({"confirmed": counts[7]})).point, abs=1e-6)
    found = jax.vmap(lambda point: numbers(problem, point))(solutions.point[1:])
    assert (np.abs(found.mean(axis=0) - np.array([0.45, 0.15, 20])) < 3.5 * found.std(axis=0) / np.sqrt(199)).all()


AT_A_BOUND = with_parameters(SQUARES, I_0={"value": 10, "bounds": [1, 15]})
LIMITED = SQUARES | {"limits": {"r0": [1, 2.1]}}
STIFF = SQUARES | {"model": SQUARES["model"] | {"stiff": True}}
OVERDISPERSED = POISSON | {"observe": {"confirmed": {"noise": "negative_binomial", "every": 1}}}


@pytest.mark.parametrize(
    ("study", "method"),
    [
        (SQUARES, None),
        pytest.param(AT_A_BOUND, None, marks=pytest.mark.long),
        pytest.param(LIMITED, None, marks=pytest.mark.long),
        pytest.param(STIFF, None, marks=pytest.mark.long),
        pytest.param(OVERDISPERSED, "posterior", marks=pytest.mark.long),
        pytest.param(OVERDISPERSED, "least-squares", marks=pytest.mark.long),
    ],
    ids=["squares", "at a bound", "limited", "stiff", "posterior", "with unread axes"],
)
def test_the_derivative_in_the_data_is_that_of_refits(study, method, float64):
    problem = core.problem(study, data=DATA, method=method)

    def figure(observed):
        solution = core.fit(problem.with_observed({"confirmed": observed}))
        return numbers(problem, solution.point) @ jnp.array([1, 1, 0.01]), solution

    observed = problem.observed["confirmed"]
    slopes, solution = jax.grad(figure, has_aux=True)(observed)
    change = 1e-3 * observed * np.random.default_rng(0).uniform(size=len(observed))
    assert solution.converged and solution.at_bounds[2] == (study is AT_A_BOUND)
    assert slopes @ change == approx((figure(observed + change)[0] - figure(observed - change)[0]) / 2, rel=2e-3)
    assert study is not LIMITED or core.r0(problem, solution.point) == approx(2.1, abs=2e-3)


@pytest.mark.long
def test_vmap_and_grad_compose_in_either_order(squares, float64):
    def seed(factor):
        observed = {"confirmed": factor * squares.observed["confirmed"]}
        return squares.values(core.fit(squares.with_observed(observed)).point)["I_0"]

    factors = jnp.array([0.9, 1.1])
    differences = (jax.vmap(seed)(factors + 1e-4) - jax.vmap(seed)(factors - 1e-4)) / 2e-4
    assert jax.vmap(jax.grad(seed))(factors) == approx(differences, rel=1e-4)
    assert jax.grad(lambda each: jax.vmap(seed)(each).sum())(factors) == approx(differences, rel=1e-4)


def test_second_derivatives_are_the_optimums_too(float64):
    """The least-squares rate of `exp(rate) * t` is `log(t @ y / t @ t)`."""
    study = {"model": {"outputs": {"confirmed": "exp(rate) * t"}}, "parameters": {"rate": {"bounds": [-9, 9]}}}
    problem, t = core.problem(study, data=DATA[:6], start="2024-01-01"), np.arange(6.0)

    def rate(y):
        return problem.values(core.fit(problem.with_observed({"confirmed": y})).point)["rate"]

    y = problem.observed["confirmed"]
    assert jax.hessian(rate)(y) == approx(-np.outer(t, t) / (t @ y) ** 2, rel=1e-5, abs=1e-12)


def test_a_fit_that_is_cut_short_or_badly_solved_has_not_converged(squares, float64):
    assert not core.fit(squares, iterations=2).converged
    assert not core.fit(squares, optimizer=optax.sgd(1e-7), iterations=30).converged
    fast = with_parameters(SQUARES, gamma=2.5, beta={"value": [2.7, 2.4], "bounds": [2, 4], "changes": [25]})
    study = fast | {"model": fast["model"] | {"flows": fast["model"]["flows"] | {"exit": "R -> : 2.7 * R"}}}
    study["objective"] = {"R": {"model": "R", "data": "new_confirmed"}}
    coarse = core.fit(core.problem(study, data=DATA, steps_per_day=1))
    assert coarse.solver_error > 0.01 and not coarse.converged


@pytest.mark.long
@pytest.mark.parametrize("optimizer", ["lbfgs", optax.lbfgs(), optax.adam(0.05)])
def test_optaxs_optimisers_find_the_same_optimum(squares, by_scipy, optimizer, float64):
    solution = core.fit(squares, optimizer=optimizer)
    assert solution.converged and solution.cost == approx(2 * by_scipy.cost, rel=1e-3)


@pytest.mark.long
def test_the_verb_takes_an_optimiser_and_says_that_the_study_cannot_hold_it(by_scipy):
    run = epijax.fit(SQUARES, data=DATA, optimizer=optax.lbfgs(), starts=2, checks=False)
    assert run.status == "converged" and run.cost == approx(2 * by_scipy.cost, rel=1e-3)
    assert run.summary["fit"]["optimizer"] == "optax" and any("given in Python" in n for n in run.summary["notes"])


@pytest.mark.long
def test_optax_minimises_cost1_and_cost2_of_the_usa(real_data, float64):
    run, problem = epijax.fit("sipherd-usa", checks=False), core.problem("sipherd-usa")
    assert problem.cost(problem.point(run.problem.values(run.problem.start))) == approx(run.cost, rel=1e-3)
    default, plugged = core.fit(problem), core.fit(problem, optimizer=optax.lbfgs(memory_size=30))
    assert default.converged and default.cost == approx(run.cost, rel=1e-3)
    assert plugged.converged and plugged.cost == approx(run.cost, rel=1e-2)
