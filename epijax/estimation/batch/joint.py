"""A batch whose regions share or pool parameters: their rows, the common values, and how far each was drawn in."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from epijax._errors import InputError
from epijax._record import Status
from epijax._wording import counted, listed
from epijax.estimation import cautions, predictive
from epijax.estimation.batch.plan import Plan
from epijax.estimation.batch.row import RegionRow
from epijax.estimation.batch.work import CULL_AFTER, PROJECTED, region_row
from epijax.estimation.course import course_of
from epijax.execute.checkpoint import Checkpoint
from epijax.execute.chunks import Chunk
from epijax.execute.cluster import Cluster
from epijax.execute.faults import Ended
from epijax.execute.journal import Journal
from epijax.execute.regions import run_chunks
from epijax.infer import diagnostics
from epijax.infer.estimate import ENDS, Draws, Estimate, at_one_point
from epijax.infer.mixing import Mixing
from epijax.infer.pooling.alternation import JointFit, fitted_jointly
from epijax.infer.pooling.gaussian import Drawn
from epijax.infer.pooling.regional import Near, Region
from epijax.infer.pooling.sampling import sampled_jointly
from epijax.infer.posterior import labels_of
from epijax.model.parameter import POOLED, SHARED
from epijax.model.space import Space
from epijax.runs.summary import CommonValue, Interval
from epijax.study.across import Linked, linked
from epijax.study.setup import Setup

_DRAWS, _FEW_REGIONS = 1000, 5
_AT_A_BOUND = 5.0  # a logit: within 0.7% of the width, which for a size is no bound
_SDS = NormalDist().inv_cdf(ENDS[1])
_UNSETTLED = "The common values did not settle. Narrow their bounds, or fix a parameter that they trade off with."


class Joined(NamedTuple):
    rows: dict[str, RegionRow | Ended]
    common: dict[str, CommonValue]
    table: pd.DataFrame  # of the pooled parameters, by region
    checks: diagnostics.Diagnostics | None
    warnings: list[str]
    notes: list[str]


@dataclass(frozen=True)
class _Found:
    """What a region's row is made from."""

    setup: Setup
    region: Region
    near: Near
    best: Float[np.ndarray, " axis"]
    draws: Float[np.ndarray, "draw axis"]  # none, for a row with no intervals
    is_posterior: bool
    faults: list[str]
    checks: diagnostics.Diagnostics | None


def run_jointly(plan: Plan, method: str, folder: Path | None, cluster: Cluster | None) -> Joined:
    setups = {name: setup for family in plan.families for name, (setup, _) in family.items()}
    first, is_posterior = next(iter(setups.values())), method in ("laplace", "sample")
    links = linked(setups, with_usual_priors=is_posterior)
    if len(setups) < 2:
        raise InputError("Sharing and pooling take two regions or more, and only one can be run. Use `epijax fit`.")
    fit = fitted_jointly(links.regions, links.common, replace(first.settings, cull_after=CULL_AFTER), cluster)
    faults, checks, own_checks, checkpoint = [_UNSETTLED] * (not fit.settled), None, {}, Checkpoint(folder)
    if method == "sample":
        sample = sampled_jointly(fit, first.sampling, checkpoint, cluster)
        drawn, (of_common, of_regions) = Drawn(*(np.concatenate(part) for part in sample.drawn)), sample.mixing()
        checks = diagnostics.of_chains("nuts", of_common, sample.diverging)
        faults = list(diagnostics.faults(checks).values())
        for name, *mixing in zip(fit.regions, *of_regions, strict=True):
            own_checks[name] = diagnostics.of_chains("nuts", Mixing(*mixing), sample.diverging)
    else:
        count = first.spec.sample.draws if is_posterior else first.spec.fit.draws
        drawn = fit.gaussian.draws(fit.log_spreads, fit.factor, count or _DRAWS, np.random.default_rng(first.spec.seed))
    at_best = fit.gaussian.at_mean(fit.log_spreads)
    best = (
        Drawn(*(np.median(part, axis=0) for part in drawn))
        if is_posterior
        else Drawn(fit.log_spreads, at_best.centre, at_best.z)
    )
    chunks = []
    for at, (name, near) in enumerate(fit.near.items()):
        own = (
            list(diagnostics.faults(own_checks[name]).values())
            if own_checks
            else cautions.why_unsettled(setups[name], fit.regions[name].problem, near.fit)
        )
        z, draws = (
            best.z[at, : len(near.z)],
            drawn.z[: None if plan.intervals or is_posterior else 0, at, : len(near.z)],
        )
        found = _Found(
            setups[name], fit.regions[name], near, z, draws, is_posterior, own or faults, own_checks.get(name)
        )
        chunks.append(Chunk(_rows, {name: found}))
    common = dict(_common_values(links, fit, best, drawn))
    warnings = [*faults, *checkpoint.warnings, *_doubts(common, len(fit.regions), first)]
    rows = plan.unfit | fit.ended | run_chunks(chunks, Journal(RegionRow), cluster=cluster)
    notes = [_HOW[method if is_posterior else "fit"]]
    if links.learnt:
        notes.append(
            f"The study states no prior for {listed(links.learnt)}, so a loose one was learnt from the regions."
        )
    return Joined(rows, common, _pooling_table(links, fit, best, drawn), checks, warnings, notes)


_HOW = {
    "fit": "The regions were fitted together by likelihood, with any priors that the study states. Intervals are by Laplace's approximation, which --method sample can check.",
    "laplace": "The regions' joint posterior is by Laplace's approximation, which --method sample can check.",
    "sample": "The regions' joint posterior was sampled by NUTS.",
}


def _rows(regions: Sequence[_Found]) -> list[RegionRow]:
    return list(map(_row, regions))


def _row(found: _Found) -> RegionRow:
    setup, problem, fit = found.setup, found.region.problem, found.near.fit
    space, expected = problem.space, fit.ends.predicted[fit.best]
    estimate, ends = at_one_point(setup.model, space.at_z(found.best), fit.steps), space.natural(found.best)[None]
    if len(found.draws):
        some = found.draws[np.linspace(0, len(found.draws) - 1, min(PROJECTED, len(found.draws))).astype(int)]
        kind = Draws.POSTERIOR if found.is_posterior else Draws.BOOTSTRAP  # the second keeps the best as its value
        estimate = Estimate(setup.model, estimate.best, space.at_z(some), kind, fit.steps)
        ends = np.vstack([ends, np.quantile(space.natural(found.draws), ENDS, axis=0)])
    intervals = {label: Interval(*row) for label, row in zip(labels_of(problem), ends.T.tolist(), strict=True)}
    status: Status = "not_converged" if found.faults else "converged"
    row = region_row(
        course_of(setup, estimate), status, found.faults, intervals, expected, cautions.unfollowed_by(setup, expected)
    )
    is_at_bound = (found.best[: space.parameters] > _AT_A_BOUND) | _is_lowest(found.best[: space.parameters], space)
    row.at_bounds = ", ".join(np.compress(is_at_bound, space.labels))
    if len(found.draws):
        _, least, most = ends[:, : space.parameters]
        row.undetermined = ", ".join(np.compress(cautions.are_loose(space, least, most), space.labels))
    if found.checks:
        return row.changed(**found.checks.model_dump(include={"max_rhat", "min_ess_bulk", "divergences"}))
    return row.changed(cost=float(fit.ends.cost[fit.best]), log_likelihood=predictive.scores(setup, problem, fit)[0])


def _is_lowest(z: Float[np.ndarray, " parameter"], space: Space) -> np.ndarray:
    """On the scale that a search moves it on, where a small size is not near its bound."""
    return space.place(1 / (1 + np.exp(-z))) < 1 / (1 + np.exp(_AT_A_BOUND))


def _natural(region: Region, z: Float[np.ndarray, "... common"]) -> np.ndarray:
    lower, upper = (ends[region.linked] for ends in (region.problem.space.lower, region.problem.space.upper))
    return lower + (upper - lower) / (1 + np.exp(-z))


def _common_values(links: Linked, fit: JointFit, best: Drawn, drawn: Drawn) -> Iterator[tuple[str, CommonValue]]:
    region, spreads = next(iter(fit.regions.values())), links.common.spreads
    values = _natural(region, np.vstack([best.centre, np.quantile(drawn.centre, ENDS, axis=0)]))
    sds = np.exp(np.vstack([best.log_spreads, np.quantile(drawn.log_spreads, ENDS, axis=0)])) @ spreads.T
    reach, z = _natural(region, best.centre + np.c_[[-_SDS, _SDS]] * sds[0]), np.zeros(region.problem.space.parameters)
    z[region.linked] = best.centre
    is_at_bound = ((z > _AT_A_BOUND) | _is_lowest(z, region.problem.space))[region.linked]
    for at, label in enumerate(links.labels):
        found = CommonValue(across=SHARED, value=Interval(*values[:, at].tolist()), at_bound=bool(is_at_bound[at]))
        pooled = {"across": POOLED, "spread": Interval(*sds[:, at].tolist()), "regions": tuple(reach[:, at].tolist())}
        yield label, found.changed(**pooled) if spreads[at].any() else found


def _pooling_table(links: Linked, fit: JointFit, best: Drawn, drawn: Drawn) -> pd.DataFrame:
    rows, weights = [], fit.gaussian.drawn_in(best.log_spreads)
    for at, (name, region) in enumerate(fit.regions.items()):
        alone, precision = fit.alone[name], np.zeros(len(fit.alone[name].z))
        precision[region.linked] = links.common.sd**-2
        sd = np.sqrt(np.diag(np.linalg.inv(alone.curvature + np.diag(precision))))[region.linked]
        apart = alone.z[region.linked] + np.c_[[0, -_SDS, _SDS]] * sd
        together = np.vstack([best.z[at, region.linked], np.quantile(drawn.z[:, at, region.linked], ENDS, axis=0)])
        figures = np.vstack([_natural(region, apart), _natural(region, together), weights[at]]).T.tolist()
        rows += [
            (name, label, *own)
            for label, own, is_pooled in zip(links.labels, figures, links.common.spreads.any(axis=1), strict=False)
            if is_pooled
        ]
    ends = [kind + end for kind in ("alone", "pooled") for end in ("", "_lower", "_upper")]
    return pd.DataFrame(rows, columns=["region", "parameter", *ends, "drawn_in"])


def _doubts(common: Mapping[str, CommonValue], regions: int, setup: Setup) -> list[str]:
    doubts = []
    if at_bound := [label for label, found in common.items() if found.at_bound]:
        doubts.append(f"At a bound, so not set by the data: the common value of {listed(at_bound)}.")
    if loose := [label for label, found in common.items() if 0 < 2 * found.value.lower < found.value.upper]:  # type: ignore[operator]
        doubts.append(
            f"The data do not determine the common value of {listed(loose)}: its range spans over a factor of two."
        )
    if regions < _FEW_REGIONS and any(found.spread for found in common.values()):
        doubts.append(
            f"{counted(regions, 'region')} say little of the spread between regions, which is partly its prior."
        )
    return doubts + ["The study's [limits] do not bind a joint fit. Narrow the bounds instead."] * bool(
        setup.spec.limits
    )
