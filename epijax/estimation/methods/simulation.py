"""A study run forward at its stated values."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np

from epijax.data import Dataset
from epijax.estimation.describing.draft import Draft
from epijax.estimation.describing.results import last_words
from epijax.estimation.methods.inference import Estimator, Inference, Resources
from epijax.infer.estimate import Estimate, at_one_point
from epijax.runs.summary import Interval
from epijax.study.data.loading import load_region
from epijax.study.files.file import Study
from epijax.study.files.options import Options
from epijax.study.resolve import set_up
from epijax.study.setup import Method, Setup


def set_up_simulation(study: Study, options: Options, values: Mapping[str, object]) -> tuple[Setup, Dataset | None]:
    """Return a simulation's set-up and data. A study's own data are read only if a parameter depends on them."""
    spec = study.spec
    amounts = [amount for entry in spec.parameters.values() for amount in (entry.value, *(entry.bounds or ()))]
    needed = any(entry.data for entry in spec.parameters.values()) or any(isinstance(a, str) for a in amounts)
    needed |= not isinstance(spec.data.start, date) or spec.data.population is None
    dataset = load_region(study, options) if options.sources or (needed and spec.data.sources) else None
    return set_up(study, dataset.table if dataset else None, Method.SIMULATION, values), dataset


@dataclass(frozen=True)
class Simulating(Estimator):
    def estimate(self, setup: Setup, resources: Resources) -> "Simulated":
        return Simulated(setup)


@dataclass(frozen=True)
class Simulated(Inference):
    setup: Setup

    @property
    def estimate(self) -> Estimate:
        return at_one_point(self.setup.model)

    @property
    def intervals(self) -> dict[str, Interval]:
        return {}

    def report(self, draft: Draft) -> None:
        draft.summary.warnings += last_words(self.course)
        if (error := self.course.solved.error) > self.setup.tolerance:
            draft.summary.status = "not_converged" if np.isfinite(error) else "failed"
