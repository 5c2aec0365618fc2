"""The verbs that forecast, and that find out how good the forecasts would have been."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from datetime import date
from pathlib import Path

import pandas as pd

from epijax._errors import InputError
from epijax._progress import step
from epijax.api.forecast_from_run import (
    as_of_a_run,
    check_nothing_is_refitted,
    identity_of_estimates,
    run_among,
    start_from,
)
from epijax.api.opening import StudyLike, open_study, reserve_with_journal
from epijax.api.run import Run, finish, set_down
from epijax.api.saving import has_summary
from epijax.data import Dataset
from epijax.data.covariates import without_plans
from epijax.data.reading import reading_of
from epijax.data.time.dates import as_date
from epijax.data.time.moments import unit_in
from epijax.data.vintages.completeness import newest
from epijax.execute.compiling.runtime import computing
from epijax.forecasting.backtest import with_scores
from epijax.forecasting.describe import forecast_results, with_trajectories
from epijax.forecasting.hubs.codes import codes_of, read_locations
from epijax.forecasting.hubs.files import read_hubs
from epijax.forecasting.hubs.pairing import of_our_targets, weekday_of_teams
from epijax.forecasting.hubs.plan import HubRequest, checked, planned
from epijax.forecasting.hubs.rules import read_rules
from epijax.forecasting.hubs.submission import with_submission
from epijax.forecasting.run import run_rounds
from epijax.forecasting.tables import weekly_table
from epijax.forecasting.targets import series_to_forecast
from epijax.forecasting.task import Earlier, stopped_early
from epijax.forecasting.vintages import Targets, backtest_days, vintage_on
from epijax.forecasting.weeks import SATURDAY, WEEK, own_weekday
from epijax.model.model import series_names
from epijax.study.data.loading import load_regions, with_plans_named
from epijax.study.files.disease import Moments
from epijax.study.files.file import Study
from epijax.study.files.options import Data, DataLike, Options, as_names, sources_in
from epijax.study.files.writing import portable_toml

Studies = StudyLike | list[StudyLike] | tuple[StudyLike, ...] | None
Names = str | Sequence[str] | None
_MOST_HORIZONS = 26
# The arguments that choose the data or the estimate, which a finished run already has.
_OF_AN_ESTIMATE = {"stochastic", "particles", "runs", *(part.name for part in fields(Options))} - {"region"}


def forecast(
    study: Studies | Run = None,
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
    keep: str | Sequence[str] | None = None,
    as_of: date | str | None = None,
    horizon: int = 4,
    series: Names = None,
    locations: DataLike | None = None,
    hub_config: str | Path | None = None,
    target: Names = None,
    model_id: str | None = None,
    reference_date: date | str | None = None,
    stochastic: bool = False,
    particles: int | None = None,
    runs: int | None = None,
    seed: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> Run:
    """Forecast weekly counts of events, as quantiles in the hubverse layout: `run.tables["forecasts"]`.

    Args:
        study: One in place of the built-in `forecast`, or a list of them for an ensemble. Or a finished fit, sample
            or batch, or its folder, whose own estimate is then carried on.
        region: One region or several. By default, all.
        as_of: Use only what was known on this day. By default, everything.
        horizon: How many weeks ahead.
        series: The series of events to forecast. By default, all but tests and recoveries.
        locations: A hub's table of `location` and `location_name`, whose codes then name the regions.
        hub_config: The folder of a hub's `tasks.json`. That hub's own file is then written under `out`.
        target: The hub's target, or several.
        model_id: `TEAM-MODEL`, as the hub knows you.
        reference_date: The hub's round. By default, the one that follows the data.
        stochastic: Forecast from a particle filter's state. The study is then by default `small-outbreak`.

    The other arguments are those of `fit`.
    """
    reading = reading if as_of is None else {**(reading or {}), "as_of": as_date(as_of, "--as-of")}
    options = Options.from_arguments(locals(), many_regions=True)
    request = _request(hub_config, target, model_id, reference_date)
    if request and out is None:
        raise InputError("A hub's file is written in the run's folder. Give one as `out`.")
    if request and reading_of(reading or {}).by:
        raise InputError("A hub's file is of whole regions. Leave out --by, or choose one group with --where.")
    earlier: dict[str, Earlier] = {}
    if run := run_among(study):
        check_nothing_is_refitted({name: value for name, value in locals().items() if name in _OF_AN_ESTIMATE})
        with computing():
            own, dataset, earlier = start_from(run, as_names(region), seed)
        studies = [own]
    else:
        studies, dataset = _opened(None if isinstance(study, Run) else study, options, region)
    dataset, names, codes = _asked_of(dataset, horizon, series, locations)
    if earlier and not series:  # a covariate is not forecast
        outputs = {name for each in earlier.values() for name in series_names(each.estimated.setup.model)}
        names = tuple(name for name in names if name in outputs) or names
    warnings = list(dataset.warnings)
    weekday = own_weekday(dataset.table, names, warnings)
    asked = Targets(names, SATURDAY if weekday is None else weekday, horizon)
    until_then = studies[0].spec.data.as_of
    studies = [with_plans_named(each, dataset) for each in studies]
    plans = studies[0].spec.data.planned or ()
    day = pd.Timestamp(until_then or without_plans(dataset.table, plans).filter(["date", "as_of"]).max().max())
    vintage = vintage_on(dataset.table, day, asked, _nowcasts(studies), plans)
    dataset = replace(dataset, table=pd.concat(vintage.tables.values(), ignore_index=True))
    last = without_plans(dataset.table, plans)["date"].max()
    elsewhere = min(pd.Timestamp(dataset.last_day), pd.Timestamp(until_then or dataset.last_day))
    warnings += vintage.about_laggards(names)
    if elsewhere - last > WEEK and region:
        warnings.append(f"The forecast is of weeks that are past. {stopped_early(last, elsewhere)}")
    plan = planned(request, asked, vintage, weekday, codes, warnings) if request else None
    dataset = replace(dataset, warnings=tuple(dict.fromkeys(warnings)))
    flags = f"--as-of {day.date()} --horizon {horizon}" + _each("--series", series)
    folder = _reserved("forecast", studies, dataset, flags + identity_of_estimates(earlier), out, overwrite)
    with computing():
        (made,) = (for_the_hub,) = run_rounds(studies, [vintage], asked, folder, to_the_peak=True, earlier=earlier)
        if plan and plan.reference != vintage.reference:  # days are summed to its weeks, and to ours as well
            (for_the_hub,) = run_rounds(
                studies, [vintage._replace(reference=plan.reference)], asked, None, to_the_peak=True, earlier=earlier
            )
    results = with_trajectories(forecast_results("forecast", studies, dataset, [made], codes, flags), made, asked)
    if run:
        results = as_of_a_run(
            results, run, f"--horizon {horizon}" + _each("--series", series) + _each("--region", region)
        )
    if request and plan:
        try:
            results = with_submission(results, request, plan, for_the_hub)
        except InputError as error:
            results.summary.warnings.insert(0, str(error))
            if folder and not has_summary(folder):  # an earlier copy may have a hub's file
                set_down(results, folder)
            raise InputError(f"{error} The forecast itself is in {folder}.") from None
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
    keep: str | Sequence[str] | None = None,
    first: date | str | None = None,
    last: date | str | None = None,
    horizon: int = 4,
    series: Names = None,
    truth: Data = None,
    hub: Data = None,
    target: Names = None,
    locations: DataLike | None = None,
    stochastic: bool = False,
    particles: int | None = None,
    runs: int | None = None,
    seed: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> Run:
    """Forecast from each past vintage, or each week, and score against the newest data. With `out`, it resumes.

    Args:
        first: The first day to forecast from.
        last: The last.
        truth: Later data to score against, read as `data` are. By default, the newest vintage.
        hub: Other teams' hub files, or folders of them, to score on the same tasks.
        target: Which of their targets to score, where several could be ours.

    The other arguments are those of `forecast`.
    """
    options = Options.from_arguments(locals(), many_regions=True)
    if target and not sources_in(hub):
        raise InputError("--target chooses among the targets of other teams' files. Add --hub, or leave it out.")
    if run_among(study):
        raise InputError("A backtest estimates again from each past week's data. Give the run's study.toml as --study.")
    studies, dataset = _opened(study, options, region)
    dataset, names, codes = _asked_of(dataset, horizon, series, locations)
    later = dataset if truth is None else load_regions(studies[0], replace(options, data=truth), region)
    final = newest(later.table)
    warnings = list(dataset.warnings)
    hubs = None
    begin, end = as_date(first, "--first"), as_date(last, "--last")
    if files := sources_in(hub):
        span = pd.Timestamp(begin or dataset.table["date"].min()), pd.Timestamp(end or final["date"].max())
        hubs = read_hubs(files, warnings, (span[0] - 2 * WEEK).date(), (span[1] + 3 * WEEK).date())
        hubs = of_our_targets(hubs, names, as_names(target), warnings)
    weekday = own_weekday(dataset.table, names, warnings)
    asked = Targets(names, weekday_of_teams(hubs) if weekday is None else weekday, horizon)
    last_count = min(final["date"].max(), pd.Timestamp(later.last_day))
    days = backtest_days(dataset.table, begin, end, asked.weekday, last_count)
    weekly = weekly_table(final, asked)
    if truth is not None and not weekly["region"].isin(dataset.table["region"]).any():
        raise InputError(
            f"--truth has no weekly {' or '.join(names)} of these regions. Give it the data's own columns."
        )
    if "as_of" not in dataset.table:
        warnings.insert(
            0, "The data have no vintages, so the series were cut each week and revisions are not accounted for."
        )
    dataset = replace(dataset, warnings=tuple(warnings), hashes=dataset.hashes | later.hashes)
    flags = f"--first {days[0].date()} --last {days[-1].date()} --horizon {horizon}" + _each("--series", series)
    weeks = "" if asked.weekday == SATURDAY else f" {asked.weekday}"
    folder = _reserved("backtest", studies, dataset, flags + weeks, out, overwrite)
    with step("Going through the vintages", len(days)) as advance:
        vintages = []
        for day in days:
            vintages.append(
                vintage_on(dataset.table, day, asked, _nowcasts(studies), studies[0].spec.data.planned or ())
            )
            advance(1)
    with computing():
        rounds = run_rounds(studies, vintages, asked, folder)
    if truth is not None:
        flags += " --truth truth.csv"
    results = forecast_results("backtest", studies, dataset, rounds, codes, flags)
    results.tables["weekly"] = weekly
    if truth is not None:
        results.tables["truth"] = final
    if hubs is not None:
        results.summary.notes.append(
            "The teams' files are not in this folder. To repeat their scores, add --hub again."
        )
    return finish(with_scores(results, rounds, hubs, codes), folder)


def _each(flag: str, names: Names) -> str:
    return "".join(f" {flag} {shlex.quote(name)}" for name in as_names(names))


def _nowcasts(studies: list[Study]) -> bool:
    return any(study.spec.nowcasts or study.spec.pooled_regression for study in studies)


def _request(
    config: str | Path | None, target: Names, model_id: str | None, day: date | str | None
) -> HubRequest | None:
    if config is None:
        if target or model_id or day:
            raise InputError("--target, --model-id and --reference-date are for a hub's file. Add --hub-config FOLDER.")
        return None
    day = as_date(day, "--reference-date")
    return checked(HubRequest(read_rules(config), as_names(target), model_id or "", day and pd.Timestamp(day)))


def _opened(study: Studies, options: Options, region: Names) -> tuple[list[Study], Dataset]:
    given = list(study) if isinstance(study, list | tuple) else [] if study is None else [study]
    studies = [open_study(each, options) for each in given or ["outbreak" if options.is_of_a_disease else "forecast"]]
    dataset = load_regions(studies[0], options, region)
    if dataset.groups:
        raise InputError(
            f"A forecast is of a region's totals. Leave out --by {dataset.groups[0]}, or `by` under the study's "
            "[data], and add the groups up with --sum. For a model with groups, run `epijax sample` first, and then "
            "`epijax forecast` on its folder."
        )
    return studies, dataset


def _asked_of(
    dataset: Dataset, horizon: int, series: Names, locations: DataLike | None
) -> tuple[Dataset, tuple[str, ...], dict[str, str]]:
    """Return the data with any more warnings, the series to forecast, and the regions' codes."""
    if not 1 <= horizon <= _MOST_HORIZONS:
        raise InputError(f"The horizon is {horizon}. Give from 1 to {_MOST_HORIZONS} weeks.")
    if unit := unit_in(dataset.table["date"]):
        raise InputError(
            f"A forecast is of calendar weeks, and the data have only {unit} numbers. Give their year with --year, "
            "or use `epijax fit`, whose projection keeps the numbers."
        )
    names = series_to_forecast(dataset.table, as_names(series))
    warnings = list(dataset.warnings)
    codes = {}
    if locations is not None:
        codes = codes_of(list(dataset.table["region"].unique()), read_locations(locations), warnings)
    return replace(dataset, warnings=tuple(warnings)), names, codes


def _reserved(
    command: str, studies: list[Study], dataset: Dataset, flags: str, out: str | Path | None, overwrite: bool
) -> Path | None:
    return reserve_with_journal(
        out, overwrite, command, studies[0].name, flags + "".join(map(portable_toml, studies)), dataset
    )
