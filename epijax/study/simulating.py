"""A study run forward at its stated values."""

from collections.abc import Mapping
from datetime import date

import numpy as np

from epijax._progress import step
from epijax.analysis.metrics import metrics_of
from epijax.analysis.trajectories import trajectories
from epijax.data import Dataset
from epijax.study.drivers import add_drivers
from epijax.study.file import Study, to_toml
from epijax.study.options import Options, load_region
from epijax.study.results import Results, strict
from epijax.study.setup import Setup, set_up
from epijax.study.summary import base_summary, shown, trajectory_table


def set_up_simulation(study: Study, options: Options, values: Mapping[str, object]) -> tuple[Setup, Dataset | None]:
    """A study's own data are read only if a parameter depends on them."""
    spec = study.spec
    amounts = [amount for entry in spec.parameters.values() for amount in (entry.value, *(entry.bounds or ()))]
    needed = any(entry.data for entry in spec.parameters.values()) or any(isinstance(a, str) for a in amounts)
    needed |= not isinstance(spec.data.start, date) or spec.data.population is None
    dataset = load_region(study, options) if options.sources or (needed and spec.data.sources) else None
    return set_up(study, dataset.table if dataset else None, fitting=False, values=values), dataset


def simulate_setup(setup: Setup, dataset: Dataset | None) -> Results:
    with step("Solving"):
        solved = trajectories(setup.model, setup.days, setup.spec.tolerance)
    summary = base_summary("simulate", setup, dataset, solved)
    today = setup.observed.last_day if dataset and setup.observed.last_day <= setup.days else None
    metrics = metrics_of(solved.series, solved.r0, today)
    summary["metrics"] = {name: shown(setup, name, rows[0]) for name, rows in metrics.items()}
    if solved.error > setup.spec.tolerance:
        summary["status"] = "not_converged" if np.isfinite(solved.error) else "failed"
    tables = {"trajectory": trajectory_table(setup, solved), **({"data": dataset.table} if dataset else {})}
    add_drivers(summary, tables, setup, solved)
    return Results(strict(summary), tables, to_toml(setup.spec))
