"""The diagnostics are our own for speed, so each is held to ArviZ's."""

import arviz
import numpy as np
import pytest
from scipy.signal import lfilter

from epijax.infer.checks.importance import smoothed
from epijax.infer.checks.mixing import mixing_of


@pytest.mark.parametrize(("chains", "length"), [(8, 150), (4, 1001), (2, 40)])
@pytest.mark.parametrize("correlation", [-0.5, 0, 0.9])
def test_rhat_and_effective_sizes(chains, length, correlation):
    draws = lfilter([1], [1, -correlation], np.random.default_rng(0).standard_normal((chains, length, 3)), axis=1)
    draws[..., 1] = np.exp(draws[..., 1]).round(1)  # skewed, with ties
    draws[0, :, 2] += 1
    found, theirs = mixing_of(draws), arviz.convert_to_dataset(draws)
    np.testing.assert_allclose(found.rhat, arviz.rhat(theirs).x, rtol=1e-9)
    np.testing.assert_allclose(found.ess_bulk, arviz.ess(theirs).x, rtol=0.01)
    np.testing.assert_allclose(found.ess_tail, arviz.ess(theirs, method="tail", prob=(0.05, 0.95)).x, rtol=0.01)


def test_a_parameter_that_never_moved_has_neither():
    assert np.isnan(mixing_of(np.ones((4, 100, 1)))).all()


def psis_by_arviz(log_ratio):
    if hasattr(arviz, "psislw"):
        return arviz.psislw(log_ratio.copy())
    from arviz_stats.base import array_stats  # from ArviZ 1.0, where it takes log likelihoods

    return array_stats.psislw(-log_ratio)


# The tail is 3 * sqrt(count) long, which ArviZ's versions round in different ways.
@pytest.mark.parametrize(("count", "spread"), [(100, 1), (3600, 0.3), (900, 3)])
def test_smoothed_weights(count, spread):
    log_ratio = spread * np.random.default_rng(0).standard_normal(count)
    (log_weight, k), (theirs, their_k) = smoothed(log_ratio), psis_by_arviz(log_ratio)
    assert k == pytest.approx(float(their_k), abs=1e-6)
    np.testing.assert_allclose(log_weight, theirs, atol=1e-6)
