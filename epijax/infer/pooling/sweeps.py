"""One chain of the joint posterior: in turn, NUTS in each region given the common values, and in those given them all.

One trajectory through all the regions would need shorter steps the more there are, and as short as the worst needs.
The coordinates are those that the Gaussian makes white for every spread, so that the two parts hardly hold each other
back, and there is no funnel where the spread is small. Where the Gaussian is poor they do, and `whole_round` is better.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Bool, Float, Int

from epijax._arrays import Array, Tree
from epijax.execute.compiling.programs import compiled
from epijax.execute.layout import batching
from epijax.infer.pooling.gaussian import JointDraws, JointGaussian, Placed
from epijax.infer.problem import Posterior, log_chance
from epijax.infer.samplers.nuts import ITERATIONS, first_state

_IN_STEP = 16  # regions on a CPU, each of which waits for the longest trajectory among them


class RegionFamily(NamedTuple):
    regions: Int[np.ndarray, " region"]
    problems: Posterior  # with a row for each


class White(NamedTuple):
    common: Float[Array, "... common"]  # the spreads, and then the common values
    regional: Float[Array, "... region axis"]


class Joint(NamedTuple):
    gaussian: JointGaussian
    log_spreads: Float[np.ndarray, " spread"]
    factor: Float[np.ndarray, "spread spread"]
    families: tuple[RegionFamily, ...]
    is_spare: Bool[np.ndarray, "region axis"]
    first: Posterior  # whose priors on the axes that are `linked` are those of the common values
    linked: Int[np.ndarray, " common"]
    scale: White  # what the Gaussian has too wide or too narrow

    def placed(self, white: White) -> tuple[jax.Array, Placed]:
        """Return the logs of the spreads, and where everything else lies."""
        common, size = self.scale.common * white.common, len(self.log_spreads)
        log_spreads = jnp.asarray(self.log_spreads + self.factor @ common[:size])
        rest = jnp.append(common[size:], self.scale.regional * white.regional)
        return log_spreads, self.gaussian.placed(log_spreads, rest, jnp)

    def drawn(self, white: White) -> JointDraws:
        log_spreads, placed = self.placed(white)
        return JointDraws(log_spreads, placed.centre, placed.z)  # type: ignore[arg-type]


class Chain(NamedTuple):
    white: White
    step_sizes: Float[Array, "... part"]  # for the common values, and then for each region
    key: np.ndarray


class Swept(NamedTuple):
    white: White  # by draw
    drawn: JointDraws
    diverging: Bool[Array, "... draw part"]
    step_sizes: Float[Array, "... part"]


class _GivenCommon(NamedTuple):
    """For given common values, a region's `z` and its steps from them are linear in its white axes."""

    problem: Posterior
    z: Float[Array, "1+white axis"]  # at 0, and the slope in each
    steps: Float[Array, "1+white common"]
    spare: Float[Array, " white"]  # the scale of those that it does not use, and else 0


def _given(joint: Joint, common: jax.Array) -> list[_GivenCommon]:
    """Return each family's regions, given the common values."""
    shape = joint.is_spare.shape
    at_units = jax.vmap(lambda unit: joint.placed(White(common, jnp.broadcast_to(unit, shape)))[1])(
        jnp.eye(shape[1] + 1, shape[1], -1)
    )
    z, steps = (rows.at[1:].add(-rows[0]).swapaxes(0, 1) for rows in map(jnp.asarray, (at_units.z, at_units.steps)))
    spare = joint.is_spare * joint.scale.regional
    return [_GivenCommon(problems, z[regions], steps[regions], spare[regions]) for regions, problems in joint.families]


def _log_density(problem: Posterior, z: jax.Array) -> jax.Array:
    """Return the log density of one region's counts and its own priors."""
    prior = problem.prior
    z = z[: problem.space.axes]
    return log_chance(problem, z) + prior.weight @ prior.of_steps(problem.space, prior.walk.steps(z, jnp), jnp)


def _regional_potential(white: jax.Array, given: _GivenCommon) -> jax.Array:
    z, steps = (jnp.append(1, white) @ rows for rows in (given.z, given.steps))
    return (jnp.sum(steps**2) + jnp.sum((given.spare * white) ** 2)) / 2 - _log_density(given.problem, z)


def _common_potential(joint: Joint, common: jax.Array, regional: jax.Array) -> jax.Array:
    (log_spreads, placed), prior = joint.placed(White(common, regional)), joint.first.prior
    steps = prior.walk.steps(jnp.asarray(prior.walk.centre).at[joint.linked].set(placed.centre), jnp)
    density = prior.of_steps(joint.first.space, steps, jnp)[joint.linked].sum()
    of_scales = joint.gaussian.common.of_scales_given(placed.centre, log_spreads, jnp)
    density += of_scales + placed.log_jacobian - jnp.sum(placed.steps**2) / 2
    for regions, problems in joint.families:
        density += jax.vmap(_log_density)(problems, placed.z[regions]).sum()
    return -density


class _Conditional:
    """NUTS on a potential of a point and of what is given, which may change between transitions."""

    def __init__(self, potential: Callable[[jax.Array, Tree], jax.Array], adapting: bool, acceptance: float) -> None:
        from numpyro.infer.hmc import hmc

        self._potential, self._how = jax.jit(potential), (adapting, acceptance)  # traced once
        self._init, self._transition = hmc(potential_fn_gen=lambda given: lambda x: self._potential(x, given))

    def first(self, point: jax.Array, step_size: jax.Array, key: jax.Array) -> Tree:
        from numpyro.infer.util import ParamInfo

        # Each transition works out the potential and its gradient, so nothing need be given yet.
        unknown = ParamInfo(point, jnp.zeros(()), jnp.zeros_like(point))
        return first_state(partial(self._init, unknown, model_args=(None,)), step_size, key, *self._how)

    def next(self, state: Tree, given: Tree) -> Tree:
        value, gradient = jax.value_and_grad(self._potential)(state.z, given)
        return self._transition(state._replace(potential_energy=value, z_grad=gradient), model_args=(given,))

    def next_in_each(self, states: Tree, given: Tree) -> Tree:
        count = len(states.z)
        blocks = math.ceil(count / _IN_STEP) if batching.on_cpu() else 1
        rows = np.arange(blocks * math.ceil(count / blocks)).reshape(blocks, -1).clip(0, count - 1)
        found = jax.lax.map(lambda pair: jax.vmap(self.next)(*pair), jax.tree.map(lambda x: x[rows], (states, given)))
        return jax.tree.map(lambda x: x.reshape(rows.size, *x.shape[2:])[:count], found)


@compiled()
def swept_round(joint: Joint, chain: Chain, adapting: bool, acceptance: float) -> Swept:
    of_common = _Conditional(partial(_common_potential, joint), adapting, acceptance)
    of_regions = _Conditional(_regional_potential, adapting, acceptance)
    order = jnp.argsort(jnp.concatenate([family.regions for family in joint.families]))

    def by_region(parts: Sequence[jax.Array]) -> jax.Array:
        return jnp.concatenate(parts)[order]

    def sweep(states: tuple[Tree, list[Tree]], _: None) -> Tree:
        common, families = states
        families = list(map(of_regions.next_in_each, families, _given(joint, common.z)))
        common = of_common.next(common, regional := by_region([each.z for each in families]))
        white = White(common.z, regional)
        diverging = jnp.append(common.diverging, by_region([each.diverging for each in families]))
        return (common, families), (white, joint.drawn(white), diverging)

    white, step_sizes, key = chain
    keys = jax.random.split(key, len(step_sizes))
    common = of_common.first(white.common, step_sizes[0], keys[0])  # type: ignore[arg-type]
    families = [
        jax.vmap(of_regions.first)(white.regional[regions], step_sizes[1 + regions], keys[1 + regions])
        for regions, _ in joint.families
    ]
    (common, families), (white, drawn, diverging) = jax.lax.scan(sweep, (common, families), length=ITERATIONS)
    regional_sizes = by_region([each.adapt_state.step_size for each in families])
    return Swept(white, drawn, diverging, jnp.append(common.adapt_state.step_size, regional_sizes))


@compiled()
def whole_round(joint: Joint, chain: Chain, adapting: bool, acceptance: float) -> Swept:
    """Run a round in which each trajectory moves everything, and counts as the common part's."""
    first, white_at = ravel_pytree(chain.white)

    def potential(point: jax.Array, _: None) -> jax.Array:
        common, regional = white_at(point)
        spare = joint.is_spare * joint.scale.regional * regional
        return _common_potential(joint, common, regional) + jnp.sum(spare**2) / 2

    def iterate(state: Tree, _: None) -> Tree:
        state = of_all.next(state, None)
        diverging = jnp.zeros(len(chain.step_sizes), bool).at[0].set(state.diverging)
        return state, (white := white_at(state.z), joint.drawn(white), diverging)

    of_all, step_sizes = _Conditional(potential, adapting, acceptance), jnp.asarray(chain.step_sizes)
    state = of_all.first(first, step_sizes[0], jnp.asarray(chain.key))
    state, (white, drawn, diverging) = jax.lax.scan(iterate, state, length=ITERATIONS)
    return Swept(white, drawn, diverging, step_sizes.at[0].set(state.adapt_state.step_size))
