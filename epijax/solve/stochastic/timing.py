"""The moments within a day at which a run's step must end: its pulses, and its switches in time."""

from collections.abc import Callable, Collection
from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import lax

from epijax.model.equations import Equations, Scope
from epijax.model.expressions.evaluation import COMPARISONS, evaluate
from epijax.model.expressions.formula import Formula
from epijax.model.expressions.syntax import Call, Node, names_in

MOMENT = 1e-7  # of a step: times that are closer count as one
_PROBES, _HALVINGS = 8, 36
_TIE = 1e-10  # between a switch's sides


def switches_in(equations: Equations, in_time: Collection[str]) -> list[Call]:
    """Return the flows' comparisons in which only time moves, or the names that go with it."""
    read = sorted(equations.reads(equations.transfers) & equations.definitions.keys())
    tests = (test for name in read for test in equations.definitions[name].calls(*COMPARISONS))
    moving, timed = equations.moving | set(in_time), {"t", *in_time}
    return list(dict.fromkeys(test for test in tests if set() < equations.reads(names_in(test)) & moving <= timed))


def with_ties_kept(equations: Equations) -> dict[str, Formula]:
    """Return the definitions with switches whose sides count as equal if they differ only by rounding.

    A fixed step reads a switch just as it turns, and five days in weeks may come out a little under 5 / 7.
    """
    switches = switches_in(equations, ())

    def kept(node: Node) -> Node | None:
        if not isinstance(node, Call) or node not in switches:
            return None
        left, right = node.arguments
        return replace(node, arguments=(left, Call("+", (right, _TIE if node.name in ("<=", ">") else -_TIE))))

    return {name: each.rewritten(kept) for name, each in equations.definitions.items()}


def next_switch(
    switches: Collection[Call], scope_at: Callable[[jax.Array], Scope], now: jax.Array, end: jax.Array
) -> jax.Array:
    """Return the first moment after `now` at which a switch turns, or else `end`."""

    def sides(moment: jax.Array) -> jax.Array:
        scope = scope_at(moment)
        return jnp.concatenate([jnp.ravel(evaluate(test, scope, jnp)) for test in switches])

    def halved(_: int, ends: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        middle = (ends[0] + ends[1]) / 2
        has_turned = (sides(middle) != first).any()
        return jnp.where(has_turned, ends[0], middle), jnp.where(has_turned, middle, ends[1])

    probes = jnp.linspace(now + MOMENT, jnp.maximum(end - MOMENT, now + MOMENT), _PROBES + 1)
    found = jax.vmap(sides)(probes)
    first, have_turned = found[0], (found != found[0]).any(axis=1)
    at = have_turned.argmax()
    turn = lax.fori_loop(0, jnp.where(have_turned.any(), _HALVINGS, 0), halved, (probes[at - 1], probes[at]))[1]
    return jnp.where(have_turned.any(), turn, end)
