"""The one loop that runs Markov chains, in rounds, until they have converged.

A round depends only on the seed and on those before it, and every choice here on the draws alone. So a run that is
resumed gives the same draws.
"""

import math
import time
from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Bool

from epijax._progress import step
from epijax._wording import counted
from epijax.execute.storage.checkpoint import SECONDS_BETWEEN_SAVES
from epijax.infer.checks import diagnostics
from epijax.infer.checks.mixing import Mixing

_TRIAL = 800  # draws in all, after which the warm-up is judged
_APART, _FEW_EFFECTIVE = 1.2, 40  # an R-hat, and a number of effective draws, that more draws will not cure


class Enough(NamedTuple):
    """When to stop. The counts are of all the chains together."""

    effective: int = 1000  # draws of every parameter
    in_tails: int = 400
    rhat: float = diagnostics.MOST_RHAT
    least_draws: int = 1000
    patience: int = 8000  # the draws from which chains that are far from mixing are given up
    most_draws: int = 64_000


class Rounds(Protocol):
    """Chains that advance together. Draws are counted for each chain, from the end of the warm-up."""

    method: str
    chains: int
    iterations: int  # in a round
    is_resumed: bool

    @property
    def drawn(self) -> int:
        """The draws so far, which is below 0 during the warm-up."""

    def advance(self) -> None: ...

    def save(self) -> None: ...

    def restarted(self, draws: int, is_trial: bool) -> bool:
        """Warm up anew, and say so, if the first so many draws show that the tuning was poor."""

    def judged(self, draws: int) -> tuple[Mixing, Bool[np.ndarray, "chain draw"]]:
        """Return how the first so many draws have mixed, and which of them diverged."""


def sample_until_converged(rounds: Rounds, asked: int | None, enough: Enough) -> tuple[int, diagnostics.Diagnostics]:
    """Take the draws that are `asked` of each chain, or else `enough`. Return their number, and their checks."""
    while (found := _attempt(rounds, asked, enough)) is None:
        pass
    return found


def _attempt(rounds: Rounds, asked: int | None, enough: Enough) -> tuple[int, diagnostics.Diagnostics] | None:
    def in_whole_rounds(draws_in_all: float) -> int:
        return math.ceil(draws_in_all / rounds.chains / rounds.iterations) * rounds.iterations

    trial = in_whole_rounds(min(_TRIAL, asked * rounds.chains if asked else math.inf))
    _advance_to(rounds, trial, f"Warming up {counted(rounds.chains, 'chain')}")
    if rounds.restarted(trial, is_trial=True):
        return None
    draws = asked or in_whole_rounds(enough.least_draws)
    while True:
        _advance_to(rounds, draws, f"Sampling to {draws:,} draws a chain")
        if rounds.restarted(draws, is_trial=False):
            return None
        mixing, diverging = rounds.judged(draws)
        checks, shortfall = diagnostics.of_chains(rounds.method, mixing, diverging), _shortfall(mixing, enough)
        is_stuck = checks.draws >= enough.patience and (
            checks.max_rhat > _APART or checks.min_ess_bulk < _FEW_EFFECTIVE
        )
        if asked or shortfall <= 1 or is_stuck or checks.draws >= enough.most_draws:
            return draws, checks
        draws = in_whole_rounds(min(checks.draws * np.clip(shortfall, 1.2, 2), enough.most_draws))


def _advance_to(rounds: Rounds, draws: int, doing: str) -> None:
    if (left := math.ceil((draws - rounds.drawn) / rounds.iterations)) <= 0:
        return
    doing, rounds.is_resumed, saved = f"{doing} (resumed)" if rounds.is_resumed else doing, False, time.monotonic()
    with step(doing, left) as done:
        try:
            for _ in range(left):
                rounds.advance()
                done(1)
                if time.monotonic() - saved > SECONDS_BETWEEN_SAVES:
                    rounds.save()
                    saved = time.monotonic()
        finally:
            rounds.save()


def _shortfall(mixing: Mixing, enough: Enough) -> float:
    """Return about how many times the draws so far would be enough."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = [enough.effective / mixing.ess_bulk, (mixing.rhat - 1) / (enough.rhat - 1)]
        if enough.in_tails:
            ratios.append(enough.in_tails / mixing.ess_tail)
    return float(np.max(np.nan_to_num(ratios, nan=np.inf)))
