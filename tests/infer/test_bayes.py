from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from epijax import Model, Parameter
from epijax.infer.bayes import diagnostics, noise, straighten
from epijax.infer.bayes.counts import Counts
from epijax.infer.bayes.laplace import approximate, laplace
from epijax.infer.bayes.posterior import posterior_of
from epijax.infer.space import space_of
from epijax.study.sampling.chains import sample_chains
from epijax.study.schema import SampleSpec

pytestmark = pytest.mark.usefixtures("float64")
DEVIATION = np.sqrt(40 + 12**2)
SCIPY = {
    "negative_binomial": stats.nbinom(1 / 0.09, 1 / (1 + 40 * 0.09)).logpmf,
    "poisson": stats.poisson(40).logpmf,
    "normal": stats.norm(40, DEVIATION).logpdf,
    "lognormal": stats.lognorm(0.3, -0.5, 40.5 * np.exp(-0.045)).logpdf,
    "student_t": stats.t(4, 40, DEVIATION).logpdf,
}


def test_log_gamma():
    x = np.geomspace(1e-6, 1e12, 200)
    np.testing.assert_allclose(noise.log_gamma(x), special.gammaln(x), rtol=1e-12, atol=2e-10)


@pytest.mark.parametrize("name", noise.NOISES)
def test_noise_matches_scipy_and_its_own_draws(name):
    counts = np.array([0.0, 7, 40, 95])
    np.testing.assert_allclose(noise.NOISES[name](40.0, 0.3).log_prob(counts), SCIPY[name](counts), rtol=1e-8)
    drawn = noise.draw(name, np.random.default_rng(0), np.full(20_000, 40.0), np.array(0.3))
    grid = np.arange(-200.0, 400) if name in ("normal", "student_t") else np.arange(400.0)
    below = np.exp(SCIPY[name](grid))[grid <= 30].sum()
    assert np.mean(drawn <= 30.5) == pytest.approx(below, abs=0.01)


def test_the_samplers_coordinates_invert_and_have_the_stated_jacobian():
    random = np.random.default_rng(0)
    steps = {
        order: Parameter([0.5, 0.5, 0.5], bounds=(0.1, 1), changes=[3, 6], order=order)
        for order in ("first_highest", "increasing")
    }
    space, _ = space_of(steps | {"size": Parameter(100, bounds=(1, 1e5))})
    z = random.standard_normal((600, 8))
    z[:, 0] = 0.02 * z[:, 0] + z[:, 1] + 0.1 * z[:, 1] ** 2
    across = 2500 * (z[:, 0] - z[:, 1] - 0.1 * z[:, 1] ** 2)
    gradients = np.column_stack([across, z[:, 1] - across * (1 + 0.2 * z[:, 1]), z[:, 2:]])
    frame = straighten.learnt_map(space, z, gradients, np.array([1e3, 1e3, 1e3, 1e3, 1e3, 1e3, 1e8]))
    assert frame.middle.any()
    frame = frame._replace(knees=np.array([2, 2, 0.1, 3, 0.3, 0.1, 1e5]))
    y = frame.backward(space, z[:5])
    np.testing.assert_allclose(frame.forward(space, y, np)[0], z[:5], atol=1e-8)
    jacobian = jax.jit(jax.jacfwd(lambda y: frame.forward(space, y, jnp)[0]))(y[0])
    assert frame.forward(space, y[0], np)[1] + np.linalg.slogdet(frame.axes)[1] == pytest.approx(
        np.linalg.slogdet(jacobian)[1]
    )


def poisson_posterior(parameters, output):
    weights, day = np.diff(np.eye(11), axis=0), np.arange(10)
    counts = Counts("cases", "cases", "poisson", weights, np.full(10, 30.0), day, day, np.zeros(10))
    return posterior_of(Model(parameters=parameters, outputs={"cases": output}), [counts])


def test_the_laplace_method_gives_the_conjugate_posterior():
    posterior = poisson_posterior({"rate": Parameter(10, bounds=(0, 100), prior=("uniform", 0, 100))}, "rate * t")
    result = approximate(laplace(posterior, 0), 8000, 0)
    levels = (0.025, 0.5, 0.975)
    assert result.trusted
    found = np.quantile(posterior.numbers(result.draws, np), levels)
    np.testing.assert_allclose(found, stats.gamma(301, scale=0.1).ppf(levels), rtol=0.01)


def test_nuts_matches_quadrature_on_a_curved_ridge_where_laplace_gives_up():
    rates = {"a": Parameter(10, bounds=(0, 100)), "b": Parameter(20, bounds=(0, 100))}
    posterior = poisson_posterior(rates, "100 * (a + b) * t")
    posterior = replace(posterior, counts=(replace(posterior.counts[0], observed=np.full(10, 3000.0)),))
    found = laplace(posterior, 0)
    assert not approximate(found, 4000, 0).trusted
    chains = sample_chains(found, SampleSpec(draws=1000), 0, None)
    assert not diagnostics.faults(checks := diagnostics.overall(chains.z, chains.diverging))

    def prior(x, centre):
        return stats.norm.pdf(special.logit(x / 100), special.logit(centre / 100)) / (x * (100 - x))

    a, total = np.meshgrid(np.linspace(0.01, 28.9, 2000), np.linspace(29, 31, 200))
    weight = prior(a, 10) * prior(total - a, 20) * stats.poisson.pmf(30_000, 1000 * total)
    drawn = posterior.numbers(chains.z, np)[..., 0]
    assert drawn.mean() == pytest.approx(
        np.average(a, weights=weight), abs=4 * drawn.std() / np.sqrt(checks["min_ess_bulk"])
    )


def test_diagnostics_notice_chains_that_disagree_or_diverge():
    draws, calm = np.random.default_rng(0).standard_normal((4, 1000, 2)), np.zeros((4, 1000), bool)
    assert diagnostics.faults(diagnostics.overall(draws, calm)) == {}
    assert set(diagnostics.faults(diagnostics.overall(draws, draws[..., 0] > 2))) == {"divergences"}
    draws[0] += 2
    assert set(diagnostics.faults(diagnostics.overall(draws, calm))) == {"rhat", "ess"}
