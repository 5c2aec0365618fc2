"""The check on every R0: it is above 1 exactly when the model, differentiated as it is written, grows."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epijax._errors import optional
from epijax.execute.compiling.programs import compiled
from epijax.model.equations import Equations, Scope
from epijax.model.parameters.schedule import Values
from epijax.model.transmission.contagion import Contagion, contagion_of, find_contagion, why_unclear
from epijax.model.transmission.disease_free import all_susceptible
from epijax.model.transmission.infected import DECLARE
from epijax.model.transmission.routes import compartments_in
from epijax.model.transmission.terms import terms_of
from epijax.outcomes.reproduction.arnoldi import MOST_DENSE, NextGeneration, is_large
from epijax.outcomes.reproduction.growth import Lagged, roots
from epijax.outcomes.reproduction.next_generation import FEW, Linearised, lag_of, valid_or_nan, with_stacks

_STILL_FEW = 1e-15  # people: R0 must not depend on how few the infected are
_UNDECIDED = 1e-3  # this near to 1, R0 is not held against the growth
_MISMATCH = 0.01  # between F - V and the derivative, of the largest rate in a column
_ROUNDING = 1e-12  # a day
_NEUTRAL = 1e-8  # a day: a fixed wait has a root at 0, which rounding moves
_OF_AN_EMPTY_GROUP = 1e12  # a day, for each person: one who is the whole of their group has no derivative to match
_NO_NUMBER = (
    "a flow is not a number when everyone is susceptible. Check that no population which it divides by "
    "is empty on day 0."
)
_OUT_OF_PROPORTION = (
    "infections are not in proportion to the infected when those are few, as with a power such as I ^ 0.97, "
    "so that the model has no R0. Use a rate that is."
)
_UNREAD = (
    "it could not be read from the flows how {} acts on the infected. Write each gain and "
    "each loss as a flow of its own, in text."
)
_NEVER_LEAVE = "the infected never all leave, or a rate is negative. Check the outflows of the infected compartments."


class _Evidence(NamedTuple):
    shares: jax.Array  # [few and still few, infected]
    counted: jax.Array  # [infected, infected]: F - V, which R0 comes from
    exits: jax.Array  # [infected]
    derivatives: Lagged  # [lag, infected, compartment], which owe nothing to how the flows were sorted


def why_withheld(equations: Equations, day_zero: Mapping[str, float]) -> str | None:
    """Return the cause and the remedy, to follow "because", unless R0 passes the check."""
    if (contagion := contagion_of(equations)) is None:
        return why_unclear(equations)
    faults, values = list[str](), {name: np.float64(value) for name, value in day_zero.items()}
    with optional("The check", faults):
        if is_large(equations, contagion):
            return next(_faults_if_large(equations, contagion, values), None)
        return next(_faults(equations, contagion, jax.device_get(_evidence(equations, values))), None)
    return f"they could not be checked. {faults[0]}"


def _faults(equations: Equations, contagion: Contagion, evidence: _Evidence) -> Iterator[str]:
    (r0, again), (days, derivatives) = evidence.shares.sum(axis=1), evidence.derivatives
    if not (np.isfinite(derivatives).all() and np.isfinite(evidence.counted).all()):
        yield _NO_NUMBER
    if np.isfinite(r0) and not np.isclose(r0, again, rtol=1e-4, atol=1e-6):
        yield _OUT_OF_PROPORTION
    if names := _misread(equations, contagion, evidence):
        yield _UNREAD.format(", ".join(names))
    if not np.isfinite(r0):
        yield _why_not_finite(equations, contagion, evidence)
    inside = np.isin(equations.cells(equations.compartments), contagion.infected)
    found = roots(Lagged(days, derivatives[..., inside]))
    lead = found[found.real.argmax()] if found.size else -np.inf
    if abs(r0 - 1) > _UNDECIDED and (r0 > 1) != (lead.real > (0 if r0 > 1 else _NEUTRAL)):
        cause = f"the next-generation matrix is {'above' if r0 > 1 else 'below'} its threshold, yet a few infections "
        if lead.imag and r0 < 1:
            yield cause + (
                "grow in ever wider swings. A lagged outflow overshoots: shorten its lag or lower its rate, or "
                "write a fixed wait as the inflow lagged, such as infection(t - 5)."
            )
        yield cause + f"{'die out' if r0 > 1 else 'grow'}. Check the flows for one that runs backwards. {DECLARE}"


def _misread(equations: Equations, contagion: Contagion, evidence: _Evidence) -> list[str]:
    """Return the compartments whose derivatives are not what R0 was worked out from."""
    infected, derivatives = set(contagion.infected), evidence.derivatives.matrices
    gains = [term for term in terms_of(equations) if term.target in infected]
    imported = [names for term in gains for route in term.routes if not (names := compartments_in([route])) & infected]
    limit = _OF_AN_EMPTY_GROUP if any(map(equations.axes_of, equations.compartments)) else np.inf
    are_empty = np.abs(evidence.counted).max(axis=0) > limit
    found, counted = [], zip(evidence.counted.T, are_empty, strict=True)
    for name, column in zip(equations.cells(equations.compartments), np.moveaxis(derivatives, -1, 0), strict=True):
        excess, allowed = column.sum(axis=0), _ROUNDING
        if name not in infected and are_empty.any():  # the few who are put in such a group act on everyone
            continue
        if name in infected:
            allowed += _MISMATCH * np.abs(column).max()
            own, is_empty = next(counted)
            excess = np.zeros_like(excess) if is_empty else excess - own
            excess = excess if imported else np.abs(excess)  # the infected may dilute an importation
        if excess.max() > allowed and not any(name in names for names in imported):
            found.append(name)
    return list(dict.fromkeys(found))


def _why_not_finite(equations: Equations, contagion: Contagion, evidence: _Evidence) -> str:
    waiting = {term.source for term in contagion.terms if term.is_lagged}
    rates = zip(equations.cells(contagion.infected), evidence.exits, strict=True)
    if kept := dict.fromkeys(name for name, rate in rates if rate <= _ROUNDING and name not in waiting):
        return (
            f"{', '.join(kept)} does not empty at the rates of day 0, so that one infection leads to others without "
            "end. Give it an outflow, such as recovery or death, that is faster than any growth of its own."
        )
    if contagion.has_fixed_waits:
        return (
            "a fixed wait does not let out as many as came in. Write its outflow as the inflow lagged, such as "
            "infection(t - 5), times the share that survives the wait."
        )
    return _NEVER_LEAVE


def _faults_if_large(equations: Equations, contagion: Contagion, day_zero: Values) -> Iterator[str]:
    """Yield the faults of a large model, whose derivative is taken along the leading eigenvector alone.

    If it matches there, its sign is that of R0 - 1.
    """
    if contagion.has_fixed_waits:
        yield f"a fixed wait takes at most {MOST_DENSE} infected groups. Use wait(mean, sd), or `stages`."
    (r0, again), counted, derivative, gains = jax.device_get(_evidence_if_large(equations, day_zero))
    if not np.isfinite(r0):
        yield f"the search for them did not settle. Either a flow is not a number on day 0, or {_NEVER_LEAVE}"
    if not np.isclose(r0, again, rtol=1e-4, atol=1e-6):
        yield _OUT_OF_PROPORTION
    if not np.abs(counted - derivative).sum() <= _MISMATCH * np.abs(gains).sum():
        yield _UNREAD.format(", ".join(contagion.infected))


@compiled(static=1)
def _evidence_if_large(equations: Equations, day_zero: Values) -> tuple[jax.Array, ...]:
    contagion = find_contagion(equations)
    state, infected = all_susceptible(equations, contagion, with_stacks(equations, day_zero)), contagion.infected

    def change(people: jax.Array) -> jax.Array:
        scope = Scope(equations.steady, state | equations.unflattened(people, infected))
        return equations.flattened({name: equations.change_in(name, scope) for name in infected}, infected)

    def counted(few: jax.Array) -> tuple[jax.Array, ...]:
        generation = NextGeneration(equations, contagion, state | equations.filled(infected, few, jnp))
        number, infections = generation.leading()
        people = generation.days_spent(infections)
        return number, generation.change(people), people, infections

    numbers, changes, people, gains = jax.lax.map(counted, jnp.array([FEW, _STILL_FEW]))
    return numbers, changes[0], jax.jvp(change, (jnp.full_like(people[0], FEW),), (people[0],))[1], gains[0]


@compiled(static=1)
def _evidence(equations: Equations, day_zero: Values) -> _Evidence:
    contagion = find_contagion(equations)
    state = all_susceptible(equations, contagion, day_zero)

    def seeded(people: jax.Array | float) -> Values:
        return state | equations.filled(contagion.infected, people, jnp)

    def counted(people: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        linearised = Linearised(equations, contagion, seeded(people))
        new, transitions = linearised.generation()
        return valid_or_nan(linearised.shares()), new - transitions, jnp.diag(transitions)

    shares, change, exits = jax.vmap(counted)(jnp.array([FEW, _STILL_FEW]))
    return _Evidence(shares, change[0], exits[0], _derivatives(equations, contagion, seeded(FEW)))


def _derivatives(equations: Equations, contagion: Contagion, state: Values) -> Lagged:
    lags, now, infected = dict(equations.lags), Scope(equations.steady, state), contagion.infected

    def lag_paths(names: list[str], behind: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
        """Yield each path into the past: through no lag, through one, and through those inside a lagged flow."""
        yield behind
        for name in sorted(equations.reads(names) & set(lags)):
            yield from lag_paths([lags[name].of], (*behind, name))

    paths = list(lag_paths([flow for name in contagion.infected for _, flow in equations.flows_of(name)], ()))

    def change(people: jax.Array) -> jax.Array:
        scopes: dict[tuple[str, ...], Scope] = {}
        for path, row in reversed(list(zip(paths, people, strict=True))):
            earlier = {far[-1]: scope[lags[far[-1]].of] for far, scope in scopes.items() if far[:-1] == path}
            present = equations.unflattened(row, equations.compartments)
            scopes[path] = Scope(equations.definitions, {**state, **present, **earlier})
        return equations.flattened({name: equations.change_in(name, scopes[()]) for name in infected}, infected)

    people = jnp.tile(equations.flattened(state, equations.compartments), (len(paths), 1))
    days = jnp.array([lag_of(equations, path, now, infected) for path in paths])
    return Lagged(days, jax.jacfwd(change)(people).swapaxes(0, 1))  # type: ignore[arg-type]
