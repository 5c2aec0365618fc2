"""R0 and projections at a point of a problem, as pure functions."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from epijax._arrays import Numeric, is_traced
from epijax._errors import InputError, suggest
from epijax.decisions.changes import TRANSMISSION
from epijax.execute.compiling.programs import compiled
from epijax.infer.problem import Point, Problem, checked_problem
from epijax.model.adjusted import adjustable, adjusted
from epijax.model.expressions.syntax import picked_from
from epijax.model.parameters.schedule import Daily
from epijax.outcomes.reproduction.next_generation import basic_reproduction_number
from epijax.outcomes.shown import shown_series


def r0(problem: Problem, point: ArrayLike) -> jax.Array:
    """Return the basic reproduction number at a point: the spectral radius of the next-generation matrix on day 0.

    It is refused for a model whose R0 a run would withhold. `problem.series(point)["rt"]` has each day's Rt.
    """
    if checked_problem(problem).shown.no_r0:
        raise InputError(f"The problem has no R0, because {problem.shown.no_r0}")
    return _r0(problem, problem.checked(point))


def project(
    problem: Problem,
    point: ArrayLike,
    *,
    scale: Mapping[str, ArrayLike] | None = None,
    add: Mapping[str, ArrayLike] | None = None,
) -> dict[str, jax.Array]:
    """Return `problem.series(point)` under an intervention, in which each name becomes `itself * scale + add`.

    Args:
        problem: Its `days` say how far to go.
        point: The values to project from.
        scale: By the name of a parameter or a flow, or "transmission" for every flow that infects, or one
            group of those, as "transmission[old]". Each is one number, or one for each day of the series.
        add: Likewise, by the name of a parameter or a flow.
    """
    for name, factor in (scale or {}).items():
        if not is_traced(factor) and np.min(np.asarray(factor)) < 0:
            raise InputError(f"{name} cannot be scaled by a negative number. Give one from 0 up.")
    scales, shifts = _by_target(checked_problem(problem), scale or {}), _by_target(problem, add or {})
    if any(picked_from(name)[0] == TRANSMISSION for name in add or ()):
        raise InputError("Transmission can be scaled, and not added to. Name a parameter or a flow.")
    changes = {name: (scales.get(name, 1.0), shifts.get(name, 0.0)) for name in scales | shifts}
    return _projected(problem, problem.checked(point), changes)


def _by_target(problem: Problem, given: Mapping[str, ArrayLike]) -> dict[str, jax.Array]:
    equations, days = problem.form.equations, (problem.shown.days or problem.form.grid.days) + 1
    numbers = [name for name in problem.parameters if name not in dict(equations.trees)]
    targets: dict[str, tuple[str, ...]] = {
        name: (name,) for name in (*numbers, *dict(equations.formulas), *equations.transfers)
    }
    targets |= {pulse.name: equations.moves_of(pulse.name) for pulse in equations.pulses}
    if problem.shown.transmission:
        targets.setdefault(TRANSMISSION, problem.shown.transmission)
    found: dict[str, jax.Array] = {}
    for name, amount in given.items():
        if (whole := picked_from(name)[0]) not in targets:
            raise InputError(f"The problem has nothing called {whole!r} to change. {suggest(whole, targets)}")
        changed = [target + name.removeprefix(whole) for target in targets[whole]]
        if name != whole and not equations.dimensions:
            raise InputError(f"{name} names a group, and the model has none. To change a step, give {whole} by day.")
        for target in changed if name != whole else ():
            equations.mask_of(target)  # which refuses a group that it does not have
        if (amount := jnp.asarray(amount, float)).shape not in ((), (days,)):
            raise InputError(f"A change to {name} is one number, or {days} for its days, not {amount.shape}.")
        if amount.ndim and whole in equations.read_by_lags:
            raise InputError(f"{name} sets a lag, which must be constant. Give one number.")
        found |= {target: found.get(target, 1.0) * amount for target in changed}
    return found


@compiled()
def _r0(problem: Problem, z: Point) -> jax.Array:
    return basic_reproduction_number(problem.form.equations, problem.values_at(z))


@compiled()
def _projected(problem: Problem, z: Point, changes: Mapping[str, tuple[Numeric, Numeric]]) -> dict[str, jax.Array]:
    in_time = jax.tree.map(lambda amount: Daily(amount) if jnp.ndim(amount) else amount, changes)
    equations = adjustable(problem.form.equations, changes) if changes else problem.form.equations
    return shown_series(equations, adjusted(problem.values_at(z), in_time), problem.form.grid, problem.shown)
