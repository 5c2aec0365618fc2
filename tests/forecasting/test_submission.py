import json
import shlex
from pathlib import Path

import pandas as pd
import pytest

import epijax
from epijax import InputError
from epijax.forecasting.hubs.check import faults_in
from epijax.forecasting.hubs.rules import read_rules
from tests.forecasting.hub_validation import validate
from tests.forecasting.seasons import ADMISSIONS, seasons, with_total

pytestmark = pytest.mark.filterwarnings("error::FutureWarning")

WEEKLY, HEIGHT, WEEK = "wk inc rsv hosp", "peak inc rsv hosp", "peak week inc rsv hosp"


def days(first, count):
    return [str(day.date()) for day in pd.date_range(first, periods=count, freq="7D")]


def invented_hub(folder, first_round="2024-11-02", first_end="2024-10-05", **changed):
    """Its round is dated as `first_round` is, and its weeks end as `first_end` does."""
    counts = {"type": "double", "minimum": 0}
    quantiles = {"output_type_id": {"required": [0.025, 0.33, 0.5, 0.975]}, "is_required": True, "value": counts}
    samples = {"max_length": 4, "min_samples_per_task": 20, "max_samples_per_task": 30}
    samples["compound_taskid_set"] = ["origin", "location", "target"]

    def task(name, outputs, ids=(), **about):
        shared = {"origin": {"optional": days(first_round, 20)}, "target": {"optional": [name]}}
        shared["location"] = changed.get("location", {"optional": ["US", "01", "39", "48", "50"]})
        about = {"target_id": name, "target_keys": {"target": name}, "target_units": "count"} | about
        return {"task_ids": shared | dict(ids), "output_type": outputs, "target_metadata": [about]}

    weeks = {"horizon": changed.get("horizon", {"optional": [-1, 0, 1, 2, 3]})}
    weeks["target_end_date"] = {"optional": days(first_end, 30)}
    sample = {"output_type_id_params": samples, "is_required": False, "value": counts | {"type": "integer"}}
    chances = {"output_type_id": {"required": days(first_end, 30)}, "is_required": False, "value": counts}
    tasks = [
        task(WEEKLY, {"quantile": quantiles, "sample": sample}, weeks, is_step_ahead=True, time_unit="week"),
        task(HEIGHT, {"quantile": quantiles}, is_step_ahead=False),
        task(WEEK, {"pmf": chances}, is_step_ahead=False, target_type="date"),
        task("share", {"quantile": quantiles}, weeks, time_unit="week", target_units="proportion"),
    ]
    folder.mkdir(parents=True)
    rounds = [{"round_id_from_variable": True, "round_id": "origin", "model_tasks": tasks}]
    (folder / "tasks.json").write_text(json.dumps({"rounds": rounds}))
    return folder


def submit(config, table=None, **given):
    given = {"target": WEEKLY, "model_id": "1st-try", "as_of": "2024-12-11", "out": "run", "overwrite": True} | given
    run = epijax.forecast(
        data=with_total(seasons()) if table is None else table, columns=ADMISSIONS, hub_config=config, **given
    )
    (path,) = Path(given["out"]).glob("model-output/*/*")
    return run, pd.DataFrame(validate(path, config))


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def medians(rows, *keys):
    return rows[rows.output_type_id.astype(str) == "0.5"].astype({"value": float}).set_index(list(keys)).value


def test_horizon_0_is_the_week_after_the_data_and_the_run_repeats(tmp_path, cli, monkeypatch):
    run, rows = submit(invented_hub(tmp_path / "hub"), target=[WEEKLY, HEIGHT, WEEK])
    weekly, ours = rows[rows.target == WEEKLY], run.tables["forecasts"]
    assert set(rows.origin) == {"2024-12-14"} and set(ours.reference_date) == {pd.Timestamp("2024-12-07")}
    assert dict(zip(weekly.horizon, weekly.target_end_date, strict=True)) == dict(
        zip("0123", days("2024-12-14", 4), strict=True)
    )
    assert medians(weekly, "location", "horizon")["39", "0"] == medians(ours, "location", "horizon")["Ohio", 1]
    assert set(rows.location) == {"US", "01", "39", "48"} and any(
        "no location for Utah" in text for text in run.warnings
    )
    assert set(rows.target) == {WEEKLY, HEIGHT, WEEK} and len(weekly) == 4 * 4 * (4 + 30)
    epijax.load("run").save("copy")
    monkeypatch.chdir("copy")
    assert cli(*shlex.split(run.summary["repeat"])[1:], "--out", "again")[0] == 0
    assert Path("again", path := run.summary["submission"]).read_text() == Path(path).read_text()


def test_weeks_that_are_past_are_given_if_required_and_a_later_round_looks_further(tmp_path):
    config, table = invented_hub(tmp_path / "hub", horizon={"required": [-1, 0], "optional": [1, 5]}), seasons()
    run, rows = submit(config, table)
    last = table.set_index(["region", "date"]).value["Ohio", "2024-12-07"]
    assert medians(rows, "location", "horizon")["39", "-1"] == last and any(
        "--horizon 6" in text for text in run.warnings
    )
    run, rows = submit(config, table, reference_date="2024-12-21")
    assert (
        medians(rows, "location", "horizon")["39", "0"]
        == medians(run.tables["forecasts"], "location", "horizon")["Ohio", 2]
    )


def test_a_hub_of_sundays_gets_its_own_weeks_and_its_calendar_is_obeyed(tmp_path):
    places, horizons = {"optional": ["DE", "MT", "GB-SCT"]}, {"optional": [0, 1, 2, 3, 4]}
    config = invented_hub(tmp_path / "hub/hub-config", "2024-10-30", "2024-10-06", location=places, horizon=horizons)
    table = seasons(["Germany", "Malta", "Scotland"], last="2025-06-29")
    run, rows = submit(config, table)
    assert set(rows.origin) == {"2024-12-11"} and rows.query("horizon == '1'").target_end_date.iloc[0] == "2024-12-15"
    assert set(rows.location) == set(places["optional"]) and any("was taken to end" in text for text in run.warnings)
    (tmp_path / "hub/supporting-files").mkdir()
    calendar = "origin_date,horizon,target_end_date\n2024-10-30,1,2024-10-27\n2024-10-30,2,2024-11-03\n"
    (tmp_path / "hub/supporting-files/forecasting_weeks.csv").write_text(calendar)
    _, later = submit(config, table)
    assert set(later.origin) == {"2024-12-18"} and later.drop(columns="origin").equals(rows.drop(columns="origin"))
    daily = pd.concat(
        table.assign(date=table.date - pd.Timedelta(days=back), value=(table.value + back) // 7) for back in range(7)
    )
    run, summed = submit(config, daily, as_of="2024-12-08")
    assert set(run.tables["forecasts"].target_end_date.dt.day_name()) == {"Saturday"}
    found, expected = (medians(each, "location", "horizon")["GB-SCT", "1"] for each in (summed, later))
    assert found == pytest.approx(expected, rel=0.02)
    with pytest.raises(InputError, match="end on Saturday and the hub's on Sunday"):
        submit(config, seasons(["Germany"]))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"target": "wk inc rsv"}, "Did you mean 'wk inc rsv hosp'"),
        ({"target": None}, "--target"),
        ({"target": "share"}, "it is of proportion"),
        ({"model_id": "../up"}, "TEAM-MODEL"),
        ({"as_of": "2025-06-01"}, "no round for data that end on 2025-05-31"),
        ({"reference_date": "2024-12-07"}, "run past the round"),
        ({"region": "Ohio"}, "requires US"),
        ({"horizon": 2}, "Add --horizon 4"),
        ({"series": "deaths"}, "not a series of events"),
    ],
)
def test_a_request_that_cannot_be_met_is_refused_before_any_work(tmp_path, given, message):
    config = invented_hub(
        tmp_path / "hub", location={"required": ["US"], "optional": ["39"]}, horizon={"required": [0, 3]}
    )
    with pytest.raises(InputError, match=message):
        submit(config, **given)
    assert not Path("run").exists()


def test_a_file_that_breaks_the_rules_is_not_written_and_the_forecast_is_kept(tmp_path):
    config, table = invented_hub(tmp_path / "hub", location={"required": ["39", "48"]}), seasons()
    with pytest.raises(InputError, match=r"needs the quantile of location 48.*itself is in run"):
        submit(config, table[(table.region != "Texas") | (table.date < "2024-10")])
    assert len(epijax.load("run").tables["forecasts"]) and not Path("run/model-output").exists()


def test_the_check_finds_what_a_hub_would(tmp_path):
    config = invented_hub(tmp_path / "hub")
    _, rows = submit(config, target=[WEEKLY, WEEK])
    good = rows.map(lambda cell: cell if cell.startswith("20") else pd.to_numeric(cell, errors="coerce")).fillna(rows)
    good, (rules,) = good.astype(object).assign(location=rows.location), read_rules(config).rounds
    first = {kind: good.index[good.output_type == kind][0] for kind in ("quantile", "sample", "pmf")}

    def changed(kind, column, value):
        return good.assign(**{column: good[column].mask(good.index == first[kind], value)})

    assert not list(faults_in(good, rules))
    for message, table in {
        "no task allows": changed("quantile", "location", "1"),
        "quantiles fall": changed("quantile", "value", 1e9),
        "numbers from 0": changed("quantile", "value", -1),
        "must be whole": changed("sample", "value", 1.5),
        "add up to 1": changed("pmf", "value", 0.5),
        "values of origin": changed("pmf", "origin", "2024-12-21"),
        "lacks a required quantile": good.drop(index=first["quantile"]),
        "needs the quantile": good[good.output_type != "quantile"],
        "a row twice": pd.concat([good, good[:1]], ignore_index=True),
        "its columns": good.assign(more=1),
    }.items():
        assert any(message in fault for fault in faults_in(table, rules)), message


def test_the_files_of_both_real_hubs_obey_their_rules(real_data, tmp_path):
    hub = real_data / "flusight"
    validate(hub / "model-output/UMass-flusion/2024-01-06-UMass-flusion.csv", hub / "hub-config")
    given = {"target": "wk inc flu hosp", "locations": hub / "locations.csv", "as_of": "2025-01-08"}
    _, rows = submit(hub / "hub-config", hub / "vintages_2024-25.csv.gz", **given)
    assert len(rows) == 53 * 4 * (23 + 100) and set(rows.reference_date) == {"2025-01-11"}
    targets = ["wk inc flu hosp", "peak inc flu hosp", "peak week inc flu hosp"]
    _, rows = submit(hub / "hub-config", seasons(last="2025-12-06"), target=targets, as_of=None)
    assert set(rows.target) == set(targets)
    table = seasons(["Austria", "Czechia", "Wales"], last="2025-01-12")
    _, rows = submit(real_data / "respicast/hub-config", table, target=None, as_of=None)
    assert len(rows) == 3 * 4 * 23 and set(rows.location) == {"AT", "CZ", "GB-WLS"}
