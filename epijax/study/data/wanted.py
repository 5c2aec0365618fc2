"""The names of the series that a study reads, so that the reader can look for them, and what it does with each."""

import re
from collections.abc import Iterator
from dataclasses import fields

from epijax.catalog import NAMES, builtin_model
from epijax.data.columns.measures import WHOLE_FILE
from epijax.data.covariates import SeriesUse
from epijax.data.formats.binary import TABLES
from epijax.data.reading import Reading
from epijax.data.series import KNOWN, NEW, OUTCOME, REPORT_DATE, named_by
from epijax.model.expressions.syntax import NAME
from epijax.model.model import Model
from epijax.study.files.file import Study
from epijax.study.files.schema import ChangeRule, ModelSpec, ReadingOption, StudySpec, Without

_OF_COUNTS = ("line_list", "as_of", "reports")  # the ways of reading that say nothing of a file of covariates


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


def series_use(study: Study) -> SeriesUse:
    """Return what the study does with series, also under its [with] and [without] tables."""
    spec = study.spec
    variants = [*spec.without.values(), *(spec.with_ or {}).values()]
    parts: list[StudySpec | Without] = [spec, *variants]
    compared = [term.data or key for part in parts for key, term in part.objective.items()]
    compared += [counts.data or key for part in parts for key, counts in part.observe.items()]
    fitted = {name for text in compared for name in _names_in(text)}
    texts = [entry.data for part in parts for entry in part.parameters.values() if entry.data]
    followed = {name for text in texts for name in _names_in(text)}
    # A projection goes on from the reports of deaths and their like, whether or not they are fitted.
    carried = KNOWN.keys() & {*_model_of(study).outputs, *(name for part in variants for name in part.outputs or ())}
    planned = None if spec.data.planned is None else tuple(spec.data.planned)
    if not fitted:  # any series may then be compared with the model's of its name
        return SeriesUse(frozenset(), frozenset(followed - carried), planned)
    return SeriesUse(frozenset(fitted | carried), frozenset(followed), planned)


def _model_of(study: Study) -> Model | ModelSpec:
    model = study.model or study.spec.model
    if isinstance(model, str):
        return builtin_model(model) if model in NAMES else ModelSpec()
    return model


def _follows_its_own(study: Study, use: SeriesUse) -> bool:
    """Say whether a parameter follows a covariate that is none of the known series."""
    model, entries = _model_of(study), study.spec.parameters
    declared = {*entries, *(model.parameters if isinstance(model, Model) else ())}
    constants = declared - {name for name, entry in entries.items() if entry.data}
    texts = [entry.data for entry in entries.values() if entry.data]
    names = {name for text in texts for name in _names_in(text)} & use.covariates
    return any(named_by(NEW + name) for name in names - constants - KNOWN.keys())


def covariate_reading(study: Study) -> dict[str, ReadingOption] | None:
    """Return what a run must keep to read another file as it read its covariates, since its data.csv is clean."""
    data, use = study.spec.data, series_use(study)
    if data.covariate_reading is not None or not _follows_its_own(study, use):
        return data.covariate_reading
    options = data.model_dump(include={part.name for part in fields(Reading)} - {*_OF_COUNTS, "by"})
    named = {key: found[0] for key in data.columns if (found := named_by(key))}
    options["columns"] = {
        key: header
        for key, header in data.columns.items()
        if (named[key] in use.covariates if key in named else key not in (OUTCOME, REPORT_DATE))
    }
    if len(files := [key for key, header in options["columns"].items() if header.endswith(TABLES)]) == 1:
        options["columns"][files[0]] = WHOLE_FILE  # another file has another name
    options["where"] = {header: list(map(str, values)) for header, values in data.where.items()}
    return {key: value for key, value in options.items() if value} or None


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
