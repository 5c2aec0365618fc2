"""Random counts against SciPy's distributions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from epijax.solve.stochastic import variates

pytestmark = pytest.mark.usefixtures("float64")
CHANCES = (np.arange(200_000) + 0.5) / 200_000


def largest_gap(counts, distribution):
    values, times = np.unique(counts, return_counts=True)
    return np.abs(times.cumsum() / len(counts) - distribution.cdf(values)).max()


@pytest.mark.parametrize("people", [0, 1, 7, 40, 170, 5000, 1e9])
@pytest.mark.parametrize("hazard", [0, 1e-8, 0.1, 0.7, 3, 700])
def test_binomial_counts(people, hazard):
    counts = np.asarray(variates.binomial([CHANCES], [float(people)], [float(hazard)])[0])
    exact = stats.binom(int(people), -np.expm1(-hazard))
    assert counts.min() >= 0 and counts.max() <= people and np.all(np.diff(counts) >= 0)
    assert largest_gap(counts, exact) < (1e-5 if min(exact.mean(), people - exact.mean()) <= 16 else 2e-4)


@pytest.mark.parametrize("mean", [0.0, 0.01, 3.0, 16.0, 16.1, 90.0, 1e7])
def test_poisson_counts(mean):
    assert largest_gap(variates.poisson([CHANCES], [mean])[0], stats.poisson(mean)) < (1e-5 if mean <= 16 else 2e-4)


def test_a_higher_rate_never_gives_a_lower_count():
    counts = variates.poisson([CHANCES[::500, None]], [np.linspace(0, 40, 81)])[0]
    assert np.all(np.diff(counts, axis=1) >= 0)


@pytest.mark.parametrize("shape", [0.05, 1.0, 30.0])
def test_gamma_noise(shape):
    draws = jax.vmap(lambda seed: variates.gamma(variates.key_of(seed), shape))(jnp.arange(50_000))
    assert stats.kstest(np.asarray(draws), stats.gamma(shape).cdf).pvalue > 0.001


def test_neighbouring_seeds_and_places_are_independent():
    draws = np.asarray(jax.vmap(lambda seed: variates.uniform(variates.key_of(seed), (4,)))(jnp.arange(100_000)))
    assert stats.kstest(draws.ravel(), "uniform").pvalue > 0.001
    for first, second in ((draws[:-1, 0], draws[1:, 0]), (draws[:-1, 1], draws[1:, 0]), (draws[:, 2], draws[:, 3])):
        assert stats.chisquare(np.histogram2d(first, second, 10, [[0, 1]] * 2)[0].ravel()).pvalue > 0.001
