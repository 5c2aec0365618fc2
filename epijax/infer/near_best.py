"""Fits that are nearly as good as the best.

Starts that all reach one minimum say nothing of how flat it is. So each parameter in turn is pushed
up and down, with the others refitted, for as long as the cost stays near the lowest.
"""

from typing import NamedTuple

import numpy as np

from epijax.infer.jobs import Search
from epijax.infer.problem import Problem
from epijax.infer.search import Fit, Settings, descend, ranking

NEAR = 0.05
_ROUNDS = 9
_FIRST_PUSH = 0.02


class NearBest(NamedTuple):
    points: np.ndarray  # the best first
    costs: np.ndarray


def near_best(problem: Problem, fit: Fit, settings: Settings) -> Search[NearBest]:
    costs = ranking(fit.ends)
    best, limit = fit.ends.point[fit.best], costs[fit.best] * (1 + NEAR)
    points, kept_costs = [fit.ends.point[costs <= limit]], [costs[costs <= limit]]

    axis = np.repeat(np.arange(len(best)), 2)
    push = np.tile([-_FIRST_PUSH, _FIRST_PUSH], len(best))
    inside = np.tile(best, (len(axis), 1))  # each walk's furthest point that is still near the best
    bracketed = np.zeros(len(axis), bool)
    for _ in range(_ROUNDS):
        now = inside[np.arange(len(axis)), axis]
        walks = np.flatnonzero(np.clip(now + push, 0, 1) != now)
        if not walks.size:
            break
        trials, moving = inside[walks], np.arange(len(best)) != axis[walks, None]
        trials[~moving] = np.clip(now + push, 0, 1)[walks]
        ends = yield from descend(
            problem, trials, settings.optimizer, steps=fit.steps, budget=25, tolerance=2e-3, moving=moving
        )
        near = ranking(ends) <= limit
        inside[walks[near]] = ends.point[near]
        points.append(ends.point[near])
        kept_costs.append(ends.cost[near])
        bracketed[walks[~near]] = True
        push[walks] *= np.where(bracketed[walks], 0.5, 2.5)
    order = np.argsort(np.concatenate(kept_costs), kind="stable")
    return NearBest(np.concatenate(points)[order], np.concatenate(kept_costs)[order])
