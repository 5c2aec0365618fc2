import numpy as np
import pandas as pd
import pytest

import epijax
from epijax import InputError
from epijax.forecasting.hubs.codes import codes_of, read_locations, regions_by_code
from epijax.forecasting.hubs.files import read_hubs
from epijax.forecasting.targets import named_in
from tests.forecasting.seasons import ADMISSIONS, seasons

WHEN = {"first": "2024-12-07", "last": "2024-12-14", "columns": ADMISSIONS}
FIPS = {"Alabama": "01", "Ohio": "39", "Texas": "48", "Utah": "49"}
ARCHIVE = {"target": "inc death", "horizon": 2}


@pytest.mark.parametrize(
    ("columns", "had", "horizon"),
    [
        ({"forecast_date": "2020-06-08", "target": "2 wk ahead inc death", "target_end_date": "2020-06-20"}, 6, 2),
        ({"forecast_date": "2020-06-11", "target": "1 wk ahead inc death", "target_end_date": "2020-06-20"}, 6, 2),
        ({"reference_date": "2020-06-06", "target": "wk inc death", "target_end_date": "2020-06-20"}, 6, 2),
        ({"reference_date": "2020-06-13", "target": "wk inc flu hosp", "target_end_date": "2020-06-20"}, 6, 2),
        ({"reference_date": "2020-06-13", "target": "wk inc death", "target_end_date": "2020-06-13"}, 6, 1),
        ({"reference_date": "2020-06-13", "target": "wk inc flu hosp", "horizon": 0}, 6, 1),
        ({"reference_date": "2020-06-08", **ARCHIVE}, 6, 2),
        ({"reference_date": "2020-06-09", **ARCHIVE}, 6, 3),
        ({"reference_date": "2020-06-13", **ARCHIVE}, 6, 3),
        ({"origin_date": "2020-06-17", "target": "admissions", "horizon": 1, "target_end_date": "2020-06-14"}, 7, 1),
    ],
)
def test_each_layout_tells_the_last_week_of_data_that_a_forecast_had(columns, had, horizon):
    names = ("type", "quantile") if "forecast_date" in columns else ("output_type", "output_type_id")
    table = pd.DataFrame(
        [columns | dict(zip(names, ("quantile", 0.5), strict=True)) | {"location": "06", "value": 1.5}]
    )
    (row,) = read_hubs([table], []).itertuples()
    assert (row.reference_date, row.horizon) == (pd.Timestamp(2020, 6, had), horizon)
    assert (row.target_end_date - row.reference_date).days == 7 * horizon and (row.code, row.value) == ("06", 1.5)


def test_a_whole_folder_is_scored_on_the_data_that_each_team_had(tmp_path, open_page):
    table = seasons()
    ours = epijax.backtest(data=table, **WHEN).tables["forecasts"]
    # Our own forecasts as the CDC dates them, which must then score just as ours do.
    ours = ours.assign(reference_date=ours.reference_date + pd.Timedelta(weeks=1), horizon=ours.horizon - 1)
    ours = ours.assign(target="wk inc flu hosp", location=ours.location.map(FIPS))
    seven = ours[ours.output_type_id.isin([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])]
    teams = {"4cast-v1.2": ours, "Few-levels": seven, "Too-high": ours.assign(value=3 * ours.value)}
    for model, rows in teams.items():
        (folder := tmp_path / "hub/model-output" / model).mkdir(parents=True)
        (first, one), (second, other) = rows.groupby("reference_date")
        pd.concat([one, one.assign(target="wk inc flu prop ed visits", value=0.1)]).to_csv(
            folder / f"{first.date()}-{model}.csv", index=False
        )
        other.to_parquet(folder / f"{second.date()}-{model}.parquet")
    (folder / "2024-12-28-Too-high.parquet").write_bytes(b"PAR1 cut short")
    (folder / "README.md").write_text("No table")
    run = epijax.backtest(data=table, hub=tmp_path / "hub", out=tmp_path / "run", **WHEN)
    found = epijax.load(tmp_path / "run").tables["scores_by_model"].set_index("model")
    assert found.tasks.to_dict() == dict.fromkeys(["epijax", "baseline", *teams], 4 * 2 * 4)
    for scale in ("wis", "wis_log"):
        own, beside = found[f"relative_{scale}"], found[f"epijax_relative_{scale}"]
        assert own["4cast-v1.2"] == pytest.approx(own["epijax"]) and own["Too-high"] > 2 * own["epijax"]
        assert own["Few-levels"] == pytest.approx(beside["Few-levels"]) != own["epijax"]
        assert found[f"pairwise_{scale}"].to_dict() == pytest.approx(own.to_dict())
    assert sum("2024-12-28-Too-high.parquet" in text for text in run.warnings) == 1
    assert any("fewer than 23" in text and "Few-levels" in text for text in run.warnings)
    scored = run.tables["scores"].query("model == 'Few-levels'").iloc[0]
    rows = seven[(seven.location == FIPS[scored.region])].iloc[:7]
    errors = np.log1p(scored.reported) - np.log1p(rows.value)
    assert scored.wis_log == pytest.approx(
        2 * np.maximum(errors * rows.output_type_id, errors * (rows.output_type_id - 1)).mean()
    )
    assert "Teams, best first" in open_page(tmp_path / "run/report.html").inner_text("body")
    both = pd.concat([ours, ours.assign(target="wk inc covid hosp")])
    with pytest.raises(InputError, match="Choose one with --target"):
        epijax.backtest(data=table, hub=both, **WHEN)
    sundays = epijax.backtest(data=seasons(last="2025-06-29"), hub=both, target="wk inc flu hosp", **WHEN)
    assert any("end on Saturday, where ours end on Sunday" in text for text in sundays.warnings)


def test_single_forecasts_fan_out_from_their_dates_against_a_later_truth():
    table = seasons(["Utah"])
    given = WHEN | {"last": "2025-01-11", "truth": table.assign(value=2 * table.value)}
    run = epijax.backtest(data=table[table.date <= "2025-01-11"], **given)
    figure = run.figure_data("forecast_1_admissions").set_index("date")
    assert list(figure.filter(like="median")) == ["2024-12-07_median", "2025-01-04_median"]
    fan, truth = figure["2025-01-04_median"].dropna(), 2 * table.set_index("date").value
    assert list(fan.index) == list(pd.date_range("2025-01-04", periods=5, freq="7D"))
    assert (
        np.allclose(figure.reported, truth[figure.index]) and run.summary["metrics"]["wk inc admissions"]["tasks"] == 24
    )


@pytest.mark.parametrize(
    ("series", "meant"),
    [
        (["flu", "admissions"], "admissions"),
        (["covid_admissions", "influenza_admissions"], "influenza_admissions"),
        (["covid_admissions"], None),
        (["confirmed", "deaths"], None),
    ],
)
def test_a_target_is_matched_by_what_it_counts_and_its_disease(series, meant):
    assert named_in("wk inc flu hosp", series) == meant


def test_of_tasks_by_age_only_everyones_are_read():
    row = {"reference_date": "2025-01-11", "target": "wk inc rsv hosp", "horizon": 0, "location": "US"}
    row |= {"output_type": "quantile", "output_type_id": 0.5}
    ages = pd.DataFrame(row | {"age_group": ["0-4", "0-130", "65-130"], "value": [1, 9, 5]})
    assert read_hubs([ages], []).value.tolist() == [9]
    with pytest.raises(InputError, match="several values for one quantile"):
        read_hubs([ages.drop(index=1)], [])


LOCATIONS = pd.DataFrame(
    [
        *((1, "Alabama"), (13, "Georgia"), (17, "Illinois"), (53, "Washington"), (1129, "Washington"), (13075, "Cook")),
        *((17031, "Cook County"), (17189, "Washington"), (17043, "DuPage"), (17197, "Will"), (27031, "Cook")),
    ],
    columns=["location", "location_name"],
)


@pytest.mark.parametrize(
    "expected",
    [
        {"Alabama": "01", "Washington": "53", "Georgia": "13"},
        {"Cook, Illinois": "17031", "Cook, Minnesota": "27031", "Washington, Alabama": "01129", "Cook, Ohio": None},
        {"Cook": None, "Washington": None, "DuPage": "17043", "Will": "17197"},
        {"Georgia": None, "Armenia": None},
        {"1": "01", "IL": "17"},
        {"Alabama": None, "01": None},
    ],
)
def test_codes_keep_their_zeros_and_namesakes_are_not_confused(expected):
    found = codes_of(list(expected), read_locations(LOCATIONS), warnings := [])
    assert {region: found.get(region) for region in expected} == expected
    assert all(region in str(warnings) for region in expected if region not in found)


def test_a_code_is_read_as_its_hub_means_it():
    assert regions_by_code(["DE", "MT", "AT"], ["Delaware", "Montana"], {}) == {}
    assert regions_by_code(["DE", "MT", "AT"], ["Germany"], {}) == {"DE": "Germany"}
    assert regions_by_code(["DE", "TX", "US"], ["Germany", "France"], {}) == {}
    assert regions_by_code(["DE", "6", "US"], ["Delaware", "California", "US"], {}).keys() == {"DE", "6", "US"}
    assert regions_by_code(["13", "13075"], ["Cook"], {}) == {}


def test_real_teams_get_the_scores_that_the_hub_gave_them(real_data):
    hub = real_data / "flusight"
    when = {"first": "2024-01-03", "last": "2024-01-03", "truth": hub / "truth.csv", "hub": hub / "model-output"}
    run = epijax.backtest(data=hub / "vintages_2023-24.csv.gz", columns=ADMISSIONS, **when)
    found = run.tables["scores_by_model"].set_index("model")
    known = pd.read_csv(hub / "scores_2023-24.csv.gz").query("reference_date == '2024-01-06'").groupby("model")
    known = known[["wis", "wis_log"]].mean()
    assert found.loc["UMass-flusion", list(known)].to_dict() == pytest.approx(
        known.loc["UMass-flusion"].to_dict(), rel=1e-4
    )
    assert found.wis["baseline"] == pytest.approx(known.wis["FluSight-baseline"], rel=0.05)
    assert found.wis["epijax"] < known.wis["FluSight-ensemble"]
