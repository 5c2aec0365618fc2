"""A place's scenarios, solved for every set of values: as the model has them, and as they are shown."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from epijax._arrays import Tree
from epijax._errors import InputError
from epijax._progress import step
from epijax._wording import counted
from epijax.data.series import NEW
from epijax.decisions.changes import first_day
from epijax.decisions.scenarios.experiment import Experiment, Frame
from epijax.decisions.scenarios.summing_up import summing_up_of
from epijax.decisions.totals import ReportedTotal, reported_totals
from epijax.execute.layout.batching import joined
from epijax.infer.estimate import Draws
from epijax.model.transitions import BROKEN, CARRIERS
from epijax.outcomes.future import outcomes_of, still_rising
from epijax.runs.summary import SUFFIXES
from epijax.solve.projection import projected
from epijax.solve.sweep import RegionRows, Series, Sweep

_ROWS_A_BLOCK = 4096
_MOST_NUMBERS = 2**27  # in one region's series, which a batch holds whole: a gigabyte
ByName = dict[str, Float[np.ndarray, "set day"]]


class Outcomes(NamedTuple):
    """The outcomes of scenarios, and which of them are in doubt. Each array is [member, set]."""

    values: dict[str, np.ndarray]
    rising: dict[str, np.ndarray]  # for each peak's height and date, where it is no peak
    is_negative: np.ndarray
    is_rescaled: np.ndarray  # where a total is on the scale of its reports


class Solutions(ABC):
    @property
    @abstractmethod
    def frame(self) -> Frame: ...

    @abstractmethod
    def own(self, member: int) -> ByName:
        """Return the model's own series."""

    @abstractmethod
    def reported(self, member: int, own: ByName) -> ByName:
        """Return those of the member's `own` totals that go on from their reports.

        The past is stretched to meet the last report, so that every later rise is the model's own.
        """

    @abstractmethod
    def outcomes(self) -> Outcomes: ...

    def shown(self, member: int) -> ByName:
        """Return the series as they are shown, with each total's daily rise, which is always the model's own."""
        own = self.own(member)
        with np.errstate(invalid="ignore"):
            rises = {
                NEW + name: np.diff(own[name], prepend=own[name][:, :1]) for name in self.frame.totals if name in own
            }
            return own | rises | self.reported(member, own)

    def drawn(self, member: int, shown: ByName) -> ByName:
        """Return the member's `shown` series as a figure has them."""
        return shown

    def judged(self, series: Float[np.ndarray, "row wanted day"]) -> tuple[ByName, ByName, np.ndarray]:
        """Return each row's outcomes, which peaks are still rising, and whether anything went below zero."""
        frame, series = self.frame, series[:, : len(self.frame.watched)]
        by_name = dict(zip(frame.watched, series.swapaxes(0, 1), strict=True))
        with np.errstate(invalid="ignore"):
            is_broken = by_name.pop(BROKEN, np.zeros((1, 1)))[:, -1] != 0
            own = {name: rows for name, rows in by_name.items() if name != CARRIERS}
            found = outcomes_of(own, frame.totals, frame.today, frame.capacity)
            rising = still_rising(own, frame.totals, frame.today, frame.capacity, frame.estimate.dynamics.peak_margin)
            is_negative = is_broken | (series.min(axis=(1, 2)) < -1e-6 * series.max(axis=(1, 2)))
        return summing_up_of(frame.estimate).outcomes(found, by_name), rising, is_negative

    def by_member(self, blocks: Sequence[Tree], members: int) -> Outcomes:
        """Join what `judged` gave for the rows of all the members."""
        values, rising, is_negative = jax.tree.map(lambda rows: rows.reshape(members, -1), joined(blocks))
        order, _, _ = self.judged(np.zeros((1, len(self.frame.watched), len(self.frame.dates))))
        return Outcomes({name: values[name] for name in order}, rising, is_negative, np.zeros_like(is_negative))


@dataclass(frozen=True)
class RegionSolutions(Solutions):
    """One region's scenarios. Unless a sweep has made them `known`, each is solved on demand, to save memory."""

    experiment: Experiment
    known: Series | None = None
    _latest: dict[int, np.ndarray] = field(default_factory=dict, init=False)  # the last member that was solved

    @property
    def frame(self) -> Frame:
        return self.experiment.frame

    def own(self, member: int) -> ByName:
        if member and member not in self._latest:
            self._latest.clear()
            self._latest[member] = self._solved(slice(member, member + 1), np.asarray)
        series = self._latest[member] if member else self._baseline
        return dict(zip(self.frame.wanted, series.swapaxes(0, 1), strict=True))

    def reported(self, member: int, own: ByName) -> ByName:
        return {name: total.course(own[name], self._since(member)) for name, total in self._stretched.items()}

    def drawn(self, member: int, shown: ByName) -> ByName:
        """Return the series with the past of the run's own figures, which for a best fit is its curve."""
        with np.errstate(invalid="ignore"):
            own = self.own(member) if self._totals else {}
            return shown | {name: total.course(own[name], self._since(member)) for name, total in self._totals.items()}

    def _since(self, member: int) -> int:
        return first_day(self.experiment.changes(slice(member, member + 1))[0])

    def outcomes(self) -> Outcomes:
        count, sets = len(self.experiment.members), self.experiment.baseline.sets.size
        size, blocks, starts = max(1, _ROWS_A_BLOCK // sets), [], list[int]()
        with step(f"Running {counted(count, 'scenario')} on {counted(sets, 'set')} of values", count) as advance:
            for first in range(0, count, size):
                blocks.append(self._solved(members := slice(first, first + size), self.judged))
                starts += map(first_day, self.experiment.changes(members))
                advance(len(starts) - first)
        found = self.by_member(blocks, count)
        for name, total in self._totals.items():
            if name in self.frame.totals:
                finals = list(zip(found.values[f"final_{name}"], starts, strict=True))
                with np.errstate(invalid="ignore"):
                    found.values[f"final_{name}"] = np.stack([total.final(*each) for each in finals])
                    found.is_rescaled[:] |= np.stack([total.averts_too_much(*each) for each in finals])
        return found

    def _solved(self, members: slice, reduce: Callable[[np.ndarray], Tree]) -> Tree:
        if self.known is not None:
            return reduce(self.known[members].reshape(-1, *self.known.shape[2:]))
        experiment = self.experiment
        return joined(projected(experiment.projection, experiment.baseline.sets, experiment.changes(members), reduce))

    @cached_property
    def _baseline(self) -> Float[np.ndarray, "set wanted day"]:
        return self._solved(slice(1), np.asarray)

    @cached_property
    def _totals(self) -> dict[str, ReportedTotal]:
        return reported_totals(self.experiment.baseline.setup, self.own(0))

    @cached_property
    def _stretched(self) -> dict[str, ReportedTotal]:
        return {name: total.stretched() for name, total in self._totals.items()}


def swept(experiments: Mapping[str, Experiment]) -> Iterator[tuple[str, RegionSolutions]]:
    """Yield each region's solutions, in any order, from one sweep. Each region gets the step that it needs."""
    for experiment in experiments.values():
        size = len(experiment.members) * experiment.baseline.sets.size * len(experiment.frame.wanted)
        if size * len(experiment.frame.dates) > _MOST_NUMBERS:
            raise InputError(
                f"{counted(len(experiment.members) - 1, 'scenario')} on every draw of a region do not fit in memory "
                "together. Run some at a time with --scenario, shorten a grid's lists, or give fewer --days."
            )
    sweep = sweep_of(experiments)
    experiments = _accurate(sweep, experiments)
    rows = {
        region: RegionRows(each.baseline.sets, each.changes(), int(each.projection.steps))
        for region, each in experiments.items()
    }
    for region, series in sweep.solved(rows):
        yield region, RegionSolutions(experiments[region], series)


def sweep_of(experiments: Mapping[str, Experiment]) -> Sweep:
    projections = {region: each.projection for region, each in experiments.items()}
    return Sweep(projections, {region: each.baseline.sets for region, each in experiments.items()})


def _accurate(sweep: Sweep, experiments: Mapping[str, Experiment]) -> dict[str, Experiment]:
    first = next(iter(experiments.values())).baseline
    if first.estimate.kind == Draws.RUNS:  # whose step is judged on runs with each count at its mean
        return {region: each.accurate() for region, each in experiments.items()}
    rows = {region: RegionRows(each.baseline.typical, each.checked, 1) for region, each in experiments.items()}
    return {
        region: replace(experiments[region], projection=experiments[region].projection.at_steps(steps), error=error)
        for region, (steps, error) in sweep.steps_for(rows, first.setup.tolerance).items()
    }


def course_of(frame: Frame, scenario: str, shown: ByName) -> pd.DataFrame:
    """Return a scenario's series by date, with their ranges."""
    names = [*frame.plotted, *(NEW + name for name in frame.totals if name in frame.plotted)]
    with np.errstate(invalid="ignore"):
        ranges = {name: frame.estimate.interval(shown[name]) for name in names}
    # The range of a reported total would fall on a day from which its highest draws are lost.
    for name in ranges.keys() & set(frame.anchored):
        ranges[name] = np.maximum.accumulate(ranges[name], axis=1)
    columns = {name + end: row for name, rows in ranges.items() for end, row in zip(SUFFIXES, rows, strict=True)}
    return pd.DataFrame({"date": frame.dates, "scenario": scenario, **columns})
