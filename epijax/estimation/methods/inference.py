"""What every method offers, and what it gives. Nothing that uses an estimate needs to know more."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np
from jaxtyping import Float

from epijax._record import Status
from epijax.estimation.describing.course import Course, course_of
from epijax.estimation.describing.draft import Draft
from epijax.estimation.describing.row import RegionRow
from epijax.execute.storage.checkpoint import Checkpoint
from epijax.infer.estimate import Estimate
from epijax.infer.fitting.padding import Padding
from epijax.runs.kept import KeptEstimate, kept_of
from epijax.runs.summary import Interval
from epijax.study.setup import Setup

Check = Callable[[], None]  # it adds to a draft, and may fail alone


@dataclass(frozen=True)
class Resources:
    """What the caller can offer a method, and what it will ask of the estimate."""

    checkpoint: Checkpoint = field(default_factory=Checkpoint)
    will_refine: bool = False
    near: Mapping[str, float] | None = None  # the values of a like fit, by label, from which a search starts too
    mode_starts: int | None = None  # in the search for a posterior's mode
    most_draws: int | None = None  # of a posterior, that will be projected
    is_one_of_many: bool = False  # regions then share a sampler's programs, which are a little slower
    padding: Padding | None = None  # that the regions of a batch share
    room: int = 0  # the days of the longest projection among them


class Inference(ABC):
    """What a method found for one region."""

    setup: Setup

    @property
    @abstractmethod
    def estimate(self) -> Estimate: ...

    @property
    @abstractmethod
    def intervals(self) -> Mapping[str, Interval]:
        """The interval of each estimated parameter, by its label."""

    @property
    def faults(self) -> list[str]:
        """The reasons why the estimate has not converged, with advice."""
        return []

    @property
    def status(self) -> Status:
        return "not_converged" if self.faults else "converged"

    @property
    def cost(self) -> float:
        """What was minimised, or NaN if nothing was."""
        return np.nan

    @property
    def at_bounds(self) -> list[str]:
        return []

    @cached_property
    def course(self) -> Course:
        return course_of(self.setup, self.estimate)

    @property
    def parameters(self) -> dict[str, float]:
        return dict(zip(self.estimate.space.labels, self.estimate.best.tolist(), strict=True))

    @property
    def lacking(self) -> list[str]:
        """What `refined` has yet to add to the estimate itself, in words."""
        return []

    def refined(self) -> "Inference":
        """Return the inference with the first of what it is `lacking`."""
        return self

    def report(self, draft: Draft) -> None:  # noqa: B027
        """Add what only this method can tell to the results that every estimate has."""

    def checks(self, draft: Draft) -> dict[str, Check]:
        """Return the checks that follow, by name and in order."""
        return {}

    def conclude(self, draft: Draft) -> None:  # noqa: B027
        """Finish a copy of the draft for saving, with whichever checks have been made."""

    def for_a_forecast(self) -> tuple[list[str], list[str]]:
        """Return the faults and the cautions that a forecast from it must carry."""
        return self.faults, []

    def kept(self) -> KeptEstimate:
        """Return the estimate as a batch stores it."""
        return kept_of(self.estimate)

    def row(self) -> RegionRow:
        """Return the region's row in a batch."""
        raise NotImplementedError(f"A batch cannot be run by {type(self).__name__}")


class Estimator(ABC):
    """A method. Make it a frozen dataclass, which a cluster's workers can be sent."""

    resumes: ClassVar[bool] = False  # from a checkpoint
    draws_are_refits: ClassVar[bool] = False  # so that there are none until it is refined
    takes_many: ClassVar[bool] = False  # whether it is quicker to give it several regions at once

    @abstractmethod
    def estimate(self, setup: Setup, resources: Resources) -> Inference: ...

    def estimates(self, setups: Sequence[Setup], resources: Resources) -> Sequence[Inference]:
        return [self.estimate(setup, resources) for setup in setups]

    def precompile(self, setup: Setup, resources: Resources) -> None:  # noqa: B027
        """Compile the programs that will be needed later. It runs on another core, while the estimate is found."""


def evenly_spaced(draws: Float[np.ndarray, "draw axis"], most: int) -> np.ndarray:
    return draws[np.linspace(0, len(draws) - 1, min(most, len(draws))).astype(int)]
