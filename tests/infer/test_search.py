import re
from contextlib import contextmanager

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

import epijax
from epijax import Model, Parameter
from epijax._progress import listening
from epijax.estimation.methods.best_fit.uncertainty import NEAR
from epijax.execute.layout import batching, jobs
from epijax.execute.layout.packing import packed
from epijax.infer.fitting.descent import Effort, descend, descents
from epijax.infer.fitting.padding import padding_of
from epijax.infer.fitting.profiles import profiles
from epijax.infer.fitting.search import Settings, search
from epijax.infer.optimizers import OPTIMIZERS
from epijax.infer.problem import problem_of
from epijax.model.parameters.space import space_of
from epijax.observe.squares import Term, least_squares

pytestmark = pytest.mark.usefixtures("float64")

MODEL = Model(
    compartments=["S", "I", "H", "R"],
    flows={
        "infection": "S -> I: beta * S * I / N",
        "admission": "I -> H: gamma * I",
        "discharge": "H -> R: 0.06 * H(t - stay)",
    },
    parameters={
        "N": 1e5,
        "beta": Parameter(0.5, bounds=(0.01, 2), changes=[20], order="decreasing"),
        "gamma": Parameter(0.3, bounds=(0.01, 1)),
        "stay": Parameter(2, bounds=(1, 8)),
        "I_0": Parameter(5, bounds=(0.1, 1000)),
    },
    initial={"I": "I_0"},
)
TRUTH = {"beta": [0.45, 0.15], "gamma": 0.2, "stay": 4.6, "I_0": 12.0}


def bind(model, terms, limits):
    return problem_of(model, least_squares(terms), len(terms[0].data) - 1, limits)


def synthetic(noise=0.0, limits=None, **truth):
    solution = epijax.integrate(MODEL, TRUTH | truth, days=60, steps_per_day=32)
    random = np.random.default_rng(1)
    data = {name: np.array(solution[name]) * random.lognormal(0, noise, 61) for name in "IH"}
    data["H"][10:15] = np.nan
    return bind(MODEL, [Term(name, series) for name, series in data.items()], limits or {"r0": (0.1, 50)})


def best(problem, together=False, **how):
    [fit] = padding_of(problem).drive([search(problem, Settings(**{"starts": 8} | how))], together=together)
    return fit, problem.space.at_position(fit.position)


@pytest.mark.parametrize(
    "optimizer",
    [pytest.param(name, marks=pytest.mark.extended) if name == "lbfgs" else name for name in OPTIMIZERS.names],
)
def test_known_parameters_and_a_lag_are_recovered_through_a_gap(optimizer):
    fit, numbers = best(synthetic(), optimizer=OPTIMIZERS[optimizer], starts=3 if optimizer == "lbfgs" else 8)
    np.testing.assert_allclose(numbers, [0.45, 0.15, 0.2, 4.6, 12], rtol=2e-3)
    assert fit.statuses[fit.best] == "converged"


@pytest.mark.parametrize("optimizer", OPTIMIZERS.names)
def test_a_solution_that_stops_being_finite_after_the_data_is_fitted_all_the_same(optimizer):
    model = Model(
        compartments=["C"],
        flows={"report": "-> C: rate + 0 * sqrt(1800 - C)"},
        parameters={"rate": Parameter(42, bounds=(40, 60))},
        initial={"C": 0},
    )
    days = np.arange(29)
    total = 50 * days + np.random.default_rng(0).normal(0, 5, 29)
    fit, numbers = best(bind(model, [Term("C", total)], {}), optimizer=OPTIMIZERS[optimizer])
    assert numbers == pytest.approx([days @ total / (days @ days)], rel=1e-5)
    assert fit.statuses[fit.best] == "converged"


@pytest.mark.long
def test_the_accelerator_layout_finds_the_same_fit():
    problem = synthetic(0.05)
    np.testing.assert_allclose(best(problem, together=True)[1], best(problem)[1], rtol=1e-4)


def test_an_order_holds_exactly_where_the_data_pull_against_it():
    _, numbers = best(synthetic(beta=[0.25, 0.4]))
    assert numbers[1] == pytest.approx(numbers[0]) and numbers[1] <= numbers[0]


def test_a_limit_on_r0_holds_and_the_fit_is_scipys_constrained_minimum():
    problem = synthetic(limits={"r0": (1.0, 2.0)})
    fit, numbers = best(problem)
    assert 1.99 < numbers[0] / numbers[2] <= 2

    @jax.jit
    def cost(point):
        values = problem.space.values(problem.space.at_position(point, jax.numpy), problem.parameters)
        return (problem.observations.terms(problem.predict(values, None, fit.steps), None) ** 2).sum()

    def room(point):
        beta, _, gamma, *_ = problem.space.at_position(point)
        return 1.999 - beta / gamma

    found = fit.ends.cost[fit.best]
    other = minimize(
        lambda point: np.log(float(cost(point)) / found) / 20,
        problem.declared,
        method="SLSQP",
        bounds=[(0, 1)] * 5,
        constraints={"type": "ineq", "fun": room},
        options={"maxiter": 500, "ftol": 1e-10},
    )
    assert other.success and np.exp(20 * other.fun) == pytest.approx(1, rel=0.02)


def test_too_small_a_budget_is_not_called_converged():
    fit, _ = best(synthetic(0.05), iterations=1)
    assert fit.statuses[fit.best] == "not_converged"


def test_the_near_best_reach_the_ends_of_a_linear_models_known_interval():
    line = Model(outputs={"y": "a + b * t"}, parameters={name: Parameter(0, bounds=(-10, 10)) for name in "ab"})
    design = np.vander(np.arange(30.0), 2, increasing=True)
    data = design @ [1, 0.5] + np.random.default_rng(0).normal(0, 3, 30)
    estimate, [cost], *_ = np.linalg.lstsq(design, data)
    half_width = np.sqrt(NEAR * cost * np.diag(np.linalg.inv(design.T @ design)))
    problem = bind(line, [Term("y", data)], {})
    fit, _ = best(problem)
    [near] = padding_of(problem).drive([profiles(problem, fit, Settings().effort(1, 2e-3), NEAR * cost)])
    numbers = near.values[near.losses <= NEAR * cost]
    np.testing.assert_allclose(near.ends - estimate[:, None], half_width[:, None] * [-1, 1], rtol=1e-3)
    np.testing.assert_allclose(numbers.max(axis=0) - estimate, half_width, rtol=0.05)
    np.testing.assert_allclose(estimate - numbers.min(axis=0), half_width, rtol=0.05)


def test_a_refit_stops_early_and_still_follows_a_flat_valley():
    # With a slight slope, a and b are all but one parameter, and a first damped step gains next to nothing.
    parameters = {name: Parameter(0, bounds=(-1, 1)) for name in "ab"}
    day, noise = np.arange(30.0), np.random.default_rng(0).normal(0, 1, 30)
    for slope, least_saved in ((1.0, 1), (0.0015, 0)):
        design = np.column_stack([np.ones(30), 1 + slope * (day - 14.5)])
        scatter = noise - design @ np.linalg.lstsq(design, noise)[0]
        line = Model(outputs={"y": f"a + b * (1 + {slope} * (t - 14.5))"}, parameters=parameters)
        problem = bind(line, [Term("y", design @ [0.8, -0.8] + scatter)], {})
        efforts = (Settings().effort(1, 1e-4), Settings().effort_of_refits(1, 1e-4))
        patient, brief = padding_of(problem).drive([descend(problem, np.array([[0.1, 0.9]]), e) for e in efforts])
        assert brief.settled and brief.cost == pytest.approx(scatter @ scatter, rel=1e-4)
        assert patient.iterations - brief.iterations >= least_saved


def test_starts_and_profiles_tell_how_far_they_are():
    problem, made = synthetic(0.05), []

    @contextmanager
    def listener(description, total):
        made.append([])
        yield made[-1].append

    with listening(listener):
        with jobs.step_of_rows("Starts", 1):
            fit, _ = best(problem)
        with jobs.step_of_rows("Profiles", 1):
            padding_of(problem).drive([profiles(problem, fit, Settings().effort(1, 2e-3), 0.1 * fit.cost, curves=True)])
    assert [sum(amounts) for amounts in made] == pytest.approx([0.95, 1]) and len(made[1]) > 2


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(
    st.lists(st.floats(0, 1), min_size=3, max_size=3),
    st.sampled_from(["first_highest", "decreasing", "increasing"]),
)
def test_every_point_obeys_bounds_and_order(point, order):
    space = space_of({"x": Parameter(0.2, bounds=(0.1, 0.7), changes=[1, 2], order=order)})
    a, b, c = numbers = space.at_position(np.array(point))
    assert numbers.min() >= 0.1 and numbers.max() <= 0.7
    assert {"first_highest": a >= max(b, c), "decreasing": a >= b >= c, "increasing": a <= b <= c}[order]
    np.testing.assert_allclose(space.at_position(space.position(numbers, np.zeros(0))), numbers, rtol=1e-9)
    np.testing.assert_allclose(space.at_position(space.ordered(space.unordered(np.array(point)))), numbers, rtol=1e-6)


@pytest.mark.parametrize("budget", [10, 0], ids=["descent", "evaluation"])
def test_the_whole_descent_lowers_for_cuda(budget, monkeypatch):
    monkeypatch.setattr(batching, "backend", lambda: "gpu")
    job = descents(synthetic(), np.full((4, 5), 0.5), Effort(OPTIMIZERS["levenberg-marquardt"], steps=2, budget=budget))
    shared, rows = packed(job.shared), packed(job.rows, (4,))
    leaves = (shared.numbers[None], np.zeros(4, int), rows.numbers)

    def flat(problems, owners, starts):
        return jobs.in_step(job.work, shared.holding(problems), owners, rows.holding(starts)).numbers

    exported = jax.export.export(jax.jit(flat), platforms=["cuda"])(*leaves)
    assert exported.platforms == ("cuda",) and not re.search("custom_call|barrier|inlineable", exported.mlir_module())
