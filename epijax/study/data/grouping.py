"""Which of the model's groups each of the data's groups stands for."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from epijax._errors import InputError, suggest
from epijax._wording import listed
from epijax.data.daily.observed import Observed, together
from epijax.data.groups.labels import ages_in, label_key
from epijax.data.series import POPULATION, groups_in
from epijax.model.groups.dimensions import Dimension, Groups, first_group, without
from epijax.model.groups.operations import Axes, Shape
from epijax.study.files.array_files import groups_of, indices_by_key
from epijax.study.files.file import Study

Chosen = tuple[tuple[int, tuple[int, ...]], ...]  # some groups along each of some axes


class DataGroup(NamedTuple):
    label: str  # the data's, or "" for all
    chosen: Chosen
    observed: Observed


@dataclass(frozen=True)
class Grouping:
    groups: Groups | None = None
    axes: Mapping[str, int] = field(default_factory=dict)  # of each header
    members: Mapping[tuple[str, str], tuple[int, ...]] = field(default_factory=dict)  # of each header's labels

    @property
    def dimensions(self) -> tuple[Dimension, ...]:
        return self.groups.dimensions if self.groups else ()

    def _sizes(self, axes: Axes) -> Shape:
        return tuple(len(self.dimensions[axis].labels) for axis in axes)

    def _chosen(self, headers: Sequence[str], labels: Sequence[str]) -> Chosen:
        pairs = (pair for pair in zip(headers, labels, strict=True) if pair[1])
        return tuple(sorted((self.axes[header], self.members[header, label]) for header, label in pairs))

    def _times_counted(self, sets: Collection[Chosen]) -> tuple[Axes, np.ndarray]:
        """Return the axes that these sets have, and how many of them hold each group along those."""
        axes = tuple(axis for axis, _ in next(iter(sets)))
        counts = np.zeros(self._sizes(axes), int)
        for chosen in sets:
            counts[np.ix_(*(indices for _, indices in chosen))] += 1
        return axes, counts

    def _said(self, axes: Axes, is_meant: np.ndarray) -> str:
        return first_group([self.dimensions[axis] for axis in axes], is_meant)

    def lacking(self, observed: Observed, name: str) -> str | None:
        """Name a group that the total of this series leaves out, if there is one."""
        parts = observed.parts_with([name])
        if not parts or any(name in part.series for labels, part in observed.parts.items() if not any(labels)):
            return None
        axes, counts = self._times_counted({self._chosen(observed.headers, labels) for labels in parts})
        return None if counts.all() else self._said(axes, counts == 0)

    def parts(self, observed: Observed, texts: Sequence[str], axes: Axes, what: str) -> list[DataGroup]:
        """Return the data's groups for these expressions, added up along any dimension that `what` does not have."""
        series = [name for text in texts for name in observed.read_by(text)]
        found = (
            {labels: self._chosen(observed.headers, labels) for labels in observed.parts_with(series)} if series else {}
        )
        if not found:
            for name in (name for name in series if self.lacking(observed, name)):
                raise InputError(
                    f"The data have no {name} for {self.lacking(observed, name)}, and so none for all. Add it."
                )
            return [DataGroup("", (), observed)]
        split, counts = self._times_counted(set(found.values()))
        if counts.max() > 1:
            raise InputError(
                f"Two of the data's groups of {series[0]} both hold {self._said(split, counts > 1)}. "
                "Leave one out with --where."
            )
        alike = defaultdict[Chosen, list[tuple[str, ...]]](list)
        for labels, chosen in found.items():
            alike[tuple(pair for pair in chosen if pair[0] in axes)].append(labels)
        if summed := without(split, axes):
            along = tuple(split.index(axis) for axis in summed)
            if (is_short := (counts == 0) & counts.any(axis=along, keepdims=True)).any():
                names = listed(self.dimensions[axis].name for axis in summed)
                raise InputError(
                    f"{what} is not by {names}, so it is compared with the data's sum over those "
                    f"groups, and the data have no {series[0]} for {self._said(split, is_short)}. Add it."
                )
        kept = [at for at, header in enumerate(observed.headers) if self.axes[header] in axes]
        return [
            DataGroup(
                " + ".join(
                    dict.fromkeys(", ".join(filter(None, (labels[at] for at in kept))) for labels in alike[chosen])
                ),
                chosen,
                together([observed.parts[labels] for labels in alike[chosen]]),
            )
            for chosen in sorted(alike)
        ]

    def series_for(self, output: str, part: DataGroup) -> str:
        """Return the name under which the model gives an output for that part."""
        if self.groups is None or not part.chosen:
            return output
        return f"{output}[{', '.join(self.groups.label(axis, at) for axis, indices in part.chosen for at in indices)}]"

    def each_group(self, observed: Observed, text: str, axes: Axes, name: str) -> list[Observed]:
        """Return the data of each group along `axes`, in the order of an array, for a parameter that follows them."""
        parts = {part.chosen: part.observed for part in self.parts(observed, [text], axes, name)}
        shape, found = self._sizes(axes), list[Observed]()
        for cell in product(*map(range, shape)):
            if (chosen := tuple(sorted((axis, (at,)) for axis, at in zip(axes, cell, strict=True)))) not in parts:
                is_meant = np.isin(np.arange(math.prod(shape)).reshape(shape), len(found))
                raise InputError(
                    f"{name} follows the data in each group, and the data have none for {self._said(axes, is_meant)} "
                    "alone. Give that group rows of its own, of zeros if need be, and keep their column with --by."
                )
            found.append(parts[chosen])
        return found

    def populations(self, table: pd.DataFrame) -> tuple[Axes, np.ndarray] | None:
        """Return the axes and the people in each group, if the table has them for every one."""
        headers = groups_in(table)
        known = table[table[POPULATION] > 0].groupby(headers)[POPULATION].last().reset_index()
        sizes = {self._chosen(headers, labels): size for *labels, size in known.itertuples(index=False) if all(labels)}
        if (
            not sizes
            or len(sizes) < sum(map(all, known[headers].to_numpy()))
            or not (self._times_counted(sizes)[1] == 1).all()
        ):
            return None
        axes, people = self._times_counted(sizes)
        if people.size > len(sizes):  # coarser groups tell only the sum
            return (), np.array(sum(sizes.values()))
        return axes, np.reshape([sizes[chosen] for chosen in sorted(sizes)], people.shape)


def axes_of_headers(study: Study, table: pd.DataFrame) -> dict[str, int]:
    """Return the axis of each column of groups that is a dimension of the model: by its name, or else its labels."""
    found: dict[str, int] = {}
    if (groups := groups_of(study)) is None:
        return found
    for header in groups_in(table):
        labels = [label for label in table[header].dropna().unique() if label]
        free = {axis: each for axis, each in enumerate(groups.dimensions) if axis not in found.values()}
        named = [axis for axis, each in free.items() if label_key(each.name) == label_key(header)]
        scores = {
            axis: sum(bool(_members(label, labels, each, study)) for label in labels) for axis, each in free.items()
        }
        if named or any(scores.values()):
            found[header] = named[0] if named else max(scores, key=scores.__getitem__)
    return found


def grouping_of(study: Study, table: pd.DataFrame | None) -> Grouping:
    groups = groups_of(study)
    if table is None or groups is None:
        return Grouping(groups)
    axes, members = axes_of_headers(study, table), {}
    for header, axis in axes.items():
        labels, dimension = [label for label in table[header].dropna().unique() if label], groups.dimensions[axis]
        for label in labels:
            if not (indices := _members(label, labels, dimension, study)):
                raise InputError(
                    f"The data's {header} has {label!r}, which is no group of {dimension.name}, nor some of them "
                    f"together. {suggest(label, dimension.labels)} Say which it holds under [data.groups], as in "
                    f'"{label}" = ["...", "..."], or keep only the others with --where.'
                )
            members[header, label] = indices
    return Grouping(groups, axes, members)


def _members(label: str, others: Sequence[str], dimension: Dimension, study: Study) -> tuple[int, ...]:
    """Return the model's groups that a label holds: as the study says, by the same label, or by the ages it spans."""
    known = indices_by_key(dimension)
    stated = next(
        (own for key, own in (study.spec.data.groups or {}).items() if label_key(key) == label_key(label)), None
    )
    names = [label_key(str(each)) for each in stated or [label]]
    if stated and 0 < sum(name in known for name in names) < len(names):
        wrong = next(str(each) for each in stated if label_key(str(each)) not in known)
        with study.at("data", "groups"):
            raise InputError(f"{wrong!r} is no group of {dimension.name}. {suggest(wrong, dimension.labels)}")
    if names[0] in known:
        return tuple(sorted({known[name] for name in names}))
    return () if stated else _within_ages(label, others, dimension)


def _within_ages(label: str, others: Sequence[str], dimension: Dimension) -> tuple[int, ...]:
    """Return the age bands that make up a wider one exactly."""
    bands, spans = ages_in(dimension.labels), ages_in(others)
    if (
        label not in spans
        or len(bands) < len(dimension.labels)
        or not re.search(r"\d\D+\d|[+<>≥]|under|over|\b[Ii]nf\b", label)
    ):
        return ()
    (first, last), edges = spans[label], [low for low, _ in bands.values()]
    is_open = bool(re.search(r"[<)]|under", label)) or any(low == last != first for low, _ in spans.values())
    end = last if is_open else last + 1
    if first not in edges or not (end in edges or last >= max(high for _, high in bands.values())):
        return ()
    return tuple(index for index, low in enumerate(edges) if first <= low < end)
