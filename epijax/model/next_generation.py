"""Reproduction numbers of any model, from its next-generation matrix (Diekmann et al., 1990)."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from epijax.model.equations import Equations, Scope, Transfer, initial_scope
from epijax.model.linear import eliminate
from epijax.model.schedule import Values, on_day_zero

_SQUARINGS = 40


class Contagion(NamedTuple):
    """Who carries infection, which flows create it, and who is open to it."""

    infected: tuple[str, ...]
    infections: tuple[Transfer, ...]
    susceptible: tuple[str, ...]
    infectious: tuple[str, ...]


def _compartments_read(equations: Equations, names: Iterable[str]) -> set[str]:
    lags = dict(equations.lags)
    read = {lags[name].compartment if name in lags else name for name in equations.reads(names)}
    return read & set(equations.compartments)


def _downstream(equations: Equations, starts: Iterable[str | None], barred: Iterable[str | None]) -> list[str]:
    found, stops = [name for name in dict.fromkeys(starts) if name], {*barred, None}
    for name in found:
        targets = [flow.target for flow in equations.flows if flow.source == name]
        found.extend(str(target) for target in dict.fromkeys(targets) if target not in stops and target not in found)
    return found


@lru_cache(maxsize=64)
def contagion_of(equations: Equations) -> Contagion | None:
    """None if nothing in the model is contagious, as in a plain growth curve."""
    reads = {flow.name: _compartments_read(equations, [flow.name]) for flow in equations.flows}
    infected = set(equations.infected)
    if not infected:
        # An infection is a flow that is driven by people further along the course of the disease.
        driven = [
            flow
            for flow in equations.flows
            if flow.target and reads[flow.name] & set(_downstream(equations, [flow.target], [flow.source]))
        ]
        later = {name for flow in driven for name in _downstream(equations, [flow.target], [flow.source])}
        first = [flow for flow in driven if flow.source not in later] or driven
        drivers = set().union(*(reads[flow.name] for flow in first))
        barred = [flow.source for flow in first]
        leaving = {flow.source for flow in equations.flows}
        infected = {
            name
            for name in _downstream(equations, [flow.target for flow in first], barred)
            if name in leaving and drivers & leaving & set(_downstream(equations, [name], barred))
        }
    infections = tuple(
        flow
        for flow in equations.flows
        if flow.target in infected and flow.source not in infected and reads[flow.name] & infected
    )
    if not infections:
        return None
    drivers = set().union(*(reads[flow.name] for flow in infections))
    ordered = tuple(name for name in equations.compartments if name in infected)
    susceptible = tuple(dict.fromkeys(flow.source for flow in infections if flow.source))
    return Contagion(ordered, infections, susceptible, tuple(name for name in ordered if name in drivers))


def disease_free(equations: Equations, contagion: Contagion, known: Mapping[str, Any]) -> dict[str, Any]:
    """`known` with the infected counted as recovered, so that a total of everyone alive is unchanged."""
    counted = _compartments_read(equations, [flow.name for flow in contagion.infections])
    state = dict(known)
    for name in contagion.infected:
        later = _downstream(equations, [name], contagion.susceptible)
        resting = next((other for other in later if other in counted and other not in contagion.infected), None)
        if resting:
            state[resting] = state[resting] + state[name]
        state[name] = 0.0
    return state


def all_susceptible(equations: Equations, contagion: Contagion, values: Values) -> dict[str, Any]:
    """Day 0's parameters, with everyone in the susceptible compartments."""
    day_zero = on_day_zero(values)
    start = initial_scope(equations, day_zero)
    state = {**day_zero, "t": 0.0, **dict.fromkeys((*equations.compartments, *equations.totals), 0.0)}
    for name in equations.compartments:
        homes = [home for home in contagion.susceptible if name in _downstream(equations, [home], [])]
        homes = [name] if name in contagion.susceptible else homes or list(contagion.susceptible)
        for home in homes:
            share = 1.0 if len(homes) == 1 else start[home] / sum(start[other] for other in homes)
            state[home] = state[home] + share * start[name]
    return state


def linearised(
    equations: Equations,
    contagion: Contagion,
    state: Mapping[str, Any],
    discounts: Mapping[str, Any] | None = None,
) -> tuple[jax.Array, jax.Array]:
    """New infections F and all other change -V, per infected person, at a disease-free `state`.

    A lagged state counts as the present one, times its entry in `discounts`.
    """

    def changes(infected: jax.Array) -> tuple[jax.Array, jax.Array]:
        known = {**state, **dict(zip(contagion.infected, infected, strict=True))}
        for name, lag in equations.lags:
            discounted = discounts is not None and lag.compartment in contagion.infected
            known[name] = known[lag.compartment] * (discounts[name] if discounts and discounted else 1.0)
        scope = Scope(equations.definitions, known)
        new = [sum((scope[f.name] for f in contagion.infections if f.target == n), 0.0) for n in contagion.infected]
        return jnp.stack(new), jnp.stack([equations.change_in(name, scope) for name in contagion.infected])

    new, everything = jax.jacfwd(changes)(jnp.zeros(len(contagion.infected)))
    return new, new - everything


def shares(equations: Equations, contagion: Contagion, state: Mapping[str, Any]) -> jax.Array:
    """Each infected compartment's part of the reproduction number at a disease-free `state`."""
    new, transitions = linearised(equations, contagion, state)
    entries = sorted({contagion.infected.index(str(flow.target)) for flow in contagion.infections})
    days_spent = eliminate(transitions, jnp.stack([jnp.eye(len(new))[entry] for entry in entries], axis=1))
    new = jnp.stack([new[entry] for entry in entries])
    if len(entries) == 1:
        return new[0] * days_spent[:, 0]
    left, right = perron_vectors(new @ days_spent)
    return (left @ new) * (days_spent @ right)


def basic_reproduction_number(equations: Equations, values: Values) -> jax.Array:
    contagion = contagion_of(equations)
    if contagion is None:
        return jnp.asarray(jnp.nan)
    return shares(equations, contagion, all_susceptible(equations, contagion, values)).sum()


def perron_vectors(matrix: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The leading left and right eigenvectors of a non-negative matrix, with a dot product of 1.

    They carry no gradient: `left @ matrix @ right` has the eigenvalue's exact derivative without it.
    """
    matrix = jax.lax.stop_gradient(matrix)
    # The shift makes the leading eigenvalue dominate even where host and vector take turns.
    shifted = matrix / jnp.maximum(jnp.abs(matrix).max(), 1e-30) + jnp.eye(len(matrix))
    power = jax.lax.fori_loop(0, _SQUARINGS, lambda _, m: (m @ m) / jnp.abs(m @ m).max(), shifted)
    left, right = power.sum(axis=0), power.sum(axis=1)
    return left / (left @ right), right
