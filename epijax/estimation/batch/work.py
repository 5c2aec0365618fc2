"""A chunk of regions estimated, to a row each."""

from collections.abc import Sequence
from dataclasses import dataclass

from epijax.estimation.describing.results import why_unsolved
from epijax.estimation.describing.row import RegionRow
from epijax.estimation.methods.inference import Estimator, Inference, Resources
from epijax.execute.regions.faults import Ended
from epijax.study.setup import Setup


@dataclass(frozen=True)
class Estimating:
    estimator: Estimator
    resources: Resources

    def __call__(self, setups: Sequence[Setup]) -> list[RegionRow | Ended]:
        found = list(self.estimator.estimates(setups, self.resources))
        for at in range(len(found)):
            while self.resources.will_refine and found[at].lacking:
                found[at] = found[at].refined()
        return rows_of(found)


def rows_of(regions: Sequence[Inference]) -> list[RegionRow | Ended]:
    return [
        Ended(status="failed", reason=" ".join([*found.faults, why_unsolved(found.setup)]).strip())
        if found.status == "failed"
        else found.row().changed(estimate=found.kept())
        for found in regions
    ]
