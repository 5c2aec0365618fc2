"""Counts that were revised or reported late, and what was known of them on a day."""

import numpy as np
import pandas as pd
import pytest

import epijax
from epijax import InputError
from epijax.data import write_csv
from tests.data.test_cases import CASES
from tests.data.test_ledger import rows_of

START = pd.Timestamp("2031-01-06")


def newest(data, **options):
    table = epijax.read(data, long=True, **options)
    return table[table.as_of == table.as_of.max()] if "as_of" in table else table


def cases(count=900, seed=0):
    """A line list, with onsets over 20 days and reports up to 6 days later."""
    random = np.random.default_rng(seed)
    onsets = START + pd.to_timedelta(random.integers(0, 20, count), "D")
    reports = onsets + pd.to_timedelta(random.binomial(6, 0.3, count), "D")
    return pd.DataFrame(
        {"id": range(count), "onset": onsets, "report_date": reports, "age": random.integers(0, 90, count)}
    )


def triangle():
    counts = cases().groupby(["onset", "report_date"]).size().rename("count").reset_index()
    return counts.rename(columns={"onset": "reference_date"})


@pytest.mark.parametrize(
    ("name", "options", "periods", "total"),
    [
        ("issue_is_vintage", {}, 8, 586),
        ("partial_vintages", {}, 16, 2101),
        ("max_delay", {}, 60, 6459),
        ("max_delay", {"columns": {"date": "reference_date", "as_of": "report_date"}}, 60, 6459),
        ("triangle_increments", {}, 60, 6459),
        ("triangle_increments", {"columns": {"date": "reference_date", "as_of": "report_date"}}, 60, 6459),
        ("vintages_total_row", {}, 8, 11567),
        ("vintages_exponent", {}, 8, 11567),
    ],
)
def test_each_date_takes_its_newest_value(name, options, periods, total):
    table = newest(CASES / f"{name}.csv", **options)
    assert (len(table), table.value.sum()) == (periods, total)


def test_increments_and_running_values_give_the_same_vintages():
    running, increments = (epijax.read(CASES / f"{name}.csv") for name in ("max_delay", "triangle_increments"))
    pd.testing.assert_frame_equal(running, increments)


def test_a_table_of_vintages_reads_back_unchanged(tmp_path):
    table = epijax.read(CASES / "partial_vintages.csv")
    (tmp_path / "again.csv").write_text(write_csv(table))
    pd.testing.assert_frame_equal(epijax.read(tmp_path / "again.csv"), table)


@pytest.mark.parametrize("kind", ["increments", "running", "line list"])
def test_what_was_known_on_a_day_is_the_same_in_every_layout(kind):
    day, listed, counts = START + pd.Timedelta(days=14), cases(), triangle()
    if kind == "running":
        counts["count"] = counts.groupby("reference_date")["count"].cumsum()
    table = newest(listed, line_list=True, as_of=day) if kind == "line list" else newest(counts, as_of=day)
    expected = listed[listed.report_date <= day].onset.value_counts().sort_index()
    assert table[table.value > 0].set_index("end").value.to_dict() == expected.to_dict()
    later = (listed if kind == "line list" else counts).report_date > day
    assert rows_of(table)["left out", "reported after --as-of"] == later.sum()


def test_an_outcome_that_came_later_was_not_known():
    random, day, listed = np.random.default_rng(1), START + pd.Timedelta(days=16), cases()
    listed["date_outcome"] = listed.report_date + pd.to_timedelta(random.integers(0, 12, len(listed)), "D")
    listed["outcome"] = random.choice(["Died", "Recovered"], len(listed))
    listed.loc[::9, "date_outcome"] = pd.NaT
    then = listed[listed.report_date <= day].copy()
    then.loc[then.date_outcome > day, ["date_outcome", "outcome"]] = None
    options = {"line_list": True, "columns": {"deaths": "date_outcome"}}
    pd.testing.assert_frame_equal(epijax.read(listed, as_of=day, **options), epijax.read(then, **options))


def test_two_reports_that_could_be_either_are_asked_about(advised, tmp_path):
    dates = pd.date_range(START, periods=8, freq="7D")
    rows = [(day, day + pd.Timedelta(days=7 * lag), count) for day in dates for lag, count in enumerate((20, 50))]
    pd.DataFrame(rows, columns=["date", "report_date", "count"]).to_csv(tmp_path / "two.csv", index=False)
    message, tables = advised(tmp_path / "two.csv")
    assert "--reports increments" in message
    assert [table[table.as_of == table.as_of.max()].value.sum() for table in tables] == [560, 400]


def test_vintages_that_fall_like_increments_are_asked_about():
    with pytest.raises(InputError, match="--reports increments"):
        epijax.read(triangle().rename(columns={"report_date": "as_of", "count": "new_cases"}))


def test_an_issue_may_be_a_week_and_a_version_a_number(long):
    rows = [(202440 + issue, 202440 + week, 10 * week + issue) for issue in range(4) for week in range(issue + 1)]
    table = pd.DataFrame(rows, columns=["issue", "epiweek", "new_cases"])
    assert newest(table).value.tolist() == [3, 13, 23, 33]
    assert newest(table, as_of="2024-10-12").value.tolist() == [1, 11]
    numbered = table.assign(issue=table.issue - 202439).rename(columns={"issue": "version"})
    assert long(numbered).value.tolist() == [3, 13, 23, 33]
    with pytest.raises(InputError, match="numbers its versions"):
        long(numbered, as_of="2024-10-12")


def test_a_column_of_issues_is_no_vintage_unless_rows_repeat_by_it(long):
    text = "date,region,issue,new_cases\n2031-01-01,A,2031-01-05,3\n2031-01-01,B,2031-01-06,4\n"
    assert "as_of" not in long(text)


def test_an_option_that_cannot_be_obeyed_is_refused(long):
    with pytest.raises(InputError, match="--reports is for"):
        long("date,new_cases\n2031-01-01,3\n", reports="running")
    with pytest.raises(InputError, match="earliest vintage"):
        epijax.read(triangle(), as_of="2030-01-01")
    with pytest.raises(InputError, match="cannot say when they became known"):
        epijax.read(triangle(), columns={"date": "report_date", "as_of": "reference_date", "confirmed": "count"})


def test_a_list_with_no_dates_of_report_says_what_as_of_cannot_do():
    table = epijax.read(cases().drop(columns="report_date"), line_list=True, as_of="2031-01-10")
    assert table.date.max() == pd.Timestamp("2031-01-10") and "reported later" in table.attrs["warnings"][0]
