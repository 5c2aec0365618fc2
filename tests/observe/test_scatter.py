"""All data are synthetic."""

import numpy as np
import pytest

from benchmarks.outbreaks import WEEKDAYS, counts
from epijax.observe.redrawing.scatter import Reports, counted, is_misfit, scatter_of

DAYS = np.arange(1, 113)
WAVE = 20 + 2000 * np.exp(-(((DAYS - 60) / 25) ** 2))


def reports(observed, expected=WAVE):
    return Reports(DAYS, observed * 1.0, expected, expected[:, None], np.ones(len(DAYS)))


def test_the_filters_restricted_likelihood_is_that_of_the_whole_covariance():
    random, days = np.random.default_rng(0), np.array([1, 2, 3, 5, 6, 9, 10, 11, 12, 14, 15, 16])
    variance, slopes = random.uniform(1, 5, (2, 12)), random.normal(size=(12, 2))
    residuals = np.cumsum(random.normal(size=12)) * 4
    found = scatter_of(Reports(days, residuals, 0 * residuals, slopes, np.ones(12)), variance[:1], variance[1:])
    deviances = []
    for counting, independent, correlated, correlation in zip(*found.kinds, strict=True):
        together = np.sqrt(np.outer(correlated, correlated)) * correlation ** np.abs(days - days[:, None])
        inverse = np.linalg.inv(np.diag(counting + independent) + together)
        information = slopes.T @ inverse @ slopes
        left = residuals - slopes @ np.linalg.solve(information, slopes.T @ inverse @ residuals)
        deviances.append(np.log(np.linalg.det(information) / np.linalg.det(inverse) * (left @ inverse @ left) ** 10))
    expected = (1 - found.kinds.correlation[1:]) * np.exp(-np.array(deviances[1:]) / 2)
    np.testing.assert_allclose(found.chances[1:] / found.chances[1:].sum(), expected / expected.sum(), rtol=1e-8)


@pytest.mark.parametrize("rough", [False, True])
def test_redrawn_totals_vary_as_much_as_true_ones_and_keep_the_weekday_pattern(rough):
    random = np.random.default_rng(1)
    true = counts(np.tile(WAVE, (4000, 1)), rough, random)
    drawn = np.array([counted(reports(row)).draw(random, 200) for row in true[:30]])
    assert np.median(drawn.sum(axis=2).std(axis=1)) == pytest.approx(true.sum(axis=1).std(), rel=0.15)
    by_weekday = np.bincount(DAYS % 7, drawn.mean(axis=(0, 1))) / np.bincount(DAYS % 7, WAVE)
    np.testing.assert_allclose(by_weekday, WEEKDAYS if rough else 1, atol=0.04)


def test_a_wave_that_the_curve_lacks_is_a_misfit_and_correlated_noise_is_not():
    random = np.random.default_rng(2)
    noisy, missed = (counts(np.tile(mean, (30, 1)), True, random) for mean in (WAVE, WAVE + np.roll(WAVE, 40) / 3))
    assert np.mean([is_misfit(reports(row)) for row in noisy]) < 0.1
    assert np.mean([is_misfit(reports(row, WAVE * row.sum() / WAVE.sum())) for row in missed]) > 0.9
