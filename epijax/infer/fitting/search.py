"""The best point from many seeded starts: search at a coarse step, then finish at an accurate one."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from epijax._record import Status
from epijax.execute.layout.jobs import Search
from epijax.infer.fitting.descent import Effort, Ends, descend, descents, evaluated
from epijax.infer.optimizers import Optimizer
from epijax.infer.optimizers.levenberg_marquardt import PART as LEVENBERG_MARQUARDT
from epijax.infer.prior import latin_hypercube
from epijax.infer.problem import Problem
from epijax.solve.accuracy import MOST_STEPS, TOLERANCE, relative_error

_CANDIDATES = 4  # random points tried for each start
_FINALISTS = 2
_ROUGH_SHARE = 0.95  # of the progress bar, for the starts. The rest is for the finalists
FINE_GAIN = 1e-6
CULL_AFTER = 8  # iterations, where there are many regions to fit


@dataclass(frozen=True)
class Settings:
    starts: int = 16
    seed: int = 0
    iterations: int = 300
    optimizer: Optimizer = LEVENBERG_MARQUARDT
    tolerance: float = TOLERANCE  # the solver's
    cull_after: int = 0  # if set, only the best quarter of the starts go on after so many iterations
    rough_gain: float = 1e-3  # at which a start stops, unless it is a finalist

    def effort(self, steps: int, gain: float = 0.0) -> Effort:
        return Effort(self.optimizer, steps, self.iterations, gain)

    def effort_of_refits(self, steps: int, gain: float, budget: int | None = None) -> Effort:
        """Return the effort for each of many refits, whose minima need not be polished."""
        return Effort(self.optimizer, steps, budget or self.iterations, gain, stops_early=True)


@dataclass(frozen=True)
class Fit:
    ends: Ends
    steps: int

    @property
    def best(self) -> int:
        return int(np.argmin(self.ends.ranking))

    @property
    def position(self) -> Float[np.ndarray, " axis"]:
        return self.ends.position[self.best]

    @property
    def cost(self) -> float:
        return float(self.ends.cost[self.best])

    @property
    def predicted(self) -> Float[np.ndarray, "series point"]:
        return self.ends.predicted[self.best]

    @property
    def status(self) -> Status:
        if np.isinf(self.ends.ranking).all():
            return "failed"
        return "converged" if self.ends.settled[self.best] else "not_converged"

    @property
    def statuses(self) -> list[str]:
        reasons = [~np.isfinite(self.ends.cost), ~self.ends.feasible, ~self.ends.settled]
        return list(np.select(reasons, ["diverged", "infeasible", "not_converged"], "converged").tolist())


def starting_positions(problem: Problem, settings: Settings, steps: int = 1) -> Search[np.ndarray]:
    """Find the declared values, and for each further start the best of a few points of a Latin hypercube."""
    count = (settings.starts - 1) * _CANDIDATES
    if not count:
        return problem.declared[None]
    candidates = np.tile(problem.declared, (count, 1))  # the noise always starts as declared
    drawn = latin_hypercube(count, problem.space.parameters, np.random.default_rng(settings.seed))
    candidates[:, : problem.space.parameters] = drawn
    ends = yield from evaluated(problem, candidates, settings.effort(steps))
    best = np.nan_to_num(ends.value, nan=np.inf).reshape(-1, _CANDIDATES).argmin(axis=1)
    return np.vstack([problem.declared, candidates[np.arange(0, count, _CANDIDATES) + best]])


def search(
    problem: Problem, settings: Settings, positions: np.ndarray | None = None, least_steps: int = 1
) -> Search[Fit]:
    # Fast rates make a coarse step unstable.
    for steps in dict.fromkeys(max(least_steps, each) for each in (1, 8, MOST_STEPS // 2)):
        starts = positions if positions is not None else (yield from starting_positions(problem, settings, steps))
        ends = yield from _roughly(problem, starts, steps, settings)
        if np.isfinite(ends.cost).any():
            break
    if np.isinf(ends.ranking).all():
        return Fit(ends, steps)
    polished = False
    while True:
        needed = yield from _steps_needed(problem, Fit(ends, steps), settings)
        if polished and needed == steps:
            return Fit(ends, steps)
        if needed != steps:
            again = yield from evaluated(problem, ends.position, settings.effort(needed))
            ends = ends._replace(cost=again.cost, value=again.value, predicted=again.predicted)
        finalists = np.argsort(ends.ranking, kind="stable")[:_FINALISTS]
        finished = yield from descend(problem, ends.position[finalists], settings.effort(needed, FINE_GAIN))
        ends, steps, polished = ends.continued(finalists, finished), needed, True


def _roughly(problem: Problem, starts: np.ndarray, steps: int, settings: Settings) -> Search[Ends]:
    effort = settings.effort(steps, settings.rough_gain)
    if not settings.cull_after or settings.optimizer != LEVENBERG_MARQUARDT:
        return (yield from descend(problem, starts, effort._replace(progress=_ROUGH_SHARE)))
    ends = yield descents(problem, starts, effort._replace(budget=min(settings.cull_after, settings.iterations)))
    best = np.argsort(np.nan_to_num(ends.value, nan=np.inf), kind="stable")[: max(_FINALISTS, len(starts) // 4)]
    return ends.continued(best, (yield from descend(problem, ends.position[best], effort)))


def _steps_needed(problem: Problem, fit: Fit, settings: Settings) -> Search[int]:
    """Find the fewest steps a day, from the fit's up, at which the fitted series meet the tolerance."""
    known, steps, coarse = problem.observations.known, fit.steps, fit.predicted
    while 2 * steps < MOST_STEPS:
        [fine] = (yield from evaluated(problem, fit.position[None], settings.effort(2 * steps))).predicted
        if relative_error(np.where(known, coarse, 0), np.where(known, fine, 0)) <= settings.tolerance:
            break
        steps, coarse = 2 * steps, fine
    return steps
