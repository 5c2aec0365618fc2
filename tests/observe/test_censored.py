"""The chance of a range, its gradient and its information, against SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from epijax.observe.censored import Censored
from epijax.observe.counts import Counts, SpreadPrior
from epijax.observe.likelihood import Likelihood
from epijax.observe.noises import NOISES
from epijax.observe.redrawing.replicas import misfits, replicas_of

pytestmark = pytest.mark.usefixtures("float64")

SPREAD, TRIALS = 0.4, 200
# Each is a mean, the least and the most: within the range, far above it and far below it.
MEAN, LEAST, MOST = np.array(
    [[3, 0, 10], [12, 0, 10], [150, 0, 10], [0.02, 1, 4], [2, 1, 4], [60, 1, 4], [0.5, 5, 9]]
).T


def scipys(name, mean, spread=SPREAD):
    scale, size, share = np.sqrt(mean + (spread * mean) ** 2), spread**-2, mean / TRIALS
    return {
        "poisson": lambda: stats.poisson(mean),
        "negative_binomial": lambda: stats.nbinom(size, size / (size + mean)),
        "binomial": lambda: stats.binom(TRIALS, share),
        "beta_binomial": lambda: stats.betabinom(TRIALS, share * size, (1 - share) * size),
        "normal": lambda: stats.norm(mean, scale),
        "student_t": lambda: stats.t(4, mean, scale),
        "lognormal": lambda: stats.lognorm(spread, -0.5, (mean + 0.5) * np.exp(-(spread**2) / 2)),
    }[name]()


def log_chance(name, mean, spread=SPREAD, least=LEAST, most=MOST):
    known = scipys(name, mean, spread)
    if hasattr(known, "pmf"):
        counts = np.arange(11)[:, None]
        return special.logsumexp(known.logpmf(counts), axis=0, b=(counts >= least) & (counts <= most))
    lower, upper = np.where(least > 0, least - 0.5, -np.inf), most + 0.5
    return np.log(np.where(mean < lower, known.sf(lower) - known.sf(upper), known.cdf(upper) - known.cdf(lower)))


def likelihood_of(name, least, most):
    noise, days = NOISES[name], np.arange(len(least))
    counts = Counts(
        "cases",
        "cases",
        noise,
        np.eye(len(days)),
        least + (most - least) // 2,
        days,
        days,
        trials=np.full(len(days), float(TRIALS)) if noise.has_trials else None,
        prior=SpreadPrior(("lognormal", 0.3, 1.0)) if noise.has_spread else None,
    )
    return Likelihood((counts.with_ranges(np.stack([least, most])),))


@pytest.mark.parametrize("name", NOISES.names)
def test_ranges_beside_an_exact_count_have_scipys_likelihood_and_its_gradient(name):
    likelihood = likelihood_of(name, np.append(LEAST, 40), np.append(MOST, 40))
    terms = np.log([*MEAN, 35, *[SPREAD] * NOISES[name].has_spread])

    def known(terms):
        mean, spread = np.exp(terms[:8]), np.exp(terms[8]) if len(terms) > 8 else SPREAD
        exact = scipys(name, mean[-1], spread)
        density = exact.logpmf if hasattr(exact, "pmf") else exact.logpdf
        return np.append(log_chance(name, mean[:-1], spread), density(40))

    def own(terms):
        return likelihood.pointwise([jnp.exp(terms[:8])], terms[8:])[0], jax.grad(likelihood.cost)(terms)

    each, gradient = jax.jit(own)(terms)
    np.testing.assert_allclose(each, known(terms), rtol=1e-7, atol=1e-8)
    differences = [np.sum(known(terms - nudge) - known(terms + nudge)) / 1e-5 for nudge in 1e-5 * np.eye(len(terms))]
    np.testing.assert_allclose(gradient, differences, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("name", ["poisson", "negative_binomial", "binomial"])
@pytest.mark.parametrize(("least", "most"), [(0, 10), (1, 4)])
def test_the_information_of_reports_is_on_average_fishers(name, least, most):
    """Fisher's is the mean square of the score, over every report that there could be."""
    mean, nudge, counts = np.array([0.5, 3, 8, 12, 30]), np.exp(1e-5), np.arange(TRIALS + 1)[:, None]

    def logs(mean):
        exact = scipys(name, mean).logpmf(counts[((counts < least) | (counts > most))[:, 0]])
        return np.vstack([log_chance(name, mean, least=least, most=most), exact])

    chances, scores = np.exp(logs(mean)), (logs(mean * nudge) - logs(mean / nudge)) / 2e-5
    hidden = Censored(NOISES[name], 16).worked_out(mean, SPREAD, float(TRIALS), np.array([least, most], float))
    exact = mean**2 / scipys(name, mean).var()
    found = chances[0] * hidden.information + (1 - chances[0]) * exact
    np.testing.assert_allclose(found, np.sum(chances * scores**2, axis=0), rtol=1e-4, atol=1e-7)
    np.testing.assert_allclose(hidden.slope, scores[0], rtol=1e-5, atol=1e-8)


def test_a_count_deep_in_its_range_tells_nothing_of_the_mean_or_the_spread():
    terms = np.log([1, 1, 50, SPREAD])
    hidden, exact = (
        jax.jit(likelihood_of("negative_binomial", np.array([0.0, 0, 50]), np.array([most, most, 50])).information)(
            terms
        )
        for most in (10.0, 0.0)
    )
    assert np.all(hidden[:2] < 1e-3 * exact[:2]) and hidden[2] == pytest.approx(exact[2])
    assert hidden[3] == pytest.approx(2 * (400 / 450) ** 2, rel=1e-5) and hidden[3] < exact[3]


def suppressed(counts):
    return np.where(counts < 11, 0.0, counts), np.where(counts < 11, 10.0, counts)


def test_a_run_of_middles_is_no_misfit_and_replicas_are_suppressed_by_the_same_rule():
    mean, random = np.geomspace(0.5, 25, 80), np.random.default_rng(0)
    least, most = suppressed(random.poisson(mean))
    likelihood, middles = likelihood_of("poisson", least, most), least + (most - least) // 2
    assert misfits(likelihood_of("poisson", middles, middles), mean[None]) == ["cases"]
    assert misfits(likelihood, mean[None]) == [] and misfits(likelihood, 3 * mean[None]) == ["cases"]
    replicas = replicas_of(likelihood, np.stack([mean, mean])[:, None], np.zeros(0), 400, random)
    hidden = np.mean([each.is_hidden for each in replicas.likelihoods], axis=0)
    assert not replicas.excess
    np.testing.assert_allclose(hidden, stats.poisson.cdf(10, mean), atol=0.08)
