"""Whether what a scenario averts by the last day only comes later. The run is carried on to find out."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from epijax._progress import step
from epijax._wording import day, people, percent
from epijax.data.series import NEW
from epijax.decisions.scenarios.experiment import Experiment, Frame, experiment_of
from epijax.decisions.scenarios.members import chosen_members
from epijax.decisions.scenarios.solutions import ByName, sweep_of
from epijax.infer.estimate import Draws
from epijax.outcomes.names import OUTPUTS
from epijax.solve.projection import ParameterSets
from epijax.solve.sweep import RegionRows

_DAYS_LATER = 730
_RUNS = 128  # whose mean stands for a stochastic model
_LEAST_AVERTED = 0.01  # of what the baseline has after the scenario starts
LOOKING_LATER = "The look beyond the last day, for waves that are only postponed,"
NOTABLE = 0.25  # of what is averted: if so much comes later, that is said


class Averted(NamedTuple):
    """What each scenario averts of a place's first running total, at the central values."""

    by_the_end: Float[np.ndarray, " member"]
    later: Float[np.ndarray, " member"]

    @property
    def postponed(self) -> np.ndarray:
        """The share of what is averted by the end that then comes after all."""
        with np.errstate(all="ignore"):
            return np.where(self.by_the_end > 0, (1 - self.later / self.by_the_end).clip(0, 1), np.nan)


def may_be_postponed(frame: Frame, since: int | None, is_temporary: bool, baseline: ByName, shown: ByName) -> bool:
    """Say whether a scenario averts anything, and has not plainly run its course by the last day."""
    if not frame.burdens or since is None:
        return False
    name, sets = frame.burdens[0], _standing_for_all(frame)
    usual, own = baseline[name][sets].mean(axis=0), shown[name][sets].mean(axis=0)
    if not (averted := usual[-1] - own[-1]) > _LEAST_AVERTED * (usual[-1] - usual[max(0, since - 1)]) > 0:
        return False
    new = np.diff(own[-8:])
    return bool(is_temporary or new[-1] > new[0] or new.mean() * _DAYS_LATER > NOTABLE * averted)


def averted_later(experiments: Mapping[str, Experiment], only: Sequence[str], members: int) -> dict[str, Averted]:
    """Solve each region's first `members` for two more years, with each change kept up or ended as it is stated."""
    longer, rows = {}, {}
    for region, each in experiments.items():
        baseline, frame = each.baseline.until(each.baseline.setup.days + _DAYS_LATER), each.frame
        first_total = replace(frame, watched=frame.burdens[:1], burdens=(), groups={}, doses=None)
        longer[region] = experiment_of(baseline, chosen_members(baseline, only)[:members], first_total)
        sets: ParameterSets = baseline.sets.rows(_standing_for_all(frame))
        rows[region] = RegionRows(sets, longer[region].changes(), int(each.projection.steps))
    found = {}
    with step("Looking beyond the last day for waves that are only postponed"), np.errstate(invalid="ignore"):
        for region, series in sweep_of(longer).solved(rows):
            totals = series[:, :, 0, [-1 - _DAYS_LATER, -1]].mean(axis=1)
            found[region] = Averted(*(totals[0] - totals).T)
    return found


def in_all(regions: Collection[Averted]) -> Averted:
    return Averted(*np.sum(list(regions), axis=0))


def about_postponement(frame: Frame, scenario: str, averted: float, postponed: float) -> str:
    name, end = frame.burdens[0], frame.dates[-1]
    verb = "only postpones" if postponed >= 0.9 else "postpones most of" if postponed > 0.5 else "postpones part of"
    return (
        f"“{scenario}” {verb} a wave past the last day, {day(end.date())}. Of the {people(averted)} "
        f"{OUTPUTS.get(NEW + name, name).removeprefix('new ')} that it averts by then, {percent(postponed)} come by "
        f"{day((end + pd.Timedelta(days=_DAYS_LATER)).date())}. Give more --days to count them."
    )


def _standing_for_all(frame: Frame) -> np.ndarray:
    estimate = frame.estimate
    return (
        1 + np.arange(min(_RUNS, len(estimate.draws))) if estimate.kind == Draws.RUNS else np.array([estimate.typical])
    )
