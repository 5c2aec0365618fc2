"""One region forecast from what was known on one day."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from epijax._errors import TooLittleDataError
from epijax._record import Real, Record, Status
from epijax._wording import chance
from epijax.data.daily.observed import MissingDataError, Observed
from epijax.data.series import CASES, DEATHS, Kind, column_of, completeness_of, series_in
from epijax.estimation.describing.results import first_words
from epijax.estimation.estimate import estimate
from epijax.estimation.methods.inference import Resources
from epijax.forecasting.of_an_estimate import ModelForecast, forecast_from, weeks_for
from epijax.forecasting.predict import (
    chance_of_no_events,
    chance_of_no_reports,
    with_zeros,
)
from epijax.forecasting.targets import target_of, totals_of
from epijax.forecasting.weeks import WEEK, observed_of, weekly_rises, with_faults_treated
from epijax.runs.results import Estimated
from epijax.study.data.left_out import about_artefacts, about_fractions, days_covered, silence_at_the_end
from epijax.study.data.window import about_the_end, quiet_days
from epijax.study.files.file import Study
from epijax.study.resolve import set_up
from epijax.study.setup import Method, Setup

_FALLEN = 0.8  # of the week before


class EnsembleMember(NamedTuple):
    """One model's forecast of one series, and its share of a study's."""

    quantiles: np.ndarray  # by week and level
    share: float


class Earlier(NamedTuple):
    """A finished run's estimate of one region, to forecast from."""

    estimated: Estimated
    faults: list[str]


class Task(NamedTuple):
    region: str
    as_of: pd.Timestamp
    table: pd.DataFrame  # of that region, with nothing from after `as_of`
    reference: pd.Timestamp  # the end of the last whole week with data in any region
    series: tuple[str, ...]
    pooled: Mapping[str, EnsembleMember]  # the regression's forecast of each series
    earlier: Earlier | None = None  # without one, each study is estimated afresh

    @property
    def key(self) -> str:
        return f"{self.as_of.date()} {self.region}"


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


def _of_study(study: Study, task: Task, series: list[str], horizons: int) -> ModelForecast:
    """Return its model's quantiles, mixed with the regression's if it asks for that."""
    pooled = task.pooled if study.spec.pooled_regression else {}
    found = ModelForecast({name: each.quantiles for name, each in pooled.items()}, [], [])
    treated = {name: with_faults_treated(observed_of(task.table, name), study.spec) for name in series}
    for followed, table, names in _fits(study, task, series):
        if all(name in pooled and pooled[name].share == 1 for name in names):
            found.cautions.extend(caution for name in names for caution in _about_the_counts(treated[name], name))
            continue
        try:
            own = _quantiles(followed, task._replace(table=table), names, horizons)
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
    together = [name for name in names if stand_in is None or task.earlier or name in (stand_in, CASES, DEATHS)]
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


def _quantiles(study: Study, task: Task, names: list[str], horizons: int) -> ModelForecast:
    setup = task.earlier.estimated.setup if task.earlier else _set_up(study, task.table)
    weeks, cautions = weeks_for(setup, study.name, names, task.reference, horizons), list[str]()
    if task.earlier:
        estimated, faults = task.earlier
        if weeks.ends[-1] > setup.days:  # covariates are known only as far as the run went
            estimated = estimated.until(int(weeks.ends[-1]))
    else:
        found = estimate(setup, Resources(mode_starts=setup.spec.fit.starts, is_one_of_many=True))
        estimated, (faults, cautions) = Estimated(setup, found.estimate), found.for_a_forecast()
    own = forecast_from(estimated, study.name, task.table, weeks, study.spec.seed)
    return ModelForecast(
        own.quantiles, [*faults, *own.faults], [*first_words(setup), *setup.warnings, *cautions, *own.cautions]
    )


def _set_up(study: Study, table: pd.DataFrame) -> Setup:
    setup = set_up(study, table, Method.POSTERIOR)
    if setup.walks and "method" not in setup.spec.sample.model_fields_set:  # chains would take minutes for each region
        sample = setup.spec.sample.model_copy(update={"method": "laplace"})
        setup = replace(setup, study=replace(setup.study, spec=setup.spec.model_copy(update={"sample": sample})))
    return setup
