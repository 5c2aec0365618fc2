"""NumPyro's NUTS in rounds. A round depends only on the seed and the one before, so a run can resume."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer.hmc import hmc

from epijax.infer.bayes.evaluate import slopes
from epijax.infer.bayes.laplace import Laplace
from epijax.infer.bayes.posterior import Posterior
from epijax.infer.bayes.straighten import Map, best_knees, first_map, learnt_map
from epijax.solve.batching import in_parallel

VERSION = 1  # raise it when chains that an earlier one began can no longer be carried on
ROUND = 100  # iterations
WARMUP_ROUNDS = 4


class Chains(NamedTuple):
    """Everything that has been sampled, warm-up included. Arrays are [chain, iteration, ...]."""

    z: np.ndarray
    diverging: np.ndarray
    leapfrogs: np.ndarray
    energy: np.ndarray
    step_size: np.ndarray  # [chain]
    warmup: int  # rounds

    @property
    def rounds(self) -> int:
        return self.z.shape[1] // ROUND

    def kept(self, draws: int) -> "Chains":
        span = slice(self.warmup * ROUND, self.warmup * ROUND + draws)
        return self._replace(**{name: getattr(self, name)[:, span] for name in self._fields[:4]})

    def again(self) -> "Chains":
        """All so far becomes warm-up, with one round more to find a step size for what it teaches."""
        return self._replace(warmup=self.rounds + 1)


@jax.jit
def _round(
    posterior: Posterior, frame: Map, start: Any, step_size: Any, key: Any, adapting: Any, acceptance: Any
) -> Any:
    def place(white: jax.Array) -> tuple[jax.Array, jax.Array]:
        return frame.forward(posterior.space, start + frame.factor @ white, jnp)

    @jax.jit
    def potential(white: jax.Array) -> jax.Array:
        z, log_jacobian = place(white)
        return posterior.potential(z) - log_jacobian

    init, transition = hmc(potential, algo="NUTS")
    how = {"adapt_mass_matrix": False, "target_accept_prob": acceptance, "rng_key": key, "max_tree_depth": (6, 10)}
    state = init(jnp.zeros_like(start), ROUND, step_size=step_size, **how)
    # NumPyro adapts the step size for as long as its counter is within the warm-up.
    state = state._replace(i=jnp.where(adapting, state.i, ROUND))

    def iterate(state: Any, _: None) -> tuple[Any, Any]:
        state = transition(state)
        return state, (place(state.z)[0], state.diverging, state.num_steps, state.energy)

    state, trace = jax.lax.scan(iterate, state, length=ROUND)
    return (*trace, state.adapt_state.step_size)


def unstarted(found: Laplace, chains: int) -> Chains:
    empty = np.zeros((chains, 0))
    z = np.zeros((chains, 0, len(found.mode)))
    return Chains(z, empty.astype(bool), empty.astype(int), empty, np.full(chains, 0.05), WARMUP_ROUNDS)


def map_for(found: Laplace, so_far: Chains) -> Map:
    """The Laplace approximation whitens the first round. Later ones learn from the warm-up so far."""
    first = first_map(found.posterior.space, found.mode, found.factor)
    if not so_far.rounds:
        return first
    seen = so_far.z[:, ROUND // 5 : (so_far.warmup - 1) * ROUND].reshape(-1, len(found.mode))
    seen = seen[:: len(seen) // 2000 + 1]
    known = (found.posterior.space, seen, slopes(found.posterior, seen)[1])
    return learnt_map(*known, best_knees(*known) if so_far.rounds >= so_far.warmup - 1 else first.knees)


def advance(
    found: Laplace, so_far: Chains, frame: Map, seed: int, acceptance: float, on_chain: Callable[[], None]
) -> Chains:
    """One more round of every chain, in parallel."""
    index, step_size = so_far.rounds, so_far.step_size
    count = len(step_size)
    if index:
        positions = frame.backward(found.posterior.space, so_far.z[:, -1])
    else:
        positions = 0.3 * np.random.default_rng(seed).standard_normal((count, len(found.mode)))
    if index == so_far.warmup:
        step_size = np.full(count, np.quantile(step_size, 0.25))

    def run(chain: int) -> list[np.ndarray]:
        key = np.random.SeedSequence([seed, index, chain]).generate_state(2)
        arguments = (frame, positions[chain], step_size[chain], key, index < so_far.warmup, acceptance)
        return [np.asarray(part) for part in _round(found.posterior, *arguments)]

    results = []
    for result in in_parallel(run, range(count)):
        results.append(result)
        on_chain()
    *traces, step_size = (np.stack(parts) for parts in zip(*results, strict=True))
    joined = (np.concatenate([old, new], axis=1) for old, new in zip(so_far[:4], traces, strict=True))
    return Chains(*joined, step_size, so_far.warmup)  # type: ignore[call-arg, arg-type]
