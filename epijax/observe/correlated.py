"""Series whose errors on one date are jointly normal."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from epijax._arrays import Array, Arrays, Numeric
from epijax.observe.counts import Counts, Inputs
from epijax.observe.normal_errors import NormalErrors, normal_errors_of


def correlated_among(series: Sequence[Counts]) -> list[int]:
    pairs = ((row, partner.series) for row, counts in enumerate(series) for partner in counts.partners)
    return sorted({row for pair in pairs for row in pair})


class _FactorRow(NamedTuple):
    """One series' row of the Cholesky factor of each date's correlations, and its errors given the earlier series."""

    loadings: dict[int, Array]
    diagonal: Array
    errors: NormalErrors


class Conditioning:
    """A multivariate normal, taken a series at a time: ask for its errors `given` the earlier, and then `learn` it.

    A count that is lacking drops out of its date's correlations, which leaves the others their exact marginal.
    """

    def __init__(self, series: Sequence[Counts], inputs: Inputs, arrays: Arrays = jnp) -> None:
        self._series, self._inputs, self._arrays = series, inputs, arrays
        self._rows: dict[int, _FactorRow] = {}
        self._innovations: dict[int, Array] = {}

    def alone(self, means: Sequence[Array], spreads: Sequence[Array]) -> dict[int, NormalErrors]:
        """Return the errors of each correlated series, with no regard to the others."""
        series = self._series
        found = (
            (row, normal_errors_of(series[row].noise, means[row], spreads[row], series[row].tried, self._arrays))
            for row in correlated_among(series)
        )
        return {row: errors for row, errors in found if errors}

    def given(self, row: int, alone: NormalErrors) -> NormalErrors:
        arrays, loadings = self._arrays, dict[int, Array]()
        shift = explained = arrays.zeros(alone.centre.shape)
        for other, at, correlation in self._partners(row):
            theirs, place = self._rows[other], arrays.maximum(at, 0)
            through_others = sum(loadings[third] * each[..., place] for third, each in theirs.loadings.items())
            loadings[other] = arrays.where(at >= 0, (correlation - through_others) / theirs.diagonal[..., place], 0)
            shift = shift + loadings[other] * self._innovations[other][..., place]
            explained = explained + loadings[other] ** 2
        diagonal = arrays.sqrt(1 - explained)
        errors = NormalErrors(alone.centre + alone.sd * shift, alone.sd * diagonal, alone.offset)
        self._rows[row] = _FactorRow(loadings, diagonal, errors)
        return errors

    def learn(self, row: int, values: Array) -> None:
        self._innovations[row] = self._rows[row].errors.standardised(values, self._arrays)

    def decorrelated(self, standardised: Mapping[int, Float[Array, "*row count"]]) -> dict[int, Array]:
        """Return the independent parts of errors that each have an sd of 1."""
        for row, own in standardised.items():
            self.given(row, NormalErrors(self._arrays.zeros_like(own), 1.0))
            self.learn(row, own)
        return dict(self._innovations)

    def _partners(self, row: int) -> Iterator[tuple[int, Array, Numeric]]:
        """Yield each earlier series, with its count that goes with each of this one's, or -1, and their correlation."""
        counts, arrays = self._series[row], self._arrays
        for column, (other, correlation) in enumerate(counts.partners):
            at, real = arrays.asarray(counts.paired)[:, column], self._series[other].real
            at = at if real is None else arrays.where(arrays.asarray(real)[at], at, -1)
            yield other, at, 0.0 if correlation is None else self._inputs[row][correlation]


def gains_from_the_others(
    series: Sequence[Counts], means: Sequence[Array], spreads: Sequence[Array], inputs: Inputs
) -> dict[int, jax.Array]:
    """Return what each correlated count's log density gains from knowing all the others, of later series too."""
    alone = Conditioning(series, inputs).alone(means, spreads)
    errors = {row: jnp.asarray(each.standardised(series[row].observed)) for row, each in alone.items()}
    real = [True if counts.real is None else counts.real for counts in series]

    def log_density(errors: dict[int, jax.Array]) -> jax.Array:
        parts = Conditioning(series, inputs).decorrelated(errors)
        return -jnp.concatenate([real[row] * part**2 for row, part in parts.items()], axis=-1).sum() / 2

    gains = {}
    for row, own in errors.items():
        along = {other: jnp.full_like(each, other == row) for other, each in errors.items()}
        slope, bend = (each[row] for each in jax.jvp(jax.grad(log_density), (errors,), (along,)))
        gains[row] = jnp.where(real[row], (jnp.log(-bend) + slope**2 / bend + own**2) / 2, 0)
    return gains
