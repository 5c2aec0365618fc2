"""Flows among groups: for `each` compartment, from and to named groups, on to the next, or by way of a matrix."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epijax.model.expressions.syntax import NAME, Call, ExpressionError, Node, picked_from, rewrite
from epijax.model.groups.axes import AxesResolver, TreeWithAxes, in_group, spread, summed, taken, times
from epijax.model.groups.dimensions import STRATUM, Groups, is_matrix, joint, without
from epijax.model.groups.operations import LEAVING, MIX, NEXT, ROUTES, Axes, operation
from epijax.model.structure import Labels, Sketch, added, is_factor, name_in, renamed, summing, with_factor

EACH = "each"
_ONWARD, _VIA = re.compile(rf"({NAME})\s*\+\s*1"), re.compile(rf"via\s+({NAME})")


def with_plain_ends(sketch: Sketch, along: Mapping[str, Axes]) -> Sketch:
    """Move the brackets at flows' ends to `picks`, and write `each` out.

    It stands for every compartment that has the first one's dimensions.
    """
    flows, picks, parts = {}, {}, {}
    for name, (*ends, rate) in sketch.flows.items():
        (source, leaving), (target, arriving) = (picked_from(end or "") for end in ends)
        copies = {name: EACH}
        if EACH in (source, target) and EACH not in along:
            first = along[sketch.compartments[0]]
            copies = {f"{name}_{each}": each for each in sketch.compartments if set(first) <= set(along[each])}
            parts[name] = list(copies)
        for copy, each in copies.items():
            own = (each if end == EACH else end or None for end in (source, target))
            flows[copy], picks[copy] = (*own, _with_name(rate, EACH, each)), (leaving, arriving)
    whole = replace(sketch, flows=flows, picks=picks)  # type: ignore[arg-type]
    return _with_sums(whole, {name: each for name, each in parts.items() if not sketch.is_pulsed(name)})


def _with_name(tree: Node, old: str, new: str) -> Node:
    return rewrite(tree, lambda node: renamed(node, new) if name_in(node) == old else None)


def _with_sums(sketch: Sketch, parts: Mapping[str, list[str]]) -> Sketch:
    sums = {name: added(each) for name, each in parts.items()}
    return replace(sketch, formulas=sketch.formulas | sums).everywhere(summing(parts))


def moves_in(sketch: Sketch) -> dict[str, tuple[str | None, str | None, Node]]:
    """Return the flows that change people's group and nothing else."""
    flows = {name: flow for name, flow in sketch.flows.items() if not sketch.is_pulsed(name)}
    return {name: flow for name, flow in flows.items() if flow[0] == flow[1] and any(sketch.picks[name])}


def with_moves(staged: Sketch, moves: Mapping[str, tuple[str | None, str | None, Node]]) -> Sketch:
    """Add the moves between groups to a sketch that has stages. Those who move keep their stage."""
    flows, picks, parts = dict(staged.flows), dict(staged.picks), dict[str, list[str]]()
    for name, (source, _, _) in staged.flows.items():
        if source in staged.stages and picks.get(name, ((), ()))[0] and not staged.is_pulsed(name):
            raise ExpressionError(
                f"{staged.stages[source]} has stages or a wait, so its outflow {name} cannot be of one group. "
                "Multiply it by a parameter that is 0 for the others.",
                name,
            )
    for name, (whole, _, rate) in moves.items():
        if not (stages := [stage for stage, of in staged.stages.items() if of == whole]):
            flows[name] = (whole, whole, rate)
            continue
        if not is_factor(str(whole), rate):
            raise ExpressionError(f"{whole} has stages or a wait, so {name} must be a rate times {whole}.", name)
        parts[name] = [f"{name}_{stage}" for stage in stages]
        for part, stage in zip(parts[name], stages, strict=True):
            flows[part], picks[part] = (stage, stage, with_factor(rate, str(whole), stage)), picks[name]
    lagged = {whole: [stage for stage, of in staged.stages.items() if of == whole] for whole in staged.stages.values()}
    return _with_sums(replace(staged, flows=flows, picks=picks).everywhere(summing(lagged)), parts)


class GroupRoute(NamedTuple):
    """The groups that a flow takes people from and to."""

    source: Axes
    target: Axes
    leaving: dict[int, int]  # the group that it leaves, along each dimension that names one
    arriving: dict[int, int]
    onward: int | None  # the dimension along which it goes to the next group
    via: str | None

    @property
    def axes(self) -> Axes:
        return without(joint(self.source, without(self.target, self.arriving)), self.leaving)

    @property
    def entered(self) -> Axes:
        """The dimensions along which it fills groups that may start empty."""
        return joint(self.arriving, without(self.target, self.source), () if self.onward is None else (self.onward,))


def route_of(name: str, sketch: Sketch, along: Mapping[str, Axes], groups: Groups) -> GroupRoute:
    (source, target, _), (leaving, arriving) = sketch.flows[name], sketch.picks.get(name, ((), ()))
    starts, ends = along.get(source or "", ()), along.get(target or "", ())
    labels = {label for dimension in groups.dimensions for label in dimension.labels} if arriving else set()
    onward, via = (
        [m for each in arriving if each not in labels and (m := form.fullmatch(each))] for form in (_ONWARD, _VIA)
    )
    if len(onward + via) > 1 or ((onward or via) and not (source and target)):
        raise ExpressionError(f"The flow {name} can move people in one way only, from a source to a target.", name)

    def one_each(labels: Labels, end: str | None, axes: Axes) -> dict[int, int]:
        chosen = groups.chosen(labels, end or "the outside", axes) if end in along or not end else {}
        if several := [axis for axis, indices in chosen.items() if len(indices) > 1]:
            raise ExpressionError(f"The flow {name} names two groups of {groups.said(several)}. Write two flows.", name)
        return {axis: indices[0] for axis, indices in chosen.items()}

    taken_from = one_each(leaving, source, starts)
    put_in = one_each(tuple(each for each in arriving if each not in [m[0] for m in onward + via]), target, ends)
    put_in = {axis: index for axis, index in taken_from.items() if axis in ends} | put_in
    if source == target and taken_from == put_in and not (onward or via):
        raise ExpressionError(f"The flow {name} ends where it starts. Change one end.", name)
    return GroupRoute(
        starts, ends, taken_from, put_in, groups.axis(onward[0][1]) if onward else None, via[0][1] if via else None
    )


class GroupFlow(NamedTuple):
    rate: Node
    departure: Node  # what the source loses, in terms of the flow's name
    arrival: Node
    formulas: dict[str, TreeWithAxes]  # that those read


def resolved_flow(name: str, written: Node, route: GroupRoute, resolver: AxesResolver) -> GroupFlow:
    groups, formulas = resolver.groups, {}
    rate = taken(resolver.plain(resolver.resolve(written), name), {axis: (at,) for axis, at in route.leaving.items()})
    _check_rate(name, rate.axes, route, groups)
    rate, own = spread(rate, route.axes, groups), TreeWithAxes(name, route.axes)
    arrival = own
    if route.onward is not None:
        _check_has(name, route.onward, route, groups)
        has_next = np.arange(groups.size(route.onward)) < groups.size(route.onward) - 1
        rate = times(rate, has_next.reshape(groups.shape((route.onward,))), (route.onward,))
        arrival = TreeWithAxes(operation(NEXT, own.axes, (name,), route.onward), own.axes)
    if route.via is not None:
        if not is_matrix(axes := resolver.axes_of(route.via)):
            remedy = 'Declare it as a parameter with one dimension twice, as in along = ["place", "place"].'
            raise ExpressionError(f"The flow {name} goes via {route.via}, which is no matrix. {remedy}", route.via)
        _check_has(name, axes[0], route, groups)
        leaving, routes = f"{route.via}_leaving", f"{route.via}_routes"
        formulas[leaving] = TreeWithAxes(operation(LEAVING, axes[:1], (route.via,), groups.shape(axes[:1])), axes[:1])
        formulas[routes] = TreeWithAxes(operation(ROUTES, axes, (route.via,)), axes)
        rate = TreeWithAxes(Call("*", (leaving, rate.tree)), rate.axes)
        arrival = TreeWithAxes(operation(MIX, own.axes, (routes, name), axes[0]), own.axes)

    def at_end(term: TreeWithAxes, axes: Axes, named: Mapping[int, int]) -> Node:
        term = summed(term, without(term.axes, without(axes, named)))
        for axis, index in named.items():
            term = in_group(term, axis, index, groups)
        return term.tree

    return GroupFlow(
        rate.tree, at_end(own, route.source, route.leaving), at_end(arrival, route.target, route.arriving), formulas
    )


def _check_has(name: str, axis: int, route: GroupRoute, groups: Groups) -> None:
    if axis not in without(route.source, route.leaving) or axis not in without(route.target, route.arriving):
        raise ExpressionError(
            f"The flow {name} moves people along {groups.names[axis]}, so both its ends must have all those groups.",
            name,
        )


def _check_rate(name: str, axes: Axes, route: GroupRoute, groups: Groups) -> None:
    """Refuse a rate whose dimensions are not its flow's. Among strata, a rate that is one number is for each."""
    if extra := without(axes, route.axes):
        dimension = groups.dimensions[extra[0]]
        raise ExpressionError(
            f"The rate of {name} differs by {dimension.name}, and the flow does not. Add those groups up with "
            f"sum(..., {dimension.name}), or take one, as in (...)[{dimension.labels[0]}].",
            name,
        )
    if (lacking := without(route.axes, axes)) and groups.names != [STRATUM]:
        dimension = groups.dimensions[lacking[0]]
        raise ExpressionError(
            f"The flow {name} is by {dimension.name}, and its rate is not, so each group would get all of it. Name one "
            f"group at the flow's end, as in S[{dimension.labels[0]}], or give the rate that dimension.",
            name,
        )
