"""What scenarios do to each group's totals."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from epijax.decisions.baseline import Baseline
from epijax.decisions.changes import first_day
from epijax.decisions.totals import reported_totals
from epijax.execute.layout.batching import joined
from epijax.model.model import equations_of, series_names
from epijax.runs.summary import SUFFIXES
from epijax.solve.projection import Projection, projected


def groups_table(
    baseline: Baseline, projection: Projection, names: Sequence[str], changes: np.ndarray
) -> pd.DataFrame | None:
    """Return each group's totals on the last day, if there are any. The first of `names` is the baseline."""
    if not (groups := equations_of(baseline.setup.model).groups):
        return None
    known = set(series_names(baseline.setup.model))
    wanted = {
        column: (dimension.name, label, total)
        for total in baseline.setup.totals
        for axis, dimension in enumerate(groups.dimensions)
        for label, column in zip(dimension.labels, groups.columns(total, axis), strict=True)
        if column in known
    }
    if not wanted:
        return None
    projection = replace(projection, wanted=tuple(wanted))
    last = joined(projected(projection, baseline.sets, changes, lambda rows: rows[..., -1].copy()))
    finals = last.reshape(len(names), baseline.sets.size, -1).swapaxes(0, 1).copy()
    for column, reported in reported_totals(baseline, projection).items():
        own = finals[..., projection.wanted.index(column)]
        own[:] = np.transpose([reported.final(*each) for each in zip(own.T, map(first_day, changes), strict=True)])
    table = pd.DataFrame(
        [(name, *group) for name in names for group in wanted.values()],
        columns=["scenario", "dimension", "group", "series"],
    )
    for figure, values in (("final", finals), ("difference", finals - finals[:, :1])):
        table[[figure + end for end in SUFFIXES]] = baseline.estimate.interval(values).reshape(3, -1).T
    return table
