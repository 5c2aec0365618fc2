"""All the regions as one Gaussian for each spread between them. docs/methods.md has the equations.

On the scale of `z`, a region's value is the common one plus a normal step, whose sd is that parameter's spread. The
spread of what is shared is 0.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from epijax._arrays import Array, Arrays
from epijax.infer.laplace.nested import Scales
from epijax.infer.pooling.hyperprior import Common
from epijax.infer.pooling.regional import RegionQuadratic

_CANDIDATES = 400  # for each spread, in importance sampling


class Placed(NamedTuple):
    centre: Float[np.ndarray, " common"]
    steps: Float[np.ndarray, "region common"]  # from there to each region, in spreads
    z: Float[np.ndarray, "region axis"]  # with spare axes after those of a region that has fewer
    log_jacobian: Float[np.ndarray, ""]


class _GivenSpreads(NamedTuple):
    """The Gaussian's parts for one set of spreads."""

    sd: Float[np.ndarray, " common"]
    roots: Float[np.ndarray, "region common common"]  # the covariance of the steps is root.T @ root
    root: Float[np.ndarray, "common common"]  # likewise, of the common values
    mean: Float[np.ndarray, " common"]  # less the origin
    log_jacobian: Float[np.ndarray, ""]
    log_mass: Float[np.ndarray, ""]


class JointGaussian(NamedTuple):
    common: Common
    origin: Float[np.ndarray, " common"]
    # Each region's log density in the linked axes, less the origin, with its other axes integrated out.
    slope: Float[np.ndarray, "region common"]
    curvature: Float[np.ndarray, "region common common"]
    # Those other axes, given the linked ones.
    own_mean: Float[np.ndarray, "region own"]
    own_slopes: Float[np.ndarray, "region own common"]
    own_root: Float[np.ndarray, "region own own"]
    order: Int[np.ndarray, "region axis"]  # of the linked axes and then the others, in `z`

    @property
    def white_size(self) -> int:
        return len(self.origin) + self.order.size

    def given(self, log_spreads: Float[Array, " spread"], arrays: Arrays = np) -> _GivenSpreads:
        def inverse_root(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            root = arrays.linalg.inv(arrays.linalg.cholesky(matrix))
            return root, arrays.log(arrays.diagonal(root, axis1=-2, axis2=-1)).sum()

        sd, prior = self.common.between_regions(log_spreads, arrays), self.common.given(log_spreads, arrays)
        roots, of_regions = inverse_root(arrays.eye(len(sd)) + sd[:, None] * self.curvature * sd)
        coupling, pulled = roots @ (sd[:, None] * self.curvature), arrays.einsum("rij,rj->ri", roots, sd * self.slope)
        precision = (self.curvature - arrays.einsum("rki,rkj->rij", coupling, coupling)).sum(axis=0) + prior.precision
        slope = (self.slope - arrays.einsum("rki,rk->ri", coupling, pulled)).sum(axis=0)
        slope += prior.precision @ (prior.centre - self.origin)
        root, of_common = inverse_root(precision)
        gain = (arrays.sum(pulled**2) + arrays.sum((root @ slope) ** 2)) / 2 + prior.log_density(self.origin)
        return _GivenSpreads(
            sd, roots, root, root.T @ (root @ slope), of_regions + of_common, of_regions + of_common + gain
        )

    def placed(
        self, log_spreads: Float[Array, " spread"], white: Float[Array, " white"], arrays: Arrays = np
    ) -> Placed:
        """Map `white` to the common and regional values.

        If the Gaussian were exact, a standard normal `white` would give a draw.
        """
        given, size = self.given(log_spreads, arrays), len(self.origin)
        away, regional = given.mean + given.root.T @ white[:size], white[size:].reshape(self.order.shape)
        pull = arrays.einsum("rij,rj->ri", given.roots, given.sd * (self.slope - self.curvature @ away))
        steps = arrays.einsum("rki,rk->ri", given.roots, pull + regional[:, :size])
        linked = away + given.sd * steps
        own = self.own_mean + arrays.einsum("rij,rj->ri", self.own_slopes, linked)
        own += arrays.einsum("rki,rk->ri", self.own_root, regional[:, size:])
        z = arrays.take_along_axis(arrays.concatenate([self.origin + linked, own], axis=1), self.order, axis=1)
        return Placed(self.origin + away, steps, z, given.log_jacobian)

    def at_mean(self, log_spreads: Float[np.ndarray, " spread"]) -> Placed:
        return self.placed(log_spreads, np.zeros(self.white_size))

    def drawn_in(self, log_spreads: Float[np.ndarray, " spread"]) -> Float[np.ndarray, "region common"]:
        """Return the weight of the common value in each region's, from 0 to 1."""
        return np.sum(self.given(log_spreads).roots ** 2, axis=1)

    def log_marginal(self, log_spreads: Float[np.ndarray, "row spread"]) -> Float[np.ndarray, " row"]:
        return np.array([self.given(row).log_mass + self.common.of_scales(row) for row in log_spreads])

    def draws(
        self, scales: Scales, stretches: Float[np.ndarray, "2 common"], count: int, random: np.random.Generator
    ) -> "JointDraws":
        """Draw from the Gaussian, with each common value stretched by one factor below its mean, and another above."""

        def stretched(row: int, log_spreads: np.ndarray, white: np.ndarray) -> Placed:
            root = self.given(log_spreads).root
            away = root.T @ white[: len(root)]
            white[: len(root)] = np.linalg.solve(root.T, away * np.where(away < 0, *stretches))
            return self._replace(common=self.common.in_draw(row)).placed(log_spreads, white)

        tried = _CANDIDATES * len(scales.likeliest) or 1
        # A spread may well be next to 0, so its log has a long tail.
        distinct, rows = scales.drawn(self.log_marginal, tried, count, random, heavy_tails=True)
        log_spreads = distinct[random.permutation(rows)]
        placed = [stretched(*each, random.standard_normal(self.white_size)) for each in enumerate(log_spreads)]
        return JointDraws(
            log_spreads, np.array([each.centre for each in placed]), np.array([each.z for each in placed])
        )


class JointDraws(NamedTuple):
    log_spreads: Float[np.ndarray, "... spread"]
    centre: Float[np.ndarray, "... common"]
    z: Float[np.ndarray, "... region axis"]


def gaussian_of(
    common: Common, origin: np.ndarray, regions: Sequence[tuple[Int[np.ndarray, " common"], RegionQuadratic]]
) -> JointGaussian:
    size, most, parts = len(origin), max(len(near.z) for _, near in regions), []
    for linked, near in regions:
        spare = most - len(near.z)
        axes = np.concatenate([linked, np.setdiff1d(np.arange(most), linked)])
        z, slope = (np.pad(each, (0, spare))[axes] for each in (near.z, near.slope))
        curvature = (np.pad(near.curvature, (0, spare)) + np.diag(np.arange(most) >= len(near.z)))[np.ix_(axes, axes)]
        root = np.linalg.inv(np.linalg.cholesky(curvature[size:, size:]))
        slope, across = slope + curvature[:, :size] @ (z[:size] - origin), curvature[size:, :size]
        shift, slopes = root.T @ (root @ slope[size:]), -root.T @ (root @ across)
        linked_part = (slope[:size] - across.T @ shift, curvature[:size, :size] + across.T @ slopes)
        parts.append((*linked_part, z[size:] + shift, slopes, root, np.argsort(axes)))
    return JointGaussian(common, origin, *map(np.array, zip(*parts, strict=True)))
