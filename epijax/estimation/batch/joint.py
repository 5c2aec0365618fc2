"""A batch whose regions share or pool parameters, from its plan to its rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from epijax._errors import InputError
from epijax._record import Status
from epijax._wording import listed
from epijax.estimation import cautions, predictive
from epijax.estimation.batch.common import (
    are_at_bounds,
    common_values,
    doubts_about,
    doubts_about_shapes,
    pooling_table,
)
from epijax.estimation.batch.plan import Plan
from epijax.estimation.batch.row import RegionRow
from epijax.estimation.batch.work import CULL_AFTER, PROJECTED, region_row
from epijax.estimation.course import course_of
from epijax.estimation.describe import why_unsolved
from epijax.execute.regions.chunks import Chunk
from epijax.execute.regions.cluster import Cluster
from epijax.execute.regions.faults import Ended
from epijax.execute.regions.journal import Journal
from epijax.execute.regions.running import run_chunks
from epijax.execute.storage.checkpoint import Checkpoint
from epijax.infer.checks import diagnostics
from epijax.infer.checks.diagnostics import Diagnostics
from epijax.infer.checks.mixing import Mixing
from epijax.infer.estimate import ENDS, Draws, Estimate, at_one_point
from epijax.infer.pooling.alternation import JointFit, NoRegionError, fitted_jointly
from epijax.infer.pooling.gaussian import JointDraws
from epijax.infer.pooling.passes import Passes
from epijax.infer.pooling.profile import stretches
from epijax.infer.pooling.regional import LinkedRegion, RegionQuadratic
from epijax.infer.pooling.sampling import sampled_jointly
from epijax.infer.posterior import labels_of
from epijax.outcomes.metrics import finite_quantiles
from epijax.runs.summary import CommonValue, Interval
from epijax.study.across import linked
from epijax.study.setup import Method, Setup

_DRAWS = 1000
_UNSETTLED = "The common values did not settle. Narrow their bounds, or fix a parameter that they trade off with."
_CHECK = "Laplace's approximation, which --method sample can check."
_HOW = {
    "fit": f"The regions were fitted together by likelihood, with any priors that are stated. Ranges are by {_CHECK}",
    "laplace": f"The regions' joint posterior is by {_CHECK}",
    "sample": "The regions' joint posterior was sampled by NUTS.",
}


class Joined(NamedTuple):
    rows: dict[str, RegionRow | Ended]
    common: dict[str, CommonValue]
    table: pd.DataFrame  # of the pooled parameters, by region
    checks: Diagnostics | None
    warnings: list[str]
    notes: list[str]


@dataclass(frozen=True)
class _Found:
    """What a region's row is made from."""

    setup: Setup
    region: LinkedRegion
    near: RegionQuadratic
    best: Float[np.ndarray, " axis"]
    draws: Float[np.ndarray, "draw axis"]  # none, for a row with no intervals
    is_posterior: bool
    faults: list[str]
    checks: Diagnostics | None


class _Estimated(NamedTuple):
    best: JointDraws
    drawn: JointDraws
    faults: list[str]
    checks: Diagnostics | None = None
    of_regions: Mapping[str, Diagnostics] = {}


def run_jointly(plan: Plan, method: str, folder: Path | None, gigabytes: float, cluster: Cluster | None) -> Joined:
    setups = {name: setup for family in plan.families for name, (setup, _) in family.items()}
    first, is_posterior, checkpoint = next(iter(setups.values())), plan.method == Method.POSTERIOR, Checkpoint(folder)
    links = linked(setups, with_usual_priors=is_posterior)
    if len(setups) < 2:
        raise InputError("Sharing and pooling take two regions or more, and only one can be run. Use `epijax fit`.")
    settings = replace(first.settings, cull_after=CULL_AFTER)
    passes = Passes(links.regions, links.common, settings, cluster, plan.regions_within(gigabytes))
    try:
        fit, doubts = fitted_jointly(passes), []
    except NoRegionError as error:
        raise InputError(f"{error} {why_unsolved(first)}".strip()) from None
    ended = {
        name: each.changed(reason=f"{each.reason} {why_unsolved(setups[name])}".strip())
        for name, each in fit.ended.items()
    }
    if method == "sample":
        found = _sampled(fit, first, checkpoint, cluster)
    else:
        stretch = stretches(passes, fit)
        found, doubts = _approximated(fit, stretch, first, is_posterior), doubts_about_shapes(links, stretch)
    chunks, count = [], None if plan.intervals or is_posterior else 0
    for at, (name, near) in enumerate(fit.near.items()):
        setup, region, checks = setups[name], fit.regions[name], found.of_regions.get(name)
        faults = (
            [*diagnostics.faults(checks).values()]
            if checks
            else cautions.why_unsettled(setup, region.problem, near.fit)
        )
        best, draws = found.best.z[at, : len(near.z)], found.drawn.z[:count, at, : len(near.z)]
        chunks.append(
            Chunk(_rows, {name: _Found(setup, region, near, best, draws, is_posterior, faults or found.faults, checks)})
        )
    common, notes = dict(common_values(links, fit, found.best, found.drawn)), [_HOW[method if is_posterior else "fit"]]
    if links.learnt:
        notes.append(f"No prior is stated for {listed(links.learnt)}, so a loose one was learnt from the regions.")
    return Joined(
        plan.unfit | ended | run_chunks(chunks, Journal(RegionRow), cluster=cluster),
        common,
        pooling_table(links, fit, found.best, found.drawn),
        found.checks,
        [*found.faults, *checkpoint.warnings, *doubts_about(common, len(fit.regions), first), *doubts],
        notes,
    )


def _approximated(
    fit: JointFit, stretch: Float[np.ndarray, "2 common"], setup: Setup, is_posterior: bool
) -> _Estimated:
    count, random = (
        setup.spec.sample.draws if is_posterior else setup.spec.fit.draws,
        np.random.default_rng(setup.spec.seed),
    )
    drawn, centre = (
        fit.gaussian.draws(fit.log_spreads, fit.factor, stretch, count or _DRAWS, random),
        fit.gaussian.at_mean(fit.log_spreads),
    )
    best = _medians(drawn) if is_posterior else JointDraws(fit.log_spreads, centre.centre, centre.z)
    return _Estimated(best, drawn, [_UNSETTLED] * (not fit.settled))


def _sampled(fit: JointFit, setup: Setup, checkpoint: Checkpoint, cluster: Cluster | None) -> _Estimated:
    sample = sampled_jointly(fit, setup.sampling, checkpoint, cluster)
    drawn, (of_common, of_regions) = JointDraws(*map(np.concatenate, sample.drawn)), sample.mixing()
    in_common, *in_regions = np.moveaxis(sample.diverging, -1, 0)
    checks = diagnostics.of_chains("nuts", of_common, in_common)
    each = [
        diagnostics.of_chains("nuts", Mixing(*mixing), in_common | own)
        for own, *mixing in zip(in_regions, *of_regions, strict=True)
    ]
    return _Estimated(
        _medians(drawn),
        drawn,
        [*diagnostics.faults(checks).values()],
        checks,
        dict(zip(fit.regions, each, strict=True)),
    )


def _medians(drawn: JointDraws) -> JointDraws:
    return JointDraws(*(np.median(part, axis=0) for part in drawn))


def _rows(regions: Sequence[_Found]) -> list[RegionRow]:
    return list(map(_row, regions))


def _row(found: _Found) -> RegionRow:
    setup, problem, fit = found.setup, found.region.problem, found.near.fit
    space, expected = problem.space, fit.ends.predicted[fit.best]
    estimate, ends = at_one_point(setup.model, space.at_z(found.best), fit.steps), space.natural(found.best)[None]
    if len(found.draws):
        some = found.draws[np.linspace(0, len(found.draws) - 1, min(PROJECTED, len(found.draws))).astype(int)]
        kind = Draws.POSTERIOR if found.is_posterior else Draws.LAPLACE
        estimate = Estimate(setup.model, estimate.best, space.at_z(some), kind, fit.steps)
        ends = np.vstack([ends, finite_quantiles(space.natural(found.draws), ENDS)])
    intervals = {label: Interval(*row) for label, row in zip(labels_of(problem), ends.T.tolist(), strict=True)}
    status: Status = "not_converged" if found.faults else "converged"
    row = region_row(
        course_of(setup, estimate), status, found.faults, intervals, expected, cautions.unfollowed_by(setup, expected)
    )
    row.at_bounds = ", ".join(np.compress(are_at_bounds(space, found.best), space.labels))
    if len(found.draws):
        _, least, most = ends[:, : space.parameters]
        row.undetermined = ", ".join(np.compress(cautions.are_loose(space, least, most), space.labels))
    if found.checks:
        return row.changed(**found.checks.model_dump(include={"max_rhat", "min_ess_bulk", "divergences"}))
    return row.changed(cost=float(fit.ends.cost[fit.best]), log_likelihood=predictive.scores(problem, fit)[0])
