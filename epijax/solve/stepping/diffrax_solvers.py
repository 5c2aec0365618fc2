"""Any of diffrax's solvers, and the one for stiff equations.

Lags are solved by the method of steps: the past is kept at each of the system's steps, and the solver crosses from one
to the next in as many steps of its own as it likes. With no lags it crosses a day at a time. diffrax is imported only
to trace, as a cached program does without.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from epijax._arrays import Numeric, Tree
from epijax._errors import InputError
from epijax.solve.stepping.history import after_step, between_stages
from epijax.solve.stepping.system import Histories, State, Stepper, System

if TYPE_CHECKING:
    import diffrax

_MOST_STEPS = 4096  # in one crossing
_TOLERANCE, _ROUGH_TOLERANCE = 1e-7, 1e-5  # the second in single precision, and below the fourth order
_NEGLIGIBLE = 1e-9  # of the population
# At one step a day. Kvaerno5's estimate of its error is a hundredfold too high where the equations are stiff.
_STIFF_RELATIVE, _STIFF_ABSOLUTE = 1e-3, 1e-9
_WITH_ROOTS = 1e-7  # people. A root's slope is infinite at 0, and no step gets there more exactly


@dataclass(frozen=True, eq=False)
class FromDiffrax:
    """A solver of diffrax's. From a day that it cannot solve, the solution is NaN."""

    solver: "diffrax.AbstractSolver"
    controller: "diffrax.AbstractStepSizeController | None" = None  # by default, adaptive if the solver can be

    def __hash__(self) -> int:
        return hash(type(self.solver))

    def __eq__(self, other: object) -> bool:
        """Compare by value, so that equal solvers share a program. A controller may hold arrays, which have no hash."""
        import equinox

        return isinstance(other, FromDiffrax) and bool(equinox.tree_equal(vars(self), vars(other)))

    def __call__(self, system: System) -> Stepper:
        import diffrax

        steps = system.steps if system.readers or system.is_cut else 1
        span, state_at = 1 / steps, ravel_pytree(system.start)[1]

        def slopes(t: Numeric, y: jax.Array, given: Tree) -> jax.Array:
            first, values, due = given
            lagged = [between_stages(each, (t - first) * steps) for each in due]
            return ravel_pytree(system.slopes(t, state_at(y), values, lagged))[0]

        term: Tree = diffrax.ODETerm(slopes)
        controller = self.controller or self._usual_controller(system, term)
        if isinstance(getattr(self.solver, "tableau", None), diffrax.MultiButcherTableau):  # all of it is implicit
            term = diffrax.MultiTerm(diffrax.ODETerm(lambda t, y, given: jnp.zeros_like(y)), term)
        # The usual adjoint is a little quicker, and has neither forward mode nor second derivatives.
        adjoint = diffrax.DirectAdjoint() if system.fixed_steps else diffrax.ForwardMode()

        def step(t: Numeric, y: State, values: Mapping[str, jax.Array], past: Histories) -> tuple[State, Histories]:
            flat, given = ravel_pytree(y)[0], (t, values, [history.due for history in past])
            solution = diffrax.diffeqsolve(
                term,
                self.solver,
                t,
                t + jnp.where(jnp.isfinite(flat).all(), span, 0),
                1 / system.steps,
                flat,
                given,
                stepsize_controller=controller,
                adjoint=adjoint,
                max_steps=_MOST_STEPS,
                throw=False,
            )
            end = jnp.where(solution.result == diffrax.RESULTS.successful, solution.ys[0], jnp.nan)
            if not past:
                return state_at(end), ()
            knots = [
                state_at(jnp.asarray(each))
                for each in (flat, span * slopes(t, flat, given), span * slopes(t + span, end, given), end)
            ]
            return knots[-1], tuple(
                after_step(reader, history, *(knot[reader.component] for knot in knots))
                for reader, history in zip(system.readers, past, strict=True)
            )

        return Stepper(steps, step)

    def _usual_controller(self, system: System, term: "diffrax.ODETerm") -> "diffrax.AbstractStepSizeController":
        import diffrax

        if not isinstance(self.solver, diffrax.AbstractAdaptiveSolver):
            return diffrax.ConstantStepSize()
        people = jax.lax.stop_gradient(jnp.abs(ravel_pytree(system.start)[0]).sum())
        is_rough = people.dtype != jnp.float64 or (self.solver.order(term) or 1) < 4
        relative = _ROUGH_TOLERANCE if is_rough else _TOLERANCE
        absolute = _WITH_ROOTS if system.has_roots else relative * _NEGLIGIBLE * jnp.maximum(people, 1)
        return diffrax.PIDController(rtol=relative, atol=absolute, dtmax=1 / system.steps)


def solver_for(
    solver: "diffrax.AbstractSolver | None", controller: "diffrax.AbstractStepSizeController | None"
) -> FromDiffrax | None:
    """Return a user's choice, checked, or None for the default."""
    if solver is None and controller is None:
        return None
    import diffrax

    if not isinstance(solver, diffrax.AbstractSolver):
        raise InputError(f"`solver` must be one of diffrax's, already made, such as diffrax.Tsit5(), not {solver!r}.")
    if controller is not None and not isinstance(controller, diffrax.AbstractStepSizeController):
        raise InputError("`stepsize_controller` must be one of diffrax's, such as diffrax.PIDController(1e-6, 1e-6).")
    return FromDiffrax(solver, controller)


def implicit(system: System) -> Stepper:
    """Return the implicit Runge-Kutta method Kvaerno5, whose steps adapt. It takes at least the system's."""
    import diffrax

    steps = system.steps
    absolute = _WITH_ROOTS if system.has_roots else _STIFF_ABSOLUTE / steps**3
    controller = diffrax.PIDController(rtol=_STIFF_RELATIVE / steps**3, atol=absolute, dtmax=1 / steps)
    return FromDiffrax(diffrax.Kvaerno5(), controller)(system)
