"""Particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein, 2010). It is exact at any number of particles.

Most proposals do not depend on where a chain is, so a round's are filtered side by side. The rest are a random walk.
"""

import math
from typing import NamedTuple

import numpy as np

from epijax.infer.chains import Enough, sample_until_converged
from epijax.infer.checks import diagnostics
from epijax.infer.checks.mixing import Mixing, mixing_of
from epijax.infer.particles.search import Explored, ParticleSearch, Tried, together

METHOD = "pmmh"
_INDEPENDENT, _WALKED = 45, 5  # iterations in a round
_ROUND = _INDEPENDENT + _WALKED
_PATIENCE, _MOST_DRAWS = 6000, 24_000  # in all, unless more are asked for


class ParticleChains(NamedTuple):
    states: Tried  # chain after chain
    diagnostics: diagnostics.Diagnostics
    acceptance: float | None  # None for draws that come from no chain

    def by_chain(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(self.diagnostics.chains, -1, *values.shape[1:])


def chains_from(
    search: ParticleSearch, found: Explored, count: int, asked: int | None, effective: int, rhat: float
) -> ParticleChains:
    """Take the draws that are `asked` of each chain, or as many as give `effective` ones and an R-hat under `rhat`."""
    rounds = _ParticleRounds(search, found, count)
    draws, checks = sample_until_converged(
        rounds, asked, Enough(effective, 0, rhat, 4 * effective, _PATIENCE, _MOST_DRAWS)
    )
    by_chain = rounds.first(draws)
    states = Tried(*(part.reshape(-1, *part.shape[2:]) for part in by_chain))
    return ParticleChains(states, checks, float(np.mean(np.diff(by_chain.seeds) != 0)))


class _ParticleRounds:
    """One round is the warm-up. A run resumes by going through its rounds again, with the likelihoods that it saved."""

    def __init__(self, search: ParticleSearch, found: Explored, chains: int) -> None:
        self.method, self.chains, self.iterations, self.is_resumed = METHOD, chains, _ROUND, False
        firsts = search.random.choice(len(found.weights), chains, p=found.weights / found.weights.sum())
        self._search, self._found, self._states = search, found, [found.tried.rows(firsts)]

    @property
    def drawn(self) -> int:
        return len(self._states) - 1 - _ROUND

    def advance(self) -> None:
        self._states += _round(self._search, self._found, self._states[-1])

    def save(self) -> None:
        self._search.evaluations.save()

    def restarted(self, draws: int, is_trial: bool) -> bool:
        return False

    def judged(self, draws: int) -> tuple[Mixing, np.ndarray]:
        by_chain, target = self.first(draws), self._search.target
        return mixing_of(target.problem.space.natural(target.z(by_chain.points))), np.zeros(by_chain.seeds.shape, bool)

    def first(self, draws: int) -> Tried:
        return Tried(*(np.stack(part, axis=1) for part in zip(*self._states[1 + _ROUND :][:draws], strict=True)))


def _round(search: ParticleSearch, found: Explored, state: Tried) -> list[Tried]:
    target, proposal, random, (count, axes) = search.target, found.proposal, search.random, state.points.shape

    def height(tried: Tried, is_independent: bool) -> np.ndarray:
        proposed = proposal.log_density(tried.points) if is_independent else 0
        return tried.log_likelihood + target.log_prior(tried.points) - proposed

    def moved(state: Tried, offered: Tried, is_independent: bool) -> Tried:
        before, after = np.split(height(both := together([state, offered]), is_independent), 2)
        with np.errstate(invalid="ignore"):
            return both.rows(np.arange(count) + count * (np.log(random.random(count)) < after - before))

    offers, states = search.tried(found.filter, proposal.draws(count * _INDEPENDENT, random)), [state]
    for index, rows in enumerate(np.arange(count * _INDEPENDENT).reshape(-1, count), 1):
        states.append(moved(states[-1], offers.rows(rows), True))
        if index % (_INDEPENDENT // _WALKED) == 0:
            steps = proposal.steps(proposal.parts(count, random), random)
            nearby = search.tried(found.filter, states[-1].points + 2 / math.sqrt(axes) * steps)
            states.append(moved(states[-1], nearby, False))
    return states[1:]
