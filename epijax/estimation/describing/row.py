"""One region's results in a batch, and the table of them all."""

from collections.abc import Mapping
from datetime import date, timedelta
from typing import Self

import numpy as np
import pandas as pd

from epijax._record import Day, Real, Record, Status
from epijax.data.series import CASES
from epijax.estimation.describing import residuals
from epijax.estimation.describing.against_counts import counts_trend
from epijax.estimation.describing.course import Course
from epijax.estimation.describing.results import first_words, model_faults
from epijax.execute.regions.faults import Ended
from epijax.infer.checks.diagnostics import Diagnostics
from epijax.outcomes.metrics import IFR, PEAK
from epijax.outcomes.reproduction.remarks import about_reproduction
from epijax.runs.kept import KeptEstimate
from epijax.runs.summary import SUFFIXES, Interval
from epijax.study.data.left_out import TWO_READINGS
from epijax.study.data.window import CUT_SHORT

_FIRST = ("region", "status", "reason", "cost")
_PLOTTED_POINTS = 40
_NESTED = ("parameters", "metrics", "plot", "cautions", "notes", "estimate")


class Plot(Record):
    """A few points of the main series."""

    series: str
    day: list[int]
    data: list[Real]
    model: list[Real]


class RegionRow(Record):
    status: Status
    reason: str
    cost: float | None = None
    parameters: dict[str, float | Day | None]  # with `_lower` and `_upper` where there are intervals
    metrics: dict[str, float | Day | None]
    log_likelihood: float | None = None
    aic: float | None = None
    at_bounds: str | None = None
    undetermined: str | None = None
    max_rhat: Real | None = None
    min_ess_bulk: Real | None = None
    divergences: int | None = None
    start: Day
    until: Day
    informed_until: Day | None = None
    error: Real
    warnings: str
    cautions: list[str] = []  # those that many regions may share
    notes: list[str] | None = None  # release 0.1.0 stored none
    plot: Plot
    estimate: KeptEstimate | None = None  # release 0.2.0 stored none

    def with_mixing(self, checks: Diagnostics) -> Self:
        return self.changed(**checks.model_dump(include={"max_rhat", "min_ess_bulk", "divergences"}))


def regions_table(found: Mapping[str, RegionRow | Ended]) -> pd.DataFrame:
    rows = [{"region": region} | _without_estimate(row).document() for region, row in found.items()]
    flat = [{key: value for key, value in row.items() if key not in _NESTED} for row in rows]
    table, parameters, metrics = (
        pd.DataFrame(part) for part in (flat, *([row.get(key, {}) for row in rows] for key in _NESTED[:2]))
    )
    order = {name: index for index, name in enumerate(dict.fromkeys(label.partition("[")[0] for label in parameters))}
    parameters = parameters[sorted(parameters, key=lambda label: order[label.partition("[")[0]])]
    taken = {*table, *metrics, *_FIRST}
    parameters = parameters.rename(columns=lambda label: f"parameter_{label}" if label in taken else label)
    rest = table.drop(columns=list(_FIRST), errors="ignore")
    return pd.concat([table.reindex(columns=list(_FIRST)), parameters, metrics, rest], axis=1)


def _without_estimate(row: RegionRow | Ended) -> RegionRow | Ended:
    return row.changed(estimate=None) if isinstance(row, RegionRow) else row


def region_row(
    course: Course,
    status: Status,
    reasons: list[str],
    parameters: Mapping[str, Interval],
    predicted: np.ndarray,
    doubts: list[str],
    warns_of_errors: bool = True,
) -> RegionRow:
    setup, pairs = course.setup, _compared(course, predicted)
    name, (data, model) = next(iter(pairs.items()))
    known = np.flatnonzero(np.isfinite(data))
    days = known[np.unique(np.linspace(0, len(known) - 1, _PLOTTED_POINTS).astype(int))]
    remarks = about_reproduction(setup.model, course.solved, setup.dates)
    faults = [*doubts, *model_faults(course), *remarks.warnings, *course.doubts()]
    if (trend := counts_trend(course)) and trend.warning:
        faults.insert(0, trend.warning)
    faults += [text.removeprefix(f"{TWO_READINGS} ") for text in setup.warnings if text.startswith(TWO_READINGS)]
    faults += [text for text in setup.warnings if CUT_SHORT in text]
    faults += residuals.about_errors(setup, pairs) if warns_of_errors else []
    # Of the warnings on R0, only that it is missing is alike for all regions.
    no_r0 = remarks.warnings[:1] if course.solved.withheld or course.solved.no_r0 else []
    return RegionRow(
        status=status,
        reason=" ".join(reasons),
        parameters=_flat(parameters),
        metrics=_flat(course.intervals()),
        start=setup.observed.start,
        until=setup.observed.start + timedelta(setup.today),
        error=residuals.relative_misfit(data, model),
        warnings="; ".join(fault.partition(". ")[0] for fault in faults),
        cautions=first_words(setup) + setup.warnings + no_r0,
        notes=remarks.notes + course.notes(),
        plot=Plot(series=name, day=days.tolist(), data=data[days].tolist(), model=model[days].tolist()),
    )


def _compared(course: Course, predicted: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Return the data and the model's own values by day, for confirmed cases and then each fitted series."""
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
