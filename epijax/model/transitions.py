"""A model's flows as events that befall whole people, or the reason why one cannot be."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from epijax._errors import suggest
from epijax.model.delays.cohorts import (
    Cohorts,
    FixedWait,
    cohorts_of,
    fixed_waits_of,
    lagged_flows_read,
    never_let_out,
    why_not_the_same_people,
)
from epijax.model.delays.convolution import DELAYED
from epijax.model.delays.waits import repeated_formulas
from epijax.model.equations import Equations, Transfer
from epijax.model.expressions.formula import TOTAL, Formula, FormulaLike, formula
from epijax.model.expressions.syntax import ExpressionError, names_in
from epijax.model.structure import is_factor
from epijax.model.transmission.contagion import Contagion, contagion_of
from epijax.model.transmission.terms import FlowTerm, repeats, terms_of

# What a stochastic run has beside the model's own series.
SIZE, CARRIERS, BROKEN = "outbreak_size", "still_infected", "number_of_a_broken_flow"


class Substep(NamedTuple):
    """Flows that are drawn together, at the rates of the substep's start."""

    flows: tuple[str, ...]
    topped_up: tuple[str, ...]  # those whose rates the substep's own events can raise


class FlowNoise(NamedTuple):
    flows: tuple[str, ...]  # which share it
    sd: Formula


class Walk(NamedTuple):
    name: str
    roughness: str | None  # the parameter that multiplies its sd


class Room(NamedTuple):
    """What the history of a run with lags must hold."""

    longest_lags: tuple[float, ...] = ()  # in days
    days: int = 0  # of the run
    steps: int = 0  # a day, at the most


_NO_ROOM = Room()


@dataclass(frozen=True)
class Transitions:
    """A model's flows as events. It is hashable, as compiled code is specific to it. docs/methods.md has the scheme."""

    progression: Substep  # each person's hazard is their own
    contacts: Substep  # in discrete time, every flow
    tallies: tuple[str, ...]  # inflows that follow other flows, event by event
    is_discrete: bool
    noise: tuple[FlowNoise, ...]
    walks: tuple[Walk, ...]
    totals: tuple[str, ...]  # those that any formula reads
    infected: tuple[str, ...]
    hosts: tuple[str, ...]  # the infected that count towards the outbreak's size, as mosquitoes do not
    infections: tuple[str, ...]  # the flows that add to it
    cohorts: tuple[Cohorts, ...]  # whom lagged flows move, or count again
    waits: tuple[FixedWait, ...]
    infectious_past: tuple[str, ...]  # the lagged names by which the infected of some days ago still infect
    room: Room = _NO_ROOM
    by_chance: bool = True  # or else each count is its mean, which tells how much the step matters

    def with_room(self, longest_lags: tuple[float, ...], days: int, steps: int) -> "Transitions":
        """Return the transitions for runs of this size. With no lags, one program serves every step."""
        return replace(self, room=Room(longest_lags, days, steps)) if longest_lags else self

    @property
    def series(self) -> tuple[str, ...]:
        return (*((SIZE, CARRIERS) if self.infected else ()), BROKEN)


def transitions_of(
    equations: Equations, is_discrete: bool, noise: Mapping[str, FormulaLike], walks: Sequence[Walk]
) -> Transitions:
    contagion = contagion_of(equations)
    _check_model(equations)
    tallies = sorted(
        (flow.name for flow in equations.flows if _is_tally(flow, equations, contagion)),
        key=lambda name: len(equations.reads([name])),
    )
    late = [flow for flow in equations.flows if flow.name not in tallies and _is_late(flow, equations, contagion)]
    cohorts = cohorts_of(equations, late)
    waits = {wait.source: wait for wait in fixed_waits_of(equations, cohorts)}
    for flow in late:
        if reason := why_not_the_same_people(equations, flow, waits.get(flow.source or "")):
            raise _refusal(flow.name, reason)
    following = [*tallies, *(flow.name for flow in late)]
    drawn = [flow for flow in equations.flows if flow.name not in following]
    for flow in drawn:
        _check_flow(flow, equations, contagion)
    own = [flow for flow in drawn if not is_discrete and _states_read(flow, equations) <= {flow.source}]
    read = equations.reads(equations.definitions)
    outbreak = _with_those_waiting(_outbreak(equations, contagion), equations, list(waits.values()))
    _check_waits_end(equations, (wait for wait in waits.values() if wait.source in outbreak.infected))
    return Transitions(
        _substep(own, equations),
        Substep(tuple(flow.name for flow in drawn), ())
        if is_discrete
        else _substep([flow for flow in drawn if flow not in own], equations),
        tuple(tallies),
        is_discrete,
        tuple(_noise_on(name, sd, equations, following) for name, sd in noise.items()),
        tuple(walks),
        tuple(name for name in equations.totals if name in read),
        outbreak.infected,
        outbreak.hosts,
        outbreak.infections,
        cohorts,
        tuple(waits.values()),
        _infectious_past(drawn, equations, contagion) if contagion else (),
    )


def flows_in(equations: Equations, name: str) -> tuple[str, ...]:
    """Return the flows that a flow for `each` compartment, or of every stage, was written out as."""
    if name in equations.transfers:
        return (name,)
    return tuple(flow for part in equations.definitions[name].names for flow in flows_in(equations, part))


def flows_read(equations: Equations, name: str) -> list[str]:
    """Return the other flows that a flow's rate reads, and not those that they read in turn."""
    names = equations.definitions[name].names if name in equations.definitions else ()
    found = (
        flow for each in names for flow in ([each] if each in equations.transfers else flows_read(equations, each))
    )
    return list(dict.fromkeys(found))


def _states_read(flow: Transfer, equations: Equations) -> set[str]:
    return equations.reads([flow.name]) & equations.moving - {"t", *dict(equations.lags)}


def _substep(flows: Sequence[Transfer], equations: Equations) -> Substep:
    gaining = {flow.target for flow in flows} | {TOTAL + flow.name for flow in flows}

    def is_topped_up(flow: Transfer) -> bool:
        changed = gaining | {other.source for other in flows if other.source != flow.source}
        return bool(_states_read(flow, equations) & changed) or not _is_a_rate_times_its_source(flow, equations)

    return Substep(tuple(flow.name for flow in flows), tuple(flow.name for flow in flows if is_topped_up(flow)))


def _is_a_rate_times_its_source(flow: Transfer, equations: Equations) -> bool:
    if flow.source is None or callable(body := flow.rate.body):
        return flow.source is None
    reading = [name for name in names_in(body) if flow.source in equations.reads([name])]
    return reading == [flow.source] and is_factor(flow.source, body)


def _refusal(flow: str, reason: str) -> ExpressionError:
    return ExpressionError(f"The flow {flow} cannot be made stochastic: it {reason}", flow)


def _check_model(equations: Equations) -> None:
    if not equations.flows:
        raise ExpressionError(
            "The model is a curve, with no flows to draw events from. Use one with flows, such as sir."
        )
    for outflow, inflow in repeated_formulas(equations):
        raise _refusal(
            outflow.flow,
            f"repeats the formula of {inflow.flow}, so it would not let out of {outflow.source} just those who came "
            f"in. Write it as a lagged flow, such as {inflow.flow}(t - 5) for a wait of 5 days.",
        )
    for name, written in equations.definitions.items():
        if any(len(call.arguments) > 4 for call in written.calls(DELAYED)):
            raise ExpressionError(
                f"{name} has a delayed() with a growth rate, which would invent people infected before day 0 from the "
                "chance of day 1. Leave the growth rate out, or start from `epijax init small-outbreak`.",
                name,
            )
    if taken := {SIZE, CARRIERS} & {*equations.definitions, *equations.compartments}:
        raise ExpressionError(f"A stochastic run has a series {min(taken)} of its own. Rename the model's.", min(taken))


def _check_waits_end(equations: Equations, waits: Iterable[FixedWait]) -> None:
    """Refuse people who would stay infected for good, since no run could then be over."""
    pulses = {move.name: pulse.name for pulse in equations.pulses for move in pulse.moves}
    for wait in waits:
        for entry in never_let_out(equations, wait):
            remedy = (
                f"A pulse cannot be lagged, so move them to a compartment with no fixed wait, or let {wait.source} "
                "wait(mean, sd)."
                if entry.name in pulses
                else f"Add a flow out of {wait.source} such as {entry.name}(t - 5), for a wait of 5 days."
            )
            raise _refusal(
                wait.cohorts[0].outflows[0],
                f"lets out of {wait.source} only those whom {wait.cohorts[0].inflow} brought, so those whom "
                f"{pulses.get(entry.name, entry.name)} brings would stay infected. {remedy}",
            )


def _terms(flow: Transfer, equations: Equations) -> list[FlowTerm]:
    return [term for term in terms_of(equations) if term.flow == flow.name]


def _are_offspring(flow: Transfer, parents: Iterable[str | None], contagion: Contagion | None) -> bool:
    """Say whether a flow is new infections at a rate tied to some flow of the infected, as in a branching process."""
    if contagion is None or not set(parents) <= set(contagion.infected):
        return False
    return any(term.flow == flow.name for term in (*contagion.infections, *contagion.shedding))


def _is_tally(flow: Transfer, equations: Equations, contagion: Contagion | None) -> bool:
    followed = [equations.transfers[name] for name in flows_read(equations, flow.name)]
    if flow.source or not followed or _are_offspring(flow, (other.source for other in followed), contagion):
        return False
    names = {other.name for other in followed}
    if any(term.sign < 0 or not equations.reads(term.names) & names for term in _terms(flow, equations)):
        raise _refusal(flow.name, f"mixes the events of {min(names)} with something else. Write each term as a flow.")
    if any(equations.shape_of(name) != equations.shape_of(flow.name) for name in names):
        raise _refusal(flow.name, f"counts {min(names)}, which has other groups. Use total({min(names)}) in an output.")
    return True


def _is_late(flow: Transfer, equations: Equations, contagion: Contagion | None) -> bool:
    """Say whether a flow follows the events of another some days later, and has no chance of its own."""
    lags = dict(equations.lags)
    if not (followed := [equations.transfers[lags[name].of] for name in lagged_flows_read(equations, flow.name)]):
        return False
    if flow.source:
        return not all(term.is_per_capita for term in _terms(flow, equations))
    return not _are_offspring(flow, (other.source for other in followed), contagion)


def _infectious_past(drawn: Sequence[Transfer], equations: Equations, contagion: Contagion) -> tuple[str, ...]:
    infected = set(contagion.infected)
    read = equations.reads(flow.name for flow in drawn if flow.target in infected and flow.source not in infected)
    origins = {
        name: equations.transfers[lag.of].source if lag.of in equations.transfers else lag.of
        for name, lag in equations.lags
    }
    return tuple(name for name, origin in origins.items() if name in read and origin in infected)


def _check_flow(flow: Transfer, equations: Equations, contagion: Contagion | None) -> None:
    terms = _terms(flow, equations)
    if any(term.sign < 0 for term in terms):
        raise _refusal(flow.name, "is a gain less a loss, and an event has one direction. Write each as a flow.")
    if flow.source and (followed := flows_read(equations, flow.name)) and not all(t.is_per_capita for t in terms):
        raise _refusal(
            flow.name,
            f"takes people from {flow.source} as {followed[0]} happens, whoever is there. Split {followed[0]} into a "
            f"flow to each destination, or write a rate times {flow.source}.",
        )
    for other in _copied_by(terms[0], equations) if len(terms) == 1 and not flow.source else ():
        if not _are_offspring(flow, [other.source], contagion):
            raise _refusal(
                flow.name,
                f"repeats the formula of {other.flow}, so the two would be drawn apart and disagree. Make them one "
                f"flow, or write it with that flow's name, as in -> {flow.target}: {other.flow}.",
            )


def _copied_by(term: FlowTerm, equations: Equations) -> Iterator[FlowTerm]:
    """Yield the other flows' terms that this one repeats. Births that match a compartment's own deaths are no copy."""
    others = (other for other in terms_of(equations) if other.source not in (None, term.target))
    return (other for other in others if other.flow != term.flow and repeats(equations, term, [other]))


def _noise_on(name: str, sd: FormulaLike, equations: Equations, following: Sequence[str]) -> FlowNoise:
    try:
        flows = flows_in(equations, name)
    except KeyError:
        flows = ()
    if not flows or set(flows) & set(following):
        known = [flow for flow in equations.transfers if flow not in following]
        raise ExpressionError(
            f"`noise` is for a flow with a rate of its own, and not {name!r}. {suggest(name, known)}", name
        )
    return FlowNoise(flows, formula(sd))


def hosts_of(equations: Equations, contagion: Contagion) -> set[str]:
    """Return the compartments of the first kind of being that can be infected."""
    kinds = (contagion.moves.undirected.reach([name]) for name in equations.compartments)
    return next(kind for kind in kinds if kind & set(contagion.infected))


class _Outbreak(NamedTuple):
    infected: tuple[str, ...] = ()
    hosts: tuple[str, ...] = ()  # among those
    infections: tuple[str, ...] = ()  # the flows and pulses that bring new ones, by contact or from outside


def _with_those_waiting(outbreak: _Outbreak, equations: Equations, waits: Sequence[FixedWait]) -> _Outbreak:
    """Count as infected those who will be when a fixed wait ends, whom a reproduction number has no need of."""
    moving = equations.transfers | equations.moves
    for wait in (wait for wait in waits if wait.source not in outbreak.infected):
        targets = {moving[name].target for each in wait.cohorts for name in each.outflows}
        if targets & set(outbreak.infected):
            infected = tuple(dict.fromkeys([*outbreak.infected, *wait.path]))
            hosts = (
                tuple(dict.fromkeys([*outbreak.hosts, *wait.path])) if targets & set(outbreak.hosts) else outbreak.hosts
            )
            gains = dict.fromkeys([*outbreak.infections, *(each.inflow for each in wait.cohorts)])
            infections = tuple(
                name for name in gains if moving[name].target in hosts and moving[name].source not in hosts
            )
            return _with_those_waiting(_Outbreak(infected, hosts, infections), equations, waits)
    return outbreak


def _outbreak(equations: Equations, contagion: Contagion | None) -> _Outbreak:
    if contagion is None:
        return _Outbreak()
    infected = set(contagion.infected)
    hosts = hosts_of(equations, contagion) & infected
    imported = (term for term in terms_of(equations) if not term.compartments & infected)
    gains = (term.flow for term in (*contagion.infections, *imported) if term.target in hosts)
    seeds = (name for name, move in equations.moves.items() if move.target in hosts and move.source not in infected)
    in_order = tuple(name for name in contagion.infected if name in hosts)
    return _Outbreak(contagion.infected, in_order, tuple(dict.fromkeys([*gains, *seeds])))
