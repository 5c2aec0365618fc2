"""R0 puts the immune back among the susceptible, which it cannot do if the model does not hold them."""

from collections.abc import Iterator, Mapping
from itertools import combinations

import numpy as np

from epijax._wording import people, percent
from epijax.model.equations import Equations
from epijax.model.expressions.evaluation import Operand, evaluate
from epijax.model.expressions.syntax import Call, names_in, walk
from epijax.model.groups.dimensions import POPULATION
from epijax.model.transmission.contagion import Contagion, contagion_of
from epijax.model.transmission.disease_free import all_susceptible, homes_of
from epijax.model.transmission.graph import Graph
from epijax.model.transmission.terms import in_numpy

_MOST_MISSING = 0.05  # of a population
_LEAST_POPULATION = 1000  # a smaller divisor that is not called N may be a time, or a unit
_MOST_KINDS = 10
_FEW = 1e-6  # infected people

State = Mapping[str, Operand]


def why_no_r0(equations: Equations, day_zero: State) -> str | None:
    """Return the cause and the remedy, to follow "because", if the compartments hold far fewer than the population."""
    contagion = contagion_of(equations)
    if contagion is None or not contagion.susceptible:
        return None
    with np.errstate(all="ignore"):
        state = all_susceptible(equations, contagion, day_zero, np)
        kinds = _sizes_of_kinds(equations, contagion, state)
        for name, size in _populations(equations, contagion, state):
            if _are_too_few(kinds, size) and _depends_on_numbers(equations, contagion, state):
                held = sum(kinds) if sum(kinds) < size else max(kind for kind in kinds if kind < size)
                return (
                    f"the compartments hold {people(held)} people on day 0, only {percent(held / size)} of {name}. "
                    "R0 is for a population in which everyone is susceptible, and the model does not say who the rest "
                    "are. If they are immune, give them a compartment, as with R = N - S - I under `initial`. Rt does "
                    "not depend on this."
                )
    return None


def _sizes_of_kinds(equations: Equations, contagion: Contagion, state: State) -> list[float]:
    """Return the size of each set of compartments that people move within, such as hosts and vectors."""
    homes = homes_of(equations, contagion)
    linked = Graph([*contagion.moves.edges, *((name, home) for name in homes for home in homes[name])]).undirected
    kinds = {frozenset(linked.reach([name])) for name in equations.compartments}
    return sorted(size for kind in kinds if (size := float(sum(np.sum(state[name]) for name in kind))) > 0)


def _populations(equations: Equations, contagion: Contagion, state: State) -> Iterator[tuple[str, float]]:
    """Yield N, if infection or the number susceptible is worked out from it, and any like divisor of infection."""
    scope, homes, initial = in_numpy(equations, state), homes_of(equations, contagion), dict(equations.initial)
    terms = [term for term in contagion.infections if all(homes[name] for name in term.compartments)]  # no dose
    read = equations.reads((name for term in contagion.infections for name in term.names), lagged=True)
    at_first = equations.reads(name for home in contagion.susceptible for name in initial[home].names)
    are_shares = all(np.sum(state[home]) <= 1 for home in contagion.susceptible)
    if POPULATION in read or (POPULATION in at_first and not are_shares):
        size = float(np.sum(scope[POPULATION]))
        yield f"{POPULATION} = {people(size)}", size
    formulas = equations.reads(name for term in terms for name in term.names) & equations.definitions.keys()
    trees = [*(term.rate for term in terms), *(equations.definitions[name].body for name in sorted(formulas))]
    for node in (node for tree in trees if not callable(tree) for node in walk(tree)):
        if not isinstance(node, Call) or node.name != "/":
            continue
        divisor = node.arguments[-1]
        is_constant = not equations.reads(names_in(divisor)) & equations.moving
        is_weighted = any(isinstance(part, Call) and part.name == "*" for part in walk(divisor))  # as by exposure
        if (
            is_constant
            and not is_weighted
            and (size := float(np.sum(evaluate(divisor, scope, np)))) >= _LEAST_POPULATION
        ):
            yield f"the {people(size)} that infection is divided by", size


def _are_too_few(kinds: list[float], size: float) -> bool:
    """Say whether people are missing from a population of this `size`.

    Mosquitoes do not make up for missing hosts. But some kinds together may be the population, as two sexes are.
    """
    least, most = (1 - _MOST_MISSING) * size, (1 + _MOST_MISSING) * size
    if not kinds or min(kinds) >= least:
        return False
    if len(kinds) > _MOST_KINDS:
        return sum(kinds) < least
    sums = (sum(some) for count in range(len(kinds)) for some in combinations(kinds, count + 1))
    return not any(least <= each <= most for each in sums)


def _depends_on_numbers(equations: Equations, contagion: Contagion, state: State) -> bool:
    """Say whether R0 depends on how many are there. It does not if they divide infection, as in S * I / (S + I)."""

    def infections(factor: float) -> float:
        uninfected = {name: factor * state[name] for name in equations.compartments}
        scope = in_numpy(equations, {**state, **uninfected, **equations.filled(contagion.infected, _FEW)})
        return float(sum(np.sum(evaluate(term.rate, scope, np)) for term in contagion.infections))

    return not np.isclose(infections(1), infections(2), rtol=1e-3, atol=0)
