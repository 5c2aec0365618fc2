"""What must not cost a run: a file held open, a figure that fails, a repeat into its folder, the machine's faults."""

import copy
import io
import json
import os
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import epijax
from epijax.estimation.batch import run as batch_run
from epijax.estimation.batch import work
from epijax.execute.regions.faults import Ended, ended
from epijax.execute.regions.journal import Journal
from epijax.report import page
from epijax.report.analyses.scenarios import PART as SCENARIOS_REPORT
from epijax.report.sections import course, details
from epijax.runs.storage import folders


@pytest.fixture
def held(monkeypatch):
    """The names of files that another program has open, as on Windows: if there, they can only be read."""
    names = set()

    def guard(module, name, target):
        real = getattr(module, name)

        def guarded(*arguments, **more):
            path = target(*arguments, **more)
            if isinstance(path, str | Path) and Path(path).name in names and Path(path).exists():
                raise PermissionError(13, "The file is being used by another process", str(path))
            return real(*arguments, **more)

        monkeypatch.setattr(module, name, guarded)

    guard(os, "replace", lambda source, target, **_: target)
    guard(os, "unlink", lambda path, **_: path)
    guard(io, "open", lambda path, mode="r", *_, **__: None if "r" in mode else path)
    monkeypatch.setattr(time, "sleep", lambda seconds: None)
    return names


def listed(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}


def broken(*_, **__):
    raise ZeroDivisionError("on purpose")


def test_a_batch_outlives_its_open_table_and_journal(given, held, cli, monkeypatch):
    command = ("batch", given["study"], "--data", given["data"], "--out", "run", "--memory", 1e-9)
    assert cli(*command, "--region", "B")[0] == 0
    before = listed(Path("run"))
    monkeypatch.setattr(batch_run, "_SECONDS_BETWEEN_TABLES", -1)
    held |= {"regions.csv", "progress.jsonl", "run.json"}
    status, _, error = cli(*command, "--overwrite")
    assert status == 0 and "Running 2 regions..." in error, "the journal that could not be removed is not resumed"
    assert "regions.csv is out of date" in error and "The new one is regions.new.csv" in error
    assert list(pd.read_csv("run/regions.csv").region) == ["B"] and list(epijax.load("run").metrics.index) == ["A", "B"]
    held.clear()
    status, _, error = cli(*command)
    assert status == 0 and "after 2 done before" in error and "out of date" not in error
    assert listed(Path("run")) == before and len(pd.read_csv("run/regions.csv")) == 2


def test_any_file_may_be_open_and_so_may_its_stand_in(out, held):
    run, before = epijax.load(out), listed(out)

    def scaled(factor):
        added = epijax.scenarios(run, scale={"beta": factor}, out=out)
        loaded = epijax.load(out)
        assert loaded.summary["scenarios"] == added.summary["scenarios"] != run.summary["scenarios"]
        assert list(loaded.tables["scenarios"].final_confirmed) == pytest.approx(
            list(added.tables["scenarios"].final_confirmed)
        )
        assert loaded.warnings == added.warnings
        return [warning for warning in loaded.warnings if "out of date" in warning]

    held |= {Path(name).name for name in before}
    assert {warning.split()[0] for warning in scaled(0.51)} == before
    assert "scenarios.new.csv" in (out / "report.new.html").read_text(encoding="utf-8")
    held.clear()
    held |= {"scenarios.csv", "scenarios.new.csv"}
    assert ["scenarios.new2.csv" in warning for warning in scaled(0.52)] == [True, True]
    held.remove("scenarios.csv")
    [warning] = scaled(0.53)
    assert warning.startswith("scenarios.new.csv is out of date")
    held.clear()
    assert scaled(0.54) == [] and listed(out) == before


def test_a_stand_in_may_be_renamed_but_its_loss_is_noticed(out, held):
    held.add("scenarios.csv")
    epijax.scenarios(out, scale={"beta": 0.5}, out=out)
    held.clear()
    moved = (out / "scenarios.new.csv").rename(out / "moved.csv")
    with pytest.raises(epijax.InputError, match=r"scenarios\.new\.csv"):
        epijax.load(out)
    moved.replace(out / "scenarios.csv")
    assert len((run := epijax.load(out)).tables["scenarios"]) == 2 and "out of date" not in str(run.warnings)


def test_overwrite_leaves_an_open_file_and_the_users_own(out, given, held):
    (out / "trajectory.new.csv").write_text("mine")
    held |= {"scenarios.csv", "trajectory.csv"}
    run = epijax.fit(**given, region="B", out=out, overwrite=True)
    assert "scenarios" not in run.summary and any("scenarios.csv is out of date" in text for text in run.warnings)
    held.clear()
    assert "out of date" not in str(epijax.fit(**given, region="B", out=out).warnings)
    assert not (out / "scenarios.csv").exists() and (out / "trajectory.new.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("module", "name", "warning"),
    [
        (details, "parameters", "section on the parameters"),
        (course, "daily_table", "run's course"),
        (page, "answer", "The headline failed"),
        (SCENARIOS_REPORT, "sentences", "headline on the scenarios"),
        (page, "plotly_json", "The figure 'The reproduction number'"),
        (folders, "write_csv", "figures/rt.csv"),
    ],
)
def test_a_part_of_the_report_that_fails_is_left_out(out, cli, monkeypatch, left_out, module, name, warning):
    left_out()
    real = getattr(module, name)
    only = {
        "plotly_json": lambda figure: broken() if figure.name == "rt" else real(figure),
        "write_csv": lambda table: broken() if "rt_lower" in table else real(table),
    }
    with monkeypatch.context() as patch:
        patch.setattr(module, name, only.get(name, broken))
        patch.setattr(page, "_template", lambda template=page._template.__wrapped__(): template)  # noqa: B008
        status, answer, error = cli("scenarios", out)
        assert repr(epijax.load(out)).count(warning) == 1
    html = (out / "report.html").read_text(encoding="utf-8").replace("&#39;", "'")
    assert status == 0 and "converged" in answer and error.count(warning) == 1
    assert warning in html and "<h2>Scenarios</h2>" in html and list((out / "figures").iterdir())
    assert (out / "figures/rt.csv").exists() == (name not in ("daily_table", "write_csv"))
    assert warning not in str(epijax.scenarios(out, out=out).warnings)


def test_a_report_that_fails_whole_leaves_the_numbers_and_no_old_page(out, monkeypatch, left_out):
    left_out()
    monkeypatch.setattr(page, "_template", broken)
    assert "The report failed" in epijax.scenarios(out, out=out).warnings[-1] and not (out / "report.html").exists()


def test_the_sections_are_built_once(out, monkeypatch):
    calls, real = [], details.parameters
    monkeypatch.setattr(details, "parameters", lambda results: calls.append(1) or real(results))
    epijax.load(out).save(out.with_name("copy"))
    assert len(calls) == 1


def test_one_whole_run_that_fails_costs_neither_the_batch_nor_the_others(given, tmp_path, monkeypatch, left_out):
    left_out()
    real = epijax.fit
    monkeypatch.setattr(
        "epijax.api.batch.fit", lambda *study, **how: broken() if how["out"].name == "A" else real(*study, **how)
    )
    run = epijax.batch(**given, full=["A", "B"], out=tmp_path)
    assert run.status == epijax.load(tmp_path / "regions/B").status == "converged"
    assert "The whole run of A failed" in epijax.load(tmp_path).warnings[-1]


def test_a_repeated_run_keeps_its_analyses(out, given):
    summary = json.loads((out / "summary.json").read_text())
    summary["scenarios"]["warnings"].append("Of the scenarios.")
    (out / "summary.json").write_text(json.dumps(summary))
    before = {name: (out / name).read_bytes() for name in listed(out) if "scenario" in name}
    repeated = epijax.fit(**given, region="A", out=out)
    epijax.fit(**given, region="A").save(out)
    for run in (repeated, epijax.load(out)):
        assert run.summary["scenarios"] == summary["scenarios"] and run.warnings.count("Of the scenarios.") == 1
    assert before == {name: (out / name).read_bytes() for name in before}
    assert "<h2>Scenarios</h2>" in (out / "report.html").read_text(encoding="utf-8")


def test_an_older_run_adds_to_what_its_folder_has_gained(out):
    older, other = epijax.load(out), out.with_name("other")
    for folder in (out, other):
        epijax.scenarios(older, scale={"beta": 0.5}, out=folder)
        epijax.optimize(older, cap={"active": 1e6}, out=folder)
        found = epijax.load(folder)
        assert "optimize" in found.summary and len(found.tables["scenarios"]) == 2
    for folder, scenarios in ((other, 3), (out, 2)):  # a copy to elsewhere is of the run as it is
        copy.copy(older).save(folder)
        found = epijax.load(folder)
        assert "optimize" in found.summary and len(found.tables["scenarios"]) == scenarios


def test_an_older_run_does_not_replace_the_run_that_took_its_folder(out, given):
    older = epijax.load(out)
    epijax.fit(**given, region="B", out=out, overwrite=True)
    with pytest.raises(epijax.InputError, match="another run"):
        epijax.scenarios(older, out=out)
    assert epijax.load(out).summary["region"] == "B"


@pytest.mark.parametrize("fault", ["another estimate", "a missing table", "a damaged summary"])
def test_analyses_that_may_not_belong_are_set_aside_until_redone(out, given, cli, monkeypatch, fault):
    summary = json.loads((out / "summary.json").read_text())
    summary["parameters"]["beta"] *= 1 + 1e-3 * (fault == "another estimate")
    (out / "summary.json").write_text(json.dumps(summary)[: 9 if fault == "a damaged summary" else None])
    if fault == "a missing table":
        (out / "scenario_trajectories.csv").unlink()
    before = (out / "scenarios.csv").read_bytes()
    for _ in range(2):
        run = epijax.fit(**given, region="A", out=out)
        [warning] = [text for text in run.warnings if "To redo it" in text]
    assert (
        "scenarios" not in {*run.summary, *epijax.load(out).tables} and (out / "scenarios.csv").read_bytes() == before
    )
    assert "<h2>Scenarios</h2>" not in (out / "report.html").read_text(encoding="utf-8")
    monkeypatch.chdir(out)
    status, _, error = cli(*warning.partition(": epijax ")[2].split())
    assert status == 0 and "To redo it" not in error and "scenarios" in epijax.load(out).summary


class XlaRuntimeError(RuntimeError):
    pass


class ShareError(ConnectionResetError):
    pass


@pytest.mark.parametrize("key", ["region", "task"])
def test_only_the_machines_failures_are_tried_again(tmp_path, key):
    again = [MemoryError(), OSError(28, "No space"), ShareError(), XlaRuntimeError("RESOURCE_EXHAUSTED: 9 GB")]
    done = [ValueError("out of memory"), XlaRuntimeError("INVALID_ARGUMENT"), epijax.InputError("No population.")]
    rows = [ended(error) for error in done + again]
    rows.append(Ended(status="failed", reason="KilledWorker: Attempted to run task 'work-1' on 4 different workers"))
    (journal := Journal(Ended, tmp_path, key)).add({str(number): row for number, row in enumerate(rows)})
    assert len(journal.rows) == 8 and list(Journal(Ended, tmp_path, key).rows) == ["0", "1", "2"]


def test_the_same_command_retries_a_region_that_ran_out_of_memory(given, tmp_path, monkeypatch):
    def fits(self, regions, real=work.Estimating.__call__):
        return np.empty(2**58) if any(setup.spec.data.region == "B" for setup in regions) else real(self, regions)

    with monkeypatch.context() as patch:
        patch.setattr(work.Estimating, "__call__", fits)
        run = epijax.batch(**given, out=tmp_path)
    assert list(run.metrics.status) == ["converged", "failed"] and "tries them again" in str(run.warnings)
    assert epijax.batch(**given, out=tmp_path).status == "converged"


def test_a_forecast_out_of_memory_is_not_called_bad_input(given, cli, monkeypatch):
    calls = []
    monkeypatch.setattr("epijax.forecasting.task._quantiles", lambda *_: calls.append(1) or np.empty(2**58))
    for _ in range(2):
        status, _, error = cli("forecast", "--data", given["data"], "--region", "A")
        assert status == 1 and "same command" in error
    assert len(calls) == 2


@pytest.mark.parametrize("flags", [("--wait", 5), ("--wait", -1, "--scheduler", "127.0.0.1:1")])
def test_a_wait_that_cannot_be_obeyed_is_refused(given, cli, flags):
    status, _, error = cli("batch", given["study"], "--data", given["data"], *flags)
    assert status == 2 and "Error: --wait is" in error
