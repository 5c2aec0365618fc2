"""How a fit or a sample is saved before its checks, or without them."""

from functools import partial
from pathlib import Path

from epijax._progress import step
from epijax.api.run import Run, finish
from epijax.api.saving import has_summary, with_numbers_saved, would_lose_checks
from epijax.estimation.checks import Checks
from epijax.runs.results import ModelResults


def checks_in(folder: Path | None, wanted: bool) -> Checks:
    """Return the checks to make, which save the estimate first.

    A folder that already has this run keeps it instead, and its analyses, until the repeat is finished.
    """
    if folder is None or has_summary(folder):
        return Checks(wanted)
    return Checks(wanted, partial(_save_estimate, folder))


def finish_estimate(results: ModelResults, folder: Path | None, overwrite: bool) -> Run:
    if folder and not overwrite and would_lose_checks(results, folder):
        results.summary.warnings.append(
            f"{folder} already holds this run with its checks, and keeps it, so this one is not saved. "
            "To save it, choose another --out or add --overwrite."
        )
        return Run(results)
    return finish(results, folder)


def _save_estimate(folder: Path, results: ModelResults) -> None:
    with step(f"Saving the estimate so far in {folder}"):
        with_numbers_saved(results, folder)
