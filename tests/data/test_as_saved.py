"""Other publishers' layouts and other programs' habits, on synthetic numbers."""

import io
import zipfile

import pandas as pd
import pytest

import epijax
from epijax import InputError
from epijax.data import write_csv
from epijax.data.formats import limits

CLEAN = "date,region,confirmed,deaths\n2020-03-12,Namibia,900,1\n2020-03-13,Namibia,1200,3\n"
FRAME = pd.read_csv(io.StringIO(CLEAN), parse_dates=["date"])


@pytest.fixture
def read(tmp_path):
    def read(content, name="table.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return write_csv(epijax.read(tmp_path / name, **options))

    return read


@pytest.mark.parametrize(
    "content",
    [
        "Cases, deaths and more\nSource: made up\n\n" + CLEAN + "\nTotal,,2100,4\nA footnote\n",
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace(",", " , ").replace("\n", "\r"),
        CLEAN.replace("\n", ",,\n"),
        CLEAN + CLEAN,
        CLEAN.encode("utf-16-le"),
        CLEAN.replace("2020-03-12", "43902").replace("2020-03-13", "43903.75"),
        CLEAN.replace("2020-03-12", "12-Mar-20").replace("2020-03-13", '"Friday, March 13th, 2020"'),
        "Date_reported,Country_code,Country,New_cases,Cumulative_cases,New_deaths,Cumulative_deaths\n"
        "2020-03-12,NA,Namibia,5,900,0,1\n2020-03-13,NA,Namibia,300,1200,2,3\n",
        "areaName,date,newCasesByPublishDate,cumDeathsByPublishDate\nNamibia,20200313,300,3\nNamibia,20200312,900,1\n",
        "YEAR,MONTH,DAY,COUNTRY,TOTALCASES,TOTALDEATHS\n2020,3,12,Namibia,900,1\n2020,3,13,Namibia,1 200,3\n",
        "date,country,type,value\n2020-03-12,Namibia,confirmed,900\n2020-03-12,Namibia,death,1\n"
        "2020-03-13,Namibia,confirmed,1200\n2020-03-13,Namibia,death,3\n",
        "country,indicator,12/03/2020,13/03/2020\nNamibia,cases,900,1200\nNamibia,deaths,1,3\n",
    ],
)
def test_each_gives_the_clean_table(read, content):
    assert read(content) == CLEAN


def test_a_workbook_a_parquet_file_and_a_frame(read):
    book = io.BytesIO()
    with pd.ExcelWriter(book) as writer:
        pd.DataFrame({"About": ["made up"]}).to_excel(writer, sheet_name="Notes", index=False)
        FRAME.to_excel(writer, sheet_name="Data", startrow=2, index=False)
    assert read(book.getvalue(), "t.xlsx") == read(FRAME.to_parquet(), "t.parquet") == CLEAN
    assert write_csv(epijax.read(FRAME.set_index("date"))) == CLEAN


def test_a_column_for_each_region(read):
    table = read("date,Chad,Peru\n2020-03-12,1,5\n2020-03-13,2,\n", "total_deaths.csv")
    assert table == "date,region,deaths\n2020-03-12,Chad,1\n2020-03-13,Chad,2\n2020-03-12,Peru,5\n"


@pytest.mark.parametrize(
    ("content", "option", "settled", "expected"),
    [
        ("date,cases\n01/02/2020,1\n02/02/2020,2\n", "--dates", {"dates": "day-first"}, "2020-02-01,unnamed,1"),
        ("date,cases\n2020-03-01,1.200\n", "--decimal", {"decimal": ","}, ",1200"),
        ("date;cases\n2020-03-01;1,200\n", "--decimal", {"decimal": ","}, ",1.2"),
        ("date,region,cases\n2020-03-01,Москва,1\n".encode("cp1251"), "--encoding", {"encoding": "cp1251"}, "Москва"),
        ("country,2020-03-01\nA,1\n", "--column", {"columns": {"deaths": "table.csv"}}, "region,deaths"),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(read, content, option, settled, expected):
    with pytest.raises(InputError, match=option):
        read(content)
    assert expected in read(content, **settled)


def test_a_smooth_wave_of_daily_counts_is_not_taken_for_totals():
    dates = pd.date_range("2020-03-01", periods=50)
    with pytest.raises(InputError, match="new counts or running totals"):
        epijax.read(pd.DataFrame({"date": dates, "cases": [*range(1, 47), 44, 41, 37, 30]}))


def test_weekly_counts_stay_weekly(read):
    table = read("week,weekly cases\n2020-W10,7\n2020-W11,14\n")
    assert table == "date,region,confirmed\n2020-03-08,unnamed,7\n2020-03-15,unnamed,21\n"


def test_na_is_a_region_and_a_code_is_its_country(read):
    assert ",NA," in read("date,country,cases\n2020-03-01,NA,1\n")
    assert ",ITA," in read("date,country,cases\n2020-03-01,ITA,1\n", region="Italy")


@pytest.mark.parametrize("unit", ["bytes", "rows", "columns"])
def test_a_file_beyond_a_limit_is_refused(read, monkeypatch, unit):
    monkeypatch.setitem(limits.LIMITS, unit, 2)
    with pytest.raises(InputError, match=f"more than 2 {unit}"):
        read(CLEAN)


def test_a_workbook_that_expands_past_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setitem(limits.LIMITS, "bytes", 10_000)
    with zipfile.ZipFile(book := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * 100_000)
    with pytest.raises(InputError, match="once expanded"):
        read(book.getvalue(), "t.xlsx")


def test_the_command_keeps_its_notes_out_of_the_table(cli, tmp_path):
    (tmp_path / "t.csv").write_text(CLEAN)
    status, out, error = cli("data", "t.csv", "--csv")
    assert (status, out) == (0, CLEAN) and "comes from t.csv" in error
    assert "2 rows for Namibia" in cli("data", "t.csv")[1]
