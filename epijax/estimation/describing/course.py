"""Where an estimate takes the model: each day's series and the headline figures, for its best point and its draws."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from epijax._wording import listed
from epijax.data.series import CASES, DEATHS, KNOWN
from epijax.infer.estimate import Draws, Estimate
from epijax.infer.fitting.padding import Padding
from epijax.model.groups.readout import shown_names
from epijax.model.model import Model, equations_of, numbers_of, series_names, values_of
from epijax.model.parameters.parameter import Parameter
from epijax.model.parameters.schedule import levels_by_day
from epijax.model.transitions import BROKEN
from epijax.observe.likelihood import Likelihood
from epijax.outcomes.anchors import Anchor
from epijax.outcomes.faults import lost_rows
from epijax.outcomes.metrics import IFR, PEAK, metrics_of, peak_of_cases
from epijax.outcomes.names import CFR, CHANCE, GROWTH, INFECTED, REPORTED_INFECTIONS
from epijax.outcomes.peaks import censored
from epijax.outcomes.reproduction.by_day import ExactOn
from epijax.outcomes.reproduction.remarks import has_r0
from epijax.outcomes.totals import falls
from epijax.outcomes.trajectories import Trajectories, trajectories
from epijax.outcomes.trend import chance_of_growth, doubling_times, halving_times
from epijax.runs.summary import Interval
from epijax.solve.projection import ParameterSets
from epijax.study.observations.terms import shown_outputs
from epijax.study.setup import Setup


@dataclass(frozen=True)
class Course:
    setup: Setup
    estimate: Estimate
    solved: Trajectories  # the model's own
    series: dict[str, Float[np.ndarray, "set day"]]  # as they are shown: reported totals go on from their reports
    metrics: dict[str, Float[np.ndarray, " set"]]

    def intervals(self) -> dict[str, Interval]:
        found = {name: shown(self.setup, name, self._interval(name)) for name in self.metrics}
        if GROWTH in self.metrics:
            trend = self._trend(self.metrics[GROWTH]).items()
            found |= {name: shown(self.setup, name, ends) for name, ends in trend if np.isfinite(ends[0])}
        found = {name: found[name] for name in (*self.setup.presentation.first_metrics, *found) if name in found}
        return {
            name: Interval(*ends[: 1 if self.estimate.kind == Draws.NONE or name == CHANCE else 3])
            for name, ends in found.items()
        }

    def _interval(self, name: str) -> np.ndarray:
        interval = self.estimate.interval
        if name == PEAK and (peak := peak_of_cases(self.solved)):
            return censored(interval(peak.day), interval(np.where(np.isnan(peak.day), np.nan, peak.is_rising)))
        if name == IFR:  # the draws that could be followed are those in which people die soonest
            is_lost = np.isnan(self.metrics[IFR]) & np.isfinite(self.solved.series[DEATHS][:, -1])
            return censored(interval(self.metrics[IFR]), interval(1.0 * is_lost))
        return interval(self.metrics[name])

    def _trend(self, rates: Float[np.ndarray, "set ..."]) -> dict[str, np.ndarray]:
        """Return what follows from the draws of a growth rate together, each with the ends of its range."""
        ends = self.estimate.interval(rates)
        found = {"doubling_time": doubling_times(ends), "halving_time": halving_times(ends)}
        if self.estimate.kind in (Draws.POSTERIOR, Draws.BOOTSTRAP, Draws.LAPLACE):
            found[CHANCE] = np.stack([chance_of_growth(rates[1:])] * 3)
        return found

    def figures(self, rows: slice) -> dict[str, list]:
        return {name: shown(self.setup, name, values[rows]) for name, values in self.metrics.items()}

    def tables(self) -> dict[str, pd.DataFrame]:
        totals = [CASES, DEATHS, REPORTED_INFECTIONS, *(name for name in self.setup.anchors() if name not in KNOWN)]
        with np.errstate(invalid="ignore"):
            # Where a total steps to meet its report, that step is nobody's new case.
            names = [name for name in totals if name in self.series and f"new_{name}" not in self.series]
            rises = {f"new_{name}": np.diff(self.solved.series[name], prepend=np.nan) for name in names}
            found = {name: self.estimate.interval(rows) for name, rows in (self.series | rises).items()}
        for name in self.setup.anchors():  # their ranges would fall on a day from which the highest draws are lost
            found[name] = np.maximum.accumulate(found[name], axis=1)
        shown_rises = [f"new_{name}" for name in (*self.setup.anchors(), REPORTED_INFECTIONS) if name in names]
        if self.setup.presentation.has_every_rise:
            shown_rises = list(rises)
        trend = self._trend(self.series[GROWTH]) if GROWTH in self.series else {}
        found |= (trend := {name: ends for name, ends in trend.items() if name not in self.series})
        columns = {name: found[name][0] for name in (*self.series, *shown_rises, *trend)}
        found.pop(CHANCE, None)
        if (informed := self.estimate.last_informed) is not None:
            columns["mostly_prior"] = 1 * (np.arange(self.setup.days + 1) > informed)
        bands = {f"{name}_{end}": rows[at] for name, rows in found.items() for at, end in ((1, "lower"), (2, "upper"))}
        tables = {"trajectory": columns} | ({} if self.estimate.kind == Draws.NONE else {"bands": bands})
        return {name: pd.DataFrame({"date": self.setup.dates, **table}) for name, table in tables.items()}

    def doubts(self) -> list[str]:
        """Warn of draws that have no solution, of totals that are none, and of a fatality ratio that is missing."""
        series = self.solved.series
        names = [name for name in series_names(self.setup.model) if name in series]
        found = lost_rows({name: series[name][1:] for name in names}, names, "draws")
        if falling := [name for name in self.setup.totals if name in series and falls(series[name][0]).any()]:
            found.append(
                f"The model's {listed(falling)} can fall, and so is no running total: do not rely on the figures "
                "that come from it. Write it as the total of a flow, such as total(infection)."
            )
        if IFR in self.metrics and np.isfinite(series[DEATHS][0]).all() and np.isnan(self._interval(IFR)).any():
            what = "The" if np.isnan(self._interval(IFR)[0]) else "The upper end of the"
            found.append(
                f"{what} infection fatality ratio is withheld. Some of the infected may be yet to die when the run "
                "ends, and the model could not follow them to an outcome. Give more --days, and check that `deaths` "
                "counts deaths of the infected alone."
            )
        return found

    def notes(self) -> list[str]:
        peak = peak_of_cases(self.solved)
        if peak is None or not peak.is_rising.any() or not np.isnan(ends := self._interval(PEAK)).any():
            return []
        if np.isnan(ends[0]):
            return ["There is no peak date, because new cases are still rising when the run ends."]
        return ["The peak date has no upper end, because in some draws new cases are still rising when the run ends."]


def course_of(setup: Setup, estimate: Estimate, padding: Padding | None = None, room: int = 0) -> Course:
    """Solve for every set of the estimate. The regions of one `padding` and `room`, in days, share a program."""
    return _course(setup, estimate, ExactOn(setup.today), padding, room)


def figures_of_draws(setup: Setup, estimate: Estimate) -> dict[str, list]:
    """Return the headline figures of each draw, which cost less than its whole course."""
    return _course(setup, estimate, ExactOn(setup.today, is_only_day=True)).figures(estimate.drawn)


def _course(
    setup: Setup, estimate: Estimate, exact_rt: ExactOn, padding: Padding | None = None, room: int = 0
) -> Course:
    walked = estimate.carried_on(setup.today, setup.days, setup.spec.seed)
    model, sets, presentation = walked.model, walked.sets(setup.days), setup.presentation
    if padding and padding.layout is not None:
        model, sets = _with_nothing_free(walked, sets, padding, setup.days)
    solved = trajectories(
        model,
        setup.days,
        setup.spec.tolerance,
        sets,
        estimate.steps,
        room,
        setup.spec.no_rt,
        presentation.also_solved,
        estimate.dynamics,
        exact_rt,
    )
    return Course(setup, estimate, solved, *showing_of(setup, model).shown(estimate, solved))


class Showing(NamedTuple):
    """What turns the model's own series into those that are shown, and into the headline figures."""

    model: Model
    hidden: frozenset[str]
    today: int | None
    anchors: Mapping[str, Anchor]
    floors: Mapping[str, Anchor]
    scaled_to: Likelihood | None  # the counts that a case fatality ratio is scaled to

    def shown(self, estimate: Estimate, solved: Trajectories) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """Return the series and the figures of each set."""
        model = self.model
        series = {name: rows for name, rows in solved.series.items() if name not in self.hidden}
        if self.scaled_to and CFR in series and REPORTED_INFECTIONS in series:
            series[CFR] = _cfr_scaled_to_reports(series[CFR], self.scaled_to, estimate, solved)
        metrics = metrics_of(replace(solved, series=series), self.today)
        if not has_r0(model):  # nor have the stages of a generation time any shares of Rt to tell
            metrics.pop("r0", None)
            series = {key: rows for key, rows in series.items() if key in model.outputs or not key.startswith("rt_")}
        with np.errstate(invalid="ignore"):
            series |= {name: anchor.applied(series[name]) for name, anchor in {**self.anchors, **self.floors}.items()}
        for name, anchor in self.anchors.items():
            if name in KNOWN and f"final_{name}" not in metrics:
                continue
            # A run that ends with its data has no day on which to meet the report.
            final = metrics[f"final_{name}"] = np.maximum(series[name][:, -1], anchor.total)
            if name == DEATHS and IFR in metrics and not anchor.is_fitted:
                # One factor for all the draws: the reported deaths fix the level, and are still a matter of chance.
                eventual = metrics[IFR] * series[INFECTED][:, -1]
                shifted = eventual + final - solved.series[name][:, -1]
                with np.errstate(all="ignore"):
                    metrics[IFR] = metrics[IFR] * estimate.interval(shifted)[0] / estimate.interval(eventual)[0]
        return series, metrics


def showing_of(setup: Setup, model: Model) -> Showing:
    presentation = setup.presentation
    return Showing(
        model,
        frozenset({*hidden_outputs(model), *presentation.also_solved, BROKEN}),
        setup.today if 0 < setup.today <= setup.days else None,
        setup.anchors(),
        setup.floors(),
        setup.likelihood if presentation.scales_cfr else None,
    )


def hidden_outputs(model: Model) -> tuple[str, ...]:
    """Return the series that a study has added only to compare them with its data."""
    return shown_names(equations_of(model), set(model.outputs) - set(shown_outputs(model)))


def _cfr_scaled_to_reports(
    cfr: np.ndarray, likelihood: Likelihood, estimate: Estimate, solved: Trajectories
) -> np.ndarray:
    """Scale a fatality ratio by one factor, with which the fitted deaths and cases add up to those reported.

    A fit of noisy counts follows their ratios, so its sum can miss theirs, and imply fewer deaths than have occurred.
    A series with suppressed counts has no known sum.
    """
    factors = {}
    for counts in likelihood.counts:
        if counts.name in (CASES, DEATHS) and not counts.groups and counts.observed.any() and not counts.censored:
            weights = counts.weights.sum(axis=0)
            expected = estimate.interval(solved.series[counts.output][:, : len(weights)] @ weights)[0]
            factors[counts.name] = counts.observed.sum() / expected if expected > 0 else 1.0
    return np.minimum(cfr * factors[DEATHS] / factors.get(CASES, 1.0), 1.0) if DEATHS in factors else cfr


def shown(setup: Setup, name: str, values: np.ndarray) -> list:
    """Return a metric's values as a summary gives them: the peak's day numbers become dates."""
    return [
        None if not np.isfinite(value) else setup.observed.start + timedelta(round(value)) if name == PEAK else value
        for value in np.asarray(values, float).tolist()
    ]


def _with_nothing_free(
    estimate: Estimate, sets: ParameterSets, padding: Padding, days: int
) -> tuple[Model, ParameterSets]:
    """Return the model and sets with each parameter that any region fits or schedules as a given number or series."""
    model, spans, given, fixed = estimate.model, estimate.space.spans, dict(sets.given), {}
    for name in sorted({*padding.free, *padding.scheduled, *spans}):
        declared, is_daily = numbers_of(model)[name], name in padding.scheduled
        rows = np.tile(levels_by_day(values_of(model)[name], days + 1), (sets.size, 1))
        if name in spans:
            rows = sets.numbers[:, spans[name]][:, np.searchsorted(declared.changes, np.arange(days + 1), "right")]
        given.setdefault(name, rows if is_daily else rows[:, 0])
        fixed[name] = Parameter(rows[0, :1].tolist(), daily=is_daily, bounds=declared.bounds, fixed=True)
    outputs = {name: model.outputs[name] for name in shown_outputs(model)}
    return replace(model, parameters={**model.parameters, **fixed}, outputs=outputs), ParameterSets(
        sets.numbers[:, :0], given
    )
