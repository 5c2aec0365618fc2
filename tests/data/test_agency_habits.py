"""Dates in parts, flags, suppressed counts, bands, stray rows, and the columns that advice must not take."""

import numpy as np
import pandas as pd
import pytest

import epijax
from epijax import InputError
from epijax.data import load, write_csv
from tests.data.test_cases import CASES, read
from tests.data.test_ledger import DAYS
from tests.data.test_vintages import cases


def daily(header, *cells):
    return f"date,{header}\n" + "".join(f"{day},{cell}\n" for day, cell in zip(DAYS, cells, strict=False))


def test_a_date_may_be_in_three_columns_under_short_names(periods):
    table = read("day_mon_year")
    assert (len(table), table.value.sum()) == (12, 369)
    assert [str(day.date()) for day in table.end.iloc[[0, -1]]] == ["2029-01-21", "2031-08-30"]
    assert [end for _, end, _ in periods("d,m,yy,new_cases\n31.0,12.0,48.0,3\n1.0,1.0,49.0,4\n")] == [
        "1948-12-31",
        "1949-01-01",
    ]


@pytest.mark.parametrize("headers", ["DateMin,DateMax", "date_from,date_to", "von,bis", "alku,loppu"])
def test_two_columns_may_be_a_periods_ends(periods, headers):
    text = (CASES / "datemin_datemax.csv").read_text().replace("DateMin,DateMax", headers)
    assert periods(text)[:2] == [("2031-01-06", "2031-01-12", 4), ("2031-01-13", "2031-01-19", 9)]


def test_a_flag_marks_an_empty_cell_as_zero():
    assert read("nested_areas", region="Utah", absent="zero").value.tolist() == [2, 0, 0, 0, 2, 2]
    assert read("nested_areas", region="Utah", absent="missing").value.tolist() == [2, 2, 2]
    assert "read as 0" in read("nested_areas", region="Utah").attrs["warnings"][0]


def test_only_the_series_own_flag_for_none_makes_a_zero(long):
    text = daily('new_cases,"new_cases, flag",ytd,"ytd, flag"', "3,,3,", ",-,3,", ",U,,-", "1,,4,")
    assert long(text).set_index("end").value.rename(lambda day: day.day).to_dict() == {1: 3, 2: 0, 4: 1}
    assert long(daily("new_cases,trend", "3,-", ",-", "1,+")).value.tolist() == [3, 1]


def test_an_undated_row_is_left_out_with_its_count_in_a_warning():
    table = read("undated_row")
    assert table.value.sum() == 119
    assert table.attrs["warnings"] == [
        "undated_row.csv: 1 row without a date was left out, with 4 deaths. Give each a date."
    ]


@pytest.mark.parametrize("row", ["Total,,9", ",Totalt,9", "Total 2025,,9", "Итого,,9", "Source: the ministry,,"])
def test_a_row_of_sums_or_a_footnote_is_no_undated_row(long, row):
    table = long(f"year,week,new_cases\n2025,1,4\n2025,2,5\n{row}\n", weeks="iso")
    assert table.value.tolist() == [4, 5] and not table.attrs["warnings"]


@pytest.mark.parametrize("delimiter", [",", ";"])
def test_an_exponent_is_never_thousands(long, delimiter):
    assert long(daily("new_cases", "8.100E+01", "1.210E+02").replace(",", delimiter)).value.tolist() == [81, 121]


def test_odd_rows_do_not_hide_the_time_columns(long):
    text = (
        "year,week,Peru,Chile,Kenya,Italy,Japan,Spain\nUnknown,,1,1,1,1,1,1\n2015,52,4,5,6,7,8,9\n2016,1,5,5,6,7,8,9\n"
    )
    assert long(text, name="new_cases.csv", weeks="mmwr", region="Peru").value.tolist() == [4, 5]
    text = "year,week,new_cases\n2011,50,42\n2011,51,40\nSource: the ministry\nUpdated 3 times\nProvisional\n"
    assert str(long(text, weeks="iso").end.iloc[0].date()) == "2011-12-18"
    with pytest.raises(InputError, match="new_current_week=Current week"):
        long("date,Current week\n22 Nov,3\n29 Nov,2\n", year=2015)


def test_counts_of_five_digits_are_no_header_of_serial_dates(long):
    text = "date,Peru,Chile\n40206,25695,25643\n40213,30112,30850\n40220,27792,28377\n"
    assert long(text, name="new_cases.csv", dates="excel-1900", region="Peru").value.sum() == 83599


def test_a_true_peak_is_no_backlog_and_a_spike_is(long):
    assert not any("backlog" in note for note in read("weekly_peak").attrs["notes"])
    assert any("backlog" in note for note in long(daily("new_cases", *[200] * 5, 3000, *[200] * 5)).attrs["notes"])


def test_discarded_rows_with_no_date_are_not_said_to_be_counted():
    table = read("discarded_undated", line_list=True)
    assert table.value.sum() == 24 and not table.attrs["warnings"]


def bounds_in(table):
    wide = table.pivot_table("value", "end", "series")
    return [
        tuple(row) for row in wide.dropna(subset="least_confirmed")[["least_confirmed", "most_confirmed"]].to_numpy()
    ]


@pytest.mark.parametrize(
    ("cell", "zero", "bounds"),
    [("<11", 15, (0, 10)), ("<11", 0, (1, 10)), ("≤ 5", 15, (0, 5)), ("1-4", 15, (1, 4)), ("less than 5", 15, (0, 4))],
)
def test_a_suppressed_count_is_a_range_and_no_number(long, cell, zero, bounds):
    table = long(daily("new_cases", 20, cell, zero, 30))
    assert table[table.series == "confirmed"].value.tolist() == [20, zero, 30]
    assert bounds_in(table) == [bounds] and not table.attrs["warnings"]


def test_a_sum_of_suppressed_counts_has_the_sum_of_their_bounds(long):
    cells = [("Ohio", "F", 20, 12), ("Ohio", "M", "<5", 15), ("Utah", "F", "<5", 11), ("Utah", "M", 30, 17)]
    text = "date,state,sex,new_cases\n"
    text += "".join(f"{DAYS[at]},{state},{sex},{row[at]}\n" for state, sex, *row in cells for at in (0, 1))
    assert bounds_in(long(text, region="Ohio")) == [(20, 24)]
    table = long(text, region="US")
    assert bounds_in(table) == [(50, 58)] and table[table.series == "confirmed"].value.tolist() == [55]


@pytest.mark.parametrize("is_long", [False, True])
def test_a_study_gets_the_middles_also_from_a_table_that_was_written_out(tmp_path, is_long):
    (tmp_path / "first.csv").write_text(daily("new_cases", "<11", 20, "<11", 30, "<11"))
    (tmp_path / "again.csv").write_text(write_csv(epijax.read(tmp_path / "first.csv", long=is_long)))
    for name in ("first.csv", "again.csv"):
        table = load([tmp_path / name], middles=True).table
        assert table.confirmed.tolist() == [5, 25, 30, 60, 65]
        np.testing.assert_array_equal(table.level_most_confirmed, [10, np.nan, 10, np.nan, 10])


def test_a_range_may_be_in_the_flags_and_a_word_alone_is_warned_of(long):
    assert bounds_in(long(daily("new_cases,new_cases_flag", "20,", ",<11", "30,"))) == [(0, 10)]
    assert "hide small counts" in long(daily("new_cases", "Suppressed", 20, 30)).attrs["warnings"][0]


def test_a_date_of_report_is_not_preferred_in_silence(long):
    text = "week_ending,report_date,new_cases\n2031-01-04,2031-01-09,5\n2031-01-11,2031-01-16,9\n"
    assert any("If it is 'week_ending'" in each for each in long(text).attrs["warnings"])


def test_a_suppressed_running_total_is_missing(long):
    table = long(daily("total_cases", "<5", "<5", 7, 12))
    assert table.value.tolist() == [7, 5] and "suppressed" in table.attrs["warnings"][0]


@pytest.mark.parametrize("is_a_list", [True, False])
def test_bands_group_a_column_of_numbers(is_a_list):
    people = cases()
    counts = people.groupby(["onset", "age"]).size().reset_index(name="new_cases").rename(columns={"onset": "date"})
    table = epijax.read(people if is_a_list else counts, line_list=is_a_list, bands={"age": [0, 5, 15, 65]}, long=True)
    expected = pd.cut(people.age, [0, 5, 15, 65, 200], right=False).value_counts(sort=False).tolist()
    found = table.groupby("age", sort=False).value.sum()
    assert found.to_dict() == dict(zip(["0-4", "5-14", "15-64", "65+"], expected, strict=True))
    assert list(found.index) == ["0-4", "5-14", "15-64", "65+"]


def test_a_code_for_all_ages_joins_no_band(long):
    counts = np.random.default_rng(0).poisson(30, (5, 3))
    rows = [
        f"{d},{age},{n}"
        for d, row in zip(DAYS, counts, strict=False)
        for age, n in zip((0, 9, 19, 29), (row.sum(), *row), strict=True)
    ]
    table = long("\n".join(["date,cl_age90,new_cases", *rows]), bands={"cl_age90": [0, 20]})
    assert table.groupby("cl_age90").value.sum().to_dict() == {"0-19": counts[:, :2].sum(), "20+": counts[:, 2].sum()}


def test_bands_turn_ages_into_years_and_take_no_code_for_an_age(long):
    ages = ["6,months", "18,Months", "60,m", "6,years", "40 days,", "999,years", "-1,"]
    text = "onset,age,age_unit\n" + "".join(f"{DAYS[0]},{age}\n" for age in ages)
    table = long(text, line_list=True, bands={"age": [0, 5]})
    assert table.set_index("age").value.to_dict() == {"0-4": 3, "5+": 2, "unknown": 2}
    assert "in 2 rows" in table.attrs["warnings"][0]


def test_bands_take_labels_that_fit_and_keep_unknown_ages(long):
    ages = ["<1", "1-4", "4.5", "5-9", "90+", "", "not stated"]
    text = "date,age,new_cases\n" + "".join(f"{DAYS[0]},{age},{3**at}\n" for at, age in enumerate(ages))
    table = long(text, bands={"age": [0, 5, 65]})
    assert table.set_index("age").value.to_dict() == {"0-4": 13, "5-64": 27, "65+": 81, "unknown": 972}
    assert long(text, bands={"age": [0, 5, 65]}, where={"age": "0-4"}).value.tolist() == [13]
    with pytest.raises(InputError, match="'5-9' is no number, or spans"):
        long(text, bands={"age": [0, 7]})


@pytest.mark.parametrize(
    ("bands", "message"), [("age=5,0", "rising"), ("age=a", "rising"), ("agee=0,5", "for --bands")]
)
def test_bands_that_cannot_be_are_refused(cli, bands, message):
    status, _, error = cli("data", CASES / "ages.csv", "--bands", bands)
    assert status == 2 and message in error


def test_advice_takes_the_admissions_and_not_the_sites(advised):
    _, [table] = advised(CASES / "suggests_site_count.csv")
    assert table.value.tolist() == pd.read_csv(CASES / "suggests_site_count.csv").NEW_ADM.tolist()


def test_advice_settles_the_measure_and_takes_no_interval_for_groups(advised):
    message, (counts, rates) = advised(CASES / "interval_columns.csv")
    assert "--by" not in message.split("reads it:", 1)[1] and set(rates.kind) == {"level"}
    assert counts.groupby(["kind", "region"]).value.sum()["events"].to_dict() == {"Norvale": 3647, "Sudmere": 1421}


@pytest.mark.parametrize(
    "decoy", ["cod_area", "borough", "num_providers", "cases_upper", "IC95S", "Previous 52 week Max"]
)
def test_no_command_takes_a_column_that_holds_no_counts(advised, tmp_path, decoy):
    (tmp_path / "only.csv").write_text(daily(decoy, 5, 9, 4, 7))
    assert "--column" not in "".join(advised(tmp_path / "only.csv")[0].split("Its columns")[1:])
    (tmp_path / "both.csv").write_text(daily(f"{decoy},antal", "5,1", "9,3", "4,2", "7,0"))
    assert advised(tmp_path / "both.csv")[1][0].value.tolist() == [1, 3, 2, 0]


def test_no_command_is_offered_that_would_not_find_the_region(advised, tmp_path):
    (tmp_path / "codes.csv").write_text("date,fips,new_cases\n2031-01-01,11,3\n2031-01-01,12,5\n")
    with pytest.raises(InputError, match="the rest is mended"):
        epijax.read(tmp_path / "codes.csv", region="Texas")
    assert advised(tmp_path / "codes.csv")[1][0].value.tolist() == [3, 5]


def test_where_headers_do_not_tell_the_candidates_are_listed_with_no_guess(advised, tmp_path):
    (tmp_path / "wards.csv").write_text(daily("NEW_IN,NEW_OUT", "5,1", "9,3", "4,2"))
    message, tables = advised(tmp_path / "wards.csv")
    assert not tables and "'NEW_IN', which begins 5, 9, 4" in message and "'NEW_OUT', which begins 1, 3, 2" in message
