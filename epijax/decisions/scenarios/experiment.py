"""One region's scenarios, made ready to solve: what changes, which series are wanted, and at what step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from epijax._errors import InputError, suggest
from epijax._wording import number
from epijax.data.series import NEW
from epijax.decisions.baseline import Baseline
from epijax.decisions.changes import composed
from epijax.decisions.scenarios.members import ScenarioMember
from epijax.decisions.totals import anchors_of
from epijax.infer.estimate import Draws, Estimate
from epijax.model.delays.waits import acting_early
from epijax.model.model import Model, equations_of, series_names
from epijax.model.transitions import BROKEN, CARRIERS
from epijax.outcomes.future import OCCUPANCIES, watched
from epijax.outcomes.names import TOTALS
from epijax.solve.projection import Projection
from epijax.study.observations.terms import shown_outputs
from epijax.study.setup import Setup

DOSES = "doses"  # the output that is taken for the doses given, unless another is named
_MOST_CHECKED = 256  # of a grid's members, for the solver's step


class GroupSeries(NamedTuple):
    dimension: str
    group: str
    series: str  # of the whole


@dataclass(frozen=True)
class Frame:
    """What a place's scenarios are judged by. The place is a region, or the total of several."""

    dates: pd.DatetimeIndex
    today: int
    estimate: Estimate  # which says what the sets are
    totals: tuple[str, ...]
    capacity: Mapping[str, float]
    watched: tuple[str, ...]  # the series that outcomes are drawn from
    anchored: tuple[str, ...]  # the totals that go on from their reports
    burdens: tuple[str, ...] = ()  # the running totals of which a part may be averted
    groups: Mapping[str, GroupSeries] = field(default_factory=dict)  # those totals in each group, by their names
    doses: str | None = None

    @property
    def wanted(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.watched, *self.burdens, *self.groups, *filter(None, [self.doses])]))

    @property
    def plotted(self) -> list[str]:
        return [name for name in self.watched if name not in (BROKEN, CARRIERS)]


@dataclass(frozen=True)
class Experiment:
    baseline: Baseline
    members: Sequence[ScenarioMember]  # the first changes nothing
    frame: Frame
    projection: Projection
    error: float = 0.0  # of the solver, once the step is chosen

    def changes(self, members: slice | np.ndarray = slice(None)) -> np.ndarray:
        chosen = (self.members[at] for at in np.arange(len(self.members))[members])
        return np.stack([composed(each.changes, self.projection.names, self.projection.grid.days) for each in chosen])

    @property
    def checked(self) -> np.ndarray:
        """The changes on which the solver's step is chosen."""
        return self.changes(np.unique(np.linspace(0, len(self.members) - 1, _MOST_CHECKED).astype(int)))

    def accurate(self) -> "Experiment":
        """Return the experiment at one step for all the members, so that they differ by their changes alone."""
        baseline = self.baseline
        projection, error = baseline.estimate.dynamics.accurate(
            self.projection, baseline.typical, self.checked, baseline.setup.tolerance
        )
        return replace(self, projection=projection, error=error)

    @property
    def warnings(self) -> list[str]:
        setup = self.baseline.setup
        found = acting_early(equations_of(setup.model), self.projection.names)
        if not self.error > setup.tolerance:
            return found
        fault = f"A scenario makes a rate so fast that the solver's error is {number(self.error, 1)}."
        return [f"{fault} Make its change milder.", *found]


def capacity_of(setup: Setup) -> dict[str, float]:
    """Return the capacity of each series. For events of the user's own, such as admissions, it is so many a day."""
    own = set(setup.totals) - set(TOTALS)
    return {NEW + name if name in own else name: limit for name, limit in setup.spec.capacity.items()}


def frame_of(baseline: Baseline, watch: Sequence[str]) -> Frame:
    """Return the frame of the usual series, and of those to `watch` as well."""
    setup, dynamics = baseline.setup, baseline.estimate.dynamics
    of_runs = [name for name in dynamics.series if name not in dynamics.drifting]
    with setup.study.at("capacity"):
        series = tuple(dict.fromkeys([*watched(setup.model, setup.totals, watch), *of_runs]))
    return Frame(
        setup.dates, setup.today, baseline.estimate, setup.totals, capacity_of(setup), series, tuple(anchors_of(setup))
    )


def experiment_of(baseline: Baseline, members: Sequence[ScenarioMember], frame: Frame) -> Experiment:
    names = sorted({name for member in members for change in member.changes for name in change.names})
    with baseline.setup.study.at("capacity"):
        return Experiment(baseline, members, frame, baseline.projection(frame.wanted, names))


def scenarios_experiment(baseline: Baseline, members: Sequence[ScenarioMember], doses: str | None = None) -> Experiment:
    """Return the experiment that has every series of which scenarios tell. `doses` names an output or a flow."""
    baseline, doses = _with_doses(baseline, doses)
    setup, known = baseline.setup, set(series_names(baseline.setup.model))
    derived = {NEW + name for name in setup.totals} - known
    frame = frame_of(baseline, [name.removeprefix(NEW) if name in derived else name for name in capacity_of(setup)])
    burdens = [name for name in frame.totals if name in frame.watched] + _other_totals(setup.model)
    burdens = [name for name in dict.fromkeys(burdens) if name not in (doses, DOSES)]
    groups = equations_of(setup.model).groups
    by_group = {
        column: GroupSeries(dimension.name, label, total)
        for total in burdens
        for axis, dimension in enumerate(groups.dimensions if groups else ())
        for label, column in zip(dimension.labels, groups.columns(total, axis) if groups else (), strict=True)
        if column in known
    }
    return experiment_of(baseline, members, replace(frame, burdens=tuple(burdens), groups=by_group, doses=doses))


def _other_totals(model: Model) -> list[str]:
    """Name the outputs that are made of flows' running totals, and are no ratio or occupancy."""
    equations = equations_of(model)
    return [
        name
        for name in shown_outputs(model)
        if name not in OCCUPANCIES and isinstance(text := model.outputs[name], str) and "/" not in text
        if equations.reads([name], lagged=True) & set(equations.totals)
    ]


def _with_doses(baseline: Baseline, name: str | None) -> tuple[Baseline, str | None]:
    """Return the output that counts the doses given, and the baseline whose model has it."""
    model = baseline.setup.model
    if name is None or name in model.outputs:
        return baseline, name or (DOSES if DOSES in _other_totals(model) else None)
    flows = [*model.flows, *model.pulses]
    if name not in flows:
        raise InputError(
            f"--doses {name!r} is no flow or output of the model. {suggest(name, [*flows, *model.outputs])}"
        )
    output = f"doses_by_{name}"
    if baseline.estimate.kind == Draws.RUNS:
        raise InputError(
            f'These stochastic runs did not count {name}. Add doses = "total({name})" to the outputs, and run it again.'
        )

    def counting(model: Model) -> Model:
        return replace(model, outputs={**model.outputs, output: f"total({name})"})

    estimate = replace(baseline.estimate, model=counting(baseline.estimate.model))
    return replace(baseline, setup=replace(baseline.setup, model=counting(model)), estimate=estimate), output
