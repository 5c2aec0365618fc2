"""The mildest schedule of interventions that keeps series under their caps, in a share of the draws.

A policy is each lever's strength, from 0 to 1, in each period. Its cost is the mean over the days of the
weighted squares. The draws that bind are found in turn, and SLSQP works on those with exact gradients.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from epijax._arrays import Array, Arrays
from epijax.decisions.changes import Change, composed
from epijax.execute.compiling.programs import compiled
from epijax.execute.layout.batching import joined
from epijax.solve.projection import ParameterSets, Projection, projected
from epijax.solve.stepping.lanes import many_tangents

_MARGIN = 1e-3  # below a cap, for the solver's error
_ROUNDS = 12


class Lever(NamedTuple):
    names: tuple[str, ...]
    operation: str
    amount: float  # at full strength


class InterventionPlan(NamedTuple):
    strengths: Float[np.ndarray, "lever period"]
    cost: float
    share: float  # of the draws that stay under the caps
    converged: bool = True


def lever_changes(levers: Sequence[Lever], strengths: Array, periods: Array) -> list[Change]:
    return [Change(*lever, row @ periods) for lever, row in zip(levers, strengths, strict=True)]


def _on_top(base: Array, later: Array, arrays: Arrays) -> np.ndarray:
    return arrays.stack([base[0] * later[0], base[1] * later[0] + later[1]])


@compiled(static=1)
def _series_and_slopes(
    levers: tuple[Lever, ...], projection: Projection, base: Array, periods: Array, one: ParameterSets, strengths: Array
) -> tuple[jax.Array, jax.Array]:
    def solve(strengths: jax.Array) -> tuple[jax.Array, jax.Array]:
        change = composed(lever_changes(levers, strengths, periods), projection.names, projection.grid.days, jnp)
        series = projection.solve(one, _on_top(base, change, jnp), many_tangents)
        return series, series

    return jax.jacfwd(solve, has_aux=True)(strengths)[::-1]


@dataclass(frozen=True)
class Control:
    projection: Projection
    draws: ParameterSets
    offsets: Float[np.ndarray, "draw wanted"]  # what a reported total adds to the model's
    base: Float[np.ndarray, "2 name day"]  # the change that holds with no intervention
    levers: tuple[Lever, ...]
    prices: Float[np.ndarray, " lever"]
    periods: Float[np.ndarray, "period day"]  # 1 on its days
    caps: Float[np.ndarray, "wanted day"]  # infinite where there is none
    share: float
    most_change: float

    @property
    def _weights(self) -> np.ndarray:
        return np.outer(self.prices, self.periods.sum(axis=1) / self.periods.sum())

    @property
    def _strongest(self) -> np.ndarray:
        return np.minimum(1, self.most_change * np.arange(1, len(self.periods) + 1))

    def change(self, strengths: np.ndarray) -> np.ndarray:
        later = composed(
            lever_changes(self.levers, strengths, self.periods), self.projection.names, self.projection.grid.days
        )
        return _on_top(self.base, later, np)

    def over_cap(self, strengths: np.ndarray) -> np.ndarray:
        """Return, for each draw, the most that a series reaches as a multiple of its cap."""
        worst = joined(
            projected(self.projection, self.draws, self.change(strengths)[None], lambda s: (s / self.caps).max(axis=2))
        )
        return np.nan_to_num((worst + self.offsets / self.caps.min(axis=1)).max(axis=1), nan=np.inf)

    def plan(self, strengths: np.ndarray, converged: bool = True) -> InterventionPlan:
        return InterventionPlan(
            strengths,
            float(np.sum(self._weights * strengths**2)),
            float(np.mean(self.over_cap(strengths) <= 1)),
            converged,
        )

    def meets(self, plan: InterventionPlan) -> bool:
        return plan.share >= self.share - 1e-12

    def constant(self, is_smooth: bool = True) -> InterventionPlan:
        """Return the best policy that moves to one level as fast as it may and stays, or else the nearest miss.

        Levers are traded against each other only if the solution `is_smooth` in their strengths.
        """

        def held(levels: Sequence[int] | np.ndarray) -> np.ndarray:
            return np.minimum(np.asarray(levels, float)[:, None], self._strongest)

        corners = sorted(product((0, 1), repeat=len(self.levers)), key=lambda levels: self._binding(held(levels))[1])
        start, lower, upper = np.array(corners[0], float), 0.0, 1.0
        if not self.meets(best := self.plan(held(start))):
            return best
        for _ in range(10):
            middle = (lower + upper) / 2
            lower, upper = (lower, middle) if self._binding(held(middle * start))[1] <= 1 - _MARGIN else (middle, upper)
        if not is_smooth:
            return self.plan(held(upper * start))

        def slopes(levels: np.ndarray) -> np.ndarray:
            return ((levels[:, None] <= self._strongest)[:, :, None] * np.eye(len(levels))[:, None]).reshape(
                -1, len(levels)
            )

        return self._better(self.plan(held(upper * start)), self._descend(upper * start, held, slopes, []))

    def schedule(self, start: InterventionPlan) -> InterventionPlan:
        from scipy.optimize import LinearConstraint

        shape = start.strengths.shape
        moves = np.kron(np.eye(shape[0]), np.eye(shape[1]) - np.eye(shape[1], k=-1))
        limits = [LinearConstraint(moves, -self.most_change, self.most_change)]
        found = self._descend(start.strengths.ravel(), lambda x: x.reshape(shape), lambda x: np.eye(len(x)), limits)
        return self._better(start._replace(converged=found.converged and self.meets(found)), found)

    def _better(self, one: InterventionPlan, other: InterventionPlan) -> InterventionPlan:
        return other if self.meets(other) and (not self.meets(one) or other.cost <= one.cost) else one

    def _binding(self, strengths: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the draws that have to stay under the caps, the worst first, and that one's peak over its cap."""
        over_cap = self.over_cap(strengths)
        kept = np.argsort(over_cap, kind="stable")[: math.ceil(self.share * len(over_cap) - 1e-9)][::-1]
        return kept, over_cap[kept[0]]

    def _descend(self, x: np.ndarray, strengths: Callable, slopes: Callable, limits: list[object]) -> InterventionPlan:
        from scipy.optimize import minimize

        capped, working = np.isfinite(self.caps), self._binding(strengths(x))[0][:1].tolist()
        size = 1 / max(np.sum(self._weights * strengths(x) ** 2), 1e-6)
        latest: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

        def slack(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            if x.tobytes() not in latest:
                given = (self.levers, self.projection, self.base, self.periods)
                solved = [_series_and_slopes(*given, self.draws.rows(draw), strengths(x)) for draw in working]
                series, rise = (
                    np.concatenate([np.asarray(part)[capped] for part in parts]) for parts in zip(*solved, strict=True)
                )
                series += np.concatenate([self.offsets[draw][np.nonzero(capped)[0]] for draw in working])
                caps = np.tile(self.caps[capped], len(working))
                level = np.maximum(series, 0) + caps  # a log that is gentle near 0
                latest.clear()
                latest[x.tobytes()] = (
                    np.log((2 - 2 * _MARGIN) * caps / level) + _MARGIN / 2,
                    -(rise.reshape(len(rise), -1) / level[:, None]) @ slopes(x),
                )
            return latest[x.tobytes()]

        def cost(x: np.ndarray) -> tuple[float, np.ndarray]:
            weighted = size * self._weights * strengths(x)
            return np.sum(weighted * strengths(x)), 2 * weighted.ravel() @ slopes(x)

        under = {"type": "ineq", "fun": lambda x: slack(x)[0], "jac": lambda x: slack(x)[1]}
        for _ in range(_ROUNDS):
            latest.clear()
            how = {
                "bounds": [(0, 1)] * len(x),
                "constraints": [under, *limits],
                "options": {"maxiter": 150, "ftol": 1e-6},
            }
            result = minimize(cost, x, jac=True, method="SLSQP", **how)
            x = np.clip(np.nan_to_num(result.x), 0, 1)
            kept, over_cap = self._binding(strengths(x))
            if over_cap <= 1 or kept[0] in working:
                break
            working.append(kept[0])
        return self.plan(strengths(x), bool(result.success))
