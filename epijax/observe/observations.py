"""What a problem asks of its observations, whether they are compared by least squares or by a likelihood."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Bool, Float

from epijax._arrays import Array, Numeric
from epijax._errors import InputError, suggest


class Observations(Protocol):
    """The cost is a sum of squares, or minus twice a log likelihood. `noise` is the noise's part of `z`.

    A search differentiates `terms` in the parameters. Its step needs only the cost's slope in each of those,
    and their `information`: half the second derivative that the cost is expected to have.
    """

    @property
    def outputs(self) -> Sequence[str]: ...

    @property
    def known(self) -> Bool[np.ndarray, "series point"]: ...

    @property
    def family(self) -> Hashable:
        """A key that is equal for observations that can be padded to one shape."""

    def predict(self, series: Mapping[str, Array], noise: Float[Array, " noise"]) -> Float[jax.Array, "series point"]:
        """Return the model's side of the comparison."""

    def by_name(self, predicted: Float[Array, "series point"]) -> dict[str, Array]:
        """Return the model's side of each series of the data."""

    def observed(self) -> dict[str, Array]:
        """Return each series of the data, in its own units, with NaN where it is missing."""

    def observed_days(self) -> dict[str, Array]: ...

    def with_observed(self, observed: Mapping[str, jax.Array]) -> Self: ...

    def log_chance(self, predicted: jax.Array, noise: Array, with_relations: bool = True) -> jax.Array:
        """Return the log likelihood."""

    def terms(self, predicted: Float[jax.Array, "series point"], noise: Array) -> Float[jax.Array, " term"]: ...

    def cost(self, terms: Float[jax.Array, " term"]) -> jax.Array: ...

    def information(self, terms: Float[jax.Array, " term"]) -> Float[jax.Array, " term"] | None:
        """Return each term's information, or None if it is 1 for all."""

    def variance(self, cost: jax.Array) -> Numeric:
        """Return what one unit of minus twice a log likelihood would add to this cost."""

    def magnitude(self) -> Numeric:
        """Return the size of a term that would outweigh all the data."""

    def relative(self, cost: jax.Array) -> jax.Array:
        """Return the cost on a scale where a small gain means the same for any data."""

    def shape_for(self, others: Sequence[Self], days: int) -> Self:
        """Return observations with room for any of these, over so many days."""

    def padded(self, shape: Self) -> tuple[Self, Sequence[int]]:
        """Return the observations padded to `shape`, and where each series has gone."""


def checked_like(observations: Observations, observed: Mapping[str, ArrayLike]) -> dict[str, jax.Array]:
    """Return a user's data as arrays, if each is of a fitted series and has its shape."""
    days = observations.observed_days()
    if not isinstance(observed, Mapping):
        raise InputError(f"The data are a dictionary by series, as in {{{next(iter(days))!r}: values}}. Give that.")
    arrays = {name: jnp.asarray(each, float) for name, each in observed.items()}
    for name, values in arrays.items():
        if name not in days:
            raise InputError(f"The problem fits no series {name!r}. {suggest(name, days)}")
        if values.shape != days[name].shape:
            raise InputError(
                f"{name} has the shape {days[name].shape}, not {values.shape}. Mark what is missing with NaN, and "
                "use jax.vmap for many sets of data."
            )
    return arrays
