"""What a run of a model with groups has beside the rest."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from epijax.estimation.describing.course import Course
from epijax.model.equations import Equations
from epijax.model.groups.dimensions import Groups, joint, without
from epijax.model.groups.operations import Axes
from epijax.model.model import equations_of
from epijax.runs.summary import ModelSummary

_MOST_ROWS = 200_000  # beyond this, not every day has rows


def add_groups(summary: ModelSummary, tables: dict[str, pd.DataFrame], course: Course) -> None:
    setup, equations = course.setup, equations_of(course.setup.model)
    if equations.groups is None:
        return
    summary.dimensions = {name: list(labels) for name, labels in equations.groups.dimensions}
    lacking = {name: group for name in setup.observed.series if (group := setup.grouping.lacking(setup.observed, name))}
    summary.partly_reported = list(lacking)
    summary.notes += [
        f"The data have no {name} for {group}, so its total is the model's alone." for name, group in lacking.items()
    ]
    groups, first = equations.groups, equations.compartments[:1]
    for axis in without(joint(*map(groups.axes_of, first)), groups.axes_of(groups.population)):
        if not course.solved.cells(first[0])[0].take(range(1, groups.size(axis)), axis).any():
            name, labels = groups.dimensions[axis]
            summary.notes.append(
                f"N is not by {name}, so on day 0 all of {first[0]} are in its first group, {labels[0]}."
            )
    if len(summary.dimensions) > 1:
        table = pd.concat(_compartments(equations, groups, course), ignore_index=True)
        tables["by_group"] = table.reindex(columns=["date", *summary.dimensions, *setup.model.compartments])


def _compartments(equations: Equations, groups: Groups, course: Course) -> Iterator[pd.DataFrame]:
    """Yield the compartments in every combination of groups, at the best values: a frame for each set of axes."""
    dates, people = course.setup.dates, defaultdict[Axes, dict[str, np.ndarray]](dict)
    every = math.ceil(len(dates) * max(len(equations.cells([name])) for name in equations.compartments) / _MOST_ROWS)
    for name in equations.compartments:
        own, whole = people[groups.axes_of(name)], dict(groups.stages).get(name, name)
        own[whole] = own.get(whole, 0) + course.solved.cells(name)[::every].ravel()
    for axes, columns in people.items():
        labels = {"date": dates[::every], **dict(groups.dimensions[axis] for axis in axes)}
        yield pd.DataFrame(columns, pd.MultiIndex.from_product(list(labels.values()), names=list(labels))).reset_index()
