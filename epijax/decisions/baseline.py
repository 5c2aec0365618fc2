"""What every decision is set against: an estimate, carried on to the end of the run with nothing changed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Float

from epijax._errors import InputError
from epijax.decisions.changes import TRANSMISSION, composed, targets
from epijax.execute.layout.batching import joined
from epijax.infer.estimate import Estimate
from epijax.runs.results import Estimated
from epijax.solve.projection import ParameterSets, Projection, projected, projection_of
from epijax.study.setup import Setup


@dataclass(frozen=True)
class Baseline:
    setup: Setup
    estimate: Estimate

    @cached_property
    def sets(self) -> ParameterSets:
        return self.estimate.sets(self.setup.days)

    @property
    def typical(self) -> ParameterSets:
        return self.sets.rows(np.array([self.estimate.typical]))

    def until(self, days: int) -> "Baseline":
        """Return the baseline with another last day. A parameter that has drifted stays where it has got to."""
        return Baseline(*Estimated(self.setup, self.estimate).until(days))

    def targets(self, name: str) -> tuple[str, ...]:
        if name == TRANSMISSION and (reason := self.setup.spec.no_rt):
            raise InputError(f"This run has no Rt, and so no transmission to change, because {reason}")
        return targets(self.setup.model, name)

    def projection(self, wanted: Sequence[str], names: Sequence[str], lag_factor: float = 1.0) -> Projection:
        projection = projection_of(self.estimate.model, wanted, self.setup.days, names, lag_factor=lag_factor)
        return self.estimate.dynamics.prepared(projection)

    def series(
        self, projection: Projection, change: np.ndarray | None = None
    ) -> dict[str, Float[np.ndarray, "set day"]]:
        """Return the model's own series, under one change or none."""
        change = composed((), projection.names, projection.grid.days) if change is None else change
        return dict(
            zip(projection.wanted, joined(projected(projection, self.sets, change[None])).swapaxes(0, 1), strict=True)
        )


def baseline_of(estimated: Estimated, days: int | None = None, stream: int = 0) -> Baseline:
    """Carry an estimate on to `days`. A walk that is not shared goes on by this `stream` of the study's seed."""
    baseline, setup = Baseline(*estimated), estimated.setup
    if (days or setup.days) <= setup.today:
        raise InputError(f"The run ends with its data, on day {setup.today}. Give a later day with --days.")
    baseline = baseline.until(days) if days else baseline
    estimate = baseline.estimate.carried_on(setup.today, baseline.setup.days, setup.spec.seed, stream)
    return replace(baseline, estimate=estimate)
