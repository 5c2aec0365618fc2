"""Fixed waits: outflows that let people go as they came in, so many days before."""

from collections.abc import Collection
from typing import NamedTuple

from epijax.model.equations import Equations, cached_for_equations
from epijax.model.transmission.graph import Graph
from epijax.model.transmission.terms import FlowTerm, repeats, terms_of


class Queue(NamedTuple):
    """Where a lagged flow's people wait, and among how many lagged flows those there on day 0 are shared."""

    compartments: tuple[str, ...]
    flows: int


@cached_for_equations
def queues_of(equations: Equations) -> dict[str, Queue]:
    """Return the queue of each lagged flow that ends a wait, by its lagged name."""
    lags, flows = dict(equations.lags), {flow.name: flow for flow in equations.flows}
    found: dict[str, Queue] = {}
    for compartment in equations.compartments if any(lag.of in flows for lag in lags.values()) else ():
        exits = (equations.reads([flow.name]) for flow in equations.flows if flow.source == compartment)
        read = set().union(*(names for names in exits if compartment not in names))
        paths = {
            name: path
            for name in sorted(read & set(lags))
            if lags[name].of in flows and (path := _path_of(equations, lags[name].of, compartment))
        }
        found |= {name: Queue(path, len({lags[other].of for other in paths})) for name, path in paths.items()}
    return found


def _path_of(equations: Equations, flow: str, end: str) -> tuple[str, ...]:
    """Return the compartments that a flow's people pass on their way to `end`, and that one."""
    entries = [other for other in equations.flows if flow in equations.reads([other.name])]
    origins = {other.source for other in entries}
    moves = Graph(
        (f.source, f.target) for f in equations.flows if f.source and f.target and f.source not in {*origins, end}
    )
    passed = moves.reach(other.target for other in entries if other.target) & moves.reversed.reach([end])
    return tuple(name for name in equations.compartments if name in passed)


class Repeated(NamedTuple):
    outflow: FlowTerm
    inflow: FlowTerm


@cached_for_equations
def repeated_formulas(equations: Equations) -> tuple[Repeated, ...]:
    """Return the waits that are written as the inflow's formula again, with lagged states."""
    states = {name for name, lag in equations.lags if lag.of in equations.compartments}
    terms = terms_of(equations) if states else ()
    lagged = [term for term in terms if term.source and term.is_lagged and equations.reads(term.names) & states]
    return tuple(
        Repeated(outflow, inflow)
        for outflow in lagged
        for inflow in terms
        if inflow.target == outflow.source and repeats(equations, outflow, [inflow])
    )


def acting_early(equations: Equations, changing: Collection[str]) -> list[str]:
    """Warn of names that change in time, where a lagged flow takes today's value for that of its whole wait."""
    terms, found = terms_of(equations) if equations.lags else (), []
    for term in terms:
        names = sorted(equations.reads([term.flow]) & set(changing) - {"t"})
        if names and term.is_lagged and repeats(equations, term, terms):
            what = f"takes today's {names[0]} for that of the whole wait"
            what = "is changed on the day itself" if names[0] == term.flow else what
            found.append(
                f"The flow {term.flow} ends a wait, and {what}, so the change acts too early. Write it as the flow "
                "into the wait, lagged, as in infection(t - 5), and change that one. If the rate of death during the "
                "wait changes, use `stages` instead."
            )
    return list(dict.fromkeys(found))


def as_lagged_flow(outflow: FlowTerm, inflow: FlowTerm) -> str:
    """Word the cause and the remedy, for wherever a repeated formula goes wrong."""
    return (
        f"The flow {outflow.flow} repeats the formula of {inflow.flow}, and so does not let out of {outflow.source} "
        f"just those who came in. Write it as a lagged flow, such as {inflow.flow}(t - 5) for a wait of 5 days."
    )
