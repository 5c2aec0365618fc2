"""The US posterior wholly in Numba, eight walkers at a time, under emcee."""

import math
from collections.abc import Callable

import emcee
import numpy as np

from benchmarks.rivals import numba_sipherd
from benchmarks.rivals.numba_residuals import compiled
from benchmarks.rivals.task import Task
from epijax.infer.problem import Posterior

WALKERS, _LANES = 64, 8
# Each observed series as a sum of the solver's: confirmed, active, deaths and severe cases.
_SERIES = {
    "confirmed": (1, 0, 0, 0),
    "fitted_observed_removed": (1, -1, 0, 0),
    "fitted_rate_severe_cases": (0, 0, 0, 1),
}


def walkers_at(posterior: Posterior, z: np.ndarray) -> np.ndarray:
    """Rates stay linear and sizes are logged, which suits emcee's affine moves far better than logits."""
    numbers = posterior.space.at_z(z)
    return np.hstack([np.where(posterior.space.is_size, np.log(numbers), numbers), z[:, numbers.shape[1] :]])


def log_density(posterior: Posterior, task: Task) -> Callable[[np.ndarray], np.ndarray]:
    solve, steps, logged = numba_sipherd.solver(_LANES), posterior.form.grid.most_steps, posterior.space.is_size
    *counted, relation = posterior.observations.counts
    sums, within = [*counted, relation, relation.over], relation.within[0]
    weights = np.concatenate([np.multiply.outer(c.weights, _SERIES[c.output]) for c in sums])
    count, day, series = np.nonzero(weights)
    factor, observed = weights[count, day, series], np.concatenate([c.observed for c in counted])
    noise = np.array([posterior.space.parameters + index for index, c in enumerate(counted) for _ in c.observed])
    lognormal, priors = np.zeros(posterior.space.axes, bool), np.column_stack(posterior.prior.walk[:2])
    for axis, (stated, _) in posterior.prior.stated:
        lognormal[axis], priors[axis] = stated[0] == "lognormal", stated[1:]
    slots, given, lowest, highest, _, below, above = task[:7]

    @compiled
    def log_prior(walker: np.ndarray, numbers: np.ndarray) -> float:
        total = 0.0
        for axis in range(len(walker)):
            a, b = priors[axis]
            if axis >= len(numbers):
                total -= ((walker[axis] - a) / b) ** 2 / 2
                continue
            x = numbers[axis] = math.exp(walker[axis]) if logged[axis] else walker[axis]
            lower = lowest[axis] if above[axis] < 0 else numbers[above[axis]]
            upper = highest[axis] if below[axis] < 0 else numbers[below[axis]]
            if not lower < x < upper:
                return -np.inf
            if lognormal[axis]:
                total -= (math.log(x / a) / b) ** 2 / 2 + math.log(x)
            else:
                total -= ((math.log((x - lower) / (upper - x)) - a) / b) ** 2 / 2
                total += math.log((upper - lower) / (x - lower) / (upper - x))
            total += walker[axis] * logged[axis]
        return total

    @compiled
    def density(walkers: np.ndarray) -> np.ndarray:
        numbers = np.empty((len(walkers), len(lowest)))
        out = np.array([log_prior(walkers[row], numbers[row]) for row in range(len(walkers))])
        inside = np.flatnonzero(out > -np.inf)
        for first in range(0, len(inside), _LANES):
            rows = inside[np.minimum(np.arange(first, first + _LANES), len(inside) - 1)]
            solved, means = solve(slots, given, numbers[rows].T.copy(), steps)[0], np.zeros((len(observed) + 2, _LANES))
            for entry in range(len(count)):
                for lane in range(_LANES):
                    means[count[entry], lane] += factor[entry] * solved[series[entry], day[entry], lane]
            for lane in range(min(_LANES, len(inside) - first)):
                out[rows[lane]] -= (math.log(means[-2, lane] / means[-1, lane]) / within) ** 2 / 2
                size = arranged = 0.0
                for index, seen in enumerate(observed):
                    if index == 0 or noise[index] != noise[index - 1]:
                        size = math.exp(-2 * walkers[rows[lane], noise[index]])
                        arranged = math.lgamma(size)
                    odds = size / max(means[index, lane], 1e-3)
                    out[rows[lane]] += math.lgamma(seen + size) - arranged + size * math.log(odds)
                    out[rows[lane]] -= (seen + size) * math.log1p(odds)
        return out

    return density


def sample(density: Callable, start: np.ndarray, steps: int, differential: bool) -> np.ndarray:
    """Draws [walker, draw, axis], after a fifth of the steps as warm-up."""
    moves = emcee.moves.DEMove() if differential else emcee.moves.StretchMove()
    sampler = emcee.EnsembleSampler(*start.shape, density, moves=moves, vectorize=True)
    sampler.random_state = np.random.RandomState(0).get_state()
    sampler.run_mcmc(start, steps // 10, thin_by=10, skip_initial_state_check=True)
    return sampler.get_chain(discard=steps // 50).swapaxes(0, 1)
