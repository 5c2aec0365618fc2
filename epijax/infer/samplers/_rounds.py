"""Hamiltonian chains that learn their coordinates and their step size as they warm up."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from epijax.execute.storage.checkpoint import Checkpoint
from epijax.infer.chains import Enough, sample_until_converged
from epijax.infer.checks import diagnostics
from epijax.infer.checks.mixing import Mixing, mixing_of
from epijax.infer.derivatives import potentials
from epijax.infer.estimate import ENDS
from epijax.infer.laplace.mode import Mode
from epijax.infer.samplers import Sample, Sampling
from epijax.infer.samplers._coordinates import Reparametrisation, best_crossovers, first_map, learnt_map

_WARMUP_ROUNDS = 4
_STEP_CUTS = (1, 1, 0.5)  # at each attempt. A few divergences lower the acceptance too little to be tuned away
_ATTEMPTS = len(_STEP_CUTS)
_MOST_LEARNT_FROM = 1000  # draws


class Round(NamedTuple):
    frame: Reparametrisation
    start: Float[np.ndarray, "chain axis"]  # in the frame's coordinates
    step_size: Float[np.ndarray, " chain"]
    is_adapting: bool
    acceptance: float
    seed: tuple[int, int]


class Trace(NamedTuple):
    z: Float[np.ndarray, "chain iteration axis"]
    diverging: Bool[np.ndarray, "chain iteration"]
    leapfrogs: Int[np.ndarray, "chain iteration"]
    energy: Float[np.ndarray, "chain iteration"]
    step_size: Float[np.ndarray, " chain"]  # at the end

    def between(self, first: int, end: int) -> "Trace":
        return self._replace(**{name: getattr(self, name)[:, first:end] for name in self._fields[:-1]})

    def followed_by(self, later: "Trace") -> "Trace":
        joined = (np.concatenate(pair, axis=1) for pair in zip(self[:-1], later[:-1], strict=True))
        return Trace._make((*joined, later.step_size))


@dataclass(frozen=True)
class InRounds:
    name: str
    version: int  # of its checkpoints. Take a new one when chains that were begun can no longer be carried on
    iterations: int  # in a round
    advance: Callable[[Mode, Round], Trace]
    builds_trees: bool = False  # by doubling its leapfrogs, whose number then tells the depth

    def precompile(self, mode: Mode, how: Sampling) -> None:
        """Run a round whose steps are so long that each iteration takes only one."""
        frame, start = first_map(mode.problem.space, mode.z, mode.factor), np.zeros((how.chains, len(mode.z)))
        self.advance(mode, Round(frame, start, np.full(how.chains, 1e3), False, how.acceptance, (how.seed, 0)))

    def sample(self, mode: Mode, how: Sampling, checkpoint: Checkpoint) -> Sample:
        rounds = _AdaptingRounds(self, mode, how, checkpoint)
        draws, checks = sample_until_converged(rounds, how.draws, Enough())
        kept = rounds.first(draws)
        statistics = {
            "diverging": kept.diverging,
            "n_steps": kept.leapfrogs,
            "step_size": np.broadcast_to(kept.step_size[:, None], kept.energy.shape),
            "energy": kept.energy,
        }
        if self.builds_trees:
            statistics["tree_depth"] = np.ceil(np.log2(kept.leapfrogs + 1)).astype(int)
        return Sample(kept.z, checks, list(diagnostics.faults(checks).values()), statistics)


class _AdaptingRounds:
    def __init__(self, kernel: InRounds, mode: Mode, how: Sampling, checkpoint: Checkpoint) -> None:
        self.method, self.chains, self.iterations = kernel.name, how.chains, kernel.iterations
        self._kernel, self._mode, self._how, self._checkpoint = kernel, mode, how, checkpoint
        self._frame: Reparametrisation | None = None
        saved = checkpoint.resumed(self._read)
        self._trace, self._warmup, self._attempt = saved or (self._unstarted(), _WARMUP_ROUNDS, 0)
        self.is_resumed = self._rounds() > 0

    @property
    def drawn(self) -> int:
        return (self._rounds() - self._warmup) * self.iterations

    def advance(self) -> None:
        self._trace = self._trace.followed_by(self._kernel.advance(self._mode, self._next_round()))

    def save(self) -> None:
        progress = {"sampler": self._kernel.version, "warmup": self._warmup, "attempt": self._attempt}
        self._checkpoint.save(progress | self._trace._asdict())

    def restarted(self, draws: int, is_trial: bool) -> bool:
        """Start again if too many draws diverge, and say whether that was done.

        All so far becomes warm-up, with one round more to find a smaller step.
        """
        most = diagnostics.MOST_DIVERGENCES * (0.6 if is_trial else 1)
        if self._attempt == _ATTEMPTS - 1 or self.first(draws).diverging.mean() < most:
            return False
        self._warmup, self._attempt = self._rounds() + 1, self._attempt + 1
        return True

    def judged(self, draws: int) -> tuple[Mixing, np.ndarray]:
        """Return how well the draws mix, and which diverged. The tails are the ends of the reported intervals."""
        kept = self.first(draws)
        return mixing_of(self._mode.problem.space.natural(kept.z), ENDS), kept.diverging

    def first(self, draws: int) -> Trace:
        return self._trace.between(self._warmup * self.iterations, self._warmup * self.iterations + draws)

    def _read(self, saved: dict[str, np.ndarray]) -> tuple[Trace, int, int] | None:
        version, warmup = saved.pop("sampler", 1), int(saved.pop("warmup"))
        # Release 0.1.0 did not store it, and took up to six rounds for each.
        attempt = int(saved.pop("attempt", min(math.ceil((warmup - _WARMUP_ROUNDS) / 6), _ATTEMPTS - 1)))
        is_ours = version == self._kernel.version and saved["z"].shape[::2] == (self._how.chains, len(self._mode.z))
        return (Trace(**saved), warmup, attempt) if is_ours else None

    def _unstarted(self) -> Trace:
        empty, z = np.zeros((self._how.chains, 0)), np.zeros((self._how.chains, 0, len(self._mode.z)))
        return Trace(z, empty.astype(bool), empty.astype(int), empty, np.full(self._how.chains, 0.05))

    def _rounds(self) -> int:
        return self._trace.z.shape[1] // self._kernel.iterations

    def _next_round(self) -> Round:
        index, step_size, seed = self._rounds(), self._trace.step_size, self._how.seed
        if self._frame is None or index < self._warmup:
            self._frame = self._learnt_frame()
        if index:
            start = self._frame.backward(self._mode.problem.space, self._trace.z[:, -1])
        else:
            start = 0.3 * np.random.default_rng(seed).standard_normal((self._how.chains, len(self._mode.z)))
        if index == self._warmup:
            step_size = np.full(self._how.chains, np.quantile(step_size, 0.25) * _STEP_CUTS[self._attempt])
        acceptance = 1 - (1 - self._how.acceptance) / 3**self._attempt
        return Round(self._frame, start, step_size, index < self._warmup, acceptance, (seed, index))

    def _learnt_frame(self) -> Reparametrisation:
        """Return the next round's coordinates: first the Laplace approximation's, then those learnt in the warm-up."""
        mode, iterations = self._mode, self._kernel.iterations
        first = first_map(mode.problem.space, mode.z, mode.factor)
        if not self._rounds():
            return first
        seen = self._trace.z[:, iterations // 5 : (self._warmup - 1) * iterations].reshape(-1, len(mode.z))
        seen = seen[:: len(seen) // _MOST_LEARNT_FROM + 1]
        known = (mode.problem.space, seen, potentials(mode.problem, seen)[1])
        return learnt_map(*known, best_crossovers(*known) if self._rounds() >= self._warmup - 1 else first.crossovers)
