"""One region forecast from what was known on one day."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from epijax._errors import InputError, TooLittleDataError
from epijax._record import Real, Record, Status
from epijax.estimation.describe import first_words
from epijax.estimation.sampling import sampled
from epijax.forecasting.hub import TARGETS
from epijax.forecasting.predict import expected_weeks, reported
from epijax.forecasting.weeks import WEEK, week_so_far
from epijax.model.model import series_names
from epijax.study.file import Study
from epijax.study.resolve import set_up
from epijax.study.setup import Method

_MOST_DRAWS = 1000
_MOST_LOST = 0.01  # of the draws: with more left out, the outermost quantiles are surely wrong


class Task(NamedTuple):
    region: str
    as_of: pd.Timestamp
    table: pd.DataFrame  # of that region, with nothing from after `as_of`
    reference: pd.Timestamp  # the last Saturday with data in any region

    @property
    def key(self) -> str:
        return f"{self.as_of.date()} {self.region}"

    def total(self, quantity: str) -> pd.Series:
        return pd.Series(
            self.table[quantity].to_numpy(float) if quantity in self.table else np.nan, self.table["date"]
        ).dropna()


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
    """The mean of the studies' quantiles for each target."""
    totals = {target: total for target, name in TARGETS.items() if len(total := task.total(name))}
    if not totals:
        raise TooLittleDataError(
            "The data have no confirmed cases and no deaths by that day. To forecast another series of events, "
            "read it as cases, with --column new_confirmed=HEADER."
        )
    reference, last = task.reference, max(total.index[-1] for total in totals.values())
    if reference - last > WEEK:
        raise TooLittleDataError(stopped_early(last, reference))
    members = [_quantiles(study, task, totals, reference, horizons) for study in studies]
    found = {target: [quantiles[target] for quantiles, *_ in members if target in quantiles] for target in totals}
    faults = [fault for _, faults, _ in members for fault in faults]
    return Forecast(
        status="not_converged" if faults else "converged",
        reason=" ".join(faults),
        reference_date=reference.date(),
        cautions=list(dict.fromkeys(caution for *_, cautions in members for caution in cautions)),
        quantiles={target: np.mean(each, axis=0).round(2).tolist() for target, each in found.items() if each},
    )


def stopped_early(last: pd.Timestamp, later: pd.Timestamp) -> str:
    return (
        f"Its reports stop on {last.date()}, and others run to {later.date()}. "
        "If a period with no row had no events, add --absent zero."
    )


def _quantiles(
    study: Study, task: Task, totals: dict[str, pd.Series], reference: pd.Timestamp, horizons: int
) -> tuple[dict[str, np.ndarray], list[str], list[str]]:
    setup = set_up(study, task.table, Method.POSTERIOR)
    if setup.walks and "method" not in setup.spec.sample.model_fields_set:  # chains would take minutes for each region
        sample = setup.spec.sample.model_copy(update={"method": "laplace"})
        setup = replace(setup, study=replace(setup.study, spec=setup.spec.model_copy(update={"sample": sample})))
    observed, seed, cautions = setup.observed, setup.spec.seed, [*first_words(setup), *setup.warnings]
    targets = [target for target in totals if TARGETS[target] in series_names(setup.model)]
    if not targets:
        raise InputError(f"{study.name} has no output `confirmed` or `deaths` that the data have too. Add one.")
    saturdays = (reference.date() - observed.start).days + 7 * np.arange(horizons + 1)
    if saturdays[0] < 7:
        raise TooLittleDataError("There is less than one whole week of data. Forecast from a later day.")
    if saturdays[0] > observed.last_day:
        cautions.append("The last week before the reference date is not wholly reported, so it is forecast too.")
    found = sampled(setup, starts=setup.spec.fit.starts, padded=True)
    estimate, faults, series = found.estimate(_MOST_DRAWS), found.sample.faults, found.mode.given.observations.counts
    if faults and setup.spec.sample.method == "laplace" and not setup.walks:
        faults = [] if found.mode.settled else ["The search for the posterior's mode did not converge."]
        cautions.append(
            "The posterior is only roughly Gaussian, by its importance weights. "
            "Trust the intervals as far as a backtest bears them out."
        )
    outputs = [TARGETS[target] for target in targets]
    expected = expected_weeks(estimate, outputs, observed.last_day, saturdays, seed)
    is_finite = np.isfinite(expected).all(axis=(1, 2))
    _judge_lost_draws(is_finite, faults, cautions)
    expected, quantiles = expected[is_finite], {}
    for index, (target, name) in enumerate(zip(targets, outputs, strict=True)):
        counts = next((counts for counts in series if counts.output == name), None)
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
        spread = estimate.spreads[counts.name][is_finite]
        spread /= np.sqrt(max(1.0, 7 / np.median(counts.last_day - counts.first_day + 1)))  # from a day's to a week's
        quantiles[target] = reported(
            expected[:, index], counts.noise, spread, week_so_far(totals[target], reference), seed
        )
    return quantiles, faults, cautions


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
