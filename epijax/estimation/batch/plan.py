"""Every region set up, and sorted into chunks that share a compiled program and fit in memory."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator
from dataclasses import dataclass, replace

import pandas as pd

from epijax._errors import InputError, TooLittleDataError
from epijax._progress import step
from epijax._wording import counted
from epijax.estimation.batch.work import Estimating
from epijax.estimation.describing.row import RegionRow
from epijax.estimation.estimate import estimator_for
from epijax.estimation.methods.inference import Resources
from epijax.execute.layout import batching
from epijax.execute.regions.chunks import Chunk
from epijax.execute.regions.faults import Ended, ended
from epijax.infer.estimate import PROJECTED_IN_A_BATCH
from epijax.infer.fitting.padding import Padding, family_of, shared_padding
from epijax.study.files.file import Study
from epijax.study.resolve import set_up
from epijax.study.setup import Method, Setup

_CPU_REGIONS = 4  # a CPU takes regions in turn, so small chunks only mean that results are saved sooner


@dataclass(frozen=True)
class Plan:
    families: list[dict[str, Setup]]
    unfit: dict[str, Ended]
    method: Method
    intervals: bool = False

    @property
    def has_draws(self) -> bool:
        """Whether there are draws even if no intervals were asked for."""
        return any(not estimator_for(setup).draws_are_refits for family in self.families for setup in family.values())

    def chunks(self, gigabytes: float) -> Iterator[Chunk[Setup, RegionRow]]:
        """Yield the regions in chunks that fit in `gigabytes` of memory.

        A family's padding depends on all its regions, and not on how they are chunked or which are done.
        """
        resources = Resources(will_refine=self.intervals, most_draws=PROJECTED_IN_A_BATCH, is_one_of_many=True)
        for family in self.families:
            setups, names = list(family.values()), list(family)
            if not (estimator := estimator_for(setups[0])).takes_many:
                yield from Chunk(Estimating(estimator, resources), family).singly()
                continue
            padding = shared_padding([setup.problem for setup in setups])
            work = Estimating(estimator, replace(resources, padding=padding, room=max(setup.days for setup in setups)))
            size = _regions_within(gigabytes, padding, setups)
            size = min(size, _CPU_REGIONS) if batching.on_cpu() else size
            for first in range(0, len(names), size):
                yield Chunk(work, {name: family[name] for name in names[first : first + size]})

    def regions_within(self, gigabytes: float) -> int:
        """Return how many of any family a worker can fit at once."""
        return min(
            _regions_within(gigabytes, shared_padding([setup.problem for setup in family.values()]), family.values())
            for family in self.families
        )


def _regions_within(gigabytes: float, padding: Padding, regions: Collection[Setup]) -> int:
    """Return how many regions each worker can fit at once in this much memory.

    Under vmap, each start holds every state's tangents on every day, a few times over.
    """
    form, columns = padding.form, max(setup.spec.fit.starts * (setup.problem.space.axes + 1) for setup in regions)
    states = len(form.equations.cells(form.equations.compartments)) + len(padding.observations.outputs)
    needed = 4 * 8 * columns * states * form.grid.days
    return max(1, int(gigabytes * 1e9 / needed / batching.worker_count()))


def plan(study: Study, table: pd.DataFrame, method: Method, jointly: bool = False) -> Plan:
    families: dict[Hashable, dict[str, Setup]] = defaultdict(dict)
    errors: dict[str, Exception] = {}
    groups = table.groupby("region", sort=False)
    with step(f"Setting up {counted(groups.ngroups, 'region')}", groups.ngroups) as advance:
        for region, rows in groups:
            try:
                setup = set_up(study, rows, method, jointly=jointly)
                families[estimator_for(setup), family_of(setup.problem)][region] = setup
            except Exception as error:  # whatever one region does, the rest go on
                errors[region] = error.with_traceback(None)
            advance(1)
    if not families:
        region, cause = min(errors.items(), key=lambda item: isinstance(item[1], TooLittleDataError))
        raise InputError(f"No region can be run. For {region}: {cause}") if isinstance(cause, InputError) else cause
    return Plan(list(families.values()), {region: ended(error) for region, error in errors.items()}, method)
