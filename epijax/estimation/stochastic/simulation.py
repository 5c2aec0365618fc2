"""Many stochastic runs of a study at its stated values."""

import numpy as np

from epijax._errors import InputError
from epijax._progress import step
from epijax._wording import counted
from epijax.data import Dataset
from epijax.estimation.course import Course, course_of
from epijax.estimation.describe import first_words, results_of
from epijax.estimation.stochastic.answers import add_answers, broken_flow, endings
from epijax.execute.layout.batching import joined
from epijax.model.model import series_names
from epijax.runs.results import ModelResults
from epijax.runs.stochastic import seeds_of_runs, stated_runs, tolerance_of
from epijax.solve.integrate import padded_days
from epijax.solve.projection import ParameterSets, projected, projection_of
from epijax.solve.stochastic.runs import SEED
from epijax.study.setup import Setup

_RUNS_A_BLOCK = 2**14


def simulate_runs(setup: Setup, dataset: Dataset | None) -> ModelResults:
    assert setup.spec.stochastic is not None
    count = setup.spec.stochastic.runs
    with step("Choosing the step"):
        estimate = stated_runs(setup)
    with step(f"Simulating {counted(len(estimate.draws), 'run')} day by day"):
        course = course_of(setup, estimate)
    drawn = {name: rows[1:] for name, rows in course.solved.series.items()}
    ends = endings(drawn, course) if count == len(estimate.draws) else _endings_of_all(course, count)
    if fault := broken_flow(setup, ends):
        raise InputError(fault)
    results = results_of("simulate", course, dataset)
    add_answers(results, course, ends)
    summary = results.summary
    summary.range_meaning = "the range of 95% of the runs, which differ by chance alone"
    summary.warnings[:0] = first_words(setup)
    if count > len(estimate.draws):
        summary.notes.append(
            f"The outbreak's size, the chance of dying out and runs.csv are of all {count:,} runs. The rest, and any "
            f"scenarios, are of the first {len(estimate.draws):,}."
        )
    if course.solved.error > tolerance_of(setup):
        summary.status = "not_converged"
    return results


def _endings_of_all(course: Course, count: int) -> dict[str, np.ndarray]:
    setup, estimate = course.setup, course.estimate
    assert estimate.stochastic is not None
    wanted = (*series_names(setup.model), *estimate.stochastic.transitions.series)
    projection = projection_of(
        setup.model, wanted, padded_days(setup.days), last_day=setup.days, stochastic=estimate.stochastic
    )

    def ended(series: np.ndarray) -> dict[str, np.ndarray]:
        return endings(dict(zip(wanted, series[..., : setup.days + 1].swapaxes(0, 1), strict=True)), course)

    blocks = []
    with step(f"Simulating {count:,} runs to their end", count) as advance:
        for seeds in np.split(seeds_of_runs(setup, count), range(_RUNS_A_BLOCK, count, _RUNS_A_BLOCK)):
            sets = ParameterSets(np.tile(estimate.best, (len(seeds), 1)), {SEED: seeds})
            blocks.append(joined(projected(projection, sets, reduce=ended)))
            advance(len(seeds))
    return joined(blocks)
