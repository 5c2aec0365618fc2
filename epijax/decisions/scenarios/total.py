"""The total of a batch's regions under each scenario, added up draw by draw on one calendar."""

import zlib
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from epijax.decisions.scenarios.experiment import Experiment, Frame
from epijax.decisions.scenarios.solutions import ByName, Outcomes, RegionSolutions, Solutions
from epijax.infer.estimate import Draws
from epijax.model.transitions import CARRIERS


class TotalSolutions(Solutions):
    """The sum of regions' scenarios. It is complete once `add` has been called for each of the `experiments`."""

    def __init__(self, experiments: Mapping[str, Experiment], is_joint: bool) -> None:
        self._frame = _frame_of([each.frame for each in experiments.values()])
        self._is_joint = is_joint
        members = len(next(iter(experiments.values())).members)
        shape = (members, 1 + len(self.frame.estimate.draws), len(self.frame.wanted), len(self.frame.dates))
        self._own = np.zeros(shape)
        # What the reports add to each total, by member, set and day.
        self._shifts = defaultdict[str, np.ndarray](lambda: np.zeros_like(self._own[:, :, 0]))

    @property
    def frame(self) -> Frame:
        return self._frame

    def add(self, region: str, solutions: RegionSolutions) -> None:
        sets = self._sets_of(region, len(solutions.frame.estimate.draws))
        # Before its day 0, a region counts as it was on that day.
        days = (np.arange(len(self.frame.dates)) - (solutions.frame.dates[0] - self.frame.dates[0]).days).clip(0)
        for member, total in enumerate(self._own):
            own = solutions.own(member)
            with np.errstate(invalid="ignore"):
                total += np.stack([own[name][np.ix_(sets, days)] for name in self.frame.wanted], axis=1)
                for name, rows in solutions.reported(member, own).items():
                    if name in self.frame.wanted:
                        self._shifts[name][member] += (rows - own[name])[np.ix_(sets, days)]

    def own(self, member: int) -> ByName:
        return dict(zip(self.frame.wanted, self._own[member].swapaxes(0, 1), strict=True))

    def reported(self, member: int, own: ByName) -> ByName:
        return {name: own[name] + shifts[member] for name, shifts in self._shifts.items()}

    def outcomes(self) -> Outcomes:
        found = self.by_member([self.judged(series) for series in self._own], len(self._own))
        for name in self._shifts.keys() & set(self.frame.totals):
            found.values[f"final_{name}"] = found.values[f"final_{name}"] + self._shifts[name][..., -1]
        return found

    def _sets_of(self, region: str, draws: int) -> np.ndarray:
        return np.append(0, 1 + paired_draws(region, draws, len(self.frame.estimate.draws), self._is_joint))


def paired_draws(region: str, draws: int, count: int, is_joint: bool) -> np.ndarray:
    """Return which of a region's `draws` stands in each of the total's `count`.

    Regions that were estimated apart were given the same random numbers, so their draws are shuffled to part them.
    """
    if is_joint:
        return np.arange(count)
    return np.random.default_rng(zlib.crc32(region.encode())).permutation(draws)[:count]


def _frame_of(frames: list[Frame]) -> Frame:
    """Return the frame of the series that every region has. A capacity is each region's, and not their total's."""
    first, fewest = frames[0], min((frame.estimate for frame in frames), key=lambda estimate: len(estimate.draws))
    common = set.intersection(*(set(frame.wanted) for frame in frames)) - {CARRIERS}
    dates = max((frame.dates for frame in frames), key=len)

    def in_all(names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(name for name in names if name in common)

    return Frame(
        dates,
        max((frame.dates[frame.today] - dates[0]).days for frame in frames),
        fewest if len(fewest.draws) else replace(fewest, kind=Draws.NONE),
        in_all(first.totals),
        {},
        in_all(first.watched),
        in_all(tuple(dict.fromkeys(name for frame in frames for name in frame.anchored))),
        in_all(first.burdens),
        {name: group for name, group in first.groups.items() if name in common},
        first.doses if first.doses in common else None,
    )
