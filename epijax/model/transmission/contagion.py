"""A model's terms, sorted into transmission and everything else that happens to the infected."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

from epijax._errors import optional
from epijax.model.equations import Equations
from epijax.model.transmission.graph import Edge, Graph
from epijax.model.transmission.infected import DECLARE, Network, UnclearError
from epijax.model.transmission.routes import compartments_in
from epijax.model.transmission.terms import FlowTerm, are_equal, repeats


@dataclass(frozen=True, eq=False)
class Contagion:
    infected: tuple[str, ...]
    infectious: tuple[str, ...]
    susceptible: tuple[str, ...]  # without those who are so only after an infection
    infections: tuple[FlowTerm, ...]  # they create infected people
    repetitions: tuple[FlowTerm, ...]  # an infection again, as when it ends a fixed wait
    transitions: tuple[FlowTerm, ...]  # progression, removal and shedding
    shedding: tuple[FlowTerm, ...]
    moves: Graph  # where people can go, with an outflow and its inflow as one move

    @property
    def terms(self) -> tuple[FlowTerm, ...]:
        return self.infections + self.repetitions + self.transitions

    @property
    def has_fixed_waits(self) -> bool:
        """Whether some of the infected are removed according to who came, and not to who is there."""
        lagged = (term for term in self.transitions if term.is_lagged and term.source in self.infected)
        return bool(self.repetitions) or any(term.source not in term.compartments for term in lagged)


def contagion_of(equations: Equations) -> Contagion | None:
    """Return how infection spreads, or None if nothing is contagious or it is unclear what is: see `why_unclear`."""
    found = _read(equations)
    return found if isinstance(found, Contagion) else None


def why_unclear(equations: Equations) -> str | None:
    """Return the cause and the remedy, to follow "because", if the model has no contagion that can be read."""
    found = _read(equations)
    return None if isinstance(found, Contagion) else found


@lru_cache(maxsize=64)
def _read(equations: Equations) -> Contagion | str:
    if not equations.flows:
        return "the model is a curve, in which nobody infects anybody. Use a model with flows, such as sir."
    faults: list[str] = []
    with optional("The search for infections", faults):  # a user's function may refuse the numbers that it is tried at
        try:
            return find_contagion(equations)
        except UnclearError as error:
            return str(error)
    return f"the flows could not be read. {faults[0]}"


@lru_cache(maxsize=64)
def find_contagion(equations: Equations) -> Contagion:
    """Sort a model's terms by what they do to the infected. Raise `UnclearError` if that cannot be told."""
    network = Network(equations)
    infected = set(network.infected)
    leaving = [term for term in network.terms if term.source in infected]
    for term in leaving:
        if not term.compartments & infected:
            raise UnclearError(
                f"the flow {term.flow} takes people from {term.source} however few are there, so that no time "
                f"spent in it can be told. Write it as a rate times {term.source}."
            )
    # An inflow that the infected do not drive is an importation, and is no part of a reproduction number.
    gains = [
        t for t in network.terms if t.target in infected and t.source not in infected and t.compartments & infected
    ]
    contacts = {link.term for link in network.contacts if network.exposed(link) - infected and link.names & infected}
    pairs = dict(_pairs(equations, [term for term in gains if term not in contacts], leaving))
    moves = _moves(network, leaving, pairs.values())
    unpaired = [term for term in gains if term not in pairs]
    caught = [term for term in unpaired if term in contacts or (term.source and not term.is_lagged)] or unpaired
    # What enters those who catch it is an infection too, as at birth. Anything else fills a reservoir.
    hosts = Graph(edge for edge in moves.edges if set(edge) <= infected).undirected.reach(str(t.target) for t in caught)
    infections = [term for term in unpaired if term.target in hosts]
    if not infections:
        recheck = "Check that `infected` lists them all, and no others."
        remedy = recheck if equations.infected else f"If there is one: {DECLARE}"
        raise UnclearError(f"no flow was found by which the infected infect others. {remedy}")
    repetitions = [
        term
        for term in leaving
        if (term in contacts and not term.is_per_capita)
        or (term.is_lagged and repeats(equations, term, infections))
        # A share of the newly infected, unlike the virus that is used up in infecting a cell.
        or (term in contacts and repeats(equations, term, [new for new in infections if new.target == term.source]))
    ]
    driving = set().union(*(_drivers(term, infected) for term in infections + repetitions))
    open_to_it = network.naive | {term.source for term in infections if term not in contacts}
    return Contagion(
        network.infected,
        tuple(name for name in network.infected if name in driving),
        tuple(name for name in equations.compartments if name in open_to_it - infected),
        tuple(infections),
        tuple(repetitions),
        tuple(term for term in gains + leaving if term not in infections and term not in repetitions),
        tuple(term for term in unpaired if term not in infections),
        moves,
    )


def _moves(network: Network, leaving: list[FlowTerm], paired: Iterable[Edge]) -> Graph:
    equations, infected = network.equations, set(network.infected)
    # Births that match deaths are no move, so what is born from the uninfected too is left out.
    born = {
        t.target for t in network.terms if not t.source and any(not compartments_in([r]) & infected for r in t.routes)
    }
    exits = _pairs(equations, [term for term in network.terms if term.target not in infected | born], leaving)
    return Graph(
        [(term.source, term.target) for term in network.terms if term.source and term.target]
        + [(name, link.term.target) for link in network.contacts for name in network.exposed(link) if link.term.target]
        + [*paired, *(edge for _, edge in exits)]
    )


def _pairs(equations: Equations, gains: list[FlowTerm], losses: list[FlowTerm]) -> Iterator[tuple[FlowTerm, Edge]]:
    """Yield the gains that are another compartment's loss, written apart or with a fixed wait between them."""
    for gain, loss in product(gains, losses):
        is_move = gain.source == loss.target and gain.target not in (None, loss.source)
        if is_move and are_equal(equations, gain, loss):
            yield gain, (str(loss.source), str(gain.target))


def _drivers(term: FlowTerm, infected: set[str]) -> set[str]:
    """Return the infected compartments that can drive a term alone, or if none can, all that it has."""
    each = [compartments_in([route]) & infected for route in term.routes]
    return set().union(*([names for names in each if len(names) == 1] or each))
