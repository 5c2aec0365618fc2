"""What a reproduction computes, gathered as it goes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from epijax.analysis.metrics import PEAK
from epijax.data import Dataset
from epijax.study.decisions.basis import Basis
from epijax.study.decisions.scenarios import run_scenarios
from epijax.study.decisions.sensitivity import run_sensitivity
from epijax.study.file import Study, read_study
from epijax.study.fitting import fit_setup
from epijax.study.options import Options, load_region, with_options
from epijax.study.results import Results
from epijax.study.sampling.observations import posterior_for
from epijax.study.sampling.run import sample_setup
from epijax.study.setup import set_up
from epijax.study.simulating import simulate_setup


@dataclass
class Findings:
    seed: int
    figures: dict[str, tuple[Any, Any, Any]] = field(default_factory=dict)  # ours, and the ends of its range
    happened: dict[str, float] = field(default_factory=dict)
    curves: list[pd.DataFrame] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    data_notes: list[str] = field(default_factory=list)
    hashes: dict[str, str] = field(default_factory=dict)
    converged: bool = True

    def add(self, key: str, value: Any, ends: Any = None) -> None:
        lower, upper = (None, None) if ends is None else ends
        self.figures[key] = (float(value), lower, upper)

    def draw(self, panel: str, unit: str, series: Mapping[str, pd.Series], until: Any = None) -> None:
        """Series by date for one figure. Those whose name starts with "reported" are data."""
        for name, values in series.items():
            known = values.dropna()
            columns = {"date": known.index, "panel": panel, "unit": unit, "series": name, "value": known.to_numpy()}
            self.curves.append(pd.DataFrame(columns | {"until": str(until or "")}))

    def used(self, dataset: Dataset) -> Dataset:
        self.data_notes += dataset.notes
        self.hashes |= dataset.hashes
        return dataset

    def open(self, name: str) -> tuple[Study, Dataset]:
        study = with_options(read_study(name), Options(settings={"seed": self.seed}))
        return study, self.used(load_region(study, Options()))

    def afterwards(self, study: Study) -> pd.DataFrame:
        """A study's data with no last day, by date."""
        spec = study.spec.model_copy(update={"data": study.spec.data.model_copy(update={"until": None})})
        return load_region(replace(study, spec=spec), Options()).table.set_index("date")

    def fit(self, label: str, study: Study, dataset: Dataset) -> Results:
        results = fit_setup(set_up(study, dataset.table), dataset)
        self.check(label, results.summary["status"])
        self.warnings += [
            f"{label}: {text}" for text in results.summary["warnings"] if "do not determine" in text or "bound" in text
        ]
        return results

    def posterior(self, key: str, label: str, study: Study, dataset: Dataset) -> Results:
        """Each parameter and metric becomes the figure `<key>.<name>`."""
        results = sample_setup(*posterior_for(study, set_up(study, dataset.table, sampling=True)), dataset, None)
        self.check(label, results.summary["status"])
        self.warnings += [f"{label}: {text}" for text in results.summary["warnings"] if "is not over" not in text]
        for name, entry in (results.summary["parameters"] | results.summary["metrics"]).items():
            if entry and name != PEAK:
                self.add(f"{key}.{name}", entry["median"], (entry["lower"], entry["upper"]))
        return results

    def simulate(self, study: Study, dataset: Dataset | None, **values: object) -> Results:
        return simulate_setup(set_up(study, dataset and dataset.table, fitting=False, values=values), dataset)

    def decisions(self, key: str, label: str, basis: Basis) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Scenario outcomes become `<key>.<scenario>.<outcome>`, and sensitivities `<key>.<parameter>.<way>`."""
        tables = run_scenarios(basis).tables
        outcomes, courses = tables["scenarios"].set_index("scenario"), tables["scenario_trajectories"].set_index("date")
        for name, row in outcomes.select_dtypes("number").iterrows():
            for column, value in row.items():
                ends = [row[f"{column}_{end}"] for end in ("lower", "upper")] if f"{column}_lower" in row else None
                self.add(f"{key}.{name}.{column}", value, ends)
        until = basis.setup.spec.data.until
        series = {str(name): rows["deaths"] for name, rows in courses.groupby("scenario", sort=False)}
        self.draw(f"Deaths in each scenario, {label}", "people", series, until)
        spec = basis.study.spec.sensitivity.model_copy(update={"refit": {}, "samples": 16})
        varied = run_sensitivity(replace(basis, study=changed(basis.study, sensitivity=spec))).tables["sensitivity"]
        for row in varied[varied["outcome"] == "final_deaths"].itertuples():
            self.add(f"{key}.{row.parameter}.down", row.down / row.value - 1)
            self.add(f"{key}.{row.parameter}.up", row.up / row.value - 1)
        return outcomes, courses

    def check(self, label: str, status: str) -> None:
        if status != "converged":
            self.converged = False
            self.warnings.append(f"{label} did not converge.")


def by_date(results: Results, table: str = "trajectory") -> pd.DataFrame:
    return results.tables[table].set_index("date")


def changed(study: Study, **fields: Any) -> Study:
    return replace(study, spec=study.spec.model_copy(update=fields))
