"""Hamiltonian Monte Carlo with eight chains in the lanes of one core.

The chains share a step size, and each iteration one random length, so that no lane waits for another as under NUTS.
The posterior is whitened, so one range of lengths suits any model.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float

from epijax._arrays import Array, Tree
from epijax.execute.compiling.programs import compiled
from epijax.execute.layout import batching
from epijax.execute.layout.lanes import LANES, values_and_gradients
from epijax.infer.laplace.mode import Mode
from epijax.infer.problem import Posterior, potential
from epijax.infer.samplers import Sampler
from epijax.infer.samplers._coordinates import Reparametrisation
from epijax.infer.samplers._rounds import InRounds, Round, Trace
from epijax.solve.stepping.lanes import many_values

_ITERATIONS = 50
_LENGTHS = (0.25, 1.0)  # in half turns around a unit Gaussian
_MOST_WHILE_ADAPTING, _MOST_LEAPFROGS = 32, 1024
_CAUTION = 0.2  # of the dual averaging, whose usual 0.05 is for hundreds of iterations
_DIVERGENT = 1000  # a rise in the energy, as in Stan and NumPyro


class _RandomInputs(NamedTuple):
    """The random numbers of a round, drawn in NumPy: JAX's generators take seconds to compile."""

    momentum: Float[Array, "*iteration chain axis"]
    allowance: Float[Array, "*iteration chain"]  # the rise in the energy up to which a move is accepted
    length: Float[Array, "*iteration"]


class _ChainState(NamedTuple):
    white: Float[jax.Array, "chain axis"]
    potential: Float[jax.Array, " chain"]
    gradient: Float[jax.Array, "chain axis"]


@compiled()
def _hmc_round(
    problem: Posterior,
    frame: Reparametrisation,
    start: Array,
    step_size: float,
    randomness: _RandomInputs,
    adapting: bool,
    acceptance: float,
) -> tuple[jax.Array, ...]:
    """Run one round of HMC, and return its trace and the next step size.

    The first iteration moves nothing and only finds the gradient, which so is compiled once.
    """
    from numpyro.infer.hmc_util import dual_averaging

    def own_potential(y: Array) -> jax.Array:
        z, log_jacobian = frame.forward(problem.space, y, jnp)  # type: ignore[arg-type]
        return potential(problem, z, many_values) - log_jacobian

    def moved(
        point: _ChainState, momentum: jax.Array, size: jax.Array, leapfrogs: jax.Array
    ) -> tuple[_ChainState, jax.Array]:
        def leapfrog(_: jax.Array, state: tuple[_ChainState, jax.Array]) -> tuple[_ChainState, jax.Array]:
            momentum = state[1] - size / 2 * state[0].gradient
            white = state[0].white + size * momentum
            value, gradient = values_and_gradients(own_potential, start + white @ frame.factor.T)
            point = _ChainState(white, value, gradient @ frame.factor)
            return point, momentum - size / 2 * point.gradient

        return lax.fori_loop(0, leapfrogs, leapfrog, (point, momentum))

    begin, adapt = dual_averaging(gamma=_CAUTION)

    def iterate(carry: Tree, given: tuple[_RandomInputs, jax.Array]) -> Tree:
        (point, tuning), (drawn, is_first) = carry, given
        size = jnp.where(is_first, 0.0, jnp.exp(tuning[0]))
        most = jnp.where(is_first, 1, jnp.where(adapting, _MOST_WHILE_ADAPTING, _MOST_LEAPFROGS))
        leapfrogs = jnp.minimum(jnp.ceil(drawn.length / size), most).astype(int)
        reached, momentum = moved(point, jnp.asarray(drawn.momentum), size, leapfrogs)
        before, after = (
            at.potential + jnp.sum(p**2, axis=1) / 2 for at, p in ((point, drawn.momentum), (reached, momentum))
        )
        rise = jnp.nan_to_num(after - before, nan=jnp.inf)
        taken = (rise < drawn.allowance) & jnp.isfinite(after)
        point = jax.tree.map(lambda new, old: jnp.where(taken, new.T, old.T).T, reached, point)
        tuned = adapt(acceptance - jnp.exp(-jnp.maximum(rise, 0)).mean(), tuning)
        tuning = jax.tree.map(lambda new, old: jnp.where(adapting & ~is_first, new, old), tuned, tuning)
        return (point, tuning), (
            point.white,
            rise > _DIVERGENT,
            jnp.full(len(start), leapfrogs),
            jnp.where(taken, after, before),
        )

    unknown = _ChainState(jnp.zeros_like(start), jnp.full(len(start), jnp.inf), jnp.zeros_like(start))
    first = (jnp.log(step_size), *begin(jnp.log(step_size))[1:])
    (_, tuning), trace = lax.scan(iterate, (unknown, first), (randomness, jnp.arange(len(randomness.length)) == 0))
    return (*(part[1:].swapaxes(0, 1) for part in trace), jnp.where(adapting, jnp.exp(tuning[1]), step_size))


def advance(mode: Mode, how: Round) -> Trace:
    chains, axes = how.start.shape
    lanes = LANES if batching.on_cpu() else max(chains, LANES)

    def run(first: int) -> Trace:
        random, start = np.random.default_rng([*how.seed, first]), batching.padded(how.start[first:][:lanes], lanes)
        randomness = _RandomInputs(
            random.standard_normal((_ITERATIONS + 1, lanes, axes)),
            random.exponential(size=(_ITERATIONS + 1, lanes)),
            math.pi * random.uniform(*_LENGTHS, _ITERATIONS + 1),
        )
        given = (how.frame, start, float(how.step_size[first]), randomness, how.is_adapting, how.acceptance)
        white, *rest, step_size = jax.device_get(_hmc_round(mode.problem, *given))
        z = how.frame.forward(mode.problem.space, start[:, None] + white @ how.frame.factor.T, np)[0]
        return batching.rows_of(Trace._make((z, *rest, np.full(lanes, step_size))), slice(chains - first))

    return batching.joined(batching.in_parallel(run, range(0, chains, lanes)))


PART: Sampler = InRounds("hmc", 2, _ITERATIONS, advance)
