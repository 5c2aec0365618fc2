"""Results saved to a folder with their report, at the cost of nothing that the run or the folder holds."""

from dataclasses import replace
from pathlib import Path

from epijax import report
from epijax._errors import InputError, optional
from epijax._progress import step
from epijax.execute.storage import disk
from epijax.runs.analyses import files_set_aside, same_estimate, with_earlier_analyses
from epijax.runs.results import Results, Stored, file_names, read_summary, write_folder, write_summary
from epijax.runs.storage import claims, folders, replacing

REPORT = "report.html"
_LEFT_OUT, _STALE = "left_out_of_report", "stale_files"


def saved(results: Results, folder: Path, from_there: bool) -> Results:
    """Save the run, and return what the folder then holds. The numbers go first, so a kill while drawing loses none."""
    results = with_numbers_saved(results, folder, from_there)
    with step("Writing the report"):
        left_out = _write_report(results, folder)
    if left_out:
        write_summary(results := _warned(results, _LEFT_OUT, left_out), folder)
    if disk.stale_files(folder):
        write_summary(with_stale_files_named(results, folder), folder)
    return with_stale_files_named(results, folder)


def with_numbers_saved(results: Results, folder: Path, from_there: bool = False) -> Results:
    """Save all that `load` needs, but no report, and return what the folder then holds."""
    earlier = _stored_in(folder)
    results = _warned(_warned(results, _LEFT_OUT, []), _STALE, [])
    results = with_earlier_analyses(results, folder, earlier.summary if earlier else None, from_there)
    results = replace(results, unsaved=frozenset())
    claims.record(folder, file_names(results))
    write_folder(results, folder)
    if earlier:
        had = [*(f"{name}.csv" for name in earlier.tables), *earlier.files, *files_set_aside(earlier.summary)]
        claims.remove(folder, set(had) - {*file_names(results), *files_set_aside(results.summary)})
    return results


def in_its_place(results: Results, folder: Path) -> tuple[Results, Path]:
    """Replace the run around a stage by the one saved in it, unless that has failed and the other has not."""
    if not replacing.is_stage(folder):
        return results, folder
    old = _stored_in(folder.parent)
    if results.summary.status == "failed" and not (old and old.summary.status == "failed"):
        kept = f"This run failed, so {folder.parent} keeps the run that it had. This one is in {folder}."
        return replace(results, summary=results.summary.changed(warnings=[*results.summary.warnings, kept])), folder
    folder = replacing.put_in_place(folder)
    if results.summary.stale_files or disk.stale_files(folder):  # the summary and the report must name them
        results = saved(results, folder, from_there=True)
    return results, folder


def has_summary(folder: Path) -> bool:
    return disk.exists(folder / "summary.json")


def would_lose_checks(results: Results, folder: Path) -> bool:
    """Say whether `results` lack checks that the same run in `folder` has."""
    earlier = _stored_in(folder) if results.summary.unchecked else None
    return earlier is not None and earlier.summary.status != "failed" and not earlier.summary.unchecked


def check_still_holds(folder: Path, results: Results) -> None:
    replacing.finish_replacing(folder)
    earlier = _stored_in(folder)
    if (earlier and not same_estimate(results.summary, earlier.summary)) or would_lose_checks(results, folder):
        raise InputError(
            f"{folder} has been given another run since this one was saved there. "
            "Open that one with epijax.load, or choose another `out`."
        )


def with_stale_files_named(results: Results, folder: Path) -> Results:
    return _warned(results, _STALE, disk.stale_files(folder))


def _write_report(results: Results, folder: Path) -> list[str]:
    """Write the page and its figures' tables. Return a warning for each part that is left out."""
    page = report.page_of(results)
    folders.write_figures(folder, {name: figure.table for name, figure in page.figures.items()}, page.left_out)
    disk.tidy(folder)
    with optional("The report", page.left_out):
        disk.write_atomically(folder / REPORT, report.render(with_stale_files_named(results, folder), page))
        return page.left_out
    claims.remove(folder, [REPORT])  # an earlier one would pass for this run's
    return page.left_out


def _stored_in(folder: Path) -> Stored | None:
    try:
        return read_summary(folder)
    except (InputError, PermissionError):
        return None


def _warned(results: Results, key: str, warnings: list[str]) -> Results:
    """Return `results` with these warnings, in place of any earlier ones of their kind."""
    kept = [text for text in results.summary.warnings if text not in getattr(results.summary, key)]
    return replace(results, summary=results.summary.changed(warnings=kept + warnings, **{key: warnings}))
