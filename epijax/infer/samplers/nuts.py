"""NumPyro's NUTS, with a chain on each core. It finds each trajectory's length for itself, at a price."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from epijax._arrays import Array, Numeric, Tree
from epijax.execute.compiling.programs import compiled
from epijax.execute.layout.batching import in_parallel
from epijax.infer.laplace.mode import Mode
from epijax.infer.problem import Posterior, potential
from epijax.infer.samplers import Sampler
from epijax.infer.samplers._coordinates import Reparametrisation
from epijax.infer.samplers._rounds import InRounds, Round, Trace

ITERATIONS = 100


@compiled()
def _nuts_round(
    problem: Posterior,
    frame: Reparametrisation,
    start: np.ndarray,
    step_size: float,
    key: np.ndarray,
    adapting: bool,
    acceptance: float,
) -> tuple[jax.Array, ...]:
    from numpyro.infer.hmc import hmc

    def place(white: jax.Array) -> tuple[np.ndarray, np.ndarray]:
        return frame.forward(problem.space, start + frame.factor @ white, jnp)

    def own_potential(white: jax.Array) -> jax.Array:
        z, log_jacobian = place(white)
        return potential(problem, z) - log_jacobian

    init, transition = hmc(jax.jit(own_potential), algo="NUTS")  # traced once

    def iterate(state: Tree, _: None) -> Tree:
        state = transition(state)
        return state, (place(state.z)[0], state.diverging, state.num_steps, state.energy)

    state = first_state(partial(init, jnp.zeros(len(start))), step_size, key, adapting, acceptance)
    state, trace = jax.lax.scan(iterate, state, length=ITERATIONS)
    return (*trace, state.adapt_state.step_size)


def first_state(init: Callable[..., Tree], step_size: Numeric, key: Array, adapting: bool, acceptance: float) -> Tree:
    """Return the first state of a round. `init` is NumPyro's, with its point given."""
    how = {"adapt_mass_matrix": False, "target_accept_prob": acceptance, "rng_key": key, "max_tree_depth": (6, 10)}
    state = init(ITERATIONS, step_size=step_size, **how)
    # NumPyro adapts the step size for as long as its counter is within the warm-up.
    return state._replace(i=jnp.where(adapting, state.i, ITERATIONS))


def advance(mode: Mode, how: Round) -> Trace:
    def run(chain: int) -> Tree:
        key = np.random.SeedSequence([*how.seed, chain]).generate_state(2)
        given = (how.frame, how.start[chain], how.step_size[chain], key, how.is_adapting, how.acceptance)
        return jax.device_get(_nuts_round(mode.problem, *given))

    return Trace._make(map(np.stack, zip(*in_parallel(run, range(len(how.start))), strict=True)))


PART: Sampler = InRounds("nuts", 1, ITERATIONS, advance, builds_trees=True)
