"""Regions' weighted draws, combined under their common prior with no further filtering (after Lunn et al., 2013).

A region's likelihood of the common values is the sum of its draws' weights, each times its density around them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from epijax.infer.checks.weights import effective_size
from epijax.infer.particles.mixture import mixture_for
from epijax.infer.particles.search import tempered
from epijax.infer.pooling.hyperprior import Common

_POINTS, _LAST_POINTS = 1000, 4000  # in a round
_MOST_ROUNDS, _ROUNDS_AT_FULL_POWER = 40, 2
_FARTHEST = 30  # the log of a spread


class WeightedDraws(NamedTuple):
    """A region's draws. Weighted, they follow its likelihood times the priors of all that is not linked."""

    linked: Float[np.ndarray, "draw common"]
    log_weights: Float[np.ndarray, " draw"]

    def around(
        self, centres: Float[np.ndarray, "row common"], sds: Float[np.ndarray, "row common"]
    ) -> tuple[Float[np.ndarray, "row draw"], Float[np.ndarray, " row"]]:
        """Return the weights under each normal prior, with a largest of 1, and the log of what they were divided by."""
        logs = (centres / sds**2) @ self.linked.T - (0.5 / sds**2) @ self.linked.T**2 + self.log_weights
        highest = logs.max(axis=1)
        return np.exp(logs - highest[:, None]), highest - np.sum((centres / sds) ** 2 / 2 + np.log(sds), axis=1)


class Combination(NamedTuple):
    log_spreads: Float[np.ndarray, "draw spread"]
    centres: Float[np.ndarray, "draw common"]
    picks: list[Int[np.ndarray, " draw"]]  # of each region, the draws that go with those
    weights: list[Float[np.ndarray, " own"]]  # of all its draws, in the joint posterior
    effective: float  # draws of the common values
    noise: float  # the sd of the error in their log density, from the regions' draws being few


def combined(
    common: Common,
    regions: Sequence[WeightedDraws],
    blur: Float[np.ndarray, " common"],
    count: int,
    random: np.random.Generator,
) -> Combination:
    """Draw from the joint posterior. No two draws are equal, so a value that is shared may be off by its `blur`."""
    axes, prior = len(common.centre), common.given(np.zeros(len(common.scales)))

    def priors_at(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return points[:, :axes], np.maximum(common.between_regions(points[:, axes:].clip(None, _FARTHEST)), blur)

    def log_likelihood(points: np.ndarray) -> np.ndarray:
        each = (region.around(*priors_at(points)) for region in regions)
        return np.sum([np.log(weights.sum(axis=1)) + scale for weights, scale in each], axis=0)

    def log_prior(point: np.ndarray) -> np.ndarray:
        return prior.log_density(point[:axes]) + common.of_scales(point[axes:].clip(None, _FARTHEST))

    centres = random.multivariate_normal(prior.centre, np.linalg.inv(prior.precision), _POINTS)
    points = np.hstack([centres, np.log(np.abs(random.normal(0, common.scales, (_POINTS, len(common.scales)))))])
    log_ratios, at_full_power = np.zeros(_POINTS), 0
    for _ in range(_MOST_ROUNDS):
        power, weights = tempered(log_likelihood(points), log_ratios, _POINTS / 4)
        proposal, at_full_power = mixture_for(points, weights, random), at_full_power + (power == 1)
        points = proposal.draws(_POINTS if at_full_power < _ROUNDS_AT_FULL_POWER else _LAST_POINTS, random)
        log_ratios = np.apply_along_axis(log_prior, 1, points) - proposal.log_density(points)
        if len(points) == _LAST_POINTS:
            break
    logs = np.concatenate([log_likelihood(some) for some in np.split(points, len(points) // _POINTS)]) + log_ratios
    weights = np.exp(logs - logs.max())
    drawn = points[random.permutation(_picked(weights, (np.arange(count) + random.random()) / count))]
    picks, own_weights, apart = [], [], np.zeros(count)
    for region in regions:
        given = region.around(*priors_at(drawn))[0]
        picks.append(np.array([_picked(row, chance) for row, chance in zip(given, random.random(count), strict=True)]))
        own_weights.append((given / given.sum(axis=1, keepdims=True)).mean(axis=0))
        # The two halves of the draws differ by twice the error of the whole.
        apart += np.log((given[:, ::2].sum(axis=1) + 1e-300) / (given[:, 1::2].sum(axis=1) + 1e-300))
    effective = float(effective_size(weights))
    return Combination(drawn[:, axes:], drawn[:, :axes], picks, own_weights, effective, float(apart.std() / 2))


def _picked(weights: np.ndarray, chances: np.ndarray) -> np.ndarray:
    return np.searchsorted(np.cumsum(weights), chances * weights.sum()).clip(0, len(weights) - 1)
