"""Many stochastic runs of a study at its stated values."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epijax._errors import InputError
from epijax._progress import step
from epijax._wording import counted
from epijax.estimation.describing.course import Course, course_of
from epijax.estimation.describing.draft import Draft
from epijax.estimation.methods.inference import Estimator, Inference, Resources
from epijax.estimation.methods.stochastic.answers import add_answers, broken_flow, endings
from epijax.execute.layout.batching import joined
from epijax.infer.estimate import Estimate
from epijax.model.model import series_names
from epijax.runs.stochastic import Runs, seeds_of_runs, stated_runs
from epijax.runs.summary import Interval
from epijax.solve.integrate import padded_days
from epijax.solve.projection import ParameterSets, projected, projection_of
from epijax.solve.stochastic.dynamics import Stochastic
from epijax.solve.stochastic.runs import SEED
from epijax.study.setup import Setup

_RUNS_A_BLOCK = 2**14


@dataclass(frozen=True)
class SimulatingRuns(Estimator):
    dynamics: Stochastic

    def estimate(self, setup: Setup, resources: Resources) -> "SimulatedRuns":
        with step("Choosing the step"):
            return SimulatedRuns(setup, stated_runs(setup, self.dynamics))


@dataclass(frozen=True)
class SimulatedRuns(Inference):
    setup: Setup
    runs: Runs

    @property
    def estimate(self) -> Estimate:
        return self.runs

    @property
    def intervals(self) -> dict[str, Interval]:
        return {}

    @cached_property
    def course(self) -> Course:
        with step(f"Simulating {counted(len(self.runs.draws), 'run')} day by day"):
            course = course_of(self.setup, self.runs)
        if fault := broken_flow(self.setup, _endings_of_those_followed(course, self.runs.dynamics)):
            raise InputError(fault)
        return course

    def report(self, draft: Draft) -> None:
        summary = draft.summary
        dynamics = self.runs.dynamics
        count = self.setup.of_runs.runs
        followed = len(self.runs.draws)
        ends = (
            _endings_of_those_followed(self.course, dynamics)
            if count == followed
            else _endings_of_all(self.setup, self.runs, count)
        )
        if fault := broken_flow(self.setup, ends):
            raise InputError(fault)
        add_answers(draft.results, self.course, dynamics, ends)
        summary.range_meaning = "the range of 95% of the runs, which differ by chance alone"
        if count > followed:
            summary.notes.append(
                f"The outbreak's size, the chance of dying out and runs.csv are of all {count:,} runs. The rest, "
                f"and any scenarios, are of the first {followed:,}."
            )
        if dynamics.error > self.setup.tolerance:
            summary.status = "not_converged"


def _endings_of_those_followed(course: Course, dynamics: Stochastic) -> dict[str, np.ndarray]:
    return endings({name: rows[1:] for name, rows in course.solved.series.items()}, course.setup, dynamics)


def _endings_of_all(setup: Setup, estimate: Runs, count: int) -> dict[str, np.ndarray]:
    wanted = (*series_names(setup.model), *estimate.dynamics.series)
    projection = estimate.dynamics.prepared(
        projection_of(setup.model, wanted, padded_days(setup.days), last_day=setup.days)
    )

    def ended(series: np.ndarray) -> dict[str, np.ndarray]:
        return endings(
            dict(zip(wanted, series[..., : setup.days + 1].swapaxes(0, 1), strict=True)), setup, estimate.dynamics
        )

    blocks = []
    with step(f"Simulating {count:,} runs to their end", count) as advance:
        for seeds in np.split(seeds_of_runs(setup, count), range(_RUNS_A_BLOCK, count, _RUNS_A_BLOCK)):
            sets = ParameterSets(np.tile(estimate.best, (len(seeds), 1)), {SEED: seeds})
            blocks.append(joined(projected(projection, sets, reduce=ended)))
            advance(len(seeds))
    return joined(blocks)
