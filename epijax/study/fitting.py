"""A study fitted to one region: the best fit, the spread of the near-best, and what to beware of."""

from typing import Any

import numpy as np
import pandas as pd

from epijax._errors import optional
from epijax._progress import step
from epijax.analysis.faults import lost_rows
from epijax.analysis.metrics import metrics_of
from epijax.analysis.trajectories import Trajectories, first_row, trajectories
from epijax.data import Dataset
from epijax.infer.jobs import drive
from epijax.infer.near_best import NEAR, NearBest, near_best
from epijax.infer.problem import Problem, rescale
from epijax.infer.search import Fit, ranking, search
from epijax.model.model import series_names
from epijax.study import cautions
from epijax.study.drivers import add_drivers
from epijax.study.file import to_toml
from epijax.study.results import Results, strict
from epijax.study.setup import Setup
from epijax.study.summary import bands_table, base_summary, comparison_table, shown, trajectory_table


def fit_setup(setup: Setup, dataset: Dataset, command: str = "fit") -> Results:
    problem, settings = setup.problem(), setup.settings
    with step(f"Fitting from {settings.starts} starts (the first fit of a model compiles it)"):
        [fit] = drive([search(problem, settings)])
    near = NearBest(fit.ends.point[[fit.best]], fit.ends.cost[[fit.best]])
    lapses: list[str] = []
    if np.isfinite(ranking(fit.ends)).any():
        with step("Looking for fits that are nearly as good"), optional("The search for ranges", lapses):
            [near] = drive([near_best(problem, fit, settings)])
    numbers = problem.space.numbers(near.points, np)
    with step("Projecting"):
        solved = trajectories(setup.model, setup.days, settings.tolerance, numbers, fit.steps)

    summary = base_summary(command, setup, dataset, solved)
    summary["parameters"] |= dict(zip(problem.space.labels, numbers[0], strict=True))
    summary["status"] = status_of(fit)
    summary["cost"] = cost_of(setup, solved)
    summary["fit"] = cautions.count_starts(fit) | {"optimizer": settings.optimizer}
    metrics = metrics_of(solved.series, solved.r0, setup.observed.last_day)
    tables = {
        "data": dataset.table,
        "starts": _starts_table(problem, fit),
        "trajectory": trajectory_table(setup, solved),
    }
    warnings = cautions.about_starts(problem, fit, setup.spec.limits)
    if summary["status"] != "failed":
        summary["metrics"] = {name: shown(setup, name, rows[0]) for name, rows in metrics.items()}
        _add_ranges(summary, setup, problem, near, metrics)
        warnings += cautions.about_parameters(summary, setup.spec.limits) + cautions.about_misfit(setup, solved)
        warnings += lapses + lost_rows(solved.series, series_names(setup.model), "near-best fits")
        if problem.walks is not None:
            warnings.append("A fit holds a drifting parameter at its last value. Use `epijax sample` for its future.")
        add_drivers(summary, tables, setup, solved)
        tables["comparison"] = comparison_table(setup, first_row(solved.series))
        tables["bands"] = bands_table(setup, solved, (0, 1))
        tables["near_best"] = pd.DataFrame(
            {"cost": near.costs, **dict(zip(problem.space.labels, numbers.T, strict=True))}
            | {name: [shown(setup, name, value) for value in rows] for name, rows in metrics.items()}
        )
    summary["warnings"] = warnings + summary["warnings"]
    return Results(strict(summary), tables, to_toml(setup.spec))


def status_of(fit: Fit) -> str:
    return fit.statuses[fit.best] if np.isfinite(ranking(fit.ends)).any() else "failed"


def cost_of(setup: Setup, solved: Trajectories) -> float:
    """The cost of the trajectory that is reported, which may be at a finer step than the search's."""
    total = 0.0
    for term in setup.terms.values():
        known = np.flatnonzero(np.isfinite(term.data))
        misfit = rescale(solved.series[term.name][0, known], term.scale) - rescale(term.data[known], term.scale)
        with np.errstate(over="ignore"):
            total += float(np.sum((term.weight * misfit) ** 2))
    return total


def _add_ranges(
    summary: dict[str, Any], setup: Setup, problem: Problem, near: NearBest, metrics: dict[str, np.ndarray]
) -> None:
    numbers = problem.space.numbers(near.points, np)
    for label, column, flags in zip(
        problem.space.labels, numbers.T, cautions.flags(problem.space, numbers), strict=True
    ):
        summary["parameter_details"][label] |= {"range": [column.min(), column.max()], "flags": flags}
    summary["range_meaning"] = f"the range among {len(numbers)} fits within {NEAR:.0%} of the lowest cost"
    summary["metric_ranges"] = {
        name: [shown(setup, name, end(rows[np.isfinite(rows)])) for end in (np.min, np.max)]
        for name, rows in metrics.items()
        if np.isfinite(rows).any()
    }


def _starts_table(problem: Problem, fit: Fit) -> pd.DataFrame:
    numbers = problem.space.numbers(fit.ends.point, np)
    columns = {
        "start": np.arange(len(numbers)),
        "status": fit.statuses,
        "cost": np.where(np.isfinite(fit.ends.cost), fit.ends.cost, np.nan),
        "iterations": fit.ends.iterations,
    }
    return pd.DataFrame(columns | dict(zip(problem.space.labels, numbers.T, strict=True)))
