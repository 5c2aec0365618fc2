"""A model's dimensions, the labels of their groups, and which of them each of its names has."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epijax._errors import suggest
from epijax._wording import listed
from epijax.model.expressions.syntax import NAME, ExpressionError
from epijax.model.groups.operations import Axes, Shape

POPULATION = "N"
STRATUM = "stratum"  # the dimension that `strata` make
STAGE = "_stage"  # before the number of a stage, where `I_1` is a group
MOST_DIMENSIONS, MOST_LABELS, MOST_STATES = 6, 1000, 200_000
_TO = " to "  # between the row and the column of a matrix


class Dimension(NamedTuple):
    name: str
    labels: tuple[str, ...]


def first_group(dimensions: Sequence[Dimension], is_meant: np.ndarray) -> str:
    """Name the first group that `is_meant`, as in "age 'old' and place 'north'"."""
    pairs = zip(dimensions, np.argwhere(is_meant)[0], strict=True)
    return " and ".join(f"{each.name} {each.labels[at]!r}" for each, at in pairs)


def is_matrix(axes: Axes) -> bool:
    return len(set(axes)) < len(axes)


def joint(*axes: Iterable[int]) -> Axes:
    return tuple(sorted({axis for each in axes for axis in each}))


def without(axes: Iterable[int], others: Iterable[int]) -> Axes:
    return tuple(sorted(set(axes) - set(others)))


@dataclass(frozen=True)
class Groups:
    dimensions: tuple[Dimension, ...]
    axes: tuple[tuple[str, Axes], ...] = ()  # of each name that has any
    stages: tuple[tuple[str, str], ...] = ()  # each with the compartment that it is a stage of
    population: str = POPULATION  # the name for the people in each group

    @cached_property
    def _axes(self) -> dict[str, Axes]:
        return dict(self.axes)

    @cached_property
    def _places(self) -> dict[str, list[tuple[int, int]]]:
        places: dict[str, list[tuple[int, int]]] = {}
        for axis, dimension in enumerate(self.dimensions):
            for index, label in enumerate(dimension.labels):
                places.setdefault(label, []).append((axis, index))
        return places

    @property
    def names(self) -> list[str]:
        return [dimension.name for dimension in self.dimensions]

    def axes_of(self, name: str) -> Axes:
        return self._axes.get(name, ())

    def knowing(self, axes: Mapping[str, Axes]) -> "Groups":
        return replace(self, axes=tuple((name, own) for name, own in (self._axes | dict(axes)).items() if own))

    def size(self, axis: int) -> int:
        return len(self.dimensions[axis].labels)

    def shape(self, axes: Axes) -> Shape:
        if is_matrix(axes) or not axes:
            return tuple(map(self.size, axes))
        return tuple(self.size(axis) if axis in axes else 1 for axis in range(len(self.dimensions)))

    def said(self, axes: Iterable[int]) -> str:
        return listed(self.names[axis] for axis in joint(axes))

    def axis(self, dimension: object) -> int:
        if dimension not in self.names:
            raise ExpressionError(
                f"{dimension!r} is no dimension of the model. {suggest(str(dimension), self.names)}", str(dimension)
            )
        return self.names.index(str(dimension))

    def chosen(self, labels: Sequence[str], name: str, axes: Axes) -> dict[int, tuple[int, ...]]:
        """Return, for each axis, the groups that `name[labels]` picks."""
        found: dict[int, tuple[int, ...]] = {}
        for axis, index in (self._place(label, name, axes) for label in labels):
            found[axis] = tuple(dict.fromkeys((*found.get(axis, ()), index)))
        return found

    def mask(self, labels: Sequence[str], name: str, axes: Axes) -> np.ndarray:
        """Return True for the groups that `name[labels]` picks.

        In a matrix those are the entries to or from them, or from the first labels `to` the others.
        """
        if not is_matrix(axes):
            mask = np.ones(self.shape(axes), bool)
            for axis, indices in self.chosen(labels, name, axes).items():
                mask = mask & np.isin(np.arange(self.size(axis)), indices).reshape(self.shape((axis,)))
            return mask
        split = next((at for at, label in enumerate(labels) if _TO in label and label not in self._places), None)
        if split is None:
            either = self.mask(labels, name, axes[:1]).ravel()
            return either[:, None] | either
        last, first = labels[split].split(_TO, 1)
        sides = ((*labels[:split], last.strip()), (first.strip(), *labels[split + 1 :]))
        return np.outer(*(self.mask(side, name, axes[:1]) for side in sides))  # type: ignore[call-overload]

    def _place(self, text: str, name: str, axes: Axes) -> tuple[int, int]:
        stated = None if text in self._places else re.fullmatch(rf"({NAME})\s*=\s*(.+)", text)
        label = stated[2] if stated else text
        label = label[1:-1] if label not in self._places and re.fullmatch(r"'.*'|\".*\"", label) else label
        among = [self.axis(stated[1])] if stated else list(range(len(self.dimensions)))
        places = [place for place in self._places.get(label, ()) if place[0] in among]
        if len(own := [place for place in places if place[0] in axes]) == 1:
            return own[0]
        if own:
            both = self.said(axis for axis, _ in own)
            raise ExpressionError(
                f"{label!r} is a group of {both}. Write {name}[{self.names[own[0][0]]}={label}].", text
            )
        if places:
            has = f"It has groups by {self.said(axes)}" if axes else "It is one number for all"
            cause = f"{label!r} is a group of {self.names[places[0][0]]}, a dimension that {name} does not have."
            raise ExpressionError(f"{cause} {has}.", text)
        among = [axis for axis in among if axis in axes] or among
        known = [each for axis in among for each in self.dimensions[axis].labels]
        raise ExpressionError(
            f"{label!r} in {name}[...] is no group of {self.said(among)}. {suggest(label, known)}", text
        )

    def where(self, name: str, cell: Sequence[int] | np.ndarray) -> str:
        """Name the group with this index on each axis, as in " (age old, place north)"."""
        said = [f"{self.names[axis]} {self.dimensions[axis].labels[cell[axis]]}" for axis in self.axes_of(name)]
        return f" ({', '.join(said)})" if said else ""

    def label(self, axis: int, index: int) -> str:
        """Return a group's label as it can be written in brackets."""
        return f'{self.names[axis]}="{self.dimensions[axis].labels[index]}"'

    def columns(self, name: str, axis: int) -> list[str]:
        """Return what results call each group of a series: `I_old`, or `I_old_2` for a stage."""
        whole = dict(self.stages).get(name, name)
        stage = name.removeprefix(whole).removeprefix(STAGE)
        return [
            f"{whole}_{self.names[axis]}_{label}{stage}" if len(self._places[label]) > 1 else f"{whole}_{label}{stage}"
            for label in self.dimensions[axis].labels
        ]


NO_GROUPS = Groups(())  # what a model with no dimensions answers from: every name has no axes


def declared_groups(dimensions: Mapping[str, Iterable[object]], strata: Iterable[str] = ()) -> Groups | None:
    if dimensions and strata:
        raise ExpressionError("`strata` are a short way to one dimension. Give them or `dimensions`.", "strata")
    found = tuple(_dimension(*item) for item in ({STRATUM: strata} if strata else dimensions).items())
    if len(found) > MOST_DIMENSIONS:
        raise ExpressionError(f"There are {len(found)} dimensions. Keep to {MOST_DIMENSIONS}.", "dimensions")
    check_size(math.prod(len(dimension.labels) for dimension in found), "groups")
    return Groups(found) if found else None


def _dimension(name: str, given: Iterable[object]) -> Dimension:
    labels = () if isinstance(given, str) else tuple(str(label).strip() for label in given)
    if not re.fullmatch(NAME, name) or name in ("date", "region"):
        raise ExpressionError(f"{name!r} cannot name a dimension. Use letters, digits and _, as in age or place.", name)
    if not 0 < len(labels) <= MOST_LABELS:
        raise ExpressionError(f"{name} has {len(labels):,} groups. Give a list of 1 to {MOST_LABELS:,} labels.", name)
    for label, count in Counter(labels).items():
        if count > 1 or not label or '"' in label:
            cause = "twice" if count > 1 else "that is empty or holds a double quote"
            raise ExpressionError(f"{name} has the label {label!r} {cause}. Give each group a label of its own.", name)
    return Dimension(name, labels)


def check_size(count: int, noun: str) -> None:
    if count > MOST_STATES:
        raise ExpressionError(
            f"That makes {count:,} {noun}, and the limit is {MOST_STATES:,}. Merge some groups, leave a dimension off "
            "some compartments with `along`, or run places that do not mix with `epijax batch`.",
            "dimensions",
        )
