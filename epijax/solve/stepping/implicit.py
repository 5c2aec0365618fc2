"""Stiff equations, by diffrax's Kvaerno5: an implicit Runge-Kutta method whose steps adapt within each day."""

import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree

from epijax._arrays import Tree
from epijax.solve.stepping.loop import Path, System

# At one step a day. The method's estimate of its error is a hundredfold too high where the equations are stiff.
_RELATIVE, _ABSOLUTE = 1e-3, 1e-9
_WITH_ROOTS = 1e-7  # people. A root's slope is infinite at 0, and no step gets there more exactly
_MOST_STEPS = 4096  # in a day


def march_implicitly(system: System) -> Path:
    """As `march`, with no lags and at least the system's steps. From a day that cannot be solved on, it gives NaN."""
    import diffrax  # only to trace: a cached program does without

    steps, last_day = system.fixed_steps or system.steps, system.last_day
    assert steps is not None
    start, states_in = ravel_pytree(system.start)
    term = diffrax.ODETerm(lambda t, y, values: ravel_pytree(system.slopes(t, states_in(y), values, ()))[0])
    absolute = _WITH_ROOTS if system.has_roots else _ABSOLUTE / steps**3
    controller = diffrax.PIDController(rtol=_RELATIVE / steps**3, atol=absolute, dtmax=1 / steps)
    adjoint = diffrax.RecursiveCheckpointAdjoint(checkpoints=16) if system.fixed_steps else diffrax.ForwardMode()

    def one_day(y: jax.Array, today: Tree) -> tuple[jax.Array, jax.Array]:
        day, daily, picks = today
        is_on = jnp.isfinite(y).all() & (last_day is None or day < last_day)
        solution = diffrax.diffeqsolve(
            term,
            diffrax.Kvaerno5(),
            day,
            day + is_on,
            1 / steps,
            y,
            system.values_on(daily, picks),
            stepsize_controller=controller,
            adjoint=adjoint,
            max_steps=_MOST_STEPS,
            throw=False,
        )
        return jnp.where(solution.result == diffrax.RESULTS.successful, solution.ys[0], jnp.nan), y

    days = (jnp.arange(system.days + 1.0), system.daily, system.picks)
    return Path(jax.vmap(states_in)(lax.scan(one_day, start, days)[1]), ())
