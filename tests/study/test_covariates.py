"""Covariates that run past the counts, and other files of them. The data are synthetic, and nothing is solved."""

import zlib
from datetime import date

import numpy as np
import pandas as pd
import pytest

from epijax import InputError
from epijax.api.opening import open_region, open_study
from epijax.data import write_csv
from epijax.data.covariates import known_by
from epijax.decisions.baseline import Baseline
from epijax.decisions.scenarios.swapping import swapped
from epijax.infer.estimate import at_one_point
from epijax.model.model import values_of
from epijax.model.parameters.schedule import levels_by_day
from epijax.study.data import other_covariates
from epijax.study.data.loading import load_regions
from epijax.study.files.file import parse_study, to_toml
from epijax.study.files.options import Options
from epijax.study.resolve import set_up
from epijax.study.setup import Method

START, TODAY, DAYS = date(2025, 1, 4), 70, 300
DAY = np.arange(DAYS + 1)
AGES = {"dimensions": {"age": ["young", "old"]}}


def dated(days, **columns):
    return pd.DataFrame({"date": pd.Timestamp(START) + pd.to_timedelta(days, "D"), **columns})


def admitted(last=TODAY):
    return dated(np.arange(7, last + 1, 7), admitted=20.0 + np.arange(last // 7))


def coverage(days=DAY[:201], slope=0.002):
    return dated(days, share=slope * np.asarray(days))


def by_age(young, old):
    return pd.concat([young.assign(age="young"), old.assign(age="old")], ignore_index=True)


def study(entry=None, model=None, columns=None, **data):
    return {
        "days": DAYS,
        "model": {
            "compartments": ["S", "I"],
            "initial": {"I": 10},
            "flows": {"infection": "S -> I: beta * (1 - x) * S * I / N", "recovery": "I -> : I / 5"},
            **(model or {}),
        },
        "data": {
            "start": START,
            "columns": columns or {"new_admissions": "admitted", "level_coverage": "share"},
            **data,
        },
        "parameters": {
            "N": {"value": [4e4, 6e4], "along": "age"} if model else 1e5,
            "beta": {"value": 0.3, "bounds": [0.1, 1]},
            "x": entry or {"data": "coverage"},
        },
        "observe": {"admissions": {"model": "total(recovery)"}},
    }


def doses_study(entry=None, **more):
    columns = {"new_admissions": "admitted", "new_doses": "given"}
    return study(entry or {"data": "new_doses"}, columns=columns, **more)


def resolved(document, *sources, method=None, **options):
    opened, dataset = open_region(document, Options(list(sources), **options))
    return set_up(opened, dataset.table, method), dataset


def x_of(setup):
    return levels_by_day(values_of(setup.model)["x"], setup.days + 1)


def reopened(setup, dataset, tmp_path):
    """Set up the run again from the study and the data that its folder holds."""
    (tmp_path / "data.csv").write_text(write_csv(dataset.table))
    (tmp_path / "study.toml").write_text(to_toml(setup.spec))
    return resolved(tmp_path / "study.toml", method=setup.method)[0]


@pytest.fixture
def changes_for(tmp_path):
    """Swap in a file, or a table by way of one."""

    def changes(setup, source):
        if isinstance(table := source, pd.DataFrame):
            source = tmp_path / f"{zlib.crc32(table.to_csv().encode())}.csv"
            if not source.exists():
                table.to_csv(source, index=False)
        return swapped(Baseline(setup, at_one_point(setup.model)), source)

    return changes


@pytest.mark.parametrize("every", [1, 7, 28])
@pytest.mark.parametrize("is_one_file", [False, True])
def test_the_data_end_with_the_counts_and_later_values_drive_the_projection(every, is_one_file, tmp_path):
    sources = [admitted(), coverage(DAY[:197:every])]
    sources = [sources[0].merge(sources[1], "outer")] if is_one_file else sources
    setup, dataset = resolved(study({"data": "coverage", "after": {"growth": -0.001}}), *sources)
    expected = np.minimum(0.002 * DAY, 0.392 - 0.001 * (DAY - 196))
    again = reopened(setup, dataset, tmp_path)
    for each in (setup, again):
        assert each.today == TODAY and x_of(each) == pytest.approx(expected)
    assert again.spec == setup.spec
    assert any(note.startswith("x runs 126 days past the counts, to 2025-07-19") for note in setup.notes)
    assert not any("stops early" in note for note in dataset.notes) and dataset.last_day == setup.last_date


def test_planned_events_by_group_have_no_faults(tmp_path):
    weeks = np.arange(7, 211, 7)
    campaign = np.select([weeks == 140, weeks < 170], [70_000.0, 700.0], 0)
    doses = by_age(dated(weeks[:15], given=70.0), dated(weeks, given=campaign))
    setup, dataset = resolved(
        doses_study({"data": "new_doses", "along": "age"}, model=AGES, by="age"), admitted(), doses
    )
    expected = np.column_stack([np.full(DAYS + 1, 10), np.concatenate([[100], campaign.repeat(7) / 7, np.zeros(90)])])
    assert setup.today == TODAY and x_of(setup) == pytest.approx(expected)
    assert x_of(reopened(setup, dataset, tmp_path)) == pytest.approx(expected)
    assert not [note for note in dataset.notes if any(word in note for word in ("backlog", "no longer", "stops"))]


def test_until_cuts_reports_and_spares_plans():
    cut, held = {"until": date(2025, 2, 15)}, np.minimum(0.002 * DAY, 0.084)
    setup, dataset = resolved(study(), admitted(), coverage(), **cut)
    assert setup.today == 42 and x_of(setup) == pytest.approx(np.minimum(0.002 * DAY, 0.4))
    assert [row.fate for row in dataset.ledgers[1].rows] == ["used"]
    for document, values in ((study(planned=[]), coverage()), (study(), coverage(DAY[:80]))):
        setup, dataset = resolved(document, admitted(), values, **cut)
        assert setup.today == 42 and x_of(setup) == pytest.approx(held)
    assert any('planned = ["coverage"]' in note for note in dataset.notes)
    assert x_of(resolved(study(planned="coverage"), admitted(), coverage(DAY[:80]), **cut)[0])[-1] == 0.158
    as_known = resolved(study(), admitted(), coverage(), reading={"as_of": cut["until"]})[0]
    assert x_of(as_known) == pytest.approx(held)
    tested = study({"data": "new_tests"}, columns={"new_admissions": "admitted", "new_tests": "n"})
    assert x_of(resolved(tested, admitted(), dated(DAY, n=DAY), **cut)[0]).max() == 42
    with pytest.raises(InputError, match="'admissions', which is no covariate"):
        resolved(study(planned="admissions"), admitted(), coverage())


def test_a_past_day_knows_only_the_covariates_that_are_named_as_plans():
    table, day = resolved(study(), admitted(), coverage())[1].table, pd.Timestamp("2025-02-15")
    assert known_by(table, day, [])["date"].max() == day
    known = known_by(table, day, ["coverage"]).set_index("date")
    assert known["total_admissions"].last_valid_index() == day and known["level_coverage"].count() == 201


def test_a_plan_runs_past_the_newest_vintage():
    vintages = pd.concat([admitted(63).assign(as_of="2025-03-12"), admitted().assign(as_of="2025-03-19")])
    document = doses_study()
    document["observe"]["admissions"]["nowcast"] = True
    setup, _ = resolved(document, vintages, dated(DAY, given=DAY))
    assert setup.today == TODAY and x_of(setup)[1:] == pytest.approx(DAY[1:])


def test_periods_with_no_row_do_not_carry_the_counts_along_a_plan():
    rows = [admitted().assign(series="admitted"), dated(np.arange(7, 211, 7), admitted=0.5, series="share")]
    long = pd.concat(rows).rename(columns={"admitted": "value"})
    for table in (long, admitted().merge(coverage(DAY[7:211:7]), "outer")):
        assert resolved(study(absent="zero"), table)[0].today == TODAY


def test_a_run_of_an_earlier_release_keeps_its_last_day():
    _, dataset = resolved(study(), admitted(), coverage())
    stored = parse_study(to_toml(open_study(study(until=date(2025, 7, 23)), Options()).spec), "study.toml")
    setup = set_up(stored, dataset.table)
    assert setup.today == 200 and setup.spec.data.planned is None


def test_a_summary_of_a_covariate_is_over_the_days_of_data():
    setup, _ = resolved(study({"data": "coverage - mean(coverage)"}), admitted(), coverage())
    assert x_of(setup)[:201] == pytest.approx(0.002 * (DAY[:201] - 35))


def test_a_plan_that_begins_after_the_counts_needs_its_past():
    with pytest.raises(InputError, match="before = 0"):
        resolved(study(), admitted(), coverage(DAY[100:]))
    setup, _ = resolved(study({"data": "coverage", "before": 0}), admitted(), coverage(DAY[100:]))
    assert x_of(setup) == pytest.approx(0.002 * DAY * (DAY >= 100))


def test_a_simulation_with_covariates_alone_has_no_past(tmp_path, changes_for):
    document = study(columns={"level_coverage": "share"})
    del document["days"]
    setup, dataset = resolved(document, coverage(), method=Method.SIMULATION)
    for each in (setup, reopened(setup, dataset, tmp_path)):
        assert (each.today, each.days) == (0, 565) and x_of(each)[150] == 0.3
    [change] = changes_for(setup, coverage(DAY[50:], 0.001))
    assert change.weight.argmax() == 50


def test_a_covariate_with_no_region_serves_each_region_and_group():
    counts = pd.concat([admitted().assign(region="Norvale"), admitted(63).assign(region="Southby")])
    own = coverage(slope=0.001).assign(region="Southby")
    for sources, by, slopes in (([own], [], [0.002, 0.001]), ([], ["age"], [0.002] * 4)):
        opened = open_study(study(by=by), Options())
        options = Options([by_age(counts, counts) if by else counts, *sources, coverage()])
        setups = [set_up(opened, rows) for _, rows in load_regions(opened, options, None).table.groupby("region")]
        assert [setup.today for setup in setups] == np.repeat([70, 63], len(slopes) // 2).tolist()
        assert [x_of(setup)[200] / 200 for setup in setups] == pytest.approx(slopes)


def test_a_swapped_file_is_read_as_the_runs_own_was(tmp_path, changes_for):
    def written(table, name):
        table.to_csv(tmp_path / name, index=False, sep=";", decimal=",", date_format="%d/%m/%Y")
        return tmp_path / name

    months = DAY[::28]
    own = written(coverage(months), "own.csv")
    setup = reopened(*resolved(study(dates="day-first"), admitted(), own), tmp_path)
    assert changes_for(setup, own) == []
    # 7 May and 4 June could be read month first.
    [change] = changes_for(setup, written(dated([123, 151], share=[0.5, 0.78]), "later.csv"))
    assert (change.names, change.operation) == (("x",), "set") and (change.weight == (DAY > 112)).all()
    assert change.amount[112:124] == pytest.approx(np.linspace(0.224, 0.5, 12))  # from the run's value before it
    assert change.amount[123:] == pytest.approx(np.minimum(0.5 + 0.01 * (DAY[123:] - 123), 0.78))
    for first, first_changed in ((84, TODAY + 1), (56, 29)):  # only a report in the past changes the past
        [change] = changes_for(setup, written(dated(months, share=0.002 * months + (months >= first)), "all.csv"))
        assert change.weight.argmax() == first_changed
    with pytest.raises(InputError, match=r"no series that the model follows: coverage \(column 'share'\)"):
        changes_for(setup, dated(DAY, new_cases=1, rain=2))


def test_swapped_events_change_only_their_group(changes_for):
    weeks = np.arange(7, 211, 7)
    own = by_age(dated(weeks, given=70), dated(weeks, given=700))
    more = dated(weeks[19:], given=1400, age="Old")
    for text, expected in (("new_doses", 200 + 0 * DAY), ("doses", 13_300 + 200 * (DAY.clip(max=210) - 133))):
        setup, _ = resolved(doses_study({"data": text, "along": "age"}, model=AGES, by="age"), admitted(), own)
        assert changes_for(setup, own) == []
        [change] = changes_for(setup, more)
        assert change.names == ('x[age="old"]',) and (change.weight == (DAY > 133)).all()
        assert change.amount[134:] == pytest.approx(expected[134:])
    with pytest.raises(InputError, match="has doses for no group, and the run has it for young and old"):
        changes_for(setup, more.drop(columns="age"))


def test_each_region_takes_its_rows_of_a_file_that_is_read_once(monkeypatch, changes_for):
    reads, load = [], other_covariates.load
    monkeypatch.setattr(other_covariates, "load", lambda *a, **k: reads.append(1) or load(*a, **k))
    other = pd.concat([dated([100], share=0.9, region="NORVALE"), dated([100], share=0.8, region="Southby")])
    setups = [resolved(study(), admitted(), coverage(), region=name)[0] for name in ("Norvale", "Southby", "Weston")]
    assert [changes_for(setup, other)[0].amount[-1] for setup in setups[:2]] == [0.9, 0.8] and len(reads) == 1
    with pytest.raises(InputError, match="no covariates for Weston"):
        changes_for(setups[2], other)


def test_an_interpolated_input_is_swapped_for_its_mean_over_each_day(changes_for):
    setup, _ = resolved(study({"data": "coverage", "interpolate": True}), admitted(), coverage())
    [change] = changes_for(setup, coverage(DAY[100:], 0.003))
    assert change.amount[100:-1] == pytest.approx(0.003 * (DAY[100:-1] + 0.5))
