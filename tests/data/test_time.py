"""Weeks, months, years and numbers, and the period of each value. The counts are synthetic."""

import io
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

import epijax
from epijax import InputError
from epijax.data import load, write_csv
from epijax.data.daily.observed import observed_from


def table(header, *times):
    return f"{header},new_cases\n" + "".join(f"{time},{index}\n" for index, time in enumerate(times, 1))


@pytest.mark.parametrize(
    ("header", "times", "options", "start", "end"),
    [
        ("week", ["2020-W10"], {}, "2020-03-02", "2020-03-08"),
        ("week", ["2020-W10"], {"weeks": "mmwr"}, "2020-03-01", "2020-03-07"),
        ("week", ["2025-W53"], {}, "2025-12-28", "2026-01-03"),
        ("week", ["2020-EW10"], {}, "2020-03-01", "2020-03-07"),
        ("epiweek", ["202501"], {}, "2024-12-29", "2025-01-04"),
        ("week", ["202501"], {"weeks": "iso"}, "2024-12-30", "2025-01-05"),
        ("year_week", ["2020-10"], {}, "2020-03-02", "2020-03-08"),
        ("Meldewoche", ["KW10/2020"], {}, "2020-03-02", "2020-03-08"),
        ("MMWR Year,MMWR Week", ["2021,1"], {}, "2021-01-03", "2021-01-09"),
        ("ISO_YEAR,ISO_WEEK,MMWR_YEAR,MMWR_WEEK", ["2025,52,2025,53"], {"weeks": "mmwr"}, "2025-12-28", "2026-01-03"),
        ("Año,Semana", ["2024,1"], {}, "2023-12-31", "2024-01-06"),
        ("season,week", ["2023/24,2"], {}, "2024-01-07", "2024-01-13"),
        ("YEAR,MMWR-YEAR,MMWR-WEEK", ["2024-25,2025,2"], {}, "2025-01-05", "2025-01-11"),
        ("Year,Epidemiological Week (a)", ["2025,2"], {}, "2025-01-05", "2025-01-11"),
        ("month", ["2024-02"], {}, "2024-02-01", "2024-02-29"),
        ("mes", ["febrero 2023"], {}, "2023-02-01", "2023-02-28"),
        ("month", ["202402"], {}, "2024-02-01", "2024-02-29"),
        ("Jahr,Monat", ["2024,Mär"], {}, "2024-03-01", "2024-03-31"),
        ("period", ["2024-Q2"], {}, "2024-04-01", "2024-06-30"),
        ("Year", ["1999"], {}, "1999-01-01", "1999-12-31"),
        ("date_index", ["2020-01-06 to 2020-01-19"], {}, "2020-01-06", "2020-01-19"),
        ("PeriodStartDate,PeriodEndDate", ["2020-01-05,2020-01-11"], {}, "2020-01-05", "2020-01-11"),
        ("date", ["2026-01-04", "2026-01-11"], {"dated": "start"}, "2026-01-04", "2026-01-10"),
        ("week_start", ["2026-01-04", "2026-01-11"], {"dated": "end"}, "2025-12-29", "2026-01-04"),
        ("date", ["2024-01-01", "2024-02-01", "2024-03-01"], {}, "2024-01-01", "2024-01-31"),
        ("date", ["2024-02-29", "2024-03-31", "2024-04-30"], {}, "2024-02-01", "2024-02-29"),
        ("fecha", ["3 de enero de 2026"], {}, "2026-01-03", "2026-01-03"),
        ("time", ["1944.500", "1944.503"], {}, "1944-07-02", "1944-07-02"),
        ("date", ["44620", "44621"], {"dates": "excel-1904"}, "2026-03-01", "2026-03-01"),
    ],
)
def test_the_first_period(periods, header, times, options, start, end):
    assert periods(table(header, *times), **options)[0] == (start, end, 1)


def test_weeks_agree_with_their_definitions_for_forty_years(long):
    """An ISO week is in the year of its Thursday, and an MMWR week in that of its Wednesday."""
    for system, first in (("iso", date(1990, 1, 1)), ("mmwr", date(1989, 12, 31))):
        starts = [first + timedelta(weeks=n) for n in range(2090)]
        middles = [start + timedelta(3) for start in starts]
        labels = [f"{day.year},{(day.timetuple().tm_yday + 6) // 7}" for day in middles]
        found = long(table("year,week", *labels))
        assert found.start.dt.date.tolist() == starts and system.upper() in " ".join(found.attrs["notes"])


def test_an_open_system_of_weeks_or_edge_of_a_period_is_a_warning(long):
    assert "--weeks iso" in long(table("year,week", "2024,5", "2024,6")).attrs["warnings"][0]
    assert "--dated start" in long(table("date", "2026-01-04", "2026-01-11")).attrs["warnings"][0]
    assert long(table("date", "2026-01-03", "2026-01-10")).attrs["warnings"] == []


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (table("week", "2025-W53"), {"weeks": "iso"}, "2025 has no ISO week 53"),
        (table("week", "2024-W53"), {}, "2024 has no week 53"),
        (table("date", "202401", "202402"), {}, "a week or a month"),
        (table("week", 51, 52, 1, 2), {}, "--year YEAR"),
        (table("date", "3 Mar", "4 Mar"), {}, "--year YEAR"),
        (table("start,end", "2026-01-08,2026-01-02"), {}, "ends earlier"),
        (table("date", "2026-01-01"), {"weeks": "iso"}, "--weeks is for week numbers"),
        (table("date", "2026-01-01"), {"year": 2020}, "--year is for"),
        (table("week", "2026-W01"), {"dated": "start"}, "--dated is for"),
        (table("date", "2026-01-01"), {"until": 5}, "not a time like the data's"),
        (table("day", 1, 2), {"until": "2026-01-01"}, "Give a day's number"),
        (table("date", "7050-01-02"), {}, "cannot read '7050-01-02'"),
    ],
)
def test_what_cannot_be_placed_in_time_is_refused(long, content, options, message):
    with pytest.raises(InputError, match=message):
        long(content, **options)


@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize("spelling", ["%d %b", "%m/%d"])
def test_dates_with_no_year_run_on_from_the_first(long, order, spelling):
    days = pd.date_range("2023-11-04", periods=70, freq="7D")
    rows = pd.concat(
        pd.DataFrame({"date": days.strftime(spelling), "region": r, "new_cases": 1})[::order] for r in "AB"
    )
    assert long(rows, year=2023).end.tolist() == [*days, *days]


def test_week_numbers_start_over_in_the_next_year(periods):
    found = periods(table("week", 52, 53, 1), year=2025)
    assert [end for _, end, _ in found] == ["2025-12-27", "2026-01-03", "2026-01-10"]


def test_a_workbook_says_which_day_its_serials_count_from(tmp_path):
    import openpyxl
    from openpyxl.utils.datetime import CALENDAR_MAC_1904

    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    for row in (["date", "new_cases"], [44620, 1], [date(2026, 3, 2), 2]):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    assert write_csv(epijax.read(tmp_path / "t.xlsx")).split()[1:] == ["2026-03-01,unnamed,1", "2026-03-02,unnamed,3"]


def test_a_missing_week_leaves_its_neighbours_whole(periods, tmp_path):
    content = "week_end,new_cases\n2026-01-10,70\n2026-01-17,140\n2026-01-31,560\n2026-02-07,\n2026-02-14,7\n"
    assert periods(content)[2:] == [("2026-01-25", "2026-01-31", 560), ("2026-02-08", "2026-02-14", 7)]
    stored = write_csv(load([tmp_path / "table.csv"]).table)  # as in a run folder
    assert periods(stored)[2:] == periods(content)[2:]
    daily = observed_from(load([pd.read_csv(io.StringIO(stored))]).table).daily("new_confirmed", {})
    np.testing.assert_allclose(daily[1::7], [20, np.nan, 80, np.nan, 1])
    assert [value for *_, value in periods(content, absent="zero")] == [70, 140, 0, 560, 7]


def test_periods_may_be_mixed_and_the_shorter_stand(long, periods):
    rows = [
        "2023-01-01,2023-12-31,900",
        "2024-01-01,2024-12-31,99",
        "2024-01-01,2024-01-31,50",
        "2024-02-01,2024-02-07,9",
    ]
    content = "calendar_start_date,calendar_end_date,new_cases\n" + "\n".join(rows)
    assert [",".join([a, b, f"{n:g}"]) for a, b, n in periods(content)] == [rows[0], *rows[2:]]
    assert "2024-01-01 to 2024-12-31" in long(content).attrs["warnings"][0]


def test_rolling_windows_are_all_kept_for_a_level_and_never_added_twice(long):
    days = pd.date_range("2026-01-01", periods=28)
    rows = pd.DataFrame({"date_start": days, "date_end": days + pd.Timedelta(days=6), "x": 7})
    level, events = (long(rows, columns={f"{how}_x": "x"}) for how in ("level", "new"))
    assert level.end.tolist() == rows.date_end.tolist() and events.end.tolist() == rows.date_end[6::7].tolist()


def test_a_series_may_go_from_days_to_weeks_or_rest_at_weekends(long):
    def lengths(days):
        found = long(pd.DataFrame({"date": days, "new_cases": 1}))
        return ((found.end - found.start).dt.days + 1).tolist()

    days = pd.date_range("2026-01-01", periods=10)
    assert lengths([*days, *pd.date_range(days[-1], periods=5, freq="7D")[1:]]) == [1] * 10 + [7] * 4
    assert lengths(pd.bdate_range("2026-01-06", periods=19)) == [1, 1, 1, 1, 3] * 3 + [1] * 4


def test_a_running_total_has_no_missing_period(periods):
    found = periods("month,total_cases\n2024-01,5\n2024-02,7\n2024-04,12\n")
    assert found == [("2024-01-01", "2024-01-31", 5), ("2024-02-01", "2024-02-29", 2), ("2024-03-01", "2024-04-30", 5)]


def test_a_column_for_each_month(periods):
    content = "Year,Jan,Feb,Mar,Apr,May,Jun,Total\n2024,1,2,3,4,5,6,21\n"
    found = periods(content, columns={"new_confirmed": "value"})
    assert found[1] == ("2024-02-01", "2024-02-29", 2) and sum(value for *_, value in found) == 21


def test_sparse_days_with_zeros_between_and_days_that_accumulate(periods):
    sparse = periods(table("date", "2026-01-03", "2026-01-05", "2026-01-14", "2026-01-18"), absent="zero")
    assert len(sparse) == 16 and all(start == end for start, end, _ in sparse)
    rows = [f"2026-01-{day:02},{'NA,TRUE' if day % 3 else '5,FALSE'}" for day in range(1, 10)]
    assert periods("date,confirm,accumulate\n" + "\n".join(rows))[1] == ("2026-01-04", "2026-01-06", 5)


def test_absent_months_are_whole_months(periods):
    found = periods(table("month", "2024-01", "2024-04"), absent="zero")
    assert found[1:3] == [("2024-02-01", "2024-02-29", 0), ("2024-03-01", "2024-03-31", 0)]


def test_until_lets_in_no_period_that_ends_later(periods):
    content = table("week_start", "2026-01-04", "2026-01-11", "2026-01-18")
    assert [end for _, end, _ in periods(content, until="2026-01-23")] == ["2026-01-10", "2026-01-17"]
    assert [value for *_, value in periods(content, start="2026-01-12")] == [2, 3]


@pytest.mark.parametrize("unit", ["day", "week", "month", "year"])
def test_numbered_time_stays_numbered_and_reads_back(long, tmp_path, unit):
    found = long(table(unit, 0, 1, 2, 4), until=2)
    assert found.start.tolist() == found.end.tolist() == [0, 1, 2]
    clean = epijax.read(tmp_path / "table.csv")
    assert (clean.date.tolist(), set(clean.time_unit)) == ([0, 1, 2, 4], {unit})
    assert write_csv(epijax.read(clean)) == write_csv(clean)
