import numpy as np
import pytest
from scipy import special, stats

from epijax.observe.noises import NOISES
from epijax.observe.noises._special import log_gamma

pytestmark = pytest.mark.usefixtures("float64")
DEVIATION = np.sqrt(40 + 12**2)
# With a mean of 40, a spread of 0.3 and 100 trials.
SCIPY = {
    "negative_binomial": stats.nbinom(1 / 0.09, 1 / (1 + 40 * 0.09)),
    "poisson": stats.poisson(40),
    "normal": stats.norm(40, DEVIATION),
    "lognormal": stats.lognorm(0.3, -0.5, 40.5 * np.exp(-0.045)),
    "student_t": stats.t(4, 40, DEVIATION),
    "binomial": stats.binom(100, 0.4),
    "beta_binomial": stats.betabinom(100, 0.4 / 0.09, 0.6 / 0.09),
}


def test_log_gamma():
    x = np.geomspace(1e-6, 1e12, 200)
    np.testing.assert_allclose(log_gamma(x), special.gammaln(x), rtol=1e-12, atol=2e-10)


@pytest.mark.parametrize("name", NOISES.names)
def test_a_familys_density_variance_and_draws_are_scipys(name):
    noise, known, counts = NOISES[name], SCIPY[name], np.array([0.0, 7, 40, 95])
    given = np.array(40.0), np.array(0.3), np.array(100.0)
    density = known.logpdf if hasattr(known, "pdf") else known.logpmf
    np.testing.assert_allclose(noise.distribution(*given).log_prob(counts), density(counts), rtol=1e-8)
    assert noise.variance(*given) == pytest.approx(known.var())
    drawn = noise.draw(np.random.default_rng(0), np.full(20_000, 40.0), *given[1:])
    for count in (30.5, 45.5):
        assert np.mean(drawn <= count) == pytest.approx(known.cdf(count), abs=0.012)


@pytest.mark.parametrize(("name", "limit"), [("negative_binomial", "poisson"), ("beta_binomial", "binomial")])
@pytest.mark.parametrize("spread", [1e-5, 2e-9, 1e-13, 0.0])
def test_a_vanishing_spread_gives_the_family_that_has_none(name, limit, spread):
    counts, given = np.array([0.0, 7, 40, 95]), (np.array(40.0), np.array(spread), np.array(100.0))
    np.testing.assert_allclose(
        NOISES[name].distribution(*given).log_prob(counts), SCIPY[limit].logpmf(counts), atol=1e-3
    )
