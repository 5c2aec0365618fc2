"""The joint posterior by NUTS, in rounds until its chains have mixed. A chain is the unit of work."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool

from epijax._arrays import Tree
from epijax.execute.regions.chunks import Chunk
from epijax.execute.regions.cluster import Cluster
from epijax.execute.regions.faults import Ended
from epijax.execute.regions.running import results_of_chunks
from epijax.execute.storage.checkpoint import Checkpoint
from epijax.infer.chains import Enough, sample_until_converged
from epijax.infer.checks import diagnostics
from epijax.infer.checks.mixing import Mixing, mixing_of
from epijax.infer.fitting.padding import padding_of
from epijax.infer.pooling.alternation import JointFit
from epijax.infer.pooling.gaussian import JointDraws
from epijax.infer.pooling.passes import families_of
from epijax.infer.pooling.sweeps import Chain, Joint, RegionFamily, Swept, White, swept_round, whole_round
from epijax.infer.samplers import Sampling
from epijax.infer.samplers.nuts import ITERATIONS

_WARMUP, _LEAST_TO_JUDGE, _LEAST_ROUNDS, _MOST_ROUNDS = 2, 2, 4, 30
_LEAST_EFFECTIVE = 0.08  # of the draws. Where the Gaussian is good it is 0.2 or more
_VERSION = 1  # of its checkpoints


@dataclass(frozen=True)
class _Sweeps:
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
        """Return the mixing of the common values and spreads, and that of each region's axes."""
        log_spreads, centre, z = self.drawn
        regional = mixing_of(z.reshape(*z.shape[:2], -1))
        return _mixing_in_common(log_spreads, centre), Mixing(*(each.reshape(z.shape[2:]) for each in regional))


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
    return Joint(fit.gaussian, *fit.scales, tuple(families), is_spare, first.problem, first.linked, scale)


def _stacked(trees: Sequence[Tree]) -> Tree:
    return jax.tree.map(lambda *rows: np.stack(rows), *trees)


def sampled_jointly(fit: JointFit, how: Sampling, checkpoint: Checkpoint, cluster: Cluster | None) -> JointSample:
    rounds, most = _JointRounds(fit, how, checkpoint, cluster), _MOST_ROUNDS * ITERATIONS * how.chains
    # One region that cannot mix is no reason to give up on the rest.
    enough = Enough(
        diagnostics.LEAST_ESS, 0, least_draws=_LEAST_ROUNDS * ITERATIONS * how.chains, patience=most, most_draws=most
    )
    return rounds.first(sample_until_converged(rounds, how.draws, enough)[0])


class _JointRounds:
    def __init__(self, fit: JointFit, how: Sampling, checkpoint: Checkpoint, cluster: Cluster | None) -> None:
        self.method, self.chains, self.iterations = "nuts", how.chains, ITERATIONS
        self._joint, self._how, self._checkpoint, self._cluster = _joint_of(fit), how, checkpoint, cluster
        random, scale = np.random.default_rng(how.seed), self._joint.scale
        self._unstarted = {
            "joint": np.array(_VERSION),
            "is_whole": np.array(False),
            "rounds": np.array(0),
            "common": 0.5 * random.standard_normal((how.chains, *scale.common.shape)),
            "regional": 0.5 * random.standard_normal((how.chains, *scale.regional.shape)),
            "common_scale": np.asarray(scale.common),
            "regional_scale": np.asarray(scale.regional),
            "step_sizes": np.full((how.chains, 1 + len(fit.regions)), 0.1),
        }
        self._state = checkpoint.resumed(self._read) or self._unstarted
        self.is_resumed = self._state is not self._unstarted

    @property
    def drawn(self) -> int:
        return (int(self._state["rounds"]) - _WARMUP) * ITERATIONS

    def advance(self) -> None:
        self._state = _after_a_round(self._joint, self._state, self._how, self._cluster)

    def save(self) -> None:
        self._checkpoint.save(self._state)

    def restarted(self, draws: int, is_trial: bool) -> bool:
        """Move everything in one trajectory if the common values, moved by themselves, diverge or hardly mix."""
        if self._state["is_whole"] or draws < _LEAST_TO_JUDGE * ITERATIONS:
            return False
        (log_spreads, centre, _), diverging = self.first(draws)
        has_mixed = _mixing_in_common(log_spreads, centre).ess_bulk.min() > _LEAST_EFFECTIVE * self.chains * draws
        if has_mixed and diverging[..., 0].mean() < diagnostics.MOST_DIVERGENCES:
            return False
        self._state = self._unstarted | {"is_whole": np.array(True)}
        return True

    def judged(self, draws: int) -> tuple[Mixing, np.ndarray]:
        sample = self.first(draws)
        return Mixing(*map(np.append, *sample.mixing())), np.asarray(sample.diverging.any(axis=-1))

    def first(self, draws: int) -> JointSample:
        *drawn, diverging = (self._state[key][:, :draws] for key in (*JointDraws._fields, "diverging"))
        return JointSample(JointDraws(*drawn), diverging)

    def _read(self, saved: dict[str, np.ndarray]) -> dict[str, np.ndarray] | None:
        is_alike = all(saved[key].shape == self._unstarted[key].shape for key in White._fields)
        return saved if is_alike and saved["joint"] == _VERSION else None


def _after_a_round(
    joint: Joint, state: dict[str, np.ndarray], how: Sampling, cluster: Cluster | None
) -> dict[str, np.ndarray]:
    index = int(state["rounds"])
    scale = White(state["common_scale"], state["regional_scale"])
    work = _Sweeps(joint._replace(scale=scale), bool(state["is_whole"]), index < _WARMUP, how.acceptance)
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
