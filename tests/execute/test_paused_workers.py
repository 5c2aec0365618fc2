"""Dask workers that pause for want of memory, on a cluster in this process."""

import time
from contextlib import nullcontext

import pytest

from epijax._progress import listening
from epijax.execute.regions.chunks import Chunk
from epijax.execute.regions.cluster import connected
from epijax.execute.regions.faults import Ended
from epijax.execute.regions.journal import Journal
from epijax.execute.regions.running import run_chunks

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore")]


def run(workers, folder, said):
    """The worker that gets region 2 is from then on over its limit, by Dask's own monitor."""
    from distributed import LocalCluster, get_worker

    def work(numbers):
        if numbers == [2]:
            worker = get_worker()
            worker.monitor.get_process_memory = lambda: 0.85 * worker.memory_manager.memory_limit
            while worker.status.name != "paused":
                time.sleep(0.02)
        time.sleep(0.05)
        return [Ended(status="skipped", reason="Not fitted.")]

    chunks = Chunk(work, {str(number): number for number in range(12)}).singly()
    local = {"host": "127.0.0.1", "protocol": "tcp://", "processes": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=workers, threads_per_worker=1, memory_limit="1TB", **local) as dask,
        connected(dask.scheduler_address, wait=1) as cluster,
        listening(lambda news, _: said.append(news) or nullcontext(lambda amount: None)),
    ):
        return run_chunks(chunks, Journal(Ended, folder), cluster=cluster)


def test_a_paused_cluster_is_announced_and_stops_with_its_finished_regions(tmp_path):
    with pytest.raises(OSError, match=r"paused for 1 s.*--memory-limit.*keeps \d+ finished region"):
        run(1, tmp_path, said := [])
    assert "has paused for want of memory. Waiting up to 1 s" in said[-1] and "2" in Journal(Ended, tmp_path).rows


def test_the_others_take_over_from_a_paused_worker(tmp_path):
    import dask

    with dask.config.set({"distributed.scheduler.work-stealing": False}):
        assert len(run(2, tmp_path, said := [])) == 12
    assert sum("has paused" in news for news in said) == 1
