"""The verbs that forecast, and that find out how good the forecasts would have been."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path

import pandas as pd

from epijax._errors import InputError
from epijax.api.opening import Data, StudyLike, open_study, reserve_with_journal
from epijax.api.run import Run, finish
from epijax.data import Dataset
from epijax.data.completeness import newest
from epijax.data.dates import as_date
from epijax.data.moments import unit_in
from epijax.execute.runtime import computing
from epijax.forecasting.backtest import metrics_of_scores, score_table, summarised
from epijax.forecasting.hub import read_hubs, read_locations
from epijax.forecasting.run import forecast_results, run_tasks, weekly_table
from epijax.forecasting.task import stopped_early
from epijax.forecasting.vintages import backtest_days, tasks_on
from epijax.forecasting.weeks import WEEK
from epijax.study.disease import Moments
from epijax.study.file import Study
from epijax.study.options import DataLike, Options, load_regions
from epijax.study.writing import portable_toml

Studies = StudyLike | list[StudyLike] | tuple[StudyLike, ...] | None
_MOST_HORIZONS = 26


def forecast(
    study: Studies = None,
    *,
    data: Data = None,
    region: str | Sequence[str] | None = None,
    population: float | None = None,
    start: date | str | int | None = None,
    until: date | str | int | None = None,
    columns: Mapping[str, str] | None = None,
    reading: Mapping[str, object] | None = None,
    disease: str | None = None,
    generation_time: Moments | None = None,
    delay: Moments | None = None,
    as_of: date | str | None = None,
    horizon: int = 4,
    locations: DataLike | None = None,
    seed: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> Run:
    """Forecast weekly cases and deaths, as quantiles in the hubverse layout: `run.tables["forecasts"]`.

    Args:
        study: One in place of the built-in `forecast`, or a list of them for an ensemble.
        region: One region or several. By default, all.
        as_of: Use only what was known on this day. By default, everything.
        horizon: How many weeks ahead.
        locations: A hub's table of `location` and `location_name`, whose codes then name the regions.

    The other arguments are those of `fit`.
    """
    options = Options(
        data, None, population, start, until, columns, reading, {"seed": seed}, disease, generation_time, delay
    )
    studies, dataset, codes = _opened(study, options, region, horizon, locations)
    latest = dataset.table.filter(["date", "as_of"]).max().max()
    asked = as_date(as_of, "--as-of")
    day = pd.Timestamp(asked or latest)
    tasks = list(tasks_on(dataset.table, day, any(each.spec.nowcasts for each in studies)))
    dataset = replace(dataset, table=pd.concat([task.table for task in tasks], ignore_index=True))
    last = dataset.table["date"].max()
    elsewhere = min(pd.Timestamp(dataset.last_day), pd.Timestamp(asked or dataset.last_day))
    if elsewhere - last > WEEK and region:
        late = f"The forecast is of weeks that are past. {stopped_early(last, elsewhere)}"
        dataset = replace(dataset, warnings=(*dataset.warnings, late))
    flags = f"--as-of {day.date()} --horizon {horizon}"
    folder = _reserved("forecast", studies, dataset, flags, out, overwrite)
    with computing():
        results = forecast_results(
            "forecast", studies, dataset, run_tasks(studies, tasks, horizon, folder), codes, flags
        )
    results.tables["weekly"] = weekly_table(dataset.table)
    return finish(results, folder)


def backtest(
    study: Studies = None,
    *,
    data: Data = None,
    region: str | Sequence[str] | None = None,
    population: float | None = None,
    start: date | str | int | None = None,
    until: date | str | int | None = None,
    columns: Mapping[str, str] | None = None,
    reading: Mapping[str, object] | None = None,
    disease: str | None = None,
    generation_time: Moments | None = None,
    delay: Moments | None = None,
    first: date | str | None = None,
    last: date | str | None = None,
    horizon: int = 4,
    hub: Data = None,
    locations: DataLike | None = None,
    seed: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> Run:
    """Forecast from each past vintage, or each week, and score against the newest data. With `out`, it resumes.

    Args:
        first: The first day to forecast from.
        last: The last.
        hub: Other teams' hub files, or folders of them, to score on the same tasks.

    The other arguments are those of `forecast`.
    """
    options = Options(
        data, None, population, start, until, columns, reading, {"seed": seed}, disease, generation_time, delay
    )
    studies, dataset, codes = _opened(study, options, region, horizon, locations)
    hubs = read_hubs(files, codes) if (files := Options(hub).sources) else None
    days = backtest_days(dataset.table, as_date(first, "--first"), as_date(last, "--last"))
    tasks = [task for day in days for task in tasks_on(dataset.table, day, any(each.spec.nowcasts for each in studies))]
    flags = f"--first {days[0].date()} --last {days[-1].date()} --horizon {horizon}"
    folder = _reserved("backtest", studies, dataset, flags, out, overwrite)
    with computing():
        done = run_tasks(studies, tasks, horizon, folder)
    results, weekly = (
        forecast_results("backtest", studies, dataset, done, codes, flags),
        weekly_table(newest(dataset.table)),
    )
    if "as_of" not in dataset.table:
        results.summary.warnings.insert(
            0, "The data have no vintages, so the series were cut each week and revisions are not accounted for."
        )
    scored = score_table(done, weekly, hubs, results.summary.warnings)
    results.summary.metrics = metrics_of_scores(scored)
    results.tables.update(weekly=weekly, scores=scored, scores_by_model=summarised(scored))
    results.tables.update(
        {f"scores_by_{key}": summarised(scored, [key]) for key in ("horizon", "region", "reference_date")}
    )
    return finish(results, folder)


def _opened(
    study: Studies, options: Options, region: str | Sequence[str] | None, horizon: int, locations: DataLike | None
) -> tuple[list[Study], Dataset, dict[str, str]]:
    if not 1 <= horizon <= _MOST_HORIZONS:
        raise InputError(f"The horizon is {horizon}. Give from 1 to {_MOST_HORIZONS} weeks.")
    given = list(study) if isinstance(study, list | tuple) else [] if study is None else [study]
    studies = [open_study(each, options) for each in given or ["outbreak" if options.is_of_a_disease else "forecast"]]
    dataset = load_regions(studies[0], options, region)
    if dataset.groups:
        raise InputError(f"A forecast is of a region's totals. Leave out --by {dataset.groups[0]}, or use --sum.")
    if unit := unit_in(dataset.table["date"]):
        raise InputError(
            f"A forecast is of calendar weeks, and the data have only {unit} numbers. Give their year with --year, "
            "or use `epijax fit`, whose projection keeps the numbers."
        )
    return studies, dataset, {} if locations is None else read_locations(locations)


def _reserved(
    command: str, studies: list[Study], dataset: Dataset, flags: str, out: str | Path | None, overwrite: bool
) -> Path | None:
    return reserve_with_journal(
        out, overwrite, command, studies[0].name, flags + "".join(map(portable_toml, studies)), dataset
    )
