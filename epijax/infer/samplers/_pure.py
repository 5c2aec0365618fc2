"""Chains of draws from a problem's posterior, as a pure function."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Bool, Float

from epijax._arrays import Array, Tree
from epijax._errors import InputError
from epijax.execute.compiling.programs import compiled
from epijax.infer.checks import diagnostics
from epijax.infer.checks.mixing import mixing_of
from epijax.infer.derivatives import LEAST_CURVATURE
from epijax.infer.fitting.optimum import fit
from epijax.infer.problem import Problem, checked_problem, potential
from epijax.infer.samplers import Kernel, Sampling
from epijax.infer.samplers._kernels import Whitened, checked_kernel, run_kernel

_LEAST_DRAWS = 8  # that two halves of a chain can be compared by


class Chains(NamedTuple):
    """What `sample` drew.

    Attributes:
        points: The draws. `jax.vmap(jax.vmap(problem.values))(points)` has them in the parameters' own units.
        diverging: Whether each draw's trajectory diverged, for a kernel that can tell.
        rhat: The rank-normalised split R-hat of each entry of the point.
        ess: Each entry's effective draws, in the bulk.
        converged: Whether R-hat is at most 1.01, 400 draws are effective and under 0.5% diverged.
    """

    points: Float[jax.Array, "chain draw axis"]
    diverging: Bool[jax.Array, "chain draw"]
    rhat: Float[jax.Array, " axis"]
    ess: Float[jax.Array, " axis"]
    converged: Bool[jax.Array, ""]


def sample(
    problem: Problem,
    key: jax.Array,
    start: ArrayLike | None = None,
    *,
    kernel: Kernel | None = None,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 500,
) -> Chains:
    """Draw from `problem.log_density`. Works under `jit` and `vmap`. Draws have no derivative, so `grad` is refused.

    The chains start around the mode, and move in the coordinates in which its Hessian is the identity.

    Args:
        problem: Whose posterior to draw from.
        key: From `jax.random.key`.
        start: The point from which the mode is sought. By default, `problem.start`.
        kernel: Any of NumPyro's, before it has a model: `BarkerMH`, or `functools.partial(NUTS, max_tree_depth=8)`.
            By default, NUTS with a dense mass matrix.
        chains: How many.
        draws: For each chain.
        warmup: The iterations before those, in which the kernel adapts.
    """
    if chains < 1 or draws < _LEAST_DRAWS or warmup < 0:
        raise InputError(f"A sample needs 1 chain or more, {_LEAST_DRAWS} draws or more, and a warmup from 0 up.")
    problem, start = _undifferentiated(
        (checked_problem(problem).by_likelihood(), None if start is None else problem.checked(start))
    )
    every_prior = replace(problem.prior, weight=np.ones(problem.space.axes))
    posterior = replace(problem, form=replace(problem.form, priors="all", limited=()), prior=every_prior)
    mode = fit(replace(posterior, limits=problem.limits[:0]), start).point
    make = _nuts if kernel is None else checked_kernel(kernel)
    _, points, diverging = run_kernel(make, chains, warmup, warmup + draws, _whitened(problem, mode), key)
    points, diverging = points[:, warmup:], diverging[:, warmup:]
    # The callback's thread may not have the caller's precision.
    verdict = (*[jax.ShapeDtypeStruct(mode.shape, np.float32)] * 2, jax.ShapeDtypeStruct((), bool))
    return Chains(points, diverging, *jax.pure_callback(_judged, verdict, points, diverging, vmap_method="sequential"))


def _nuts(**given: Tree) -> Tree:
    from numpyro.infer import NUTS

    return NUTS(**given, dense_mass=True, target_accept_prob=Sampling().acceptance)


@compiled()
def _whitened(problem: Problem, mode: Array) -> Whitened:
    curvature, directions = jnp.linalg.eigh(jax.hessian(partial(potential, problem))(mode))
    return Whitened(problem, mode, directions / jnp.sqrt(jnp.maximum(curvature, LEAST_CURVATURE)))


def _judged(points: Array, diverging: Array) -> tuple[np.ndarray, np.ndarray, np.bool_]:
    mixing = mixing_of(np.asarray(points, float))
    faults = diagnostics.faults(diagnostics.of_chains("", mixing, np.asarray(diverging)))
    return mixing.rhat.astype(np.float32), mixing.ess_bulk.astype(np.float32), np.bool_(not faults)


@jax.custom_jvp
def _undifferentiated(given: Tree) -> Tree:
    return given


@_undifferentiated.defjvp
def _refuse(given: Tree, tangents: Tree) -> NoReturn:
    raise InputError(
        "Draws have no derivative. The derivative of a posterior mean is its covariance with the derivative of "
        "log_density, which the draws estimate. Or differentiate the mode, with epijax.core.fit."
    )
