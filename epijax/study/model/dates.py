"""Dates in a study's formulas and values, as times from its start."""

import re
from datetime import date

from epijax._errors import InputError
from epijax.data.daily.observed import Observed
from epijax.data.time.moments import on_the_clock
from epijax.model.events.calendar import day_name_of
from epijax.model.expressions.syntax import DATE
from epijax.study.files.schema import ModelSpec, ParameterSpec, StudySpec


def with_dates_as_times(spec: StudySpec, observed: Observed) -> StudySpec:
    """Return the study with each date in the unit of `t`.

    One in a formula becomes a parameter, so that regions with other starts share a program.
    """
    dated: dict[str, ParameterSpec] = {}

    def time_of(text: str, unit_days: float = observed.unit_days) -> float:
        try:
            day = date.fromisoformat(text)
        except ValueError:
            raise InputError(f"{text} is no date. Write one as 2021-03-01.") from None
        # The solver takes `t` by the reciprocal too. A quotient can differ in its last digit, and so by a day.
        return (on_the_clock(day, observed.start) - observed.start).days * (1 / unit_days)

    def named(match: re.Match[str]) -> str:
        dated[name := f"date_{match[0].replace('-', '_')}"] = ParameterSpec(value=time_of(match[0]), about=match[0])
        return name

    def in_formula(given: object) -> object:
        return DATE.sub(named, given) if isinstance(given, str) else given

    def in_number(given: object, unit_days: float) -> object:
        if isinstance(given, dict):
            return {label: in_number(each, unit_days) for label, each in given.items()}
        if isinstance(given, list | tuple):
            return type(given)(in_number(each, unit_days) for each in given)
        return time_of(given, unit_days) if isinstance(given, str) and DATE.fullmatch(given) else given

    def in_entry(entry: ParameterSpec, unit_days: float) -> ParameterSpec:
        if entry.formula and DATE.fullmatch(entry.formula.strip()):
            return ParameterSpec(value=time_of(entry.formula.strip(), unit_days), about=entry.about)
        numbers = {"value": in_number(entry.value, unit_days), "bounds": in_number(entry.bounds, unit_days)}
        return entry.model_copy(update={"formula": in_formula(entry.formula), **numbers})

    update: dict[str, object] = {}
    in_days: set[str] = set()
    if isinstance(model := spec.model, ModelSpec):
        flows = {name: in_formula(text) for name, text in model.flows.items()}
        outputs = {name: in_formula(text) for name, text in model.outputs.items()}
        pulses = model.pulses and {
            name: pulse.model_copy(update={"move": list(map(in_formula, pulse.move))})
            for name, pulse in model.pulses.items()
        }
        update["model"] = model.model_copy(update={"flows": flows, "outputs": outputs, "pulses": pulses})
        in_days = set(map(day_name_of, pulses or ()))
    parameters = {
        name: in_entry(entry, 1.0 if name in in_days else observed.unit_days) for name, entry in spec.parameters.items()
    }
    return spec.model_copy(update=update | {"parameters": parameters | dated})
