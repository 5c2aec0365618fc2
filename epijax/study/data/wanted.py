"""The names of the series that a study reads, so that the reader can look for them."""

import re
from collections.abc import Iterator

from epijax.data.series import KNOWN, NEW
from epijax.model.expressions.syntax import NAME
from epijax.study.files.file import Study
from epijax.study.files.schema import ChangeRule, ModelSpec, StudySpec


def _names_in(text: str) -> set[str]:
    return {name.removeprefix(NEW) for name in re.findall(NAME, text)}


def wanted_by(study: Study) -> set[str]:
    spec = study.spec
    model = study.model or (spec.model if isinstance(spec.model, ModelSpec) else None)
    names = {name for text in _data_expressions(spec) if isinstance(text, str) for name in _names_in(text)}
    if model and not (spec.objective or spec.observe or KNOWN.keys() & model.outputs.keys()):
        names |= set(model.outputs)  # each is then compared with the series of its name
    constants = {name for name, entry in spec.parameters.items() if entry.data is None}
    declared = set(study.model.parameters) - set(spec.parameters) if study.model else set()
    return names - constants - declared | set(KNOWN)


def _data_expressions(spec: StudySpec) -> Iterator[object]:
    yield from (spec.data.start, *spec.without, *(spec.with_ or ()))
    for name, term in spec.objective.items():
        yield from (term.data or name, term.weight)
    for name, counts in spec.observe.items():
        yield from (counts.data or name, counts.trials)
    for entry in spec.parameters.values():
        yield from (
            entry.data,
            *(entry.value if isinstance(entry.value, list) else [entry.value]),
            *(entry.bounds or ()),
        )
        yield entry.changes.follow if isinstance(entry.changes, ChangeRule) else None
