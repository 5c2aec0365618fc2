"""The best fit from many starts, which profiles and a bootstrap then refine."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epijax._errors import optional
from epijax._record import Status
from epijax._wording import counted
from epijax.estimation.describing import cautions, predictive, residuals
from epijax.estimation.describing.course import Course, course_of
from epijax.estimation.describing.draft import Draft
from epijax.estimation.describing.results import precompile_description
from epijax.estimation.describing.row import RegionRow, region_row
from epijax.estimation.methods.best_fit import reporting
from epijax.estimation.methods.best_fit.bootstrap import USUAL_DRAWS, stand_in_for_bootstrap
from epijax.estimation.methods.best_fit.uncertainty import Uncertainty, best_alone, profiled, with_intervals
from epijax.estimation.methods.inference import Estimator, Inference, Resources
from epijax.execute.layout.jobs import Search, step_of_rows
from epijax.infer.estimate import Draws, Estimate, at_one_point
from epijax.infer.fitting.descent import within_budget
from epijax.infer.fitting.padding import Padding, padding_of
from epijax.infer.fitting.search import CULL_AFTER, Fit, search
from epijax.runs.summary import Interval
from epijax.study.model.effort import is_costly
from epijax.study.setup import Setup

_PROFILES = "the profiles and near-best fits that show what the data determine"
_BOOTSTRAP = "the bootstrap that gives every interval"
_UNCHECKED = "The model is large, so what the data determine was not checked. Add --draws 199, which takes long."


@dataclass(frozen=True)
class BestFitting(Estimator):
    draws_are_refits = takes_many = True

    def estimate(self, setup: Setup, resources: Resources) -> "BestFit":
        return self.estimates([setup], resources)[0]

    def estimates(self, setups: Sequence[Setup], resources: Resources) -> list["BestFit"]:
        padding = resources.padding or padding_of(setups[0].problem)
        starts = counted(setups[0].settings.starts, "start")
        with step_of_rows(f"Fitting from {starts} (the first fit of a model compiles it)", len(setups)):
            fits = padding.drive([search_for(setup, resources) for setup in setups])
        return [_unrefined(setup, fit, padding, resources) for setup, fit in zip(setups, fits, strict=True)]

    def precompile(self, setup: Setup, resources: Resources) -> None:
        has_draws = _will_have_draws(setup, resources)
        precompile_description(setup, stand_in_for_bootstrap(setup) if has_draws else at_one_point(setup.model))
        if has_draws:  # last, since the first save needs only the description
            padding_of(problem := setup.problem).predicted_and_jacobian(problem, np.zeros(problem.space.axes), 1)


def search_for(setup: Setup, resources: Resources) -> Search[Fit]:
    problem, settings, space = setup.problem, setup.settings, setup.problem.space
    if resources.is_one_of_many:  # no region may hold up the rest
        budget = 4 * settings.starts * settings.iterations + 20_000
        return (yield from within_budget(search(problem, replace(settings, cull_after=CULL_AFTER)), budget))
    fit = yield from search(problem, settings)
    if not resources.near:
        return fit
    stated = zip(space.labels, space.at_position(problem.declared), strict=True)
    near = np.array([resources.near.get(label, own) for label, own in stated])
    other = yield from search(problem, settings, space.position(near, space.noise_at(problem.declared))[None])
    return min(fit, other, key=lambda each: each.ends.ranking.min())


def _will_have_draws(setup: Setup, resources: Resources) -> bool:
    return resources.will_refine and setup.spec.fit.draws != 0


def _unrefined(setup: Setup, fit: Fit, padding: Padding, resources: Resources) -> "BestFit":
    found = best_alone(setup, fit)
    to_do: tuple[str, ...] = (_PROFILES,) if setup.spec.fit.draws == 0 else (_PROFILES, _BOOTSTRAP)
    if fit.status == "failed":
        to_do = ()
    elif resources.will_refine and setup.spec.fit.draws == 0 and is_costly(setup.model):
        found, to_do = replace(found, warnings=(_UNCHECKED,)), ()
    return BestFit(setup, found, padding, resources, to_do)


@dataclass(frozen=True)
class BestFit(Inference):
    setup: Setup
    found: Uncertainty
    padding: Padding
    resources: Resources
    to_do: tuple[str, ...]

    @property
    def estimate(self) -> Estimate:
        return self.found.estimate

    @property
    def intervals(self) -> Mapping[str, Interval]:
        return self.found.intervals

    @property
    def faults(self) -> list[str]:
        return cautions.why_unsettled(self.setup, self.setup.problem, self.found.fit)

    @property
    def status(self) -> Status:
        return self.found.fit.status

    @property
    def cost(self) -> float:
        return self.found.fit.cost

    @property
    def at_bounds(self) -> list[str]:
        return [label for label, flags in self.found.flags(self.setup).items() if set(flags) - {cautions.UNDETERMINED}]

    @cached_property
    def course(self) -> Course:
        """The projected course. Until there are draws the best point stands in, so that one program projects both."""
        shown = self.estimate
        if self.to_do and _will_have_draws(self.setup, self.resources):
            form = stand_in_for_bootstrap(self.setup)
            best = np.array([self.parameters.get(*stated) for stated in zip(form.space.labels, form.best, strict=True)])
            shown = replace(
                form, best=best, draws=np.tile(best, (len(form.draws), 1)), kind=Draws.NONE, steps=shown.steps
            )
        return course_of(self.setup, shown, self.resources.padding, self.resources.room)

    @property
    def lacking(self) -> list[str]:
        return list(self.to_do)

    def refined(self) -> "BestFit":
        setup, found, lapses = self.setup, self.found, list[str]()
        if self.to_do[0] == _PROFILES:
            with (
                step_of_rows("Looking for fits that are nearly as good", 1),
                optional("The search for fits that are nearly as good", lapses),
            ):
                found = profiled(setup, found.fit, self.padding)
        else:
            count = setup.spec.fit.draws or USUAL_DRAWS
            with (
                step_of_rows(f"Refitting {count:,} sets of redrawn data", count),
                optional("The bootstrap for intervals", lapses),
            ):
                found = with_intervals(found, setup, self.padding, count)
        return replace(self, found=replace(found, warnings=(*found.warnings, *lapses)), to_do=self.to_do[1:])

    def report(self, draft: Draft) -> None:
        reporting.add_fit(draft, self.found)

    def row(self) -> RegionRow:
        setup, found, is_refined = self.setup, self.found, self.resources.will_refine
        doubts = [*residuals.unfollowed_by(setup, found.fit.predicted), *found.warnings] if is_refined else []
        row = region_row(self.course, self.status, self.faults, self.intervals, found.fit.predicted, doubts)
        row.cost, row.at_bounds = self.cost, ", ".join(self.at_bounds)
        row.notes = [*(row.notes or ()), *cautions.unused(setup)]
        row.cautions += cautions.about_drift(setup)
        if is_refined:
            row.undetermined = ", ".join(
                label for label, own in found.flags(setup).items() if cautions.UNDETERMINED in own
            )
        if setup.likelihood:
            row.log_likelihood, row.aic = predictive.scores(setup.problem, found.fit)
        return row
