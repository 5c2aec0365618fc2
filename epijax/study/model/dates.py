"""Dates in a study's formulas and values, as times from its start."""

import re
from datetime import date

from epijax._errors import InputError
from epijax.data.daily.observed import Observed
from epijax.data.time.moments import on_the_clock
from epijax.model.expressions.syntax import DATE
from epijax.study.files.schema import ModelSpec, ParameterSpec, StudySpec


def with_dates_as_times(spec: StudySpec, observed: Observed) -> StudySpec:
    """Return the study with each date in the unit of `t`.

    One in a formula becomes a parameter, so that regions with other starts share a program.
    """
    dated: dict[str, ParameterSpec] = {}

    def time_of(text: str) -> float:
        try:
            day = date.fromisoformat(text)
        except ValueError:
            raise InputError(f"{text} is no date. Write one as 2021-03-01.") from None
        return (on_the_clock(day, observed.start) - observed.start).days / observed.unit_days

    def named(match: re.Match[str]) -> str:
        dated[name := f"date_{match[0].replace('-', '_')}"] = ParameterSpec(value=time_of(match[0]), about=match[0])
        return name

    def in_formula(given: object) -> object:
        return DATE.sub(named, given) if isinstance(given, str) else given

    def in_number(given: object) -> object:
        if isinstance(given, dict):
            return {label: in_number(each) for label, each in given.items()}
        if isinstance(given, list | tuple):
            return type(given)(map(in_number, given))
        return time_of(given) if isinstance(given, str) and DATE.fullmatch(given) else given

    def in_entry(entry: ParameterSpec) -> ParameterSpec:
        if entry.formula and DATE.fullmatch(entry.formula.strip()):
            return ParameterSpec(value=time_of(entry.formula.strip()), about=entry.about)
        numbers = {"value": in_number(entry.value), "bounds": in_number(entry.bounds)}
        return entry.model_copy(update={"formula": in_formula(entry.formula), **numbers})

    update: dict[str, object] = {}
    if isinstance(model := spec.model, ModelSpec):
        flows = {name: in_formula(text) for name, text in model.flows.items()}
        outputs = {name: in_formula(text) for name, text in model.outputs.items()}
        update["model"] = model.model_copy(update={"flows": flows, "outputs": outputs})
    parameters = {name: in_entry(entry) for name, entry in spec.parameters.items()}
    return spec.model_copy(update=update | {"parameters": parameters | dated})
