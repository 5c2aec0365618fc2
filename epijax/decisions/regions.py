"""A batch's regions as baselines that end on one date, and an analysis of each put together."""

import zlib
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from typing import TypeVar

import pandas as pd

from epijax._errors import InputError
from epijax._progress import listening, step
from epijax._wording import counted, listed, said_once
from epijax.data.series import Kind, column_of, events_in
from epijax.decisions.baseline import Baseline, baseline_of
from epijax.forecasting.history import THIS_WAVE, parts_among
from epijax.runs.analyses import Finding
from epijax.runs.regions import Regions
from epijax.runs.results import Estimated
from epijax.runs.summary import ByRegion
from epijax.study.setup import Setup

Made = TypeVar("Made")
_TOTAL = "total"


@dataclass(frozen=True)
class Baselines:
    regions: Mapping[str, Baseline]
    is_joint: bool  # whether one draw runs through them all
    data: pd.DataFrame  # of the whole batch
    warnings: list[str]

    @property
    def earliest(self) -> Baseline:
        """The baseline that starts first, from which the batch's days are counted."""
        return max(self.regions.values(), key=lambda baseline: baseline.setup.days)

    @property
    def name_of_total(self) -> str:
        name, taken = _TOTAL, set(self.data["region"])
        while name in taken:
            name += " of all"
        return name

    def each(self, make: Callable[[Baseline], Made]) -> tuple[dict[str, Made], list[str]]:
        """Return what is made of each region, and the warnings so far. A region that refuses costs only itself."""
        made, refusals = {}, {}
        with step(f"Going through {counted(len(self.regions), 'region')}", len(self.regions)) as advance:
            for region, baseline in self.regions.items():
                try:
                    with listening(None):
                        made[region] = make(baseline)
                except InputError as error:
                    refusals[region] = error
                advance(1)
        if not made:
            raise next(iter(refusals.values()))
        left_out = said_once({region: [str(error)] for region, error in refusals.items()}, len(self.regions))
        return made, [*self.warnings, *(f"Left out. {text}" for text in left_out)]

    def summed(self, regions: Collection[str], warnings: list[str]) -> list[str]:
        """Return those of the regions that make up their total, in which nobody is counted twice."""
        twice: set[str] = set()
        for parent, parts in _parts_in(self.data).items():
            if parent in regions and (inside := [part for part in parts if part in regions]):
                left_out = [parent] if len(inside) == len(parts) else inside
                warnings.append(f"{parent} is the sum of other regions, so the total leaves out {listed(left_out)}.")
                twice.update(left_out)
        return [region for region in regions if region not in twice]


def baselines_of(regions: Regions, data: pd.DataFrame, days: int | None) -> Baselines:
    """Carry every region on to one date: `days` from the earliest start, or else the latest of their ends."""
    setups = [setup for setup, _ in regions.estimated.values()]
    earliest = min(setup.observed.start for setup in setups)
    end = earliest + timedelta(days) if days else max(map(_end_of, setups))

    def baseline(region: str, estimated: Estimated) -> Baseline:
        # The draws of pooled regions are added up as they come, so their own walks must not take the same steps.
        setup, stream = estimated.setup, zlib.crc32(region.encode()) if regions.is_joint else 0
        if (own := (end - setup.observed.start).days) <= setup.today:
            last = (setup.observed.start - earliest).days + setup.today
            raise InputError(f"The data of {region} end on day {last} of the batch. Give a later day with --days.")
        return baseline_of(estimated, None if own == setup.days else own, stream)

    found = {region: baseline(region, estimated) for region, estimated in regions.estimated.items()}
    return Baselines(found, regions.is_joint, data, regions.warnings)


def _end_of(setup: Setup) -> date:
    return setup.observed.start + timedelta(setup.days)


def _parts_in(data: pd.DataFrame) -> dict[str, list[str]]:
    for name in events_in(data)[:1]:
        totals = data.groupby(["region", "date"], sort=False)[column_of(name, Kind.EVENTS)].sum(min_count=1)
        totals = totals.unstack().dropna(axis=1, how="all").sort_index(axis=1)
        return parts_among(list(totals.index), totals.diff(axis=1).to_numpy(float)[:, -7 * THIS_WAVE :])
    return {}


def analysed(batch: Baselines, analyse: Callable[[Baseline], Finding]) -> Finding:
    """Return an analysis of each region, as one whose tables have a column `region`."""
    found, warnings = batch.each(analyse)
    warnings += said_once({region: finding.part.warnings for region, finding in found.items()})
    part = ByRegion(regions={region: finding.part.document() for region, finding in found.items()}, warnings=warnings)
    first = next(iter(found.values()))
    return Finding(first.name, part, stacked({region: each.tables for region, each in found.items()}), first.flags)


def stacked(tables: Mapping[str, Mapping[str, pd.DataFrame]]) -> dict[str, pd.DataFrame]:
    """Put the regions' tables of each name together, with a first column `region` unless they have a `location`."""
    parts = defaultdict[str, dict[str, pd.DataFrame]](dict)
    for region, own in tables.items():
        for name, table in own.items():
            parts[name][region] = table.rename(columns={"region": "series_region"})
    found = {name: pd.concat(frames, names=["region", None]).reset_index(level=0) for name, frames in parts.items()}
    return {
        name: (table.drop(columns="region") if "location" in table else table).reset_index(drop=True)
        for name, table in found.items()
    }
