"""A study's posterior as an estimate: its mode, and then a sampler's draws."""

from dataclasses import dataclass, replace

import numpy as np

from epijax._progress import step
from epijax.execute.checkpoint import Checkpoint
from epijax.infer.estimate import ENDS, Draws, Estimate
from epijax.infer.mode import Mode, mode_of
from epijax.infer.posterior import labels_of
from epijax.infer.samplers import SAMPLERS, Sample
from epijax.infer.search import Settings
from epijax.runs.summary import Interval
from epijax.study.setup import Setup


@dataclass(frozen=True)
class Sampled:
    setup: Setup
    mode: Mode
    sample: Sample

    def intervals(self) -> dict[str, Interval]:
        """Of every parameter, from all the draws."""
        ends = np.quantile(self.mode.given.space.natural(self.sample.pooled), (0.5, *ENDS), axis=0).T.tolist()
        return {label: Interval(*row) for label, row in zip(labels_of(self.mode.given), ends, strict=True)}

    def estimate(self, count: int, z: np.ndarray | None = None) -> Estimate:
        """With at most `count` evenly spaced draws: the sampler's, or those of `z`."""
        z, space, likelihood = (
            self.sample.pooled if z is None else z,
            self.mode.given.space,
            self.mode.given.observations,
        )
        z = z[np.linspace(0, len(z) - 1, min(count, len(z))).astype(int)]
        draws, spreads = (
            space.at_z(z),
            zip(likelihood.counts, likelihood.spread_of(z[:, space.parameters :]), strict=True),
        )
        by_series = {counts.name: np.resize(spread, len(z)) for counts, spread in spreads}
        return Estimate(
            self.setup.model, np.median(draws, axis=0), draws, Draws.POSTERIOR, self.mode.steps, spreads=by_series
        )


def sampled(
    setup: Setup, checkpoint: Checkpoint | None = None, *, starts: int = Settings.starts, padded: bool = False
) -> Sampled:
    with step("Finding the posterior's mode (the first run of a model compiles it)"):
        mode = mode_of(setup.posterior(), replace(setup.settings, starts=starts), padded=padded)
    return Sampled(
        setup, mode, SAMPLERS[setup.spec.sample.method].sample(mode, setup.sampling, checkpoint or Checkpoint())
    )
