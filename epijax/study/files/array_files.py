"""The files that a study names for its labels, matrices and values by group, read into the study itself."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from epijax._errors import InputError, suggest
from epijax.data.columns.headers import has_word
from epijax.data.formats.labelled_table import cells_in, numbers_in
from epijax.data.groups.labels import label_key, says_all
from epijax.model.groups.dimensions import POPULATION, Dimension, Groups, declared_groups, first_group
from epijax.study.files.file import Study
from epijax.study.files.schema import ModelSpec, ParameterSpec

_OF_COLUMNS = frozenset(("to", "contact", "contactee", "cnt", "dest", "destination"))  # in a long matrix's header


def groups_of(study: Study) -> Groups | None:
    """Return the groups of a study's model, if it has any. Its files must have been read."""
    model = study.model or study.spec.model
    with study.at("model"):
        return None if isinstance(model, str) else declared_groups(model.dimensions or {}, model.strata)


@lru_cache(maxsize=16)
def indices_by_key(dimension: Dimension) -> dict[str, int]:
    found: dict[str, int] = {}
    for index, label in enumerate(dimension.labels):
        if (first := found.setdefault(label_key(label), index)) != index:
            raise InputError(
                f"{dimension.name} has the labels {dimension.labels[first]!r} and {label!r}, which a file cannot tell "
                "apart, as its labels are matched in any case. Rename one."
            )
    return found


def with_files_read(study: Study) -> Study:
    """Return the study with its files read into it, so that a run holds the numbers and needs the files no more."""
    if isinstance(model := study.spec.model, ModelSpec):
        study = replace(study, spec=study.spec.model_copy(update={"model": _with_labels(study, model)}))
    groups, spec = groups_of(study), study.spec

    def read(entries: Mapping[str, ParameterSpec]) -> dict[str, ParameterSpec]:
        return {
            name: _with_values(study, name, entry, groups) if entry.file else entry for name, entry in entries.items()
        }

    update: dict[str, object] = {"parameters": read(spec.parameters)}
    for key in ("without", "with_"):
        if changes := getattr(spec, key):
            update[key] = {
                name: each.model_copy(update={"parameters": read(each.parameters)}) for name, each in changes.items()
            }
    if groups and isinstance(spec.model, ModelSpec) and isinstance(file := spec.model.contacts, str):
        with study.at("model", "contacts"):
            matrix = _ArrayFile(study, file).values([groups.dimensions[0]] * 2, None, is_count=False)
        update["model"] = spec.model.model_copy(update={"contacts": matrix.tolist()})
    return replace(study, spec=spec.model_copy(update=update))


def _with_labels(study: Study, model: ModelSpec) -> ModelSpec:
    update: dict[str, object] = {}
    if isinstance(model.strata, str):
        with study.at("model", "strata"):
            table = _ArrayFile(study, model.strata)
            labels = table.labels(None)
            sizes = table.values([Dimension("the strata", tuple(labels))], None, is_count=True)
        update["strata"] = dict(zip(labels, sizes.tolist(), strict=True))
    dimensions = dict(model.dimensions or {})
    for name, given in dimensions.items():
        with study.at("model", name):
            dimensions[name] = list(_ArrayFile(study, given).labels(name)) if isinstance(given, str) else given
    return model.model_copy(update=update | ({"dimensions": dimensions} if dimensions else {}))


def _with_values(study: Study, name: str, entry: ParameterSpec, groups: Groups | None) -> ParameterSpec:
    with study.at("parameters", name):
        if groups is None:
            raise InputError(f"{name} has values by group in a file, and the model has no dimensions. Declare them.")
        table = _ArrayFile(study, str(entry.file))
        along = entry.along or table.along(groups)
        dimensions = [groups.dimensions[groups.axis(each)] for each in along]
        values = table.values(dimensions, entry.column, is_count=name == POPULATION)
    return entry.model_copy(update={"value": values.tolist(), "along": along, "file": None, "column": None})


class _ArrayFile:
    """A file with a column of labels for each dimension. The last may instead run along the headers, as in a matrix."""

    def __init__(self, study: Study, file: str) -> None:
        self.name, cells = Path(file).name, cells_in((study.folder or Path()) / Path(file).expanduser())
        self.headers, self.cells = list(map(str, cells.columns)), cells.set_axis(range(cells.shape[1]), axis=1)

    def _named(self, name: str | None) -> int | None:
        return next((at for at, header in enumerate(self.headers) if label_key(header) == label_key(name or "?")), None)

    def labels(self, dimension: str | None) -> list[str]:
        """Return the labels in the column named `dimension`, or else in the first."""
        return [label for label in dict.fromkeys(self.cells[self._named(dimension) or 0]) if not says_all(label)]

    def _has(self, texts: Sequence[str], dimension: Dimension) -> bool:
        known, given = set(map(label_key, dimension.labels)), set(map(label_key, texts))
        return 2 * len(known & given) > min(len(known), len(given))

    def _is_wide(self, dimension: Dimension) -> bool:
        return self._has(self.headers[1:], dimension)

    def along(self, groups: Groups) -> list[str]:
        """Return the file's dimensions: those that head a column, and those whose labels the first columns hold."""
        found: list[str] = []
        for at in self.cells:
            fitting = [each for each in groups.dimensions if self._named(each.name) == at]
            if not fitting and at == len(found):
                fitting = [each for each in groups.dimensions if self._has(self.cells[at], each)]
            found += [fitting[0].name] if len(fitting) == 1 else []
        if not found:
            raise InputError(
                f"{self.name} does not begin with a column of labels of one of {', '.join(groups.names)}: it has "
                f"{self.cells[0].iloc[0]!r} under {self.headers[0]!r}. Give each row the label of its group, "
                f"such as {groups.dimensions[0].labels[0]!r}, since rows are never matched by position."
            )
        return found + [each.name for each in groups.dimensions if self._is_wide(each)][:1]

    def values(self, dimensions: Sequence[Dimension], column: str | None, is_count: bool) -> np.ndarray:
        is_wide = len(dimensions) > 1 and column is None and self._is_wide(dimensions[-1])
        keys, by_rows = list[int](), dimensions[:-1] if is_wide else dimensions
        for dimension in by_rows:
            free = [at for at in self.cells if at not in keys]
            named = [at for at in free if at == self._named(dimension.name) and dimensions.count(dimension) == 1]
            keys += (named or [at for at in free if self._has(self.cells[at], dimension)] or free)[:1]
        if len(keys) == 2 and len(set(dimensions)) == 1:
            keys.sort(key=lambda at: has_word(self.headers[at], _OF_COLUMNS))
        columns = self._of_values([at for at in self.cells if at not in keys], column, is_wide, dimensions)
        is_own = [
            self.cells[at].map(lambda text, own=each: not says_all(text) or text in own.labels)
            for at, each in zip(keys, by_rows, strict=True)
        ]
        rows = self.cells[np.all(is_own, axis=0)]
        places = [self._places(rows[at], each)[:, None] for at, each in zip(keys, by_rows, strict=True)]
        places += [self._places([self.headers[at] for at in columns], dimensions[-1])] if is_wide else []
        shape = tuple(len(each.labels) for each in dimensions)
        flat, values = np.ravel_multi_index(places, shape).ravel(), np.full(shape, np.nan)
        values.flat[flat] = numbers_in(rows[columns], self.name, is_count).ravel()
        counts = np.bincount(flat, minlength=values.size).reshape(shape)
        for is_wrong, fault in ((counts > 1, "more than one value"), (np.isnan(values), "no value")):
            if is_wrong.any():
                raise InputError(f"{self.name} has {fault} for {first_group(dimensions, is_wrong)}. Give exactly one.")
        return values

    def _of_values(
        self, free: list[int], column: str | None, is_wide: bool, dimensions: Sequence[Dimension]
    ) -> list[int]:
        headers = [self.headers[at] for at in free]
        if column is not None and (at := self._named(column)) in free:
            return [at]
        if column is not None:
            raise InputError(f"{self.name} has no column {column!r}. {suggest(column, headers)}")
        if is_wide:
            return [at for at in free if self.headers[at] in dimensions[-1].labels or not says_all(self.headers[at])]
        if len(free) == 1:
            return free
        last = dimensions[-1]
        remedy = (
            f"Head its columns with the groups of {last.name}, such as {last.labels[0]!r}, or name"
            if dimensions[1:]
            else "Name"
        )
        raise InputError(
            f"Beside its labels, {self.name} has {len(free)} columns ({', '.join(headers[:6])}). "
            f"{remedy} the one that holds the values with `column`."
        )

    def _places(self, texts: "pd.Series | Sequence[str]", dimension: Dimension) -> np.ndarray:
        known = indices_by_key(dimension)
        for text in (text for text in texts if label_key(text) not in known):
            raise InputError(
                f"{self.name} has {text!r}, which is no group of {dimension.name}. {suggest(text, dimension.labels)}"
            )
        return np.array([known[label_key(text)] for text in texts], int)
