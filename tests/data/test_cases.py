"""The invented files in cases/, each with its right result."""

from pathlib import Path

import pandas as pd
import pytest

import epijax
from epijax.data import write_csv

CASES = Path(__file__).parent / "cases"


def read(name, **options):
    return epijax.read(CASES / f"{name}.csv", long=True, **options)


@pytest.mark.parametrize(
    ("name", "options", "series", "first", "last", "total"),
    [
        ("date_confirm", {}, "confirmed", "2026-03-01", "2026-03-12", 1775),
        ("portuguese", {}, "confirmed", "2026-01-04", "2026-03-28", 1775),
        ("hub_admissions", {"columns": {"new_admissions": "value"}}, "admissions", "2025-10-26", "2026-01-17", 1775),
        ("linelist", {}, "confirmed", "2026-03-02", "2026-03-12", 12),
        ("linelist", {"where": {"outcome": "died"}}, "confirmed", "2026-03-02", "2026-03-12", 2),
        ("year_week", {}, "confirmed", "2025-11-23", "2026-02-14", 1775),
        ("ages", {}, "confirmed", "2025-12-29", "2026-02-08", 675),
        ("ymd_cases", {}, "confirmed", "2026-03-01", "2026-03-12", 117),
        ("total_header", {"columns": {"confirmed": "dengue_total"}}, "confirmed", "2025-12-28", "2026-03-21", 1775),
        ("week_start", {}, "confirmed", "2026-01-04", "2026-03-28", 1775),
        ("rising_weekly", {"columns": {"new_confirmed": "cases"}}, "confirmed", "2025-09-28", "2025-12-20", 5105),
    ],
)
def test_counts_and_their_span(name, options, series, first, last, total):
    table = read(name, **options)
    assert (set(table.series), set(table.kind), table.value.sum()) == ({series}, {"events"}, total)
    assert (table.start.min(), table.end.max()) == (pd.Timestamp(first), pd.Timestamp(last))


def test_regions_groups_and_measures_stay_apart():
    def sums(table, key):
        return table.groupby(key).value.sum().to_dict()

    assert sums(read("linelist"), "region") == {"Eastmere": 6, "Norvale": 6}
    assert sums(read("ymd_cases"), "region") == {"unnamed": 117}
    assert sums(read("ages", by="age_group"), "age_group") == {"0-14": 135, "15+": 540}
    assert sums(read("pathogens", where={"pathogen": "Influenza"}), "series") == {"detections": 1590, "tests": 4770}
    assert set(epijax.read(CASES / "portuguese.csv").population) == {50_000}


def test_a_week_is_the_same_by_its_start_or_its_end():
    assert write_csv(read("week_start")) == write_csv(read("week_end"))


def test_a_concentration_is_neither_summed_nor_rounded():
    options = {"where": {"typ": "Influenza A"}, "columns": {"level_load": "viruslast"}}
    published = pd.read_csv(CASES / "wastewater.csv").query("typ == 'Influenza A'").viruslast.tolist()
    assert read("wastewater", **options).value.tolist() == published
    assert epijax.read(CASES / "wastewater.csv", **options).level_load.tolist() == published


def test_day_numbers_stay_numbers(cli):
    for flag in ("--long", "--csv", "--until=12"):
        status, out, notes = cli("data", CASES / "day_number.csv", flag)
        assert status == 0 and "-01-" not in out + notes
    table = read("day_number")
    assert table.start.tolist() == table.end.tolist() == list(range(1, 13)) and table.value.sum() == 1775


@pytest.mark.parametrize(
    ("name", "offered", "total"),
    [
        ("hub_admissions", "--column new_admissions=value", 1775),
        ("pathogens", "'Influenza' and 'RSV'", 1590 + 4770),
        ("wastewater", '--column level_viruslast=viruslast --where "typ=Influenza A"', None),
    ],
)
def test_one_message_has_the_columns_and_a_command_that_reads_it(advised, name, offered, total):
    message, [table] = advised(CASES / f"{name}.csv")
    assert offered in message and all(f"\n  {header} " in message for header in pd.read_csv(CASES / f"{name}.csv"))
    assert table.value.sum() == total if total else set(table.kind) == {"level"}


@pytest.mark.parametrize(
    ("name", "flag"),
    [("rising_weekly", "--column new_confirmed=cases"), ("total_header", "total_confirmed=dengue_total")],
)
def test_a_guess_is_a_warning_that_names_its_flag(name, flag):
    assert [flag in warning for warning in read(name).attrs["warnings"]] == [True]


def test_what_is_stated_is_no_guess():
    assert read("rising_weekly_new").attrs["warnings"] == []
    assert read("rising_weekly", columns={"total_confirmed": "cases"}).attrs["warnings"] == []


def test_absent_weeks_are_zero_only_if_the_user_says_so():
    assert len(read("no_zero_rows")) == 20
    table = read("no_zero_rows", absent="zero", region="Norvale")
    assert (len(table), table.value.sum(), table.value.iloc[10:].max()) == (26, 188, 0)
    assert table.end.max() == pd.Timestamp("2026-06-27")
