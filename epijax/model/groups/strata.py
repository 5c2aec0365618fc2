"""`strata`, the short way to one dimension, put in the terms that any dimension has."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from epijax.model.expressions.formula import Formula
from epijax.model.expressions.syntax import PICK, Call, ExpressionError, Node, names_in, picked_from, rewrite, walk
from epijax.model.groups.dimensions import POPULATION, STRATUM
from epijax.model.groups.operations import OWN, SPREAD, STACK, constant, operation
from epijax.model.structure import Sketch, name_in

CONTACTS = "contacts"
_ALL = (0,)


def by_stratum(name: str) -> str:
    """Name the formula that is `name_<group>` where that is declared, and `name` elsewhere."""
    return f"{name}_by_{STRATUM}"


def stacks_in(definitions: Mapping[str, Formula]) -> dict[str, Formula]:
    """Return the formulas that make one array of the strata's own values."""
    return {name: each for name, each in definitions.items() if isinstance(each.body, Call) and each.body.name == STACK}


class _StrataRewriter:
    def __init__(self, sketch: Sketch, shares: Mapping[str, float], numbers: Collection[str], arrays: Collection[str]):
        if not (all(0 <= share < np.inf for share in shares.values()) and any(shares.values())):
            raise ExpressionError("Each stratum needs a share of the population, from 0 up.", "strata")
        self.sketch, self.labels, self.declared = sketch, list(shares), {*numbers, *sketch.formulas}
        self.shares = constant(np.array(list(shares.values())) / sum(shares.values()), _ALL)
        self.people = {*sketch.compartments, *sketch.flows, *sketch.pulses}
        endings = {f"_{label}" for label in shares}
        self.stem_of = {n: n[:at] for n in sorted(self.declared) for at in range(1, len(n)) if n[at:] in endings}
        self.stems = {*self.stem_of.values(), *({POPULATION} & set(numbers))} - self.people
        self.shared_out = POPULATION in numbers and POPULATION not in arrays
        self.contacts = (
            by_stratum(CONTACTS) if CONTACTS in {*self.declared, *self.people, *sketch.outputs} else CONTACTS
        )
        self.varying = {*self.people, *self.stems, *arrays}
        while more := {
            name for name, tree in sketch.formulas.items() if name not in self.varying and self.varies(tree)
        }:
            self.varying |= more

    def varies(self, tree: Node) -> bool:
        return any(name_in(node) in self.varying or getattr(node, "name", "") == "contact" for node in walk(tree))

    def each(self, tree: Node) -> Node:
        return operation(SPREAD, _ALL, (tree,), (len(self.labels),))

    def within(self, tree: Node, own: str = "") -> Node:
        """Rewrite a tree as in a flow, where each name means the group's own. That of an output means the whole."""

        def change(node: Node) -> Node | None:
            if isinstance(node, Call) and node.name in ("contact", "sum") and len(node.arguments) == 1:
                inner = self.each(self.within(node.arguments[0], own))
                return Call(node.name, (self.contacts, inner) if node.name == "contact" else (inner,))
            if isinstance(node, Call) and node.name == PICK and node.arguments[0] in self.sketch.outputs:
                return node
            if isinstance(node, str) and node in self.sketch.outputs:
                return self.overall(node)
            return by_stratum(node) if isinstance(node, str) and node in self.stems - {own} else self._population(node)

        return rewrite(tree, change)

    def overall(self, tree: Node, inside: tuple[str, ...] = ()) -> Node:
        """Rewrite a tree as outside a flow, where each name means the sum over the groups."""

        def change(node: Node) -> Node | None:
            if isinstance(node, Call) and node.name in ("sum", PICK):
                return self.within(node)
            if isinstance(node, str) and node in self.sketch.outputs and node not in inside:
                return self.overall(self.sketch.outputs[node], (*inside, node))
            return Call("sum", (node,)) if name_in(node) in self.people else self._population(node)

        return rewrite(tree, change)

    def in_output(self, tree: Node) -> Node:
        """Rewrite an output so that it, and its sums, can be worked out for all or for the groups asked for."""
        has_own = POPULATION in self.stem_of.values()
        plain = (self.stems & self.declared) - ({POPULATION} if not has_own else set())

        def change(node: Node) -> Node | None:
            if isinstance(node, Call) and node.name == "contact":
                raise ExpressionError("contact() belongs in a flow or a formula. Here use sum().", "contact")
            if isinstance(node, Call) and node.name == "sum" and len(node.arguments) == 1:
                return operation(OWN, _ALL, (self.each(self.within(node.arguments[0])),))
            return by_stratum(node) if isinstance(node, str) and node in self.stems - plain else self._population(node)

        return rewrite(tree, change)

    def _population(self, node: Node) -> Node | None:
        is_one = isinstance(node, str) and node.startswith(f"{POPULATION}_") and node not in self.declared
        label = str(node).removeprefix(f"{POPULATION}_") if is_one else None
        return Call(PICK, (by_stratum(POPULATION),), (label,)) if label in self.labels else None

    def stack(self, stem: str) -> Node:
        usual = Call("*", (self.shares, stem)) if stem == POPULATION and self.shared_out else stem
        own = [f"{stem}_{label}" for label in self.labels]
        if not self.declared & set(own):
            return usual
        parts = (name if name in self.declared or stem not in self.declared else usual for name in own)
        return operation(STACK, _ALL, tuple(parts))

    def start(self, key: str, tree: Node) -> Node:
        if key not in self.sketch.compartments:
            return self.within(tree) if picked_from(key)[1] else self.overall(tree)
        return self.each(self.within(tree)) if self.varies(tree) else Call("*", (self.shares, self.overall(tree)))


def as_a_dimension(
    sketch: Sketch,
    shares: Mapping[str, float],
    contacts: Sequence[Sequence[float]],
    numbers: Collection[str],
    arrays: Collection[str],
) -> Sketch:
    """Return the sketch with its strata as a dimension. `arrays` are those of the `numbers` that are along them."""
    strata = _StrataRewriter(sketch, shares, numbers, arrays)
    found = replace(
        sketch,
        flows={name: (*ends, strata.within(rate)) for name, (*ends, rate) in sketch.flows.items()},  # type: ignore[misc]
        formulas={name: strata.within(tree, strata.stem_of.get(name, "")) for name, tree in sketch.formulas.items()},
        initial={key: strata.start(key, tree) for key, tree in sketch.initial.items()},
        outputs={name: strata.in_output(tree) for name, tree in sketch.outputs.items()},
    )
    trees = [*(rate for *_, rate in found.flows.values()), *found.formulas.values(), *found.initial.values()]
    read = {name for tree in (*trees, *found.outputs.values()) for name in names_in(tree)}
    stems = [stem for stem in sorted(strata.stems) if by_stratum(stem) in read or stem == POPULATION]
    more = {by_stratum(stem): strata.stack(stem) for stem in stems}
    if len(contacts) or strata.contacts in read:
        more[strata.contacts] = constant(_checked_matrix(len(shares), contacts), (0, 0))
    return replace(found, formulas=found.formulas | more)


def _checked_matrix(size: int, contacts: Sequence[Sequence[float]]) -> np.ndarray:
    if len(contacts) != size or any(len(row) != size for row in contacts) or not np.all(np.array(contacts) >= 0):
        raise ExpressionError(
            f"contacts must have {size} rows of {size} numbers, none negative: row i, column j is how often "
            "one person of stratum i meets people of stratum j.",
            CONTACTS,
        )
    return np.array(contacts, float)
