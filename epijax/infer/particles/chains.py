"""Particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein, 2010). It is exact at any number of particles.

Most proposals do not depend on where a chain is, so a round's are filtered side by side. The rest are a random walk.
"""

import math
from typing import NamedTuple

import numpy as np

from epijax._progress import step
from epijax.infer.checks import diagnostics
from epijax.infer.checks.mixing import mixing_of
from epijax.infer.particles.search import Explored, ParticleSearch, Tried, together

METHOD = "pmmh"
_INDEPENDENT, _WALKED = 45, 5  # iterations in a round
_ROUND = _INDEPENDENT + _WALKED
_MOST_DRAWS = 24_000  # in all, unless more are asked for
_HOPELESS, _HOPELESS_AFTER = 40, 6000  # effective draws, of so many: more would not be enough


class Enough(NamedTuple):
    effective: int = diagnostics.LEAST_ESS
    rhat: float = diagnostics.MOST_RHAT


class Chains(NamedTuple):
    states: Tried  # chain after chain
    diagnostics: diagnostics.Diagnostics
    acceptance: float

    def by_chain(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(self.diagnostics.chains, -1, *values.shape[1:])


def chains_from(search: ParticleSearch, found: Explored, count: int, draws: int | None, enough: Enough) -> Chains:
    """So many `draws` in each, after one round of warm-up, or as many as are `enough`."""
    firsts = search.random.choice(len(found.weights), count, p=found.weights / found.weights.sum())
    states, wanted = _round(search, found, found.tried.rows(firsts))[-1:], draws or 4 * enough.effective / count
    while True:
        rounds = math.ceil((wanted + 1 - len(states)) / _ROUND)
        with step(f"Sampling to {draws or len(states) - 1 + rounds * _ROUND:,} draws a chain", rounds) as advance:
            for _ in range(rounds):
                states += _round(search, found, states[-1])
                advance(1)
        chains = _judged(search, states[1 : draws and draws + 1])
        checks = chains.diagnostics
        short = max(enough.effective / max(checks.min_ess_bulk, 1), (checks.max_rhat - 1) / (enough.rhat - 1))
        is_hopeless = checks.draws >= _HOPELESS_AFTER and checks.min_ess_bulk < _HOPELESS
        if draws or short <= 1 or is_hopeless or checks.draws >= _MOST_DRAWS:
            return chains
        wanted = min(checks.draws * np.clip(short, 1.2, 2), _MOST_DRAWS) / count


def _judged(search: ParticleSearch, states: list[Tried]) -> Chains:
    by_chain = Tried(*(np.stack(part, axis=1) for part in zip(*states, strict=True)))
    mixing = mixing_of(search.target.problem.space.natural(search.target.z(by_chain.points)))
    return Chains(
        Tried(*(part.reshape(-1, *part.shape[2:]) for part in by_chain)),
        diagnostics.of_chains(METHOD, mixing, np.zeros(by_chain.seeds.shape, bool)),
        float(np.mean(np.diff(by_chain.seeds) != 0)),
    )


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
