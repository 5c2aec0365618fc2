"""The one loop over days and steps, for every solver of differential equations."""

import jax
import jax.numpy as jnp
from jax import lax

from epijax._arrays import Tree
from epijax.solve.stepping.carries import varying_with
from epijax.solve.stepping.history import first_history
from epijax.solve.stepping.system import Path, System

_MOST_KEPT = 200  # states. With more, a gradient works each day's stages out again and does not store them


def step_loop(system: System) -> Path:
    """Solve the system on days 0 to `system.days`. It can be differentiated and mapped like any JAX function."""
    (steps, step, past), last_day = system.solver(system), system.last_day
    step_size = 1.0 / steps

    def one_day(at_dawn: Tree, today: Tree) -> tuple[Tree, Path]:
        day, daily, picks = today
        values = system.values_on(daily, picks)
        day = day if last_day is None else jnp.minimum(day, last_day)

        def one_step(index: jax.Array, carry: Tree) -> Tree:
            return step(day + index * step_size, carry[0], values, carry[1])

        if last_day is None:
            at_dusk = lax.fori_loop(0, steps, one_step, at_dawn)
        elif system.fixed_steps:  # reverse mode needs a fixed count, so the steps are taken and dropped
            y, histories = lax.fori_loop(0, steps, one_step, at_dawn)
            at_dusk = tuple(jnp.where(day < last_day, *pair) for pair in zip(y, at_dawn[0], strict=True)), histories
        else:
            at_dusk = lax.fori_loop(0, jnp.where(day < last_day, steps, 0), one_step, at_dawn)
        return at_dusk, Path(at_dawn[0], tuple(history.due[0] for history in at_dawn[1]))

    is_large = system.has_arrays and sum(state.size for state in system.start) > _MOST_KEPT
    start = system.start
    if system.has_arrays:
        start = varying_with(start, (start, system.constant, system.levels, system.daily))
    # One day too many is cheaper than copying every series to put day 0 before it.
    return lax.scan(
        jax.checkpoint(one_day, prevent_cse=False) if is_large else one_day,
        (start, past or tuple(map(first_history, system.readers))),
        (jnp.arange(system.days + 1.0), system.daily, system.picks),
    )[1]
