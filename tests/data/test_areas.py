"""Places in headers, areas that contain each other, and regions that are asked for by a code or a parent."""

import numpy as np
import pandas as pd
import pytest

import epijax
from epijax import InputError
from epijax.data.places.subtotals import subtotals_among
from tests.data.test_cases import CASES
from tests.data.test_ledger import rows_of, uses_of

STATES = ["Ohio", "Utah", "Iowa", "Maine", "Texas", "Idaho", "Oregon", "Nevada", "Kansas"]
WEEKS = pd.date_range("2031-01-04", periods=12, freq="7D")
IN_COLUMNS = CASES / "place_columns_with_total.csv"


def total_of(data, **options):
    return epijax.read(data, long=True, **options).value.sum()


def nested(seed=0):
    """Weeks by areas: three zones, each before its states, and then all of them under a name that does not say so."""
    counts = pd.DataFrame(np.random.default_rng(seed).poisson(np.arange(4, 40, 4), (12, 9)), WEEKS, STATES)
    areas = {}
    for zone, states in zip(("Lakes", "Plains", "Coast"), np.split(np.array(STATES), 3), strict=True):
        areas |= {zone: counts[states].sum(axis=1), **counts[states]}
    return pd.DataFrame(areas | {"Residents": counts.sum(axis=1)}), counts.sum(axis=None)


def in_rows(areas):
    return areas.rename_axis("date").reset_index().melt("date", var_name="area", value_name="new_cases")


@pytest.mark.parametrize("columns", [None, {"confirmed": "Samlet"}, {"new_admissions": "Samlet"}, {"new_deaths": "*"}])
def test_a_place_gets_its_own_column_and_never_the_totals(columns):
    table = epijax.read(IN_COLUMNS, region="Brightmoor", columns=columns, long=True)
    name = next(iter(columns or ["confirmed"])).removeprefix("new_")
    assert table.groupby(["region", "series"]).value.sum().to_dict() == {("Brightmoor", name): 1784}
    assert uses_of(table)["Cindertown"] == "ignored" and uses_of(table)["Brightmoor"] == name


def test_the_total_is_no_region_unless_it_is_asked_for():
    assert (
        total_of(IN_COLUMNS) == total_of(IN_COLUMNS, region="Samlet") == total_of(IN_COLUMNS, region="Norway") == 2686
    )
    assert epijax.read(IN_COLUMNS).region.nunique() == 3


def test_a_total_is_known_by_its_values_in_any_language():
    table = pd.read_csv(IN_COLUMNS).rename(columns={"Samlet": "Alls"})
    assert total_of(table) == 2686 and total_of(table, region="Brightmoor") == 1784


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"region": "Brightmoor", "columns": {"new_cases": "Cindertown"}}, "another place than 'Brightmoor'"),
        ({"region": "Brightmor", "columns": {"confirmed": "Samlet"}}, "Did you mean 'Brightmoor'"),
        ({"region": "Dunwich"}, "no region 'Dunwich'"),
    ],
)
def test_no_column_gets_the_name_of_another_place(options, message):
    with pytest.raises(InputError, match=message):
        epijax.read(IN_COLUMNS, **options)


@pytest.mark.parametrize("cell", ["1-4", "2.0E+00"])
def test_a_place_is_not_lost_for_one_odd_cell(long, cell):
    text = f"date,Peru,Chile\n2031-01-01,9,{cell}\n2031-01-02,3,2.5000E+04\n2031-01-03,7,8\n"
    assert set(long(text, name="new_cases.csv").region) == {"Peru", "Chile"}
    with pytest.raises(InputError, match="cannot read 'tba'"):
        long(text.replace(cell, "tba"), name="new_cases.csv")


def test_a_named_total_is_not_given_to_one_of_its_parts():
    table = pd.read_csv(IN_COLUMNS).set_axis(["date", "new_cases", "OH", "Utah", "Index Hospital"], axis=1)
    assert total_of(table, region="UT") == 1784 and total_of(table, region="US") == 2686
    assert total_of(table, region="Ohio") + total_of(table, region="Index Hospital") == 2686 - 1784
    table = table.rename(columns={"Index Hospital": "Iowa"})
    with pytest.raises(InputError, match="no column for 'Texas'"):
        epijax.read(table, region="Texas")
    assert "is the total of OH, Utah and Iowa" in epijax.read(table, region="Dunwich").attrs["warnings"][0]


def test_a_place_that_is_near_the_sum_of_the_rest_is_no_total(long):
    text = "date,Peru,Chile,Kenya\n2031-01-01,50,70,121\n2031-01-02,80,60,139\n2031-01-03,40,90,132\n"
    assert set(long(text, name="new_cases.csv").region) == {"Peru", "Chile", "Kenya"}


def test_columns_that_add_up_are_not_always_places():
    parts = np.random.default_rng(1).poisson(9, (12, 2))
    table = pd.DataFrame({"date": WEEKS, "both": parts.sum(axis=1), "ward": parts[:, 0], "home": parts[:, 1]})
    with pytest.raises(InputError, match="do not tell which"):
        epijax.read(table)


def test_estimates_beside_their_intervals_are_no_places(long):
    with pytest.raises(InputError, match="no column of counts"):
        long("date,reported,median,lower,upper\n2031-01-01,5,6,2,9\n2031-01-02,7,6,3,9\n", name="cases.csv")


def test_the_row_called_total_is_the_nation():
    table = epijax.read(CASES / "nested_areas.csv", region="US", long=True)
    assert table.value.sum() == 561 and rows_of(table)["used", ""] == 6 and not table.attrs["warnings"]


@pytest.mark.parametrize("order", ["as published", "by name", "parts first"])
def test_areas_that_contain_each_other_are_not_added(order):
    areas, truth = nested()
    areas = areas[{"as published": areas.columns, "by name": sorted(areas), "parts first": areas.columns[::-1]}[order]]
    assert total_of(in_rows(areas), region="US") == total_of(in_rows(areas), sum="area") == truth
    table = epijax.read(in_rows(areas.drop(columns="Residents")), region="US", long=True)
    assert table.value.sum() == truth
    assert rows_of(table) == {("added", "parts of a region"): 108, ("left out", "subtotals of other areas"): 36}


def test_zones_that_cannot_be_matched_to_their_states_are_refused():
    areas, _ = nested()
    with pytest.raises(InputError, match="may contain others"):
        epijax.read(in_rows(areas.drop(columns=["Residents", "Utah", "Texas", "Nevada"])), region="US")


@pytest.mark.parametrize("mean", [0.1, 0.5, 3, 40])
def test_independent_areas_are_never_taken_for_subtotals(mean):
    random = np.random.default_rng(2)
    for _ in range(40):
        areas, periods = random.integers(3, 40), random.integers(1, 30)
        counts = random.poisson(mean * random.lognormal(size=(areas, 1)), (areas, periods))
        assert subtotals_among(counts.astype(float)) == []


COUNTIES = """location_name,location_id,date,new_cases
"Gaines, Texas",48165,2031-01-01,4
"Terry, Texas",48445,2031-01-01,1
"Lea, New Mexico",35025,2031-01-02,7
"Gaines, Texas",48165,2031-01-02,6
"Terry, Texas",48445,2031-01-03,2
"""


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"region": "Texas"}, {"Texas": [5, 6, 2]}),
        ({"region": "TX"}, {"Texas": [5, 6, 2]}),
        ({"region": "US"}, {"US": [5, 13, 2]}),
        ({"region": "Gaines, Texas"}, {"Gaines, Texas": [4, 6]}),
        ({"region": "35025"}, {"Lea, New Mexico": [7]}),
        ({"level": "state"}, {"Texas": [5, 6, 2], "New Mexico": [7]}),
    ],
)
def test_a_region_may_be_a_parent_in_the_names_or_a_code(long, options, expected):
    assert long(COUNTIES, **options).groupby("region").value.agg(list).to_dict() == expected


def test_a_code_may_lack_its_zeros_or_stand_for_a_parent(long):
    text = "date,state,county,state_fips,new_cases\n"
    text += "".join(f"2031-01-0{day},{place},3\n" for day in (1, 2) for place in ("Alaska,Nome,02", "Alaska,Sitka,02"))
    text += "2031-01-01,Ohio,Lake,39,8\n"
    assert long(text, region="2").groupby("region").value.sum().to_dict() == {"Alaska": 12}
    with pytest.raises(InputError, match="no region '8'"):
        long(text, region="8")


def test_a_region_may_be_an_iso_code(long):
    text = "date,country,new_cases\n2031-01-01,Germany,3\n2031-01-01,France,5\n"
    assert long(text, region="DE").region.tolist() == ["Germany"]
    assert long(text.replace("Germany", "Bayern").replace("France", "Berlin"), region="DE-BY").value.tolist() == [3]


def test_a_nation_is_not_added_to_its_parts_though_they_do_not_match(long):
    rows = [f"2031-01-0{day},{place}" for day in (1, 2, 3) for place in ("DE,90", "DE-BY,50", "DE-BE,30", "DE-HH,20")]
    assert long("\n".join(["date,location,new_cases", *rows]), sum="location").value.tolist() == [90] * 3


def test_a_part_with_no_values_at_first_is_told_of_however_it_is_summed(long):
    rows = [f"2031-01-0{day},Ohio,5\n2031-01-0{day},Utah,{7 if day > 2 else 'NA'}" for day in range(1, 6)]
    text = "\n".join(["date,state,new_cases", *rows])
    assert "without Utah before 2031-01-03" in long(text, region="US").attrs["warnings"][0]
    table = long(text, sum="state")
    assert table.value.tolist() == [12] * 3 and "missing from their sum" in table.attrs["warnings"][0]
    assert rows_of(table) == {
        ("added", "groups of one region and period"): 6,
        ("left out", "no value"): 2,
        ("left out", "a period in which another group has no value"): 2,
    }


def test_a_region_may_be_in_a_column_whose_header_says_nothing(long):
    rows = [f"{dep},2031-01-0{day},{count + day}" for day in (1, 2, 3) for dep, count in (("01", 74), ("75", 10))]
    text = "\n".join(["dep,date,new_cases", *rows])
    assert long(text, region="75").value.tolist() == [11, 12, 13]
    with pytest.raises(InputError, match="region=dep in place of --by"):
        long(text, region="75", by="dep")


def test_a_parents_row_with_few_dates_does_not_hide_its_parts(long):
    text = "date,country,state,new_cases\n2031-01-01,Peru,,9\n"
    text += "".join(f"2031-01-0{day},Peru,{part}\n" for day in range(1, 7) for part in ("Lima,4", "Puno,5"))
    assert long(text, region="Peru").value.tolist() == [9] * 6
