"""Arrows between compartments, and where they lead."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from functools import cached_property

Edge = tuple[str, str]


class Graph:
    def __init__(self, edges: Iterable[Edge]) -> None:
        self.edges = set(edges)
        self.next: dict[str, set[str]] = defaultdict(set)
        for start, end in self.edges:
            self.next[start].add(end)

    @cached_property
    def reversed(self) -> "Graph":
        return Graph((end, start) for start, end in self.edges)

    @cached_property
    def undirected(self) -> "Graph":
        return Graph(self.edges | self.reversed.edges)

    def reach(self, starts: Iterable[str]) -> set[str]:
        """Return `starts`, and all that they lead to."""
        found = set(starts)
        pending = list(found)
        while pending:
            more = self.next[pending.pop()] - found
            found |= more
            pending += more
        return found

    def between(self, names: Collection[str]) -> set[str]:
        return self.reach(names) & self.reversed.reach(names)
