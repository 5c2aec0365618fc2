"""Lagged flows in whole people: who waits where, and by which flows they leave when their time is up."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from epijax.model.delays.waits import queues_of
from epijax.model.equations import Equations, Transfer
from epijax.model.expressions.evaluation import Operand
from epijax.model.transmission.terms import in_numpy


class Cohorts(NamedTuple):
    """The events of `inflow`, kept by the step in which they happened until `lagged` lets them go."""

    source: str | None  # of the outflows. With none, they only count the events again
    lagged: str
    inflow: str
    outflows: tuple[str, ...]


class FixedWait(NamedTuple):
    """A compartment that lagged flows empty."""

    source: str
    path: tuple[str, ...]  # where its people wait: the source, and any compartments on the way to it
    cohorts: tuple[Cohorts, ...]
    other_exits: tuple[str, ...]
    pulsed: tuple[str, ...]  # the moves of pulses that take from it


def lagged_flows_read(equations: Equations, name: str) -> list[str]:
    """Return the lagged flows that a formula reads, and not those that it reads by way of another flow."""
    lags, found = dict(equations.lags), list[str]()
    for each in equations.definitions[name].names if name in equations.definitions else ():
        if each in lags:
            found += [each] if lags[each].of in equations.transfers else []
        elif each not in equations.transfers:
            found += lagged_flows_read(equations, each)
    return list(dict.fromkeys(found))


def cohorts_of(equations: Equations, flows: Sequence[Transfer]) -> tuple[Cohorts, ...]:
    outflows: dict[tuple[str | None, str], list[str]] = {}
    for flow in flows:
        for lagged in lagged_flows_read(equations, flow.name):
            outflows.setdefault((flow.source, lagged), []).append(flow.name)
    lags = dict(equations.lags)
    return tuple(Cohorts(source, name, lags[name].of, tuple(own)) for (source, name), own in outflows.items())


def fixed_waits_of(equations: Equations, cohorts: Sequence[Cohorts]) -> Iterator[FixedWait]:
    for source in dict.fromkeys(each.source for each in cohorts if each.source):
        own = tuple(each for each in cohorts if each.source == source)
        passed = {name for each in own for name in _path_of(equations, source, each.lagged)}
        ending = {name for each in own for name in each.outflows}
        others = tuple(flow.name for flow in equations.flows if flow.source == source and flow.name not in ending)
        pulsed = tuple(name for name, move in equations.moves.items() if move.source == source)
        yield FixedWait(source, tuple(name for name in equations.compartments if name in passed), own, others, pulsed)


def _path_of(equations: Equations, source: str, lagged: str) -> tuple[str, ...]:
    """Return the compartments that a lagged flow's people pass on their way to `source`, if they come there."""
    entered, queue = equations.transfers[dict(equations.lags)[lagged].of].target, queues_of(equations).get(lagged)
    if entered == source:
        return (source,)
    return queue.compartments if queue and {entered, source} <= set(queue.compartments) else ()


def why_not_the_same_people(equations: Equations, flow: Transfer, wait: FixedWait | None) -> str | None:
    """Say why a lagged flow cannot move those who came so many days before, to follow "it", if it cannot."""
    lagged = lagged_flows_read(equations, flow.name)
    for name in lagged if wait else ():
        if not _path_of(equations, str(flow.source), name):
            return (
                f"takes people from {flow.source} as {name} happens, whoever is there. Lag the flow that brings them "
                f"to {flow.source}, or write a rate times {flow.source}."
            )
    if wait and (reason := _why_lost_on_the_way(equations, wait)):
        return reason
    if not _is_a_share(equations, flow, lagged):
        return (
            f"is not a share of {lagged[0]}, group by group, and so cannot follow its events. Write each term as a "
            f"flow, in the form share * {lagged[0]}."
        )
    return None


def never_let_out(equations: Equations, wait: FixedWait) -> Iterator[Transfer]:
    """Yield the flows and the pulses' moves that bring people to a fixed wait with no exit for them."""
    followed = {each.inflow for each in wait.cohorts}
    for other in () if wait.other_exits or wait.pulsed else (*equations.flows, *equations.moves.values()):
        if other.target in wait.path and other.source not in wait.path and not equations.reads([other.name]) & followed:
            yield other


def _why_lost_on_the_way(equations: Equations, wait: FixedWait) -> str | None:
    ending = {name for each in wait.cohorts for name in each.outflows}
    every = (*equations.flows, *equations.moves.values())
    for other in (other for other in every if other.source in wait.path and other.name not in ending):
        if other.target == other.source:
            return (
                f"lets people out of the group that they came into, and {other.name} moves them to another while they "
                f"wait. Leave {other.source} out of that, or let them wait(mean, sd)."
            )
        is_regrouped = equations.shape_of(str(other.source)) != equations.shape_of(wait.source)
        if len(wait.path) > 1 and (is_regrouped or other.target not in wait.path):
            return (
                f"follows people from {wait.path[0]} to {wait.source}, and loses track of those whom {other.name} "
                f"takes. Lag the flow that brings them to {wait.source} itself."
            )
    return None


def _is_a_share(equations: Equations, flow: Transfer, lagged: Collection[str]) -> bool:
    """Say whether, at made-up numbers, a flow is in each group a sum of shares of what its lagged flows brought."""
    lags, random = dict(equations.lags), np.random.default_rng(0)
    inflows = {name: equations.transfers[lags[name].of] for name in lagged}
    given = sorted(
        equations.reads([*equations.transfers, *equations.driving(str(flow.source))]) - set(equations.definitions)
    )
    values = equations.unflattened(random.uniform(0.1, 0.4, len(equations.cells(given))), given)

    def taken(amounts: Mapping[str, Operand]) -> Operand:
        scope = in_numpy(equations, values | equations.filled(lagged, 0.0) | dict(amounts))
        rate = np.broadcast_to(scope[flow.name], equations.shape_of(flow.name))
        return flow.at_end(-1, rate, scope, np) if flow.source else rate

    def brought(name: str) -> Operand:
        return inflows[name].at_end(1, values[name], in_numpy(equations, values), np) if flow.source else values[name]

    with np.errstate(all="ignore"):
        whole = taken({name: values[name] for name in lagged})
        if any(np.shape(brought(name)) != np.shape(whole) for name in lagged):
            return False
        parts = sum(taken(equations.filled([name], 1.0)) * brought(name) for name in lagged)
        return bool(np.allclose(whole, parts, rtol=1e-5, atol=0, equal_nan=True))
