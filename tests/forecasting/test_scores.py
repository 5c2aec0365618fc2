import numpy as np
import pandas as pd
import pytest

from epijax.forecasting.scores import baseline, scores
from epijax.forecasting.weeks import LEVELS, week_so_far, weekly_counts
from epijax.study.files.file import read_study


def test_wis_is_the_weighted_sum_of_interval_scores():
    random = np.random.default_rng(0)
    quantiles, truth = np.sort(random.gamma(3, 10, (50, 23))), random.gamma(3, 12, 50)
    lower, upper, alpha, y = quantiles[:, :11], quantiles[:, :11:-1], 2 * LEVELS[:11], truth[:, None]
    intervals = upper - lower + 2 / alpha * (np.maximum(lower - y, 0) + np.maximum(y - upper, 0))
    expected = (np.abs(truth - quantiles[:, 11]) / 2 + intervals @ alpha / 2) / 11.5
    np.testing.assert_allclose(scores(quantiles, truth)["wis"], expected)


def test_the_baseline_is_last_weeks_count_with_a_spread_that_adds_up():
    weekly = 5000 + np.cumsum(np.random.default_rng(0).normal(0, 10, 5000))
    found = baseline(weekly, 4)
    np.testing.assert_allclose(found[:, 11], weekly[-1])
    np.testing.assert_allclose(found[:, -2] - weekly[-1], 19.6 * np.sqrt([1, 2, 3, 4]), rtol=0.04)
    assert baseline(np.array([50.0, 1]), 2).min() == 0


def test_weeks_end_on_saturday_and_a_begun_week_keeps_its_usual_share():
    days = pd.date_range("2021-01-03", "2021-02-15")  # a Sunday to a Monday
    total = pd.Series(np.where(days.day_of_week == 6, 0, 1000), days).cumsum()
    table = total.rename("confirmed").rename_axis("date").reset_index()
    assert weekly_counts(table, "confirmed").to_dict() == dict.fromkeys(
        pd.date_range("2021-01-16", periods=5, freq="7D"), 6000
    )
    so_far = week_so_far(table, "confirmed", pd.Timestamp("2021-02-13"), read_study("forecast").spec)
    assert so_far == pytest.approx((1000, 1 / 6), rel=1e-3)
