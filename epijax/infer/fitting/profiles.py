"""Profiles: each parameter pushed up and down, with the others refitted, until the cost has risen by an allowance.

Starts that all reach one minimum say nothing of how flat it is. For a sum of squares these walks find the fits that
are nearly as good as the best, and for a likelihood its profile intervals.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from epijax.execute.layout.jobs import Search
from epijax.infer.fitting.descent import Effort, Ends, descend
from epijax.infer.fitting.search import Fit
from epijax.infer.problem import Problem
from epijax.model.parameters.space import Space

_ROUNDS = 16
_FIRST_PUSH = 0.02  # of the cube's edge
_MOST_GROWTH = 4
_GIVE = 0.05  # of the push: the miss at which the penalty that holds an axis equals the allowance
_CLOSE = 0.97  # of the way to the end, at which a walk stops
_SHOWN_AT = (0.25, 0.5, 0.75, 1.25)  # of the way to the end
_SHOWN_UP_TO = 3  # allowances
# Guesses for the progress bar, as the number of rounds is not known in advance.
_ROUND_SHARE = 0.35  # of what is left for the rounds
_CURVES_SHARE = 0.4  # of the whole


class Profiles(NamedTuple):
    positions: Float[np.ndarray, "point axis"]  # the best is the first
    values: Float[np.ndarray, "point axis"]  # each axis in its own units
    costs: Float[np.ndarray, " point"]
    losses: Float[np.ndarray, " point"]  # the rise in the cost, with any prior's
    held: Int[np.ndarray, " point"]  # the axis whose profile it is on, or -1 for the end of a start
    ends: Float[np.ndarray, "axis 2"]  # where each profile reaches the allowance, or a bound
    allowance: float  # the rise in the cost that still counts as near the best

    @property
    def near_best(self) -> Int[np.ndarray, " near"]:
        """The rows that are near the best, in order of their loss, after the best itself."""
        near = np.flatnonzero(self.losses <= self.allowance)
        return np.append(0, near[1:][np.argsort(self.losses[near[1:]], kind="stable")])

    @property
    def span(self) -> Float[np.ndarray, "axis 2"]:
        near = self.values[self.near_best, : len(self.ends)]
        return np.column_stack(
            [np.minimum(near.min(axis=0), self.ends[:, 0]), np.maximum(near.max(axis=0), self.ends[:, 1])]
        )


def profiles(problem: Problem, fit: Fit, effort: Effort, allowance: float, *, curves: bool = False) -> Search[Profiles]:
    """Profile the model's parameters and the spreads. `curves` adds points along each, for a figure."""
    space, least, count = problem.space, fit.ends.ranking[fit.best], problem.space.axes - problem.space.contrasts
    allowance, order = max(allowance, 1e-300), np.argsort(fit.ends.ranking, kind="stable")
    found = [(fit.ends.position[order], fit.ends.cost[order], fit.ends.ranking[order], np.full(len(order), -1))]
    axis, sign, centre = np.repeat(np.arange(count), 2), np.tile([-1.0, 1.0], count), space.unordered(fit.position)
    room = np.where(sign > 0, 1 - centre[axis], centre[axis])

    def pushed(walks: np.ndarray, origins: np.ndarray, push: np.ndarray, progress: float) -> Search[Ends]:
        is_held, target = np.eye(space.axes)[axis[walks]], centre[axis[walks]] + sign[walks] * push
        starts = space.ordered(np.where(is_held, target[:, None].clip(0, 1), space.unordered(origins)))
        target += 0.01 * sign[walks] * push * (push >= room[walks])  # so that it comes to lie on the bound
        grip = np.sqrt(allowance) / (_GIVE * push)
        ends = yield from descend(
            problem, starts, effort._replace(progress=progress), is_held * grip[:, None], target * grip
        )
        found.append((ends.position, ends.cost, ends.ranking, axis[walks]))
        return ends

    # The root of the loss over the allowance is close to linear in the distance, so a secant soon finds where it is 1.
    inside, (near, near_root) = np.tile(fit.position, (len(axis), 1)), np.zeros((2, len(axis)))
    (far, far_root), push = np.full((2, len(axis)), np.inf), np.minimum(_FIRST_PUSH, room)
    is_going = room > 1e-9
    share_left = 1 - _CURVES_SHARE if curves else 1.0
    for _ in range(_ROUNDS):
        if not (walks := np.flatnonzero(is_going)).size:
            break
        ends = yield from pushed(walks, inside[walks], push[walks], _ROUND_SHARE * share_left)
        share_left *= 1 - _ROUND_SHARE
        root = np.sqrt(np.maximum(ends.ranking - least, 0) / allowance)
        gone = sign[walks] * (space.unordered(ends.position)[np.arange(len(walks)), axis[walks]] - centre[axis[walks]])
        is_near, is_stuck = root <= 1, gone < near[walks] + (push[walks] - near[walks]) / 2
        inner, outer = walks[is_near], walks[~is_near | is_stuck]
        inside[inner], near[inner], near_root[inner] = ends.position[is_near], gone[is_near], root[is_near]
        far[outer], far_root[outer] = push[outer], np.where(is_near, np.inf, root)[~is_near | is_stuck]
        is_closed = near > 0.98 * far
        # A jump is most likely a refit that had too far to go. From close by, it is tried again.
        is_jump = is_closed & np.isfinite(far_root) & (near_root < 0.9)
        far[is_jump] = far_root[is_jump] = np.inf
        is_going &= (near_root < _CLOSE) & (near < room - 1e-9) & (~is_closed | is_jump)
        push = np.minimum(_crossing(near, near_root, far, far_root, (1 + _CLOSE) / 2), room)
    is_found = np.isfinite(far_root) | (near_root >= _CLOSE)
    reach = np.minimum(np.where(is_found, _crossing(near, near_root, far, far_root, 1), near), room)
    if curves and (walks := np.repeat(np.flatnonzero(reach > 1e-9), len(_SHOWN_AT))).size:
        share = np.resize(_SHOWN_AT, len(walks))
        origins = fit.position + share[:, None].clip(0, 1) * (inside[walks] - fit.position)
        yield from pushed(walks, origins, np.minimum(share * reach[walks], room[walks]), _CURVES_SHARE + share_left)
    positions, costs, values, held = map(np.concatenate, zip(*found, strict=True))
    at_ends = np.where(np.eye(space.axes)[axis], (centre[axis] + sign * reach)[:, None], centre)
    unordered = Space(space.lower, space.upper, space.crossover, (), spreads=space.spreads, contrasts=space.contrasts)
    ends_by_axis = unordered.natural_at(at_ends)[np.arange(len(axis)), axis].reshape(count, 2)
    return Profiles(positions, space.natural_at(positions), costs, values - least, held, ends_by_axis, allowance)


def curves_table(found: Profiles, labels: Sequence[str]) -> pd.DataFrame:
    """Return each parameter's values, with the loss at each, up to a little beyond the allowance."""
    frames = []
    for axis, label in enumerate(labels):
        rows = np.append(0, np.flatnonzero((found.held == axis) & (found.losses <= _SHOWN_UP_TO * found.allowance)))
        frame = pd.DataFrame({"parameter": label, "value": found.values[rows, axis], "loss": found.losses[rows]})
        frames.append(frame.sort_values("value"))
    return pd.concat(frames, ignore_index=True)


def _crossing(
    near: np.ndarray, near_root: np.ndarray, far: np.ndarray, far_root: np.ndarray, root: float
) -> np.ndarray:
    with np.errstate(all="ignore"):
        share = np.where(np.isfinite(far_root), (root - near_root) / (far_root - near_root), 0.5)
        beyond = near * np.minimum(root / near_root, _MOST_GROWTH)
        return np.where(np.isfinite(far), near + np.clip(share, 0, 1) * (far - near), beyond)
