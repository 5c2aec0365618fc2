"""What weighted draws are worth."""

from typing import TypeVar

import jax
import numpy as np

Weights = TypeVar("Weights", np.ndarray, jax.Array)


def effective_size(weights: Weights) -> Weights:
    """Return Kish's effective sample size along the last axis. It is 0 where every weight is."""
    return weights.sum(axis=-1) ** 2 / ((weights**2).sum(axis=-1) + 1e-300)
