"""Tasks run and saved as they come, and their forecasts in the hub's layout."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from epijax._errors import InputError
from epijax._wording import counted
from epijax.data import Dataset
from epijax.execute.chunks import Chunk
from epijax.execute.faults import Ended
from epijax.execute.journal import Journal
from epijax.execute.regions import run_chunks
from epijax.forecasting.hub import COLUMNS, TARGETS, place_key
from epijax.forecasting.task import Forecast, Forecasting, Task
from epijax.forecasting.weeks import LEVELS, WEEK, weekly_counts
from epijax.runs.provenance import begun
from epijax.runs.results import Results
from epijax.runs.summary import ForecastSummary
from epijax.study.file import Study
from epijax.study.writing import portable_toml

Done = Sequence[tuple[Task, Forecast | Ended]]


def run_tasks(studies: Sequence[Study], tasks: Sequence[Task], horizons: int, folder: Path | None) -> Done:
    chunks = Chunk(Forecasting(studies, horizons), {task.key: task for task in tasks}).singly()
    rows = run_chunks(chunks, Journal(Forecast, folder, "task"), "forecast")
    done = [(task, rows[task.key]) for task in tasks]
    if not any(isinstance(row, Forecast) for _, row in done):
        for task, row in done:
            if isinstance(row, Ended) and row.is_worth_retrying:
                raise OSError(
                    f"No region could be forecast. For {task.region}: {row.reason.rstrip('.:')}. "
                    "The fault is the machine's: free some memory or disk, and give the same command again."
                )
        raise InputError(f"No region could be forecast. For {tasks[0].region}: {done[0][1].reason}")
    return done


def wide_table(done: Done) -> pd.DataFrame:
    """A row for each region, reference date, target and horizon, and a column for each level.

    Of two vintages in one week, the later stands.
    """
    found = {
        (task.region, pd.Timestamp(row.reference_date), target, horizon): values
        for task, row in done
        if isinstance(row, Forecast)
        for target, quantiles in row.quantiles.items()
        for horizon, values in enumerate(quantiles, 1)
    }
    index = pd.MultiIndex.from_tuples(found, names=["region", "reference_date", "target", "horizon"])
    return pd.DataFrame(np.array(list(found.values()), float), index, pd.Index(LEVELS, name="output_type_id"))


def hub_table(wide: pd.DataFrame, codes: Mapping[str, str]) -> pd.DataFrame:
    table = wide.stack().rename("value").reset_index()
    names = {region: codes.get(place_key(region), region) for region in table["region"].unique()}
    ends = table["reference_date"] + table["horizon"] * WEEK
    return table.assign(location=table["region"].map(names), target_end_date=ends, output_type="quantile")[
        list(COLUMNS)
    ]


def weekly_table(table: pd.DataFrame) -> pd.DataFrame:
    """`region, target, date, reported` for every whole week."""
    frames = [
        weekly_counts(rows, name)
        .rename("reported")
        .rename_axis("date")
        .reset_index()
        .assign(region=region, target=target)
        for region, rows in table.groupby("region", sort=False)
        for target, name in TARGETS.items()
        if name in rows
    ]
    return pd.concat([frame for frame in frames if len(frame)], ignore_index=True)[
        ["region", "target", "date", "reported"]
    ]


def forecast_results(
    command: str, studies: Sequence[Study], dataset: Dataset, done: Done, codes: Mapping[str, str], flags: str
) -> Results[ForecastSummary]:
    counts, wide, warnings = Counter[str](row.status for _, row in done), wide_table(done), []
    for status, words in (
        ("not_converged", "did not converge"),
        ("failed", "failed"),
        ("skipped", "had to be skipped"),
    ):
        for task, row in [pair for pair in done if pair[1].status == status][:1]:
            warnings.append(f"{counted(counts[status], 'forecast')} {words}, such as {task.key}: {row.reason}")
    warnings += dataset.warnings
    cautions = Counter(caution for _, row in done if isinstance(row, Forecast) for caution in row.cautions)
    warnings += [text if n == len(done) else f"For {n:,} of {len(done):,}: {text}" for text, n in cautions.items()]
    regions = wide.index.unique("region")
    if codes and (unknown := [region for region in regions if place_key(region) not in codes]):
        warnings.append(f"The locations file lacks {'; '.join(unknown[:8])}, so they keep their names.")
    files = {f"study-{number}.toml": portable_toml(study).encode() for number, study in enumerate(studies[1:], 2)}
    title = f"{command.capitalize()}: {' and '.join(study.spec.title or study.name for study in studies)}"
    flags = "".join(f"--study {name} " for name in ("study.toml", *files)) + flags
    summary = begun(command, title, dataset, studies[0].spec.seed, flags).extended(
        ForecastSummary,
        status="not_converged" if counts["not_converged"] + counts["failed"] else "converged",
        region=regions[0] if len(regions) == 1 else None,
        synthetic=any(study.spec.data.synthetic for study in studies),
        warnings=warnings,
        locations={region: codes.get(place_key(region), region) for region in regions},
    )
    rows = [(task.region, str(task.as_of.date()), row.status, row.reason) for task, row in done]
    listed = pd.DataFrame(rows, columns=["region", "as_of", "status", "reason"])
    tables = {"data": dataset.table, "forecasts": hub_table(wide, codes), "tasks": listed}
    return Results(summary, tables, portable_toml(studies[0]), files)
