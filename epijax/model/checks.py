"""Faults in a model's description, found when it is declared and not when it is solved."""

import re
from collections.abc import Collection, Iterator, Mapping
from graphlib import CycleError, TopologicalSorter

from epijax._errors import InputError, suggest
from epijax.model.equations import Equations
from epijax.model.expressions.evaluation import FUNCTIONS
from epijax.model.expressions.formula import TOTAL, Formula
from epijax.model.expressions.syntax import NAME, ExpressionError

_RESERVED = ("t", "date", "rt", "total", "negate", *FUNCTIONS)
_MAX_CHAIN = 60


def check(equations: Equations, parameters: Collection[str]) -> None:
    _check_declared_names(equations, parameters)
    known = [*parameters, *equations.definitions, *sorted(equations.moving)]
    for place, formula in _formulas(equations):
        for name in formula.names:
            if name.startswith(TOTAL) and name not in known:
                flow = name.removeprefix(TOTAL)
                flows = [*equations.transfers, *(pulse.name for pulse in equations.pulses)]
                raise ExpressionError(
                    f"{place} totals {flow!r}, which is no flow. {suggest(flow, flows)}", formula.text
                )
            if equations.moves_of(name):
                remedy = f"Write total({name}) for all whom it has moved so far."
                raise ExpressionError(f"{place} uses the pulse {name}, which has no rate. {remedy}", formula.text)
            if name not in known:
                raise undefined(place, name, known)
    _check_compartments(equations)
    past = {name: (lag.of,) for name, lag in equations.lags}
    _check_no_cycle({**equations.definitions, **dict(equations.initial)}, past)
    for name, lag in equations.lags:
        if moving := equations.reads(lag.delay.names) & equations.moving:
            raise ExpressionError(
                f"The lag in {name} depends on {min(moving)}. A lag must be constant: use a number or a parameter.",
                name,
            )


def undefined(place: str, name: str, known: Collection[str]) -> ExpressionError:
    remedy = f"{suggest(name, known)} If it is new, add it to the parameters."
    if name == "N":
        remedy = "Give the population with --population, or add N to the parameters."
    return ExpressionError(f"{place} uses {name!r}, which the model does not define. {remedy}", name)


def _formulas(equations: Equations) -> Iterator[tuple[str, Formula]]:
    yield from ((f"The flow {flow.name}", flow.rate) for flow in equations.flows)
    yield from ((f"The formula for {name}", formula) for name, formula in equations.formulas)
    yield from ((f"The output {name}", formula) for name, formula in equations.outputs)
    yield from ((f"The lag in {name}", lag.delay) for name, lag in equations.lags)
    yield from ((f"The initial value of {name}", formula) for name, formula in equations.initial)


def check_name(name: object, kind: str) -> None:
    if not isinstance(name, str) or not re.fullmatch(NAME, name):
        raise ExpressionError(f"{name!r} cannot name {kind}. Use letters, digits and _.", str(name))


def _check_declared_names(equations: Equations, parameters: Collection[str]) -> None:
    kinds = {
        "a compartment": equations.compartments,
        "a parameter": (*parameters, *dict(equations.formulas)),
        "a flow": tuple(flow.name for flow in equations.flows),
        "an output": tuple(dict(equations.outputs)),
    }
    taken = dict.fromkeys(_RESERVED, "a word of the language") | dict.fromkeys(equations.totals, "a flow's total")
    taken |= dict.fromkeys(dict(equations.lags), "a lagged state")
    for kind, names in kinds.items():
        for name in names:
            check_name(name, kind)
            if name in taken:
                raise ExpressionError(f"{name!r} names both {taken[name]} and {kind}. Rename one.", name)
            taken[name] = kind


def _check_compartments(equations: Equations) -> None:
    transfers = (*equations.flows, *equations.moves.values())
    mentions = [
        *((f"The flow {f.name}", end, f.rate.text) for f in transfers for end in (f.source, f.target)),
        *(("An initial value", name, name) for name, _ in equations.initial),
        *(("The list of infected compartments", name, "infected") for name in equations.infected),
    ]
    for place, name, text in mentions:
        if name is not None and name not in equations.compartments:
            remedy = suggest(name, equations.compartments)
            raise ExpressionError(f"{place} names {name!r}, which is not a compartment. {remedy}", text)
    laggable = [*equations.compartments, *(flow.name for flow in equations.flows)]
    for name, lag in equations.lags:
        if lag.of not in laggable:
            raise ExpressionError(
                f"{name} lags {lag.of!r}, which is not a compartment or a flow. {suggest(lag.of, laggable)}", name
            )
    for flow in transfers:
        if flow.source == flow.target and not equations.groups:
            raise ExpressionError(f"The flow {flow.name} ends where it starts. Change one end.", flow.rate.text)


def _check_no_cycle(formulas: Mapping[str, Formula], others: Mapping[str, tuple[str, ...]]) -> None:
    graph = {name: formula.names for name, formula in formulas.items()} | dict(others)
    depth: dict[str, int] = {}
    try:
        for name in TopologicalSorter(graph).static_order():
            depth[name] = 1 + max((depth[other] for other in graph.get(name, ())), default=0)
    except CycleError as error:
        cycle = error.args[1][::-1]
        text = next((formulas[name].text for name in cycle if name in formulas), "")
        raise ExpressionError(
            f"These are defined in a circle: {' needs '.join(cycle)}. Give one of them a number.", text
        ) from None
    if max(depth.values(), default=0) > _MAX_CHAIN:
        raise InputError(f"Over {_MAX_CHAIN} formulas each build on the next. Merge some of them.")
