"""A problem's optimum as a pure function, whose derivatives come from the implicit function theorem."""

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import sequential_vmap
from jax.custom_derivatives import SymbolicZero
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

from epijax._arrays import Array, Tree
from epijax._errors import InputError, suggest
from epijax.execute.compiling.programs import compiled
from epijax.execute.layout.batching import on_cpu
from epijax.infer.fitting.descent import PENALTY_WEIGHTS, Descent, Ends
from epijax.infer.fitting.objective import ROOM_TO_CHECK, Objective, Start
from epijax.infer.laplace.walk import with_scales_held
from epijax.infer.optimizers import DEFAULT, OPTIMIZERS, Optimizer
from epijax.infer.optimizers._optax import FromOptax
from epijax.infer.prior import latin_hypercube
from epijax.infer.problem import Point, Problem, checked_problem
from epijax.model.parameters.schedule import Line
from epijax.solve.accuracy import errors_by_day

if TYPE_CHECKING:
    import optax

_GAIN, _GAIN_IN_SINGLE_PRECISION = 1e-12, 1e-6  # relative to the cost: a derivative is only as exact as the optimum
_MOST_SOLVER_ERROR = 1e-2
_AT_A_BOUND = 1e-7  # of the way between the bounds


class Solution(NamedTuple):
    """What `fit` found. Under `vmap`, each member has one more axis.

    Attributes:
        point: The optimum. `problem.values(point)` has it in the parameters' own units.
        cost: `problem.cost(point)`.
        converged: Whether the descent settled, within any limits, with a `solver_error` under 1%.
        at_bounds: For each entry of the point, whether a bound holds it. Its derivatives are then 0.
        solver_error: The most that a fitted value moves, relatively, when the solver's step is halved.
        iterations: The optimiser's, from the best start.
    """

    point: Point
    cost: Float[jax.Array, ""]
    converged: Bool[jax.Array, ""]
    at_bounds: Bool[jax.Array, " axis"]
    solver_error: Float[jax.Array, ""]
    iterations: Int[jax.Array, ""]


def fit(
    problem: Problem,
    start: ArrayLike | None = None,
    *,
    optimizer: "str | optax.GradientTransformation | None" = None,
    starts: int = 1,
    iterations: int = 300,
    seed: int = 0,
) -> Solution:
    """Minimise a problem's cost, with any prior that its method has. Works under `jit`, `vmap` and `grad`.

    At the optimum `x`, the gradient `g(x, problem)` is 0. So `dx = -H⁻¹ dg`, where `H` is the exact Hessian, and the
    iterations are never differentiated. That holds only where the fit has `converged` and the data determine `x`.
    A smooth walk's roughness and noise stay as they are at `start`, since the optimum of a walk cannot tell them.

    Args:
        problem: What to fit.
        start: The point to start from. By default, `problem.start`.
        optimizer: "levenberg-marquardt", which is the default, "lbfgs", or any of optax's.
        starts: How many descents to take the best of. Those after the first start all over the bounds.
        iterations: The most for each descent. An optimiser of optax's may take 20 times as many.
        seed: Of the further starts.

    Example:
        >>> import jax, pandas as pd, epijax.core
        >>> data = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=5), "confirmed": [0, 2, 4, 6, 8]})
        >>> study = {"model": {"outputs": {"confirmed": "rate * t"}}, "parameters": {"rate": {"bounds": [0, 9]}}}
        >>> problem = epijax.core.problem(study, data=data, start="2024-01-01")
        >>> def rate(observed):
        ...     return problem.values(epijax.core.fit(problem.with_observed(observed)).point)["rate"]
        >>> value, slopes = jax.value_and_grad(rate)(problem.observed)
        >>> print(f"{value:.3f} {slopes['confirmed'][-1]:.3f}")
        2.000 0.133
    """
    checked_problem(problem)
    if starts < 1 or iterations < 1:
        raise InputError("starts and iterations must be whole numbers from 1 up.")
    others = latin_hypercube(starts - 1, problem.space.parameters, np.random.default_rng(seed))
    point = problem.start if start is None else problem.checked(start)
    return _solution(optimizer_for(optimizer), problem, point, others, np.asarray(iterations, np.int32))


def optimizer_for(given: "str | optax.GradientTransformation | None") -> Optimizer:
    if given is not None and not isinstance(given, str):
        return FromOptax(given)
    if (name := given or DEFAULT) not in OPTIMIZERS.names:
        raise InputError(f"There is no optimizer {name!r}. {suggest(name, OPTIMIZERS.names)} Or give one of optax's.")
    return OPTIMIZERS[name]


@compiled(static=1)
def _solution(optimizer: Optimizer, problem: Problem, point: Point, others: Array, iterations: Array) -> Solution:
    space = problem.space
    is_smooth = any(isinstance(problem.parameters[name], Line) for name in space.spans)
    fitted = with_scales_held(problem, point, jnp) if is_smooth else problem
    frozen, first = lax.stop_gradient((fitted, space.position_of(point, jnp)))
    positions = jnp.tile(first, (1 + len(others), 1)).at[1:, : space.parameters].set(others)
    # Under `vmap`, a CPU is several times quicker taking the descents in turn, as each then stops when it is done.
    descended = sequential_vmap(partial(_descended, optimizer)) if on_cpu() else partial(_descended, optimizer)
    ends, penalty_weights = lax.map(lambda position: descended(frozen, position, iterations), positions)
    value = jnp.nan_to_num(ends.value, nan=jnp.inf)
    best = jnp.argmin(jnp.where(ends.feasible | ~ends.feasible.any(), value, jnp.inf))
    end, penalty_weight = jax.tree.map(lambda rows: rows[best], (ends, penalty_weights))

    is_held = jnp.asarray(at_bounds(end.position))
    position = _implicit_optimum(fitted, _start(frozen, end.position, iterations, penalty_weight), ~is_held)
    optimum = space.z_of(space.natural_at(position, jnp), jnp)
    error = _solver_error(frozen, end)
    has_data = sum(jnp.isfinite(each).sum() for each in frozen.observed.values()) > 0
    converged = end.settled & end.feasible & (error < _MOST_SOLVER_ERROR) & has_data
    return Solution(jnp.asarray(optimum), problem.cost(optimum), converged, is_held, error, end.iterations)


def at_bounds(position: Float[Array, " axis"]) -> Bool[Array, " axis"]:
    """Mark the axes that a bound holds. An optimiser of optax's comes ever nearer, and never quite reaches it."""
    return (position < _AT_A_BOUND) | (1 - position < _AT_A_BOUND)


def _start(problem: Problem, position: Array, iterations: Array, penalty_weight: Array) -> Start:
    gain = _GAIN if position.dtype == jnp.float64 else _GAIN_IN_SINGLE_PRECISION
    steps, unheld = jnp.int32(problem.steps), jnp.zeros_like(position)
    return Start(position, steps, iterations, jnp.asarray(gain), penalty_weight, unheld, unheld[0])


def _descended(optimizer: Optimizer, problem: Problem, position: Array, iterations: Array) -> tuple[Ends, jax.Array]:
    """Return the end of one descent, and the weight of the penalty that brought it within any limits."""
    descent = Descent(optimizer, problem.steps if optimizer.is_reverse_mode else None)
    weights = jnp.array(PENALTY_WEIGHTS)

    def from_(position: Array, weight: jax.Array) -> Ends:
        return descent(problem, _start(problem, position, iterations, weight))

    if not problem.form.limited:
        return from_(position, weights[0]), weights[0]

    def is_beyond_a_limit(so_far: tuple[Ends, jax.Array]) -> jax.Array:
        end, tried = so_far
        return ~end.feasible & jnp.isfinite(end.cost) & (tried < len(weights))

    def again(so_far: tuple[Ends, jax.Array]) -> tuple[Ends, jax.Array]:
        last, tried = so_far
        end = from_(last.position, weights[tried])
        return end._replace(iterations=end.iterations + last.iterations), tried + 1

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(from_, position, weights[0]))
    end, tried = lax.while_loop(is_beyond_a_limit, again, (blank._replace(position=position), jnp.int32(0)))
    return end, weights[tried - 1]


@jax.custom_jvp
def _implicit_optimum(problem: Problem, found: Start, is_free: jax.Array) -> jax.Array:
    """Return the position that was found, with the derivatives of the one at which its free axes have no slope."""
    return jnp.asarray(found.position)


@partial(_implicit_optimum.defjvp, symbolic_zeros=True)
def _implicit_derivative(given: tuple[Problem, Start, jax.Array], changes: Tree) -> tuple[jax.Array, jax.Array]:
    (problem, found, is_free), position = given, _implicit_optimum(*given)
    leaves, structure = jax.tree.flatten(problem)
    moved = {at: each for at, each in enumerate(jax.tree.leaves(changes[0])) if not isinstance(each, SymbolicZero)}

    def slope(position: jax.Array, changed: dict[int, jax.Array]) -> jax.Array:
        other = jax.tree.unflatten(structure, [changed.get(at, leaf) for at, leaf in enumerate(leaves)])
        objective = Objective(other, found, other.steps)
        return jax.grad(lambda at: objective.value(objective.terms(at)))(position)

    hessian = jax.jacfwd(slope)(position, {})
    change_in_slope = jax.jvp(partial(slope, position), ({at: leaves[at] for at in moved},), (moved,))[1]
    is_free &= jnp.any(hessian != 0, axis=1)  # least squares reads none of the noise's axes
    system = jnp.where(jnp.outer(is_free, is_free), hessian, jnp.eye(len(position)))
    return position, -jnp.linalg.solve(system, jnp.where(is_free, change_in_slope, 0))


def _solver_error(problem: Problem, end: Ends) -> jax.Array:
    steps = ROOM_TO_CHECK * problem.steps
    fine = problem.at_most(steps).predicted_at(problem.space.z_at(end.position, jnp), steps)
    known = problem.observations.known
    return jnp.max(errors_by_day(jnp.where(known, end.predicted, 0), jnp.where(known, fine, 0), jnp))
