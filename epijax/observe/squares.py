"""Least squares: weighted sums of squared differences, such as SIPHERD's COST1 + COST2."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from epijax._arrays import Array, Arrays, arrays_for
from epijax.data.daily.observed import Observed
from epijax.solve.by_group import stacked


class Term(NamedTuple):
    """One sum of squares: the model's `output` against `data`, which is NaN where it is missing."""

    output: str
    data: Float[np.ndarray, " day"]
    weight: float = 1.0
    scale: str = "linear"
    entry: str = ""  # of the study's objective
    observed: Observed | None = None  # what `data` come from, if they are one group's


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LeastSquares:
    compared: tuple[tuple[str, str], ...] = field(metadata={"static": True})  # each series' output and scale
    targets: Float[np.ndarray, "series day"]  # on that scale
    weights: Float[np.ndarray, "series day"]  # 0 where there is no data
    picks: Int[np.ndarray, " term"] | None = None  # the places that count, or -1, if many do not
    names: tuple[str, ...] = field(default=(), metadata={"static": True})  # of the terms, unless it is padded

    @property
    def outputs(self) -> list[str]:
        return [output for output, _ in self.compared]

    @property
    def known(self) -> Bool[np.ndarray, "series day"]:
        return self.weights > 0

    @property
    def family(self) -> Hashable:
        return LeastSquares

    def predict(self, series: Mapping[str, Array], noise: Array) -> jax.Array:
        return stacked(series, self.outputs)

    def by_name(self, predicted: Float[Array, "series day"]) -> dict[str, Array]:
        return dict(zip(self.names, predicted, strict=True))

    def observed(self) -> dict[str, Array]:
        arrays = arrays_for(self)
        rows = [_unscaled(row, scale, arrays) for row, (_, scale) in zip(self.targets, self.compared, strict=True)]
        return self.by_name(arrays.where(self.known, arrays.stack(rows), np.nan))

    def observed_days(self) -> dict[str, Array]:
        return dict.fromkeys(self.names, np.arange(self.targets.shape[-1]))

    def with_observed(self, observed: Mapping[str, jax.Array]) -> Self:
        targets, weights = list(self.targets), list(self.weights)
        for name, values in observed.items():
            row, is_known = self.names.index(name), ~jnp.isnan(values)
            targets[row] = rescale(jnp.where(is_known, values, 0), self.compared[row][1], jnp)
            weights[row] = is_known * weights[row].max()
        return replace(self, targets=jnp.stack(targets), weights=jnp.stack(weights))  # type: ignore[arg-type]

    def log_chance(self, predicted: jax.Array, noise: Array, with_relations: bool = True) -> jax.Array:
        """Take the weighted residuals as independent and normal, with the variance that is likeliest."""
        variance = self.variance(self.cost(self.terms(predicted, noise)))
        each = jnp.log(jnp.where(self.known, self.weights, 1)) - (1 + jnp.log(2 * np.pi * variance)) / 2
        return jnp.where(self.known, each, 0).sum()

    def scaled(self, counts: Float[Array, "series day"], arrays: Arrays = np) -> np.ndarray:
        # Masking comes first: a NaN that is masked afterwards still poisons the gradient.
        counts, blocks, first = arrays.where(self.known, counts, 1.0), [], 0
        for scale, rows in groupby(scale for _, scale in self.compared):
            blocks.append(rescale(counts[first : (first := first + len(list(rows)))], scale, arrays))
        return arrays.concatenate(blocks)

    def terms(self, predicted: jax.Array, noise: Array) -> jax.Array:
        residuals = jnp.ravel(self.weights * (self.scaled(predicted, jnp) - self.targets))
        return residuals if self.picks is None else jnp.where(self.picks >= 0, residuals[jnp.maximum(self.picks, 0)], 0)

    def cost(self, terms: jax.Array) -> jax.Array:
        return terms @ terms

    def information(self, terms: jax.Array) -> None:
        return None

    def variance(self, cost: jax.Array) -> jax.Array:
        """Take the misfit for the noise in the data."""
        return cost / jnp.count_nonzero(self.weights)

    def magnitude(self) -> jax.Array:
        return jnp.linalg.norm(self.weights * self.targets)

    def relative(self, cost: jax.Array) -> jax.Array:
        return jnp.log(cost + 1e-300)

    def shape_for(self, others: Sequence[Self], days: int) -> "LeastSquares":
        compared, picks = self.compared, None
        if len(others) > 1:
            kinds = sorted({pair for other in others for pair in other.compared})
            compared = tuple(pair for pair in kinds for _ in range(max(o.compared.count(pair) for o in others)))
            picks = np.full(max(int(other.known.sum()) for other in others) // 32 * 32 + 32, -1, np.int32)
        return LeastSquares(compared, np.zeros((len(compared), days + 1)), np.zeros((len(compared), days + 1)), picks)

    def padded(self, shape: Self) -> tuple[Self, list[int]]:
        # Two terms may compare the same series.
        rows = [shape.compared.index(pair) + self.compared[:at].count(pair) for at, pair in enumerate(self.compared)]
        targets, weights, picks = shape.targets.copy(), shape.weights.copy(), shape.picks
        targets[rows, : self.targets.shape[1]], weights[rows, : self.targets.shape[1]] = self.targets, self.weights
        if picks is not None:
            picks, known = picks.copy(), np.flatnonzero(weights)
            picks[: len(known)] = known
        return replace(shape, targets=targets, weights=weights, picks=picks), rows


def least_squares(terms: Sequence[Term], names: Sequence[str] = ()) -> LeastSquares:
    targets = np.array([rescale(term.data, term.scale) for term in terms])
    known = np.isfinite(targets)
    weights = known * np.array([[term.weight] for term in terms], float)
    compared = tuple((term.output, term.scale) for term in terms)
    return LeastSquares(compared, np.where(known, targets, 0.0), weights, names=tuple(names or dict(compared)))


def rescale(counts: Array, scale: str, arrays: Arrays = np) -> np.ndarray:
    """Return counts on a term's scale. Each is smooth and rising, also through zero and below."""
    if scale == "sqrt":
        return counts / arrays.sqrt(arrays.abs(counts) + 1)
    if scale == "log":
        return arrays.arcsinh(counts / 2)
    return arrays.asarray(counts)


def _unscaled(scaled: Array, scale: str, arrays: Arrays) -> Array:
    if scale == "sqrt":
        return scaled * (arrays.abs(scaled) + arrays.sqrt(scaled**2 + 4)) / 2
    return 2 * arrays.sinh(scaled) if scale == "log" else scaled
