"""A proposal for parameters: Student's t distributions laid along a cloud of weighted points."""

import math
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from epijax.infer.checks.weights import effective_size

_FREEDOM = 6
_MOST_PARTS, _POINTS_AN_AXIS = 6, 12  # effective points, for each part
_BROAD_SHARE, _BROAD_FACTOR = 0.1, 1.5  # one part is wider than the whole cloud, so that no tail is left out
_ITERATIONS = 20


@dataclass(frozen=True)
class Mixture:
    shares: Float[np.ndarray, " part"]
    centres: Float[np.ndarray, "part axis"]
    factors: Float[np.ndarray, "part axis axis"]  # lower triangles of their scales

    def draws(self, count: int, random: np.random.Generator) -> Float[np.ndarray, "draw axis"]:
        parts = self.parts(count, random)
        lengths = np.sqrt(_FREEDOM / random.chisquare(_FREEDOM, (count, 1)))
        return self.centres[parts] + lengths * self.steps(parts, random)

    def parts(self, count: int, random: np.random.Generator) -> np.ndarray:
        return random.choice(len(self.shares), (count,), p=self.shares)

    def steps(self, parts: np.ndarray, random: np.random.Generator) -> Float[np.ndarray, "draw axis"]:
        """Draw a normal step in the shape of each of `parts`."""
        return np.einsum("nij,nj->ni", self.factors[parts], random.standard_normal((len(parts), self.centres.shape[1])))

    def log_density(self, points: Float[np.ndarray, "point axis"]) -> np.ndarray:
        return np.logaddexp.reduce(self.by_part(points), axis=0)

    def by_part(self, points: Float[np.ndarray, "point axis"]) -> Float[np.ndarray, "part point"]:
        axes, apart = points.shape[1], points - self.centres[:, None]
        distances = np.sum(np.linalg.solve(self.factors, apart.swapaxes(1, 2)) ** 2, axis=1)
        constant = (
            math.lgamma((_FREEDOM + axes) / 2) - math.lgamma(_FREEDOM / 2) - axes / 2 * math.log(_FREEDOM * math.pi)
        )
        heights = constant + np.log(self.shares) - np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(axis=1)
        return heights[:, None] - (_FREEDOM + axes) / 2 * np.log1p(distances / _FREEDOM)


def mixture_for(points: Float[np.ndarray, "point axis"], weights: np.ndarray, random: np.random.Generator) -> Mixture:
    """Fit a mixture by expectation and maximisation. A part that has few points leans on the shape of them all."""
    weights, axes = weights * effective_size(weights) / weights.sum(), points.shape[1]
    centre = weights @ points / weights.sum()
    whole = (weights * (points - centre).T) @ (points - centre) / weights.sum() + 1e-10 * np.eye(axes)
    count = int(np.clip(weights.sum() // (_POINTS_AN_AXIS * axes), 1, _MOST_PARTS))
    broad, lent = np.linalg.cholesky(whole), axes + 1
    firsts = random.choice(len(points), count, replace=False, p=weights / weights.sum())
    found = Mixture(np.full(count, 1 / count), points[firsts], np.tile(broad, (count, 1, 1)))
    for _ in range(_ITERATIONS):
        densities = found.by_part(points)
        own = weights * np.exp(densities - np.logaddexp.reduce(densities, axis=0)) + 1e-12
        sizes = own.sum(axis=1)
        centres = own @ points / sizes[:, None]
        scatter = np.einsum("kn,kni,knj->kij", own, *[points - centres[:, None]] * 2)
        scales = (scatter + lent * whole / count) / (sizes + lent)[:, None, None]
        found = Mixture(sizes / sizes.sum(), centres, np.linalg.cholesky(scales))
    return Mixture(
        np.append((1 - _BROAD_SHARE) * found.shares, _BROAD_SHARE),
        np.vstack([found.centres, centre]),
        np.concatenate([found.factors, _BROAD_FACTOR * broad[None]]),
    )
