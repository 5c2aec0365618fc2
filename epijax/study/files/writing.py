"""Models and studies, put back in the terms of a study file."""

from collections.abc import Sequence

from epijax.model.events.calendar import DeclaredPulse, FlowLike
from epijax.model.groups.dimensions import POPULATION
from epijax.model.model import Model, declared_pulses, ends_and_rate, written_flows
from epijax.study.data.wanted import covariate_reading
from epijax.study.files.file import Study, to_toml
from epijax.study.files.schema import DataSpec, ModelSpec, PulseSpec
from epijax.study.model.parameters import entries_of, text_of


def portable_toml(study: Study, by: Sequence[str] = ()) -> str:
    """Write a study for many regions, unresolved, over the `data.csv` beside it, which has the groups `by`."""
    spec, data = study.spec, study.spec.data
    kept = data.model_dump(include={"start", "until", "synthetic", "groups", "planned"})
    kept["covariate_reading"] = covariate_reading(study)
    update: dict[str, object] = {"data": DataSpec(sources=["data.csv"], by=list(by), **kept)}
    if study.model is not None:
        declared = entries_of(study.model, None)
        declared = {
            name: entry for name, entry in declared.items() if name != POPULATION or entry.bounds or entry.along
        }
        update |= {"model": model_spec(study.model), "parameters": declared | spec.parameters}
    return to_toml(spec.model_copy(update=update))


def _flow_text(name: str, flow: FlowLike) -> str:
    source, target, rate = ends_and_rate(name, flow)
    return f"{source or ''} -> {target or ''}: {text_of(rate)}"


def _pulse_spec(pulse: DeclaredPulse) -> PulseSpec:
    moves = [_flow_text(pulse.name, move) for move in pulse.moves]
    return PulseSpec.model_validate({"move": moves, "on": pulse.on, "every": pulse.every})


def drawn_flows(model: Model) -> list[tuple[str, str | None, str | None, str]]:
    """Return the name, the ends and the people of each arrow in a model's diagram, which shows pulses too."""
    drawn = [(name, source, target, text_of(rate)) for name, (source, target, rate) in written_flows(model).items()]
    for pulse in declared_pulses(model.pulses):
        for source, target, people in (ends_and_rate(pulse.name, move) for move in pulse.moves):
            drawn.append((pulse.name, source, target, f"{text_of(people)}, all at once {pulse.in_words}"))
    return drawn


def model_spec(model: Model) -> ModelSpec:
    return ModelSpec(
        name=model.name,
        compartments=list(model.compartments),
        flows={name: _flow_text(name, flow) for name, flow in model.flows.items()},
        stages=dict(model.stages),
        strata=dict(model.strata),
        contacts=[list(map(float, row)) for row in model.contacts],
        initial={name: text_of(value) for name, value in model.initial.items()},
        outputs={name: text_of(value) for name, value in model.outputs.items()},
        infected=list(model.infected),
        undetected=list(model.undetected),
        descriptions=dict(model.descriptions),
        stiff=model.stiff,
        dimensions={name: list(map(str, labels)) for name, labels in model.dimensions.items()} or None,
        along=dict(model.along) or None,  # type: ignore[arg-type]
        pulses={pulse.name: _pulse_spec(pulse) for pulse in declared_pulses(model.pulses)} or None,
        rates_per=model.rates_per,  # type: ignore[arg-type]
    )
