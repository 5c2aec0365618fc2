"""Stochastic regions that share or pool parameters: each is filtered alone, and then their draws are combined."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from jaxtyping import Float

from epijax._errors import InputError
from epijax._progress import Advance, listening, step
from epijax._wording import counted, listed, number
from epijax.estimation.methods.inference import Resources
from epijax.estimation.methods.pooled.common import common_values, doubts_about, shared_walks_table
from epijax.estimation.methods.pooled.method import JointEstimate
from epijax.estimation.methods.stochastic.filtering import concluded, first_filter, search_of
from epijax.estimation.methods.stochastic.method import ParticleEstimate
from epijax.estimation.methods.stochastic.repeats import doubts_about_the_filter, repeated
from epijax.execute.regions.faults import Ended, ended
from epijax.infer.checks.diagnostics import LEAST_ESS, Diagnostics
from epijax.infer.checks.weights import effective_size
from epijax.infer.estimate import ENDS, most_typical
from epijax.infer.particles.chains import ParticleChains
from epijax.infer.particles.combining import Combination, WeightedDraws, combined
from epijax.infer.particles.evaluations import Evaluations, seeds_for
from epijax.infer.particles.mixture import Mixture, mixture_for
from epijax.infer.particles.search import Explored, ParticleSearch, Tried, together
from epijax.infer.particles.target import Target
from epijax.infer.pooling.gaussian import JointDraws
from epijax.infer.pooling.regional import LinkedRegion
from epijax.runs.summary import SUFFIXES
from epijax.solve.stochastic.dynamics import Stochastic
from epijax.study.across import Linked, linked, shared_walks
from epijax.study.data.clusters import reintroduction
from epijax.study.setup import Setup

METHOD = "two-stage"
_DRAWS = 1000  # of the joint posterior
_POINTS_A_PASS, _FIRST_CHECK = 800, 16  # filters of each region
_LEAST_PASSES, _MOST_PASSES = 2, 8
_EFFECTIVE, _LEAST_EFFECTIVE = 250, 100  # draws of a region
_PRECISE, _TOO_NOISY = 0.15, 0.3  # the sd of the error in the common values' log density
_BLUR_OF_A_REGION, _BLUR_OF_ALL = 0.25, 0.5  # of their sds
_HOW = (
    "Each region was filtered alone, and their draws were combined under the common prior, with any priors that are "
    "stated. Values are medians of that joint posterior."
)


@dataclass
class _Region:
    """A region's filters so far, at points drawn from each of its `proposals` in equal numbers."""

    setup: Setup
    dynamics: Stochastic
    link: LinkedRegion
    search: ParticleSearch
    explored: Explored
    proposals: list[Mixture] = field(default_factory=list)
    passes: list[Tried] = field(default_factory=list)

    @property
    def tried(self) -> Tried:
        return together(self.passes)

    def filter_more(self, weights: np.ndarray | None, advance: Advance) -> None:
        """Filter at more points, drawn from where those so far have this much weight."""
        random = self.search.random
        proposal = self.explored.proposal if weights is None else mixture_for(self.tried.points, weights, random)
        self.proposals.append(proposal)
        self.passes.append(self.search.tried(self.explored.filter, proposal.draws(_POINTS_A_PASS, random), advance))

    def weighted(self, without: np.ndarray) -> WeightedDraws:
        """Return the draws under the region's prior, `without` that of some axes."""
        points, problem = self.tried.points, self.link.problem
        with np.errstate(all="ignore"):
            priors = np.delete(problem.prior.of_steps(problem.space, problem.prior.walk.steps(points)), without, axis=1)
        prior = np.nan_to_num(priors.sum(axis=1), nan=-np.inf, posinf=-np.inf, neginf=-np.inf)
        proposed = np.logaddexp.reduce([proposal.log_density(points) for proposal in self.proposals], axis=0)
        return WeightedDraws(points[:, self.link.linked], self.tried.log_likelihood + prior - proposed)

    def alone(self) -> tuple[Float[np.ndarray, "end common"], Float[np.ndarray, " common"]]:
        """Return the median and the interval of each linked axis without the other regions, and its variance."""
        values, logs = self.weighted(np.zeros(0, int))
        weights = np.exp(logs - logs.max())
        order = values.argsort(axis=0).T
        ends = [
            np.interp((0.5, *ENDS), np.cumsum(weights[by]) / weights.sum(), values[by, at])
            for at, by in enumerate(order)
        ]
        return np.transpose(ends), np.diag(np.atleast_2d(np.cov(values.T, aweights=weights, ddof=0)))


@dataclass(frozen=True)
class ParticlePooling:
    """The method for stochastic regions with a common prior. Each comes out as an inference like any other."""

    is_posterior: bool  # or else what has no stated prior gets a wide one

    def estimate(self, setups: Mapping[str, Setup], resources: Resources) -> JointEstimate:
        first, evaluations = next(iter(setups.values())), Evaluations(resources.checkpoint)
        links = linked(setups, with_usual_priors=self.is_posterior)
        _check(first, links)
        try:
            regions, left_out = _explored(setups, links, evaluations)
            count = (first.spec.sample if self.is_posterior else first.spec.fit).draws or _DRAWS
            found = _in_passes(links, regions, count, np.random.default_rng(first.spec.seed))
        finally:
            evaluations.save()
        faults, inferences = _faults(found), {}
        with step(f"Drawing the past of {counted(len(regions), 'region')}", len(regions)) as advance:
            for (name, region), picks, weights in zip(regions.items(), found.picks, found.weights, strict=True):
                with listening(None):
                    inferences[name] = _inference(region, picks, weights, faults)
                advance(1)
        z = np.stack(
            [
                each.tried.points[at][:, each.link.linked]
                for each, at in zip(regions.values(), found.picks, strict=True)
            ],
            axis=1,
        )
        drawn = JointDraws(found.log_spreads, found.centres, z)
        best = JointDraws(*(np.median(part, axis=0) for part in drawn))
        common, notes = dict(common_values(links, best, drawn)), [_HOW]
        if links.learnt:
            notes.append(f"No prior is stated for {listed(links.learnt)}, so a loose one was learnt from the regions.")
        warnings = [*faults, *resources.checkpoint.warnings, *doubts_about(common, len(regions), first)]
        table = _pooling_table(links, regions, best, drawn)
        return JointEstimate(inferences, left_out, common, table, None, warnings, notes, shared_walks_table({}, first))


def _check(setup: Setup, links: Linked) -> None:
    if walks := list(shared_walks(setup)):
        raise InputError(
            f"{walks[0]} cannot be one walk for all regions, since in a stochastic run a walk is part of each region's "
            'own chance. Make it across = "pooled", or leave out --stochastic.'
        )
    if links.common.roughness:
        raise InputError("With --stochastic, what regions share cannot drift by group with a fitted sd. Fix that sd.")


def _explored(
    setups: Mapping[str, Setup], links: Linked, evaluations: Evaluations
) -> tuple[dict[str, _Region], dict[str, Ended]]:
    regions, left_out = dict[str, _Region](), dict[str, Ended]()
    doing = f"Filtering {counted(len(setups), 'region')} alone (the first run of a model compiles it)"
    with step(doing, len(setups)) as advance:
        for name, setup in setups.items():
            try:
                with listening(None):
                    regions[name] = _alone(name, setup, links.regions[name], evaluations)
            except InputError as error:  # a likelihood that means nothing would mislead every other region
                left_out[name] = ended(error)
            advance(1)
    if len(regions) < 2:
        reasons = "".join(f" For {name}: {each.reason}" for name, each in list(left_out.items())[:1])
        raise InputError(f"Sharing and pooling take two regions or more, and {len(regions)} can be run.{reasons}")
    return regions, left_out


def _alone(name: str, setup: Setup, link: LinkedRegion, evaluations: Evaluations) -> _Region:
    if (dynamics := setup.stochastic) is None:
        raise TypeError("A deterministic set-up has no particle filter")
    if clusters := reintroduction(setup):
        raise InputError(str(clusters))
    # Seeds of its own keep a region's errors, and its likelihoods in a checkpoint, apart from the others'.
    random = np.random.default_rng([setup.spec.seed, zlib.crc32(name.encode())])
    search = search_of(setup, dynamics, Target(link.problem, has_priors=True), evaluations, random)
    explored = search.explored(first_filter(setup, dynamics, link.problem), setup.spec.fit.starts)
    point = explored.tried.points[explored.weights.argmax()]
    _, filtering, days = repeated(setup, explored.filter, point, seeds_for(_FIRST_CHECK, random), _FIRST_CHECK)
    if unusable := doubts_about_the_filter(filtering, days)[0]:
        raise InputError(unusable[0])
    return _Region(setup, dynamics, link, search, explored)


def _in_passes(links: Linked, regions: Mapping[str, _Region], count: int, random: np.random.Generator) -> Combination:
    """Filter each region again where the last combination put it, until its draws there are enough."""
    found: Combination | None = None
    passes = 0
    while found is None or passes < _LEAST_PASSES or (passes < _MOST_PASSES and not _is_enough(found)):
        passes += 1
        with step(f"Filtering the regions to combine them, pass {passes}", len(regions)) as advance:
            for at, region in enumerate(regions.values()):
                region.filter_more(found.weights[at] if found else None, advance)
        variances = np.array([region.alone()[1] for region in regions.values()]).clip(1e-12)
        together_sd = np.minimum(np.sum(1 / variances, axis=0) ** -0.5, found.centres.std(axis=0) if found else np.inf)
        blur = np.minimum(_BLUR_OF_A_REGION * np.sqrt(variances.min(axis=0)), _BLUR_OF_ALL * together_sd).clip(1e-4)
        draws = [region.weighted(region.link.linked) for region in regions.values()]
        found = combined(links.common, draws, blur, max(count, _DRAWS), random)
    return found._replace(
        log_spreads=found.log_spreads[:count],
        centres=found.centres[:count],
        picks=[each[:count] for each in found.picks],
    )


def _is_enough(found: Combination) -> bool:
    fewest = min(float(effective_size(weights)) for weights in found.weights)
    return fewest >= _EFFECTIVE and found.effective >= LEAST_ESS and found.noise <= _PRECISE


def _faults(found: Combination) -> list[str]:
    if found.noise <= _TOO_NOISY and found.effective >= LEAST_ESS:
        return []
    return [
        f"The regions' draws are too few to combine: the common values' log density has an error of "
        f"{number(found.noise, 2)}, where {_TOO_NOISY} would do, and {found.effective:,.0f} of their draws are "
        f"effective, where {LEAST_ESS} would do. Share or pool fewer parameters, state priors for the others, or give "
        "more --particles."
    ]


def _inference(region: _Region, picks: np.ndarray, weights: np.ndarray, faults: list[str]) -> ParticleEstimate:
    states, effective = region.tried.rows(picks), float(effective_size(weights))
    if effective < _LEAST_EFFECTIVE:
        few = (
            f"Only {effective:.0f} of this region's draws are effective at the common values, which its data may deny."
        )
        faults = [*faults, f"{few} Pool what is shared, or give more --particles."]
    checks = Diagnostics(
        method=METHOD, max_rhat=np.nan, min_ess_bulk=effective, divergences=0, draws=len(picks), chains=1
    )
    point, chains = states.points[most_typical(states.points)], ParticleChains(states, checks, None)
    found = concluded(region.setup, region.dynamics, region.search, region.explored.filter, point, chains, faults)
    return ParticleEstimate(region.setup, found)


def _pooling_table(links: Linked, regions: Mapping[str, _Region], best: JointDraws, drawn: JointDraws) -> pd.DataFrame:
    rows, spreads = [], links.common.between_regions(best.log_spreads)
    for at, (name, region) in enumerate(regions.items()):
        (alone, variance), space = region.alone(), region.link.problem.space
        z = np.zeros((6, space.axes))
        z[:, region.link.linked] = np.vstack([alone, np.quantile(drawn.z[:, at], (0.5, *ENDS), axis=0)])
        figures = np.vstack([space.at_z(z)[:, region.link.linked], variance / (variance + spreads**2)]).T.tolist()
        rows += [(name, label, *own) for label, own, sd in zip(links.labels, figures, spreads, strict=False) if sd]
    ends = [kind + end for kind in ("alone", "pooled") for end in SUFFIXES]
    return pd.DataFrame(rows, columns=["region", "parameter", *ends, "drawn_in"])
