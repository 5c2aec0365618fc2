"""Our default, NumPyro's kernels and priors, and BlackJAX, against posteriors that are known exactly."""

from functools import partial

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro.infer import AIES, HMC, NUTS, BarkerMH
from scipy import stats

import epijax
from epijax import Model, Parameter, core
from tests.core.outbreaks import DATA, POISSON, approx

pytestmark = [pytest.mark.long, pytest.mark.usefixtures("float64")]
KEY = jax.random.key(0)
FEW = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=11), "confirmed": 2 * np.arange(11)})
EXACT = stats.gamma(3 + 20, scale=1 / (0.5 + 10))


def constant_rate(prior=("gamma", 3, 0.5), bounds=(0, 30)):
    model = Model(outputs={"confirmed": "rate * t"}, parameters={"rate": Parameter(1, bounds=bounds, prior=prior)})
    return {"model": model, "observe": {"confirmed": {"noise": "poisson", "every": 1}}, "data": {"start": "2024-01-01"}}


def assert_like(draws, mean, sd, effective):
    """Within four Monte Carlo errors."""
    assert np.all(np.abs(np.mean(draws, axis=0) - mean) < 4 * sd / np.sqrt(effective))
    assert np.std(draws, axis=0) == approx(sd, rel=4 / np.sqrt(effective))


@pytest.mark.parametrize(
    ("kernel", "chains"), [(None, 4), (BarkerMH, 4), (partial(HMC, trajectory_length=1.5), 4), (AIES, 24)]
)
def test_a_kernel_draws_the_conjugate_posterior(kernel, chains):
    problem = core.problem(constant_rate(), data=FEW)
    found = jax.jit(partial(core.sample, kernel=kernel, chains=chains, draws=3000))(problem, KEY)
    assert found.points.shape == (chains, 3000, 1) and found.converged
    assert_like(
        jax.vmap(problem.values)(found.points.reshape(-1, 1))["rate"], EXACT.mean(), EXACT.std(), float(found.ess[0])
    )


def test_data_sets_are_sampled_under_vmap_and_too_few_draws_have_not_converged():
    problem = core.problem(constant_rate(), data=FEW)

    def drawn(counts):
        return core.sample(problem.with_observed({"confirmed": counts}), KEY, chains=2, draws=100, warmup=100)

    found = jax.vmap(drawn)(np.array([[2.0] * 10, [9.0] * 10]))
    assert not found.converged.any()
    for points, total in zip(found.points, (23, 93), strict=True):
        assert_like(jax.vmap(problem.values)(points.reshape(-1, 1))["rate"], total / 10.5, total**0.5 / 10.5, 40)
    with pytest.raises(epijax.InputError, match="no derivative"):
        jax.grad(lambda counts: drawn(counts).points.mean())(np.full(10, 2.0))


@pytest.mark.parametrize("bounds", [(0, 30), None])
def test_a_prior_of_numpyros_gives_the_posterior_of_quadrature(bounds, tmp_path):
    rate = np.linspace(0.01, 8, 4000)
    weights = stats.weibull_min.pdf(rate, 4, scale=1.5) * stats.poisson.pmf(20, 10 * rate)
    mean = np.average(rate, weights=weights)
    run = epijax.sample(constant_rate(dist.Weibull(1.5, 4.0), bounds), data=FEW, out=tmp_path / "run")
    assert run.status == "converged" and epijax.load(run.folder).status == "converged"
    assert_like(run.draws["rate"], mean, np.average((rate - mean) ** 2, weights=weights) ** 0.5, 500)


def test_a_run_with_another_prior_is_a_different_run(tmp_path):
    given = {"data": FEW, "out": tmp_path, "method": "laplace", "checks": False}
    for _ in range(2):
        epijax.sample(constant_rate(dist.Weibull(1.5, 4.0)), **given)
    with pytest.raises(epijax.InputError, match="overwrite"):
        epijax.sample(constant_rate(dist.Weibull(2.5, 4.0)), **given)


@pytest.mark.parametrize(
    ("prior", "message"),
    [(dist.Poisson(2.0), "one real"), (dist.Normal(np.zeros(2)), "one real"), (dist.Beta(2, 2), "from 0 to 1")],
)
def test_a_prior_that_cannot_serve_is_refused(prior, message):
    with pytest.raises(epijax.InputError, match=message):
        constant_rate(prior)


@pytest.fixture(scope="module")
def default():
    """The points of our own sampler's draws, for an SIR outbreak."""
    with jax.enable_x64(True):
        run = epijax.sample(POISSON, data=DATA, checks=False)
        return np.asarray(jax.vmap(run.problem.point)(run.draws))


def test_blackjax_on_the_log_density_agrees_with_our_sampler(default):
    import blackjax

    problem = core.problem(POISSON, data=DATA)
    warmup = blackjax.window_adaptation(blackjax.nuts, problem.log_density, is_mass_matrix_diagonal=False)
    (state, tuned), _ = warmup.run(KEY, core.fit(problem).point, 500)
    step = blackjax.nuts(problem.log_density, **tuned).step
    _, states = jax.lax.scan(lambda state, key: (step(key, state)[0],) * 2, state, jax.random.split(KEY, 1500))
    assert_like(states.position, default.mean(axis=0), default.std(axis=0), 300)


def test_the_verb_takes_a_kernel_and_agrees_with_our_sampler(default):
    run = epijax.sample(POISSON, data=DATA, method=partial(NUTS, dense_mass=True), checks=False)
    assert run.status == "converged" and run.summary["diagnostics"]["method"] == "numpyro"
    assert_like(jax.vmap(run.problem.point)(run.draws), default.mean(axis=0), default.std(axis=0), 300)
    with pytest.raises(epijax.InputError, match="before it has a model"):
        epijax.sample(POISSON, data=DATA, method=NUTS(lambda: None))
