"""A study run forward at its stated values."""

from collections.abc import Mapping
from datetime import date

import numpy as np

from epijax._progress import step
from epijax.data import Dataset
from epijax.estimation.course import course_of
from epijax.estimation.describe import first_words, last_words, results_of
from epijax.estimation.stochastic.simulation import simulate_runs
from epijax.infer.estimate import at_one_point
from epijax.runs.results import ModelResults
from epijax.study.data.loading import load_region
from epijax.study.files.file import Study
from epijax.study.files.options import Options
from epijax.study.resolve import set_up
from epijax.study.setup import Method, Setup


def set_up_simulation(study: Study, options: Options, values: Mapping[str, object]) -> tuple[Setup, Dataset | None]:
    """A study's own data are read only if a parameter depends on them."""
    spec = study.spec
    amounts = [amount for entry in spec.parameters.values() for amount in (entry.value, *(entry.bounds or ()))]
    needed = any(entry.data for entry in spec.parameters.values()) or any(isinstance(a, str) for a in amounts)
    needed |= not isinstance(spec.data.start, date) or spec.data.population is None
    dataset = load_region(study, options) if options.sources or (needed and spec.data.sources) else None
    return set_up(study, dataset.table if dataset else None, Method.SIMULATION, values), dataset


def simulate_setup(setup: Setup, dataset: Dataset | None) -> ModelResults:
    if setup.stochastic:
        return simulate_runs(setup, dataset)
    with step("Solving"):
        course = course_of(setup, at_one_point(setup.model))
    results = results_of("simulate", course, dataset)
    results.summary.warnings = [*first_words(setup), *results.summary.warnings, *last_words(course)]
    if course.solved.error > setup.spec.tolerance:
        results.summary.status = "not_converged" if np.isfinite(course.solved.error) else "failed"
    return results
