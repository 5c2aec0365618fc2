"""Estimates of the log likelihood, kept as they come.

A search or a chain depends only on its seed and on these, so one that was cut short resumes by being given them again.
"""

import time
import zlib

import numpy as np
from jaxtyping import Float, Int

from epijax._progress import Advance, unseen
from epijax.execute.storage.checkpoint import SECONDS_BETWEEN_SAVES, Checkpoint
from epijax.infer.particles.filter import Filter, filtered

_SEEDS = 2**52  # a table holds these exactly


def seeds_for(count: int, random: np.random.Generator) -> Int[np.ndarray, " row"]:
    return random.integers(_SEEDS, size=count)


def mean_of(log_likelihoods: Float[np.ndarray, "*row repeat"]) -> tuple[np.ndarray, np.ndarray]:
    """Return the log of the mean likelihood, and its standard error by the jackknife."""
    count, highest = log_likelihoods.shape[-1], log_likelihoods.max(axis=-1, keepdims=True)
    ratios = np.exp(log_likelihoods - highest)
    without_each = np.log(np.maximum(ratios @ (1 - np.eye(count)), 1e-300))
    return highest[..., 0] + np.log(ratios.mean(axis=-1)), np.sqrt(count - 1) * without_each.std(axis=-1)


class Evaluations:
    def __init__(self, checkpoint: Checkpoint) -> None:
        self._checkpoint, self._saved_at = checkpoint, time.monotonic()
        self._known: dict[int, np.ndarray] = checkpoint.resumed(_read) or {}
        self.is_resumed = bool(self._known)

    def of(
        self, given: Filter, z: Float[np.ndarray, "row axis"], seeds: np.ndarray, advance: Advance = unseen
    ) -> Float[np.ndarray, " row"]:
        """Return a likelihood for each row. `advance` is given each share of them that gets done."""
        asked = np.concatenate([z.ravel(), seeds, [given.particles, given.steps]]).tobytes()
        if (key := zlib.crc32(asked) << 31 ^ zlib.adler32(asked)) in self._known:
            advance(1)
            return self._known[key]
        found = []
        for some in filtered(given, z, seeds):
            found.append(some.increments.sum(axis=1))
            advance(len(some.increments) / len(z))
        self._known[key] = np.concatenate(found)
        if time.monotonic() - self._saved_at > SECONDS_BETWEEN_SAVES:
            self.save()
        return self._known[key]

    def repeated(
        self,
        given: Filter,
        z: Float[np.ndarray, "row axis"],
        times: int,
        random: np.random.Generator,
        advance: Advance = unseen,
    ) -> Float[np.ndarray, "row repeat"]:
        return self.of(given, z.repeat(times, axis=0), seeds_for(len(z) * times, random), advance).reshape(-1, times)

    def save(self) -> None:
        if batches := list(self._known.values()):
            ends = np.cumsum([len(batch) for batch in batches])
            self._checkpoint.save({"keys": list(self._known), "ends": ends, "log_likelihoods": np.concatenate(batches)})
        self._saved_at = time.monotonic()


def _read(saved: dict[str, np.ndarray]) -> dict[int, np.ndarray]:
    return dict(zip(saved["keys"].tolist(), np.split(saved["log_likelihoods"], saved["ends"][:-1]), strict=True))
