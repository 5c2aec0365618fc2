"""Series of any name, groups, and other tools' layouts. The counts are synthetic."""

import zipfile

import numpy as np
import pandas as pd
import pytest

import epijax
from epijax import InputError
from epijax.data import write_csv

WEEKS = pd.date_range("2026-01-03", periods=12, freq="7D")
WAVE = np.array([20, 35, 60, 110, 190, 260, 300, 270, 210, 150, 100, 70])
ALL = WAVE.sum()


def frame(**columns):
    return pd.DataFrame({"date": WEEKS, **columns})


def grouped(header, shares, column="new_cases", **more):
    return pd.concat(frame(**{header: label, column: WAVE * share}, **more) for label, share in shares.items())


def sums(table, *keys):
    return table.groupby(list(keys) if len(keys) > 1 else keys[0]).value.sum().to_dict()


def test_each_kind_keeps_its_numbers_through_both_tables(long):
    rows = frame(a=WAVE, b=WAVE.cumsum() + 1000, c=WAVE / 7e4, mm=WAVE / 10)
    columns = {"new_admissions": "a", "total_doses": "b", "level_share": "c", "new_rain": "mm"}
    clean, found = epijax.read(rows, columns=columns), long(rows, columns=columns)
    assert list(clean)[2:] == ["total_admissions", "total_doses", "level_share", "total_rain"]
    values = {name: part.value.tolist() for name, part in found.groupby("series")}
    assert values["share"] == rows.c.tolist() and values["rain"] == rows.mm.tolist()
    assert values["doses"] == [1020, *WAVE[1:]] and sum(values["admissions"]) == clean.total_admissions.iloc[-1]
    assert write_csv(epijax.read(clean)) == write_csv(clean)
    pd.testing.assert_frame_equal(long(found).iloc[:, 1:], found.iloc[:, 1:])


def test_a_released_table_gains_no_column():
    assert list(epijax.read(frame(new_cases=WAVE, new_admissions=WAVE, total_doses=WAVE)))[2:] == ["confirmed"]
    assert list(epijax.read(grouped("indicator", {"cases": 1, "admissions": 2}, "value")))[2:] == ["confirmed"]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"admissions": "a"}, "new_admissions for events"),
        ({"new_hospitalized": "a"}, "always means a count on the day"),
        ({"level_t": "a"}, "another meaning"),
        ({"new_a b": "a"}, "letters, digits"),
        ({"new_x": "a", "level_x": "a"}, "events and to a level"),
    ],
)
def test_a_name_that_cannot_serve_is_refused(columns, message):
    with pytest.raises(InputError, match=message):
        epijax.read(frame(a=WAVE), columns=columns)


def test_a_level_of_ones_own_is_not_summed_to_a_parent():
    rows = grouped("state", {"x": 0.01, "y": 0.02}, "rate", country="A")
    with pytest.raises(InputError, match="no counts for A"):
        epijax.read(rows, columns={"level_rate": "rate"}, region="A")


@pytest.mark.parametrize(
    ("header", "shares", "expected"),
    [
        ("age", {"0-14": 1, "15+": 2}, 3),
        ("age", {"0-14": 1, "15-64": 2, "65+": 3}, 6),  # the last only happens to equal the others
        ("age", {"0-14": 1, "15+": 2, "All ages": 4}, 4),
        ("Altersgruppe", {"00+": 3, "00-14": 1, "15+": 2}, 3),
        ("age", {"Persons under 65": 1, "All other ages": 2}, 3),
        ("sexe", {0: 5, 1: 2, 2: 3}, 5),
        ("setting", {"clinic": 1, "school": 2, "Total": 3}, 3),
    ],
)
def test_a_row_for_all_groups_is_never_added_to_its_parts(long, header, shares, expected):
    assert long(grouped(header, shares)).value.sum() == expected * ALL


@pytest.mark.parametrize("spelling", ["TOTAL", "total.", "<b>total</b>", "Σ"])
def test_the_row_for_all_may_be_spelt_otherwise_now_and_then(long, spelling):
    rows = grouped("age", {"0-14": 1, "15+": 2, "total": 3}).reset_index(drop=True)
    rows.loc[30, "age"] = spelling
    assert long(rows).value.sum() == long(rows, by="age").value.sum() == 3 * ALL


def test_crossed_groups_with_their_margins(long):
    sexes = {"f": 1, "m": 2, "both": 3}
    rows = pd.concat(grouped("age", {"young": n, "old": 4 * n, "total": 5 * n}, sex=sex) for sex, n in sexes.items())
    assert long(rows).value.sum() == 15 * ALL
    assert sums(long(rows, by="sex"), "sex") == {"f": 5 * ALL, "m": 10 * ALL}
    assert sums(long(rows, by=["age", "sex"]), "age", "sex")["old", "m"] == 8 * ALL
    assert long(rows, where={"age": ["young", "old"], "sex": "F"}).value.sum() == 5 * ALL


def test_groups_add_up_as_totals_and_with_their_populations(long):
    rows = pd.concat(frame(age=age, total_cases=WAVE.cumsum(), population=size) for age, size in (("a", 40), ("b", 60)))
    assert epijax.read(rows).iloc[-1].tolist()[2:] == [2 * ALL, 100]
    assert epijax.read(rows, by="age").groupby("age").population.first().tolist() == [40, 60]


def test_a_group_with_no_row_is_a_guess_and_one_with_no_value_a_gap(long):
    rows = grouped("age", {"a": 1, "b": 1}).reset_index(drop=True)
    assert "--absent" in long(rows[1:]).attrs["warnings"][0] and long(rows[1:]).value[0] == 20
    assert len(long(rows[1:], absent="missing")) == len(long(rows.assign(new_cases=rows.new_cases[1:]))) == 11


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (grouped("pathogen", {"flu": 1, "RSV": 2}), {"sum": "pathogen"}, "never added"),
        (grouped("pathogen", {"flu": 1, "RSV": 2}), {"where": {"pathogen": ["flu", "RSV"]}}, "never added"),
        (grouped("virus", {"A": 1, "B": 2}).iloc[6:18], {}, "never added"),  # they share no date
        (grouped("what", {"Influenza": 1, "RSV": 2}), {"sum": "what"}, "never added"),
        (grouped("indicator", {"a": 1, "b": 2}, "value"), {"columns": {"new_x": "value"}}, "never added"),
        (grouped("age", {"0-4": 1, "0-17": 2, "18+": 9}), {}, "'0-4' overlaps '0-17'"),
        (grouped("age", {"0-4": 1, "18-49": 2, "Adults": 5}), {}, "overlaps 'Adults'"),
        (grouped("age", {"a": 1, "b": 2}, "rate"), {"columns": {"level_rate": "rate"}}, "a level"),
        (grouped("clinic", {"a": 1, "b": 2}), {}, "--sum clinic"),
        (grouped("clinic", {"a": 1, "b": 2}), {"where": {"clinic": "c"}}, "no row with 'c'"),
        (grouped("clinic", {"a": 1, "b": 2}), {"by": "clinik"}, "Did you mean 'clinic'"),
    ],
)
def test_what_may_not_be_added_is_refused(long, rows, options, message):
    with pytest.raises(InputError, match=message):
        long(rows, **options)


def test_the_user_may_add_up_other_groups_and_regions(long):
    for header in ("clinic", "district"):
        assert sums(long(grouped(header, {"a": 1, "b": 2}), sum=header), "region") == {"unnamed": 3 * ALL}


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (pd.DataFrame({"dates": WEEKS, "I": WAVE}), {"confirmed": ALL}),
        (pd.DataFrame({"dates": WEEKS, "local": WAVE, "imported": 1}), {"confirmed": ALL + 12}),
        (frame(confirm=np.sort(WAVE)), {"confirmed": ALL}),
        (
            grouped("count_variable", {"date_of_onset": 2, "date_of_death": 1}, "count").rename(
                columns={"date": "date_index"}
            ),
            {"confirmed": 2 * ALL, "deaths": ALL},
        ),
        (
            grouped("target", {"wk inc flu hosp": 1, "wk inc flu prop ed visits": 2**-10}, "observation").rename(
                columns={"date": "target_end_date"}
            ),
            {"flu_hosp": ALL, "flu_prop_ed_visits": ALL / 1024},
        ),
        (pd.DataFrame({"Fecha": WEEKS, "Casos nuevos": WAVE, "Defunciones": WAVE}), {"confirmed": ALL, "deaths": ALL}),
        (
            pd.DataFrame({"data": WEEKS, "casosAcumulado": WAVE.cumsum(), "óbitos novos": 1}),
            {"confirmed": ALL, "deaths": 12},
        ),
        (frame(**{"nombre de cas": WAVE, "décès": WAVE}), {"confirmed": ALL, "deaths": ALL}),
        (pd.DataFrame({"Meldedatum": WEEKS, "Fälle": WAVE, "Todesfälle": WAVE}), {"confirmed": ALL, "deaths": ALL}),
        (frame(measles_cases=WAVE), {"confirmed": ALL}),
        (frame(onset=WAVE, death=WAVE, Population="All cases"), {"confirmed": ALL, "deaths": ALL}),
        (pd.concat([pd.DataFrame({"date": ["#date"], "cases": ["#affected"]}), frame(cases=WAVE)]), {"confirmed": ALL}),
    ],
)
def test_other_tools_and_languages(long, rows, expected):
    assert sums(long(rows), "series") == expected


def test_a_nation_is_not_added_to_its_states(long):
    assert long(grouped("state", {"CA": 1, "TX": 2, "USA": 9}), sum="state").value.sum() == 9 * ALL
    assert long(grouped("location", {"Chad": 1, "Peru": 2, "USA": 2}), sum="location").value.sum() == 5 * ALL
    assert "'Big'" in long(grouped("region", {"a": 1, "b": 2, "Big": 9}), sum="region").attrs["warnings"][0]


def test_a_province_is_not_taken_for_the_department_of_its_name(long):
    assert (
        long(grouped("provincia", {"Piura": 1, "Talara": 2}, departamento="Piura"), region="Piura").value.sum()
        == 3 * ALL
    )


def test_a_total_that_starts_again_each_year_is_carried_on(long):
    rows = pd.DataFrame({"year": [2025] * 6 + [2026] * 6, "week": [*range(48, 54), *range(1, 7)]})
    found = long(rows.assign(total_cases=[*WAVE[:6].cumsum(), *WAVE[6:].cumsum()]))
    assert found.value.tolist() == WAVE.tolist() and "starts again" in found.attrs["warnings"][0]


def test_regions_in_headers(long):
    found = long(frame(TX_cases=WAVE, NM_cases=2 * WAVE, TX_deaths=WAVE // 5))
    assert sums(found, "region", "series") == {
        ("TX", "confirmed"): ALL,
        ("NM", "confirmed"): 2 * ALL,
        ("TX", "deaths"): 355,
    }
    assert long(frame(Cases_Guinea=WAVE, Cases_SierraLeone=2 * WAVE), region="Sierra Leone").value.sum() == 2 * ALL
    with pytest.raises(InputError, match="no column of counts"):
        long(frame(probable_cases=WAVE, suspected_cases=WAVE), "cases.csv")


def test_an_empty_level_of_region_is_no_region(long):
    rows = frame(adm_0_name="Norvale", adm_1_name="NA", adm_2_name="NA", dengue_total=WAVE)
    assert sums(long(rows), "region") == {"Norvale": ALL}


def test_values_overrule_a_header_but_not_the_user(long):
    rows = frame(total_cases=WAVE)
    assert long(rows).value.sum() == ALL
    stated = long(rows, columns={"total_confirmed": "total_cases"})
    assert stated.value.sum() == 70 and "a running total cannot" in stated.attrs["warnings"][0]


@pytest.mark.parametrize("fault", ["2026-01-10,B,<5", "2020-02-30,B,3", "2026-01-03,B,999"])
def test_a_fault_in_another_region_refuses_nothing(long, fault):
    content = grouped("region", {"A": 1, "B": 2}).to_csv(index=False) + fault
    assert long(content, region="A").value.sum() == ALL
    for region in ("B", None):
        with pytest.raises(InputError):
            long(content, region=region)


def test_one_message_settles_everything_and_offers_both_sides_of_a_doubt(advised, tmp_path):
    rows = grouped("virus", {"A": 1, "B": 2}, "n_ill").assign(n_ill=np.tile(np.sort(WAVE), 2))
    rows.to_csv(tmp_path / "a file.csv", index=False)
    message, tables = advised("a file.csv", "--region", "Norvale")
    assert "no column of counts" in message and "'A' and 'B'" in message
    assert [(table.value.sum(), *set(table.region)) for table in tables] == [(ALL, "Norvale"), (300, "Norvale")]


def test_a_zip_file_with_one_table(tmp_path):
    def zipped(**members):
        with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
            for name, text in {"README.txt": "notes", "__MACOSX/._a.csv": "", **members}.items():
                archive.writestr(name, text)
        return tmp_path / "t.zip"

    one, other = (frame(new_cases=n * WAVE).to_csv(index=False) for n in (1, 2))
    assert epijax.read(zipped(**{"in/a.csv": one})).confirmed.iloc[-1] == ALL
    with pytest.raises(InputError, match=r"--sheet: a.csv, b.csv"):
        epijax.read(both := zipped(**{"a.csv": one, "b.csv": other}))
    assert epijax.read(both, sheet="b.csv").confirmed.iloc[-1] == 2 * ALL


def test_a_column_of_floats_is_written_with_the_digits_that_python_prints():
    random = np.random.default_rng(0)
    numbers = [*(random.normal(size=20_000) * 10.0 ** random.integers(-8, 13, 20_000)).tolist(), 1e-4, 1e16, np.inf]
    cells = write_csv(pd.DataFrame({"x": [3.0, np.nan, *numbers]})).split()
    assert cells == ["x", "3", '""', *(repr(number).removesuffix(".0") for number in numbers)]
