"""A run's outputs worked out day by day, for a filter, which cannot wait until the run is whole."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import jax
import jax.numpy as jnp

from epijax.model.delays.convolution import DELAYED, daily_shares
from epijax.model.equations import Equations, Scope
from epijax.model.expressions.evaluation import Operand, evaluate
from epijax.model.expressions.syntax import Call, Node, rewrite, walk
from epijax.model.groups.readout import SeriesBlock, blocks_for

Windows = list[jax.Array]  # for each delay, the recent days of what it delays, with the newest first on the last axis


class Readout:
    """The outputs of a run, day by day. It is made in compiled code, and `constants` are the values of day 0."""

    def __init__(self, equations: Equations, outputs: Sequence[str], constants: Mapping[str, Operand]) -> None:
        self._equations, self._outputs = equations, outputs
        plain = [SeriesBlock((name,), name) for name in outputs]
        self._blocks = blocks_for(equations, tuple(outputs)) if equations.groups else plain
        self._delays = list(dict.fromkeys(call for block in self._blocks for call in self._delays_in(block.tree)))
        self._definitions = {
            name: each if callable(each.body) else replace(each, body=self._named(each.body))
            for name, each in equations.definitions.items()
        }
        self._shares = [_shares_of(call, Scope(equations.definitions, constants)) for call in self._delays]

    def on_a_day(self, known: Mapping[str, Operand], before: Windows | None) -> tuple[jax.Array, Windows]:
        """Return a day's outputs, and the windows of the past that their delays read.

        With no windows `before`, it is day 0, until which everything stood still.
        """
        scope, windows = Scope(self._definitions, known), []
        for at, (call, shares) in enumerate(zip(self._delays, self._shares, strict=True)):
            now = jnp.asarray(evaluate(self._named(call.arguments[1]), scope, jnp), float)[..., None]
            earlier = now.repeat(shares.shape[-1] - 1, axis=-1) if before is None else before[at][..., :-1]
            windows.append(jnp.concatenate([now, earlier], axis=-1))
            scope[f"delay {at}"] = (windows[-1] * shares).sum(axis=-1)
        rows = [
            jnp.broadcast_to(jnp.asarray(evaluate(self._named(tree), scope, jnp), float), len(names))
            for names, tree in self._blocks
        ]
        names = [name for block in self._blocks for name in block.names]
        return jnp.concatenate(rows)[jnp.array([names.index(name) for name in self._outputs])], windows

    def _delays_in(self, node: Node) -> Iterator[Call]:
        """Yield the delays that a formula reads, each after those that it reads itself."""
        for part in reversed(list(walk(node))):
            if isinstance(part, Call) and part.name == DELAYED:
                yield part
            elif isinstance(part, str) and (each := self._equations.definitions.get(part)) and not callable(each.body):
                yield from self._delays_in(each.body)

    def _named(self, tree: Node) -> Node:
        return rewrite(tree, lambda node: f"delay {self._delays.index(node)}" if node in self._delays else None)


def _shares_of(call: Call, constants: Scope) -> jax.Array:
    reach, _, *moments = call.arguments
    shares = jnp.vectorize(lambda mean, sd: daily_shares(mean, sd, int(reach), jnp), signature="(),()->(day)")  # type: ignore[arg-type]
    return shares(*(evaluate(tree, constants, jnp) for tree in moments))
