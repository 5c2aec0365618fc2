"""The joint fit: in turn, each region for the common values, and the common values for all the regions' Gaussians."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from epijax._errors import InputError
from epijax._progress import step
from epijax._wording import counted
from epijax.execute.chunks import Chunk
from epijax.execute.cluster import Cluster
from epijax.execute.faults import Ended
from epijax.execute.packing import packed
from epijax.execute.regions import results_of_chunks
from epijax.infer.padding import padding_of
from epijax.infer.pooling.gaussian import Common, Gaussian, gaussian_of
from epijax.infer.pooling.regional import Near, Refitting, Region
from epijax.infer.search import Settings

_MOST_ROUNDS, _SETTLED = 40, 0.05  # the common values and spreads have settled once they move by so many of their sds
_LONGEST_STEP, _FIRST_SPREAD = 1.0, 0.5
_IN_A_CHUNK = 8  # regions
_NO_SOLUTION = Ended(status="failed", reason="The model's solution is not finite at any start. Narrow the bounds.")


@dataclass(frozen=True)
class JointFit:
    regions: dict[str, Region]  # those that could be fitted
    alone: dict[str, Near]
    near: dict[str, Near]
    ended: dict[str, Ended]
    gaussian: Gaussian
    log_spreads: Float[np.ndarray, " spread"]
    factor: Float[np.ndarray, "spread spread"]  # of their covariance
    settled: bool


def families_of(regions: Mapping[str, Region]) -> list[list[str]]:
    """Those that share a compiled program."""
    families = defaultdict[Hashable, list[str]](list)
    for name, region in regions.items():
        families[packed(padding_of(region.problem).padded(region.own)).layout].append(name)
    return list(families.values())


def fitted_jointly(
    regions: Mapping[str, Region], common: Common, settings: Settings, cluster: Cluster | None
) -> JointFit:
    families = families_of(regions)

    def chunks(work: Refitting, starts: Mapping[str, np.ndarray | None]) -> Iterator[Chunk]:
        for names in ([name for name in family if name in starts] for family in families):
            for first in range(0, len(names), _IN_A_CHUNK):
                yield Chunk(work, {name: (regions[name], starts[name]) for name in names[first:][:_IN_A_CHUNK]})

    with step(f"Fitting {counted(len(regions), 'region')} alone (the first fit of a model compiles it)"):
        first = results_of_chunks(
            chunks(Refitting(settings, common.centre, common.sd), dict.fromkeys(regions)), cluster
        )
    alone = {name: first[name] for name in regions if isinstance(first[name], Near)}
    ended = {name: first[name] or _NO_SOLUTION for name in regions if name not in alone}
    if not alone:
        raise InputError(
            "No region can be fitted. For {}: {}".format(*next((name, e.reason) for name, e in ended.items()))
        )
    near, regions = dict(alone), {name: regions[name] for name in alone}
    centre = np.median([near[name].z[region.linked] for name, region in regions.items()], axis=0)
    log_spreads = np.full(common.spreads.shape[1], np.log(_FIRST_SPREAD))
    expected, pace, last = np.array([]), 1.0, np.zeros(len(centre) + len(log_spreads))
    with step("Fitting them together"):
        for _ in range(_MOST_ROUNDS):
            starts = {
                name: np.array([each.z, *expected[at : at + 1, : len(each.z)]] if expected.size else [each.z] * 2)
                for at, (name, each) in enumerate(near.items())
            }
            for name, rows in starts.items():
                rows[0, regions[name].linked] = np.where(
                    common.spreads.any(axis=1), rows[0, regions[name].linked], centre
                )
            work = Refitting(replace(settings, cull_after=0), centre, common.spreads @ np.exp(log_spreads))
            again = {
                name: each
                for name, each in results_of_chunks(chunks(work, starts), cluster).items()
                if isinstance(each, Near)
            }
            near |= again  # one that has no solution at these values keeps its last Gaussian
            gaussian = gaussian_of(common, centre, [(regions[name].linked, each) for name, each in near.items()])
            best, factor = gaussian.likeliest(log_spreads)
            given = gaussian.given(best)
            way, sd = (
                np.append(given.mean, best - log_spreads),
                np.append(*(np.linalg.norm(root, axis=0) for root in (given.root, factor.T))),
            )
            if is_settled := bool(np.all(np.abs(way) < _SETTLED * sd)) and len(again) == len(near):
                break
            # A step that turns back overshot.
            pace, last = pace / 2 if (way / sd) @ last < 0 else min(1, 1.5 * pace), way / sd
            way = pace * way / max(1, np.abs(way).max() / _LONGEST_STEP)
            centre, log_spreads = centre + way[: len(centre)], log_spreads + way[len(centre) :]
            expected = gaussian.at_mean(log_spreads).z
    return JointFit(regions, alone, near, ended, gaussian, best, factor, is_settled)
