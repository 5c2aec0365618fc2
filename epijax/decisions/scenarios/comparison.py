"""Scenarios run on every draw of a run, and set against the baseline draw by draw."""

import shlex
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from epijax._errors import InputError, optional
from epijax._record import Day
from epijax._time import stamp, unit_of
from epijax.decisions.baseline import Baseline
from epijax.decisions.scenarios.burden import Period, averted_table, check_periods, groups_table
from epijax.decisions.scenarios.cautions import cautions_about
from epijax.decisions.scenarios.experiment import Frame, scenarios_experiment
from epijax.decisions.scenarios.members import ScenarioMember, chosen_members
from epijax.decisions.scenarios.outcomes import Doubts, Listed, doubts_about, listed_on, outcomes_table, said
from epijax.decisions.scenarios.overlay import Overlay
from epijax.decisions.scenarios.postponement import (
    LOOKING_LATER,
    NOTABLE,
    Averted,
    about_postponement,
    averted_later,
    may_be_postponed,
)
from epijax.decisions.scenarios.samples import hub_origin, hub_table, sampled_draws, samples_table
from epijax.decisions.scenarios.solutions import RegionSolutions, Solutions, course_of
from epijax.runs.analyses import Finding
from epijax.runs.summary import Analysis

MOST_DRAWN = 24
_MOST_SAMPLED = 20_000_000  # rows of scenario_samples.csv


class Scenarios(Analysis):
    verb = "scenarios"
    study_tables = ("scenarios", "capacity")

    end: Day
    capacity: dict[str, float]
    outcomes: dict[str, dict[str, object]]  # the first rows of scenarios.csv: in a batch, of the total
    total: str | None = None  # in a batch, what the total over regions is called
    summed: int | None = None  # how many regions it has
    until: Day | None = None  # and its last day of data


@dataclass(frozen=True)
class Asked:
    """What is asked of scenarios, beside the study's tables."""

    only: Sequence[str] = ()
    periods: Sequence[Period] = ()  # in which to count what is averted, beside the whole run
    doses: str | None = None
    samples: int | None = None

    @property
    def flags(self) -> str:
        def written(day: date | int | None) -> str:
            return stamp(day) if isinstance(day, date) else str(day)

        words = [word for name in self.only for word in ("--scenario", name)]
        for first, last in self.periods:
            words += (
                ["--averted-by", written(last)]
                if first is None
                else ["--averted-between", f"{written(first)},{written(last)}"]
            )
        words += ["--doses", self.doses] if self.doses else []
        words += ["--samples", str(self.samples)] if self.samples else []
        return "".join(f" {shlex.quote(word)}" for word in words)

    def check(self, frame: Frame, members: int, places: int = 1) -> None:
        check_periods(self.periods, frame.dates)
        if (self.periods or self.doses) and not frame.burdens:
            raise InputError(
                "The model has no running total of which anything could be averted. Give it an output such as "
                'infected = "total(infection)".'
            )
        if (rows := (self.samples or 0) * members * places * len(frame.dates)) > _MOST_SAMPLED:
            raise InputError(
                f"The samples would fill {rows:,} rows. Give fewer --samples, scenarios, regions or --days."
            )


class SampledDraws(NamedTuple):
    """Which of a place's draws are the samples, and where a hub's table puts them."""

    draws: np.ndarray
    location: str
    origin: pd.Timestamp | None  # None, if time is numbered and not dated


@dataclass
class Compared:
    """What a place's scenarios came to."""

    frame: Frame
    tables: dict[str, pd.DataFrame]
    doubts: Doubts
    open_ended: list[int]  # the members whose waves may only be postponed
    postponements: list[str] = field(default_factory=list)

    @property
    def warnings(self) -> list[str]:
        return [*self.postponements, *said(self.doubts)]

    def add_postponement(self, averted: Averted) -> None:
        table, postponed = self.tables["scenarios"], averted.postponed
        table["postponed"] = pd.Series(postponed[self.open_ended], self.open_ended, float)
        self.postponements = [
            about_postponement(self.frame, table["scenario"][at], averted.by_the_end[at], postponed[at])
            for at in self.open_ended
            if postponed[at] >= NOTABLE
        ]


def compared(
    solutions: Solutions,
    members: Sequence[ScenarioMember],
    listed: Sequence[Listed],
    asked: Asked,
    sampling: SampledDraws | None,
    with_courses: bool = True,
) -> Compared:
    """Set each member against the baseline. A large grid is drawn only in part, unless more is asked of it."""
    frame, outcomes = solutions.frame, solutions.outcomes()
    parts, open_ended, baseline = defaultdict[str, list[pd.DataFrame]](list), [], solutions.shown(0)
    count = len(members) if asked.periods or asked.doses or sampling else MOST_DRAWN
    for at, (name, _, _, since) in enumerate(listed[:count]):
        shown = solutions.shown(at) if at else baseline
        if at < MOST_DRAWN:
            if with_courses:
                parts["scenario_trajectories"].append(course_of(frame, name, solutions.drawn(at, shown)))
            if frame.groups:
                parts["scenario_groups"].append(groups_table(frame, name, baseline, shown))
            if may_be_postponed(frame, since, members[at].is_temporary, baseline, shown):
                open_ended.append(at)
        if at:
            parts["averted"].append(averted_table(frame, name, since, baseline, shown, [Period(), *asked.periods]))
        if sampling:
            parts["scenario_samples"].append(samples_table(frame, name, shown, sampling.draws))
        if sampling and sampling.origin:
            draws, location, origin = sampling
            parts["scenario_hub"].append(hub_table(frame, name, location, origin, solutions.own(at), draws))
    tables = {name: pd.concat(frames, ignore_index=True) for name, frames in parts.items() if len(frames[0])}
    tables = {"scenarios": outcomes_table(frame, listed, outcomes), **tables}
    return Compared(frame, tables, doubts_about(frame, listed, outcomes), open_ended)


def sampling_of(frame: Frame, count: int | None, location: str) -> SampledDraws | None:
    if count is None:
        return None
    is_dated = unit_of(frame.dates[0].date()) is None
    return SampledDraws(
        sampled_draws(frame.estimate, count), location, hub_origin(frame.dates[frame.today]) if is_dated else None
    )


def scenarios_part(found: Compared, capacity: Mapping[str, float], warnings: list[str]) -> Scenarios:
    outcomes = found.tables["scenarios"].head(MOST_DRAWN).set_index("scenario").to_dict("index")
    return Scenarios(end=found.frame.dates[-1].date(), capacity=dict(capacity), outcomes=outcomes, warnings=warnings)


def run_scenarios(baseline: Baseline, asked: Asked | None = None, overlay: Overlay | None = None) -> Finding:
    asked, region = asked or Asked(), baseline.setup.spec.data.region or ""
    members = chosen_members(baseline, asked.only)
    experiment = scenarios_experiment(baseline, members, asked.doses)
    asked.check(frame := experiment.frame, len(members))
    sampling, listed = sampling_of(frame, asked.samples, region), [listed_on(frame, member) for member in members]
    experiment = experiment.accurate()
    found = compared(RegionSolutions(experiment), members, listed, asked, sampling)
    lapses: list[str] = []
    if found.open_ended:
        with optional(LOOKING_LATER, lapses):
            found.add_postponement(averted_later({region: experiment}, asked.only, MOST_DRAWN)[region])
    warnings = [
        *experiment.warnings,
        *found.warnings,
        *lapses,
        *cautions_about(experiment),
        *(overlay.warnings if overlay else ()),
    ]
    tables = found.tables | ({"overlay": overlay.table} if overlay else {})
    return Finding(Scenarios.verb, scenarios_part(found, frame.capacity, warnings), tables, asked.flags)
