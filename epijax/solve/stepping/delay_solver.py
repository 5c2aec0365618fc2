"""A diffrax solver for delay equations: classical Runge-Kutta, with the past in its solver state."""

from collections.abc import Callable
from typing import ClassVar

import diffrax
import jax
import jax.numpy as jnp

from epijax._arrays import Numeric, Tree
from epijax.execute.layout.lanes import kept_apart
from epijax.solve.stepping.history import STAGE_TIMES, History, LagReader, after_step, first_history

State = tuple[jax.Array, ...]  # an array for each component, so that a CPU keeps them in registers


class DelayRK4(diffrax.AbstractSolver):
    """Fourth-order steps of one size. The vector field gets `(args, lagged)` as its `args`."""

    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar[Callable[..., diffrax.AbstractLocalInterpolation]] = (
        diffrax.ThirdOrderHermitePolynomialInterpolation
    )

    readers: tuple[LagReader, ...]
    step_size: Numeric

    def order(self, terms: Tree) -> int:
        return 4

    def init(self, terms: Tree, t0: Tree, t1: Tree, y0: Tree, args: Tree) -> tuple[History, ...]:
        return tuple(map(first_history, self.readers))

    def step(self, terms: Tree, t0: Tree, t1: Tree, y0: Tree, args: Tree, solver_state: Tree, made_jump: Tree) -> Tree:
        h = self.step_size
        due = [jnp.unstack(history.due) for history in solver_state]

        def slope(stage: int, y: State) -> State:
            return terms.vf(t0 + STAGE_TIMES[stage] * h, y, (args, [values[stage] for values in due]))

        def moved(size: Numeric, slopes: State) -> State:
            return tuple(y + size * k for y, k in zip(y0, slopes, strict=True))

        k1 = slope(0, y0)
        k2 = slope(1, moved(h / 2, k1))
        k3 = slope(1, moved(h / 2, k2))
        k4 = slope(2, moved(h, k3))
        y1 = kept_apart(moved(h / 6, tuple(a + d + 2 * (b + c) for a, b, c, d in zip(k1, k2, k3, k4, strict=True))))
        dense = {"y0": y0, "k0": tuple(h * k for k in k1), "k1": tuple(h * k for k in k4), "y1": y1}
        histories = tuple(
            after_step(reader, history, *(knots[reader.component] for knots in dense.values()))
            for reader, history in zip(self.readers, solver_state, strict=True)
        )
        return y1, None, dense, histories, diffrax.RESULTS.successful

    def func(self, terms: Tree, t0: Tree, y0: Tree, args: Tree) -> Tree:
        return terms.vf(t0, y0, (args, [reader.before for reader in self.readers]))
