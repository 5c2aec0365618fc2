"""Which compartments carry infection: those on a chain from an infection back to new infections."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from epijax.model.equations import Equations
from epijax.model.transmission.graph import Edge, Graph
from epijax.model.transmission.routes import compartments_in
from epijax.model.transmission.terms import FlowTerm, terms_of

DECLARE = 'List the compartments that carry infection under [model], as in infected = ["E", "I"].'


class UnclearError(Exception):
    """Why a model has no reproduction number, and the remedy."""


@dataclass(frozen=True)
class Link:
    """One route of a term. It is a contact if it takes two compartments."""

    term: FlowTerm
    names: frozenset[str]

    @property
    def is_contact(self) -> bool:
        return len(self.names) > 1


class Network:
    """The routes of a model, and who in them is the one that catches something."""

    def __init__(self, equations: Equations) -> None:
        self.equations, self.terms = equations, terms_of(equations)
        self.links = [Link(term, frozenset(compartments_in([route]))) for term in self.terms for route in term.routes]
        self.contacts = [link for link in self.links if link.is_contact]
        self._drained: dict[frozenset[str], set[str]] = defaultdict(set)
        for link in self.contacts:
            self._drained[link.names] |= link.names & {str(link.term.source)}

    def _drained_by(self, link: Link) -> set[str]:
        """Return the contact's own source, or that of the outflow which goes with it."""
        return set(link.names & {str(link.term.source)}) or self._drained[link.names]

    def exposed(self, link: Link) -> set[str]:
        return (set(link.names & self.naive) or self._drained_by(link)) if link.is_contact else set()

    @cached_property
    def drained(self) -> set[str]:
        return set().union(*self._drained.values())

    @cached_property
    def naive(self) -> frozenset[str]:
        """The compartments open to a contact whose people can be there without having had one, unlike the recovered."""
        caught = {(name, link.term.target) for link in self.contacts for name in self._drained_by(link)}
        by_contact = {link.term for link in self.contacts}
        # An inflow from outside stands for a move from whoever drives it: progression written apart, or a birth.
        plain = {
            (name, term.target)
            for term in self.terms
            if term not in by_contact
            for name in ([term.source] if term.source else term.compartments)
        } - caught
        every = plain | caught | {(term.source, term.target) for term in by_contact}
        freely, at_all = (Graph((a, b) for a, b in edges if a and b) for edges in (plain, every))
        # In a circle such as SIRS only the order of the compartments tells where it begins.
        at_once = {link.term.source for link in self.contacts if not link.term.is_lagged}
        naive: list[str] = []
        for name in sorted(self.equations.compartments, key=lambda name: name not in at_once):
            if name not in self.drained:
                continue
            # Two places may be linked only by infected travellers, and then neither comes after the other.
            own = {name, *(target for source, target in caught if source == name and target)}
            theirs = {target for source, target in caught if source in naive}
            spreads = any(name in link.names and link.names & set(naive) for link in self.contacts)
            is_a_peer = not (own & theirs or spreads) and set(naive) & at_all.reach([name]) - freely.reach([name])
            if name in freely.reach(naive) or name not in at_all.reach(naive) or is_a_peer:
                naive.append(name)
        return frozenset(naive)

    @cached_property
    def infected(self) -> tuple[str, ...]:
        declared, relapsing = set(self.equations.infected), set(self._relapsing())
        barred = (self.naive | relapsing) - declared
        edges = {edge for link in self.links for edge in self._edges(link) if not barred & set(edge)}
        found: set[str] = set()
        while True:
            graph = Graph(edges)
            chains = self._chains(graph, declared)
            before, found = found, graph.between(set().union(*chains))
            if found == before:
                break
            # Once it is known who is infected, a contact with only one of them is driven by that one.
            edges |= {
                (min(link.names & found), link.term.target)
                for link in self.contacts
                if len(link.names & found) == 1 and link.term.target and link.term.target not in barred
            }
        if declared and (missing := [name for name in self.equations.compartments if name in found - declared]):
            raise UnclearError(f"infection is also passed on through {', '.join(missing)}. Add to `infected`.")
        if not declared:
            self._check_is_plain(chains, relapsing)
        return tuple(name for name in self.equations.compartments if name in found)

    def _edges(self, link: Link) -> list[Edge]:
        return [(name, link.term.target) for name in link.names - self.exposed(link) if link.term.target]

    def _chains(self, graph: Graph, declared: set[str]) -> list[set[str]]:
        """Return the cycles that multiply people. Where some do so by contact, the others are only births."""
        gains = [link for link in self.links if link.names - {link.term.source}]
        for links in ([link for link in gains if self.exposed(link)], gains):
            chains: list[set[str]] = []
            edges = {edge for link in links for edge in self._edges(link)} & graph.edges
            for end in sorted({end for _, end in edges}):
                if not any(end in chain for chain in chains):
                    circle = graph.between([end])
                    if any({a, b} <= circle for a, b in edges) and (circle & declared or not declared):
                        chains.append(circle)
            if chains:
                return chains
        return []

    def _relapsing(self) -> Iterator[str]:
        """Yield those who can be infected again, and also fall ill with no contact: by relapse, or by importation."""
        first = [link for link in self.contacts if link.names & self.naive]
        spreading = set().union(*(link.names for link in first)) - self.naive
        alone = [link for link in self.links if len(link.names) == 1 and link.term.target]
        direct = [link for link in alone if link.term.source in (None, *link.names)]
        imported = {link.term.target for link in direct if link.names <= self.naive}
        for link in self.contacts:
            for name in self.exposed(link) - self.naive - spreading - {link.term.target for link in first}:
                if link.names & spreading and any(
                    other.names == {name}
                    and other.term.target == link.term.target
                    and (other.term.flow == link.term.flow or other.term.target in imported)
                    for other in direct
                ):
                    yield name

    def _check_is_plain(self, chains: list[set[str]], relapsing: set[str]) -> None:
        if relapsing:
            raise UnclearError(
                f"people in {', '.join(sorted(relapsing))} fall ill with no contact, which may be a relapse or "
                f"an imported infection. {DECLARE}"
            )
        by_contact = [link for link in self.contacts if self.exposed(link)]
        for chain in chains:
            for other in (other for other in chains if other is not chain):
                # Strains and places each have a chain too, but fear or a predator acts on the other's people.
                if not by_contact or any(self.exposed(link) & chain and link.names & other for link in by_contact):
                    one, two = (", ".join(sorted(names)) for names in (chain, other))
                    raise UnclearError(
                        f"two chains multiply, ({one}) and ({two}), and either may be the infection. {DECLARE}"
                    )
