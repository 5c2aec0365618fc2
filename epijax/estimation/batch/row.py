"""One region's results in a batch, and the table of them all."""

from collections.abc import Mapping

import pandas as pd

from epijax._record import Day, Real, Record, Status
from epijax.execute.regions.faults import Ended

_FIRST = ("region", "status", "reason", "cost")
_NESTED = ("parameters", "metrics", "plot", "cautions", "notes")


class Plot(Record):
    """A few points of the main series."""

    series: str
    day: list[int]
    data: list[Real]
    model: list[Real]


class RegionRow(Record):
    status: Status
    reason: str
    cost: float | None = None
    parameters: dict[str, float | Day | None]  # with `_lower` and `_upper` where there are intervals
    metrics: dict[str, float | Day | None]
    log_likelihood: float | None = None
    aic: float | None = None
    at_bounds: str | None = None
    undetermined: str | None = None
    max_rhat: Real | None = None
    min_ess_bulk: Real | None = None
    divergences: int | None = None
    start: Day
    until: Day
    informed_until: Day | None = None
    error: Real
    warnings: str
    cautions: list[str] = []  # those that many regions may share
    notes: list[str] | None = None  # release 0.1.0 stored none
    plot: Plot


def regions_table(found: Mapping[str, RegionRow | Ended]) -> pd.DataFrame:
    rows = [{"region": region} | row.document() for region, row in found.items()]
    flat = [{key: value for key, value in row.items() if key not in _NESTED} for row in rows]
    table, parameters, metrics = (
        pd.DataFrame(part) for part in (flat, *([row.get(key, {}) for row in rows] for key in _NESTED[:2]))
    )
    order = {name: index for index, name in enumerate(dict.fromkeys(label.partition("[")[0] for label in parameters))}
    parameters = parameters[sorted(parameters, key=lambda label: order[label.partition("[")[0]])]
    taken = {*table, *metrics, *_FIRST}
    parameters = parameters.rename(columns=lambda label: f"parameter_{label}" if label in taken else label)
    rest = table.drop(columns=list(_FIRST), errors="ignore")
    return pd.concat([table.reindex(columns=list(_FIRST)), parameters, metrics, rest], axis=1)
