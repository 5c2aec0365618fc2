"""What a reproduction computes, gathered as it goes."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date

import pandas as pd

from epijax.data import Dataset
from epijax.decisions.baseline import baseline_of
from epijax.decisions.scenarios.comparison import run_scenarios
from epijax.decisions.sensitivity.analysis import run_sensitivity
from epijax.estimation.estimate import results_for
from epijax.outcomes.metrics import PEAK
from epijax.runs.estimates import estimated_in
from epijax.runs.results import Estimated, ModelResults
from epijax.runs.summary import Interval, ModelSummary
from epijax.study.data.loading import load_region
from epijax.study.files.file import Study, read_study
from epijax.study.files.options import Options, with_options
from epijax.study.resolve import set_up
from epijax.study.setup import Method


@dataclass
class Findings:
    seed: int
    figures: dict[str, Interval] = field(default_factory=dict)
    happened: dict[str, float] = field(default_factory=dict)
    curves: list[pd.DataFrame] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    data_notes: list[str] = field(default_factory=list)
    hashes: dict[str, str] = field(default_factory=dict)
    converged: bool = True

    def add(self, key: str, value: float | None, ends: Sequence[float] = ()) -> None:
        self.figures[key] = Interval(math.nan if value is None else float(value), *ends)

    def add_all(self, key: str, summary: ModelSummary) -> None:
        """Add each parameter and metric as the figure `<key>.<name>`."""
        intervals = {label: found.interval for label, found in summary.parameters.items()} | summary.metrics
        self.figures |= {f"{key}.{name}": interval for name, interval in intervals.items() if name != PEAK}

    def draw(self, panel: str, unit: str, series: Mapping[str, pd.Series], until: date | str | None = None) -> None:
        """Add series by date for one figure. Those whose name starts with "reported" are data."""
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
        """Return a study's data with no last day, by date."""
        spec = study.spec.model_copy(update={"data": study.spec.data.model_copy(update={"until": None})})
        return load_region(replace(study, spec=spec), Options()).table.set_index("date")

    def fit(self, label: str, study: Study, dataset: Dataset) -> ModelResults:
        results = results_for(set_up(study, dataset.table), dataset)
        self.check(label, results.summary.status)
        self.warnings += [
            f"{label}: {text}"
            for text in results.summary.warnings
            if re.search("do not determine|bound|does not follow", text)
        ]
        return results

    def posterior(self, key: str, label: str, study: Study, dataset: Dataset) -> ModelResults:
        results = results_for(set_up(study, dataset.table, Method.POSTERIOR), dataset)
        self.check(label, results.summary.status)
        self.warnings += [f"{label}: {text}" for text in results.summary.warnings if "is not over" not in text]
        self.add_all(key, results.summary)
        return results

    def simulate(self, study: Study, dataset: Dataset | None, **values: object) -> ModelResults:
        return results_for(set_up(study, dataset and dataset.table, Method.SIMULATION, values), dataset)

    def decisions(self, key: str, label: str, results: ModelResults, **tables: object) -> pd.DataFrame:
        """Run the scenarios and the sensitivity analysis, and return the scenarios' outcomes.

        Outcomes become the figures `<key>.<scenario>.<outcome>`, and sensitivities `<key>.<parameter>.<direction>`.
        """
        setup, estimate = estimated_in(results)
        brief = setup.spec.sensitivity.model_copy(update={"refit": {}, "samples": 16})
        setup = replace(setup, study=changed(setup.study, sensitivity=brief, **tables))
        found = run_scenarios(baseline := baseline_of(Estimated(setup, estimate))).tables
        outcomes, courses = found["scenarios"].set_index("scenario"), found["scenario_trajectories"].set_index("date")
        for name, row in outcomes.select_dtypes("number").iterrows():
            for column, value in row.items():
                ends = [row[f"{column}_{end}"] for end in ("lower", "upper")] if f"{column}_lower" in row else ()
                self.add(f"{key}.{name}.{column}", value, ends)
        until = setup.last_date
        series = {str(name): rows["deaths"] for name, rows in courses.groupby("scenario", sort=False)}
        self.draw(f"Deaths in each scenario, {label}", "people", series, until)
        varied = run_sensitivity(baseline).tables["sensitivity"]
        for row in varied[varied["outcome"] == "final_deaths"].itertuples():
            self.add(f"{key}.{row.parameter}.down", row.down / row.value - 1)
            self.add(f"{key}.{row.parameter}.up", row.up / row.value - 1)
        return outcomes

    def check(self, label: str, status: str) -> None:
        if status != "converged":
            self.converged = False
            self.warnings.append(f"{label} did not converge.")


def by_date(results: ModelResults, table: str = "trajectory") -> pd.DataFrame:
    return results.tables[table].set_index("date")


def changed(study: Study, **fields: object) -> Study:
    return replace(study, spec=study.spec.model_copy(update=fields))
