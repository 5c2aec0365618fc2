"""One region forecast from what was known on one day."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from epijax._errors import InputError, TooLittleDataError
from epijax._record import Real, Record, Status
from epijax._wording import chance
from epijax.data.daily.observed import MissingDataError, Observed
from epijax.data.series import CASES, DEATHS, Kind, column_of, completeness_of, series_in
from epijax.estimation.describing.results import first_words
from epijax.estimation.estimate import estimate
from epijax.estimation.methods.inference import Resources
from epijax.forecasting.predict import (
    chance_of_no_events,
    chance_of_no_reports,
    expected_weeks,
    reported,
    reported_with_own_noise,
    with_zeros,
)
from epijax.forecasting.targets import target_of, totals_of
from epijax.forecasting.weeks import WEEK, observed_of, week_so_far, weekly_rises, with_faults_treated
from epijax.model.model import series_names
from epijax.observe.own_noise import OwnNoise
from epijax.study.data.left_out import about_artefacts, about_fractions, days_covered, silence_at_the_end
from epijax.study.data.window import about_the_end, quiet_days
from epijax.study.files.file import Study
from epijax.study.resolve import set_up
from epijax.study.setup import Method

_FALLEN = 0.8  # of the week before
_MOST_LOST = 0.01  # of the draws: with more left out, the outermost quantiles are surely wrong


class EnsembleMember(NamedTuple):
    """One model's forecast of one series, and its share of a study's."""

    quantiles: np.ndarray  # by week and level
    share: float


class Task(NamedTuple):
    region: str
    as_of: pd.Timestamp
    table: pd.DataFrame  # of that region, with nothing from after `as_of`
    reference: pd.Timestamp  # the end of the last whole week with data in any region
    series: tuple[str, ...]
    pooled: Mapping[str, EnsembleMember]  # the regression's forecast of each series

    @property
    def key(self) -> str:
        return f"{self.as_of.date()} {self.region}"


class _StudyForecast(NamedTuple):
    quantiles: dict[str, np.ndarray]  # for each series
    faults: list[str]
    cautions: list[str]


class Forecast(Record):
    status: Status
    reason: str
    reference_date: date
    cautions: list[str] = []
    quantiles: dict[str, list[list[Real]]]  # for each target, by week and level


@dataclass(frozen=True)
class Forecasting:
    studies: Sequence[Study]
    horizons: int

    def __call__(self, tasks: Sequence[Task]) -> list[Forecast]:
        return [forecast_task(self.studies, task, self.horizons) for task in tasks]


def forecast_task(studies: Sequence[Study], task: Task, horizons: int) -> Forecast:
    """Return the mean of the studies' quantiles for each target."""
    totals = {name: total for name in task.series if len(total := totals_of(task.table, name))}
    if not totals:
        raise TooLittleDataError(f"It has no counts of {' or '.join(task.series)} by that day.")
    reference, last = task.reference, max(total.index[-1] for total in totals.values())
    if reference - last > WEEK:
        raise TooLittleDataError(stopped_early(last, reference))
    members = [_of_study(study, task, list(totals), horizons) for study in studies]
    found = {name: [each.quantiles[name] for each in members if name in each.quantiles] for name in totals}
    faults = [fault for each in members for fault in each.faults]
    return Forecast(
        status="not_converged" if faults else "converged",
        reason=" ".join(faults),
        reference_date=reference.date(),
        cautions=list(dict.fromkeys(caution for each in members for caution in each.cautions)),
        quantiles={target_of(name): np.mean(each, axis=0).round(2).tolist() for name, each in found.items() if each},
    )


def _of_study(study: Study, task: Task, series: list[str], horizons: int) -> _StudyForecast:
    """Return its model's quantiles, mixed with the regression's if it asks for that."""
    pooled = task.pooled if study.spec.pooled_regression else {}
    found = _StudyForecast({name: each.quantiles for name, each in pooled.items()}, [], [])
    treated = {name: with_faults_treated(observed_of(task.table, name), study.spec) for name in series}
    for followed, table, names in _fits(study, task, series):
        if all(name in pooled and pooled[name].share == 1 for name in names):
            found.cautions.extend(caution for name in names for caution in _about_the_counts(treated[name], name))
            continue
        try:
            own = _quantiles(followed, table, names, task.reference, horizons)
        except TooLittleDataError as error:
            if study.spec.pooled_regression and isinstance(error, MissingDataError):
                error = TooLittleDataError(
                    "There are too few weeks of counts. Give more, or forecast from a later day."
                )
            if not pooled.keys() >= set(names):
                raise error from None
            found.cautions.append(f"The regression stands alone, as the model could not be fitted. {error}")
            found.cautions.extend(caution for name in names for caution in _about_the_counts(treated[name], name))
            continue
        for name, quantiles in own.quantiles.items():
            other = pooled.get(name, EnsembleMember(quantiles, 0))
            found.quantiles[name] = other.share * other.quantiles + (1 - other.share) * quantiles
        found.faults.extend(own.faults)
        found.cautions.extend(own.cautions)
    for name in (name for name in series if name in found.quantiles):
        if share := chance_of_no_reports(days_covered(silence_at_the_end(treated[name], name))):
            found.quantiles[name] = with_zeros(found.quantiles[name], share)
            found.cautions.append(
                f"The forecast of {name} carries both readings of its last zeros: it gives a chance of {chance(share)} "
                "that they go on, whether the outbreak is over or reports have stopped."
            )
        elif share := chance_of_no_events(quiet_days(treated[name], name), found.quantiles[name]):
            found.quantiles[name] = with_zeros(found.quantiles[name], share)
            found.cautions.append(
                f"The models expect more {name} even after its last zeros, which were taken as real. So the forecast "
                f"adds a chance of {chance(share)} that there are none."
            )
    return found


def _about_the_counts(observed: Observed, name: str) -> list[str]:
    """Say what a fit of a model would have said of them."""
    cautions = [*about_fractions(observed, [name]), *about_artefacts(observed, [name], [])]
    weeks = weekly_rises(observed, name, (observed.first + timedelta(observed.length - 1)).weekday()).to_numpy()
    # The regression expects a rise to slow, which the trend of a few weeks does not, so only a fall is in doubt.
    if len(weeks) > 1 and weeks[-1] < _FALLEN * weeks[-2] and completeness_of(name)[0] not in observed.series:
        cautions += about_the_end(observed, [name], [])
    return cautions


def _fits(study: Study, task: Task, names: list[str]) -> Iterator[tuple[Study, pd.DataFrame, list[str]]]:
    """Yield the study with its data and the series that it forecasts. A study of any series follows each alone."""
    stand_in = study.spec.any_series or (CASES if study.spec.pooled_regression else None)
    together = [name for name in names if stand_in is None or name in (stand_in, CASES, DEATHS)]
    if together:
        yield study, task.table, together
    for name in (name for name in names if name not in together):
        others = [other for other, kind in series_in(task.table).items() if kind == Kind.EVENTS and other != name]
        table = task.table.drop(columns=[column_of(other, Kind.EVENTS) for other in others])
        yield replace(study, spec=study.spec.model_copy(update={"any_series": stand_in})), table, [name]


def stopped_early(last: pd.Timestamp, later: pd.Timestamp) -> str:
    return (
        f"Its reports stop on {last.date()}, and others run to {later.date()}. "
        "If a period with no row had no events, add --absent zero."
    )


def _quantiles(
    study: Study, table: pd.DataFrame, names: list[str], reference: pd.Timestamp, horizons: int
) -> _StudyForecast:
    setup = set_up(study, table, Method.POSTERIOR)
    if setup.walks and "method" not in setup.spec.sample.model_fields_set:  # chains would take minutes for each region
        sample = setup.spec.sample.model_copy(update={"method": "laplace"})
        setup = replace(setup, study=replace(setup.study, spec=setup.spec.model_copy(update={"sample": sample})))
    observed, seed, cautions = setup.observed, setup.spec.seed, [*first_words(setup), *setup.warnings]
    outputs = [name for name in names if name in series_names(setup.model)]
    if not outputs:
        raise InputError(f"{study.name} has no output that the data have too. Add one called {' or '.join(names)}.")
    week_ends = (reference.date() - observed.start).days + 7 * np.arange(horizons + 1)
    if week_ends[0] < 7:
        raise TooLittleDataError("There is less than one whole week of data. Forecast from a later day.")
    if week_ends[0] > observed.last_day:
        cautions.append("The last week before the reference date is not wholly reported, so it is forecast too.")
    found = estimate(setup, Resources(mode_starts=setup.spec.fit.starts, is_one_of_many=True))
    (faults, more), series = map(list, found.for_a_forecast()), setup.posterior.observations.counts
    cautions += more
    expected = expected_weeks(found.estimate, outputs, observed.last_day, week_ends, seed)
    is_finite = np.isfinite(expected).all(axis=(1, 2))
    _judge_lost_draws(is_finite, faults, cautions)
    expected, quantiles = expected[is_finite], {}
    for index, name in enumerate(outputs):
        counts = next((counts for counts in series if counts.output == name), None)
        if counts is None and isinstance(series[0].noise, OwnNoise):
            raise InputError(
                f"{study.name} does not observe {name}, and the noise that it gives {series[0].name} is for that "
                f"series alone. Add [observe.{name}], or forecast with --series {series[0].output}."
            )
        if counts is None:
            cautions.append(
                f"{study.name} does not observe {name}, so their forecast borrows another series' "
                "noise and may start at the wrong level."
            )
            counts = series[0]
        if counts.noise.has_trials:
            raise InputError(
                f"{study.name} observes {counts.name} out of trials, which are not known ahead. Use another noise."
            )
        own = table if name in setup.incomplete else table.filter(["date", column_of(name, Kind.EVENTS)])
        so_far = week_so_far(own, name, reference, setup.spec)
        if isinstance(counts.noise, OwnNoise):
            quantiles[name] = reported_with_own_noise(
                found.estimate, counts, counts.noise, observed.last_day, week_ends, so_far, seed
            )
            continue
        spread = found.estimate.spreads[counts.name][is_finite]
        spread /= np.sqrt(max(1.0, 7 / np.median(counts.last_day - counts.first_day + 1)))  # from a day's to a week's
        quantiles[name] = reported(expected[:, index], counts, spread, so_far, seed)
    return _StudyForecast(quantiles, faults, cautions)


def _judge_lost_draws(is_finite: np.ndarray, faults: list[str], cautions: list[str]) -> None:
    remedy = "Narrow the bounds of fast rates, or forecast fewer weeks."
    if not is_finite.any():
        raise InputError(f"The solution is not finite over the weeks ahead in any draw. {remedy}")
    if not is_finite.all():
        cautions.append(
            f"Draws whose solution is not finite were left out, so the intervals may be too narrow. {remedy}"
        )
    if np.mean(~is_finite) > _MOST_LOST:
        faults.append(f"The solution is not finite in {np.sum(~is_finite):,} of {len(is_finite):,} draws. {remedy}")
