"""Forecasts from each vintage: tasks run and saved as they come, and parents then summed from their parts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from epijax._errors import InputError
from epijax._progress import step
from epijax.execute.regions.chunks import Chunk
from epijax.execute.regions.faults import Ended
from epijax.execute.regions.journal import Journal
from epijax.execute.regions.running import run_chunks
from epijax.forecasting.ensemble import Pooled, pooled_on
from epijax.forecasting.history import history_of
from epijax.forecasting.paths import Paths
from epijax.forecasting.targets import target_of
from epijax.forecasting.task import Earlier, EnsembleMember, Forecast, Forecasting, Task
from epijax.forecasting.vintages import Targets, Vintage
from epijax.forecasting.weeks import LEVELS
from epijax.study.files.file import Study

Done = Sequence[tuple[Task, Forecast | Ended]]


@dataclass(frozen=True)
class ForecastRound:
    """What was forecast from one vintage."""

    vintage: Vintage
    done: Done
    paths: dict[str, Paths]  # for each series


def run_rounds(
    studies: Sequence[Study],
    vintages: Sequence[Vintage],
    asked: Targets,
    folder: Path | None,
    to_the_peak: bool = False,
    earlier: Mapping[str, Earlier] | None = None,
) -> list[ForecastRound]:
    """Forecast from each vintage. A region that has an `earlier` estimate is not estimated again."""
    spec = next((study.spec for study in studies if study.spec.pooled_regression), studies[0].spec)
    regressions: list[dict[str, Pooled]] = [{} for _ in vintages]
    if spec.pooled_regression:
        with step("Learning from the regions' past", len(vintages)) as advance:
            for found, vintage in zip(regressions, vintages, strict=True):
                found |= pooled_on(vintage, asked.series, spec, asked.horizon, to_the_peak)
                advance(1)
    tasks = [_tasks(*pair, asked, earlier or {}) for pair in zip(vintages, regressions, strict=True)]
    rows = _rows(studies, [task for each in tasks for task in each], asked.horizon, folder)
    rounds = []
    for vintage, pooled, own in zip(vintages, regressions, tasks, strict=True):
        done, paths = [(task, rows[task.key]) for task in own], {}
        for name in asked.series:
            if quantiles := _quantiles_of(done, name):
                history = pooled[name].history if name in pooled else None
                history = history or (history_of(vintage, name, spec, vintage.reference) if to_the_peak else None)
                paths[name] = Paths(quantiles, history, pooled.get(name), spec.seed)
        rounds.append(ForecastRound(vintage, [(task, _summed(task, row, paths)) for task, row in done], paths))
    return rounds


def _tasks(vintage: Vintage, pooled: dict[str, Pooled], asked: Targets, earlier: Mapping[str, Earlier]) -> list[Task]:
    def members(region: str) -> dict[str, EnsembleMember]:
        own = {name: each for name, each in pooled.items() if region in each.quantiles}
        return {name: EnsembleMember(each.quantiles[region][: asked.horizon], each.share) for name, each in own.items()}

    return [
        Task(region, vintage.as_of, table, vintage.reference, asked.series, members(region), earlier.get(region))
        for region, table in vintage.tables.items()
    ]


def _rows(
    studies: Sequence[Study], tasks: list[Task], horizon: int, folder: Path | None
) -> dict[str, Forecast | Ended]:
    chunks = Chunk(Forecasting(studies, horizon), {task.key: task for task in tasks}).singly()
    rows = run_chunks(chunks, Journal(Forecast, folder, "task"), "forecast")
    if not any(isinstance(row, Forecast) for row in rows.values()):
        for task in tasks:
            if isinstance(row := rows[task.key], Ended) and row.is_worth_retrying:
                raise OSError(
                    f"No region could be forecast. For {task.region}: {row.reason.rstrip('.:')}. "
                    "The fault is the machine's: free some memory or disk, and give the same command again."
                )
        raise InputError(f"No region could be forecast. For {tasks[0].region}: {rows[tasks[0].key].reason}")
    return rows


def _quantiles_of(done: Done, series: str) -> dict[str, np.ndarray]:
    target = target_of(series)
    return {
        task.region: np.array(row.quantiles[target])
        for task, row in done
        if isinstance(row, Forecast) and target in row.quantiles
    }


def _summed(task: Task, row: Forecast | Ended, paths: dict[str, Paths]) -> Forecast | Ended:
    sums = {
        target_of(name): np.quantile(each.ahead(task.region, len(each.quantiles[task.region])), LEVELS, axis=0).T
        for name, each in paths.items()
        if task.region in each.parts
    }
    if not (sums and isinstance(row, Forecast)):
        return row
    return row.changed(quantiles=row.quantiles | {target: each.round().tolist() for target, each in sums.items()})
