"""The share of each count that is in, against the delays that made the data."""

import numpy as np
import pytest
from scipy import stats

from epijax.data.artefacts.faults import backlogs
from epijax.data.vintages.completeness import Triangle, shares_reported, shortfall

FIRST = np.datetime64("2025-01-04")
DELAY = stats.gamma(2, scale=2.5)


@pytest.mark.parametrize("daily", [5, 50])
def test_a_line_lists_shares_are_unbiased_and_their_sds_honest(daily):
    random, days, found = np.random.default_rng(daily), np.arange(60), []
    for _ in range(20):
        onset = np.repeat(days, random.poisson(daily, len(days)))
        report = onset + DELAY.rvs(len(onset), random).astype(int)
        counts = np.array([np.bincount(onset[report <= day], minlength=len(days)) for day in days], float)
        found.append(shares_reported(Triangle(counts, *[FIRST + days.astype("timedelta64[D]")] * 2))[:, -6:])
    (share, sd), truth = np.swapaxes(found, 0, 1), DELAY.cdf(np.arange(6, 0, -1))
    assert share.mean(axis=0) == pytest.approx(truth, rel=0.12)
    assert 0.85 < np.mean(np.abs(np.log(share / truth)) < 1.96 * sd) < 1


def newest_share(first_reports):
    """Of weeks of 1,000 that are complete a week after their first report."""
    size, ends = len(first_reports), FIRST + np.arange(len(first_reports)) * np.timedelta64(7, "D")
    counts = np.where(np.tri(size) > 0, 1000.0, np.nan)
    np.fill_diagonal(counts, first_reports)
    return np.nan_to_num(shares_reported(Triangle(counts, ends + np.timedelta64(4, "D"), ends))[0], nan=1)


def test_a_steady_delay_is_learnt_and_a_single_revision_is_not():
    assert newest_share([800] * 10) == pytest.approx([1] * 9 + [0.8], abs=0.002)
    assert newest_share([800] * 8 + [100, 800])[-1] == pytest.approx(0.8, abs=0.02)
    assert newest_share([1000] * 8 + [100, 1000])[-1] == pytest.approx(1, abs=1e-3)
    assert newest_share([1500] * 10)[-1] == 1


def test_level_counts_after_a_step_up_are_not_cut_short():
    counts = np.random.default_rng(0).poisson(np.repeat([3000, 5000, 30_000], [40, 5, 17]))
    assert shortfall(np.cumsum(counts).astype(float)) is None


@pytest.mark.parametrize("growth", [-0.04, 0, 0.04])
def test_a_series_looks_cut_short_only_if_it_is(growth):
    random, days, flagged = np.random.default_rng(0), np.arange(70), []
    expected = 300 * np.exp(growth * (days - 69)) * np.where(days % 7 > 4, 0.4, 1.2)  # it ends on a weekend
    for _ in range(40):
        counts = random.poisson(random.gamma(30, expected / 30))
        for kept in (counts, random.binomial(counts, DELAY.cdf(days[::-1] + 1))):
            total = np.cumsum(kept).astype(float)
            flagged += [shortfall(each) is not None for each in (total, np.where(days % 7 == 6, total, np.nan))]
    whole_daily, whole_weekly, short_daily, short_weekly = np.reshape(flagged, (-1, 4)).mean(axis=0)
    assert max(whole_daily, whole_weekly) <= 0.05
    assert short_daily >= 0.95
    assert short_weekly > 0.5  # over half of the last week is in, which a true turn could give too


def test_a_monthly_count_is_no_backlog_for_want_of_neighbours():
    rate = np.full((50, 1500), np.nan)
    rate[:, ::30] = np.random.default_rng(0).uniform(100, 120, (50, 50))
    assert not backlogs(rate).any()
