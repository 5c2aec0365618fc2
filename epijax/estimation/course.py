"""Where an estimate takes the model: each day's series and the headline figures, for its best point and its draws."""

from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np
import pandas as pd
from jaxtyping import Float

from epijax.data.series import CASES, DEATHS, KNOWN
from epijax.infer.estimate import Draws, Estimate
from epijax.infer.padding import Padding
from epijax.model.expression import picked_from
from epijax.model.model import Model, equations_of, numbers_of, series_names, values_of
from epijax.model.parameter import Parameter
from epijax.model.readout import shown_names
from epijax.model.schedule import levels_by_day
from epijax.model.transitions import BROKEN
from epijax.outcomes.faults import lost_rows
from epijax.outcomes.metrics import PEAK, metrics_of
from epijax.outcomes.names import CHANCE, GROWTH, METRICS, REPORTED_INFECTIONS
from epijax.outcomes.remarks import has_r0
from epijax.outcomes.trajectories import Trajectories, trajectories
from epijax.outcomes.trend import chance_of_growth, doubling_times, halving_times
from epijax.runs.summary import Interval
from epijax.solve.projection import ParameterSets
from epijax.study.setup import Setup
from epijax.study.terms import shown_outputs


@dataclass(frozen=True)
class Course:
    setup: Setup
    estimate: Estimate
    solved: Trajectories  # the model's own
    series: dict[str, Float[np.ndarray, "set day"]]  # as they are shown: reported totals go on from their reports
    metrics: dict[str, Float[np.ndarray, " set"]]

    def intervals(self) -> dict[str, Interval]:
        found = {name: shown(self.setup, name, self.estimate.interval(rows)) for name, rows in self.metrics.items()}
        if GROWTH in self.metrics:
            trend = self._trend(self.metrics[GROWTH]).items()
            found |= {name: shown(self.setup, name, ends) for name, ends in trend if np.isfinite(ends[0])}
        found = {name: found[name] for name in (*METRICS, *found) if name in found} if self.setup.walks else found
        return {
            name: Interval(*ends[: 1 if self.estimate.kind == Draws.NONE or name == CHANCE else 3])
            for name, ends in found.items()
        }

    def _trend(self, rates: Float[np.ndarray, "set ..."]) -> dict[str, np.ndarray]:
        """What follows from the draws of a growth rate together, each with the ends of its range."""
        ends = self.estimate.interval(rates)
        found = {"doubling_time": doubling_times(ends), "halving_time": halving_times(ends)}
        if self.estimate.kind in (Draws.POSTERIOR, Draws.BOOTSTRAP):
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
        shown_rises = [f"new_{name}" for name in (*self.setup.anchors(), REPORTED_INFECTIONS) if name in names]
        if self.setup.stochastic:  # the median of the runs' rises is far from the rise of their median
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

    def lost(self) -> list[str]:
        names = [name for name in series_names(self.setup.model) if name in self.solved.series]
        return lost_rows({name: self.solved.series[name][1:] for name in names}, names, "draws")


def course_of(setup: Setup, estimate: Estimate, padding: Padding | None = None, room: int = 0) -> Course:
    """The regions of one `padding` share a program, if they give the same `room` in days."""
    walked = estimate.carried_on(setup.today, setup.days, setup.spec.seed)
    model, sets = walked.model, walked.sets(setup.days)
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
        in_groups(setup),
        estimate.stochastic,
    )
    hidden = {
        *shown_names(equations_of(model), set(model.outputs) - set(shown_outputs(model))),
        *in_groups(setup),
        BROKEN,
    }
    series = {name: rows for name, rows in solved.series.items() if name not in hidden}
    metrics = metrics_of(
        series, solved.r0, setup.today if setup.observed.series and setup.today <= setup.days else None
    )
    if not has_r0(model):  # nor have the stages of a generation time any shares of Rt to tell
        metrics.pop("r0", None)
        series = {name: rows for name, rows in series.items() if name in model.outputs or not name.startswith("rt_")}
    for name, anchor in setup.anchors().items():
        with np.errstate(invalid="ignore"):
            series[name] = anchor.applied(series[name])
        if name not in KNOWN:
            metrics[f"final_{name}"] = series[name][:, -1]
        elif (own := metrics.get(key := f"final_{name}")) is not None:
            metrics[key] = series[name][:, -1]
            if name == DEATHS and "ifr" in metrics and not anchor.is_fitted:
                # One factor for all the draws: the reported deaths fix the level, and are still a matter of chance.
                metrics["ifr"] = metrics["ifr"] * estimate.interval(metrics[key])[0] / estimate.interval(own)[0]
    return Course(setup, estimate, solved, series, metrics)


def in_groups(setup: Setup) -> list[str]:
    """The model's side of each comparison that is of some groups. A curve's likelihood works out its own."""
    return (
        [] if setup.likelihood and not setup.stochastic else [name for name in setup.compared if picked_from(name)[1]]
    )


def shown(setup: Setup, name: str, values: np.ndarray) -> list:
    """A metric's values as a summary gives them: the peak's day numbers become dates."""
    return [
        None if not np.isfinite(value) else setup.observed.start + timedelta(round(value)) if name == PEAK else value
        for value in np.asarray(values, float).tolist()
    ]


def _with_nothing_free(
    estimate: Estimate, sets: ParameterSets, padding: Padding, days: int
) -> tuple[Model, ParameterSets]:
    """Each parameter that any region fits or schedules becomes a given number, or a given series."""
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
