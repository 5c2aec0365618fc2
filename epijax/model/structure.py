"""A model as trees that can be rewritten, and stages written out as the plain compartments that they stand for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

from epijax._errors import InputError, suggest
from epijax.model.equations import Equations, Transfer
from epijax.model.expressions.evaluation import shift_of
from epijax.model.expressions.formula import Formula, from_tree
from epijax.model.expressions.syntax import Call, ExpressionError, Node, parse, rewrite, unparse, walk

MOST_COMPARTMENTS, MOST_STAGES = 400, 50
MOVED = "_moved"  # after a pulse's name, in those of its moves
Labels = tuple[str, ...]


def is_move_of(pulse: str, flow: str) -> bool:
    return flow.startswith(f"{pulse}{MOVED}_")


@dataclass(frozen=True)
class Sketch:
    """A model's parts as trees. `outputs` and `formulas` gain the sums that stand for what was split."""

    compartments: list[str]
    flows: dict[str, tuple[str | None, str | None, Node]]
    formulas: dict[str, Node]
    initial: dict[str, Node]
    outputs: dict[str, Node]
    infected: list[str]
    picks: dict[str, tuple[Labels, Labels]] = field(default_factory=dict)  # what a flow has in brackets at its ends
    stages: dict[str, str] = field(default_factory=dict)  # each with the compartment that it is a stage of
    stage_mark: str = ""  # between a compartment's name and the number of a stage
    pulses: tuple[str, ...] = ()  # whose moves are among the flows

    def is_pulsed(self, flow: str) -> bool:
        return any(is_move_of(pulse, flow) for pulse in self.pulses)

    def stages_of(self, name: str, count: int) -> list[str]:
        return [f"{name}{self.stage_mark}_{stage}" for stage in range(1, count + 1)]

    def everywhere(self, change: Callable[[Node], Node | None]) -> "Sketch":
        def mapped(trees: Mapping[str, Node]) -> dict[str, Node]:
            return {name: rewrite(tree, change) for name, tree in trees.items()}

        flows = {name: (source, target, rewrite(rate, change)) for name, (source, target, rate) in self.flows.items()}
        return replace(self, flows=flows, formulas=mapped(self.formulas), outputs=mapped(self.outputs))

    def equations(self) -> Equations:
        """Return the sketch as equations, with no lags yet."""
        flows = tuple(
            Transfer(name, source, target, from_tree(rate)) for name, (source, target, rate) in self.flows.items()
        )
        formulas, initial, outputs = (
            tuple(formulas_of(part).items()) for part in (self.formulas, self.initial, self.outputs)
        )
        return Equations(tuple(self.compartments), flows, formulas, (), initial, outputs, tuple(self.infected))


def tree_of(source: object) -> Node:
    if callable(source):
        raise InputError(
            "Stages, strata, waits and `rates_per` rewrite a model's formulas, so give those as text, not functions. "
            "With stages and waits alone, a parameter may be a function."
        )
    return parse(source) if isinstance(source, str) else float(source)  # type: ignore[arg-type]


def formulas_of(trees: Mapping[str, Node]) -> dict[str, Formula]:
    return {name: from_tree(tree) for name, tree in trees.items()}


def added(terms: Sequence[Node]) -> Node:
    return reduce(lambda left, right: Call("+", (left, right)), terms) if terms else 0.0


def name_in(node: Node) -> str | None:
    """Return the name that a node reads: itself, lagged, or as a running total."""
    if isinstance(node, Call) and node.name == "total" and isinstance(node.arguments[0], str):
        return node.arguments[0]
    return node if isinstance(node, str) else shift[0] if (shift := shift_of(node)) else None


def renamed(node: Node, name: str) -> Node:
    if not isinstance(node, Call):
        return name
    return Call("total", (name,)) if node.name == "total" else Call(name, node.arguments)


def summing(parts: Mapping[str, Sequence[str]]) -> Callable[[Node], Node | None]:
    """Return a rewrite of the lags and totals of what was split as sums, since they exist only for its parts."""

    def change(node: Node) -> Node | None:
        name = name_in(node) or ""
        return (
            added([renamed(node, part) for part in parts[name]]) if isinstance(node, Call) and name in parts else None
        )

    return change


def with_stages(sketch: Sketch, name: str, count: int) -> Sketch:
    """Split a compartment in `count` stages, each left `count` times as fast. The mean wait and exits' shares stay."""
    stages = sketch.stages_of(name, count)

    def leaving(stage: str, rate: Node) -> Node:
        return rewrite(rate, lambda node: Call("*", (float(count), stage)) if node == name else None)

    flows, exits = {}, []
    for flow, (source, target, rate) in sketch.flows.items():
        if source == name:
            if sum(node == name for node in walk(rate)) != 1 or not is_factor(name, rate):
                raise ExpressionError(
                    f"{name} has stages, so its outflow {flow} must be a rate times {name}, not {unparse(rate)}.", flow
                )
            exits.append(rate)
        ends = (stages[-1] if source == name else source, stages[0] if target == name else target)
        flows[flow] = (*ends, leaving(stages[-1], rate) if source == name else rate)
    for stage, following in zip(stages, stages[1:], strict=False):  # noqa: RUF007
        flows[f"{stage}_onward"] = (stage, following, added([leaving(stage, rate) for rate in exits]))
    return in_stages(replace(sketch, flows=flows), name, stages, [1 / count] * count)


def in_stages(sketch: Sketch, name: str, stages: Sequence[str], shares: Sequence[Node]) -> Sketch:
    """Make a compartment the sum of stages that the flows already have. They hold these `shares` of it on day 0."""
    initial = {other: tree for other, tree in sketch.initial.items() if other != name}
    if (start := sketch.initial.get(name)) is not None:
        parts = (Call("*", (start, share)) for share in shares)
        initial = dict(zip(stages, parts, strict=True)) | initial

    def staged(names: list[str]) -> list[str]:
        return [part for other in names for part in (stages if other == name else [other])]

    outputs = {name: added(stages), **sketch.outputs}
    whole = replace(
        sketch,
        compartments=staged(sketch.compartments),
        initial=initial,
        outputs=outputs,
        infected=staged(sketch.infected),
        stages=sketch.stages | dict.fromkeys(stages, name),
    )
    return whole.everywhere(summing({name: stages}))


def is_factor(name: Node, tree: Node) -> bool:
    if isinstance(tree, Call) and tree.name in ("*", "/"):
        return any(is_factor(name, side) for side in tree.arguments[: 2 if tree.name == "*" else 1])
    return tree == name


def with_factor(tree: Node, old: str, new: str) -> Node:
    """Return a product with `new` in place of its factor `old`."""
    if not isinstance(tree, Call):
        return new
    at = 0 if is_factor(old, tree.arguments[0]) else 1
    return Call(tree.name, tuple(with_factor(a, old, new) if i == at else a for i, a in enumerate(tree.arguments)))


def expanded(sketch: Sketch, stages: Mapping[str, int]) -> Sketch:
    for name, count in stages.items():
        if name not in sketch.compartments:
            raise ExpressionError(f"{name!r} cannot have stages. {suggest(name, sketch.compartments)}", "stages")
        if count != int(count) or not 1 <= count <= MOST_STAGES:
            remedy = f"Give a whole number from 1 to {MOST_STAGES}, or write its outflow as wait(mean, sd)."
            raise ExpressionError(f"{name} cannot have {count} stages. {remedy}", "stages")
    if stages and (size := sum(stages.get(name, 1) for name in sketch.compartments)) > MOST_COMPARTMENTS:
        raise InputError(f"That makes {size} compartments, and the limit is {MOST_COMPARTMENTS}. Use fewer stages.")
    for name, count in stages.items():
        sketch = with_stages(sketch, name, int(count)) if count > 1 else sketch
    return sketch
