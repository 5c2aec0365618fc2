"""Descents from many starts, as jobs for a compiled program."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from epijax.execute.layout.batching import on_cpu
from epijax.execute.layout.jobs import Found, Job, Search, relayed
from epijax.infer.fitting.objective import Objective, Start
from epijax.infer.optimizers import Optimizer, Reached
from epijax.infer.problem import Problem

PENALTY_WEIGHTS = (0.3, 3.0, 30.0, 300.0, 3e3, 3e4)
_MANY_AXES = 80


class Ends(NamedTuple):
    position: Float[np.ndarray, "start axis"]
    cost: Float[np.ndarray, " start"]  # not finite if the start diverged
    value: Float[np.ndarray, " start"]  # the cost with the prior's
    predicted: Float[np.ndarray, "start series point"]
    feasible: Bool[np.ndarray, " start"]
    settled: Bool[np.ndarray, " start"]
    iterations: Int[np.ndarray, " start"]

    @property
    def ranking(self) -> np.ndarray:
        """The value, but infinite for what diverged or breaks a limit."""
        return np.where(np.isfinite(self.value) & self.feasible, self.value, np.inf)

    def continued(self, rows: np.ndarray, later: "Ends") -> "Ends":
        merged = Ends(*(column.copy() for column in self))
        for column, new in zip(
            merged, later._replace(iterations=self.iterations[rows] + later.iterations), strict=True
        ):
            column[rows] = new
        return merged


@dataclass(frozen=True)
class Descent:
    optimizer: Optimizer
    fixed_steps: int | None  # reverse mode needs to know them when it is compiled

    def __call__(self, problem: Problem, start: Start) -> Ends:
        problem = problem.at_most(self.fixed_steps) if self.fixed_steps else problem
        objective = Objective(problem, start, self.fixed_steps or start.steps)
        return _ends(objective, self.optimizer.descend(objective))


def _in_place(problem: Problem, start: Start) -> Ends:
    objective = Objective(problem, start, start.steps)
    return _ends(objective, Reached(start.position, objective.evaluate(start.position), False, 0))


def _ends(objective: Objective, reached: Reached) -> Ends:
    position, (terms, predicted, overshoot), settled, iterations = reached
    is_feasible = jnp.all(overshoot <= 1)
    return Ends._make((position, *objective.costs(terms), predicted, is_feasible, settled, jnp.int32(iterations)))


class Effort(NamedTuple):
    optimizer: Optimizer
    steps: int  # of the solver, a day
    budget: int = 0
    tolerance: float = 0.0
    stops_early: bool = False  # after one small gain, if an undamped step promises no more
    progress: float = 0.0  # how far the progress bar moves once all the starts are done


def descents(
    problem: Problem,
    positions: Float[np.ndarray, "start axis"],
    effort: Effort,
    penalty_weight: float = PENALTY_WEIGHTS[0],
    hold: np.ndarray | float = 0.0,
    held: np.ndarray | float = 0.0,
) -> Job:
    rows = len(positions)
    starts = Start(
        positions,
        np.full(rows, effort.steps, np.int32),
        np.full(rows, effort.budget, np.int32),
        np.full(rows, effort.tolerance, float),
        np.full(rows, penalty_weight, float),
        np.full(positions.shape, hold, float),
        np.full(rows, held, float),
        np.full(rows, effort.stops_early),
    )
    is_reverse_mode, progress = effort.optimizer.is_reverse_mode, effort.progress / max(rows, 1)
    # A descent of no iterations spares compiling a program, but under `vmap` it would pay for a Jacobian,
    # and with many axes for its linear algebra.
    if not effort.budget and (is_reverse_mode or not on_cpu() or positions.shape[1] > _MANY_AXES):
        return Job(_in_place, problem, starts, progress)
    return Job(Descent(effort.optimizer, effort.steps if is_reverse_mode else None), problem, starts, progress)


def descend(
    problem: Problem,
    positions: np.ndarray,
    effort: Effort,
    hold: np.ndarray | float = 0.0,
    held: np.ndarray | float = 0.0,
) -> Search[Ends]:
    """Minimise from `positions`. Whatever ends beyond a limit goes on under a heavier penalty."""
    hold, held = np.full(positions.shape, hold), np.full(len(positions), held)
    ends: Ends = yield descents(problem, positions, effort, hold=hold, held=held)
    effort = effort._replace(progress=0.0)
    for weight in PENALTY_WEIGHTS[1:]:
        again = np.isfinite(ends.cost) & ~ends.feasible & (ends.iterations > 0)
        if not again.any():
            break
        ends = ends.continued(
            again, (yield descents(problem, ends.position[again], effort, weight, hold[again], held[again]))
        )
    return ends


def evaluated(problem: Problem, positions: np.ndarray, effort: Effort) -> Search[Ends]:
    return (yield descents(problem, positions, effort._replace(budget=0)))


def within_budget(search: Search[Found], budget: int) -> Search[Found]:
    """Allow a search `budget` iterations at one step a day. Work is counted, not timed, so that it repeats."""

    def relay(job: Job) -> Search[Ends]:
        nonlocal budget
        if not isinstance(descent := job.work, Descent):
            return (yield job)
        allowed = np.minimum(job.rows.budget, max(budget, 0) // job.rows.steps.sum()).astype(np.int32)
        ends = yield job._replace(rows=job.rows._replace(budget=allowed))
        budget -= int(ends.iterations @ job.rows.steps) // descent.optimizer.iterations_a_unit
        return ends

    return relayed(search, relay)
