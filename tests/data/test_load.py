"""The pipeline on small synthetic tables."""

import gzip
from datetime import date

import numpy as np
import pandas as pd
import pytest

import epijax
from epijax._errors import InputError
from epijax.data import Reading, Source, load, write_csv
from epijax.data.formats import limits

CLEAN = "date,region,confirmed\n2020-03-12,Réunion,900\n2020-03-13,Réunion,1200\n"


@pytest.fixture
def file(tmp_path):
    def write(content, name="table.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def frame(**columns):
    length = max(len(values) for values in columns.values() if isinstance(values, list))
    return pd.DataFrame({"date": pd.date_range("2020-03-01", periods=length), **columns})


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.replace(",", "\t"),
        "Datum;Country;Total Cases\r\n13.03.2020;Réunion;1.200\r\n;;\r\n12.03.2020;Réunion;900\r\n",
        ' Date ,LOCATION,cases\n3/12/20,Réunion,900\n3/13/20,Réunion,"1,200"\n',
        "date,region,new_cases\n2020-03-12T23:00:00-05:00,Réunion,900\n2020-03-13 01:00,Réunion,300\n",
        CLEAN + "2020-03-13,Réunion,1200\n",
        "Country,2020-03-13,2020-03-12\nRéunion,1200,900\n",
    ],
)
def test_ways_of_saving_give_the_same_table(file, content):
    assert write_csv(load([file(content, "confirmed.csv")]).table) == CLEAN


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("date,cases\n", "has no rows"),
        ("date,cases\n,\n", "no rows"),
        (b"\x00\x01\x02", "not a text table"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged gzip"),
        ("date,cases\n2020-03-01,1,2\n", "not a regular table"),
        ("date,cases\n1/2/2020,1\n1/3/2020,2\n", "day-first or month-first"),
        ("date,cases\n2020-02-30,1\n", "cannot read '2020-02-30'"),
        ("date,cases\n2020-03-01,>5\n", "cannot read '>5'"),
        ("date,sick\n2020-03-01,1\n", "--column KEY=HEADER"),
        ("when,cases\nsoon,1\n", "--column date=HEADER"),
        ("country,2020-03-01\nA,1\n", "does not say what it counts"),
        ("date,cases\n2020-03-01,1\n2020-03-01,2\n2020-03-02,3\n2020-03-02,4\n", "several different values"),
    ],
)
def test_a_bad_file_names_the_cause(file, content, message):
    with pytest.raises(InputError, match=message):
        load([file(content)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": {"death": "confirmed"}}, "Did you mean 'deaths'"),
        ({"columns": {"deaths": "confirmd"}}, "Did you mean 'confirmed'"),
        ({"population": -1}, "positive"),
        ({"start": date(2021, 1, 1)}, "span 2020-03-12 to 2020-03-13"),
        ({"start": date(2021, 1, 1), "until": date(2020, 1, 1)}, "after the end"),
    ],
)
def test_a_bad_option_names_the_cause(file, options, message):
    with pytest.raises(InputError, match=message):
        epijax.read(file(CLEAN), **options)


def test_a_file_that_expands_past_the_limit_is_refused(file, monkeypatch):
    monkeypatch.setitem(limits.LIMITS, "bytes", 1000)
    with pytest.raises(InputError, match="more than 1,000 bytes"):
        load([file(gzip.compress(CLEAN.encode() * 100))])


def test_daily_counts_are_told_from_totals():
    daily = np.random.default_rng(0).poisson(30, 40)
    for values in (daily, daily.cumsum()):
        assert load([frame(cases=list(values))]).table.confirmed.tolist() == list(daily.cumsum())


def test_an_option_settles_counts_that_could_be_either():
    unclear = frame(cases=[1, 3, 7, 12, 9, 4])
    with pytest.raises(InputError, match="new_confirmed=cases"):
        load([unclear])
    assert load([unclear], reading=Reading({"new_confirmed": "cases"})).table.confirmed.iloc[-1] == 36
    assert load([unclear], reading=Reading({"total_confirmed": "cases"})).table.confirmed.iloc[-1] == 4


def test_new_in_a_file_name_does_not_mean_daily(file):
    path = file("country,2020-03-01,2020-03-02\nNew Zealand,5,7\n", "new_zealand_deaths.csv")
    assert load([path]).table.deaths.tolist() == [5, 7]


def test_the_first_source_gives_a_whole_series():
    first = frame(region="USA", confirmed=[10, None, 30])
    second = frame(region="United States", confirmed=[11, 21, 31], deaths=[0, 1, 2], recovered=[1, 2, 3])
    table = load([first, second], regions=["us"]).table
    assert set(table.region) == {"USA"}
    np.testing.assert_array_equal(table.confirmed, [10, np.nan, 30])
    np.testing.assert_array_equal(table.active, [9, np.nan, 25])
    assert load([first, Source(second, ("active",))]).table.active.tolist() == [10, 18, 26]


def test_a_file_without_regions_serves_one_region():
    counts, both = frame(tests=[5, 9]), frame(region=["A", "B"], deaths=[1, 2])
    assert load([counts], regions=["B"], population=50).table.iloc[0].tolist()[1:] == ["B", 5, 50]
    with pytest.raises(InputError, match="--region"):
        load([counts, both])


@pytest.mark.parametrize(("own", "expected"), [(None, 30), (30, 30), (32, 32), (1000, 1030)])
def test_parts_are_counted_once(own, expected):
    rows = pd.DataFrame({"date": "2020-03-01", "country": "A", "state": ["x", "y", ""], "cases": [10, 20, own]})
    assert load([rows], regions=["A"]).table.confirmed.tolist() == [expected]


def test_a_sum_is_missing_where_a_part_is(file):
    path = file("country,state,2020-03-01,2020-03-02,2020-03-03\nA,x,1,,3\nA,y,,5,6\n", "deaths.csv")
    assert write_csv(load([path], regions=["A"]).table) == "date,region,deaths\n2020-03-01,A,1\n2020-03-03,A,9\n"


def test_a_list_of_states_is_not_joined_to_a_country():
    states = frame(region=["Georgia", "Ohio"], deaths=[1, 2])
    countries = pd.DataFrame({"country": ["Georgia"], "population": [4e6]})
    assert "population" not in load([states, countries], regions=["Georgia"]).table


def test_csv_is_exact_and_safe():
    table = pd.DataFrame(
        {
            "date": pd.to_datetime(["2020-03-01", None]),
            "=text": ["=1+1", 'a,"b"'],
            "x": [-2.0, 0.1 + 0.2],
            "y": [np.nan, 1e300],
        }
    )
    assert write_csv(table) == ("date,'=text,x,y\n2020-03-01,'=1+1,-2,\n" + ',"a,""b""",0.30000000000000004,1e+300\n')


@pytest.mark.parametrize("region", ["NA", "=A1", "'=A1", "Korea, South", "01", "A - b"])
def test_a_clean_table_reads_back(file, region):
    table = load([frame(confirmed=[0.1 + 0.2, 1.125, 7.0], icu=[None, 2, 1])], regions=[region]).table
    assert set(table.region) == {region}
    pd.testing.assert_frame_equal(load([file(write_csv(table))]).table, table, check_exact=True)


def test_a_folder_gives_every_kind_of_table(file, tmp_path):
    file(CLEAN)
    file(CLEAN.replace("confirmed", "deaths").replace(",", "\t"), "more.tab")
    assert load([tmp_path]).table[["confirmed", "deaths"]].to_numpy().tolist() == [[900, 900], [1200, 1200]]
