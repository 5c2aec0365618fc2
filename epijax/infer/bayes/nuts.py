"""NumPyro's NUTS in rounds. A round depends only on the seed and the one before, so a run can resume."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer.hmc import hmc

from epijax.infer.bayes.laplace import Laplace
from epijax.infer.bayes.posterior import Posterior
from epijax.solve.batching import in_parallel

ROUND = 125  # iterations
WARMUP_ROUNDS = 4


class Chains(NamedTuple):
    """Everything that has been sampled, warm-up included. Arrays are [chain, iteration, ...]."""

    z: np.ndarray
    diverging: np.ndarray
    leapfrogs: np.ndarray
    energy: np.ndarray
    step_size: np.ndarray  # [chain]
    factor: np.ndarray  # whitens the posterior

    @property
    def rounds(self) -> int:
        return self.z.shape[1] // ROUND

    def kept(self, draws: int) -> "Chains":
        span = slice(WARMUP_ROUNDS * ROUND, WARMUP_ROUNDS * ROUND + draws)
        return self._replace(**{name: getattr(self, name)[:, span] for name in self._fields[:4]})


@jax.jit
def _round(posterior: Posterior, factor: Any, z: Any, step_size: Any, key: Any, adapting: Any, acceptance: Any) -> Any:
    init, transition = hmc(lambda white: posterior.potential(z + factor @ white), algo="NUTS")
    how = {"adapt_mass_matrix": False, "target_accept_prob": acceptance, "rng_key": key}
    state = init(jnp.zeros_like(z), ROUND, step_size=step_size, **how)
    # NumPyro adapts the step size for as long as its counter is within the warm-up.
    state = state._replace(i=jnp.where(adapting, state.i, ROUND))

    def iterate(state: Any, _: None) -> tuple[Any, Any]:
        state = transition(state)
        return state, (z + factor @ state.z, state.diverging, state.num_steps, state.energy)

    state, trace = jax.lax.scan(iterate, state, length=ROUND)
    return (*trace, state.adapt_state.step_size)


def unstarted(found: Laplace, chains: int) -> Chains:
    empty = np.zeros((chains, 0))
    z = np.zeros((chains, 0, len(found.mode)))
    return Chains(z, empty.astype(bool), empty.astype(int), empty, np.full(chains, 0.05), found.factor)


def advance(found: Laplace, so_far: Chains, seed: int, acceptance: float, on_chain: Callable[[], None]) -> Chains:
    """One more round of every chain, in parallel."""
    index, factor, step_size = so_far.rounds, so_far.factor, so_far.step_size
    count, size = len(step_size), len(found.mode)
    if index:
        positions = so_far.z[:, -1]
    else:
        positions = found.mode + 0.3 * np.random.default_rng(seed).standard_normal((count, size)) @ factor.T
    if 0 < index < WARMUP_ROUNDS:
        # The chains' own spread, pooled, takes over from the Laplace covariance as their draws add up.
        seen = so_far.z[:, ROUND // 3 :].reshape(-1, size)
        trust = len(seen) / (len(seen) + 2 * size)
        covariance = np.atleast_2d(np.cov(seen.T))
        factor = np.linalg.cholesky(trust * covariance + (1 - trust) * found.factor @ found.factor.T)
    if index == WARMUP_ROUNDS:
        step_size = np.full(count, np.exp(np.log(step_size).mean()))

    def run(chain: int) -> list[np.ndarray]:
        key = np.random.SeedSequence([seed, index, chain]).generate_state(2)
        arguments = (factor, positions[chain], step_size[chain], key, index < WARMUP_ROUNDS, acceptance)
        return [np.asarray(part) for part in _round(found.posterior, *arguments)]

    results = []
    for result in in_parallel(run, range(count)):
        results.append(result)
        on_chain()
    *traces, step_size = (np.stack(parts) for parts in zip(*results, strict=True))
    joined = (np.concatenate([old, new], axis=1) for old, new in zip(so_far[:4], traces, strict=True))
    return Chains(*joined, step_size, factor)  # type: ignore[call-arg, arg-type]
