"""A study adapted to the series that the data have: by `any_series`, and by its `[with]` and `[without]` tables."""

import re
from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from epijax._errors import InputError, TooLittleDataError, suggest
from epijax._wording import listed
from epijax.data.daily.observed import Observed
from epijax.data.series import KNOWN, NEW, RECOVERED, TESTS, Kind, column_of, events_in
from epijax.study.files.file import Study
from epijax.study.files.schema import ModelSpec, StudySpec, Without


def for_its_series(study: Study, table: pd.DataFrame | None, notes: list[str]) -> Study:
    """Return the study with the series that the data have in the place of `any_series`, if they lack that one."""
    spec, stand_in = study.spec.model_copy(update={"any_series": None}), study.spec.any_series
    if stand_in is None:
        return replace(study, spec=spec)
    if table is None:
        raise InputError(f"{study.name} follows a series of counts, and has no data. Add --data FILE.")
    events = events_in(table)
    events = [name for name in events if table[column_of(name, Kind.EVENTS)].notna().any()]
    if stand_in in events:
        return replace(study, spec=spec)
    name, tables = _chosen(stand_in, events, list(spec.with_ or ())), spec.with_ or {}
    spec = spec.model_copy(update={"with_": {key: t for key, t in tables.items() if name not in t.observe}})
    if re.search(
        rf'"{name}":', spec.model_dump_json(include={"model", "parameters"}, exclude_none=True).replace('"model":', "")
    ):
        raise InputError(f"{name!r} names both a series and a part of the study. Use --column new_{stand_in}=HEADER.")
    notes.append(f"The data have no {stand_in}, so the study follows {name}.")
    text = spec.model_dump_json(
        exclude_unset=True,
        exclude_none=True,
        by_alias=True,
        exclude={"data": {"sources", "fallback", "region", "columns", "where", "bands"}},
    )
    renamed = StudySpec.model_validate_json(re.sub(rf"\b({NEW})?{stand_in}\b", rf"\g<1>{name}", text))
    return replace(
        study, spec=renamed.model_copy(update={"data": spec.data.model_copy(update={"start": renamed.data.start})})
    )


def _chosen(stand_in: str, events: list[str], optional: list[str]) -> str:
    """Choose the main series. One that the study takes beside its main one is chosen only if there is no other."""
    found = [name for name in events if name not in (*optional, TESTS, RECOVERED)]
    found = found or [name for name in optional if name in events][-1:]
    if len(found) > 1:
        raise InputError(f"The data have {listed(found)}. Name the one to follow with --column new_{stand_in}=HEADER.")
    if not found:
        raise TooLittleDataError(
            "The study needs counts of events, such as new cases, and the data have none. Beds, rates and "
            f"concentrations will not do. If a column has such counts, name it with --column new_{stand_in}=HEADER."
        )
    return found[0]


def for_these_data(study: Study, observed: Observed) -> StudySpec:
    spec, added, dropped = study.spec, study.spec.with_ or {}, list[str]()
    compared = [entry.data or name for part in (spec.objective, spec.observe) for name, entry in part.items()]

    def is_there(quantity: str, change: Without) -> bool:
        return observed.has(quantity) if change.zeros else quantity in observed.series

    for quantity, change in study.spec.without.items():
        with study.at("without", quantity):
            if quantity in change.parameters and quantity not in compared and not observed.is_series(quantity):
                is_lacking = quantity not in study.spec.parameters
            elif observed.is_series(quantity) or quantity in (*compared, *added):
                is_lacking = bool(observed.series) and not is_there(quantity, change)
            else:
                raise InputError(f"{quantity!r} is not a quantity. {suggest(quantity, [*KNOWN, *compared])}")
            # What stands in for a parameter comes first, so that the others may use it.
            is_first = quantity in change.parameters and not observed.is_series(quantity)
            if is_lacking:
                spec = _changed(study, spec, change, change.parameters if is_first else {})
                dropped += change.drop
    for quantity, change in added.items():
        with study.at("with", quantity):
            spec = _changed(study, spec, change, {}) if is_there(quantity, change) and quantity not in dropped else spec
    return spec


def _changed(study: Study, spec: StudySpec, change: Without, first: Mapping[str, object]) -> StudySpec:
    update: dict[str, object] = {
        "parameters": {**first, **spec.parameters, **change.parameters},
        "cautions": [*spec.cautions, *filter(None, [change.warning])],
        "no_rt": change.no_rt or spec.no_rt,
    }
    for key in ("objective", "observe"):
        merged = getattr(spec, key) | getattr(change, key)
        update[key] = {name: entry for name, entry in merged.items() if name not in change.drop}
    if parts := change.model_dump(include={"compartments", "flows", "outputs", "descriptions"}, exclude_none=True):
        if study.model or not isinstance(spec.model, ModelSpec):
            raise InputError(f"`{min(parts)}` can only be added to a model that the study writes out under [model].")
        for key, more in parts.items():
            parts[key] = getattr(spec.model, key) + more if key == "compartments" else getattr(spec.model, key) | more
        update["model"] = spec.model.model_copy(update=parts)
    return spec.model_copy(update=update)
