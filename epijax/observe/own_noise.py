"""Noise that a study defines, by a formula or a Python function, from the expected count and the model's own values."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import Float

from epijax._arrays import Array, Arrays, Numeric
from epijax.observe.noises import Noise

MEAN = "mean"
LEAST_MEAN = 1e-3  # of a count or a unit, as a formula or a function sees it. At 0, an sd of sqrt(mean) has no density


@dataclass(frozen=True)
class OwnNoise(ABC):
    """A family whose `spread` is a stack of rows: the values that it reads, and then each count's portion and doubt."""

    inputs: int

    @abstractmethod
    def whitened(self, mean: jax.Array, spread: jax.Array, tried: Array) -> Float[jax.Array, "term count"]:
        """Return terms whose slopes, multiplied out, are Fisher's information. Their values mean nothing."""


def own_spread(
    inputs: Float[Array, "input *row count"], portion: Numeric, doubt: Numeric, arrays: Arrays = np
) -> Float[np.ndarray, "input+2 *row count"]:
    return arrays.concatenate([inputs, *(arrays.broadcast_to(row, (1, *inputs.shape[1:])) for row in (portion, doubt))])


def spread_rows(noise: Noise, spread: np.ndarray) -> list[np.ndarray]:
    """Return any family's spread as rows that each broadcast against the counts."""
    return list(spread) if isinstance(noise, OwnNoise) else [spread]
