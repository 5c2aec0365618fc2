"""The state that R0 is taken at: day 0's people, with everyone susceptible."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

import jax.numpy as jnp

from epijax._arrays import Arrays
from epijax.model.equations import Equations, initial_scope
from epijax.model.expressions.evaluation import Operand
from epijax.model.expressions.syntax import Call, walk
from epijax.model.parameters.schedule import Values, on_day_zero
from epijax.model.transmission.contagion import Contagion
from epijax.model.transmission.graph import Graph
from epijax.model.transmission.routes import compartments_in, reader_of
from epijax.model.transmission.terms import terms_of


@lru_cache(maxsize=64)
def homes_of(equations: Equations, contagion: Contagion) -> dict[str, tuple[str, ...]]:
    """Return where each compartment's people would be had there been no infection. Pathogens have nowhere."""
    moves, susceptible, initial = contagion.moves, contagion.susceptible, dict(equations.initial)
    summed = _summed_with(equations, susceptible)
    remainders = {home: equations.reads(initial[home].names) & set(equations.compartments) for home in susceptible}
    # Strata each hold the rest of their share of N. A second species has a size of its own.
    is_one_species = all(remainders.values()) or set(susceptible) <= moves.undirected.reach(susceptible[:1])
    read = equations.reads((name for term in contagion.terms for name in term.names), lagged=True)
    multiplied = set().union(*(term.compartments for term in contagion.terms))
    after_infection, filled = _after_infection(equations, contagion), {term.target for term in terms_of(equations)}

    def homes(name: str) -> Sequence[str]:
        if found := _nearest(name, moves.reversed, susceptible):
            return found
        counted = [home for home in susceptible if name in summed[home] | remainders[home]]
        if name in contagion.infected:
            return counted
        # Awareness, beds or a predator act on the flows otherwise than as part of a head count.
        acts = name in read and not any(name in names for names in summed.values())
        later, only = _nearest(name, moves, susceptible), susceptible if len(susceptible) == 1 else ()
        if name in after_infection:
            return () if acts and name not in multiplied else later or counted or only
        if acts or not is_one_species or (later and name in filled):  # larvae and juveniles would be there anyway
            return [name]
        return later or counted or (only if name not in filled else ()) or [name]

    return {name: tuple(homes(name)) for name in equations.compartments}


def _nearest(name: str, graph: Graph, among: Sequence[str]) -> list[str]:
    seen, nearest = {name}, {name}
    while nearest and not nearest & set(among):
        nearest = set().union(*(graph.next[other] for other in nearest)) - seen
        seen |= nearest
    return [other for other in among if other in nearest]


def _summed_with(equations: Equations, susceptible: Sequence[str]) -> dict[str, set[str]]:
    """Return, for each susceptible compartment, those that some flow adds to it, as a living population does."""
    reader, found = reader_of(equations), {home: set[str]() for home in susceptible}
    read = equations.reads(flow.name for flow in equations.flows)
    trees = (formula.body for name, formula in equations.definitions.items() if name in read)
    for node in (node for tree in trees if not callable(tree) for node in walk(tree)):
        if isinstance(node, Call) and node.name == "+":
            names = compartments_in(route for route in reader.routes(node).added if len(route) == 1)
            for home in names & set(found):
                found[home] |= names
    return found


def _after_infection(equations: Equations, contagion: Contagion) -> set[str]:
    """Return the infected, and the compartments that only they and their successors fill."""
    found, routes = set(contagion.infected), defaultdict[str, list[set[str]]](list)
    for term in terms_of(equations):
        if term.target and term.target not in contagion.susceptible:
            spared = compartments_in(reader_of(equations).routes(term.rate).subtracted)
            is_everyone_else = spared and spared <= set(contagion.susceptible)  # as in mu * (N - S)
            routes[term.target] += [found] if is_everyone_else else [compartments_in([route]) for route in term.routes]
    while more := {name for name, each in routes.items() if all(names & found for names in each)} - found:
        found |= more
    return found


def all_susceptible(
    equations: Equations, contagion: Contagion, values: Values, arrays: Arrays = jnp
) -> dict[str, Operand]:
    """Return day 0's parameters and compartments, with everyone susceptible.

    People with several homes are shared among them by their sizes.
    """
    day_zero = on_day_zero(values)
    start = initial_scope(equations, day_zero, arrays)
    state = {**day_zero, "t": 0.0, **equations.filled((*equations.compartments, *equations.totals), 0.0, arrays)}
    for name, homes in homes_of(equations, contagion).items():
        is_alike = len(set(map(equations.shape_of, (name, *homes)))) == 1
        sizes = {home: start[home] if is_alike else arrays.sum(start[home]) for home in homes}
        for home in homes:
            people = start[name]
            if len(homes) > 1:
                people = people * _share(sizes[home], sum(sizes.values()), 1 / len(homes), arrays)
            state[home] = state[home] + (people if is_alike else _regrouped(people, start[home], arrays))
    return state


def _share(part: Operand, whole: Operand, otherwise: float, arrays: Arrays) -> Operand:
    return arrays.where(whole > 0, part / arrays.where(whole > 0, whole, 1), otherwise)


def _regrouped(people: Operand, home: Operand, arrays: Arrays) -> Operand:
    """Sum people along the dimensions that their home lacks, and share them as it is along those that they lack."""
    if not arrays.ndim(home):
        return arrays.sum(people)
    people = arrays.reshape(people, arrays.shape(people) or (1,) * home.ndim)
    people = people.sum(axis=tuple(at for at in range(home.ndim) if home.shape[at] == 1), keepdims=True)
    whole = home.sum(axis=tuple(at for at in range(home.ndim) if people.shape[at] == 1), keepdims=True)
    return people * _share(home, whole, whole.size / home.size, arrays)
