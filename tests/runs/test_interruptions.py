"""A run that is stopped in its checks, or while it overwrites another. A copy of the folder stands for a kill."""

import errno
import os
import shutil
from pathlib import Path

import pytest

import epijax
from epijax.estimation import checks
from epijax.estimation.batch import work
from epijax.estimation.methods.best_fit import method as best_fit
from epijax.estimation.methods.best_fit import uncertainty
from epijax.execute.compiling import programs
from epijax.execute.storage import disk

pytestmark = pytest.mark.long


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and ".new-run" not in path.parts)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def stopped(*_, **__):
    raise KeyboardInterrupt


@pytest.mark.parametrize("method", ["least-squares", "likelihood"])
@pytest.mark.parametrize(("step", "lacking"), [("profiles", 2), ("bootstrap", 1)])
def test_a_fit_that_is_stopped_keeps_its_estimate(given, tmp_path, monkeypatch, method, step, lacking):
    command = given | {"region": "A", "method": method, "draws": 40, "out": tmp_path}
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(checks, "SECONDS_BETWEEN_SAVES", -1)
        patch.setattr(uncertainty, step, stopped)
        epijax.fit(**command)
    kept = epijax.load(tmp_path)
    assert len(kept.summary["unchecked"]) == lacking and "lacks" in kept.warnings[0] and "interval" in kept.warnings[0]
    assert kept.parameters.lower.isna().all() and "no intervals" in repr(kept)
    assert len(epijax.scenarios(tmp_path, scale={"beta": 0.5}).tables["scenarios"]) == 2
    run = epijax.fit(**command)
    assert "unchecked" not in run.summary and "lacks" not in str(run.warnings) and len(run.tables["draws"]) == 40
    assert kept.parameters.value["beta"] == pytest.approx(run.parameters.value["beta"], rel=1e-3)
    assert list(kept.trajectory.I) == pytest.approx(list(run.trajectory.I), rel=1e-3)


def test_the_early_save_needs_no_program_of_its_own(given, tmp_path):
    study = tmp_path / "study.toml"
    text = given["study"].read_text().replace("0.2 * I", "gamma * I")
    study.write_text(text + "gamma = { value = 0.2, fixed = true, prior = { lognormal = [0.2, 0.1] } }")
    command = {"data": given["data"], "region": "A", "draws": 40}
    epijax.fit(study, **command)
    before = set(programs._slots.entries)
    epijax.fit(study, **command, out=tmp_path / "run")
    assert set(programs._slots.entries) == before


def test_a_repeat_that_is_stopped_or_unchecked_leaves_the_finished_run(given, out, monkeypatch):
    before = contents(out)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(uncertainty, "bootstrap", stopped)
        epijax.fit(**given, region="A", out=out)
    quick = epijax.fit(**given, region="A", out=out, checks=False)
    assert quick.folder is None and "is not saved" in quick.warnings[-1]
    with pytest.raises(epijax.InputError, match="with its checks"):
        quick.save(out)
    assert contents(out) == before


def test_checks_are_skipped_on_request_and_made_by_a_repeat(given, analysed, cli, monkeypatch):
    command = ("fit", given["study"], "--data", given["data"], "--region", "A", "--out", "run")
    with monkeypatch.context() as patch:
        patch.setattr(uncertainty, "profiles", stopped)
        patch.setattr(uncertainty, "bootstrap", stopped)
        status, _, error = cli(*command, "--no-checks")
    assert status == 0 and "With --no-checks, this run lacks the profiles" in error
    assert epijax.load("run").summary["repeat"].endswith("--no-checks")
    assert cli(*command, "--no-checks", "--draws", 99)[0] == 2
    assert cli(*command)[0] == 0 and epijax.load("run").parameters.equals(epijax.load(analysed).parameters)


def test_at_every_write_of_an_overwrite_one_run_is_whole(given, out, tmp_path, monkeypatch):
    (out / "notes.txt").write_text("mine")
    (out / "figures/mine.csv").write_text("mine")
    old, copies, real = epijax.load(out), [], disk._write
    new = epijax.fit(**given, region="B")

    def write(*arguments):
        copies.append(shutil.copytree(out, tmp_path / str(len(copies)), ignore=shutil.ignore_patterns("*.html")))
        real(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(disk, "_write", write)
        assert new.save(out, overwrite=True) == out
    regions = []
    for copy in copies:
        found = epijax.load(copy)
        regions.append(found.summary["region"])
        expected = {"A": old, "B": new}[regions[-1]]
        assert set(found.tables) == set(expected.tables) and found.trajectory.I.equals(expected.trajectory.I)
    assert regions == sorted(regions) and set(regions) == {"A", "B"}
    epijax.scenarios(half_copied := copies[regions.index("B") + 3], out=half_copied)
    for folder in (out, half_copied):
        assert epijax.load(folder).summary["region"] == "B" and not (folder / ".new-run").exists()
        assert (folder / "notes.txt").read_text() == (folder / "figures/mine.csv").read_text() == "mine"
    assert not (out / "scenarios.csv").exists()


@pytest.mark.parametrize("fault", ["stopped", "refused", "failed"])
def test_an_overwrite_that_comes_to_nothing_leaves_the_old_run(given, out, monkeypatch, fault):
    before, command = contents(out), given | {"region": "B", "out": out, "overwrite": True}
    if fault == "failed":
        study = out.with_name("impossible.toml")
        study.write_text(given["study"].read_text() + "[limits]\nr0 = [50, 60]")
        run = epijax.fit(**command | {"study": study})
        assert run.status == epijax.load(run.folder).status == "failed" and "keeps the run" in run.warnings[-1]
    else:
        error = KeyboardInterrupt if fault == "stopped" else epijax.InputError
        with monkeypatch.context() as patch, pytest.raises(error):
            patch.setattr(best_fit, "search_for", lambda *_: (_ for _ in ()).throw(error))
            epijax.fit(**command)
    assert contents(out) == before and epijax.load(out).summary["region"] == "A"
    assert epijax.fit(**command).folder == out and epijax.load(out).summary["region"] == "B"


def test_an_overwriting_batch_resumes_and_replaces_its_whole_runs_last(given, cli, monkeypatch):
    command, out = ("batch", given["study"], "--data", given["data"], "--out", "run", "--memory", 1e-9), Path("run")
    assert cli(*command, "--full", "A", "--full", "B")[0] == 0
    (out / "regions/A/notes.txt").write_text("mine")
    before, command = contents(out), (*command, "--seed", 5, "--full", "B", "--overwrite")
    with monkeypatch.context() as patch:
        patch.setattr(uncertainty, "bootstrap", stopped)
        assert cli(*command)[0] != 0
    assert contents(out) == before
    monkeypatch.setattr(work.Estimating, "__call__", stopped)
    status, _, error = cli(*command)
    assert status == 0 and "after 2 done before" in error
    assert epijax.load(out).summary["seed"] == epijax.load(out / "regions/B").summary["seed"] == 5
    assert list(contents(out / "regions/A")) == ["notes.txt"] and not list(out.rglob(".new-run"))


def test_a_failed_write_names_its_file_and_leaves_no_part_of_it(out, cli, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = contents(out)
    monkeypatch.setattr(os, "fsync", full)
    status, _, error = cli("scenarios", out)
    assert status == 1 and f"Error: Cannot write {out / 'run.json'}: No space left on device. Free some" in error
    with pytest.raises(OSError, match=r"Cannot write .*progress\.jsonl: No space"):
        (journal := out.with_name("progress.jsonl")).touch()
        disk.append(journal, "a row")
    assert contents(out) == before
