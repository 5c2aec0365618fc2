"""Observed counts, and how each is summed from the model's daily series."""

from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
import numpy as np

from epijax.infer.bayes.noise import RELATION, SURVEY, positive
from epijax.model.schedule import Values
from epijax.solve import batching


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Counts:
    """Observed counts, each expected to be `offset + weights @ output` [count, day]."""

    name: str = field(metadata={"static": True})
    output: str = field(metadata={"static": True})
    noise: str = field(metadata={"static": True})
    weights: np.ndarray
    observed: np.ndarray
    first_day: np.ndarray  # the days of data that each count covers
    last_day: np.ndarray
    offset: np.ndarray
    trials: np.ndarray | None = None  # people tested, in a serosurvey
    weekday: np.ndarray | None = None  # [count, 7], if the day of the week has an effect
    spread: tuple[float, float] = field(default=(0.2, 0.7), metadata={"static": True})  # its prior's median and log sd
    # A relation is a ratio of two such sums, "observed" to be 1 within an sd of its log.
    over: "Counts | None" = None
    within: np.ndarray | None = None
    real: np.ndarray | None = None  # [count], if some are padding

    def padded(self, days: int) -> "Counts":
        weights = np.pad(self.weights, ((0, 0), (0, days + 1 - self.weights.shape[1])))
        if self.noise == RELATION:
            return replace(self, weights=weights, over=self.over and self.over.padded(days))
        size = 4 ** max(2, int(np.ceil(np.log2(len(self.observed)) / 2)))
        return replace(batching.padded(replace(self, weights=weights), size), real=np.arange(size) < len(self.observed))

    @property
    def outputs(self) -> list[str]:
        return [self.output, *(self.over.outputs if self.over else ())]

    def summed(self, series: Values) -> jax.Array:
        total = self.offset + self.weights @ series[self.output]
        if self.noise == SURVEY:
            return jnp.clip(total, 1e-9, 1 - 1e-9)
        return positive(total) / self.over.summed(series) if self.over else positive(total)
