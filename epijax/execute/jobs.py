"""Rows of work for compiled programs, and the driver that runs many searches side by side.

A search is a generator that yields a `Job` and is sent its results. It reads as if it ran alone,
while the driver is free to run the jobs of many regions, or of many refits, as one batch.
"""

from collections import defaultdict
from collections.abc import Callable, Generator, Sequence
from functools import cache, partial
from typing import NamedTuple, TypeVar

import jax
import numpy as np

from epijax._arrays import Tree
from epijax.execute import batching
from epijax.execute.programs import Program, compiled

_ACCELERATOR_ROWS = 2048
Found = TypeVar("Found")
Stage = Callable[[Tree, Tree], Tree]


class Job(NamedTuple):
    # Each is of `shared` and one row, and all but the last give a row for the next. Equal ones are compiled once.
    stages: tuple[Stage, ...]
    shared: Tree
    rows: Tree
    width: int = 8  # rows in one call on a CPU. Spare ones are all zeros, and should cost next to nothing

    @property
    def size(self) -> int:
        return len(jax.tree.leaves(self.rows)[0])


Search = Generator[Job, Tree, Found]


def relayed(search: Search[Found], relay: Callable[[Job], Search[Tree]]) -> Search[Found]:
    """The same search, with `relay` standing between each of its jobs and the results."""
    results = None
    while True:
        try:
            job = search.send(results)
        except StopIteration as finished:
            return finished.value
        results = yield from relay(job)


@compiled(static=1)
def in_turn(stage: Stage, shared: Tree, rows: Tree) -> Tree:
    return jax.lax.map(lambda pair: stage(*pair), (shared, rows))


@compiled(static=1)
def in_step(stage: Stage, shared: Tree, owners: jax.Array, rows: Tree) -> Tree:
    return jax.vmap(lambda owner, row: stage(batching.rows_of(shared, owner), row))(owners, rows)


def in_stages(program: Program, stages: Sequence[Stage], given: tuple[Tree, ...], rows: Tree) -> Tree:
    """Several small programs compile sooner than one large one, and side by side."""
    if not all(program.is_ready(stage, *given, rows) for stage in stages):
        batching.side_by_side([partial(program.prepare, stage, *given, rows) for stage in stages])
    for stage in stages:
        rows = program(stage, *given, rows)
    return rows


def _run_in_turn(jobs: Sequence[Job], shared: Callable[[Sequence[int]], Tree], owners: np.ndarray, rows: Tree) -> Tree:
    """Each row has its own copy of what is shared, so that rows of different jobs fill one call."""
    width, alone = jobs[0].width, cache(lambda owner: batching.kept_on_device(shared([owner] * width)))
    rows = jax.tree.map(
        lambda column: np.concatenate([column, np.zeros((-len(column) % width, *column.shape[1:]), column.dtype)]), rows
    )

    def run(first: int) -> Tree:
        own = owners[first : first + width].tolist()
        given = alone(own[0]) if own[0] == own[-1] else shared(own + own[-1:] * (width - len(own)))
        results = in_stages(in_turn, jobs[0].stages, (given,), batching.rows_of(rows, slice(first, first + width)))
        return jax.tree.map(lambda column: np.asarray(column)[: len(own)], results)

    return batching.joined(batching.in_parallel(run, range(0, len(owners), width)))


def _run_in_step(jobs: Sequence[Job], shared: Callable[[Sequence[int]], Tree], owners: np.ndarray, rows: Tree) -> Tree:
    # Sizes are rounded up to a power of 4, so that few shapes are ever compiled.
    given = shared([min(n, len(jobs) - 1) for n in range(power_of_four(len(jobs)))])
    size = min(_ACCELERATOR_ROWS, power_of_four(max(len(owners), 64)))

    def run(chunk: Tree) -> Tree:
        return in_stages(in_step, jobs[0].stages, (given, chunk[0]), chunk[1])

    return batching.joined(batching.in_chunks(run, (owners, rows), size))


def power_of_four(least: int) -> int:
    return int(4 ** np.ceil(np.log2(least) / 2))


def _run_alike(jobs: Sequence[Job], together: bool) -> list[Tree]:
    leaves, structures = zip(*(jax.tree.flatten(job.shared) for job in jobs), strict=True)

    def shared(owners: Sequence[int]) -> Tree:
        return jax.tree.unflatten(structures[0], map(np.array, zip(*(leaves[owner] for owner in owners), strict=True)))

    counts, run = [job.size for job in jobs], _run_in_step if together else _run_in_turn
    results = run(jobs, shared, np.repeat(np.arange(len(jobs)), counts), batching.joined(job.rows for job in jobs))
    return [batching.rows_of(results, slice(end - n, end)) for n, end in zip(counts, np.cumsum(counts), strict=True)]


def _run(jobs: dict[int, Job], together: bool) -> dict[int, Tree]:
    groups = defaultdict(list)
    for index, job in jobs.items():
        leaves, structure = jax.tree.flatten(job.shared)
        groups[job.stages, structure, tuple(getattr(leaf, "shape", ()) for leaf in leaves)].append(index)
    return {
        index: results
        for group in groups.values()
        for index, results in zip(group, _run_alike([jobs[index] for index in group], together), strict=True)
    }


def drive(searches: Sequence[Search[Found]], *, together: bool | None = None) -> list[Found]:
    """What each search found. `together` chooses `vmap` over all their rows, as suits an accelerator."""
    together = not batching.on_cpu() if together is None else together
    found: dict[int, Found] = {}
    results: dict[int, Tree] = dict.fromkeys(range(len(searches)))
    while results:
        jobs = {}
        for index, result in results.items():
            try:
                jobs[index] = searches[index].send(result)
            except StopIteration as finished:
                found[index] = finished.value
        results = _run(jobs, together)
    return [found[index] for index in range(len(searches))]
