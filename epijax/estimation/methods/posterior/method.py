"""A study's posterior as an estimate: its mode, and then a sampler's draws."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
from jaxtyping import Float

from epijax._errors import optional
from epijax._progress import step
from epijax.estimation.describing import cautions, residuals
from epijax.estimation.describing.draft import Draft
from epijax.estimation.describing.results import last_words, precompile_description, why_unsolved
from epijax.estimation.describing.row import RegionRow, region_row
from epijax.estimation.methods.inference import Check, Estimator, Inference, Resources, evenly_spaced
from epijax.estimation.methods.posterior import checks
from epijax.infer.estimate import ENDS, PROJECTED_DRAWS, Draws, Estimate, at_one_point, stand_in
from epijax.infer.fitting.search import Settings
from epijax.infer.laplace.mode import Mode, NoSolutionError, mode_of
from epijax.infer.samplers import Precompiles, Sample
from epijax.runs.summary import Interval
from epijax.study.setup import Setup

AnyMode = TypeVar("AnyMode", bound=Mode)
PROFILE = "the profile likelihood"


@dataclass(frozen=True)
class PosteriorSampling(Estimator):
    resumes = True

    def estimate(self, setup: Setup, resources: Resources) -> "Sampled":
        settings = replace(setup.settings, starts=resources.mode_starts or Settings.starts)

        def precompile(mode: Mode) -> None:
            if isinstance(setup.sampler, Precompiles):
                setup.sampler.precompile(mode, setup.sampling)

        mode = sought(
            setup,
            "the posterior's mode",
            lambda: mode_of(setup.posterior, settings, padded=resources.is_one_of_many, precompile=precompile),
        )
        sample = setup.sampler.sample(mode, setup.sampling, resources.checkpoint)
        return Sampled(setup, mode, sample, resources.most_draws or PROJECTED_DRAWS)

    def precompile(self, setup: Setup, resources: Resources) -> None:
        precompile_description(setup, stand_in(setup.model, Draws.POSTERIOR))


def sought(setup: Setup, what: str, find: Callable[[], AnyMode]) -> AnyMode:
    """Find a mode, and if there is no solution, say why."""
    with step(f"Finding {what} (the first run of a model compiles it)"):
        try:
            return find()
        except NoSolutionError as error:
            raise NoSolutionError(f"{error} {why_unsolved(setup) or 'Narrow the bounds.'}") from None


@dataclass(frozen=True)
class Sampled(Inference):
    setup: Setup
    mode: Mode
    sample: Sample
    most_draws: int

    @cached_property
    def estimate(self) -> Estimate:
        return self.estimate_from(evenly_spaced(self.sample.pooled, self.most_draws))

    def estimate_from(self, z: Float[np.ndarray, "draw axis"]) -> Estimate:
        model, space, likelihood = self.setup.model, self.mode.given.space, self.mode.given.observations
        if not len(z):
            return at_one_point(model, space.at_z(self.mode.z), self.mode.steps)
        draws, spreads = space.at_z(z), likelihood.spread_of(z[:, space.parameters :])
        by_series = {c.name: np.resize(spread, len(z)) for c, spread in zip(likelihood.counts, spreads, strict=True)}
        return Estimate(model, np.median(draws, axis=0), draws, Draws.POSTERIOR, self.mode.steps, spreads=by_series)

    @property
    def intervals(self) -> dict[str, Interval]:
        """The interval of every parameter, from all the draws."""
        space, z = self.mode.given.space, self.sample.pooled
        ends = np.quantile(space.natural(z), (0.5, *ENDS), axis=0) if len(z) else space.natural(self.mode.z[None])
        return {label: Interval(*row) for label, row in zip(space.all_labels, ends.T.tolist(), strict=True)}

    @property
    def faults(self) -> list[str]:
        return self.sample.faults

    @property
    def at_bounds(self) -> list[str]:
        middle = np.median(self.sample.pooled, axis=0) if len(self.sample.pooled) else self.mode.z
        labels = self.mode.given.space.labels
        return [label for label, logit in zip(labels, middle, strict=False) if logit > cautions.AT_THE_TOP]

    @cached_property
    def expected(self) -> Float[np.ndarray, "series count"]:
        """The counts that the mode gives."""
        return self.mode.evaluated(self.mode.z[None]).predicted[0]

    def unfollowed_by(self, expected: Float[np.ndarray, "series count"]) -> list[str]:
        return residuals.unfollowed_by(self.setup, expected)

    def report(self, draft: Draft) -> None:
        summary = draft.summary
        summary.diagnostics = self.sample.diagnostics
        summary.range_meaning = "the 95% posterior interval, given the model and the priors"
        summary.notes += cautions.about_infections(self.setup, summary.metrics)
        for label in self.at_bounds:
            summary.parameters[label].flags.append("at_upper_bound")
        draft.posterior["posterior"] = checks.by_label(self.mode.given.space, self.sample.z)
        draft.posterior["sample_stats"] = dict(self.sample.statistics)

    def checks(self, draft: Draft) -> dict[str, Check]:
        mode, sample = self.mode, self.sample
        named: dict[str, Check] = {
            "the predictive check": lambda: checks.add_predictions(draft, mode, sample, self.unfollowed_by),
            "the comparison with the priors": lambda: checks.add_priors(draft, mode, sample, self.estimate_from),
            PROFILE: lambda: checks.add_profiles(draft, mode),
        }
        if (population := self.setup.spec.data.population or 0) and "infected" in draft.course.series:
            named["the worth of a serosurvey"] = lambda: checks.add_survey_value(draft, population)
        return named | {
            "the check of other modes, limits and the solver's step": lambda: checks.add_doubts(draft, mode, sample)
        }

    def conclude(self, draft: Draft) -> None:
        warnings, place = draft.summary.warnings, len(self.faults)
        if "predictive" not in draft.results.tables:
            with optional("The check of the residuals", draft.lapses):
                warnings[place:place] = self.unfollowed_by(self.expected)
        draft.write_posterior(self.mode.given.observations)
        warnings += [*self.last_words(), *cautions.about_small_counts(self.setup)]

    def last_words(self) -> list[str]:
        return last_words(self.course)

    def for_a_forecast(self) -> tuple[list[str], list[str]]:
        if not self.faults or self.sample.diagnostics.method != "laplace":
            return self.faults, []
        caution = (
            "The posterior is only roughly Gaussian, by its importance weights. "
            "Trust the intervals as far as a backtest bears them out."
        )
        return [] if self.mode.settled else ["The search for the posterior's mode did not converge."], [caution]

    def row(self) -> RegionRow:
        row = region_row(
            self.course, self.status, self.faults, self.intervals, self.expected, self.unfollowed_by(self.expected)
        )
        return row.with_mixing(self.sample.diagnostics)
