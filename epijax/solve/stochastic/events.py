"""How many of each flow's events happen in a short time, at given rates: competing exits, arrivals and routes."""

import math
from collections.abc import Mapping, Sequence
from itertools import count

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from epijax._arrays import Numeric
from epijax.model.equations import Equations, Transfer
from epijax.model.expressions.evaluation import Operand
from epijax.model.expressions.syntax import Call, walk
from epijax.model.groups.operations import MIX, Shape
from epijax.solve.stochastic import variates
from epijax.solve.stochastic.variates import Key

Counts = dict[str, jax.Array]
_CERTAIN = 700.0  # a hazard that nobody escapes
_ROUNDING = 1e-9
_APART = 2**32  # places, which no step comes near


class RandomCounts:
    """A source of random counts. Each draw takes the next place under its key. With no key, a count is its mean."""

    def __init__(self, key: Key | None) -> None:
        self._key, self._places = key, count()

    def key(self) -> Key | None:
        return None if self._key is None else variates.folded(self._key, next(self._places))

    def apart(self, place: int) -> "RandomCounts":
        """Return a source whose draws depend on `place`, and not on what this one has drawn."""
        return RandomCounts(None if self._key is None else variates.folded(self._key, _APART + place))

    def _uniforms(self, key: Key, shaped: Sequence[Numeric]) -> list[jax.Array]:
        return [variates.uniform(variates.folded(key, next(self._places)), jnp.shape(like)) for like in shaped]

    def leaving(self, people: Sequence[jax.Array], hazards: Sequence[jax.Array]) -> list[jax.Array]:
        if self._key is None:
            return [-each * jnp.expm1(-hazard) for each, hazard in zip(people, hazards, strict=True)]
        return variates.binomial(self._uniforms(self._key, people), people, hazards)

    def share_of(self, people: jax.Array, share: jax.Array) -> jax.Array:
        return self.leaving([people], [hazard_for(share)])[0]

    def multiple(self, people: jax.Array, mean: jax.Array) -> jax.Array:
        """Let each person add their part of a `mean`: 0.3 is one with that chance, and 2 is two."""
        tries = people * jnp.ceil(per_head(mean, people) - _ROUNDING)
        return self.share_of(tries, per_head(mean, tries))

    def picked(self, people: jax.Array, share: jax.Array) -> jax.Array:
        """Pick a share of the people along the first axis, evenly spaced from a random start."""
        if self._key is None:
            return people * share
        so_far = jnp.floor(jnp.cumsum(people, axis=0) * share + self._uniforms(self._key, [share])[0])
        return jnp.minimum(jnp.diff(so_far, axis=0, prepend=0), people)

    def arriving(self, means: Sequence[jax.Array]) -> list[jax.Array]:
        return list(means) if self._key is None else variates.poisson(self._uniforms(self._key, means), means)

    def multiplier(self, variance: Numeric) -> Numeric:
        """Draw a gamma-distributed factor with a mean of 1."""
        variance, key = jnp.maximum(variance, 1e-8), self.key()
        return 1.0 if key is None else variance * variates.gamma(key, 1 / variance)

    def normal(self, like: Numeric) -> Numeric:
        return 0.0 if self._key is None else variates.normal(self._uniforms(self._key, [like])[0])

    def whole(self, people: jax.Array) -> jax.Array:
        """Round each number up or down at random, so that its mean stays, and so does any whole sum of neighbours."""
        if self._key is None:
            return people
        least = jnp.floor(people + 1e-9)
        below = jnp.floor(jnp.cumsum(jnp.maximum(people - least, 0)) + self._uniforms(self._key, [0.0])[0])
        return least + jnp.diff(below, prepend=0)


def hazard_for(share: jax.Array) -> jax.Array:
    return jnp.minimum(-jnp.log1p(-jnp.clip(share, 0, 1)), _CERTAIN)


def per_head(amount: Numeric, people: jax.Array) -> jax.Array:
    return jnp.where(people > 0, amount / jnp.where(people > 0, people, 1), 0)


def events(equations: Equations, expected: Counts, state: Mapping[str, jax.Array], random: RandomCounts) -> Counts:
    """Draw each flow's events, given its rate times the time. A source's exits compete, and inflows are Poisson."""
    flows = [equations.transfers[name] for name in expected]
    inflows = [flow.name for flow in flows if flow.source is None]
    found = dict(zip(inflows, random.arriving([expected[name] for name in inflows]), strict=True))
    exits: dict[str, list[Transfer]] = {}
    for flow in flows:
        if flow.source:
            exits.setdefault(flow.source, []).append(flow)
    by_exit = {source: [flow.at_end(-1, expected[flow.name], {}) for flow in own] for source, own in exits.items()}
    hazards = [per_head(sum(each), state[source]) for source, each in by_exit.items()]
    gone = dict(zip(exits, random.leaving([state[source] for source in exits], hazards), strict=True))
    for branches in dict.fromkeys(map(len, exits.values())):  # sources with as many exits share one loop
        sources = [source for source, own in exits.items() if len(own) == branches]
        parts = _each_shared_out([gone[name] for name in sources], [by_exit[name] for name in sources], random)
        for flow, people in zip((flow for name in sources for flow in exits[name]), parts, strict=True):
            found[flow.name] = _in_own_groups(flow, people, expected[flow.name], random)
    return found


def _each_shared_out(people: list[jax.Array], weights: list[list[jax.Array]], random: RandomCounts) -> list[jax.Array]:
    """Share out each source's people by its weights. Return every part of the first, then of the second, and so on."""
    if len(weights[0]) == 1:
        return people
    branches = [jnp.concatenate([part.ravel() for part in branch]) for branch in zip(*weights, strict=True)]
    parts = shared_out(jnp.concatenate([each.ravel() for each in people]), jnp.stack(branches), random)
    pieces = jnp.split(parts, np.cumsum([each.size for each in people])[:-1], axis=1)
    return [branch.reshape(each.shape) for piece, each in zip(pieces, people, strict=True) for branch in piece]


def at_source(flow: Transfer, shape: Shape, by_source: jax.Array) -> jax.Array:
    """Return, for each group of a flow of this shape, the value of the source's group that it draws on."""
    if by_source.shape == shape:
        return by_source
    return jax.linear_transpose(lambda people: flow.at_end(-1, people, {}), jnp.zeros(shape))(by_source)[0]


def _in_own_groups(flow: Transfer, gone: jax.Array, expected: jax.Array, random: RandomCounts) -> jax.Array:
    """Share those `gone` among the flow's groups, which compete too where it has dimensions that its source lacks."""
    had = gone.shape or (1,) * expected.ndim
    gone = at_source(flow, expected.shape, gone)
    if not (further := [axis for axis, size in enumerate(expected.shape) if had[axis] < size]):
        return gone
    weights = jnp.moveaxis(expected, further, range(len(further)))
    branches = math.prod(weights.shape[: len(further)])
    parts = shared_out(gone.max(further), weights.reshape(branches, *weights.shape[len(further) :]), random)
    return jnp.moveaxis(parts.reshape(weights.shape), range(len(further)), further)


def shared_out(people: jax.Array, weights: jax.Array, random: RandomCounts) -> jax.Array:
    """Share people out at random among the branches along the first axis of `weights`."""
    key, later = random.key(), jnp.cumsum(weights[::-1], axis=0)[::-1]

    def one_branch(left: jax.Array, branch: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        gone = RandomCounts(None if key is None else variates.folded(key, branch[0])).leaving([left], [branch[1]])[0]
        return left - gone, gone

    last, others = lax.scan(
        one_branch, people, (jnp.arange(len(weights) - 1), hazard_for(per_head(weights, later)[:-1]))
    )
    return jnp.concatenate([others, last[None]])


def arrivals(equations: Equations, happened: Counts, scope: Mapping[str, Operand], random: RandomCounts) -> Counts:
    """Return each flow's arrivals in its target's groups. Whoever goes by way of a matrix takes one route."""
    found, travelling = {}, dict[tuple[str, int, Shape], list[Transfer]]()
    for flow in (flow for name in happened if (flow := equations.transfers[name]).target):
        mixes = (node for node in walk(flow.arrival or 0.0) if isinstance(node, Call) and node.name == MIX)
        if mix := next(mixes, None):
            travelling.setdefault((str(mix.arguments[0]), mix.options[1], happened[flow.name].shape), []).append(flow)
        else:
            found[flow.name] = flow.at_end(1, happened[flow.name], scope)
    for (name, axis, shape), flows in travelling.items():
        routes, people = scope[name], jnp.stack([happened[flow.name] for flow in flows], axis=-1)
        weights = routes.reshape(len(routes), *(size if at == axis else 1 for at, size in enumerate(shape)), 1)
        arrived = jnp.moveaxis(shared_out(people, weights, random).sum(axis=axis + 1), 0, axis)
        staying_put = {name: jnp.eye(len(routes))}
        found |= {flow.name: flow.at_end(1, arrived[..., at], staying_put) for at, flow in enumerate(flows)}
    return found
