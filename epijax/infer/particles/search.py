"""From the bounds or the priors to where the likelihood is high, and on to its maximum. docs/methods.md has both."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from epijax._progress import Advance, in_shares, step, unseen
from epijax.infer.checks.weights import effective_size
from epijax.infer.particles.evaluations import Evaluations, mean_of, seeds_for
from epijax.infer.particles.filter import Filter
from epijax.infer.particles.mixture import Mixture, mixture_for
from epijax.infer.particles.target import Points, Target

MOST_PARTICLES = 8192  # unless the study asks for more
NOISY = 1.25  # an sd of the log likelihood. A chain gets the most for its time at about 1 (Doucet et al., 2015)
POINTS_A_START = 16  # in the first round
_POINTS, _MORE_AN_AXIS = 128, 32  # in a round
_KEPT_ROUNDS, _MOST_ROUNDS, _ROUNDS_AT_FULL_POWER = 4, 40, 3
_USUAL_FIRST_POWER, _USUAL_RISE = 0.01, 3
_POWERS = np.geomspace(1e-9, 1, 200)
_REPEATS = 24  # of the filter, to tell its noise
_FIELD, _LEAST_FIELD = 128, 8  # candidates for the maximum


class Tried(NamedTuple):
    points: Points
    seeds: np.ndarray
    log_likelihood: np.ndarray

    def rows(self, rows: np.ndarray) -> "Tried":
        return Tried(*(part[rows] for part in self))


def together(parts: list[Tried]) -> Tried:
    return Tried(*map(np.concatenate, zip(*parts, strict=True)))


class Explored(NamedTuple):
    """Where the target lies."""

    filter: Filter  # with the particles and the step that it needs there
    proposal: Mixture
    tried: Tried
    weights: np.ndarray
    is_settled: bool


@dataclass(frozen=True)
class ParticleSearch:
    target: Target
    evaluations: Evaluations
    random: np.random.Generator
    steps_for: Callable[[Points], int]  # a day, at some values of `z`
    has_fixed_particles: bool

    def tried(self, given: Filter, points: Points, advance: Advance = unseen) -> Tried:
        seeds = seeds_for(len(points), self.random)
        return Tried(points, seeds, self.evaluations.of(given, self.target.z(points), seeds, advance))

    def explored(self, given: Filter, starts: int) -> Explored:
        """Find where the target lies, by importance sampling in rounds.

        Each round raises the likelihood to as high a power as its points allow.
        """
        first, size = max(2, starts) * POINTS_A_START, _POINTS + _MORE_AN_AXIS * self.target.problem.space.axes
        rounds: list[tuple[Mixture | None, Tried]] = []
        earlier: Mixture | None = None  # the first round draws from the prior
        power, at_full_power, left = 0.0, 0, 1.0
        doing = "Searching for where the likelihood is high" + (" (resumed)" if self.evaluations.is_resumed else "")
        with step(f"{doing} (the first run of a model compiles it)", left) as advance:
            for index in range(_MOST_ROUNDS):
                points = earlier.draws(size, self.random) if earlier else self.target.first_draws(first, self.random)
                share = left / _rounds_to_come(power, at_full_power)
                left -= share
                rounds = [
                    *(each for each in rounds[1 - _KEPT_ROUNDS :] if each[0]),
                    (earlier, self.tried(given, points, in_shares(advance, share))),
                ]
                tried, before = together([each for _, each in rounds]), power
                power, weights = tempered(
                    tried.log_likelihood, self._log_ratios(rounds), size / 4 if index else first / 4
                )
                proposal = mixture_for(tried.points, weights, self.random)
                at_full_power += power == 1
                if at_full_power == 1 or (power < 1.3 * before and power < 1):
                    better = self.tuned(given, self.target.z(_typical(tried, weights)), power)
                    if (better.particles, better.steps) != (given.particles, given.steps):
                        given, rounds, at_full_power = better, [], 0
                if at_full_power == _ROUNDS_AT_FULL_POWER:
                    break
                earlier = proposal
        return Explored(given, proposal, tried, weights, at_full_power > 0)

    def tuned(self, given: Filter, z: Points, power: float = 1.0) -> Filter:
        """Return the filter with the step that `z` needs, and particles enough for its noise at that `power`."""
        given = replace(given, steps=np.int32(max(int(given.steps), self.steps_for(z))))
        if self.has_fixed_particles or given.particles == MOST_PARTICLES:
            return given
        sd = float(
            np.median(self.evaluations.repeated(given, z, max(8, _REPEATS // len(z)), self.random).std(axis=1, ddof=1))
        )
        if sd * power <= NOISY:
            return given
        return replace(
            given, particles=min(MOST_PARTICLES, given.particles * 2 ** min(2, math.ceil(2 * math.log2(sd * power))))
        )

    def highest(self, given: Filter, tried: Tried) -> Points:
        """Find the point of highest likelihood by a tournament.

        Each heat filters its points more often, and the best few and their midpoints go on to the next.
        """
        field = tried.points[np.argsort(-tried.log_likelihood)[:_FIELD]]
        with step("Climbing to the maximum", math.log2(_FIELD / _LEAST_FIELD) + 1) as advance:
            while True:
                times = 2 * _FIELD // len(field)
                found = self.evaluations.repeated(given, self.target.z(field), times, self.random, advance)
                ranked = field[np.argsort(-mean_of(found)[0])]
                if len(field) <= _LEAST_FIELD:
                    return ranked[:1]
                best = ranked[: len(field) // 4]
                field = np.vstack([best, (best + np.roll(best, 1, axis=0)) / 2])

    def _log_ratios(self, rounds: list[tuple[Mixture | None, Tried]]) -> np.ndarray:
        """Return the log ratio of the prior to all the proposals together. The first round's is the prior itself."""
        points = np.vstack([tried.points for _, tried in rounds])
        if not (densities := [proposal.log_density(points) for proposal, _ in rounds if proposal]):
            return np.zeros(len(points))
        return self.target.log_prior(points) - np.logaddexp.reduce(densities, axis=0)


def _rounds_to_come(power: float, at_full_power: int) -> float:
    """Guess how many rounds a search has yet to take, for its progress."""
    return _ROUNDS_AT_FULL_POWER - at_full_power + math.log(1 / (power or _USUAL_FIRST_POWER), _USUAL_RISE)


def tempered(log_likelihood: np.ndarray, log_ratios: np.ndarray, enough: float) -> tuple[float, np.ndarray]:
    """Return the highest power that leaves `enough` effective points, or nearly the most possible, and its weights."""
    log_weights = log_ratios + _POWERS[:, None] * (log_likelihood - log_likelihood.max())
    # The few largest are cut down, so that one lucky filter cannot take the proposal with it.
    cut = np.sort(log_weights, axis=1)[:, -math.ceil(math.sqrt(len(log_ratios)) / 2), None]
    weights = np.exp(np.minimum(log_weights - cut, 0))
    sizes = effective_size(weights)
    best = np.flatnonzero(sizes >= min(enough, 0.9 * sizes.max()))[-1]
    return float(_POWERS[best]), weights[best]


def _typical(tried: Tried, weights: np.ndarray) -> Points:
    """Return three of the points that carry weight, and not those whose noisy likelihood came out highest."""
    order = np.argsort(-tried.log_likelihood)
    return tried.points[order[np.searchsorted(np.cumsum(weights[order]), weights.sum() * np.array([0.1, 0.25, 0.4]))]]
