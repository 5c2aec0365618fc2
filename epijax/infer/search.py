"""The best fit from many seeded starts: search at a coarse step, then finish at an accurate one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from epijax.infer.descent import End
from epijax.infer.jobs import OPTIMIZERS, Search, job
from epijax.infer.problem import Problem
from epijax.solve.accuracy import MOST_STEPS, TOLERANCE, relative_error

_CANDIDATES = 4  # random points tried for each start
_FINALISTS = 2
_COARSE_TOLERANCE = 1e-3
_FINE_TOLERANCE = 1e-6
_STIFFNESSES = (0.3, 3.0, 30.0, 300.0, 3e3, 3e4)


@dataclass(frozen=True)
class Settings:
    starts: int = 16
    seed: int = 0
    iterations: int = 300
    optimizer: str = OPTIMIZERS[0]
    tolerance: float = TOLERANCE
    heat: int = 0  # if set, only the best quarter of the starts go on after so many iterations


@dataclass(frozen=True)
class Fit:
    ends: End  # one row a start
    steps: int

    @property
    def best(self) -> int:
        return int(np.argmin(ranking(self.ends)))

    @property
    def statuses(self) -> list[str]:
        ends = self.ends
        reasons = [~np.isfinite(ends.cost), ~ends.feasible, ~ends.settled]
        return list(np.select(reasons, ["diverged", "infeasible", "not_converged"], "converged").tolist())


def ranking(ends: End) -> np.ndarray:
    """The cost, but infinite for what diverged or breaks a limit."""
    return np.where(np.isfinite(ends.cost) & ends.feasible, ends.cost, np.inf)


def starting_points(problem: Problem, settings: Settings, steps: int = 1) -> Search[np.ndarray]:
    """The declared values, and for each further start the best of a few points of a Latin hypercube."""
    declared = problem.space.point(problem.declared)[None]
    count, axes = (settings.starts - 1) * _CANDIDATES, declared.shape[1]
    if not count:
        return declared
    random = np.random.default_rng(settings.seed)
    cells = random.permuted(np.tile(np.arange(count), (axes, 1)), axis=1).T
    candidates = (cells + random.random((count, axes))) / count
    ends = yield job(problem, candidates, settings.optimizer, steps=steps)
    best = np.nan_to_num(ends.cost, nan=np.inf).reshape(-1, _CANDIDATES).argmin(axis=1)
    return np.concatenate([declared, candidates[np.arange(0, count, _CANDIDATES) + best]])


def descend(problem: Problem, points: np.ndarray, optimizer: str, **how: Any) -> Search[End]:
    """Minimise from `points`. Whatever ends beyond a limit goes on under a stiffer penalty."""
    ends = yield job(problem, points, optimizer, stiffness=_STIFFNESSES[0], **how)
    for stiffness in _STIFFNESSES[1:]:
        again = np.isfinite(ends.cost) & ~ends.feasible & (ends.iterations > 0)
        if not again.any():
            break
        some = {name: value[again] if np.ndim(value) else value for name, value in how.items()}
        ends = _merged(ends, again, (yield job(problem, ends.point[again], optimizer, stiffness=stiffness, **some)))
    return ends


def _merged(ends: End, rows: np.ndarray, later: End) -> End:
    merged = End(*(column.copy() for column in ends))
    for column, replacement in zip(
        merged, later._replace(iterations=ends.iterations[rows] + later.iterations), strict=True
    ):
        column[rows] = replacement
    return merged


def steps_needed(problem: Problem, point: np.ndarray, steps: int, settings: Settings) -> Search[int]:
    """The fewest steps a day, from `steps` up, at which the fitted series meet the tolerance."""
    known = problem.weights > 0
    coarse = yield job(problem, point[None], settings.optimizer, steps=steps)
    while 2 * steps < MOST_STEPS:
        fine = yield job(problem, point[None], settings.optimizer, steps=2 * steps)
        if relative_error(*(np.where(known, end.predicted[0], 0) for end in (coarse, fine))) <= settings.tolerance:
            break
        steps, coarse = 2 * steps, fine
    return steps


def _roughly(problem: Problem, starts: np.ndarray, steps: int, settings: Settings) -> Search[End]:
    how: dict[str, Any] = {"steps": steps, "tolerance": _COARSE_TOLERANCE}
    if not settings.heat or settings.optimizer != OPTIMIZERS[0]:
        return (yield from descend(problem, starts, settings.optimizer, budget=settings.iterations, **how))
    budget = min(settings.heat, settings.iterations)
    ends = yield job(problem, starts, settings.optimizer, budget=budget, stiffness=_STIFFNESSES[0], **how)
    best = np.argsort(np.nan_to_num(ends.cost, nan=np.inf), kind="stable")[: max(_FINALISTS, len(starts) // 4)]
    return _merged(
        ends,
        best,
        (yield from descend(problem, ends.point[best], settings.optimizer, budget=settings.iterations, **how)),
    )


def search(problem: Problem, settings: Settings, points: np.ndarray | None = None) -> Search[Fit]:
    how: dict[str, Any] = {"optimizer": settings.optimizer, "budget": settings.iterations}
    for steps in (1, 8, MOST_STEPS // 2):  # fast rates make a coarse step unstable
        starts = points if points is not None else (yield from starting_points(problem, settings, steps))
        ends = yield from _roughly(problem, starts, steps, settings)
        if np.isfinite(ends.cost).any():
            break
    if np.isinf(ranking(ends)).all():
        return Fit(ends, steps)
    polished = False
    while True:
        order = np.argsort(ranking(ends), kind="stable")
        needed = yield from steps_needed(problem, ends.point[order[0]], steps, settings)
        if polished and needed == steps:
            return Fit(ends, steps)
        if needed != steps:
            again = yield job(problem, ends.point, settings.optimizer, steps=needed)
            ends = ends._replace(cost=again.cost, predicted=again.predicted)
        finalists = np.argsort(ranking(ends), kind="stable")[:_FINALISTS]
        finished = yield from descend(problem, ends.point[finalists], steps=needed, tolerance=_FINE_TOLERANCE, **how)
        ends, steps, polished = _merged(ends, finalists, finished), needed, True
