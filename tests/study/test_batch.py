import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import epijax
from epijax.infer import jobs
from epijax.study.batch import work
from epijax.study.batch.journal import Journal
from epijax.study.batch.plan import plan
from epijax.study.file import read_study

STUDY = """
[model]
compartments = ["S", "I", "R"]
flows = { infection = "S -> I: beta * S * I / N", recovery = "I -> R: 0.2 * I" }
initial = { I = "I_0" }
outputs = { confirmed = "I + R", active = "I" }
[data]
start = "confirmed >= 20"
synthetic = true
[parameters]
beta = { value = 0.3, bounds = [0.01, 2], changes = { follow = "new_confirmed", every = 40 } }
I_0 = { value = 30, bounds = [1, 1000] }
"""
TAG = "=<b>Tiny</b>"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Regions of different lengths, populations, numbers of steps and columns, and one with next to no cases."""
    folder, random, frames = tmp_path_factory.mktemp("batch"), np.random.default_rng(0), []
    for number in range(24):
        day = np.arange(30 + 3 * number)
        active = 30 * np.exp(np.minimum(day, 15) * (0.1 + 0.004 * number) - 0.03 * np.maximum(day - 15, 0))
        confirmed = (active + np.cumsum(0.2 * active * random.uniform(0.95, 1.05, len(day)))).round()
        columns = {
            "confirmed": confirmed,
            "active": active.round() if number % 3 else np.nan,
            "population": 1e5 * (number + 1),
        }
        frames.append(
            pd.DataFrame(
                {"date": pd.date_range("2021-01-01", periods=len(day)), "region": f"Place {number}", **columns}
            )
        )
    frames.append(frames[0].assign(region=TAG, confirmed=3))
    pd.concat(frames).to_csv(folder / "cases.csv", index=False)
    (folder / "study.toml").write_text(STUDY)
    return folder


def batch(folder, **how):
    return epijax.batch(folder / "study.toml", data=folder / "cases.csv", **how)


def command(folder, out):
    return [
        sys.executable,
        "-m",
        "epijax",
        "batch",
        folder / "study.toml",
        "--data",
        folder / "cases.csv",
        "--out",
        out,
    ]


@pytest.fixture(scope="module")
def alone(folder):
    before = jobs.descend_in_turn._cache_size()
    run = batch(folder, out=folder / "alone")
    assert jobs.descend_in_turn._cache_size() - before <= 1, "the regions share one program"
    return run


def same(out, alone):
    assert (out / "regions.csv").read_text() == (alone.folder / "regions.csv").read_text()


def test_each_region_has_a_row_and_its_whole_run_agrees(folder, alone):
    table = alone.metrics
    assert list(table.reset_index())[:4] == ["region", "status", "reason", "cost"]
    assert (
        table.status.value_counts().to_dict() == {"converged": 24, "skipped": 1}
        and "too few cases" in table.reason[TAG]
    )
    assert table["beta[3]"].isna().any() and table["beta[3]"].notna().any()
    batch(folder, out=folder / "alone", full="Place 3")
    whole = epijax.load(folder / "alone/regions/Place-3")
    assert whole.cost == pytest.approx(table.cost["Place 3"], rel=1e-3)
    assert whole.summary["metrics"]["final_confirmed"] == pytest.approx(table.final_confirmed["Place 3"], rel=1e-3)


def test_chunks_and_the_accelerators_layout_change_nothing(folder, alone, tmp_path, float64):
    batch(folder, out=tmp_path, memory=1e-9)
    same(tmp_path, alone)
    chunk = next(plan(read_study(folder / "study.toml"), alone.tables["data"], "fit").chunks((), 1))
    costs = [fit.ends.cost[fit.best] for fit in work.fits_of(chunk, in_step=True)]
    np.testing.assert_allclose(costs, alone.metrics.cost[list(chunk.regions)], rtol=1e-5)


def test_a_region_that_breaks_or_runs_out_of_work_ends_alone(folder, monkeypatch):
    search, within_budget = work.search, work.within_budget
    monkeypatch.setattr(
        work, "search", lambda problem, settings: search(problem, settings) if problem.last_day != 32 else 1 / 0
    )
    table = batch(folder).metrics
    assert table.status["Place 1"] == "failed" and "ZeroDivisionError" in table.reason["Place 1"]
    assert (table.status == "converged").sum() == 23
    monkeypatch.setattr(work, "within_budget", lambda search, budget: within_budget(search, 16))
    assert batch(folder).metrics.status["Place 0"] == "not_converged"


def wait_for_a_result(out):
    deadline = time.monotonic() + 240
    while len(Journal(out).rows) < 2:
        assert time.monotonic() < deadline
        time.sleep(0.002)


def test_a_killed_batch_resumes_on_several_host_devices(folder, alone, tmp_path):
    devices = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=3"}
    with subprocess.Popen([*command(folder, tmp_path), "--memory", "1e-9"], env=devices) as process:
        wait_for_a_result(tmp_path)
        process.kill()
    saved = len(Journal(tmp_path).rows) - 1
    with (tmp_path / "progress.jsonl").open("a") as file:
        file.write('\n{"region": "Pla')
    again = subprocess.run(command(folder, tmp_path), env=devices, capture_output=True, text=True, check=True)
    assert 0 < saved < 24 and f"Running {24 - saved} region(s), after {saved} done" in again.stderr
    same(tmp_path, alone)


@pytest.mark.filterwarnings("ignore")
def test_a_dask_cluster_that_loses_a_worker_gives_the_same(folder, alone, tmp_path):
    from distributed import Client, LocalCluster

    quiet = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}, "memory_limit": None}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **quiet) as cluster,
        Client(cluster) as client,
    ):
        victim = next(iter(client.run(os.getpid).values()))
        with ThreadPoolExecutor(1) as pool:
            running = pool.submit(batch, folder, out=tmp_path, scheduler=cluster.scheduler_address, memory=1e-9)
            wait_for_a_result(tmp_path)
            os.kill(victim, signal.SIGKILL)
            assert len(Journal(tmp_path).rows) < 25
            running.result(timeout=240)
    same(tmp_path, alone)


def test_a_laplace_batch_has_the_ranges_of_a_single_run(folder):
    study = folder / "counts.toml"
    study.write_text(STUDY + "[observe.confirmed]")
    given = {"data": folder / "cases.csv", "method": "laplace"}
    row = epijax.batch(study, region=["Place 1", "Place 2"], **given).metrics.loc["Place 2"]
    single = epijax.sample(study, region="Place 2", **given).parameters.loc["beta[1]"]
    assert [row["beta[1]_lower"], row["beta[1]_upper"]] == pytest.approx([single.lower, single.upper], rel=1e-3)


def test_the_overview_sorts_and_text_stays_text(alone, open_page):
    page = open_page(alone.folder / "report.html")
    assert page.locator("b").count() == 0 and page.locator(".overview svg").count() == 24
    for ascending in (True, False):
        page.get_by_role("button", name="Confirmed by the end").click()
        shown = page.locator(".overview tbody td:nth-child(2)").all_inner_texts()
        assert shown == alone.metrics.final_confirmed.sort_values(ascending=ascending).index.tolist()
    assert f"'{TAG}" in (alone.folder / "regions.csv").read_text()


def test_the_folder_repeats_itself_and_devices_are_shown(cli, alone):
    assert cli("batch", alone.folder / "study.toml", "--out", "again")[0] == 0
    same(Path("again"), alone)
    assert json.loads(Path("again/summary.json").read_text())["synthetic"]
    status, out, _ = cli("devices")
    assert status == 0 and "float64" in out and "jax" in out


@pytest.mark.long
@pytest.mark.parametrize("study", ["sipherd", "seiqrdp"])
def test_the_generic_studies_fit_the_worlds_countries(real_data, study):
    run = epijax.batch(study, data="jhu", until="2020-06-15")
    cases = run.tables["data"].groupby("region").confirmed.max()
    large = run.metrics.loc[cases.index[cases >= 1000]]
    assert len(large) > 100 and (large.status == "converged").mean() >= 0.95 and large.error.median() < 0.02
