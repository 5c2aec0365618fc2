"""Regions that share or pool parameters, estimated together."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from epijax._errors import InputError
from epijax._wording import listed
from epijax.estimation.describing import cautions, predictive, residuals
from epijax.estimation.describing.results import why_unsolved
from epijax.estimation.describing.row import RegionRow, region_row
from epijax.estimation.methods.inference import Inference, Resources, evenly_spaced
from epijax.estimation.methods.pooled.common import (
    are_at_bounds,
    common_values,
    doubts_about,
    doubts_about_shapes,
    pooling_table,
    shared_walks_table,
)
from epijax.estimation.methods.posterior.smooth import about_the_unfollowed, row_of_a_walk
from epijax.execute.regions.cluster import Cluster
from epijax.execute.regions.faults import Ended
from epijax.execute.storage.checkpoint import Checkpoint
from epijax.infer.checks import diagnostics
from epijax.infer.checks.diagnostics import Diagnostics
from epijax.infer.checks.mixing import Mixing
from epijax.infer.estimate import ENDS, PROJECTED_IN_A_BATCH, Draws, Estimate, at_one_point
from epijax.infer.fitting.search import CULL_AFTER
from epijax.infer.laplace.smoothing import last_informed
from epijax.infer.pooling.alternation import JointFit, NoRegionError, fitted_jointly
from epijax.infer.pooling.gaussian import JointDraws
from epijax.infer.pooling.passes import Passes
from epijax.infer.pooling.profile import stretches
from epijax.infer.pooling.regional import LinkedRegion, RegionQuadratic
from epijax.infer.pooling.sampling import sampled_jointly
from epijax.infer.pooling.walk_draws import response_of, with_walks_drawn
from epijax.infer.samplers.laplace import WALK_DRAWS, faults_of_a_walk
from epijax.model.model import numbers_of
from epijax.outcomes.metrics import finite_quantiles
from epijax.runs.summary import CommonValue, Interval
from epijax.study.across import linked
from epijax.study.setup import Setup

_DRAWS = 1000
_UNSETTLED = "The common values did not settle. Narrow their bounds, or fix a parameter that they trade off with."
_CHECK = "Laplace's approximation, which --method sample can check."
_HOW = {
    "fit": f"The regions were fitted together by likelihood, with any priors that are stated. Ranges are by {_CHECK}",
    "laplace": f"The regions' joint posterior is by {_CHECK}",
    "sample": "The regions' joint posterior was sampled by NUTS.",
}


@dataclass(frozen=True)
class PooledRegion(Inference):
    setup: Setup
    region: LinkedRegion
    near: RegionQuadratic
    best: Float[np.ndarray, " axis"]
    draws: Float[np.ndarray, "draw axis"]  # none, for a row with no intervals
    kind: Draws
    checks_of_chains: Diagnostics | None
    common_faults: list[str]
    lost: float  # the share of the draws of any walk that could not be brought back to the data

    @cached_property
    def estimate(self) -> Estimate:
        model, space, steps = self.setup.model, self.region.problem.space, self.near.fit.steps
        if not len(self.draws):
            return at_one_point(model, space.at_z(self.best), steps)
        z, likelihood = evenly_spaced(self.draws, PROJECTED_IN_A_BATCH), self.region.problem.observations
        found = Estimate(model, space.at_z(self.best), space.at_z(z), self.kind, steps)
        if self.kind != Draws.POSTERIOR:
            return found
        spreads = zip(likelihood.counts, likelihood.spread_of(z[:, space.parameters :]), strict=True)
        return replace(found, spreads={counts.name: np.resize(spread, len(z)) for counts, spread in spreads})

    @property
    def intervals(self) -> dict[str, Interval]:
        labels = self.region.problem.space.all_labels
        return {label: Interval(*row) for label, row in zip(labels, self._ends.T.tolist(), strict=True)}

    @cached_property
    def _ends(self) -> Float[np.ndarray, "end axis"]:
        space = self.region.problem.space
        best = space.natural(self.best)[None]
        return np.vstack([best, finite_quantiles(space.natural(self.draws), ENDS)]) if len(self.draws) else best

    @property
    def faults(self) -> list[str]:
        if self.checks_of_chains:
            return list(diagnostics.faults(self.checks_of_chains).values()) or self.common_faults
        own = cautions.why_unsettled(self.setup, self.region.problem, self.near.fit)
        return own or faults_of_a_walk(self.near.settled, self.lost, "--method sample") or self.common_faults

    @property
    def at_bounds(self) -> list[str]:
        space = self.region.problem.space
        return np.compress(are_at_bounds(space, self.best), space.labels).tolist()

    def row(self) -> RegionRow:
        problem, fit, space = self.region.problem, self.near.fit, self.region.problem.space
        doubts = residuals.unfollowed_by(self.setup, fit.predicted)
        row = region_row(self.course, self.status, self.faults, self.intervals, fit.predicted, doubts)
        row.at_bounds = ", ".join(self.at_bounds)
        if len(self.draws):
            _, least, most = self._ends[:, : space.parameters]
            row.undetermined = ", ".join(np.compress(cautions.are_loose(space, least, most), space.labels))
        if self.checks_of_chains:
            return row.with_mixing(self.checks_of_chains)
        if self.kind != Draws.POSTERIOR:
            row.cautions += cautions.about_drift(self.setup)
        return row.changed(cost=fit.cost, log_likelihood=predictive.scores(problem, fit)[0])


@dataclass(frozen=True)
class PooledWalk(PooledRegion):
    """A region that has a smooth walk."""

    last_informed: int

    @cached_property
    def estimate(self) -> Estimate:
        return replace(super().estimate, last_informed=self.last_informed)

    @property
    def faults(self) -> list[str]:
        return [*about_the_unfollowed(self.near.unfollowed), *super().faults]

    def row(self) -> RegionRow:
        contrasts = {each.label for each in self.region.problem.observations.contrasts}
        intervals = {label: each for label, each in self.intervals.items() if label not in contrasts}
        row = row_of_a_walk(self, intervals, self.near.fit.predicted).changed(cost=self.near.fit.cost)
        return row.with_mixing(self.checks_of_chains) if self.checks_of_chains else row


class JointEstimate(NamedTuple):
    regions: Mapping[str, Inference]
    ended: dict[str, Ended]  # those with no solution
    common: dict[str, CommonValue]
    table: pd.DataFrame  # of the pooled parameters, by region
    checks: Diagnostics | None
    warnings: list[str]
    notes: list[str]
    shared_walks: pd.DataFrame  # their points, by date


class _JointPosterior(NamedTuple):
    best: JointDraws
    drawn: JointDraws
    faults: list[str]
    checks: Diagnostics | None = None
    of_regions: Mapping[str, Diagnostics] = {}
    lost: Mapping[str, float] = {}


@dataclass(frozen=True)
class Pooling:
    """The method for regions with a common prior. Each comes out as an inference like any other."""

    how: str  # "fit", "laplace" or "sample"
    cluster: Cluster | None
    room: int  # the regions that memory allows in a chunk

    def estimate(self, setups: Mapping[str, Setup], resources: Resources) -> JointEstimate:
        first, has_walks = next(iter(setups.values())), any(setup.walks for setup in setups.values())
        how = "laplace" if has_walks and self.how == "fit" else self.how  # as alone, a smooth walk has its priors
        is_posterior = how != "fit"
        links = linked(setups, with_usual_priors=is_posterior, learns_the_assumed=how == "sample")
        if len(setups) < 2:
            raise InputError("Sharing and pooling take two regions or more, and only one can be run. Use `epijax fit`.")
        passes = Passes(
            links.regions, links.common, replace(first.settings, cull_after=CULL_AFTER), self.cluster, self.room
        )
        try:
            fit, doubts = fitted_jointly(passes), []
        except NoRegionError as error:
            raise InputError(f"{error} {why_unsolved(first)}".strip()) from None
        if self.how == "sample":
            found = _sampled(fit, first, resources.checkpoint, self.cluster)
        else:
            stretch = stretches(passes, fit)
            asked = (first.spec.fit if self.how == "fit" else first.spec.sample).draws
            found = _approximated(passes, fit, stretch, asked or (WALK_DRAWS if has_walks else _DRAWS), is_posterior)
            doubts = doubts_about_shapes(links, stretch)
        regions, count = {}, None if resources.will_refine or is_posterior else 0
        for at, (name, near) in enumerate(fit.near.items()):
            best, draws = found.best.z[at, : len(near.z)], found.drawn.z[:count, at, : len(near.z)]
            kind, checks = Draws.POSTERIOR if is_posterior else Draws.LAPLACE, found.of_regions.get(name)
            setup, lost = setups[name], found.lost.get(name, 0.0)
            parts = setup, fit.regions[name], near, best, draws, kind, checks, found.faults, lost
            regions[name] = (
                PooledWalk(*parts, _last_informed(passes, fit, name, setup)) if setup.walks else PooledRegion(*parts)
            )
        common, notes = dict(common_values(links, found.best, found.drawn)), [_HOW[how]]
        if links.learnt:
            notes.append(f"No prior is stated for {listed(links.learnt)}, so a loose one was learnt from the regions.")
        return JointEstimate(
            regions,
            {
                name: each.changed(reason=f"{each.reason} {why_unsolved(setups[name])}".strip())
                for name, each in fit.ended.items()
            },
            common,
            pooling_table(links, fit, found.best, found.drawn),
            found.checks,
            [*found.faults, *resources.checkpoint.warnings, *doubts_about(common, len(fit.regions), first), *doubts],
            notes,
            shared_walks_table(common, first),
        )


def _approximated(
    passes: Passes, fit: JointFit, stretch: Float[np.ndarray, "2 common"], count: int, is_posterior: bool
) -> _JointPosterior:
    drawn = fit.gaussian.draws(fit.scales, stretch, count, np.random.default_rng(passes.settings.seed))
    drawn, lost = with_walks_drawn(passes, fit, drawn, passes.settings.seed)
    centre = fit.gaussian.at_mean(fit.log_spreads)
    best = _medians(drawn) if is_posterior else JointDraws(fit.log_spreads, centre.centre, centre.z)
    return _JointPosterior(best, drawn, [] if fit.settled else [_UNSETTLED], lost=lost)


def _last_informed(passes: Passes, fit: JointFit, region: str, setup: Setup) -> int:
    name = setup.walks[0]
    response = response_of(passes, fit, region, setup.posterior.space.spans[name])
    return last_informed(response, numbers_of(setup.model)[name].changes)


def _sampled(fit: JointFit, setup: Setup, checkpoint: Checkpoint, cluster: Cluster | None) -> _JointPosterior:
    sample = sampled_jointly(fit, setup.sampling, checkpoint, cluster)
    drawn, (of_common, of_regions) = JointDraws(*map(np.concatenate, sample.drawn)), sample.mixing()
    in_common, *in_regions = np.moveaxis(sample.diverging, -1, 0)
    checks = diagnostics.of_chains("nuts", of_common, in_common)
    each = [
        diagnostics.of_chains("nuts", Mixing(*mixing), in_common | own)
        for own, *mixing in zip(in_regions, *of_regions, strict=True)
    ]
    return _JointPosterior(
        _medians(drawn),
        drawn,
        [*diagnostics.faults(checks).values()],
        checks,
        dict(zip(fit.regions, each, strict=True)),
    )


def _medians(drawn: JointDraws) -> JointDraws:
    return JointDraws(*(np.median(part, axis=0) for part in drawn))
