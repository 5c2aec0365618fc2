"""A study as its `[without]` tables have it, for data that lack a series."""

from epijax._errors import InputError, suggest
from epijax.data.observed import Observed
from epijax.data.series import KNOWN
from epijax.study.file import Study
from epijax.study.schema import StudySpec


def for_these_data(study: Study, observed: Observed) -> StudySpec:
    spec = study.spec
    compared = [entry.data or name for part in (spec.objective, spec.observe) for name, entry in part.items()]
    for quantity, change in study.spec.without.items():
        with study.at("without", quantity):
            if not observed.is_series(quantity) and quantity not in compared:
                raise InputError(f"{quantity!r} is not a quantity. {suggest(quantity, [*KNOWN, *compared])}")
        if observed.series and not (observed.has(quantity) if change.zeros else quantity in observed.series):
            update: dict[str, object] = {
                "parameters": spec.parameters | change.parameters,
                "cautions": [*spec.cautions, change.warning],
            }
            for key in ("objective", "observe"):
                merged = getattr(spec, key) | getattr(change, key)
                update[key] = {name: entry for name, entry in merged.items() if name not in change.drop}
            spec = spec.model_copy(update=update)
    return spec
