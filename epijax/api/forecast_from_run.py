"""A finished run as what a forecast starts from: its study, its data and each region's estimate."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from epijax._errors import InputError
from epijax.api.analysing import NOT_A_BATCH, open_run
from epijax.api.run import Run, results_of
from epijax.api.saving import has_summary
from epijax.data import Dataset
from epijax.data.daily.observed import observed_from
from epijax.data.series import PERIOD, Kind, column_of, groups_in
from epijax.data.time.moments import days_from
from epijax.forecasting.of_an_estimate import with_its_noise
from epijax.forecasting.task import Earlier
from epijax.runs.estimates import estimated_in, study_in
from epijax.runs.regions import regions_in
from epijax.runs.results import Estimated, Results
from epijax.runs.summary import BatchSummary, ForecastSummary, ModelSummary
from epijax.study.files.file import Study
from epijax.study.files.options import Options, with_options

_UNSETTLED = "The estimate that it starts from did not converge."


class ForecastStart(NamedTuple):
    study: Study
    dataset: Dataset  # of each region's totals
    earlier: dict[str, Earlier]


def run_among(study: object) -> Run | None:
    """Return the run that was given in place of a study, if one was."""
    given = list(study) if isinstance(study, list | tuple) else [study]
    runs = [
        each for each in given if isinstance(each, Run) or (isinstance(each, str | Path) and has_summary(Path(each)))
    ]
    if runs and len(given) > 1:
        raise InputError("A run is forecast by itself. Leave out the other studies, or give its study.toml with them.")
    return open_run(runs[0]) if runs else None


def check_nothing_is_refitted(arguments: Mapping[str, object]) -> None:
    """Refuse the arguments that would choose other data or another estimate."""
    for name, value in arguments.items():
        given = [key for key, each in value.items() if each is not None] if isinstance(value, Mapping) else [name]
        if given and value is not None and value is not False:
            flag = {"reading": given[0], "columns": "column"}.get(name, name).replace("_", "-")
            raise InputError(
                f"A run is forecast from its own data and estimate, so --{flag} has nothing to change. Leave it out, "
                "or give the run's study.toml as --study to estimate it again."
            )


def start_from(run: Run, regions: Sequence[str], seed: int | None) -> ForecastStart:
    results = results_of(run)
    summary, warnings = results.summary, list[str]()
    if isinstance(summary, BatchSummary):
        found, rows = regions_in(results, regions), results.tables["regions"].set_index("region")
        study, warnings = study_in(results), found.warnings
        earlier = {
            region: _earlier(estimated, rows.loc[region].to_dict(), rows["status"][region])
            for region, estimated in found.estimated.items()
        }
    elif regions:
        raise InputError(NOT_A_BATCH)
    else:
        estimated = _of_one_region(results)
        values = {label: each.interval.value for label, each in getattr(summary, "parameters", {}).items()}
        study, earlier = estimated.setup.study, {summary.region or "": _earlier(estimated, values, summary.status)}
    tables = dict(iter(results.tables["data"].groupby("region", sort=False)))
    table = pd.concat([_totals(tables[region], each.estimated) for region, each in earlier.items()], ignore_index=True)
    dataset = Dataset(table, tuple(summary.data_notes), summary.data_hashes, warnings=tuple(warnings))
    study = replace(study, spec=study.spec.model_copy(update={"pooled_regression": None}), name=summary.title)
    return ForecastStart(with_options(study, Options(settings={"seed": seed})), dataset, earlier)


def identity_of_estimates(earlier: Mapping[str, Earlier]) -> str:
    """Tell apart forecasts from different estimates of one study, so that none resumes another."""
    numbers = (np.vstack([each.estimated.estimate.best, each.estimated.estimate.draws]) for each in earlier.values())
    return "".join(f" {zlib.crc32(each.tobytes())}" for each in numbers)


def as_of_a_run(results: Results[ForecastSummary], run: Run, flags: str) -> Results[ForecastSummary]:
    """Say what the forecast was made from, and give the command that repeats it."""
    source = results_of(run).summary
    note = f"It is made from the estimate of `epijax {source.command}`, with nothing fitted again and no regression."
    repeat = f"epijax forecast FOLDER_OF_THE_RUN {flags} --seed {results.summary.seed}"
    return replace(results, summary=results.summary.changed(notes=[note, *results.summary.notes], repeat=repeat))


def _of_one_region(results: Results) -> Estimated:
    if isinstance(results.summary, ModelSummary) and results.summary.command == "simulate":
        raise InputError(
            "A simulation is fitted to no counts, so it cannot say what will be reported, or how surely. Forecast from "
            "a fit or a sample. The simulation's own course is in its trajectory.csv."
        )
    return estimated_in(results)


def _earlier(estimated: Estimated, values: Mapping[str, object], status: str) -> Earlier:
    return Earlier(with_its_noise(estimated, values), [] if status == "converged" else [_UNSETTLED])


def _totals(table: pd.DataFrame, estimated: Estimated) -> pd.DataFrame:
    """Return a region's rows up to its last day of data, with any groups added up."""
    table = table[table["date"] <= pd.Timestamp(estimated.setup.last_date)]
    if not groups_in(table):
        return table
    whole = observed_from(table)
    dates = days_from(whole.first, whole.length)
    sums = pd.DataFrame({column_of(name, Kind.EVENTS): whole.series[name] for name in whole.events}, dates)
    periods = table.groupby("date")[[column for column in table if column.startswith(PERIOD)]].max()
    sums = sums[np.isfinite(sums).any(axis=1) & dates.isin(table["date"])].join(periods)
    return sums.rename_axis("date").reset_index().assign(region=table["region"].iloc[0])
