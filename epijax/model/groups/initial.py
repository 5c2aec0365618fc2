"""Who is in each group on day 0."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from epijax._errors import suggest
from epijax.model.expressions.syntax import Call, ExpressionError, Node, picked_from, walk
from epijax.model.groups.axes import AxesResolver, TreeWithAxes, in_group, spread, summed, taken, times
from epijax.model.groups.dimensions import Groups, joint, without
from epijax.model.groups.operations import DIVISOR, Axes, operation
from epijax.model.structure import Labels, Sketch, added

START, REST = "#start", "#rest"  # a compartment's initial values, and those of the population that are in no other


def with_starts(sketch: Sketch, aliases: Mapping[str, tuple[str, str]]) -> Sketch:
    """Give each compartment one initial tree, from its own entry and those for some of its groups."""
    initial, named = {}, dict[str, dict[Labels, Node]]()
    for key, tree in sketch.initial.items():
        name, labels = (aliases[key][0], aliases[key][1:]) if key in aliases else picked_from(key)
        if labels and name in sketch.compartments:
            named.setdefault(name, {})[labels] = tree
        elif labels:
            remedy = suggest(name, sketch.compartments)
            raise ExpressionError(f"An initial value names {name!r}, which is not a compartment. {remedy}", key)
        else:
            initial[key] = tree
    for name in sketch.compartments:
        own = named.get(name, {})
        initial[name] = Call(START, (initial[name], *own.values()), (name, *own))
    return replace(sketch, initial=initial)


def named_at_the_start(sketch: Sketch, along: Mapping[str, Axes], groups: Groups) -> set[int]:
    """Return the dimensions along which the first compartment has people put in a group after the first."""
    starts = (node for node in walk(sketch.initial.get(sketch.compartments[0], 0.0)) if isinstance(node, Call))
    return {
        axis
        for name, *named in (node.options for node in starts if node.name == START)
        for labels in named
        for axis, indices in groups.chosen(labels, name, along[sketch.compartments[0]]).items()
        if any(indices)
    }


def start_of(node: Call, resolver: AxesResolver, entered: Collection[int]) -> TreeWithAxes:
    """Resolve a compartment's initial values into a term for all its groups.

    `entered` are the dimensions along which a flow or an initial value puts people in other groups.
    """
    (name, *named), (usual, *own), groups = node.options, node.arguments, resolver.groups
    axes = resolver.axes_of(name)
    stated, is_open = TreeWithAxes(0.0, ()), np.ones(groups.shape(axes))
    for labels, tree in zip(named, own, strict=True):
        chosen, mask = groups.chosen(labels, name, axes), groups.mask(labels, name, axes)
        if any(len(indices) > 1 for indices in chosen.values()):
            raise ExpressionError(
                f"An initial value of {name} names two groups of one dimension. Give each its own.", name
            )
        term = _shared_out(name, taken(resolver.resolve(tree), chosen), axes, resolver, entered, chosen)
        stated = TreeWithAxes(Call("+", (times(stated, ~mask, axes).tree, times(term, mask, axes).tree)), axes)
        is_open = is_open * ~mask
    if isinstance(usual, Call) and usual.name == REST:
        population = resolver.resolve(groups.population)
        others = [resolver.resolve(other) for other in usual.options]
        if named:
            others.append(stated)
        counted = [
            summed(o, without(o.axes, population.axes)).tree for o in others if set(population.axes) <= set(o.axes)
        ]
        term = TreeWithAxes(Call("-", (population.tree, added(counted))), population.axes)
    else:
        term = resolver.resolve(usual)
    term = TreeWithAxes(0.0, ()) if term.tree == 0 else _shared_out(name, term, axes, resolver, entered, {})
    return (
        TreeWithAxes(Call("+", (stated.tree, times(term, is_open, axes).tree)), axes)
        if named
        else spread(term, axes, groups)
    )


def _shared_out(
    name: str,
    term: TreeWithAxes,
    axes: Axes,
    resolver: AxesResolver,
    entered: Collection[int],
    chosen: Mapping[int, tuple[int, ...]],
) -> TreeWithAxes:
    """Share a term out along each dimension that it lacks: as the population is, or else all to the first group."""
    groups, term = resolver.groups, resolver.plain(term, name)
    if extra := without(term.axes, axes):
        said = groups.said(extra)
        raise ExpressionError(f"The initial value of {name} differs by {said}, and {name} does not. Use sum().", name)
    population = taken(resolver.resolve(groups.population), chosen)
    lacking = without(axes, joint(term.axes, chosen))
    if by_people := tuple(axis for axis in lacking if axis in population.axes):
        part = summed(population, without(population.axes, joint(by_people, term.axes)))
        whole = summed(part, by_people)
        share = Call("/", (part.tree, operation(DIVISOR, whole.axes, (whole.tree,))))
        term = TreeWithAxes(Call("*", (term.tree, share)), joint(term.axes, part.axes))
    for axis in without(lacking, by_people):
        if axis not in entered and groups.size(axis) > 1:
            dimension = groups.dimensions[axis]
            raise ExpressionError(
                f"Nothing says how those in {name} on day 0 are shared among the groups of {dimension.name}. Declare "
                f'N with along = "{dimension.name}", or name a group, as in "{name}[{dimension.labels[0]}]" = 10.',
                name,
            )
        term = in_group(term, axis, 0, groups)
    return term
