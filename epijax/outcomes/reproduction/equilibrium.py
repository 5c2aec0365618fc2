"""Where births, deaths and vaccination would take a population in which nobody is infected."""

from collections.abc import Mapping

import numpy as np

from epijax.model.equations import Equations
from epijax.model.events.emptying import unbounded_outflows
from epijax.model.expressions.evaluation import Operand, evaluate
from epijax.model.transmission.contagion import Contagion
from epijax.model.transmission.routes import compartments_in
from epijax.model.transmission.terms import in_numpy, terms_of

_DAYS = 1e6  # many lifetimes
_MOST_STEPS = 2000
_SETTLED = 1e-6
_NOBODY = 1e-3  # people


def disease_free_equilibrium(
    equations: Equations, contagion: Contagion, state: Mapping[str, Operand]
) -> dict[str, Operand] | None:
    """Return where the uninfected settle from `state`, at its rates. None if they already have, or never do."""
    if equations.pulses:  # the flows alone do not tell where people end up
        return None
    infected = set(contagion.infected)
    inflows = [term for term in terms_of(equations) if term.target in infected and not term.source]
    if any(route and not compartments_in([route]) & infected for term in inflows for route in term.routes):
        return None  # arrivals who replace those that leave are infected, so without them the population drains
    names = [name for name in equations.compartments if name not in infected]
    terms = [term for term in terms_of(equations) if not {term.source, term.target} & infected]

    def change(_: float, people: np.ndarray) -> np.ndarray:
        scope = in_numpy(equations, {**state, **equations.unflattened(people.clip(0), names)})
        changes = dict.fromkeys(names, 0.0)
        for term in terms:
            rate = np.broadcast_to(evaluate(term.rate, scope, np), equations.shape_of(term.flow))
            for sign, end in ((sign, end) for sign, end in ((1, term.target), (-1, term.source)) if end):
                moved = equations.transfers[term.flow].at_end(sign * term.sign, rate, scope, np)
                changes[end] = changes[end] + sign * moved
        return equations.flattened(changes, names, np)

    def is_settled(people: np.ndarray) -> bool:
        return bool(np.abs(change(0, people)).max() * 365 <= _SETTLED * np.abs(people).sum())

    if not terms:
        return None
    start = equations.flattened(state, names, np)
    with np.errstate(all="ignore"):
        if is_settled(start):
            return None
        from scipy.integrate import LSODA

        solver = LSODA(change, 0, start, _DAYS, rtol=1e-8, atol=1e-6)
        can_run_out = np.isin(equations.cells(names), list(unbounded_outflows(equations))) & (start > _NOBODY)
        for _ in range(_MOST_STEPS):
            if (solver.y[can_run_out] < _NOBODY).any():
                return None  # nothing here holds the outflow back, and the solver would chatter about 0
            if solver.status != "running" or not np.abs(solver.y).sum() < 1e30:
                break
            solver.step()
        settled = solver.status == "finished" and solver.y.sum() > _SETTLED * start.sum() and is_settled(solver.y)
    return equations.unflattened(solver.y.clip(0), names) if settled else None
