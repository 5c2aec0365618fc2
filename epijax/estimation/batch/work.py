"""A chunk of regions fitted, or sampled, to a row each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np

from epijax._record import Status
from epijax.data.series import CASES
from epijax.estimation import cautions, predictive
from epijax.estimation.against_counts import counts_trend
from epijax.estimation.batch.row import Plot, RegionRow
from epijax.estimation.course import Course, course_of
from epijax.estimation.describe import first_words, model_faults, why_unsolved
from epijax.estimation.sampling import sampled
from epijax.estimation.uncertainty import best_alone, uncertainty_of
from epijax.estimation.walk_fit import fitted_walk
from epijax.execute.regions.faults import Ended
from epijax.infer.fitting.descent import within_budget
from epijax.infer.fitting.padding import Padding
from epijax.infer.fitting.search import Fit, search
from epijax.infer.problem import Problem
from epijax.outcomes.metrics import IFR, PEAK
from epijax.outcomes.reproduction.remarks import about_reproduction
from epijax.runs.summary import SUFFIXES, Interval
from epijax.study.data.left_out import TWO_READINGS
from epijax.study.data.window import CUT_SHORT
from epijax.study.setup import Method, Setup

CULL_AFTER = 8  # iterations, after which a quarter of the starts go on
_PLOTTED_POINTS = 40
PROJECTED = 250  # draws of a posterior
Region = tuple[Setup, Problem]


@dataclass(frozen=True)
class Fitting:
    padding: Padding
    days: int  # the longest projection of any region
    intervals: bool = False

    def __call__(self, regions: Sequence[Region]) -> list[RegionRow | Ended]:
        return [self._row(*region, fit) for region, fit in zip(regions, self.fits(regions), strict=True)]

    def fits(self, regions: Sequence[Region], together: bool | None = None) -> list[Fit]:
        searches = []
        for setup, problem in regions:
            settings = replace(setup.settings, cull_after=CULL_AFTER)
            searches.append(
                within_budget(search(problem, settings), 4 * settings.starts * settings.iterations + 20_000)
            )
        return self.padding.drive(searches, together=together)

    def _row(self, setup: Setup, problem: Problem, fit: Fit) -> RegionRow | Ended:
        if fit.status == "failed":
            reasons = [*cautions.why_unsettled(setup, problem, fit), why_unsolved(setup)]
            return Ended(status="failed", reason=" ".join(reasons).strip())
        found = uncertainty_of(setup, problem, fit, self.padding) if self.intervals else best_alone(setup, problem, fit)
        fit, flags = found.fit, cautions.flags(problem, found)
        predicted, course = fit.ends.predicted[fit.best], course_of(setup, found.estimate, self.padding, self.days)
        doubts = [*cautions.unfollowed_by(setup, predicted), *found.warnings] if self.intervals else []
        row = region_row(
            course, fit.status, cautions.why_unsettled(setup, problem, fit), found.intervals, predicted, doubts
        )
        row.cost = float(fit.ends.cost[fit.best])
        row.at_bounds = ", ".join(label for label, raised in flags.items() if set(raised) - {cautions.UNDETERMINED})
        row.notes = [*(row.notes or ()), *cautions.unused(setup)]
        row.cautions += cautions.about_drift(setup)
        if self.intervals:
            row.undetermined = ", ".join(label for label, raised in flags.items() if cautions.UNDETERMINED in raised)
        if setup.likelihood:
            row.log_likelihood, row.aic = predictive.scores(problem, fit)
        return row


def sample_rows(regions: Sequence[Region]) -> list[RegionRow]:
    """Of posteriors, and of the fits of smooth walks, which have draws too."""
    rows = []
    for setup, _ in regions:
        is_a_fit = setup.method != Method.POSTERIOR
        found = fitted_walk(setup) if is_a_fit else sampled(setup, padded=True)
        course, faults, checks = (
            course_of(setup, found.estimate(len(found.sample.pooled) if is_a_fit else PROJECTED)),
            found.sample.faults,
            found.sample.diagnostics,
        )
        [expected] = found.mode.evaluated(found.mode.z[None]).predicted
        status: Status = "not_converged" if faults else "converged"
        # The points of a walk fall on other dates in each region, and weekday contrasts say nothing one by one.
        left_out = [
            *setup.walks,
            *(f"weekday_{counts.name}" for counts in found.mode.given.observations.counts if is_a_fit),
        ]
        intervals = {
            label: each for label, each in found.intervals().items() if label.partition("[")[0] not in left_out
        }
        doubts = [] if setup.walks else cautions.unfollowed_by(setup, expected)
        row = region_row(course, status, faults, intervals, expected, doubts)
        if setup.walks and faults:  # a row is read for its figures, and sorted by them
            row.metrics = dict.fromkeys(row.metrics)
        if found.mode.smoothing and found.last_informed is not None:
            row.cost = float(found.mode.smoothing.fit.ends.cost[found.mode.smoothing.fit.best])
            row.informed_until = setup.observed.start + timedelta(found.last_informed)
        mixing = {} if is_a_fit else checks.model_dump(include={"max_rhat", "min_ess_bulk", "divergences"})
        rows.append(row.changed(**mixing))
    return rows


def region_row(
    course: Course,
    status: Status,
    reasons: list[str],
    parameters: Mapping[str, Interval],
    predicted: np.ndarray,
    doubts: list[str],
) -> RegionRow:
    setup, pairs = course.setup, _compared(course, predicted)
    errors = {name: cautions.relative_misfit(*pair) for name, pair in pairs.items()}
    name, (data, model) = next(iter(pairs.items()))
    known = np.flatnonzero(np.isfinite(data))
    days = known[np.unique(np.linspace(0, len(known) - 1, _PLOTTED_POINTS).astype(int))]
    remarks = about_reproduction(setup.model, course.solved, setup.dates)
    faults = [*doubts, *model_faults(course), *remarks.warnings, *course.doubts()]
    if (trend := counts_trend(course)) and trend.warning:
        faults.insert(0, trend.warning)
    faults += [text.removeprefix(f"{TWO_READINGS} ") for text in setup.warnings if text.startswith(TWO_READINGS)]
    faults += [text for text in setup.warnings if CUT_SHORT in text]
    faults += [] if setup.walks else cautions.about_errors(setup, errors)  # a walk leaves only noise
    assert setup.last_date is not None
    return RegionRow(
        status=status,
        reason=" ".join(reasons),
        parameters=_flat(parameters),
        metrics=_flat(course.intervals()),
        start=setup.observed.start,
        until=setup.last_date,
        error=errors[name],
        warnings="; ".join(fault.partition(". ")[0] for fault in faults),
        cautions=first_words(setup)
        + setup.warnings
        + remarks.warnings[: bool(course.solved.withheld or course.solved.no_r0)],  # only that is alike for all regions
        notes=remarks.notes + course.notes(),
        plot=Plot(series=name, day=days.tolist(), data=data[days].tolist(), model=model[days].tolist()),
    )


def _compared(course: Course, predicted: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The data and the model's own values by day, for confirmed cases and then for each series that is fitted."""
    setup, pairs = course.setup, {}
    if CASES in course.series and setup.observed.has(CASES) and not setup.grouping.lacking(setup.observed, CASES):
        central = course.estimate.interval(course.solved.series[CASES][:, : setup.today + 1])[0]
        pairs[CASES] = (setup.observed.daily(CASES, {}), central)
    if setup.likelihood is None:
        return pairs | {
            name: (term.data, row) for (name, term), row in zip(setup.terms.items(), predicted, strict=True)
        }
    for counts, expected in zip(setup.likelihood.counts, setup.likelihood.split(predicted), strict=True):
        if counts.over is None and not pairs:  # counts are noisy, so only a plot is made of them
            data, model = np.full((2, setup.likelihood.last_day + 1), np.nan)
            for days, each in ((data, counts.observed), (model, expected)):  # any groups are added up
                days[counts.last_day] = np.bincount(counts.last_day, each)[counts.last_day]
            pairs[counts.name] = (data, model)
    return pairs


def _flat(intervals: Mapping[str, Interval]) -> dict[str, float | date | None]:
    has_ends = any(interval.lower is not None for interval in intervals.values())
    return {
        name + end: value
        for name, interval in intervals.items()
        for end, value in zip(SUFFIXES, interval, strict=True)
        if value is not None or not end or (has_ends and name in (PEAK, IFR))  # one that is withheld keeps its columns
    }
