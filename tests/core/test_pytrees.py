"""Parameters that are pytrees, and models that close over traced values."""

from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.flatten_util import ravel_pytree

import epijax
from epijax import Model, Parameter, core
from tests.core.outbreaks import DATA, FLOWS, GAMMA, N, approx, solved

pytestmark = pytest.mark.usefixtures("float64")
WEIGHTS = {"hidden": [np.array([[1.0, -2.0, 0.5]]), np.array([0.1, 0.2, -0.3])], "out": np.array([0.3, -0.2, 0.1])}


def network(weights, t):
    matrix, bias = weights["hidden"]
    return 0.4 * jnp.exp(jnp.tanh(jnp.array([t / 50]) @ matrix + bias) @ weights["out"])


def sir(beta, **more):
    parameters = {"N": N, "gamma": GAMMA, "beta": beta} | more.pop("parameters", {})
    given = {"initial": {"I": 20}, "outputs": {"confirmed": "total(infection)"}} | more
    return Model(compartments=["S", "I", "R"], flows=FLOWS, parameters=parameters, **given)


def by_network(net=WEIGHTS, **more):
    return sir(lambda net, t: network(net, t), parameters={"net": net}, **more)


def final(model, values=None):
    return epijax.integrate(model, values, days=40, steps_per_day=8)["R"][-1].sum()


def test_a_networks_weights_have_the_gradient_of_their_differences():
    model, (flat, unflatten) = by_network(), ravel_pytree(WEIGHTS)
    rates = epijax.integrate(model, days=40, outputs=["beta"])["beta"]
    assert rates == approx(np.array([network(WEIGHTS, t) for t in range(41)]))
    gradient = jax.grad(lambda net: final(model, {"net": net}))(WEIGHTS)
    nudged = jax.vmap(lambda step: final(model, {"net": unflatten(flat + step)}))
    steps = 1e-6 * np.eye(len(flat))
    assert ravel_pytree(gradient)[0] == approx((nudged(steps) - nudged(-steps)) / 2e-6, rel=1e-5)


class Rates(NamedTuple):
    first: float
    factors: np.ndarray


@pytest.mark.parametrize(
    ("tree", "rate"),
    [
        (np.array([[0.1, 0.2], [0.05, 0.05]]), lambda w: w.sum()),
        (jnp.array([1, 3]), lambda w: w.sum() / 10),
        (Rates(0.2, np.array([4.0, 0.5])), lambda w: w.first * w.factors.prod()),
        ({"a": 0.3, "b": 0.1}, lambda w: w["a"] + w["b"]),
        ([np.array([0.1, 0.1]), np.array([0.2])], lambda w: w[0].sum() + w[1]),
    ],
)
def test_any_pytree_is_a_parameter(tree, rate):
    assert final(sir(rate, parameters={"w": tree})) == approx(solved([0.4, 0.4], 20.0, 40)[2, -1], rel=1e-6)


def test_an_equinox_module_is_a_parameter_and_what_is_declared_may_be_traced():
    mlp = eqx.nn.MLP("scalar", "scalar", 4, 1, jnp.tanh, key=jax.random.key(0))

    def model_of(mlp):
        return sir(lambda net, t: 0.4 * jnp.exp(net(t / 50)), parameters={"net": mlp})

    given = eqx.filter_grad(lambda net: final(model_of(mlp), {"net": net}))(mlp)
    declared = eqx.filter_grad(lambda net: final(model_of(net)))(mlp)
    closed_over = eqx.filter_grad(lambda net: final(sir(lambda t: 0.4 * jnp.exp(jnp.vectorize(net)(t / 50)))))(mlp)
    assert np.abs(ravel_pytree(closed_over)[0]).min() > 0
    for found in (given, declared):
        assert ravel_pytree(found)[0] == approx(ravel_pytree(closed_over)[0])


BY_AGE = {"dimensions": {"age": ["young", "old"]}, "parameters": {"N": Parameter([N, 2 * N], along="age")}}


@pytest.mark.parametrize("more", [{}, {"stages": {"I": 2}}, BY_AGE], ids=["plain", "stages", "groups"])
def test_traced_numbers_and_pytrees_combine_with_stages_and_groups(more):
    def size(x):
        return final(sir(x[0], initial={"I": x[1]}, **more))

    with jax.checking_leaks():
        gradient = jax.jit(jax.grad(size))(jnp.array([0.4, 20.0]))
    differences = [(size(np.add([0.4, 20], h)) - size(np.subtract([0.4, 20], h))) / 2e-6 for h in 1e-6 * np.eye(2)]
    assert gradient == approx(np.array(differences), rel=1e-4)
    flat = sir(
        lambda w: w["a"] * w["b"], **more | {"parameters": more.get("parameters", {}) | {"w": {"a": 0.8, "b": 0.5}}}
    )
    assert final(flat) == approx(size([0.4, 20.0]))


def piecewise():
    weights = Parameter({"logs": np.log([0.4, 0.2])}, bounds=(-5, 1))
    return sir(
        lambda w, late: jnp.exp(w["logs"] @ jnp.array([1 - late, late])), parameters={"w": weights, "late": LATE}
    )


LATE = Parameter([0, 1], changes=[25])
STEPS = sir(Parameter([0.4, 0.2], bounds=(0, 2), changes=[25]))


@pytest.mark.long
def test_a_pytree_with_bounds_is_fitted_by_the_core_and_by_the_verbs(tmp_path):
    expected = epijax.fit(STEPS, data=DATA, start="2024-01-01", starts=2, draws=39)
    problem = core.problem(piecewise(), data=DATA, start="2024-01-01")
    point = core.fit(problem).point
    found = problem.values(point)["w"]
    assert np.exp(found["logs"]) == approx(expected.parameters["value"].filter(like="beta"), rel=1e-3)
    assert problem.point({"w": found}) == approx(point)
    run = epijax.fit(piecewise(), data=DATA, start="2024-01-01", starts=2, draws=39, out=tmp_path / "run")
    assert run.metrics.loc["r0"].tolist() == approx(expected.metrics.loc["r0"].tolist(), rel=1e-2)
    assert run.draws["w"].shape == (39, 2) and epijax.load(run.folder).cost == run.cost
    halved = [epijax.scenarios(each, scale={"beta": 0.5}).tables["scenarios"] for each in (run, expected)]
    assert halved[0].select_dtypes(float).to_numpy() == approx(halved[1].select_dtypes(float), rel=0.05, nan_ok=True)


@pytest.mark.long
def test_a_pytree_has_a_posterior_and_is_fitted_in_a_batch():
    run = epijax.sample(piecewise(), data=DATA, start="2024-01-01", checks=False)
    assert run.status == "converged" and np.exp(np.median(run.draws["w"], axis=0)) == approx([0.45, 0.15], rel=0.05)
    two = pd.concat([DATA.assign(region="A"), DATA.assign(region="B", confirmed=2 * DATA["confirmed"])[:45]])
    found, expected = (epijax.batch(each, data=two, start="2024-01-01").metrics for each in (piecewise(), STEPS))
    assert np.exp(found["w[0]"].to_numpy(float)) == approx(expected["beta[0]"].to_numpy(float), rel=1e-3)


def test_a_free_pytree_has_its_own_axes_beside_other_parameters():
    model = piecewise().with_parameters(gamma=Parameter(0.25, bounds=(0, 1)))
    problem = core.problem(model, data=DATA, start="2024-01-01", method="posterior")
    assert problem.values(problem.start)["gamma"] == approx(0.25)
    assert np.isfinite(jax.grad(problem.log_density)(problem.start)).all() and len(problem.start) == 4


def leaving(flow, days):
    model = Model(compartments=["E", "I"], flows={"onset": flow}, parameters={"days": days}, initial={"E": 1})
    return epijax.integrate(model, days=5)["I"][-1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sir({"young": 0.3, "old": 0.2}), "`along`"),
        (lambda: final(by_network(), {"net": {"out": np.ones(3)}}), "shapes"),
        (lambda: final(sir(0.3), {"beta": WEIGHTS}), "declared as a number"),
        (lambda: final(sir(lambda w: w, parameters={"w": np.ones(3)})), "one number"),
        (lambda: by_network(Parameter(WEIGHTS, bounds=(0, 1))), "within any bounds"),
        (lambda: jax.grad(lambda x: final(sir(Parameter(x, bounds=(0, 1)))))(0.3), "traced"),
        (lambda: jax.grad(partial(leaving, "E -> I: E(t - days) / 9"))(2.0), "with bounds"),
        (lambda: jax.grad(partial(leaving, "E -> I: wait(days, 1)"))(2.0), "with bounds"),
    ],
)
def test_bad_input_is_refused_with_a_remedy(call, message):
    with pytest.raises(epijax.InputError, match=message):
        call()
