"""A study's [stochastic] table, and its model, as what a stochastic run needs."""

from collections import Counter
from dataclasses import replace

import numpy as np

from epijax._errors import InputError, suggest
from epijax._wording import listed
from epijax.model.delays.phase_type import waited_in, waits_in
from epijax.model.expressions.formula import formula
from epijax.model.expressions.syntax import Call, Node, parse, rewrite, unparse
from epijax.model.model import Model, equations_of, numbers_of, written_flows
from epijax.model.parameters.drift import drifting, walk_of
from epijax.model.parameters.parameter import fitted_places
from epijax.model.parameters.space import space_of
from epijax.model.transitions import Walk, transitions_of
from epijax.model.units import days_in
from epijax.solve.stochastic.dynamics import Stochastic
from epijax.solve.stochastic.process import WALK, of_a_walk
from epijax.study.files.file import Study
from epijax.study.files.schema import FitSpec, SampleSpec, StudySpec


def stochastic_for(study: Study, model: Model, is_fitted: bool, notes: list[str]) -> Stochastic | None:
    """Return the study's stochastic dynamics, if any, with one step a day unless it fixes them.

    A simulation holds a drifting parameter at its value.
    """
    if (spec := study.spec.by_chance) is None:
        if study.spec.stochastic:
            notes.append("The study's [stochastic] table is used only with --stochastic.")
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


def with_few_stages(model: Model, most: int | None, warnings: list[str]) -> Model:
    """Widen each wait that needs more than `most` stages. The time of a run grows with the square of their number."""

    def widened(node: Node) -> Node | None:
        if not (most and isinstance(node, Call) and node in waits_in(node)):
            return None
        mean, sd, *growth = node.arguments
        return Call(node.name, (mean, Call("max", (sd, Call("*", (mean, most**-0.5)))), *growth))

    ends = written_flows(model)
    waiting = {name: flow for name, flow in ends.items() if isinstance(flow[2], str) and any(waits_in(parse(flow[2])))}
    stages = Counter(waited_in(name, equations_of(model)) for name in equations_of(model).compartments)
    if most is None or not (narrow := [name for name, count in stages.items() if count > most]):
        return model
    warnings.append(
        f"To save time, the sd of the wait in {listed(narrow)} is raised to at least {most**-0.5:.2g} of its mean, so "
        "the outbreak may seem to end a few days later. To keep it, raise `most_stages` under [stochastic] to "
        f"{max(stages.values())}."
    )
    flows = {name: (a, b, unparse(rewrite(parse(str(rate)), widened))) for name, (a, b, rate) in waiting.items()}
    return replace(model, flows={**model.flows, **flows})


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


def _walks(model: Model) -> tuple[list[Walk], dict[str, np.ndarray]]:
    walks, numbers, centres = [], dict[str, np.ndarray](), walk_of(model).centre
    for name, given in drifting(model).items():
        if given.changes:
            raise InputError(f"In a stochastic run, {name} drifts every day. Remove its `changes`, or its `drift`.")
        centre, sd = np.zeros(np.shape(given.value)), np.zeros(np.shape(given.value))
        np.put(centre, fitted_places(given), centres[space_of(numbers_of(model)).spans[name]])
        np.put(sd, fitted_places(given), 1.0 if isinstance(given.drift, str) else given.drift or 0.0)
        parts = (*(given.bounds or ()), centre, sd, 1 - given.reversion)
        numbers |= {of_a_walk(part, name): np.asarray(value, float) for part, value in zip(WALK, parts, strict=True)}
        walks.append(Walk(name, given.drift if isinstance(given.drift, str) else None))
    return walks, numbers
