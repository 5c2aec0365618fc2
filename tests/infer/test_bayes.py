from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, special, stats

from epijax import Model, Parameter
from epijax.execute.storage.checkpoint import Checkpoint
from epijax.infer.checks import diagnostics
from epijax.infer.checks.mixing import mixing_of
from epijax.infer.fitting.search import Settings
from epijax.infer.laplace.mode import mode_of
from epijax.infer.problem import problem_of
from epijax.infer.samplers import SAMPLERS, Sampling, _coordinates, _log_linear
from epijax.model.parameters.space import space_of
from epijax.observe.counts import Counts
from epijax.observe.likelihood import Likelihood
from epijax.observe.noises import NOISES

pytestmark = pytest.mark.usefixtures("float64")


def test_the_samplers_coordinates_invert_and_have_the_stated_jacobian():
    random = np.random.default_rng(0)
    steps = {
        order: Parameter([0.5, 0.5, 0.5], bounds=(0.1, 1), changes=[3, 6], order=order)
        for order in ("first_highest", "increasing")
    }
    space = replace(space_of(steps | {"size": Parameter(100, bounds=(1, 1e5))}), spreads=1)
    z = random.standard_normal((600, 8))
    z[:, 0] = 0.02 * z[:, 0] + z[:, 1] + 0.1 * z[:, 1] ** 2
    across = 2500 * (z[:, 0] - z[:, 1] - 0.1 * z[:, 1] ** 2)
    gradients = np.column_stack([across, z[:, 1] - across * (1 + 0.2 * z[:, 1]), z[:, 2:]])
    frame = _coordinates.learnt_map(space, z, gradients, np.array([1e3, 1e3, 1e3, 1e3, 1e3, 1e3, 1e8]))
    assert frame.middle.any()
    frame = frame._replace(crossovers=np.array([2, 2, 0.1, 3, 0.3, 0.1, 1e5]))
    y = frame.backward(space, z[:5])
    np.testing.assert_allclose(frame.forward(space, y, np)[0], z[:5], atol=1e-8)
    jacobian = jax.jit(jax.jacfwd(lambda y: frame.forward(space, y, jnp)[0]))(y[0])
    assert frame.forward(space, y[0], np)[1] + np.linalg.slogdet(frame.axes)[1] == pytest.approx(
        np.linalg.slogdet(jacobian)[1]
    )

    def potential(y):
        shift, stretch = frame.sheet(y, jnp)
        return jnp.sum((y * jnp.exp(stretch) + shift) * gradients[:5] - stretch)

    np.testing.assert_allclose(frame.flattened_slopes(y, gradients[:5]), jax.jit(jax.grad(potential))(y), atol=1e-8)


def poisson_mode(parameters, output, count):
    weights, day = np.diff(np.eye(11), axis=0), np.arange(10)
    counts = Counts("cases", "cases", NOISES["poisson"], weights, np.full(10, count), day, day)
    model = Model(parameters=parameters, outputs={"cases": output})
    return mode_of(problem_of(model, Likelihood((counts,)), 10, with_priors=True), Settings())


def test_the_laplace_method_gives_the_conjugate_posterior():
    mode = poisson_mode({"rate": Parameter(10, bounds=(0, 100), prior=("uniform", 0, 100))}, "rate * t", 30.0)
    result = SAMPLERS["laplace"].sample(mode, Sampling(1, 8000), Checkpoint())
    levels = (0.025, 0.5, 0.975)
    assert not result.faults
    found = np.quantile(mode.given.space.at_z(result.z), levels)
    np.testing.assert_allclose(found, stats.gamma(301, scale=0.1).ppf(levels), rtol=0.01)


@pytest.mark.parametrize("sampler", ["hmc", pytest.param("nuts", marks=pytest.mark.long)])
def test_the_draws_match_quadrature_on_a_curved_ridge_where_laplace_gives_up(sampler):
    rates = {"a": Parameter(10, bounds=(0, 100)), "b": Parameter(20, bounds=(0, 100))}
    mode = poisson_mode(rates, "100 * (a + b) * t", 3000.0)
    assert SAMPLERS["laplace"].sample(mode, Sampling(), Checkpoint()).faults
    sample = SAMPLERS[sampler].sample(mode, Sampling(draws=1000), Checkpoint())
    assert not sample.faults and ("tree_depth" in sample.statistics) == (sampler == "nuts")
    if sampler == "nuts":
        depth, steps = sample.statistics["tree_depth"], sample.statistics["n_steps"]
        assert ((2 ** (depth - 1) <= steps) & (steps < 2**depth)).all()

    def prior(x, centre):
        return stats.norm.pdf(special.logit(x / 100), special.logit(centre / 100)) / (x * (100 - x))

    a, total = np.meshgrid(np.linspace(0.01, 28.9, 2000), np.linspace(29, 31, 200))
    weight = prior(a, 10) * prior(total - a, 20) * stats.poisson.pmf(30_000, 1000 * total)
    drawn = mode.given.space.at_z(sample.z)[..., 0]
    assert drawn.mean() == pytest.approx(
        np.average(a, weights=weight), abs=4 * drawn.std() / np.sqrt(sample.diagnostics.min_ess_bulk)
    )


def test_diagnostics_notice_chains_that_disagree_or_diverge():
    draws, calm = np.random.default_rng(0).standard_normal((4, 1000, 2)), np.zeros((4, 1000), bool)
    assert diagnostics.faults(diagnostics.of_chains("nuts", mixing_of(draws), calm)) == {}
    assert set(diagnostics.faults(diagnostics.of_chains("nuts", mixing_of(draws), draws[..., 0] > 2))) == {
        "divergences"
    }
    draws[0] += 2
    assert set(diagnostics.faults(diagnostics.of_chains("nuts", mixing_of(draws), calm))) == {"rhat", "ess"}


def test_sampling_stops_soon_after_it_is_done_and_any_number_of_chains_fills_the_lanes():
    rates = {"a": Parameter(10, bounds=(0, 100)), "b": Parameter(20, bounds=(0, 100))}
    mode = poisson_mode(rates, "100 * (a + b) * t", 3000.0)
    sample = SAMPLERS["hmc"].sample(mode, Sampling(8), Checkpoint())
    assert not sample.faults and sample.diagnostics.min_ess_bulk >= 1000
    third = mixing_of(mode.given.space.natural(sample.z[:, : sample.z.shape[1] // 3]), (0.025, 0.975))
    assert third.rhat.max() > 1.01 or third.ess_bulk.min() < 1000 or third.ess_tail.min() < 400
    for chains in (1, 11):
        z = SAMPLERS["hmc"].sample(mode, Sampling(chains, 30), Checkpoint()).z
        assert z.shape == (chains, 30, 2) and len(np.unique(z[:, -1, 0])) == chains


def test_the_gradient_in_straightened_coordinates_is_the_chain_rules():
    steps = {
        order: Parameter([0.5] * 3, bounds=(0.1, 1), changes=[3, 6], order=order) for order in (None, "decreasing")
    }
    space = replace(space_of({str(order): given for order, given in steps.items()}), spreads=1)
    z, gradients = np.random.default_rng(0).standard_normal((2, 1, 7))
    [v], [found] = _log_linear.with_log_linear_gradients(space, crossovers := np.full(6, 0.2), z, gradients)

    def potential(v):
        place, log_slopes = _log_linear.from_log_linear(space, crossovers, v)
        return place @ gradients[0] - log_slopes.sum()

    np.testing.assert_allclose(found, optimize.approx_fprime(v, potential), atol=1e-5)
