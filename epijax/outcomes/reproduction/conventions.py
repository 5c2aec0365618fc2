"""Where R0 has more than one definition, the one that was used, in words."""

import numpy as np

from epijax._wording import listed
from epijax.model.equations import Equations
from epijax.model.expressions.syntax import Call, walk
from epijax.model.groups.dimensions import without
from epijax.model.groups.operations import ABOVE, MIX, NEXT, SUM, TAKE, unspread
from epijax.model.model import Model, equations_of, values_of
from epijax.model.parameters.schedule import is_schedule
from epijax.model.transmission.contagion import Contagion, contagion_of
from epijax.model.transmission.disease_free import homes_of
from epijax.model.transmission.graph import Graph
from epijax.model.transmission.routes import compartments_in, reader_of


def changing_names(model: Model) -> set[str]:
    """Return the name of time itself, and those of the parameters that have a schedule."""
    return {"t", *(name for name, value in values_of(model).items() if is_schedule(value))}


def changes_in_time(model: Model, contagion: Contagion) -> bool:
    read = equations_of(model).reads((name for term in contagion.terms for name in term.names), lagged=True)
    return bool(read & changing_names(model))


def steps_between_hosts(contagion: Contagion) -> Graph:
    """Return which kinds of host infect which.

    A kind, with its reservoirs, is named by its first infectious compartment.
    """
    infected = set(contagion.infected)
    edges = [edge for edge in contagion.moves.edges if set(edge) <= infected]
    edges += [(name, str(term.target)) for term in contagion.shedding for name in term.compartments & infected]
    together = Graph(edges).undirected
    kind: dict[str, str] = {}
    for name in (*contagion.infectious, *contagion.infected):
        if name not in kind:
            kind |= dict.fromkeys(together.reach([name]), name)
    return Graph(
        (kind[name], kind[str(term.target)]) for term in contagion.infections for name in term.compartments & infected
    )


def steps_in_a_cycle(contagion: Contagion) -> int:
    """Return 2 where hosts and vectors strictly take turns, and 1 if generations can follow in any order."""
    steps = steps_between_hosts(contagion)
    kinds = {start for start, _ in steps.edges}
    reached, lengths = {kind: {kind} for kind in kinds}, []
    for length in range(1, len(kinds) + 1):
        reached = {kind: set().union(*(steps.next[other] for other in reached[kind])) for kind in kinds}
        if any(kind in reached[kind] for kind in kinds):
            lengths.append(length)
    return lengths[0] if lengths and all(length % lengths[0] == 0 for length in lengths) else 1


def conventions(model: Model, with_r0: bool) -> list[str]:
    equations = equations_of(model)
    if (contagion := contagion_of(equations)) is None:
        return []
    found, steps = [], steps_between_hosts(contagion)
    kinds = [name for name in contagion.infected if any(name in edge for edge in steps.edges)]
    if any(steps.next[kind] and kind not in steps.next[kind] for kind in kinds):
        line = (
            f"Infection passes between {listed(kinds)}. By the next-generation convention, R0 and Rt count each step "
            "as one generation, such as from host to vector or from vector to host."
        )
        if (power := steps_in_a_cycle(contagion)) > 1:
            line += f" From host to host, raise them to the power {power}."
        found.append(line)
    elif len(kinds) > 1 and not set(kinds) <= steps.between(kinds[:1]):
        found.append(
            f"{listed(kinds)} do not all infect each other, as with strains or separate places. R0 and Rt are those "
            "of whichever spreads best."
        )
    if contagion.shedding:
        flows = listed(term.flow for term in contagion.shedding)
        found.append(
            f"By the host-to-host convention, R0 and Rt count no new infections in {flows}, but only the same "
            "infection moving on, as into a reservoir or a later stage."
        )
    births = [t.flow for t in contagion.infections if not t.source and all(len(route) <= 1 for route in t.routes)]
    if births and len(births) < len(contagion.infections):
        found.append(f"By convention, R0 and Rt count {listed(births)} as new infections, as for infection at birth.")
    if equations.dimensions:
        found.append(
            "R0 and Rt are those of the next-generation matrix over all the groups together. R0 is for the groups as "
            "they are filled on day 0."
        )
    if changes_in_time(model, contagion):
        found.append(
            "Rates change in time, so R0 is that of day 0, and each Rt that of its own day. With seasons, "
            "neither is the threshold for the whole year."
        )
    if equations.pulses:
        found.append(
            "R0 and Rt count no pulse that is still to come: R0 is for day 0's people, and each Rt for those of its "
            "own day."
        )
    return found + _about_the_population(equations, contagion) if with_r0 else found


def about_mixing(equations: Equations) -> list[str]:
    """Warn of the dimensions along which no infection passes, as when a sum over vaccine states is left out."""
    contagion = contagion_of(equations)
    if contagion is None or len(equations.dimensions) < 2:
        return []
    read = equations.reads((name for term in contagion.terms for name in term.names), lagged=True)
    read |= {term.flow for term in contagion.terms}
    bodies = [equations.definitions[name].body for name in read & equations.definitions.keys()]
    if any(map(callable, bodies)):
        return []
    flows, reader = [equations.transfers[term.flow] for term in contagion.terms], reader_of(equations)
    mixed = set[int]()
    for node in (node for tree in (*bodies, *(flow.arrival for flow in flows)) for node in walk(tree)):  # type: ignore[arg-type]
        is_across = isinstance(node, Call) and node.name in (SUM, TAKE, MIX, NEXT, ABOVE)
        if is_across and compartments_in(reader.routes(node).main) & set(contagion.infected):
            mixed.update(np.ravel(node.options[1]).tolist())  # type: ignore[union-attr]
    apart = without(set.intersection(*(set(equations.axes_of(name)) for name in contagion.infected)), mixed)
    return [
        f"No infection passes from one group of {name} to another. If it should, add the infectious up over them, "
        f"as in sum({contagion.infectious[0]}, {name}), or mix them with contact()."
        for name in (equations.dimensions[axis] for axis in apart)
    ]


def _about_the_population(equations: Equations, contagion: Contagion) -> list[str]:
    empty = {name for name, initial in equations.initial if not callable(initial.body) and unspread(initial.body) == 0}
    homes = {name: homes for name, homes in homes_of(equations, contagion).items() if name not in empty}
    found, kept = [], [name for name in homes if homes[name] == (name,)]
    open_to_it = set().union(*(term.compartments for term in contagion.infections)) - set(contagion.infected)
    if again := [name for name in homes if name in open_to_it and name not in kept]:
        found.append(
            f"R0 takes those in {listed(again)} on day 0 to have been infected before, and as fully susceptible."
        )
    # One susceptible compartment for each group or species needs no remark.
    if any(name not in contagion.susceptible or len(contagion.moves.reach([name]) & set(kept)) > 1 for name in kept):
        found.append(f"R0 is for a population with no past infection, with {listed(kept)} as they are on day 0.")
    return found
