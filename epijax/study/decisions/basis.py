"""A finished run, opened again as a model and the parameter values that its ranges come from."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import tomlkit

from epijax._errors import InputError
from epijax.analysis.metrics import finite_quantiles
from epijax.infer.drift import carried_on
from epijax.infer.space import space_of
from epijax.model.model import Model, numbers_of
from epijax.study.analyses import with_analysis
from epijax.study.file import Study, parse_study
from epijax.study.parameters import PYTHON_FUNCTION
from epijax.study.results import Results, strict
from epijax.study.setup import Setup, set_up


@dataclass(frozen=True)
class Basis:
    results: Results
    study: Study
    setup: Setup
    draws: np.ndarray  # [draw, free parameter]: the best fit, or a posterior's most typical draw, comes first

    @property
    def today(self) -> int:
        return self.setup.observed.last_day

    @property
    def is_posterior(self) -> bool:
        return self.results.summary["command"] == "sample"

    def spread(self, values: np.ndarray) -> np.ndarray:
        """The central value and the two ends of the range, over the first axis."""
        if self.is_posterior:
            return finite_quantiles(values, (0.5, 0.025, 0.975))
        return np.stack([values[0], np.fmin.reduce(values), np.fmax.reduce(values)])

    def with_part(self, name: str, part: dict[str, Any], tables: dict[str, pd.DataFrame], flags: str = "") -> Results:
        """The run with one analysis added, in place of an earlier one of its kind."""
        keys = {name} if name == "sensitivity" else {name, "scenarios", "capacity"}
        plans = tomlkit.dumps(self.study.spec.model_dump(include=keys, exclude_none=True)).encode()
        part["repeat"] = f"epijax {name} . --study {name}.toml --days {self.setup.days}{flags}"
        added = with_analysis(self.results, name, strict(part), tables, plans)
        return replace(added, unsaved=added.unsaved | {name})


def basis_of(results: Results, model: Model | None, days: int | None = None) -> Basis:
    command = results.summary["command"]
    if command not in ("fit", "sample", "simulate"):
        raise InputError(f"This is a run of `epijax {command}`. Give the folder of a fit or a sample.")
    if results.summary["status"] == "failed":
        raise InputError(
            "That run failed, so there is nothing to build on. Mend what its warnings name, and repeat it."
        )
    if model is None and PYTHON_FUNCTION in results.study:
        raise InputError(
            "The run's model has Python functions, which a folder cannot hold. Pass the Run that was returned."
        )
    study = parse_study(results.study, "study.toml")
    entries = {name: entry for name, entry in study.spec.parameters.items() if entry.formula != PYTHON_FUNCTION}
    spec = study.spec.model_copy(update={"parameters": entries, "days": days or study.spec.days})
    study = replace(study, spec=spec, model=model)
    setup = set_up(study, results.tables.get("data"), fitting=command != "simulate", sampling=command == "sample")
    if setup.days <= setup.observed.last_day:
        raise InputError(f"The run ends with its data, on day {setup.observed.last_day}. Give a later day with --days.")
    space, declared = space_of(numbers_of(setup.model))
    table = results.tables.get("draws", results.tables.get("near_best"))
    if table is None:
        return Basis(results, study, setup, declared[None])
    if set(space.labels) != {
        name for name, detail in results.summary["parameter_details"].items() if name in table and detail["free"]
    }:
        raise InputError(
            "The free parameters in the run's study.toml have been changed. Restore them, or run it again."
        )
    draws = table[space.labels].to_numpy(float)
    if command == "sample":
        typical = (table.select_dtypes("number").rank(pct=True) - 0.5).pow(2).sum(axis=1).argmin()
        walking, draws = carried_on(setup.model, draws, setup.observed.last_day, setup.days, setup.spec.seed)
        setup, draws = replace(setup, model=walking), np.roll(draws, -typical, axis=0)
    return Basis(results, study, setup, draws)
