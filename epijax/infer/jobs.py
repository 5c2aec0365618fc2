"""Descents as batches for compiled programs, and the driver that runs searches side by side.

A search is a generator that yields a `Job` and is sent its `End`s. It reads as if it ran alone,
while the driver is free to run the jobs of many regions as one batch.
"""

from collections import defaultdict
from collections.abc import Callable, Generator, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from epijax.infer.descent import End, Start, gauss_newton_descent, lbfgs_descent
from epijax.infer.problem import Problem
from epijax.solve import batching

OPTIMIZERS = ("levenberg-marquardt", "lbfgs")
_CPU_ROWS = 8
_ACCELERATOR_ROWS = 2048

Found = TypeVar("Found")


class Job(NamedTuple):
    problem: Problem
    starts: Start  # each field has a first axis over the starts
    optimizer: str


Search = Generator[Job, End, Found]


def job(
    problem: Problem,
    points: np.ndarray,
    optimizer: str,
    *,
    steps: Any,
    budget: Any = 0,
    tolerance: float = 0.0,
    stiffness: Any = 1.0,
    moving: Any = True,
) -> Job:
    rows = len(points)
    starts = Start(
        points,
        np.broadcast_to(moving, points.shape),
        np.full(rows, steps, np.int32),
        np.full(rows, budget, np.int32),
        np.full(rows, tolerance),
        np.full(rows, stiffness, float),
    )
    return Job(problem.with_room_for(int(np.max(steps))), starts, optimizer)


def within_budget(search: Search[Found], budget: int) -> Search[Found]:
    """The search, with at most `budget` iterations at one step a day. Work is counted, not timed, so it repeats."""
    ends = None
    while True:
        try:
            job = search.send(ends)  # type: ignore[arg-type]
        except StopIteration as finished:
            return finished.value
        allowed = np.minimum(job.starts.budget, max(budget, 0) // job.starts.steps.sum()).astype(np.int32)
        ends = yield job._replace(starts=job.starts._replace(budget=allowed))
        budget -= int(ends.iterations @ job.starts.steps) // (20 if job.optimizer == "lbfgs" else 1)


def _descend(problem: Problem, start: Start, fixed_steps: int | None) -> End:
    return gauss_newton_descent(problem, start) if fixed_steps is None else lbfgs_descent(problem, start, fixed_steps)


@partial(jax.jit, static_argnames="fixed_steps")
def descend_in_turn(problem: Problem, starts: Start, fixed_steps: int | None) -> End:
    return jax.lax.map(lambda start: _descend(problem, start, fixed_steps), starts)


@partial(jax.jit, static_argnames="fixed_steps")
def descend_in_step(problems: Problem, owners: jax.Array, starts: Start, fixed_steps: int | None) -> End:
    def descend(owner: jax.Array, start: Start) -> End:
        return _descend(jax.tree.map(lambda leaf: leaf[owner], problems), start, fixed_steps)

    return jax.vmap(descend)(owners, starts)


def _fixed_steps(job: Job) -> int | None:
    """Reverse mode needs to know the number of steps when it is compiled."""
    return int(job.starts.steps[0]) if job.optimizer == "lbfgs" else None


def _run_in_turn(job: Job) -> End:
    count, problem = len(job.starts.point), job.problem
    size = _CPU_ROWS * (1 if job.problem.picks is None else 2)  # in a batch, other regions keep the cores busy

    def run(first: int) -> End:
        rows = np.arange(first, first + size)
        starts = Start(*(column[np.minimum(rows, count - 1)] for column in job.starts))
        ends = descend_in_turn(problem, starts._replace(budget=starts.budget * (rows < count)), _fixed_steps(job))
        return End(*(np.asarray(column)[: count - first] for column in ends))

    firsts = range(0, count, size)
    return batching.joined(batching.in_parallel(run, firsts) if job.starts.budget.any() else map(run, firsts))


def _run_in_step(jobs: Sequence[Job]) -> list[End]:
    counts = [len(job.starts.point) for job in jobs]
    problems = jax.tree.map(lambda *leaves: np.stack(leaves), *(job.problem for job in jobs))
    # Sizes are rounded up to a power of 4, so that few shapes are ever compiled.
    problems = batching.padded(problems, _round_up(len(jobs)))
    rows = (np.repeat(np.arange(len(jobs)), counts), batching.joined(job.starts for job in jobs))
    size = min(_ACCELERATOR_ROWS, _round_up(max(sum(counts), 64)))
    chunks = batching.in_chunks(lambda rows: descend_in_step(problems, *rows, _fixed_steps(jobs[0])), rows, size)
    ends = batching.joined(chunks)
    edges = np.cumsum([0, *counts])
    return [End(*(column[edges[i] : edges[i + 1]] for column in ends)) for i in range(len(jobs))]


def _round_up(count: int) -> int:
    return int(4 ** np.ceil(np.log2(count) / 2))


def _run(jobs: dict[int, Job], in_step: bool) -> dict[int, End]:
    if not in_step:
        return {index: _run_in_turn(job) for index, job in jobs.items()}
    groups = defaultdict(list)
    for index, job in jobs.items():
        leaves, structure = jax.tree.flatten(job.problem)
        groups[structure, tuple(np.shape(leaf) for leaf in leaves), _fixed_steps(job)].append(index)
    return {
        index: ends
        for group in groups.values()
        for index, ends in zip(group, _run_in_step([jobs[index] for index in group]), strict=True)
    }


def drive(
    searches: Sequence[Search[Found]],
    *,
    in_step: bool | None = None,
    on_round: Callable[[], None] | None = None,
) -> list[Found]:
    """What each search found. `in_step` chooses `vmap` over all their starts, as suits an accelerator."""
    in_step = not batching.on_cpu() if in_step is None else in_step
    found: dict[int, Found] = {}
    answers: dict[int, Any] = dict.fromkeys(range(len(searches)))
    while answers:
        jobs = {}
        for index, answer in answers.items():
            try:
                jobs[index] = searches[index].send(answer)
            except StopIteration as finished:
                found[index] = finished.value
        answers = _run(jobs, in_step)
        if on_round:
            on_round()
    return [found[index] for index in range(len(searches))]
