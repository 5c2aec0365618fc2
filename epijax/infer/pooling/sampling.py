"""The joint posterior by NUTS, in rounds until its chains have mixed. A chain is the unit of work."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool

from epijax._arrays import Tree
from epijax._progress import step
from epijax._wording import counted
from epijax.execute.regions.chunks import Chunk
from epijax.execute.regions.cluster import Cluster
from epijax.execute.regions.faults import Ended
from epijax.execute.regions.running import results_of_chunks
from epijax.execute.storage.checkpoint import Checkpoint
from epijax.infer.checks import diagnostics
from epijax.infer.checks.mixing import Mixing, mixing_of
from epijax.infer.fitting.padding import padding_of
from epijax.infer.pooling.alternation import JointFit
from epijax.infer.pooling.gaussian import JointDraws
from epijax.infer.pooling.passes import families_of
from epijax.infer.pooling.sweeps import Chain, Joint, RegionFamily, Swept, White, swept_round, whole_round
from epijax.infer.samplers import Sampling
from epijax.infer.samplers.nuts import ITERATIONS

_WARMUP, _LEAST_ROUNDS, _MOST_ROUNDS, _CHECKED_EVERY = 2, 4, 30, 2
_LEAST_EFFECTIVE = 0.08  # of the draws. Where the Gaussian is good it is 0.2 or more
_VERSION = 1  # of its checkpoints


@dataclass(frozen=True)
class _Round:
    joint: Joint
    is_whole: bool
    is_adapting: bool
    acceptance: float

    def __call__(self, chains: Sequence[Chain]) -> list[Swept]:
        advance = whole_round if self.is_whole else swept_round
        return [jax.device_get(advance(self.joint, chain, self.is_adapting, self.acceptance)) for chain in chains]


class JointSample(NamedTuple):
    drawn: JointDraws  # by chain and draw
    diverging: Bool[np.ndarray, "chain draw part"]  # in the common values, and then in each region

    def mixing(self) -> tuple[Mixing, Mixing]:
        """Of the common values and spreads, and of each region's axes."""
        log_spreads, centre, z = self.drawn
        regional = mixing_of(z.reshape(*z.shape[:2], -1))
        return _mixing_in_common(log_spreads, centre), Mixing(*(each.reshape(z.shape[2:]) for each in regional))

    def has_mixed(self) -> bool:
        return all(
            each.rhat.max() <= diagnostics.MOST_RHAT and each.ess_bulk.min() >= diagnostics.LEAST_ESS
            for each in self.mixing()
        )


def _mixing_in_common(log_spreads: np.ndarray, centre: np.ndarray) -> Mixing:
    return mixing_of(np.concatenate([log_spreads, centre], axis=-1))


def _joint_of(fit: JointFit) -> Joint:
    names, steps, families = list(fit.regions), max(near.fit.steps for near in fit.near.values()), []
    for family in families_of(fit.regions):
        problems = [padding_of(own).padded(own).at_most(steps) for own in (fit.regions[name].own for name in family)]
        families.append(RegionFamily(np.flatnonzero(np.isin(names, family)), _stacked(problems)))
    sizes, first = np.array([len(near.z) for near in fit.near.values()]), fit.regions[names[0]]
    is_spare = np.arange(sizes.max()) >= sizes[:, None]
    scale = White(np.ones(len(fit.log_spreads) + len(first.linked)), np.ones(is_spare.shape))
    return Joint(
        fit.gaussian, fit.log_spreads, fit.factor, tuple(families), is_spare, first.problem, first.linked, scale
    )


def _stacked(trees: Sequence[Tree]) -> Tree:
    return jax.tree.map(lambda *rows: np.stack(rows), *trees)


def sampled_jointly(fit: JointFit, how: Sampling, checkpoint: Checkpoint, cluster: Cluster | None) -> JointSample:
    """A round depends only on the seed and those before it, so a run can resume."""
    joint, random = _joint_of(fit), np.random.default_rng(how.seed)
    common, regional = (0.5 * random.standard_normal((how.chains, *part.shape)) for part in joint.scale)

    def ours(saved: dict[str, np.ndarray]) -> dict[str, np.ndarray] | None:
        is_alike = saved["joint"] == _VERSION and saved["common"].shape == common.shape
        return saved if is_alike and saved["regional"].shape == regional.shape else None

    first = {
        "joint": np.array(_VERSION),
        "is_whole": np.array(False),
        "rounds": np.array(0),
        "common": common,
        "regional": regional,
        "common_scale": np.asarray(joint.scale.common),
        "regional_scale": np.asarray(joint.scale.regional),
        "step_sizes": np.full((how.chains, 1 + len(fit.regions)), 0.1),
    }
    state = checkpoint.resumed(ours) or first
    with step(f"Sampling {counted(len(fit.regions), 'region')} together in {counted(how.chains, 'chain')}"):
        while (sample := _if_enough(state, how)) is None:
            state = _after_a_round(joint, state, how, cluster)
            if _is_held_back(state):
                state = first | {"is_whole": np.array(True)}
            checkpoint.save(state)
    return sample


def _is_held_back(state: dict[str, np.ndarray]) -> bool:
    """Whether the common values, moved apart from the regions, diverge or hardly mix."""
    if state["is_whole"] or state["rounds"] < _WARMUP + _CHECKED_EVERY:
        return False
    mixing, diverging = _mixing_in_common(state["log_spreads"], state["centre"]), state["diverging"][..., 0]
    has_mixed = mixing.ess_bulk.min() > _LEAST_EFFECTIVE * diverging.size
    return diverging.mean() >= diagnostics.MOST_DIVERGENCES or not has_mixed


def _if_enough(state: dict[str, np.ndarray], how: Sampling) -> JointSample | None:
    if (rounds := int(state["rounds"]) - _WARMUP) * ITERATIONS < (how.draws or _LEAST_ROUNDS * ITERATIONS):
        return None
    *drawn, diverging = (state[key][:, : how.draws] for key in (*JointDraws._fields, "diverging"))
    sample = JointSample(JointDraws(*drawn), diverging)
    return (
        sample if how.draws or rounds >= _MOST_ROUNDS or (rounds % _CHECKED_EVERY == 0 and sample.has_mixed()) else None
    )


def _after_a_round(
    joint: Joint, state: dict[str, np.ndarray], how: Sampling, cluster: Cluster | None
) -> dict[str, np.ndarray]:
    index = int(state["rounds"])
    scale = White(state["common_scale"], state["regional_scale"])
    work = _Round(joint._replace(scale=scale), bool(state["is_whole"]), index < _WARMUP, how.acceptance)
    keys = [np.random.SeedSequence([how.seed, index, chain]).generate_state(2) for chain in range(how.chains)]
    starts = map(Chain, map(White, state["common"], state["regional"]), state["step_sizes"], keys)
    found = results_of_chunks((Chunk(work, {str(chain): start}) for chain, start in enumerate(starts)), cluster)
    for lost in (each for each in found.values() if isinstance(each, Ended)):
        raise OSError(f"A chain stopped: {lost.reason} The same command resumes.")
    white, drawn, diverging, step_sizes = _stacked([found[str(chain)] for chain in range(how.chains)])
    later = {**state, "rounds": np.array(index + 1), "step_sizes": step_sizes}
    for name, points in white._asdict().items():
        later[name] = points[:, -1]
        if index == 0:
            later[f"{name}_scale"] = np.sqrt(0.9 * points[:, ITERATIONS // 4 :].var(axis=(0, 1)) + 0.1)
            later[name] = later[name] / later[f"{name}_scale"]
    for key, rows in (*drawn._asdict().items(), ("diverging", diverging)) if index >= _WARMUP else ():
        later[key] = np.concatenate([state[key], rows], axis=1) if key in state else rows
    return later
