"""A study with a smooth walk. Refits would share its smoothing, so even a fit has the draws of a posterior."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property

import numpy as np
from jaxtyping import Float

from epijax._errors import optional
from epijax._progress import step
from epijax._wording import listed
from epijax.estimation.describing import cautions, predictive, residuals
from epijax.estimation.describing.draft import Draft
from epijax.estimation.describing.results import spoken
from epijax.estimation.describing.row import RegionRow, region_row
from epijax.estimation.methods.inference import Check, Inference, Resources
from epijax.estimation.methods.posterior import checks
from epijax.estimation.methods.posterior.method import PROFILE, PosteriorSampling, Sampled, sought
from epijax.infer.checks import identifiability
from epijax.infer.estimate import PROJECTED_DRAWS, Estimate
from epijax.infer.fitting.descent import evaluated
from epijax.infer.fitting.padding import padding_of
from epijax.infer.laplace.mode import WalkMode, mode_of_a_walk
from epijax.infer.laplace.smoothing import last_informed
from epijax.infer.laplace.walk import with_scales_held
from epijax.infer.samplers.laplace import WALK_DRAWS, of_a_walk
from epijax.model.model import numbers_of
from epijax.model.stiffness import stable_steps
from epijax.outcomes.names import OUTPUTS
from epijax.runs.summary import Interval
from epijax.study.setup import Setup

_PRIOR_DRAWS = 1000


@dataclass(frozen=True)
class WalkSampling(PosteriorSampling):
    def estimate(self, setup: Setup, resources: Resources) -> "SampledWalk":
        mode = _mode_for(setup, resources.is_one_of_many)
        sample = setup.sampler.sample(mode, setup.sampling, resources.checkpoint)
        return SampledWalk(setup, mode, sample, resources.most_draws or PROJECTED_DRAWS)

    def precompile(self, setup: Setup, resources: Resources) -> None:
        """Compile the program that descends, which the search needs after the Jacobian, and then the usual ones."""
        held = with_scales_held(setup.posterior, setup.posterior.prior.walk.centre)
        effort = setup.settings.effort(stable_steps(setup.model, setup.assumed))
        padding_of(held).drive([evaluated(held, held.declared[None], effort)])
        super().precompile(setup, resources)


@dataclass(frozen=True)
class WalkFitting(WalkSampling):
    resumes = False

    def estimate(self, setup: Setup, resources: Resources) -> "FittedWalk":
        mode = _mode_for(setup, padded=False)
        count = WALK_DRAWS if setup.spec.fit.draws is None else setup.spec.fit.draws
        with step("Drawing the walk"):
            return FittedWalk(setup, mode, of_a_walk(mode.smoothing, count, setup.spec.seed), count)


def _mode_for(setup: Setup, padded: bool) -> WalkMode:
    steps = stable_steps(setup.model, setup.assumed)
    return sought(
        setup,
        "the walk and its roughness",
        lambda: mode_of_a_walk(setup.posterior, setup.settings, steps, padded=padded),
    )


@dataclass(frozen=True)
class SampledWalk(Sampled):
    mode: WalkMode

    def estimate_from(self, z: Float[np.ndarray, "draw axis"]) -> Estimate:
        return replace(super().estimate_from(z), last_informed=self._last_informed)

    @cached_property
    def _last_informed(self) -> int:
        name, smoothing = self.setup.walks[0], self.mode.smoothing
        response = smoothing.near.response(self.mode.given.space.spans[name], smoothing.scales.likeliest)
        return last_informed(response, numbers_of(self.setup.model)[name].changes)

    @property
    def faults(self) -> list[str]:
        return [*about_the_unfollowed(self.mode.smoothing.unfollowed), *self.sample.faults]

    def unfollowed_by(self, expected: Float[np.ndarray, "series count"]) -> list[str]:
        return [] if self.mode.smoothing.unfollowed else super().unfollowed_by(expected)

    def report(self, draft: Draft) -> None:
        self._report_the_walk(draft)
        super().report(draft)

    def _report_the_walk(self, draft: Draft) -> None:
        """Add the walk to the summary.

        A walk that does not follow the data has no figures. One with any other fault has no headline.
        """
        summary = draft.summary
        summary.window.informed_until = self.setup.observed.start + timedelta(self._last_informed)
        summary.walks = self.setup.walks
        if self.mode.smoothing.unfollowed:
            draft.withhold_the_answer(self.faults[0])
        elif self.faults:
            summary.no_answer = self.faults[0]

    def checks(self, draft: Draft) -> dict[str, Check]:
        """Return the checks, without profiles: with next to no prior, a walk would pass through every count."""
        named = {name: check for name, check in super().checks(draft).items() if name != PROFILE}
        return named | {
            "the comparison with the priors": lambda: checks.add_priors(
                draft, self.mode, self.sample, self.estimate_from, self.setup.walks
            )
        }

    def last_words(self) -> list[str]:
        """Return no closing warnings, since a walk's few weeks ahead claim no final size."""
        return []

    def for_a_forecast(self) -> tuple[list[str], list[str]]:
        return self.faults, []

    def row(self) -> RegionRow:
        return self._row(self.intervals).with_mixing(self.sample.diagnostics)

    def _row(self, intervals: dict[str, Interval]) -> RegionRow:
        return row_of_a_walk(self, intervals, self.expected).changed(cost=self.mode.smoothing.fit.cost)


def about_the_unfollowed(series: Sequence[str]) -> list[str]:
    """A smooth walk could follow any trend, so it is a fault if it does not follow the data."""
    if not series:
        return []
    return [
        f"{residuals.UNFOLLOWED} for {listed(OUTPUTS.get(name, name) for name in series)}, from any start. "
        "Look for a change in how they were reported, and fit the period after it with --start."
    ]


def row_of_a_walk(
    found: Inference, intervals: Mapping[str, Interval], expected: Float[np.ndarray, "series count"]
) -> RegionRow:
    """Return a batch's row without the walk's points, which fall on other dates in each region.

    What the walk misses is noise, and so draws no warning.
    """
    setup, informed = found.setup, found.estimate.last_informed
    kept = {label: each for label, each in intervals.items() if label.partition("[")[0] not in setup.walks}
    row = region_row(found.course, found.status, found.faults, kept, expected, [], warns_of_errors=False)
    if found.faults:  # a row is read for its figures, and sorted by them
        row.metrics = dict.fromkeys(row.metrics)
    row.informed_until = None if informed is None else setup.observed.start + timedelta(informed)
    return row


@dataclass(frozen=True)
class FittedWalk(SampledWalk):
    @property
    def cost(self) -> float:
        return self.mode.smoothing.fit.cost

    def report(self, draft: Draft) -> None:
        setup, summary, problem, fit = self.setup, draft.summary, self.mode.given, self.mode.smoothing.fit
        summary.cost, summary.fit = self.cost, cautions.count_starts(setup, fit).changed(draws=len(self.estimate.draws))
        summary.log_likelihood, summary.aic = predictive.scores(problem, fit)
        noise = self.mode.z[problem.space.parameters :]
        draft.results.tables.update(predictive.tables_of_a_fit(setup, problem.observations, fit.predicted, noise))
        if len(self.estimate.draws):
            summary.range_meaning = "the 95% interval, given the model and its priors, by Laplace's approximation"
            with optional("The comparison with the priors", draft.lapses):
                summary.warnings += self._flag_parameters(draft)
        self._report_the_walk(draft)

    def checks(self, draft: Draft) -> dict[str, Check]:
        return {}

    def conclude(self, draft: Draft) -> None:
        draft.summary.warnings += cautions.about_small_counts(self.setup)

    def row(self) -> RegionRow:
        """Return a batch's row without the weekday contrasts, which say nothing one by one."""
        contrasts = {each.label for each in self.mode.given.observations.contrasts}
        return self._row({label: each for label, each in self.intervals.items() if label not in contrasts})

    def _flag_parameters(self, draft: Draft) -> list[str]:
        """Flag the parameters that repeat their priors, and warn of them and of walks near their upper bound.

        A parameter with a stated prior is known to be an assumption, and gets the flag alone.
        """
        setup, space, z, stated = self.setup, self.mode.given.space, self.sample.pooled, numbers_of(self.setup.model)
        prior = self.mode.given.prior_draws(_PRIOR_DRAWS, setup.spec.seed)
        axes = {name: span.start for name, span in space.spans.items() if not stated[name].drift}
        table = identifiability.verdicts(list(axes), *(space.at_z(rows)[:, list(axes.values())] for rows in (prior, z)))
        repeating = [
            name
            for name, verdict in zip(axes, table.get("verdict", ()), strict=True)
            if verdict == identifiability.REPEATS or name in setup.assumed
        ]
        for name in repeating:
            draft.summary.parameters[name].flags.append("repeats_its_prior")
        words = spoken(setup)
        warnings = [
            f"The data say next to nothing about {words[name]}, so its range is an assumption."
            for name in repeating
            if not stated[name].prior
        ]
        for name, span in space.spans.items():
            if stated[name].drift and np.median(z[:, span], axis=0).max() > cautions.AT_THE_TOP:
                warnings.append(
                    f"{name} comes near its upper bound, and so is not set by the data there. Raise the bound."
                )
        return warnings
