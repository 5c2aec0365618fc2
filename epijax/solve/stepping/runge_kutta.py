"""The default solver, in diffrax's form: classical Runge-Kutta, with the past in its solver state."""

from collections.abc import Callable, Mapping
from typing import ClassVar

import diffrax
import jax
import jax.numpy as jnp

from epijax._arrays import Numeric, Tree
from epijax.execute.layout.lanes import as_subroutine, kept_apart
from epijax.solve.stepping.history import STAGE_TIMES, History, LagReader, after_step, first_history
from epijax.solve.stepping.system import Field, Histories, State, Stepper, System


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


def stepper_for(system: System) -> Stepper:
    solver = DelayRK4(system.readers, 1.0 / system.steps)
    slopes = as_subroutine(system.slopes if system.has_arrays else _in_each_lane(system.slopes))
    term = diffrax.ODETerm(lambda t, y, args: slopes(t, y, *args))

    def step(t: Numeric, y: State, values: Mapping[str, jax.Array], past: Histories) -> tuple[State, Histories]:
        y, _, _, past, _ = solver.step(term, t, t + solver.step_size, y, values, past, False)
        return y, past

    return Stepper(system.steps, step)


def _in_each_lane(slopes: Field) -> Field:
    def mapped(*arguments: Tree) -> State:
        axes = jax.tree.map(lambda leaf: 0 if jnp.ndim(leaf) else None, arguments)
        return (jax.vmap(slopes, axes, axes[1]) if jax.tree.leaves(axes) else slopes)(*arguments)

    return mapped
