"""What `fit` and `sample` share: a set-up is estimated and checked, and saved before its checks and after them."""

from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from epijax._progress import step
from epijax.api.opening import resumable
from epijax.api.run import Run, finish
from epijax.api.saving import has_summary, with_numbers_saved, would_lose_checks
from epijax.data import Dataset
from epijax.estimation.checks import Checks
from epijax.estimation.estimate import estimator_for, results_for
from epijax.infer.fitting.optimum import optimizer_for
from epijax.infer.samplers import Kernel
from epijax.infer.samplers._kernels import FromNumPyro, checked_kernel
from epijax.runs.results import ModelResults
from epijax.study.model.stochastic import refuse_chance
from epijax.study.setup import Setup

if TYPE_CHECKING:
    import optax

_NOT_STORED = "The {} was given in Python, which study.toml cannot hold. Run from that file, it uses {}."


def estimated(setup: Setup, dataset: Dataset, folder: Path | None, checks: bool, overwrite: bool) -> Run:
    # A folder that already has this run keeps it, and its analyses, until the repeat is finished.
    saving = Checks(checks) if folder is None or has_summary(folder) else Checks(checks, partial(_save, folder))
    with resumable(folder) if estimator_for(setup).resumes else nullcontext():
        results = results_for(setup, dataset, folder, saving)
        if folder and not overwrite and would_lose_checks(results, folder):
            results.summary.warnings.append(
                f"{folder} already holds this run with its checks, and keeps it, so this one is not saved. "
                "To save it, choose another --out or add --overwrite."
            )
            return Run(results)
        return finish(results, folder)


def with_optimizer(setup: Setup, optimizer: "str | optax.GradientTransformation | None") -> Setup:
    """Plug in one of optax's. A name is already part of the study."""
    if optimizer is not None:
        refuse_chance(setup.study, "An optimizer", "Leave it out: a particle filter has a search of its own.")
    if optimizer is None or isinstance(optimizer, str):
        return setup
    note = _NOT_STORED.format("optimizer", setup.spec.fit.optimizer)
    return replace(setup, optimizer=optimizer_for(optimizer), notes=[*setup.notes, note])


def with_kernel(setup: Setup, kernel: str | Kernel | None) -> Setup:
    """Plug in one of NumPyro's. A name is already part of the study."""
    if kernel is None or isinstance(kernel, str):
        return setup
    refuse_chance(setup.study, "A kernel of NumPyro's", "Leave it out: a particle filter has a sampler of its own.")
    note = _NOT_STORED.format("kernel", setup.spec.sample.method)
    return replace(setup, kernel=FromNumPyro(checked_kernel(kernel)), notes=[*setup.notes, note])


def _save(folder: Path, results: ModelResults) -> None:
    with step(f"Saving the estimate so far in {folder}"):
        with_numbers_saved(results, folder)
