"""The parts of a summary that every run of a model has."""

import platform
from datetime import timedelta
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from epijax import _backend
from epijax.analysis import faults
from epijax.analysis.metrics import PEAK, finite_quantiles
from epijax.analysis.trajectories import Trajectories, first_row, schedules_of
from epijax.data import Dataset
from epijax.model.model import ends_and_rate, equations_of, numbers_of
from epijax.model.parameter import labels_of, levels_of
from epijax.study.parameters import text_of
from epijax.study.results import FORMAT
from epijax.study.setup import Setup, shown_outputs


def versions() -> dict[str, str]:
    packages = ("epijax", "jax", "jaxlib", "diffrax", "optax", "numpyro", "numpy", "pandas")
    return {"python": platform.python_version(), **{name: version(name) for name in packages}}


def survey_summary(command: str, title: str, dataset: Dataset | None, seed: int) -> dict[str, Any]:
    """What every summary has, whether of one model or of many."""
    return {
        "format": FORMAT,
        "command": command,
        "title": title,
        "region": None,
        "synthetic": False,
        "status": "converged",
        "cost": None,
        "parameters": {},
        "metrics": {},
        "warnings": [],
        "notes": _backend.notes(),
        "data_notes": list(dataset.notes) if dataset else [],
        "data_hashes": dict(dataset.hashes) if dataset else {},
        "versions": versions(),
        "seed": seed,
        "repeat": f"epijax {command}",
    }


def base_summary(command: str, setup: Setup, dataset: Dataset | None, solved: Trajectories) -> dict[str, Any]:
    spec, model = setup.spec, setup.model
    parameters: dict[str, float] = {}
    details: dict[str, dict[str, Any]] = {}
    for name, parameter in numbers_of(model).items():
        levels = () if parameter.daily else levels_of(parameter)
        for index, (label, level) in enumerate(zip(labels_of(name, len(levels)), levels, strict=True)):
            since = (0, *parameter.changes)[index]
            parameters[label] = level
            details[label] = {
                "free": parameter.free and command != "simulate",
                "bounds": parameter.bounds,
                "from": setup.observed.start + timedelta(since) if parameter.changes else None,
                "range": None,
                "flags": [],
            }
    flows = {name: ends_and_rate(name, flow) for name, flow in model.flows.items()}
    return survey_summary(command, spec.title or model.name, dataset, spec.seed) | {
        "model": model.name,
        "region": spec.data.region,
        "synthetic": spec.data.synthetic,
        "parameters": parameters,
        "warnings": [*setup.warnings, *solver_warnings(setup, solved)],
        "notes": [*setup.notes, *_backend.notes()],
        "metric_ranges": {},
        "range_meaning": None,
        "parameter_details": details,
        "population": spec.data.population,
        "window": {
            "start": setup.observed.start,
            "until": None if command == "simulate" else spec.data.until,
            "end": setup.dates[-1].date(),
        },
        "compartments": list(equations_of(model).compartments),
        "undetected": list(model.undetected),
        "schedules": schedules_of(model),
        "from_data": [name for name, entry in spec.parameters.items() if entry.data],
        "descriptions": dict(model.descriptions),
        "solver": {"steps_per_day": solved.steps, "error": solved.error},
        "diagram": {
            "compartments": list(model.compartments),
            "flows": [
                {"name": name, "source": a, "target": b, "rate": text_of(rate)} for name, (a, b, rate) in flows.items()
            ],
        },
        "repeat": f"epijax {command} study.toml",
    }


def solver_warnings(setup: Setup, solved: Trajectories) -> list[str]:
    equations, series = equations_of(setup.model), first_row(solved.series)
    if diverged := faults.divergence(equations, series, setup.dates):
        return [diverged]
    found = [
        *faults.negative_compartments(equations, series, setup.dates),
        faults.beyond_population(equations, series, setup.spec.data.population),
        faults.unfinished(series, setup.dates),
    ]
    if solved.error > setup.spec.tolerance:
        found.append(
            f"The solver's error is {solved.error:.2g} at {solved.steps} steps a day, above the tolerance of "
            f"{setup.spec.tolerance:g}. A rate is very fast or jumps within a day: slow it, or use steps on dates."
        )
    return [warning for warning in found if warning]


def shown(setup: Setup, name: str, value: Any) -> Any:
    """A metric as a summary gives it: the peak's day number becomes a date."""
    if name != PEAK:
        return float(value)
    return setup.observed.start + timedelta(round(float(value))) if np.isfinite(value) else None


def shown_series(setup: Setup, solved: Trajectories) -> dict[str, np.ndarray]:
    hidden = set(setup.model.outputs) - set(shown_outputs(setup.model))
    return {name: rows for name, rows in solved.series.items() if name not in hidden}


def trajectory_table(setup: Setup, solved: Trajectories) -> pd.DataFrame:
    return pd.DataFrame({"date": setup.dates, **first_row(shown_series(setup, solved))})


def bands_table(setup: Setup, solved: Trajectories, quantiles: tuple[float, float]) -> pd.DataFrame:
    series = shown_series(setup, solved)
    columns = {}
    with np.errstate(invalid="ignore"):
        series |= {
            f"new_{name}": np.diff(series[name], prepend=np.nan) for name in ("confirmed", "deaths") if name in series
        }
        for name, rows in series.items():
            columns[f"{name}_lower"], columns[f"{name}_upper"] = finite_quantiles(rows, quantiles)
    return pd.DataFrame({"date": setup.dates, **columns})


def comparison_table(setup: Setup, predicted: dict[str, np.ndarray]) -> pd.DataFrame:
    days = setup.observed.last_day + 1
    frames = [
        pd.DataFrame(
            {
                "date": setup.dates[:days],
                "term": name,
                "data": term.data,
                "model": predicted[term.name][:days],
            }
        )
        for name, term in setup.terms.items()
    ]
    return pd.concat(frames).dropna(subset="data").reset_index(drop=True)
