import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import epijax
from epijax.estimation.batch.plan import plan
from epijax.estimation.describing.row import RegionRow
from epijax.estimation.methods.best_fit import method
from epijax.execute.regions.journal import Journal
from epijax.infer.fitting.descent import Descent
from epijax.study.files.file import read_study
from epijax.study.setup import Method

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
    with mock.patch.object(Descent, "__call__", autospec=True, side_effect=Descent.__call__) as traced:
        run = batch(folder, out=folder / "alone")
    assert traced.call_count <= 1, "the regions share one program"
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


@pytest.mark.long
def test_chunks_and_the_accelerators_layout_change_nothing(folder, alone, tmp_path, float64):
    batch(folder, out=tmp_path, memory=1e-9)
    same(tmp_path, alone)
    chunk = next(plan(read_study(folder / "study.toml"), alone.tables["data"], Method.LEAST_SQUARES).chunks(1))
    resources = chunk.work.resources
    searches = [method.search_for(setup, resources) for setup in chunk.regions.values()]
    costs = [fit.cost for fit in resources.padding.drive(searches, together=True)]
    np.testing.assert_allclose(costs, alone.metrics.cost[list(chunk.regions)], rtol=1e-5)


def test_a_region_that_breaks_or_runs_out_of_work_ends_alone(folder, monkeypatch):
    search, within_budget = method.search, method.within_budget
    monkeypatch.setattr(
        method, "search", lambda problem, settings: search(problem, settings) if problem.form.grid.days != 32 else 1 / 0
    )
    table = batch(folder).metrics
    assert table.status["Place 1"] == "failed" and "ZeroDivisionError" in table.reason["Place 1"]
    assert (table.status == "converged").sum() == 23
    monkeypatch.setattr(method, "within_budget", lambda search, budget: within_budget(search, 16))
    assert batch(folder).metrics.status["Place 0"] == "not_converged"


def wait_for_a_result(out):
    deadline = time.monotonic() + 240
    while len(Journal(RegionRow, out).rows) < 2:
        assert time.monotonic() < deadline
        time.sleep(0.002)


@pytest.mark.long
def test_a_killed_batch_resumes_on_several_host_devices(folder, alone, tmp_path):
    devices = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=3"}
    with subprocess.Popen([*command(folder, tmp_path), "--memory", "1e-9"], env=devices) as process:
        wait_for_a_result(tmp_path)
        process.kill()
    saved = len(Journal(RegionRow, tmp_path).rows) - 1
    with (tmp_path / "progress.jsonl").open("a") as file:
        file.write('\n{"region": "Pla')
    again = subprocess.run(command(folder, tmp_path), env=devices, capture_output=True, text=True, check=True)
    assert 0 < saved < 24 and f"Running {24 - saved} regions, after {saved} done" in again.stderr
    same(tmp_path, alone)


@pytest.mark.long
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
            assert len(Journal(RegionRow, tmp_path).rows) < 25
            running.result(timeout=240)
    same(tmp_path, alone)


class Dask:
    """Real Dask processes on this machine. Each first runs `preamble`, which makes it faulty."""

    def __init__(self, folder, stack):
        self._file, self.stack = folder / "scheduler.json", stack

    def _start(self, preamble, *arguments):
        code = f"{preamble}\nfrom dask.__main__ import main\nmain()"
        given = [*arguments, "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        process = subprocess.Popen(
            [sys.executable, "-c", code, *given, "--scheduler-file", self._file],
            env=os.environ | {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"},
            stderr=subprocess.DEVNULL,
        )
        self.stack.enter_context(process)
        self.stack.callback(process.kill)
        return process

    def scheduler(self, preamble=""):
        process, deadline = self._start(preamble, "scheduler", "--port", "0"), time.monotonic() + 60
        while not (self._file.exists() and self._file.read_text().endswith("}")):
            assert time.monotonic() < deadline
            time.sleep(0.05)
        self.address = json.loads(self._file.read_text())["address"]
        return process

    def worker(self, preamble=""):
        return self._start(preamble, "worker", "--nthreads", "1", "--no-nanny", "--memory-limit", "0")


@pytest.fixture
def dask(tmp_path):
    with ExitStack() as stack:
        yield Dask(tmp_path, stack)


NO_EPIJAX = "import sys; sys.modules['epijax'] = None"
# A worker that answers at once, with no fitting, after doing FAULT.
FAULTY = """
import os, time
from epijax.estimation.batch import work
seen = []
def fitted(self, regions):
    seen.extend(setup.spec.data.region for setup in regions)
    FAULT
    return [work.Ended(status="skipped", reason="Not fitted.") for _ in regions]
work.Estimating.__call__ = fitted
"""
STUCK = FAULTY.replace("FAULT", "if len(seen) > 2: time.sleep(600)")
DEADLY = FAULTY.replace("FAULT", "if 'Place 2' in seen: os._exit(1)")
# The check of versions is still importing jax when the first task comes to import it too.
SLOW_IMPORTS = """
import sys, time
pauses = {"jax._src": 5, "epijax.execute.compiling.backend": 2}
sys.addaudithook(lambda event, given: event == "import" and time.sleep(pauses.pop(given[0], 0)))
"""
THREE = ["Place 0", "Place 1", "Place 2"]


def started(folder, out, dask, *flags):
    """The command on three regions, in a process of its own so that all of its stderr is seen."""
    regions = [word for region in THREE for word in ("--region", region)]
    given = [*command(folder, out), *regions, "--scheduler", dask.address, "--memory", "1e-9", *flags]
    process = dask.stack.enter_context(subprocess.Popen(given, stderr=subprocess.PIPE, text=True))
    dask.stack.callback(process.kill)
    return process


def last_words(process):
    """The one message that a command ends with, after its progress and nothing else."""
    *progress, message = process.communicate(timeout=90)[1].splitlines()
    assert process.returncode == 1 and all(line.endswith(("...", "%")) for line in progress), (progress, message)
    return message, progress


@pytest.mark.long
def test_a_region_that_kills_workers_fails_alone_and_is_tried_again(folder, dask, tmp_path):
    dask.scheduler(NO_EPIJAX)  # it needs none
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(batch, folder, region=THREE, out=tmp_path / "run", scheduler=dask.address)
        for _ in range(2):  # one dies of the chunk, and the next of the region alone
            dask.worker(DEADLY).wait(60)
        dask.worker(DEADLY)
        table = running.result(60).metrics
    assert list(table.status) == ["skipped", "skipped", "failed"] and "KilledWorker" in table.reason["Place 2"]
    again = batch(folder, region=THREE, out=tmp_path / "run").metrics
    assert list(again.status) == ["skipped", "skipped", "converged"]


@pytest.mark.long
@pytest.mark.parametrize(
    ("fault", "said"),
    [("scheduler", "Lost the Dask scheduler"), ("worker", "no workers for 8 s"), ("joiner", "cannot import epijax")],
)
def test_a_cluster_that_breaks_in_mid_run_ends_in_one_message(folder, dask, tmp_path, fault, said):
    processes = {"scheduler": dask.scheduler(), "worker": dask.worker(STUCK)}
    process = started(folder, tmp_path, dask, "--wait", "8")
    wait_for_a_result(tmp_path)
    processes.get(fault, processes["worker"]).kill()
    if fault == "joiner":
        dask.worker(NO_EPIJAX)
    message, progress = last_words(process)
    assert said in message and "keeps 2 finished regions" in message
    assert fault != "worker" or "Waiting up to 8 s" in progress[-1]
    assert len(pd.read_csv(tmp_path / "regions.csv")) == 2


@pytest.mark.long
def test_a_worker_that_joins_in_mid_run_is_checked_while_it_starts_work(folder, dask, tmp_path):
    dask.scheduler(), dask.worker(STUCK)
    process = started(folder, tmp_path, dask, "--region", "Place 3", "--region", "Place 4")
    wait_for_a_result(tmp_path)
    dask.worker(SLOW_IMPORTS)
    deadline = time.monotonic() + 120
    while not any(row.status == "converged" for row in Journal(RegionRow, tmp_path).rows.values()):
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.2)


@pytest.mark.long
def test_a_cluster_with_no_workers_or_other_versions_is_refused(folder, dask):
    import jax

    dask.scheduler()
    with pytest.raises(OSError, match="no workers for 0 s"):
        batch(folder, region=THREE, scheduler=dask.address, wait=0)
    for package in (epijax, jax):
        name = package.__name__
        worker = dask.worker(f"import {name}; {name}.__version__ = '0.0.1'")
        with pytest.raises(OSError, match=f"has {name} 0.0.1, but this machine has {name} {package.__version__}"):
            batch(folder, region=THREE, scheduler=dask.address)
        worker.kill()
        worker.wait()


@pytest.mark.long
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
@pytest.mark.parametrize("study", ["sipherd", pytest.param("seiqrdp", marks=pytest.mark.extended)])
def test_the_generic_studies_fit_the_worlds_countries(real_data, study):
    run = epijax.batch(study, data="jhu", until="2020-06-15")
    cases = run.tables["data"].groupby("region").confirmed.max()
    large = run.metrics.loc[cases.index[cases >= 1000]]
    assert len(large) > 100 and (large.status == "converged").mean() >= 0.95 and large.error.median() < 0.02
