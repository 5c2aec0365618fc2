"""The state that R0 is taken at: day 0's people, with everyone susceptible."""

from functools import lru_cache
from typing import Any

import jax.numpy as jnp

from epijax.model.contagion import Contagion
from epijax.model.equations import Equations, initial_scope
from epijax.model.schedule import Values, on_day_zero


@lru_cache(maxsize=64)
def homes_of(equations: Equations, contagion: Contagion) -> dict[str, tuple[str, ...]]:
    """Where each compartment's people would be had there been no infection. Pathogens have nowhere."""
    moves, susceptible, initial = contagion.moves, contagion.susceptible, dict(equations.initial)
    acting = set().union(*(term.compartments for term in contagion.terms))
    connected = moves.undirected.reach(susceptible)
    is_one_population = set(susceptible) <= moves.undirected.reach(susceptible[:1])
    touched = {end for flow in equations.flows for end in (flow.source, flow.target)}
    after_infection = moves.reach(contagion.infected)

    def homes(name: str) -> list[str]:
        seen, nearest = {name}, {name}
        while nearest:
            if found := [home for home in susceptible if home in nearest]:
                return found
            nearest = set().union(*(moves.reversed.next[other] for other in nearest)) - seen
            seen |= nearest
        if name in acting and name not in after_infection:  # such as beds or predators
            return [name]
        if found := [home for home in susceptible if name in equations.reads(initial[home].names)]:
            return found  # the population counts it
        if name in after_infection:
            return []
        # Infants with their mothers' antibodies are people too. Beside another species, they may be its larvae.
        is_people = (name in connected and is_one_population) or name not in touched
        return list(susceptible) if is_people and susceptible else [name]

    return {name: tuple(homes(name)) for name in equations.compartments}


def all_susceptible(equations: Equations, contagion: Contagion, values: Values) -> dict[str, Any]:
    """Day 0's parameters and compartments. People with several homes are shared among them by their sizes."""
    day_zero = on_day_zero(values)
    start = initial_scope(equations, day_zero)
    state = {**day_zero, "t": 0.0, **dict.fromkeys((*equations.compartments, *equations.totals), 0.0)}
    for name, homes in homes_of(equations, contagion).items():
        for home in homes:
            share: Any = 1.0
            if len(homes) > 1:
                everyone = sum(start[other] for other in homes)
                share = jnp.where(everyone > 0, start[home] / jnp.where(everyone > 0, everyone, 1), 1 / len(homes))
            state[home] = state[home] + share * start[name]
    return state
