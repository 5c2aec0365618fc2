"""Spot values and independent sums on the published files."""

from datetime import date

import pandas as pd
import pytest

import epijax
from epijax._errors import InputError
from epijax.data import Reading, Source, load, write_csv
from epijax.data.sources import named
from epijax.data.sources.download import matches


@pytest.fixture(autouse=True)
def on_disk_only(real_data, monkeypatch):
    monkeypatch.setenv("EPIJAX_DATA", str(real_data))
    monkeypatch.setattr(named, "download", lambda pin, target: pytest.fail(f"EPIJAX_DATA lacks {target.name}"))


def on(dataset, day):
    return dataset.table.set_index("date").loc[day]


def said(dataset, text):
    return any(text in note for note in dataset.notes)


def test_pins_are_the_hashes_of_the_files(real_data):
    pinned = {file for files in named.SOURCES.values() for file in files if file.pin}
    assert len(pinned) == 11
    assert all(matches(file.pin, real_data / file.path) for file in pinned)


@pytest.mark.parametrize("quantity", ["confirmed", "deaths"])
def test_jhu_countries_are_the_sums_of_their_rows(real_data, quantity):
    raw = pd.read_csv(real_data / f"jhu/time_series_covid19_{quantity}_global.csv")
    expected = raw.groupby("Country/Region")["11/4/20"].sum()
    found = on(load([Source("jhu", (quantity,))]), "2020-11-04").set_index("region")[quantity]
    assert found.to_dict() == expected.to_dict()


def test_jhu_us_recovered_is_missing_after_its_reset():
    data = load(["jhu"], regions=["United States"])
    assert on(data, "2020-04-12").deaths == 27_678
    assert on(data, "2020-06-15").active == pytest.approx(1.42e6, abs=5e3)
    assert on(data, "2020-06-15")[["region", "population"]].tolist() == ["US", 329_466_283]
    assert on(data, "2020-12-13").recovered > 6e6
    assert on(data, slice("2020-12-14", None))[["recovered", "active"]].isna().all(axis=None)
    assert said(data, "recovered falls to 0 on 2020-12-14")
    assert not said(load(["jhu"], regions=["US"], until=date(2020, 6, 15)), "falls to 0")


def test_population_covers_the_territories_that_were_added():
    table = load(["jhu"], regions=["Denmark"]).table
    assert set(table.population) == {5_792_203 + 48_865 + 56_772}


@pytest.mark.parametrize(
    ("source", "region", "fault"),
    [
        ("jhu", "France", "France -46,076 on 2020-11-04"),
        ("jhu", "Spain", "Spain -1,918 on 2020-05-25"),
        ("jhu", "Hubei", "Hubei +14,840 on 2020-02-13"),
        ("jhu-us", "New Jersey", "New Jersey -72 on 2020-06-25"),
    ],
)
def test_known_faults_are_reported(source, region, fault):
    assert said(load([source], regions=[region]), fault)


def test_two_vintages_of_one_file_name_keep_both_hashes():
    data = load(["jhu-2020-04-12", "jhu"], regions=["US"])
    assert on(data, "2020-04-12").deaths == 22_020
    assert data.table.date.max() == pd.Timestamp("2020-04-12")
    assert len(set(data.hashes.values())) == 7


def test_counties_sum_to_the_states_of_the_newest_vintage(real_data):
    vintages = load([real_data / "jhu_us/state_vintages.csv.gz"]).table
    assert vintages.as_of.nunique() == 15
    truth = vintages[vintages.as_of == "2020-08-30"].set_index(["region", "date"])
    summed = load(["jhu-us"], reading=Reading(level="state")).table.set_index(["region", "date"]).loc[truth.index]
    pd.testing.assert_frame_equal(summed[["confirmed", "deaths"]], truth[["confirmed", "deaths"]])
    assert summed.population["New York"].iloc[0] == 19_453_561  # its county rows count four boroughs twice


def test_georgia_the_state_is_not_the_country():
    table = load(["jhu", "jhu-us"], regions=["Georgia", "Georgia, USA"]).table
    assert table.groupby("region").population.first().to_dict() == {
        "Georgia": 3_989_175,
        "Georgia, US": 10_617_423,
    }


def test_three_publishers_join_for_the_usa():
    sources = ["worldometer", Source("covidtracking", ("tests",)), Source("jhu", ("population",))]
    data = load(sources, regions=["US"], start=date(2020, 3, 1), until=date(2020, 6, 15))
    assert len(data.table) == 107
    assert on(data, "2020-06-15").to_dict() == {
        "region": "USA",
        "confirmed": 2_211_891,
        "deaths": 121_462,
        "tests": 25_504_546,
        "active": 1_124_415,
        "population": 329_466_283,
    }
    assert said(data, "tests comes from national-history.csv")


def test_a_national_source_serves_no_other_country():
    assert "tests" not in load(["jhu", "covidtracking"], regions=["Germany"]).table


@pytest.mark.parametrize("source", ["owid", "owid-testing", "owid-tests-revised"])
def test_german_tests_stay_weekly(source):
    data = load(["jhu", source], regions=["Germany"], until=date(2020, 5, 1))
    assert set(data.table.dropna(subset="tests").date.diff().dropna().dt.days) == {7}
    assert said(data, "tests is weekly for Germany")


def test_owid_takes_one_unit_of_tests():
    for source in ("owid", "owid-testing"):
        assert on(load([source], regions=["USA"]), "2020-05-26").tests == 14_907_041
    assert on(load(["owid-tests-revised"], regions=["Germany"]), "2020-03-22").tests == 503_825


def test_korea_from_a_file_without_a_region(real_data):
    data = load([real_data / "korea_ds4c/Time.csv", "jhu"], regions=["South Korea"])
    assert on(data, "2020-07-01").tolist() == [
        "Korea, South",
        12_850,
        282,
        11_613,
        1_285_231,
        955,
        51_269_183,
    ]


def test_ecdc_daily_counts_are_added_up(real_data):
    path = real_data / "ecdc/COVID-19-geographic-disbtribution-worldwide.csv"
    raw = pd.read_csv(path).query("countryterritoryCode == 'USA'")
    assert on(load([path], regions=["US"]), "2020-05-20").confirmed == raw.cases.sum()


def test_an_unknown_region_gets_suggestions():
    with pytest.raises(InputError, match="Did you mean 'Germany'"):
        load(["jhu"], regions=["Germny"])


def test_a_written_table_reads_back_unchanged(tmp_path):
    table = load(["jhu", "owid"], until=date(2020, 6, 1)).table
    (tmp_path / "data.csv").write_text(write_csv(table), encoding="utf-8")
    pd.testing.assert_frame_equal(load([tmp_path / "data.csv"]).table, table, check_exact=True)


@pytest.mark.parametrize(
    ("file", "region", "day", "expected"),
    [
        ("italy_dpc/*.csv", "Italy", "2020-02-25", {"confirmed": 322, "active": 311, "icu": 35, "tests": 8623}),
        ("rki/*.csv", "Germany", "2020-03-03", {"confirmed": 304 + 321}),
        ("flu_1978/*.csv", "School", "1978-01-27", {"active": 298}),
        ("ecdc/*.xlsx", "Namibia", "2020-04-30", {"confirmed": 16, "population": 2448255}),
        ("ecdc/*.csv", "United States", "2020-05-20", {"confirmed": 1528568}),
        ("covidtracking/*.csv", "US", "2021-01-06", {"deaths": 352196, "hospitalized": 132464, "icu": 23716}),
        ("worldometer/*.csv", "Germany", "2020-02-16", {"confirmed": 16, "active": 13}),
        ("owid/owid-covid-data.csv", "Aruba", "2020-03-20", {"confirmed": 4, "population": 106766}),
        ("owid/covid-testing*.csv", "Argentina", "2020-04-09", {"tests": 14850}),
        ("owid/total_tests*.csv", "Germany", "2020-03-22", {"tests": 503825}),
        ("jhu_2020-04-12/*deaths*.csv", "US", "2020-04-12", {"deaths": 22020}),
        ("jhu_us/*deaths_US.csv", "Autauga, Alabama", "2020-04-07", {"deaths": 1, "population": 55869}),
        ("jhu_us/*.gz", "Alabama", "2020-03-01", {"confirmed": 0, "population": 4903185}),
    ],
)
def test_each_file_reads_by_itself(real_data, file, region, day, expected):
    table = load(list(real_data.glob(file)), regions=[region]).table
    assert table[table.date == day].iloc[0][list(expected)].to_dict() == expected


def test_a_file_of_counties_gives_counties_or_their_states(real_data):
    file = real_data / "jhu_us/time_series_covid19_deaths_US.csv"
    counties, states = (load([file], reading=Reading(level=level)).table for level in (None, "state"))
    assert counties.region.nunique() > 3300 and states.region.nunique() == 58
    assert counties.groupby("date").deaths.sum().iloc[-1] == states.groupby("date").deaths.sum().iloc[-1]


def test_flusight_admissions_by_week_and_by_vintage(real_data):
    file, columns = real_data / "flusight/truth.csv", {"new_admissions": "value"}
    table, raw = epijax.read(file, columns=columns, long=True), pd.read_csv(file, parse_dates=["date"]).dropna()
    assert (
        table.set_index(["region", "end"]).value.to_dict() == raw.set_index(["location_name", "date"]).value.to_dict()
    )
    assert set((table.end - table.start).dt.days) == {6}
    assert table.query("region == 'Alabama'").value.iloc[:3].tolist() == [5, 9, 21]
    known = epijax.read(real_data / "flusight/vintages_2023-24.csv.gz", columns=columns, region="Alabama", long=True)
    assert known[known.as_of == "2023-10-11"].value.iloc[:3].tolist() == [10, 22, 13]


def test_ilinet_by_its_dates_and_by_its_week_numbers(real_data):
    file, columns = real_data / "ilinet/ilinet_state.csv.gz", {"new_visits": "ilitotal", "level_ili": "unweighted_ili"}
    table = epijax.read(file, columns=columns, long=True)
    pd.testing.assert_frame_equal(table, epijax.read(file, columns=columns, long=True, weeks="mmwr"))
    first = table[(table.region == "Alabama") & (table.start == "2010-10-03")]
    assert first.value.tolist() == [249, 2.13477] and set(first.end) == {pd.Timestamp("2010-10-09")}
    assert table.query("series == 'visits'").value.sum() == pd.read_csv(file).ilitotal.sum()


def test_measles_in_consett_by_week_number(real_data):
    table = epijax.read(real_data / "measles_consett/Measles_Consett_1948.csv", long=True)
    assert table.end.tolist() == list(range(1, 54)) and (table.value[2], table.value.sum()) == (2, 521)
