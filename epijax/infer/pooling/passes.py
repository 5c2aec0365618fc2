"""One pass over all the regions, for given common values."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Float

from epijax.execute.layout.packing import packed
from epijax.execute.regions.chunks import Chunk
from epijax.execute.regions.cluster import Cluster
from epijax.execute.regions.faults import Ended
from epijax.execute.regions.running import results_of_chunks
from epijax.infer.fitting.padding import padding_of
from epijax.infer.fitting.search import Settings
from epijax.infer.pooling.gaussian import JointGaussian, gaussian_of
from epijax.infer.pooling.hyperprior import Common
from epijax.infer.pooling.regional import LinkedRegion, Refitting, RegionQuadratic
from epijax.infer.pooling.walk_modes import WalkRefitting

_IN_A_CHUNK = 8  # regions


def families_of(regions: Mapping[str, LinkedRegion]) -> list[list[str]]:
    """Sort the regions into those that share a compiled program."""
    families = defaultdict[Hashable, list[str]](list)
    for name, region in regions.items():
        families[packed(padding_of(region.problem).padded(region.own)).layout, region.is_nested].append(name)
    return list(families.values())


@dataclass(frozen=True)
class Passes:
    regions: Mapping[str, LinkedRegion]
    common: Common
    settings: Settings
    cluster: Cluster | None
    room: int  # the regions that memory allows in a chunk

    @cached_property
    def _families(self) -> list[list[str]]:
        return families_of(self.regions)

    def _results(
        self, settings: Settings, centre: np.ndarray, sd: np.ndarray, starts: Mapping[str, np.ndarray] | None
    ) -> dict[str, RegionQuadratic | Ended | None]:
        """Fit the regions that have `starts`, or with none, each as if it were alone."""

        def chunk(names: list[str]) -> Chunk:
            work = WalkRefitting if self.regions[names[0]].is_nested else Refitting
            given = {name: (self.regions[name], None if starts is None else starts[name]) for name in names}
            return Chunk(work(settings, centre, sd, is_alone=starts is None), given)

        size = min(self.room, _IN_A_CHUNK)
        chunks = (
            chunk(names[first : first + size])
            for names in ([name for name in family if starts is None or name in starts] for family in self._families)
            for first in range(0, len(names), size)
        )
        return results_of_chunks(chunks, self.cluster)

    def alone(self) -> dict[str, RegionQuadratic | Ended | None]:
        sd = self.common.sd.copy()
        if rough := self.common.roughness:
            sd[rough.axes] = rough.sd
        return self._results(self.settings, self.common.centre, sd, None)

    def again(
        self,
        near: Mapping[str, RegionQuadratic],
        centre: Float[np.ndarray, " common"],
        log_spreads: Float[np.ndarray, " spread"],
        expected: Float[np.ndarray, "region axis"] | None = None,
    ) -> dict[str, RegionQuadratic]:
        """Refit each region that has a solution: from where it was, with what is shared moved, and from `expected`."""
        starts, is_shared = {}, ~self.common.spreads.any(axis=1)
        for at, (name, each) in enumerate(near.items()):
            starts[name] = np.array([each.z, each.z if expected is None else expected[at, : len(each.z)]])
            starts[name][:, self.regions[name].linked[is_shared]] = centre[is_shared]
        found = self._results(
            replace(self.settings, cull_after=0), centre, self.common.between_regions(log_spreads), starts
        )
        return {name: each for name, each in found.items() if isinstance(each, RegionQuadratic)}

    def gaussian(self, near: Mapping[str, RegionQuadratic], centre: Float[np.ndarray, " common"]) -> JointGaussian:
        return gaussian_of(self.common, centre, [(self.regions[name].linked, each) for name, each in near.items()])
