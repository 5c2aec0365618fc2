"""A posterior evaluated at many points at once."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epijax.infer.bayes.noise import draw
from epijax.infer.bayes.posterior import Posterior
from epijax.solve import batching
from epijax.solve.accuracy import MOST_STEPS, refine

# The noise in any count is far above this, and each halving of the step doubles the time.
TOLERANCE = 1e-3


class Prediction(NamedTuple):
    expected: np.ndarray  # [row, count]
    log_likelihood: np.ndarray


def _rows() -> int:
    return 32 if batching.on_cpu() else 1024


@jax.jit
def _predict(posterior: Posterior, steps: jax.Array, z: jax.Array) -> tuple[jax.Array, jax.Array]:
    def one(z: jax.Array) -> tuple[jax.Array, jax.Array]:
        means = posterior.expected(z, steps)
        return jnp.concatenate(means), posterior.log_likelihoods(z, means)

    return batching.each(one, z)


def predict(posterior: Posterior, z: np.ndarray, steps: int | None = None) -> Prediction:
    program = partial(_predict, posterior.at_steps(MOST_STEPS), np.int32(steps or posterior.grid.most_steps))
    return Prediction(*batching.joined(batching.in_chunks(program, z, _rows())))


def steps_needed(posterior: Posterior, z: np.ndarray, least: int = 1) -> int:
    return refine(lambda steps: predict(posterior, z, steps).expected, np.asarray, TOLERANCE, least)[1]


def replicate(posterior: Posterior, z: np.ndarray, expected: np.ndarray, seed: int) -> np.ndarray:
    """Counts [row, count] that the model might have produced."""
    random, replicas, first = np.random.default_rng(seed), [], 0
    for counts in posterior.counts:
        mean = np.nan_to_num(expected[:, first : first + len(counts.observed)]).clip(0, 1e12)
        first += len(counts.observed)
        label = f"noise_{counts.name}"
        spread = np.exp(z[:, [posterior.labels.index(label)]]) if label in posterior.labels else counts.within
        replicas.append(draw(counts.noise, random, mean, spread, counts.trials))
    return np.concatenate(replicas, axis=1).astype(float)


@jax.jit
def _slopes(posterior: Posterior, rows: Any) -> tuple[jax.Array, jax.Array]:
    return batching.each(lambda row: jax.value_and_grad(posterior.potential)(*row), rows)


def slopes(posterior: Posterior, z: np.ndarray, prior_weight: Any = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """The potential and its gradient at each row. What is not finite counts as infinitely bad."""
    rows = (z, np.broadcast_to(np.asarray(prior_weight, float), z.shape))
    with batching.using_workers(1):
        value, gradient = batching.joined(batching.in_chunks(partial(_slopes, posterior), rows, _rows() // 4))
    sound = np.isfinite(value) & np.isfinite(gradient).all(axis=1)
    return np.where(sound, value, np.inf), np.where(sound[:, None], gradient, 0)
