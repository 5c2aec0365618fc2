"""A study's [stochastic] table, and its model, as what a stochastic run needs."""

import numpy as np

from epijax._errors import InputError, suggest
from epijax._wording import listed
from epijax.model.drift import drifting, walk_of
from epijax.model.formula import formula
from epijax.model.model import Model, equations_of, numbers_of
from epijax.model.space import space_of
from epijax.model.transitions import Walk, transitions_of
from epijax.model.units import days_in
from epijax.solve.stochastic.process import WALK, of_a_walk
from epijax.solve.stochastic.runs import Stochastic
from epijax.study.file import Study
from epijax.study.schema import FitSpec, SampleSpec, StudySpec


def stochastic_for(study: Study, model: Model, is_fitted: bool, notes: list[str]) -> Stochastic | None:
    """With one step a day, unless the study fixes them. A simulation holds a drifting parameter at its value."""
    if (spec := study.spec.by_chance) is None:
        notes += ["The study's [stochastic] table is used only with --stochastic."] * bool(study.spec.stochastic)
        return None
    if is_fitted:
        _check_fit(study, notes)
    with study.at("stochastic", "noise"):
        noise = {flow: _sd_by_the_day(sd, model) for flow, sd in spec.noise.items()}
    with study.at("parameters"):
        walks, numbers = _walks(model) if is_fitted else ([], {})
    with study.at("model"):
        transitions = transitions_of(equations_of(model), spec.steps_per_day is not None, noise, walks)
    return Stochastic(transitions, numbers, spec.steps_per_day or 1)


def refuse_chance(study: Study, what: str, remedy: str) -> None:
    if study.spec.by_chance:
        raise InputError(f"{what} needs a deterministic model, and this one is stochastic. {remedy}")


def _check_fit(study: Study, notes: list[str]) -> None:
    spec = study.spec
    if spec.relations:
        raise InputError("A particle filter meets counts day by day, and takes no [relations]. Remove them.")
    if spec.limits:
        raise InputError("A stochastic fit takes no [limits]. Remove them, and narrow the bounds instead.")
    if others := _for_curves(spec):
        notes.append(
            f"The study's {listed(others)} serve deterministic runs. This one has a search and a sampler of its own."
        )


def _for_curves(spec: StudySpec) -> list[str]:
    tables = {
        "fit": (spec.fit, FitSpec(), "method", "iterations", "optimizer"),
        "sample": (spec.sample, SampleSpec(), "method", "acceptance"),
    }
    return [
        f"[{table}] {key}"
        for table, (own, usual, *keys) in tables.items()
        for key in map(str, keys)
        if getattr(own, key) not in (getattr(usual, key), "likelihood")
    ]


def _sd_by_the_day(sd: float | str, model: Model) -> str:
    equations, numbers = equations_of(model), numbers_of(model)
    for name in equations.reads(formula(sd).names) - set(equations.definitions):
        if name not in numbers or numbers[name].along:
            raise InputError(f"The sd of a noise is one number, and cannot read {name!r}. {suggest(name, numbers)}")
    return f"({sd}) * {days_in(model.rates_per) ** 0.5}"


def _walks(model: Model) -> tuple[list[Walk], dict[str, float]]:
    walks, numbers, centres = [], {}, walk_of(model).centre
    for name, given in drifting(model).items():
        if given.changes:
            raise InputError(f"In a stochastic run, {name} drifts every day. Remove its `changes`, or its `drift`.")
        is_named = isinstance(given.drift, str)
        centre = centres[space_of(numbers_of(model)).spans[name].start]
        parts = (*(given.bounds or ()), centre, 1.0 if is_named else given.drift, 1 - given.reversion)
        numbers |= {of_a_walk(part, name): np.float64(value) for part, value in zip(WALK, parts, strict=True)}
        walks.append(Walk(name, str(given.drift) if is_named else None))
    return walks, numbers
