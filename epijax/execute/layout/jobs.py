"""Rows of work for compiled programs, and the driver that runs many searches side by side.

A search is a generator that yields a `Job` and is sent its results. It reads as if it ran alone,
while the driver is free to run the jobs of many regions, or of many refits, as one batch.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from epijax._arrays import Array, Tree
from epijax._progress import Advance, step, unseen
from epijax.execute.compiling.programs import compiled
from epijax.execute.layout import batching
from epijax.execute.layout.packing import Packed, packed

_CPU_ROWS, _CPU_OWNERS = 32, 8  # in one call
_ACCELERATOR_ROWS = 2048
Found = TypeVar("Found")
Work = Callable[[Tree, Tree], Tree]  # of what the rows share, and one row
_advance: ContextVar[Advance] = ContextVar("advance_by_rows", default=unseen)


class Job(NamedTuple):
    work: Work  # equal ones are compiled once
    shared: Tree
    rows: Tree
    progress: float = 1.0  # how far the progress bar of a `step_of_rows` moves for each row

    @property
    def size(self) -> int:
        return len(jax.tree.leaves(self.rows)[0])


class _ProgramCall(NamedTuple):
    shared: np.ndarray  # a row for each job
    owners: np.ndarray  # the job of each row
    rows: np.ndarray
    used: int  # rows


Search = Generator[Job, Tree, Found]


@contextmanager
def step_of_rows(description: str, total: float) -> Iterator[None]:
    """Mark a long step whose progress bar runs to `total`, and is moved by every job that is run within it."""
    with step(description, total) as advance:
        token = _advance.set(advance)
        try:
            yield
        finally:
            _advance.reset(token)


def relayed(search: Search[Found], relay: Callable[[Job], Search[Tree]]) -> Search[Found]:
    """Run the same search, with `relay` standing between each of its jobs and the results."""
    results = None
    while True:
        try:
            job = search.send(results)
        except StopIteration as finished:
            return finished.value
        results = yield from relay(job)


@compiled(static=1)
def in_turn(work: Work, shared: Packed, owners: Array, rows: Packed) -> Packed:
    """Do the work on one row after another. Spare rows come last, have an owner of -1 and cost nothing."""
    one = jax.jit(partial(_of_one_row, work, shared, rows))  # traced once
    found = jax.eval_shape(one, owners[0], rows.numbers[0])

    def fill(index: jax.Array, table: jax.Array) -> jax.Array:
        row = one(owners[index], rows.numbers[index]).numbers
        return jax.lax.dynamic_update_index_in_dim(table, row, index, 0, allow_negative_indices=False)

    empty = jnp.zeros((len(owners), *found.numbers.shape))
    return found.holding(jax.lax.fori_loop(0, jnp.sum(owners >= 0), fill, empty))


@compiled(static=1)
def in_step(work: Work, shared: Packed, owners: Array, rows: Packed) -> Packed:
    return jax.vmap(partial(_of_one_row, work, shared, rows))(owners, rows.numbers)


def _of_one_row(work: Work, shared: Packed, rows: Packed, owner: Array, row: Array) -> Packed:
    return packed(work(shared.holding(shared.numbers[owner]).unpacked(), rows.holding(row).unpacked()), arrays=jnp)


def _calls(shared: np.ndarray, owners: np.ndarray, rows: np.ndarray) -> Iterator[_ProgramCall]:
    """Split the rows into calls. Rows differ in how long they take, so each core gets a few calls."""
    workers, first = batching.worker_count(), 0
    most = _CPU_ROWS if workers == 1 else min(_CPU_ROWS, math.ceil(len(rows) / (2 * workers)))
    while first < len(rows):
        own = owners[first : first + most] - owners[first]
        count = int(np.sum(own < _CPU_OWNERS))
        yield _ProgramCall(
            batching.padded(shared[owners[first] :][:_CPU_OWNERS], _CPU_OWNERS),
            np.concatenate([own[:count], np.full(_CPU_ROWS - count, -1)]),
            batching.padded(rows[first : first + count], _CPU_ROWS),
            count,
        )
        first += count


def _run_in_turn(work: Work, shared: Packed, owners: np.ndarray, rows: Packed) -> Iterator[Packed]:
    def run(call: _ProgramCall) -> Packed:
        found = in_turn(work, shared.holding(call.shared), call.owners, rows.holding(call.rows))
        return found.holding(np.asarray(found.numbers)[: call.used])

    return batching.in_parallel(run, _calls(np.asarray(shared.numbers), owners, np.asarray(rows.numbers)))


def _run_in_step(work: Work, shared: Packed, owners: np.ndarray, rows: Packed) -> Iterator[Packed]:
    """Run the rows under `vmap`. Sizes are rounded up to a power of 4, so that few shapes are ever compiled."""
    shared = batching.padded(shared, power_of_four(len(shared.numbers)))
    size = min(power_of_four(max(len(owners), 64)), _ACCELERATOR_ROWS)
    return batching.in_chunks(lambda chunk: in_step(work, shared, *chunk), (owners, rows), size)


def power_of_four(least: int) -> int:
    return int(4 ** np.ceil(np.log2(least) / 2))


def _run_alike(jobs: Sequence[Job], together: bool) -> list[Tree]:
    """Return the results of jobs that have the same work, and whose `shared` is already packed in one layout."""
    first = jobs[0]
    counts = [job.size for job in jobs]
    rows = packed(batching.joined(job.rows for job in jobs), (sum(counts),))
    shared = first.shared.holding(np.stack([job.shared.numbers for job in jobs]))
    owners = np.repeat(range(len(jobs)), counts)
    done, progress = [], np.array([job.progress for job in jobs])[owners]
    for some in (_run_in_step if together else _run_in_turn)(first.work, shared, owners, rows):
        done.append(some)
        made, progress = np.split(progress, [len(some.numbers)])
        if made.any():
            _advance.get()(float(made.sum()))
    results = batching.joined(done).unpacked()
    return [batching.rows_of(results, slice(end - n, end)) for n, end in zip(counts, np.cumsum(counts), strict=True)]


def _run(jobs: dict[int, Job], together: bool) -> dict[int, Tree]:
    groups = defaultdict(list)
    for index, job in jobs.items():
        groups[job.work, job.shared.layout].append(index)
    return {
        index: results
        for group in groups.values()
        for index, results in zip(group, _run_alike([jobs[index] for index in group], together), strict=True)
    }


def drive(searches: Sequence[Search[Found]], *, together: bool | None = None) -> list[Found]:
    """Return what each search found. `together` chooses `vmap` over all their rows, as suits an accelerator."""
    together = not batching.on_cpu() if together is None else together
    found: dict[int, Found] = {}
    latest: dict[int, tuple[Tree, Packed]] = {}  # a search's jobs mostly share one thing
    results: dict[int, Tree] = dict.fromkeys(range(len(searches)))
    while results:
        jobs = {}
        for index, result in results.items():
            try:
                job = searches[index].send(result)
            except StopIteration as finished:
                found[index] = finished.value
                continue
            if index not in latest or latest[index][0] is not job.shared:
                latest[index] = job.shared, packed(job.shared)
            jobs[index] = job._replace(shared=latest[index][1])
        results = _run(jobs, together)
    return [found[index] for index in range(len(searches))]
