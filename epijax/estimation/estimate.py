"""The one way from a problem and a method to an estimate, and from there to a run's results."""

from pathlib import Path

from epijax._errors import optional
from epijax._progress import step
from epijax.data import Dataset
from epijax.estimation.checks import Checks, skipped
from epijax.estimation.describing.draft import Draft
from epijax.estimation.describing.results import first_words, results_of
from epijax.estimation.methods.best_fit.method import BestFitting
from epijax.estimation.methods.inference import Estimator, Inference, Resources
from epijax.estimation.methods.posterior.method import PosteriorSampling
from epijax.estimation.methods.posterior.smooth import WalkFitting, WalkSampling
from epijax.estimation.methods.simulation import Simulating
from epijax.estimation.methods.stochastic.method import ParticleFiltering
from epijax.estimation.methods.stochastic.simulation import SimulatingRuns
from epijax.execute.layout.batching import precompiling
from epijax.execute.storage.checkpoint import Checkpoint
from epijax.runs.results import ModelResults
from epijax.study.setup import Method, Setup

_COMMANDS = {Method.SIMULATION: "simulate", Method.POSTERIOR: "sample"}


def estimator_for(setup: Setup) -> Estimator:
    """Choose the method. From here on, nothing asks what kind of model it is."""
    if setup.method == Method.SIMULATION:
        return SimulatingRuns(setup.stochastic) if setup.stochastic else Simulating()
    if setup.stochastic:
        return ParticleFiltering(setup.stochastic)
    if setup.method == Method.POSTERIOR:
        return WalkSampling() if setup.walks else PosteriorSampling()
    return WalkFitting() if setup.walks else BestFitting()


def estimate(setup: Setup, resources: Resources | None = None) -> Inference:
    """Return a study's estimate alone, with none of its checks."""
    return estimator_for(setup).estimate(setup, resources or Resources())


def results_for(
    setup: Setup, dataset: Dataset | None, folder: Path | None = None, checks: Checks | None = None
) -> ModelResults:
    """Estimate, refine, describe and check. What is known is saved before each long step, so that none can cost it."""
    checks = checks or Checks()
    resources = Resources(Checkpoint(folder), will_refine=checks.wanted)
    of_the_data = dataset.warnings if dataset else ()

    def drafted() -> Draft:
        results = results_of(_COMMANDS.get(setup.method, "fit"), found.course, dataset, found.intervals, found.status)
        found.report(draft := Draft(results, found.course, of_the_data, list(resources.checkpoint.warnings)))
        return draft

    with precompiling(lambda: estimator_for(setup).precompile(setup, resources)):
        found = estimate(setup, resources)
        while checks.wanted and found.lacking:
            checks.before(found.lacking, lambda: _concluded(found, drafted()))  # noqa: B023
            found = found.refined()
    with step("Projecting"):
        draft = drafted()
    waiting = found.checks(draft)
    if not checks.wanted and found.status != "failed":
        return skipped(_concluded(found, draft), [*found.lacking, *waiting])
    for place, (name, check) in enumerate(waiting.items()):
        checks.before(list(waiting)[place:], lambda: _concluded(found, draft))
        with optional(name[0].upper() + name[1:], draft.lapses):
            check()
    return _concluded(found, draft)


def _concluded(found: Inference, draft: Draft) -> ModelResults:
    draft = draft.copied()
    draft.summary.warnings[:0] = found.faults
    found.conclude(draft)
    premise = [] if found.status == "failed" else first_words(found.setup)
    draft.summary.warnings = [*premise, *draft.summary.warnings, *draft.lapses]
    return draft.results
