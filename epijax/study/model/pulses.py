"""The dates of a study's pulses, as days from its start."""

from collections.abc import Collection
from datetime import date

from epijax.model.model import declared_pulses
from epijax.model.parameters.parameter import Parameter
from epijax.study.files.file import Study
from epijax.study.files.schema import ModelSpec


def days_to_pulses(study: Study, start: date, given: Collection[str]) -> dict[str, Parameter]:
    """Return the parameters that place the pulses with dates after `start`, but for any that are already `given`."""
    written = study.spec.model.pulses or {} if isinstance(study.spec.model, ModelSpec) else {}
    pulses = study.model.pulses if study.model else {name: pulse.model_dump() for name, pulse in written.items()}
    with study.at("model", "pulses"):
        dated = (pulse for pulse in declared_pulses(pulses) if pulse.dates and pulse.day_name not in given)
        return {pulse.day_name: Parameter(pulse.days_from(start)) for pulse in dated}
