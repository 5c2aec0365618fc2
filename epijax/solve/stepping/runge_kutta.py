"""The default solver, in diffrax's form: classical Runge-Kutta, with the past in its solver state."""

from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from epijax._arrays import Numeric, Tree
from epijax.execute.layout.lanes import as_subroutine, kept_apart
from epijax.solve.stepping.carries import varying_with
from epijax.solve.stepping.history import STAGE_TIMES, History, LagReader, after_step, first_history
from epijax.solve.stepping.system import Field, Histories, State, Stepper, System

# Of a share of the step, the state and the lagged values.
_Slope = Callable[[Numeric, State, Sequence[jax.Array]], State]


class _Stages(NamedTuple):
    first: State
    last: State
    total: State  # of all four, with the middle two counted twice


class DelayRK4(diffrax.AbstractSolver):
    """Fourth-order steps of one size. The vector field gets `(args, lagged)` as its `args`."""

    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar[Callable[..., diffrax.AbstractLocalInterpolation]] = (
        diffrax.ThirdOrderHermitePolynomialInterpolation
    )

    readers: tuple[LagReader, ...]
    step_size: Numeric
    is_looped: bool = eqx.field(default=False, static=True)  # whether the four stages are a loop in the program

    def order(self, terms: Tree) -> int:
        return 4

    def init(self, terms: Tree, t0: Tree, t1: Tree, y0: Tree, args: Tree) -> tuple[History, ...]:
        return tuple(map(first_history, self.readers))

    def step(self, terms: Tree, t0: Tree, t1: Tree, y0: Tree, args: Tree, solver_state: Tree, made_jump: Tree) -> Tree:
        h = self.step_size
        dues = [history.due for history in solver_state]

        def slope(time: Numeric, y: State, lagged: Sequence[jax.Array]) -> State:
            return terms.vf(t0 + time * h, y, (args, lagged))

        first, last, total = (_looped if self.is_looped else _written_out)(slope, y0, h, dues)
        y1 = kept_apart(_moved(y0, h / 6, total))
        dense = {"y0": y0, "k0": tuple(h * k for k in first), "k1": tuple(h * k for k in last), "y1": y1}
        histories = tuple(
            after_step(reader, history, *(knots[reader.component] for knots in dense.values()))
            for reader, history in zip(self.readers, solver_state, strict=True)
        )
        return y1, None, dense, histories, diffrax.RESULTS.successful

    def func(self, terms: Tree, t0: Tree, y0: Tree, args: Tree) -> Tree:
        return terms.vf(t0, y0, (args, [reader.before for reader in self.readers]))


def _moved(y: State, size: Numeric, slopes: State) -> State:
    return tuple(each + size * k for each, k in zip(y, slopes, strict=True))


def _written_out(slope: _Slope, y: State, h: Numeric, dues: Sequence[jax.Array]) -> _Stages:
    """Take the four stages one after another in the code, so that single numbers can stay in registers."""
    due = [jnp.unstack(each) for each in dues]

    def at(moment: int, y: State) -> State:
        return slope(STAGE_TIMES[moment], y, [values[moment] for values in due])

    k1 = at(0, y)
    k2 = at(1, _moved(y, h / 2, k1))
    k3 = at(1, _moved(y, h / 2, k2))
    k4 = at(2, _moved(y, h, k3))
    return _Stages(k1, k4, tuple(a + d + 2 * (b + c) for a, b, c, d in zip(k1, k2, k3, k4, strict=True)))


def _looped(slope: _Slope, y: State, h: Numeric, dues: Sequence[jax.Array]) -> _Stages:
    """Take the four stages in a loop, as suits arrays.

    The program is a quarter of the size. From jax 0.12, XLA makes one kernel of a solve only if it is that small.
    """

    def stage(so_far: _Stages, this: Tree) -> tuple[_Stages, None]:
        time, weight, lagged = this
        k = slope(time, _moved(y, time * h, so_far.last), lagged)
        first = tuple(jnp.where(time == 0, *pair) for pair in zip(k, so_far.first, strict=True))
        return _Stages(first, k, _moved(so_far.total, weight, k)), None

    nothing, dtype = varying_with(tuple(map(jnp.zeros_like, y)), y), y[0].dtype
    times, weights = np.array([0, 0.5, 0.5, 1], dtype), np.array([1, 2, 2, 1], dtype)
    lagged = [jnp.concatenate([due[:2], due[1:]]) for due in dues]
    return jax.lax.scan(stage, _Stages(nothing, nothing, nothing), (times, weights, lagged))[0]


def stepper_for(system: System) -> Stepper:
    solver = DelayRK4(system.readers, 1.0 / system.steps, system.has_arrays)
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
