"""A sketch with dimensions, made into equations on arrays."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

from epijax._errors import suggest
from epijax.model.checks import undefined
from epijax.model.equations import Equations, Transfer
from epijax.model.expressions.evaluation import CONSTANTS
from epijax.model.expressions.formula import TOTAL, Formula, from_tree
from epijax.model.expressions.syntax import PICK, Call, ExpressionError, Node, names_in, rewrite, unparse, walk
from epijax.model.groups.axes import AxesResolver
from epijax.model.groups.by_label import axes_along
from epijax.model.groups.dimensions import STAGE, Groups, check_size, is_matrix, joint
from epijax.model.groups.initial import START, named_at_the_start, start_of, with_starts
from epijax.model.groups.moves import GroupRoute, moves_in, resolved_flow, route_of, with_moves, with_plain_ends
from epijax.model.groups.operations import Axes, unspread
from epijax.model.parameters.parameter import Parameter, structures_of
from epijax.model.structure import Sketch, added, formulas_of, is_move_of, name_in, renamed


def axes_of_compartments(names: Sequence[str], along: Mapping[str, Sequence[str]], groups: Groups) -> dict[str, Axes]:
    found = dict.fromkeys(names, tuple(range(len(groups.dimensions))))
    for name, dimensions in along.items():
        if name not in names:
            raise ExpressionError(
                f"`along` names {name!r}, which is not a compartment. {suggest(name, names)}", "along"
            )
        found[name] = joint(axes_along(name, [dimensions] if isinstance(dimensions, str) else dimensions, groups))
    return found


def staged_in_groups(
    sketch: Sketch,
    groups: Groups,
    along: Mapping[str, Axes],
    numbers: Mapping[str, Parameter],
    stage: Callable[[Sketch], Sketch],
) -> Sketch:
    """Write out the stages of a model with groups, by a function `stage` that knows nothing of groups."""
    sketch = _with_columns_read(with_plain_ends(sketch, along), groups, numbers)
    if any(label.isdecimal() for dimension in groups.dimensions for label in dimension.labels):
        sketch = replace(sketch, stage_mark=STAGE)
    moves = moves_in(sketch)
    staged = stage(replace(sketch, flows={name: flow for name, flow in sketch.flows.items() if name not in moves}))
    staged = with_moves(staged, moves)
    return (
        _with_columns_read(staged, replace(groups, stages=tuple(staged.stages.items())), numbers)
        if staged.stages
        else staged
    )


def _with_columns_read(sketch: Sketch, groups: Groups, numbers: Mapping[str, Parameter]) -> Sketch:
    """Rewrite a name such as `I_old`, which results give a group's series, as `I[old]`."""
    own = [*sketch.compartments, *sketch.flows, *sketch.pulses, *sketch.formulas, *sketch.outputs]
    defined = {*own, *numbers, "t"}
    trees = [*(rate for *_, rate in sketch.flows.values()), *sketch.formulas.values(), *sketch.outputs.values()]
    read = {name_in(node) for tree in (*trees, *sketch.initial.values()) for node in walk(tree)} | set(sketch.initial)
    unknown = {name for name in read - defined if name and "_" in name}
    aliases = {
        column: (name, groups.label(axis, index))
        for name in (own if unknown else ())
        for axis in range(len(groups.dimensions))
        for index, column in enumerate(groups.columns(name, axis))
        if column in unknown
    }

    def change(node: Node) -> Node | None:
        if (found := aliases.get(name_in(node) or "")) is None:
            return None
        return Call(PICK, (rewrite(renamed(node, found[0]), change),), found[1:])

    initial = {key: rewrite(tree, change) for key, tree in sketch.initial.items()}
    return with_starts(replace(sketch.everywhere(change), initial=initial), aliases)


def equations_in_groups(
    sketch: Sketch,
    groups: Groups,
    along: Mapping[str, Axes],
    numbers: Mapping[str, Parameter],
    functions: Mapping[str, Formula],
    lagged: Mapping[str, str],
) -> Equations:
    """Return the sketch as equations on arrays.

    `lagged` are the names under which Python functions read a past, each with what it is of.
    """
    along = {**along, **{stage: along[whole] for stage, whole in sketch.stages.items()}}
    check_size(sum(math.prod(groups.shape(along[name])) for name in sketch.compartments), "compartments in all")
    routes = {name: route_of(name, sketch, along, groups) for name in sketch.flows}
    known = {name: along[name] for name in sketch.compartments}
    known |= {prefix + name: route.axes for name, route in routes.items() for prefix in ("", TOTAL)}
    known |= {name: tuple(map(groups.axis, given.along)) for name, given in numbers.items()}
    known |= {name: known.get(of, ()) for name, of in lagged.items()}
    _check_names(sketch, {*known, *sketch.pulses, *sketch.formulas, *sketch.outputs, *functions, "t", *CONSTANTS})
    sketch = replace(
        sketch, formulas=sketch.formulas | {TOTAL + n: _moved_by(n, routes, groups) for n in sketch.pulses}
    )
    resolver = AxesResolver(groups, known, sketch.formulas | sketch.outputs, functions, structures_of(numbers))
    entered = {axis for route in routes.values() for axis in route.entered} | named_at_the_start(sketch, along, groups)
    resolver.forms[START] = partial(start_of, resolver=resolver, entered=entered)
    flows = {name: resolved_flow(name, sketch.flows[name][2], route, resolver) for name, route in routes.items()}
    for name in (*sketch.formulas, *sketch.outputs, *functions):
        if is_matrix(resolver.axes_of(name)) and name in sketch.outputs:
            raise ExpressionError(f"The output {name} is a matrix. Make it a parameter.", name)
    hidden = {name: term for flow in flows.values() for name, term in flow.formulas.items()}
    formulas = {name: resolver.resolved[name] for name in sketch.formulas} | {
        n: term.tree for n, term in hidden.items()
    }
    transfers = (
        Transfer(
            name,
            *sketch.flows[name][:2],
            from_tree(flow.rate, _text(sketch.flows[name][2])),
            flow.departure,
            flow.arrival,
        )
        for name, flow in flows.items()
    )
    initial = {name: resolver.resolve(tree).tree for name, tree in sketch.initial.items()}
    axes = resolver.axes | {name: term.axes for name, term in hidden.items()}
    return Equations(
        tuple(sketch.compartments),
        tuple(transfers),
        tuple((formulas_of(formulas) | dict(functions)).items()),
        (),
        tuple(formulas_of(initial).items()),
        tuple(formulas_of({name: resolver.resolved[name] for name in sketch.outputs}).items()),
        tuple(sketch.infected),
        groups=replace(groups, stages=tuple(sketch.stages.items())).knowing(axes),
    )


def _moved_by(pulse: str, routes: Mapping[str, GroupRoute], groups: Groups) -> Node:
    """Return a pulse's running total, along the dimensions that all its moves have."""
    axes = {name: set(route.axes) for name, route in routes.items() if is_move_of(pulse, name)}
    shared = set.intersection(*axes.values())
    others = {TOTAL + name: [groups.names[axis] for axis in sorted(own - shared)] for name, own in axes.items()}
    return added([Call("sum", (total, *names)) if names else total for total, names in others.items()])


def _text(tree: Node) -> str:
    return unparse(rewrite(tree, lambda node: None if (inner := unspread(node)) is node else inner))


def _check_names(sketch: Sketch, known: set[str]) -> None:
    """Refuse a misspelt name, which has no dimensions and would else be told of as a rate that lacks them."""
    for name in {TOTAL + flow for flow in sketch.flows} & {*sketch.formulas, *sketch.outputs}:
        raise ExpressionError(f"{name!r} already names a flow's total. Give this formula another name.", name)
    places = {f"The flow {name}": rate for name, (*_, rate) in sketch.flows.items()}
    places |= {f"The formula for {name}": tree for name, tree in (sketch.formulas | sketch.outputs).items()}
    for place, tree in places.items():
        along = {
            part
            for node in walk(tree)
            if isinstance(node, Call) and node.name in ("sum", "above")
            for part in node.arguments[1:]
        }
        for name in (name for name in names_in(tree) if name not in known and name not in along):
            raise undefined(place, name, sorted(known))
    for name, ends in sketch.flows.items():
        for end in (end for end in ends[:2] if end and end not in sketch.compartments):
            remedy = suggest(str(end), sketch.compartments)
            raise ExpressionError(f"The flow {name} names {end!r}, which is not a compartment. {remedy}", name)
