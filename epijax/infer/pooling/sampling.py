"""The joint posterior by NumPyro's NUTS, in coordinates that the Gaussian makes white for every spread.

So there is no funnel where the spread is small, nor a ridge where it is large. A chain is the unit of work.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from epijax._arrays import Array, Arrays
from epijax._progress import step
from epijax._wording import counted
from epijax.execute.checkpoint import Checkpoint
from epijax.execute.chunks import Chunk
from epijax.execute.cluster import Cluster
from epijax.execute.faults import Ended
from epijax.execute.programs import compiled
from epijax.execute.regions import results_of_chunks
from epijax.infer import diagnostics
from epijax.infer.mixing import Mixing, mixing_of
from epijax.infer.padding import padding_of
from epijax.infer.pooling.alternation import JointFit
from epijax.infer.pooling.gaussian import Drawn, Gaussian
from epijax.infer.pooling.passes import families_of
from epijax.infer.posterior import Posterior, log_likelihood
from epijax.infer.samplers import Sampling
from epijax.infer.samplers.nuts import ITERATIONS, transitions

_WARMUP, _LEAST_ROUNDS, _MOST_ROUNDS, _CHECKED_EVERY = 2, 4, 30, 2
_VERSION = 1  # of its checkpoints


class Joint(NamedTuple):
    gaussian: Gaussian
    log_spreads: Float[np.ndarray, " spread"]
    factor: Float[np.ndarray, "spread spread"]
    families: tuple[tuple[Int[np.ndarray, " region"], Posterior], ...]  # each problem has a row for each of its regions
    is_spare: Bool[np.ndarray, " white"]
    first: Posterior  # whose priors on the axes that are `linked` are those of the common values
    linked: Int[np.ndarray, " common"]

    def split(self, point: Float[Array, " point"]) -> tuple[np.ndarray, np.ndarray]:
        size = len(self.log_spreads)
        return self.log_spreads + self.factor @ point[:size], point[size:]  # type: ignore[return-value]

    def drawn(self, point: Float[Array, " point"], arrays: Arrays = np) -> Drawn:
        log_spreads, white = self.split(point)
        placed = self.gaussian.placed(log_spreads, white, arrays)
        return Drawn(log_spreads, placed.centre, placed.z)


def _potential(joint: Joint, point: jax.Array) -> jax.Array:
    log_spreads, white = joint.split(point)
    placed, prior = joint.gaussian.placed(log_spreads, white, jnp), joint.first.prior
    assert prior is not None
    steps = jnp.zeros(len(prior.weight)).at[joint.linked].set(placed.centre - prior.walk.centre[joint.linked])
    density = prior.of_steps(joint.first.space, steps, jnp)[joint.linked].sum() + joint.gaussian.common.of_spreads(
        log_spreads, jnp
    )
    density += placed.log_jacobian - (jnp.sum(placed.steps**2) + jnp.sum(joint.is_spare * white**2)) / 2
    for regions, problems in joint.families:
        density += jax.vmap(_of_a_region)(problems, placed.z[regions]).sum()
    return -density


def _of_a_region(problem: Posterior, z: jax.Array) -> jax.Array:
    prior = problem.prior
    assert prior is not None
    z = z[: problem.space.axes]
    return log_likelihood(problem, z) + prior.weight @ prior.of_steps(problem.space, prior.walk.steps(z, jnp), jnp)


class _Start(NamedTuple):
    point: Float[np.ndarray, " point"]
    step_size: float
    key: np.ndarray


@compiled()
def _joint_round(joint: Joint, scale: Array, start: _Start, adapting: bool, acceptance: float) -> tuple:
    def kept(white: jax.Array) -> tuple[jax.Array, Drawn]:
        return start.point + scale * white, joint.drawn(start.point + scale * white, jnp)

    def potential(white: jax.Array) -> jax.Array:
        return _potential(joint, start.point + scale * white)

    return transitions(potential, kept, len(scale), start.step_size, start.key, adapting, acceptance)


@dataclass(frozen=True)
class _Round:
    joint: Joint
    scale: np.ndarray
    is_adapting: bool
    acceptance: float

    def __call__(self, starts: Sequence[_Start]) -> list[tuple]:
        return [
            jax.device_get(_joint_round(self.joint, self.scale, start, self.is_adapting, self.acceptance))
            for start in starts
        ]


class JointSample(NamedTuple):
    drawn: Drawn  # by chain and draw
    diverging: Bool[np.ndarray, "chain draw"]

    def mixing(self) -> tuple[Mixing, Mixing]:
        """Of the common values and spreads, and of each region's axes."""
        log_spreads, centre, z = self.drawn
        regional = mixing_of(z.reshape(*z.shape[:2], -1))
        return mixing_of(np.concatenate([log_spreads, centre], axis=-1)), Mixing(
            *(each.reshape(z.shape[2:]) for each in regional)
        )

    def has_mixed(self) -> bool:
        return all(
            each.rhat.max() <= diagnostics.MOST_RHAT and each.ess_bulk.min() >= diagnostics.LEAST_ESS
            for each in self.mixing()
        )


def _joint_of(fit: JointFit) -> Joint:
    names, steps, families = list(fit.regions), max(near.fit.steps for near in fit.near.values()), []
    for family in families_of(fit.regions):
        problems = [padding_of(own).padded(own).at_most(steps) for own in (fit.regions[name].own for name in family)]
        families.append((np.flatnonzero(np.isin(names, family)), jax.tree.map(lambda *rows: np.stack(rows), *problems)))
    sizes, first = np.array([len(near.z) for near in fit.near.values()]), fit.regions[names[0]]
    is_spare = np.append(np.zeros(len(first.linked), bool), np.arange(sizes.max()) >= sizes[:, None])
    return Joint(fit.gaussian, fit.log_spreads, fit.factor, tuple(families), is_spare, first.problem, first.linked)


def sampled_jointly(fit: JointFit, how: Sampling, checkpoint: Checkpoint, cluster: Cluster | None) -> JointSample:
    """A round depends only on the seed and those before it, so a run can resume."""
    joint = _joint_of(fit)
    size = len(joint.log_spreads) + joint.gaussian.white_size

    def ours(saved: dict[str, np.ndarray]) -> dict[str, np.ndarray] | None:
        return saved if saved["joint"] == _VERSION and saved["points"].shape == (how.chains, size) else None

    state = checkpoint.resumed(ours) or {
        "joint": np.array(_VERSION),
        "rounds": np.array(0),
        "points": 0.5 * np.random.default_rng(how.seed).standard_normal((how.chains, size)),
        "step_sizes": np.full(how.chains, 0.1),
        "scale": np.ones(size),
    }
    with step(f"Sampling {counted(len(fit.regions), 'region')} together in {counted(how.chains, 'chain')}"):
        while (sample := _if_enough(state, how)) is None:
            checkpoint.save(state := _after_a_round(joint, state, how, cluster))
    return sample


def _if_enough(state: dict[str, np.ndarray], how: Sampling) -> JointSample | None:
    if (rounds := int(state["rounds"]) - _WARMUP) * ITERATIONS < (how.draws or _LEAST_ROUNDS * ITERATIONS):
        return None
    *drawn, diverging = (state[key][:, : how.draws] for key in (*Drawn._fields, "diverging"))
    sample = JointSample(Drawn(*drawn), diverging)
    return (
        sample if how.draws or rounds >= _MOST_ROUNDS or (rounds % _CHECKED_EVERY == 0 and sample.has_mixed()) else None
    )


def _after_a_round(
    joint: Joint, state: dict[str, np.ndarray], how: Sampling, cluster: Cluster | None
) -> dict[str, np.ndarray]:
    index = int(state["rounds"])
    work = _Round(joint, state["scale"], index < _WARMUP, how.acceptance)
    keys = [np.random.SeedSequence([how.seed, index, chain]).generate_state(2) for chain in range(how.chains)]
    starts = map(_Start, state["points"], state["step_sizes"].tolist(), keys)
    found = results_of_chunks((Chunk(work, {str(chain): start}) for chain, start in enumerate(starts)), cluster)
    for lost in (each for each in found.values() if isinstance(each, Ended)):
        raise OSError(f"A chain stopped: {lost.reason} The same command resumes.")
    traces = (found[str(chain)] for chain in range(how.chains))
    (points, drawn), diverging, _, _, step_sizes = jax.tree.map(lambda *chains: np.stack(chains), *traces)
    later = {**state, "rounds": np.array(index + 1), "points": points[:, -1], "step_sizes": step_sizes}
    if index == 0:  # what the Gaussian has too wide or too narrow
        later["scale"] = np.sqrt(0.9 * points[:, ITERATIONS // 4 :].var(axis=(0, 1)) + 0.1)
    for key, rows in (*drawn._asdict().items(), ("diverging", diverging)) if index >= _WARMUP else ():
        later[key] = np.concatenate([state[key], rows], axis=1) if key in state else rows
    return later
