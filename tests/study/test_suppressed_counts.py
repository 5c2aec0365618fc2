"""Suppressed reports from the clean table to a likelihood's counts, and in the checks on the data."""

import numpy as np
import pandas as pd
import pytest

from epijax import InputError
from epijax.data.artefacts.mending import mended
from epijax.data.daily.observed import Fault, observed_from
from epijax.data.daily.recent import recent_growth
from epijax.study.files.file import read_study
from epijax.study.resolve import set_up
from epijax.study.setup import Method

pytestmark = pytest.mark.usefixtures("float64")


def table_of(step=1, **series):
    """Return a clean table of new counts after a first 0. A pair is a suppressed count's least and most."""
    table = {}
    for name, reports in series.items():
        least, most = np.array([np.broadcast_to(each, 2) for each in (0, *reports)], float).T
        table[name if name in ("confirmed", "tests") else f"total_{name}"] = np.cumsum(least + (most - least) // 2)
        for end, values in (("least", least), ("most", most)):
            table[f"level_{end}_{name}"] = np.where(most > least, values, np.nan)
    dates = pd.date_range("2024-02-01", periods=len(least), freq=f"{step}D")
    return pd.DataFrame({"date": dates, "region": "unnamed", **table})


def setup_of(table, model=None, **entry):
    study = {
        "model": model or {"outputs": {"confirmed": "size * t"}},
        "parameters": {"size": {"value": 10, "bounds": [1, 100]}},
        "observe": {"confirmed": entry},
    }
    return set_up(read_study(study), table, Method.LIKELIHOOD)


def ranges_of(setup):
    return setup.likelihood.counts[0].ranges.T.tolist()


def test_a_period_with_a_suppressed_report_is_cut_into_reports_with_a_wider_spread():
    setup = setup_of(table_of(confirmed=[5, 6, 7, (1, 4), (1, 4), 8, 5, 6, 9]), every=3)
    assert ranges_of(setup) == [[18, 18], [1, 4], [1, 4], [8, 8], [20, 20]]
    np.testing.assert_allclose(setup.likelihood.spreads_of_counts(np.zeros(1))[0] ** 2, [1, 3, 3, 3, 1])
    assert list(setup.observed.series) == ["confirmed"]


def test_groups_share_a_series_though_only_one_is_cut():
    young, old = table_of(confirmed=[5, 6, (1, 4), 8, 5, 6]), table_of(confirmed=[5, 6, 7, 8, 9, 5])
    model = {"dimensions": {"age": ["young", "old"]}, "compartments": ["I"], "flows": {"arrival": "-> I: size + I"}}
    setup = setup_of(
        pd.concat([young.assign(age="young"), old.assign(age="old")]),
        model | {"outputs": {"confirmed": "total(arrival)"}},
        every=2,
    )
    assert ranges_of(setup) == [[11, 11], [1, 4], [8, 8], [11, 11], [11, 11], [15, 15], [14, 14]]
    np.testing.assert_allclose(setup.likelihood.spreads_of_counts(np.zeros(1))[0] ** 2, [1, 2, 2, 1, 1, 1, 1])


def test_a_difference_has_the_range_of_its_parts_and_any_other_formula_their_middles():
    table = table_of(confirmed=[9, (1, 4), (1, 4), 8, 9, 7], imported=[(1, 4), 0, (1, 4), 0, 5, 0])
    assert ranges_of(setup_of(table, data="confirmed - imported")) == [[5, 8], [1, 4], [0, 3], [8, 8], [4, 4], [7, 7]]
    doubled = setup_of(table, data="2 * confirmed")
    assert ranges_of(doubled)[1] == [4, 4]
    assert any("2 suppressed reports, and the middle" in text for text in doubled.warnings)


def test_a_range_ends_at_the_trials_and_a_count_of_unknown_trials_is_left_out():
    table = table_of(confirmed=[12, (0, 10), (0, 10), 14, 11, 13], tests=[30, (0, 10), 3, 40, 30, 30])
    setup = setup_of(table, noise="binomial", trials="tests", counts="total")
    assert ranges_of(setup) == [[12, 12], [0, 3], [14, 14], [11, 11], [13, 13]]
    assert any("tests has 1 suppressed report" in text for text in setup.warnings)


def test_a_level_has_the_range_of_its_day():
    beds = {"icu": [20, 15, 5, 12, 5, 30], "level_least_icu": [None, None, 0, None, 0, None]}
    table = table_of(confirmed=[9] * 5).assign(**beds, level_most_icu=lambda table: table["level_least_icu"] + 10)
    assert ranges_of(setup_of(table, data="icu"))[-4:] == [[0, 10], [12, 12], [0, 10], [30, 30]]


def test_ranges_that_tell_too_little_are_refused():
    with pytest.raises(InputError, match="the limit is 4,095"):
        setup_of(table_of(confirmed=[3000, (0, 5000), 3000, 3000]))
    with pytest.raises(InputError, match="nearly every count is suppressed"):
        set_up(read_study("outbreak"), table_of(confirmed=[(0, 10)] * 20))


def test_middles_make_no_artefact_and_hide_none():
    def found(table):
        result = mended(observed_from(table), "confirmed", list(Fault))
        return [each.fault for each in result.artefacts], result.pooled

    table = table_of(step=7, confirmed=[*[(1, 9)] * 5, 0, *[(1, 9)] * 5])
    assert found(table) == ([], []) != found(table[["date", "confirmed"]])
    assert found(table_of(confirmed=[*[(1, 9)] * 10, 400, *[(1, 9)] * 10])) == ([Fault.BACKLOG], [])


def test_the_last_counts_have_no_trend_if_their_ranges_hide_it():
    table = table_of(confirmed=[*[12] * 35, *[(0, 10)] * 7])
    assert recent_growth(observed_from(table[["date", "confirmed"]]), "confirmed").is_clear
    assert recent_growth(observed_from(table), "confirmed") is None
    assert recent_growth(observed_from(table_of(confirmed=[*[60] * 35, *[(0, 10)] * 7])), "confirmed").upper < 0
