"""Chains run in rounds, until they are done. A round depends only on the seed and those before, so a run can resume."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from epijax._progress import Advance, step
from epijax._wording import counted
from epijax.execute.storage.checkpoint import SECONDS_BETWEEN_SAVES, Checkpoint
from epijax.infer import posterior
from epijax.infer.checks import diagnostics
from epijax.infer.checks.mixing import Mixing, mixing_of
from epijax.infer.estimate import ENDS
from epijax.infer.laplace.mode import Mode
from epijax.infer.samplers import Sample, Sampling
from epijax.infer.samplers._coordinates import Reparametrisation, best_crossovers, first_map, learnt_map

_ENOUGH, _ENOUGH_IN_TAILS = 1000, 400  # effective draws of every parameter
_WARMUP_ROUNDS = 4
_TRIAL = 800  # draws in all, after which the warm-up is judged
_STEP_CUTS = (1, 1, 0.5)  # at each attempt. A few divergences lower the acceptance too little to be tuned away
_ATTEMPTS = len(_STEP_CUTS)
_MOST_DRAWS = 64_000  # in all
_APART, _APART_AFTER = 1.2, 8000  # an R-hat that more draws will not cure, once there are so many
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

    def sample(self, mode: Mode, how: Sampling, checkpoint: Checkpoint) -> Sample:
        kept, checks = _Run(self, mode, how, checkpoint).finished()
        statistics = {
            "diverging": kept.diverging,
            "n_steps": kept.leapfrogs,
            "step_size": np.broadcast_to(kept.step_size[:, None], kept.energy.shape),
            "energy": kept.energy,
        }
        if self.builds_trees:
            statistics["tree_depth"] = np.ceil(np.log2(kept.leapfrogs + 1)).astype(int)
        return Sample(kept.z, checks, list(diagnostics.faults(checks).values()), statistics)


class _Run:
    """Every choice depends on the draws alone, so a resumed run makes the same ones."""

    def __init__(self, kernel: InRounds, mode: Mode, how: Sampling, checkpoint: Checkpoint) -> None:
        self._kernel, self._mode, self._how, self._checkpoint = kernel, mode, how, checkpoint
        self._frame: Reparametrisation | None = None
        self._trace, self._warmup, self._attempt = checkpoint.resumed(self._read) or (
            self._unstarted(),
            _WARMUP_ROUNDS,
            0,
        )

    def finished(self) -> tuple[Trace, diagnostics.Diagnostics]:
        while (found := self._attempted()) is None:
            # All so far becomes warm-up, with one round more to find a step size for what it teaches.
            self._warmup, self._attempt = self._rounds() + 1, self._attempt + 1
        return found

    def _attempted(self) -> tuple[Trace, diagnostics.Diagnostics] | None:
        """None if too many draws diverge, and a smaller step can still be tried."""
        asked, chains, is_last = self._how.draws, self._how.chains, self._attempt == _ATTEMPTS - 1
        trial = self._drawn(
            self._whole_rounds(min(_TRIAL / chains, asked or math.inf)), f"Warming up {counted(chains, 'chain')}"
        )
        if not is_last and trial.diverging.mean() > 0.6 * diagnostics.MOST_DIVERGENCES:
            return None
        draws = asked or self._whole_rounds(_ENOUGH / chains)
        while True:
            kept = self._drawn(draws, f"Sampling to {draws:,} draws a chain")
            if not is_last and kept.diverging.mean() >= diagnostics.MOST_DIVERGENCES:
                return None
            # The tails that must settle are the ends of the reported intervals.
            mixing = mixing_of(self._mode.problem.space.natural(kept.z), ENDS)
            checks = diagnostics.of_chains(self._kernel.name, mixing, kept.diverging)
            is_apart = checks.max_rhat > _APART and checks.draws >= _APART_AFTER
            if asked or is_apart or checks.draws >= _MOST_DRAWS or (short := _shortfall(mixing)) <= 1:
                return kept, checks
            draws = self._whole_rounds(min(draws * np.clip(short, 1.2, 2), _MOST_DRAWS / chains))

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

    def _whole_rounds(self, draws: float) -> int:
        return math.ceil(draws / self._kernel.iterations) * self._kernel.iterations

    def _drawn(self, draws: int, doing: str) -> Trace:
        """The first so many of each chain after the warm-up."""
        rounds = self._warmup + math.ceil(draws / self._kernel.iterations)
        if (left := rounds - self._rounds()) > 0:
            with step(doing + " (resumed)" * (self._frame is None and self._rounds() > 0), left) as done:
                self._advance(left, done)
        first = self._warmup * self._kernel.iterations
        return self._trace.between(first, first + draws)

    def _advance(self, rounds: int, done: Advance) -> None:
        saved = time.monotonic()
        try:
            for _ in range(rounds):
                self._trace = self._trace.followed_by(self._kernel.advance(self._mode, self._next_round()))
                done(1)
                if time.monotonic() - saved > SECONDS_BETWEEN_SAVES:
                    self._save()
                    saved = time.monotonic()
        finally:
            self._save()

    def _save(self) -> None:
        progress = {"sampler": self._kernel.version, "warmup": self._warmup, "attempt": self._attempt}
        self._checkpoint.save(progress | self._trace._asdict())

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
        """The Laplace approximation whitens the first round. Later ones learn from the warm-up so far."""
        mode, iterations = self._mode, self._kernel.iterations
        first = first_map(mode.problem.space, mode.z, mode.factor)
        if not self._rounds():
            return first
        seen = self._trace.z[:, iterations // 5 : (self._warmup - 1) * iterations].reshape(-1, len(mode.z))
        seen = seen[:: len(seen) // _MOST_LEARNT_FROM + 1]
        known = (mode.problem.space, seen, posterior.slopes(mode.problem, seen)[1])
        return learnt_map(*known, best_crossovers(*known) if self._rounds() >= self._warmup - 1 else first.crossovers)


def _shortfall(mixing: Mixing) -> float:
    """About how many times the draws so far would be enough."""
    with np.errstate(divide="ignore"):
        ratios = (
            _ENOUGH / mixing.ess_bulk,
            _ENOUGH_IN_TAILS / mixing.ess_tail,
            (mixing.rhat - 1) / (diagnostics.MOST_RHAT - 1),
        )
    return float(np.max(np.nan_to_num(ratios, nan=np.inf)))
