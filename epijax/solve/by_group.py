"""The series of a model with groups, from its states on each day."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from epijax._arrays import Array
from epijax.model.delays.convolution import DELAYED, delayed
from epijax.model.equations import Equations, Scope
from epijax.model.expressions.evaluation import Operand, evaluate
from epijax.model.expressions.syntax import Call, Node, names_in, rewrite
from epijax.model.groups.readout import SeriesBlock, blocks_for

_CELLS = "cells of "  # no name in a model has spaces


def cells_of(name: str) -> str:
    """Return the name under which a series of a model with groups is asked for, so that it keeps its axes."""
    return _CELLS + name


def with_axes(equations: Equations, names: Iterable[str]) -> dict[str, str]:
    """Map each name to that under which its series keeps any axes of groups, in any model."""
    return {name: cells_of(name) if equations.groups else name for name in names}


class Series(dict[str, jax.Array]):
    """Series by name, in which the groups of one name stay in one array.

    A slice for each group would make compiling grow with the groups.
    """

    def __init__(self, plain: Mapping[str, jax.Array]) -> None:
        super().__init__(plain)
        self.blocks: dict[tuple[str, ...], Float[jax.Array, "name day"]] = {}

    def __missing__(self, name: str) -> jax.Array:
        return stacked(self, [name])[0]


def stacked(series: Mapping[str, Array], names: Sequence[str]) -> Float[jax.Array, "name day"]:
    if not (isinstance(series, Series) and series.blocks):
        return jnp.stack([series[name] for name in names])
    blocks = {each: rows for each, rows in series.blocks.items() if not set(each).isdisjoint(names)}
    blocks |= {(name,): series[name][None] for name in names if name in series}
    rows = {name: row for row, name in enumerate(name for each in blocks for name in each)}
    table, order = jnp.concatenate(list(blocks.values())), [rows[name] for name in names]
    return table if order == list(range(len(table))) else table[np.array(order)]


def _blocks(equations: Equations, wanted: Sequence[str]) -> tuple[SeriesBlock, ...]:
    return blocks_for(equations, tuple(name for name in wanted if not name.startswith(_CELLS)))


def names_behind(equations: Equations, wanted: Sequence[str]) -> list[str]:
    read = [name for block in _blocks(equations, wanted) for name in names_in(block.tree)]
    return [*read, *(name.removeprefix(_CELLS) for name in wanted if name.startswith(_CELLS))]


def series_of(
    equations: Equations, wanted: Sequence[str], constant: Mapping[str, Operand], daily: dict[str, jax.Array]
) -> Series:
    """Compute the `wanted` series from the states on each day.

    Formulas are written for one moment, and so are mapped over the days. A delay is then applied to all the days.
    """
    definitions, daily = equations.definitions, dict(daily)
    delaying = [name for name, each in definitions.items() if each.calls(DELAYED)]

    def delays_applied(node: Node) -> str | None:
        if isinstance(node, str):
            for name in (name for name in delaying if name in equations.reads([node]) and name not in daily):
                daily[name] = over_days(definitions[name].body)  # type: ignore[arg-type]
        elif isinstance(node, Call) and _is_delay(node):
            found = _delayed(node.arguments[0], *map(over_days, node.arguments[1:]))
            daily[key := f"delay {len(daily)}"] = found
            return key
        return None

    def over_days(tree: Node) -> jax.Array:
        tree = rewrite(tree, delays_applied)
        return jax.vmap(lambda day: jnp.asarray(evaluate(tree, Scope(definitions, {**constant, **day}), jnp), float))(
            daily
        )

    series = Series({name: over_days(name.removeprefix(_CELLS)) for name in wanted if name.startswith(_CELLS)})
    for names, tree in _blocks(equations, wanted):
        series.blocks[names] = jnp.broadcast_to(over_days(tree).T, (len(names), len(daily["t"])))
    return series


def _is_delay(node: Node) -> bool:
    return isinstance(node, Call) and node.name == DELAYED


def _delayed(reach: Operand, series: Float[jax.Array, "day ..."], *moments: jax.Array) -> jax.Array:
    columns = [jnp.broadcast_to(each[0], series.shape[1:]).ravel() if each.ndim > 1 else each[0] for each in moments]
    axes = (1, *(0 if column.ndim else None for column in columns))
    return jax.vmap(partial(delayed, jnp, reach), axes, 1)(series.reshape(len(series), -1), *columns).reshape(
        series.shape
    )  # type: ignore[arg-type]
