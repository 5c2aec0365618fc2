"""Every region set up, and sorted into chunks that share a compiled program and fit in memory."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from epijax._errors import InputError, TooLittleDataError
from epijax._progress import step
from epijax.infer.mould import Mould, family_of, mould_of
from epijax.infer.problem import Problem
from epijax.solve import batching
from epijax.study.batch.faults import is_the_machines, reason_for
from epijax.study.file import Study
from epijax.study.setup import Setup, set_up

Row = dict[str, Any]
_CPU_REGIONS = 4  # a CPU takes regions in turn, so small chunks only mean that results are saved sooner


@dataclass(frozen=True)
class Chunk:
    study: Study
    method: str
    mould: Mould
    days: int  # the longest projection of any region
    regions: dict[str, tuple[Setup, Problem]]


def ended(region: str, error: Exception) -> Row:
    status = "skipped" if isinstance(error, TooLittleDataError) else "failed"
    return {"region": region, "status": status, "reason": reason_for(error)}


def to_retry(row: Row) -> bool:
    return row["status"] == "failed" and is_the_machines(row["reason"])


@dataclass(frozen=True)
class Plan:
    families: list[Chunk]
    unfit: list[Row]

    def chunks(self, done: Collection[str], gigabytes: float) -> Iterator[Chunk]:
        for family in self.families:
            form, starts = family.mould.form, family.study.spec.fit.starts
            # Under vmap, each start holds every state's tangents on every day, a few times over.
            states = len(form.equations.compartments) + len(form.terms)
            needed = 4 * 8 * starts * (family.mould.axes + 1) * states * form.grid.days
            size = max(1, int(gigabytes * 1e9 / needed / batching.worker_count()))
            size = 1 if family.method != "fit" else min(size, _CPU_REGIONS) if batching.on_cpu() else size
            waiting = [region for region in family.regions if region not in done]
            for first in range(0, len(waiting), size):
                yield replace(
                    family, regions={region: family.regions[region] for region in waiting[first : first + size]}
                )


def plan(study: Study, table: pd.DataFrame, method: str) -> Plan:
    """The moulds depend on all the regions, and not on how they are chunked or which are done."""
    families: dict[Hashable, dict[str, tuple[Setup, Problem]]] = defaultdict(dict)
    errors: dict[str, Exception] = {}
    groups = table.groupby("region", sort=False)
    with step(f"Setting up {groups.ngroups:,} region(s)", groups.ngroups) as advance:
        for region, rows in groups:
            try:
                setup = set_up(study, rows, sampling=method != "fit")
                problem = setup.problem()
                families[family_of(problem)][region] = (setup, problem)
            except Exception as error:  # whatever one region does, the rest go on
                errors[region] = error.with_traceback(None)
            advance(1)
    if not families:
        region, cause = min(errors.items(), key=lambda item: isinstance(item[1], TooLittleDataError))
        raise InputError(f"No region can be run. For {region}: {cause}") if isinstance(cause, InputError) else cause
    found = [
        Chunk(
            study, method, mould_of([p for _, p in regions.values()]), max(s.days for s, _ in regions.values()), regions
        )
        for regions in families.values()
    ]
    return Plan(found, [ended(region, error) for region, error in errors.items()])
