"""Which reports are taken for artefacts, in synthetic series whose faults are known."""

from datetime import date

import numpy as np
import pytest

from epijax.data.artefacts.mending import mended, odd_last_report
from epijax.data.daily.observed import Fault, Observed
from epijax.data.daily.recent import recent_growth
from tests.data.spoiled import backlog, correction, dip, holiday, steady

FIRST = date(2025, 1, 1)
EVERY_KIND = (Fault.PAUSE, Fault.CORRECTION, Fault.BACKLOG)

LAST_WEEKS = ([100, 130, 170], [100, 160, 170])


def observed(counts, every=1):
    total = np.full(len(counts) * every + 1, np.nan)
    total[::every] = np.append(0, np.cumsum(counts))
    return Observed(FIRST, {"confirmed": total})


def found_in(counts, every=1, kinds=EVERY_KIND):
    """By each report's place, counted back from the end."""
    artefacts = mended(observed(counts, every), "confirmed", kinds).artefacts
    return {(each.last - FIRST).days // every - 1 - len(counts): each for each in artefacts}


@pytest.mark.parametrize(
    ("spoil", "fault"), [(backlog, Fault.BACKLOG), (correction, Fault.CORRECTION), (dip, Fault.DIP)]
)
@pytest.mark.parametrize("growth", [-0.03, 0, 0.03])
@pytest.mark.parametrize("every", [1, 7])
def test_one_is_found_on_any_of_the_last_reports(spoil, fault, growth, every):
    for at in range(-21 if every == 1 else -4, 0):
        counts = steady(-at, every * growth, 200 * every, 200, 84 // every, weekdays=every == 1)
        found = found_in(spoil(counts, at), every)
        assert {place: each.fault for place, each in found.items()} == {at: fault}
        assert found[at].typical == pytest.approx(counts[at], rel=0.5)


@pytest.mark.parametrize(
    ("every", "level", "size"), [(1, 200, 100), (1, 200, 20), (1, 2, 5), (7, 1400, 50), (7, 9, 20)]
)
def test_sound_series_are_left_alone(every, level, size):
    series = [steady(seed, every * (seed % 5 - 2) / 50, level, size, weekdays=every == 1) for seed in range(40)]
    assert sum(bool(found_in(counts[-112 // every :], every)) for counts in series) <= 3


def test_a_real_peak_and_a_lasting_step_are_no_artefacts():
    assert not found_in(np.array([12, 15, 40, 110, 300, 820, 310, 120, 45, 14, 11, 12]), 7)
    assert not found_in(np.append(steady(0, days=60), steady(1, level=800, days=5)))


def test_a_pause_is_pooled_only_with_a_report_that_makes_up_for_it():
    counts = steady(3)
    whole = mended(observed(holiday(counts, -6, made_up=1)), "confirmed", EVERY_KIND)
    assert whole.pooled == [76, 77, 78, 79] and not whole.artefacts
    pause = dict.fromkeys(range(-9, -5), Fault.PAUSE)
    for made_up, over, high in ((0, 1, []), (0.5, 1, [-5]), (1, 3, [-5, -4, -3])):
        found = found_in(holiday(counts, -6, made_up=made_up, over=over))
        assert {place: each.fault for place, each in found.items()} == pause | dict.fromkeys(high, Fault.CATCH_UP)


def test_weekends_are_pooled_even_where_the_file_ends():
    counts = steady(4)
    for sunday in range(6, 84, 7):
        counts = holiday(counts, sunday, 2, made_up=1)
    found = mended(observed(counts), "confirmed", EVERY_KIND)
    assert len(found.pooled) == 24 and not found.artefacts


def test_counts_with_no_weekday_pattern_are_given_none():
    spreads = [
        np.std(np.log([each.typical for each in found_in(holiday(steady(seed, size=40), -15, 7)).values()][:7]))
        for seed in range(20)
    ]
    assert np.mean(spreads) < 0.055


def test_two_large_rises_in_a_row_are_clear_after_any_noise():
    noisy = [400, 90, 700, 120, 900, 100, 800]
    rising, wavering = (recent_growth(observed(np.array(noisy + last), 7), "confirmed") for last in LAST_WEEKS)
    assert rising.lower < 0 < rising.rate and rising.is_clear and not wavering.is_clear


def test_only_the_kinds_asked_for_are_found():
    counts = backlog(holiday(steady(5), -1), -20)
    assert set(found_in(counts, kinds=[Fault.BACKLOG])) == {-20}
    assert set(found_in(counts, kinds=[Fault.PAUSE])) == {-4, -3, -2, -1}


def test_a_last_week_that_may_be_real_is_kept_and_doubted():
    weeks = np.array([980, 1150, 1010, 860, 1090, 940, 1120, 1000])
    assert odd_last_report(observed(weeks, 7), "confirmed") is None
    doubled = np.append(weeks, 2100)
    assert not found_in(doubled, 7) and odd_last_report(observed(doubled, 7), "confirmed").reported == 2100


@pytest.mark.parametrize("every", [1, 7])
def test_the_model_free_growth_rate_covers_the_truth(every):
    rates = np.resize([-0.06, 0, 0.06], 60)
    series = (steady(seed, every * rate, 100 * every, 30, 84 // every) for seed, rate in enumerate(rates))
    found = [recent_growth(observed(counts, every), "confirmed") for counts in series]
    assert sum(each.lower < rate < each.upper for each, rate in zip(found, rates, strict=True)) >= 52
    assert np.mean([each.is_clear for each, rate in zip(found, rates, strict=True) if rate]) > 0.6
