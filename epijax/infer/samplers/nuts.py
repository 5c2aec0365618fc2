"""NumPyro's NUTS in rounds. A round depends only on the seed and the one before, so a run can resume."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int
from numpyro.infer.hmc import hmc

from epijax._arrays import Tree
from epijax._progress import step
from epijax._wording import counted
from epijax.execute.batching import in_parallel
from epijax.execute.checkpoint import Checkpoint
from epijax.execute.programs import compiled
from epijax.infer import diagnostics, posterior
from epijax.infer.mode import Mode
from epijax.infer.posterior import Posterior
from epijax.infer.samplers import Sample, Sampler, Sampling
from epijax.infer.samplers._coordinates import Map, best_knees, first_map, learnt_map

VERSION = 1  # raise it when chains that an earlier one began can no longer be carried on
ROUND = 100  # iterations
WARMUP_ROUNDS = 4
_USUAL_DRAWS = (2000, 4000, 8000)  # a chain: each is tried in turn until the checks pass
_TRIAL = 500  # draws a chain, after which the warm-up is judged
_ATTEMPTS = 3


class Chains(NamedTuple):
    """Everything that has been sampled, warm-up included."""

    z: Float[np.ndarray, "chain iteration axis"]
    diverging: Bool[np.ndarray, "chain iteration"]
    leapfrogs: Int[np.ndarray, "chain iteration"]
    energy: Float[np.ndarray, "chain iteration"]
    step_size: Float[np.ndarray, " chain"]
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


@compiled()
def _round(
    problem: Posterior,
    frame: Map,
    start: np.ndarray,
    step_size: float,
    key: np.ndarray,
    adapting: bool,
    acceptance: float,
) -> tuple[jax.Array, ...]:
    def place(white: jax.Array) -> tuple[np.ndarray, np.ndarray]:
        return frame.forward(problem.space, start + frame.factor @ white, jnp)

    @jax.jit
    def potential(white: jax.Array) -> jax.Array:
        z, log_jacobian = place(white)
        return posterior.potential(problem, z) - log_jacobian

    init, transition = hmc(potential, algo="NUTS")
    how = {"adapt_mass_matrix": False, "target_accept_prob": acceptance, "rng_key": key, "max_tree_depth": (6, 10)}
    state = init(jnp.zeros_like(start), ROUND, step_size=step_size, **how)
    # NumPyro adapts the step size for as long as its counter is within the warm-up.
    state = state._replace(i=jnp.where(adapting, state.i, ROUND))

    def iterate(state: Tree, _: None) -> Tree:
        state = transition(state)
        return state, (place(state.z)[0], state.diverging, state.num_steps, state.energy)

    state, trace = jax.lax.scan(iterate, state, length=ROUND)
    return (*trace, state.adapt_state.step_size)


def unstarted(mode: Mode, chains: int) -> Chains:
    empty = np.zeros((chains, 0))
    z = np.zeros((chains, 0, len(mode.z)))
    return Chains(z, empty.astype(bool), empty.astype(int), empty, np.full(chains, 0.05), WARMUP_ROUNDS)


def map_for(mode: Mode, so_far: Chains) -> Map:
    """The Laplace approximation whitens the first round. Later ones learn from the warm-up so far."""
    first = first_map(mode.problem.space, mode.z, mode.factor)
    if not so_far.rounds:
        return first
    seen = so_far.z[:, ROUND // 5 : (so_far.warmup - 1) * ROUND].reshape(-1, len(mode.z))
    seen = seen[:: len(seen) // 2000 + 1]
    known = (mode.problem.space, seen, posterior.slopes(mode.problem, seen)[1])
    return learnt_map(*known, best_knees(*known) if so_far.rounds >= so_far.warmup - 1 else first.knees)


def advance(
    mode: Mode, so_far: Chains, frame: Map, seed: int, acceptance: float, on_chain: Callable[[], None]
) -> Chains:
    """One more round of every chain, in parallel."""
    index, step_size = so_far.rounds, so_far.step_size
    count = len(step_size)
    if index:
        positions = frame.backward(mode.problem.space, so_far.z[:, -1])
    else:
        positions = 0.3 * np.random.default_rng(seed).standard_normal((count, len(mode.z)))
    if index == so_far.warmup:
        step_size = np.full(count, np.quantile(step_size, 0.25))

    def run(chain: int) -> list[np.ndarray]:
        key = np.random.SeedSequence([seed, index, chain]).generate_state(2)
        arguments = (frame, positions[chain], step_size[chain], key, index < so_far.warmup, acceptance)
        return [np.asarray(part) for part in _round(mode.problem, *arguments)]

    results = []
    for result in in_parallel(run, range(count)):
        results.append(result)
        on_chain()
    *traces, step_size = (np.stack(parts) for parts in zip(*results, strict=True))
    joined = (np.concatenate([old, new], axis=1) for old, new in zip(so_far[:4], traces, strict=True))
    return Chains(*joined, step_size, so_far.warmup)  # type: ignore[call-arg, arg-type]


@dataclass(frozen=True)
class NoUTurn:
    def sample(self, mode: Mode, how: Sampling, checkpoint: Checkpoint) -> Sample:
        chains = _run(mode, how, checkpoint)
        checks = diagnostics.of_chains("nuts", mode.problem.space.natural(chains.z), chains.diverging)
        statistics = {
            "diverging": chains.diverging,
            "n_steps": chains.leapfrogs,
            "tree_depth": np.ceil(np.log2(chains.leapfrogs + 1)).astype(int),
            "step_size": np.broadcast_to(chains.step_size[:, None], chains.energy.shape),
            "energy": chains.energy,
        }
        return Sample(chains.z, checks, list(diagnostics.faults(checks).values()), statistics)


def _run(mode: Mode, how: Sampling, checkpoint: Checkpoint) -> Chains:
    """Every choice depends on the draws alone, so a resumed run makes the same ones."""

    def read(saved: dict[str, np.ndarray]) -> Chains | None:
        version, warmup = saved.pop("sampler", 1), int(saved.pop("warmup"))
        is_ours = version == VERSION and saved["z"].shape[::2] == (how.chains, len(mode.z))
        return Chains(**saved, warmup=warmup) if is_ours else None

    chains, frame = checkpoint.resumed(read) or unstarted(mode, how.chains), None
    targets = (how.draws,) if how.draws else _USUAL_DRAWS
    trial = math.ceil(min(_TRIAL, targets[0]) / ROUND)

    def attempt() -> int:
        return (chains.warmup - WARMUP_ROUNDS) // (trial + 1)

    def checked(draws: int, doing: str) -> diagnostics.Diagnostics:
        nonlocal chains, frame
        rounds, acceptance = chains.warmup + math.ceil(draws / ROUND), 1 - (1 - how.acceptance) / 3 ** attempt()
        doing += " (resumed)" * (frame is None and chains.rounds > 0)
        with step(doing, max(0, rounds - chains.rounds) * how.chains) as done:
            while chains.rounds < rounds:
                if frame is None or chains.rounds < chains.warmup:
                    frame = map_for(mode, chains)
                chains = advance(mode, chains, frame, how.seed, acceptance, lambda: done(1))
                checkpoint.save({"sampler": VERSION, **chains._asdict()})
        kept = chains.kept(draws)
        return diagnostics.of_chains("nuts", mode.problem.space.natural(kept.z), kept.diverging)

    while attempt() < _ATTEMPTS - 1:
        checks = checked(trial * ROUND, f"Warming up {counted(how.chains, 'chain')}")
        if checks.divergences <= 0.6 * diagnostics.MOST_DIVERGENCES * checks.draws:
            break
        chains = chains.again()
    for draws in targets:
        checks = checked(draws, f"Sampling to {draws:,} draws a chain")
        # More draws cure neither divergences nor chains that are far apart.
        if not set(diagnostics.faults(checks)) & {"rhat", "ess"} or checks.max_rhat > 1.2:
            break
    return chains.kept(draws)


PART: Sampler = NoUTurn()
