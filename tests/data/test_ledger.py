"""The account of every row and column, and the readings that it does not let pass."""

import json
import re
from dataclasses import fields

import pandas as pd
import pytest

import epijax
from epijax import InputError
from epijax.data import Reading
from tests.data.test_cases import CASES

DAYS = [f"2025-03-{day:02}" for day in range(1, 13)]


def rows_of(table, file=0):
    return {(row["fate"], row["why"]): row["count"] for row in table.attrs["ledger"][file]["rows"]}


def uses_of(table, file=0):
    return {column["header"]: column["use"] for column in table.attrs["ledger"][file]["columns"]}


def test_every_row_and_column_of_an_untidy_file_is_accounted_for(long):
    lines = ["date,region,pathogen,sex,new_cases,sites"]
    lines += [
        f"{day},{region},{pathogen},{sex},{3 + at},9"
        for at, day in enumerate(DAYS[:5])
        for region in ("North", "South")
        for pathogen in ("Flu", "RSV")
        for sex in "FM"
    ]
    lines += [lines[0], ",,,,,", "unknown,North,Flu,F,4,9", f"{DAYS[0]},,Flu,F,1,9", "Total,North,Flu,,50,"]
    lines += [f"{DAYS[0]},North,Flu,F,3,9", f"{DAYS[5]},North,Flu,F,,9"]
    table = long("\n".join(lines), region="North", where={"pathogen": "Flu"}, until=DAYS[3])
    assert table.value.tolist() == [6, 8, 10, 12]
    assert rows_of(table) == {
        ("added", "groups of one region and period"): 8,
        ("replaced", "repeated later in the file"): 1,
        ("left out", "repeats of the headers"): 1,
        ("left out", "not chosen by --where pathogen"): 20,
        ("left out", "notes or sums"): 1,
        ("left out", "no region"): 1,
        ("left out", "no date"): 1,
        ("left out", "a region that was not asked for"): 10,
        ("left out", "after the last day asked for"): 3,
    }
    assert uses_of(table) == {
        "date": "date",
        "region": "region",
        "pathogen": "the choice of rows",
        "sex": "groups to add",
        "new_cases": "confirmed",
        "sites": "ignored",
    }


def test_a_later_source_is_said_to_have_given_nothing():
    first = pd.DataFrame({"date": DAYS, "region": "North", "new_cases": 2})
    second = pd.DataFrame({"date": DAYS * 2, "region": ["North"] * 12 + ["South"] * 12, "new_cases": 3})
    table = epijax.read([first, second])
    assert rows_of(table, 1) == {("used", ""): 12, ("left out", "given by an earlier source"): 12}
    assert uses_of(epijax.read([first, second], region="North"), 1)["new_cases"] == "ignored"


def test_a_week_that_is_dated_by_its_start_is_left_out_with_its_end(long):
    text = "week_starting,new_cases\n2025-03-03,5\n2025-03-10,9\n2025-03-17,4\n"
    table = long(text, until="2025-03-18")
    assert table.value.tolist() == [5, 9]
    assert rows_of(table) == {("used", ""): 2, ("left out", "after the last day asked for"): 1}


def test_the_counts_in_a_line_lists_warnings_are_the_ledgers(long):
    rows = [f"{number},confirmed,{DAYS[number % 12]}" for number in range(40)]
    rows += ["40,confirmed,", "41,confirmed,unknown", ",,", "42,discarded,", f"43,discarded,{DAYS[0]}"]
    table = long("\n".join(["id,status,onset", *rows, "44,confirmed,2025-02-30"]), line_list=True)
    assert rows_of(table) == {
        ("used", ""): 40,
        ("left out", "marked as not a case"): 2,
        ("left out", "a date that cannot be right"): 1,
        ("left out", "no date"): 2,
    }
    warnings = " ".join(table.attrs["warnings"])
    assert "left out 2 rows marked" in warnings and "2 of 43 rows have no date" in warnings and "line 47" in warnings


def test_the_command_prints_the_ledger_and_keeps_it_out_of_a_table(cli):
    status, out, _ = cli("data", CASES / "undated_row.csv")
    assert status == 0 and "undated_row.csv has 21 rows: 20 used; 1 left out (no date)." in out
    assert "Columns used: 'date' as date; 'new_deaths' as deaths." in out
    _, out, notes = cli("data", CASES / "undated_row.csv", "--csv")
    assert "21 rows" in notes and "rows" not in out


def test_the_command_takes_every_reading_flag_of_a_fit(cli):
    fit, data = (set(re.findall(r"--[a-z-]+", cli(command, "--help")[1])) for command in ("fit", "data"))
    flags = {f"--{part.name.replace('_', '-')}".replace("--columns", "--column") for part in fields(Reading)}
    assert flags | {"--region", "--population", "--start", "--until"} <= fit & data


@pytest.mark.long
def test_a_run_stores_the_ledger_and_its_report_shows_it(tmp_path):
    epijax.fit("outbreak", data=CASES / "triangle_increments.csv", generation_time=(5, 2.5), out=tmp_path / "run")
    stored = json.loads((tmp_path / "run" / "summary.json").read_text())["data_ledger"]
    assert stored == epijax.read(CASES / "triangle_increments.csv").attrs["ledger"]
    assert "triangle_increments.csv has 404 rows" in (tmp_path / "run" / "report.html").read_text()
    run = epijax.load(tmp_path / "run")
    assert run.summary["data_ledger"] == stored
    assert run.tables["data"]["confirmed"].iloc[-1] == 6459


def with_one_more_row(column, usual, other):
    rows = [f"{day},{usual},{10 * (at + 1)}" for at, day in enumerate(DAYS)]
    return "\n".join([f"date,{column},total_cases", *rows, f"{DAYS[3]},{other},41"])


@pytest.mark.parametrize(
    ("column", "usual", "other", "remedy"),
    [
        ("sampled", "2025-02-01", "2025-02-02", "--column as_of=sampled"),
        ("updated", "2025-04-02", "2025-04-01", "--column as_of=updated"),
        ("borough", "Eastfield", "Westfield", "--column region=borough"),
        ("x", "Peru", "Chile", "--column region=x"),
    ],
)
def test_rows_that_differ_in_an_ignored_date_or_place_are_not_merged(long, column, usual, other, remedy):
    with pytest.raises(InputError, match=remedy):
        long(with_one_more_row(column, usual, other))


def test_a_row_that_says_it_is_the_later_update_replaces_the_earlier(long):
    table = long(with_one_more_row("updated", "2025-04-01", "2025-04-02"))
    assert table.value.tolist()[2:5] == [10, 11, 9] and rows_of(table)["replaced", "repeated later in the file"] == 1


def test_places_that_take_turns_are_not_one_series(long):
    text = "date,health_area,new_cases\n" + "".join(f"{day},{'AB'[at > 5]}ton,4\n" for at, day in enumerate(DAYS))
    with pytest.raises(InputError, match="--column region=health_area"):
        long(text)
    assert long(text, region="Bton").value.sum() == 24 and long(text, sum="health_area").value.sum() == 48
    assert "one series" in long(text.replace("health_area", "worst_hit_area")).attrs["warnings"][0]


def test_a_day_of_the_month_is_not_read_as_a_count_of_days(long):
    text = "day,mnd,year,new_cases\n21,1,2029,3\n4,3,2029,5\n17,6,2029,2\n9,9,2030,8\n28,11,2030,1\n2,2,2031,6\n"
    with pytest.raises(InputError, match="month=HEADER"):
        long(text)
    assert str(long(text, columns={"month": "mnd", "day": "day"}).end.iloc[-1].date()) == "2031-02-02"
    counted = "day,year,new_cases\n" + "".join(f"{day},{2029 + (day > 5)},4\n" for day in range(1, 11))
    assert long(counted).end.tolist() == list(range(1, 11))


@pytest.mark.parametrize(
    ("text", "flag"),
    [
        ("date,region,new_cases\n" + "".join(f"{d},A,1\n,B,2\n,C,3\n" for d in DAYS), {"columns": {"date": "date"}}),
        (
            "region,date,new_cases\n" + "".join(f"{'A' * (d == DAYS[0])},{d},1\n" for d in DAYS),
            {"columns": {"region": "region"}},
        ),
        (
            f"date,source,new_cases\n{DAYS[0]},Total,9\n" + "".join(f"{d},lab,4\n{d},gp,5\n" for d in DAYS),
            {"where": {"source": "Total"}},
        ),
    ],
    ids=["merged dates", "merged regions", "a total of one day"],
)
def test_most_of_the_dates_are_dropped_only_on_request(long, text, flag):
    with pytest.raises(InputError, match=r"have no date|would be read"):
        long(text)
    assert len(long(text, **flag)) in (1, 12)


def test_a_constant_column_that_names_another_place_is_a_warning(long):
    table = long("date,area_covered,new_cases\n" + "".join(f"{day},Peru,4\n" for day in DAYS), region="Chile")
    assert any("says 'Peru'" in text for text in table.attrs["warnings"])
