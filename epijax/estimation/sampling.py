"""A study's posterior as an estimate: its mode, and then a sampler's draws."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epijax._progress import step
from epijax._wording import listed
from epijax.estimation.describe import why_unsolved
from epijax.execute.storage.checkpoint import Checkpoint
from epijax.infer.estimate import ENDS, Draws, Estimate, at_one_point
from epijax.infer.fitting.search import Settings
from epijax.infer.laplace.mode import Mode, NoSolutionError, mode_of, mode_of_a_walk
from epijax.infer.posterior import labels_of
from epijax.infer.samplers import SAMPLERS, Sample
from epijax.model.model import numbers_of
from epijax.model.stiffness import stable_steps
from epijax.outcomes.names import OUTPUTS
from epijax.runs.summary import Interval
from epijax.study.setup import Setup

UNFOLLOWED = "The model does not follow the data"


@dataclass(frozen=True)
class Sampled:
    setup: Setup
    mode: Mode
    sample: Sample

    @property
    def unfollowed(self) -> list[str]:
        """The series that a smooth walk does not follow. Its figures are then withheld."""
        return self.mode.smoothing.unfollowed if self.mode.smoothing else []

    def intervals(self) -> dict[str, Interval]:
        """Of every parameter, from all the draws."""
        space, z = self.mode.given.space, self.sample.pooled
        ends = (
            np.quantile(space.natural(z), (0.5, *ENDS), axis=0) if len(z) else space.natural(self.mode.z[None])
        ).T.tolist()
        return {label: Interval(*row) for label, row in zip(labels_of(self.mode.given), ends, strict=True)}

    def estimate(self, count: int, z: np.ndarray | None = None) -> Estimate:
        """With at most `count` evenly spaced draws: the sampler's, or those of `z`."""
        z, space, likelihood = (
            self.sample.pooled if z is None else z,
            self.mode.given.space,
            self.mode.given.observations,
        )
        if not len(z):
            return replace(
                at_one_point(self.setup.model, space.at_z(self.mode.z), self.mode.steps),
                last_informed=self.last_informed,
            )
        z = z[np.linspace(0, len(z) - 1, min(count, len(z))).astype(int)]
        draws, spreads = (
            space.at_z(z),
            zip(likelihood.counts, likelihood.spread_of(z[:, space.parameters :]), strict=True),
        )
        by_series = {counts.name: np.resize(spread, len(z)) for counts, spread in spreads}
        return Estimate(
            self.setup.model,
            np.median(draws, axis=0),
            draws,
            Draws.POSTERIOR,
            self.mode.steps,
            spreads=by_series,
            last_informed=self.last_informed,
        )

    @cached_property
    def last_informed(self) -> int | None:
        if self.mode.smoothing is None:
            return None
        name = self.setup.walks[0]
        days = np.array([0, *numbers_of(self.setup.model)[name].changes])
        return self.mode.smoothing.last_informed(self.mode.given.space.spans[name], days)


def mode_for(setup: Setup, starts: int, padded: bool = False) -> Mode:
    sought = "the walk and its roughness" if setup.walks else "the posterior's mode"
    with step(f"Finding {sought} (the first run of a model compiles it)"):
        settings = replace(setup.settings, starts=setup.spec.fit.starts if setup.walks else starts)
        try:
            if not setup.walks:
                return mode_of(setup.posterior(), settings, padded=padded)
            return mode_of_a_walk(setup.posterior(), settings, stable_steps(setup.model, setup.assumed), padded=padded)
        except NoSolutionError as error:
            raise NoSolutionError(f"{error} {why_unsolved(setup) or 'Narrow the bounds.'}") from None


def sampled(
    setup: Setup, checkpoint: Checkpoint | None = None, *, starts: int = Settings.starts, padded: bool = False
) -> Sampled:
    mode = mode_for(setup, starts, padded)
    sample = SAMPLERS[setup.spec.sample.method].sample(mode, setup.sampling, checkpoint or Checkpoint())
    return checked(Sampled(setup, mode, sample))


def checked(found: Sampled) -> Sampled:
    """Make it a fault if a smooth walk, which could follow any trend, does not follow the data."""
    if not found.unfollowed:
        return found
    fault = (
        f"{UNFOLLOWED} for {listed(OUTPUTS.get(name, name) for name in found.unfollowed)}, from any start. "
        "Look for a change in how they were reported, and fit the period after it with --start."
    )
    return replace(found, sample=found.sample._replace(faults=[fault, *found.sample.faults]))
