"""Tasks run and saved as they come, and their forecasts in the hub's layout."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epijax._errors import InputError
from epijax._progress import step
from epijax.data import Dataset
from epijax.data.hub import COLUMNS, TARGETS, place_key
from epijax.forecasts.weeks import LEVELS, WEEK, weekly_counts
from epijax.solve.batching import in_parallel
from epijax.study.batch.journal import Journal
from epijax.study.batch.plan import Row, to_retry
from epijax.study.file import Study
from epijax.study.forecasting.task import Task, forecast_task
from epijax.study.results import Results, strict
from epijax.study.summary import survey_summary
from epijax.study.writing import portable_toml


def run_tasks(studies: Sequence[Study], tasks: Sequence[Task], horizons: int, folder: Path | None) -> list[Row]:
    journal = Journal(folder, "task")
    waiting = [task for task in tasks if task.key not in journal.rows]
    resumed = f", after {len(tasks) - len(waiting):,} done before" * (len(waiting) < len(tasks))
    with step(f"Making {len(waiting):,} forecast(s){resumed}", len(waiting)) as advance:
        for _ in in_parallel(lambda task: journal.add([forecast_task(studies, task, horizons)]), waiting):
            advance(1)
    rows = [journal.rows[task.key] for task in tasks]
    if not any("quantiles" in row for row in rows):
        if unlucky := next(filter(to_retry, rows), None):
            raise OSError(
                f"No region could be forecast. For {unlucky['region']}: {unlucky['reason'].rstrip('.:')}. "
                "The fault is the machine's: free some memory or disk, and give the same command again."
            )
        raise InputError(f"No region could be forecast. For {rows[0]['region']}: {rows[0]['reason']}")
    return rows


def wide_table(rows: Sequence[Row]) -> pd.DataFrame:
    """A row for each region, reference date, target and horizon, and a column for each level.

    Of two vintages in one week, the later stands.
    """
    found = {
        (row["region"], pd.Timestamp(row["reference_date"]), target, horizon): values
        for row in rows
        for target, quantiles in row.get("quantiles", {}).items()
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
        weekly_counts(rows.set_index("date")[name])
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
    command: str, studies: Sequence[Study], dataset: Dataset, rows: Sequence[Row], codes: Mapping[str, str], flags: str
) -> Results:
    counts, wide = Counter(row["status"] for row in rows), wide_table(rows)
    cautions = Counter(caution for row in rows for caution in row.get("cautions", ()))
    warnings = [
        text if count == len(rows) else f"For {count:,} of {len(rows):,}: {text}" for text, count in cautions.items()
    ]
    for status in ("not_converged", "failed", "skipped"):
        if first := next((row for row in rows if row["status"] == status), None):
            warnings.append(
                f"{counts[status]:,} forecast(s) {status.replace('_', ' ')}, such as {first['task']}: {first['reason']}"
            )
    regions = wide.index.unique("region")
    if codes and (unknown := [region for region in regions if place_key(region) not in codes]):
        warnings.append(f"The locations file lacks {'; '.join(unknown[:8])}, so they keep their names.")
    files = {f"study-{number}.toml": portable_toml(study).encode() for number, study in enumerate(studies[1:], 2)}
    title = f"{command.capitalize()}: {' and '.join(study.spec.title or study.name for study in studies)}"
    summary: dict[str, Any] = survey_summary(command, title, dataset, studies[0].spec.seed) | {
        "status": "not_converged" if counts["not_converged"] + counts["failed"] else "converged",
        "region": regions[0] if len(regions) == 1 else None,
        "synthetic": any(study.spec.data.synthetic for study in studies),
        "warnings": warnings,
        "locations": {region: codes.get(place_key(region), region) for region in regions},
        "repeat": f"epijax {command}{''.join(f' --study {name}' for name in ('study.toml', *files))} {flags}",
    }
    listed = pd.DataFrame(rows).reindex(columns=["region", "as_of", "status", "reason"])
    tables = {"data": dataset.table, "forecasts": hub_table(wide, codes), "tasks": listed}
    return Results(strict(summary), tables, portable_toml(studies[0]), files)
